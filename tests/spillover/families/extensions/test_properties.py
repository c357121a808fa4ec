"""The simulators, forecasts, verdicts and analyses of the extensions."""

import re
from dataclasses import replace

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate

import spillover
from spillover import Fit, Table
from spillover.distributions.errors import SkewedStudent
from spillover.families.starts import Admission
from spillover.families.values import inadmissible, to_theta
from spillover.means.responses import moving_average
from spillover.parameters.coefficients import Coefficients
from tests.spillover.analysis.test_catalogue import run_all
from tests.spillover.families.extensions.cases import MODELS, NAMES, SKEWED, R, fit_at_truth, without_data

study = pytest.mark.study
SOME = [key if key in ("arfima", "cholesky", "adcc") else pytest.param(key, marks=study) for key in MODELS]


def within(samples, expected, errors=4):
    """Whether the mean of the samples along the first axis is so many of its standard errors from `expected`."""
    return (abs(samples.mean(axis=0) - expected) < errors * samples.std(axis=0) / np.sqrt(len(samples))).all()


def test_skewed_shocks_are_uncorrelated_and_follow_their_density():
    """The skews are large, so that shocks which were only standardised one by one would correlate by 0.2."""
    errors = SkewedStudent(5.0, np.array([-0.8, 0.7]))
    eta = errors.draw((400_000, 2), np.random.default_rng(1))
    assert within(eta, 0) and within(eta[:, :, None] * eta[:, None], np.eye(2))
    axis = np.sinh(np.linspace(-5, 5, 401))
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    family = spillover.make_family("var", Table(grid.reshape(-1, 2), NAMES), mean="zero", errors="skew-t")
    density = np.exp(family.pointwise(family.layout.pack({"Sigma": np.eye(2), "nu": 5, "skew": errors.skew})))

    def integral(function):
        return np.trapezoid(np.trapezoid(function(grid) * density.reshape(401, 401), axis), axis)

    assert integral(lambda x: 1) == pytest.approx(1, abs=1e-3)
    for function in (lambda x: np.tanh(x[..., 1]), lambda x: np.tanh(x[..., 0] * x[..., 1])):
        assert within(function(eta), integral(function))


@pytest.mark.parametrize(("nu", "skew"), [(2.5, -0.6), (4.2, 0.3), (8, -0.15), (50, 0.9)])
@pytest.mark.parametrize("power", [0.5, 1, 1.4, 2, 2.3])
def test_the_news_means_are_those_of_hansens_law(nu, skew, power):
    def moment(side):
        def term(z):
            return z**power * np.exp(SkewStudent().loglikelihood([nu, skew], np.array([side * z]), np.ones(1)))

        return sum(integrate.quad(term, *ends, limit=200)[0] for ends in ((0, 2), (2, np.inf)))

    size, fall = SkewedStudent(nu, np.array([skew])).news_means(power)
    np.testing.assert_allclose([size[0], fall[0]], [moment(1) + moment(-1), moment(-1)], rtol=2e-4)


def test_a_mixture_of_skewed_shocks_has_about_the_falls_of_its_stand_in():
    errors, correlation = SkewedStudent(7.0, np.array([-0.3, -0.1, 0.2])), 0.7 + 0.3 * np.eye(3)
    z = errors.draw((2_000_000, 3), np.random.default_rng(1)) @ np.linalg.cholesky(correlation).T
    shares = (np.minimum(z, 0) ** 2).mean(axis=0) / (z**2).mean(axis=0)
    np.testing.assert_allclose(errors.margins(correlation).news_means(2)[1].astype(float), shares, atol=0.003)
    assert abs(errors.news_means(2)[1] - shares).max() > 0.02


@pytest.mark.parametrize("key", SOME)
def test_a_forecast_goes_on_as_the_filter_would(key):
    """Filtering the sample and a simulated path together gives back that path's covariances and shocks."""
    fit = fit_at_truth(key)
    family, theta = fit.family, fit.centre
    paths = family.forecast(theta, 120, 2, np.random.default_rng(3))
    longer = Table(np.vstack([family.table.values, paths.returns[1]]), NAMES, held_out=120)
    residuals, covariances = (part[-120:] for part in family.with_table(longer).filter(theta))
    np.testing.assert_allclose(covariances, paths.covariances[1], rtol=1e-9)
    shocks = family.errors(theta).draw((2, 120, 2), np.random.default_rng(3))[1]
    np.testing.assert_allclose(residuals, (np.linalg.cholesky(covariances) @ shocks[..., None])[..., 0], atol=1e-9)


@pytest.mark.parametrize("key", ["power", "skewed eccc", pytest.param("skewed bekk", marks=study)])
def test_the_persistence_is_the_rate_at_which_forecasts_revert(key):
    """From a high variance, the expected state follows the propagation's transition, and not A + G/2 + B."""
    fit = fit_at_truth(key)
    values = fit.family.table.values.copy()
    values[-1] = -20
    family, theta = fit.family.with_table(replace(fit.family.table, values=values)), fit.centre
    covariances = family.forecast(theta, 2, 400_000, np.random.default_rng(1)).covariances
    if key == "skewed bekk":
        terms, today = family.variance.expected_terms(theta, covariances[0, 0]), covariances[0, 0]
        state = np.einsum("ptii->pti", covariances)
        weights = terms.mixing[0][0, 0] ** 2 + terms.mixing[1][0, 0] ** 2 / 2 + terms.mixing[2][0, 0] ** 2
        assert within(state[:, 1, 0], terms.values[3][0, 0] + weights * today[0, 0])
        return
    state = np.einsum("ptii->pti", covariances) ** (family.variance.power(theta) / 2)
    terms, omega = family.variance.terms(theta), family.variance.intercept(theta)
    assert within(state[:, 1], omega + family.dynamics().propagation(theta).transition @ state[0, 0])
    assert not within(state[:, 1], omega + (terms.arch + terms.leverage / 2 + terms.garch)[0] @ state[0, 0])


@pytest.mark.parametrize("key", ["power", "skewed eccc", pytest.param("skewed bekk", marks=study)])
def test_the_samplers_support_is_the_admissible_set(key):
    fit = fit_at_truth(key)
    family, admits, verdicts = fit.family, Admission(fit.family), []
    for factor in np.linspace(1, 1.12, 200):
        theta = fit.centre.copy()
        theta[family.layout.slices["B"]] *= factor
        verdicts.append(admits(theta))
        assert verdicts[-1] == (inadmissible(family, theta) is None)
    assert 20 < sum(verdicts) < 180


def test_the_moments_of_an_aparch_are_ling_and_mcaleers():
    """At power 1, E (A |z| + B)^k < 1 has a closed form."""
    family = spillover.make_family("eccc", Table.empty(["y"]), mean="zero", power=1)
    sizes = [1, np.sqrt(2 / np.pi), 1, 2 * np.sqrt(2 / np.pi), 3]
    binomials = {"stationary": [1, 1], "second_moments": [1, 2, 1], "fourth_moments": [1, 4, 6, 4, 1]}
    for b in (0.7, 0.73, 0.75, 0.77):
        verdicts = spillover.check(family, {"omega": 0.1, "A": 0.3, "B": b})
        for name, row in binomials.items():
            moment = sum(c * 0.3**k * sizes[k] * b ** (len(row) - 1 - k) for k, c in enumerate(row))
            assert verdicts[name].holds == (moment < 1), (name, b)


@pytest.mark.parametrize(
    ("key", "options", "changes", "verdict", "reason"),
    [
        ("power", {"errors": "t"}, {"nu": 2.5, "power": 3}, "stationary", "lies between 0 and nu"),
        ("power", {"spillovers": "both"}, {"B": [[0.85, -0.3], [0, 0.8]]}, "positive", "ARCH(∞) weight b->a"),
        ("arfima", {}, {"d": [0.6, 0]}, "stationary", "d must lie"),
        ("adcc", {}, {"g": 0.2}, "positive", "positive definite intercept"),
        ("adcc", {}, {"a": 0, "g": 0}, "identified", "a = g = 0"),
        ("cholesky", {}, {"gamma1": [[0, 0], [1, 0]]}, "stationary", "gamma1 must lie"),
        ("cholesky", {}, {"gamma2": np.zeros((2, 2))}, "identified", "trades off with gamma0"),
        ("skewed eccc", {}, {"skew": [1, 0]}, "admissible", "skew must lie"),
    ],
)
def test_check_names_the_fault(key, options, changes, verdict, reason):
    family, params = without_data(key, **options)
    found = spillover.check(family, params | changes)[verdict]
    assert found.holds is False and reason in found.reason


def test_adcc_has_no_likelihood_where_its_intercept_is_indefinite():
    fit = fit_at_truth("adcc")
    for g in np.linspace(0.08, 0.16, 9):
        theta = to_theta(fit.family, MODELS["adcc"][2] | {"g": g})
        assert np.isfinite(fit.family.loglik(theta)) == (fit.family.violation(theta) is None)
    assert fit.family.violation(theta)


def test_joint_falls_raise_the_correlation_of_an_adcc_more_than_joint_rises():
    fit = fit_at_truth("adcc")
    rise, fall = fit.family.step(fit.centre, np.array([[2.0, 2], [-2, -2]]), np.array(R, float))
    assert np.allclose(np.diag(rise), np.diag(fall)) and fall[0, 1] > 1.05 * rise[0, 1]
    assert "not on the correlations" in spillover.news_impact(fit, points=3).attrs["notes"][0]


@study
def test_drawn_targets_keep_an_adcc_admissible():
    fit = fit_at_truth("adcc")
    theta = to_theta(fit.family, MODELS["adcc"][2] | {"g": 0.1})
    drawn = Fit.at(fit.family, np.tile(theta, (20, 1))).with_drawn_moments(20)
    assert np.ptp(drawn.theta[0, :, -2]) > 0.05
    assert all(np.isfinite(drawn.family.loglik(theta)) for theta in drawn.theta[0])


def test_connectedness_has_the_long_memory():
    """Its responses against those that the mean's own simulator gives."""
    fit = fit_at_truth("arfima")
    mean, impulses = fit.family.mean_model, np.zeros((3, 10, 2))
    impulses[[1, 2], 0, [0, 1]] = 1
    paths = mean.returns_from(fit.centre, impulses, from_end=False)
    psi = moving_average(Coefficients(mean.layout, fit.centre[None]), 2, 10)[0]
    np.testing.assert_allclose(psi, (paths[1:] - paths[0]).transpose(1, 2, 0), atol=1e-13)


@pytest.mark.parametrize("key", MODELS)
def test_the_equations_name_every_parameter(key):
    family = without_data(key)[0]
    assert set(family.layout.fields) <= set(re.findall(r"\w+", " ".join(family.formulas().values())))


LACKS = {"power": set(), "arfima": {"asymmetry"}, "adcc": {"asymmetry"}, "cholesky": {"asymmetry"}}


@study
@pytest.mark.parametrize("key", MODELS)
def test_each_analysis_serves_the_model_or_says_why_not(key):
    fit = fit_at_truth(key)
    thetas = fit.family.theta(np.outer([0.99, 1], fit.centre[fit.family.space.free]))
    lacks = {"heat-wave", "koutmos-booth-test", "links"} | LACKS.get(key, {"tail-dependence"})
    lacks |= {"covariance-responses"} if "bekk" not in key else set()
    assert run_all(Fit.at(fit.family, thetas)) == lacks | ({"connectedness"} if key != "arfima" else set())


@pytest.mark.parametrize(("key", "words"), [("power", "h^(power/2)"), ("cholesky", "orthogonal shocks")])
def test_the_analyses_say_what_they_are_of(key, words):
    for analysis in (spillover.impulse_responses, spillover.spillover_table, spillover.persistence):
        assert words in " ".join(analysis(fit_at_truth(key)).attrs["notes"])


@study
def test_value_at_risk_has_the_skew():
    family = spillover.make_family("eccc", fit_at_truth("skewed eccc").family.table.values[:, :1], errors="skew-t")
    fit = Fit.at(family, {"mu": 0.1, "omega": 0.05, "A": 0.1, "B": 0.85, "nu": SKEWED["nu"], "skew": -0.5})
    paths = family.one_day_paths(fit.centre, range(1, 4), 200_000, np.random.default_rng(1))[..., 0]
    sds = np.sqrt(family.filter(fit.centre).covariances[1:4, 0, 0])
    quantiles = 0.1 + sds * SkewStudent().ppf(0.01, [SKEWED["nu"], -0.5])
    assert family.degrees_of_freedom(fit.centre) is None and within((paths < quantiles[:, None]).T, 0.01)
