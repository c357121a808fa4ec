"""A correlation M of the returns that is free of the copula's Σ."""

import pickle

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover import Fit
from spillover.distributions.sigma import normal_rule
from spillover.families.starts import Admission
from tests.spillover.families.zones import twin
from tests.spillover.families.zones.cases import (
    assert_gradient,
    assert_recovers,
    blanked,
    simulated,
    twin_names,
    zones_on,
)

study = pytest.mark.study
SKEWED = {"margins": ["skew-t", "t"], "copula": "clayton"}
MODELS = [
    (2, SKEWED),
    pytest.param(3, {"margins": "t", "copula": "student"}, marks=study),
    pytest.param(3, {"margins": ["t", "normal", "skew-t"], "copula": ["gumbel90", "frank", "joe180"]}, marks=study),
    pytest.param(3, {"copula": ["bb1", "indep", "gaussian"]}, marks=study),
    pytest.param(3, {"margins": "t", "copula": "indep"}, marks=study),
    pytest.param(4, {"margins": "t", "copula": "gumbel", "truncate": 2}, marks=study),
    pytest.param(5, {"margins": "t"}, marks=study),
]


def free(zones, days=60, **options):
    return simulated(zones, days, 1, correlation="free", **options)


@pytest.mark.parametrize(("zones", "options"), MODELS)
def test_the_likelihood_and_its_gradient_are_equations_10_to_14(zones, options):
    family, _, theta = free(zones, **options)

    def slow(theta):
        params = family.layout.unpack(theta)
        return twin.mixed_loglik(family.table.values, params, *twin_names(family), normal_rule(zones))

    assert family.loglik(theta) == pytest.approx(slow(theta), abs=1e-6)
    assert_gradient(family, theta, slow)


@pytest.mark.parametrize(("zones", "options"), MODELS)
def test_m_equal_to_sigma_is_masuhrs_model(zones, options):
    family, params, theta = free(zones, **options)
    nested = zones_on(family.table.values, **options)
    expected = nested.loglik(theta[: nested.layout.size])
    assert family.loglik(family.layout.pack(params | {"M": family.sigma(theta)})) == pytest.approx(
        expected, abs=1e-10
    )


def test_sigma_is_the_integral_of_the_density():
    """On a fine grid of η, with pyvinecopulib's density: no quantile and no inverse enters."""
    family, params, _ = free(2, **SKEWED)
    params |= {"nu": [7, 9], "copula_par": [1.5]}
    axis = np.sinh(steps := np.linspace(-3.6, 3.6, 501))
    eta = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = np.exp(twin.log_densities(eta, params, *twin_names(family))) * np.hypot(1, eta).prod(axis=1)
    expected = mass @ eta.prod(axis=1) * (steps[1] - steps[0]) ** 2
    assert family.sigma(family.layout.pack(params))[0, 1] == pytest.approx(expected, abs=1e-3)


@study
@pytest.mark.parametrize("copula", ["clayton", "gumbel270", "joe", "frank"])
def test_the_inverse_finds_its_roots_under_strong_dependence(copula):
    family, params, _ = free(2, copula=copula)
    for par in (4.0, 15.0):
        (nodes, weights), params["copula_par"] = normal_rule(2), [par]
        expected = twin.rule_correlation(params, *twin_names(family), (nodes, weights))
        np.testing.assert_allclose(family.sigma(family.layout.pack(params)), expected, atol=1e-6)


def test_the_simulated_shocks_have_correlation_m_and_the_likelihoods_law():
    family, params, _ = free(2, **SKEWED)
    theta = family.layout.pack(params | {"M": [[1, -0.4], [-0.4, 1]], "nu": [9, 12]})
    z = family.shocks.draw(theta, count := 200_000, np.random.default_rng(1))
    for moment, expected in ((z[:, 0] * z[:, 1], -0.4), (z[:, 1] ** 2, 1)):
        assert abs(moment.mean() - expected) < 4 * moment.std() / np.sqrt(count)
    given = family.shocks.draw(theta, count, np.random.default_rng(2), [-1.5])
    near = z[abs(z[:, 0] + 1.5) < 0.03, 1]
    np.testing.assert_allclose(given[:, 0], -1.5)
    assert stats.ks_2samp(given[:, 1], near).pvalue > 0.001
    np.testing.assert_allclose(spillover.conditional_correlations(Fit.at(family, theta))["correlation"], -0.4)
    found = spillover.correlations(Fit.at(family, theta)).sel(statistic="mean")
    assert found["difference"].item() == pytest.approx(-0.4 - family.sigma(theta)[0, 1])
    assert pickle.loads(pickle.dumps(family)).loglik(theta) == family.loglik(theta)


def test_normal_innovations_leave_the_copula_unseen_and_the_model_says_so():
    family, params, theta = free(3)
    z = family.table.values / np.sqrt(h := family.variances(theta))
    expected = stats.multivariate_normal(cov=params["M"]).logpdf(z).sum() - 0.5 * np.log(h).sum()
    assert family.loglik(theta) == pytest.approx(expected, abs=1e-9)
    assert spillover.check(family, params)["identified"].holds is False
    assert "not identified" in family.review(theta[None])[0]
    params["M"] = np.where(np.eye(3), 1, -0.6)
    assert not Admission(family)(family.layout.pack(params)) and Admission(family)(theta)
    with pytest.raises(InputError, match="M must be positive definite"):
        spillover.loglik(family, params)


def test_a_heavy_tail_passes_to_the_later_zones():
    family = zones_on(3, correlation="free", margins=["t", "normal", "normal"], copula="indep")
    theta = np.where(np.array(family.layout.labels) == "nu[tokyo]", 5.0, 0.1)
    np.testing.assert_array_equal(family.tail_degrees(theta), 5)


def test_closed_zones_are_refused():
    with pytest.raises(InputError, match='missing = "drop"'):
        zones_on(blanked(np.ones((50, 3)), 0.2, 1), correlation="free")


@study
def test_the_posterior_recovers_the_truth():
    params = {
        "k": [0.05, 0.05],
        "A": [[0.75, 0.03], [0, 0.7]],
        "A_same": [[0, 0], [0.08, 0]],
        "B": [[0, 0], [0.05, 0]],
        "G": [[0.12, 0.03], [0, 0.1]],
        "nu": [6, 9],
        "copula_par": [1.5],
        "M": [[1, 0.2], [0.2, 1]],
    }
    assert_recovers(zones_on(2, correlation="free", margins="t", copula="clayton"), params)
