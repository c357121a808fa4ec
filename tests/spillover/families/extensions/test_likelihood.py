"""`power`, ARFIMA, ADCC, `cholesky` and the skewed t against their twins, `arch`, and the models they nest."""

from dataclasses import replace

import numpy as np
import pytest
from arch.univariate import APARCH, SkewStudent

import spillover
from demcmc.errors import InputError
from spillover import Table
from spillover.families.starts import admissible_starts
from tests.spillover.families.correlation_twin import admissible_start
from tests.spillover.families.covariance.twin import random_table
from tests.spillover.families.extensions import twin
from tests.spillover.families.test_gradient import log_posterior, target_of

SKEWED, FREE = {"errors": "skew-t"}, {"power": "free", "asymmetric": True}
# The family, its series, the share of days with a closed market, the regressors, and further options.
CASES = [
    ("eccc", 2, 0.2, 1, FREE | {"errors": "t", "order": [2, 2]}),
    ("eccc", 3, 0.2, 0, {"correlation": "adcc", "power": 1, "presample": "first"}),
    ("egarch", 2, 0, 0, SKEWED | {"correlation": "adcc", "loss_target": "covariance"}),
    ("cholesky", 3, 0, 1, {"mean": "arfima", "lags": 2, "asymmetric": True}),
    ("bekk", 3, 0, 0, SKEWED | {"mean": "arfima", "lags": 0, "asymmetric": True}),
]
STUDIES = [
    ("eccc", 1, 0, 0, SKEWED | FREE),
    ("eccc", 8, 0, 0, FREE | {"spillovers": "arch", "errors": "t"}),
    ("eccc", 4, 0, 1, SKEWED | {"power": 2.7, "correlation": "dcc", "mean": "varma"}),
    ("egarch", 3, 0.2, 1, {"correlation": "adcc", "errors": "t", "form": "full"}),
    ("cholesky", 2, 0, 0, SKEWED | FREE | {"presample": "first"}),
    ("cholesky", 6, 0, 0, {"errors": "t", "mean": "var", "order": [2, 1]}),
    *((name, 2, 0, 0, SKEWED | {"mean": "arfima"}) for name in ("eccc", "egarch", "vech", "factor", "gdc", "adc")),
    ("var", 2, 0, 0, SKEWED | {"mean": "arfima"}),
    ("zones", 3, 0, 0, {"mean": "arfima", "margins": "t"}),
    ("zones", 2, 0, 0, {"mean": "arfima", "lags": 0}),
]
ALL = [*CASES, *(pytest.param(case, marks=pytest.mark.study) for case in STUDIES)]


def build(name, n, blank, regressors, options):
    rng = np.random.default_rng(n)
    table = random_table(n, 40, rng, 0, regressors)
    closed = np.flatnonzero(rng.random(table.days) < blank)
    table.values[closed, closed % n] = np.nan
    given = {"regressors": list(table.regressor_names)} if regressors else {}
    family = spillover.make_family(name, table, **given, **options)
    return family, admissible_start(family, rng)


def label(case):
    return "-".join(map(str, [*case[:4], *case[4].values()]))


@pytest.mark.parametrize("case", ALL, ids=label)
def test_likelihood_filter_and_gradient_equal_the_twins(case):
    (family, theta), rng = build(*case), np.random.default_rng(0)
    assert family.loglik(theta) == pytest.approx(twin.loglik(family, theta), abs=1e-8)
    p, (e, covariances) = family.layout.unpack(theta), family.filter(theta)
    np.testing.assert_allclose(e, twin.residuals(p, family.table.values, family.conditioning_days), atol=1e-11)
    if family.name != "zones":
        np.testing.assert_allclose(covariances, twin.covariances(family, p, e, family.regressors), atol=1e-9)
    slopes = family.gradient(theta)
    for direction in rng.standard_normal((2, len(theta))) / np.sqrt(len(theta)):
        ahead, behind = (twin.loglik(family, theta + step * direction) for step in (1e-6, -1e-6))
        assert slopes @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "case", [CASES[0], *(pytest.param(c, marks=pytest.mark.study) for c in CASES[1:])], ids=label
)
def test_the_samplers_coordinates_invert_and_carry_their_jacobian_and_gradient(case):
    family, _ = build(*case)
    target, xs = target_of(family), admissible_starts(family, 3, np.random.default_rng(1))
    u = np.array([target.from_natural(x) for x in xs])
    steps, maps, args = 1e-6 * np.eye(u.shape[1]), family.kernels().coordinates, (family.space, family.data)

    def natural(point):
        x = np.empty(len(point))
        return maps.to_natural(point, x, *args), x

    log_jacobian, x = natural(u[0])
    np.testing.assert_allclose(x, xs[0], rtol=1e-8, atol=1e-12)
    jacobian = [(natural(u[0] + step)[1] - natural(u[0] - step)[1]) / 2e-6 for step in steps]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)
    ahead, behind = (log_posterior(target, u[:, None] + sign * steps) for sign in (1, -1))
    np.testing.assert_allclose(target.gradients(u)[1], (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6)


ZEROS = np.zeros((2, 2))
NESTED = {
    "power": ("eccc", {"asymmetric": True}, {"power": "free"}, {"power": 2}),
    "adcc": ("eccc", {"correlation": "dcc"}, {"correlation": "adcc"}, {"g": 0}),
    "skew": ("egarch", {"errors": "t"}, SKEWED, {"skew": [0, 0]}),
    "skewed bekk": ("bekk", {"errors": "t"}, SKEWED, {"skew": [0, 0]}),
    "arfima": ("eccc", {"mean": "ar"}, {"mean": "arfima"}, {"d": [0, 0]}),
    "cholesky": (
        "eccc",
        {"fix": {"R": 0}},
        {"name": "cholesky", "fix": {}},
        {f"gamma{k}": ZEROS for k in range(3)},
    ),
}


@pytest.mark.parametrize("key", NESTED)
def test_each_nests_the_model_that_it_extends(key):
    name, options, extension, null = NESTED[key]
    plain, theta = build(name, 2, 0, 0, options)
    params = plain.layout.unpack(theta) | null
    wider = spillover.make_family(data=plain.table, **{"name": name} | options | extension)
    if key == "arfima":  # its mu is the mean, and an AR's the intercept
        params["mu"] = params["mu"] / (1 - np.diag(params["Phi1"]))
    params = {name: value for name, value in params.items() if name in wider.layout.fields}
    assert spillover.loglik(wider, params) == pytest.approx(plain.loglik(theta), rel=1e-13)


def test_one_series_has_the_aparch_and_the_skewed_t_of_arch():
    """The presamples differ, so the variances are compared once those are forgotten."""
    e = 0.7 * np.random.default_rng(1).standard_t(6, 500)
    omega, alpha, gamma, beta, power, shape = 0.05, 0.1, 0.3, 0.8, 1.4, np.array([6.5, -0.3])
    family = spillover.make_family("eccc", e[:, None], mean="zero", **FREE, **SKEWED)
    rise, fall = alpha * (1 - gamma) ** power, alpha * (1 + gamma) ** power
    params = {
        "omega": omega,
        "A": rise,
        "G": fall - rise,
        "B": beta,
        "power": power,
        "nu": shape[0],
        "skew": shape[1],
    }
    process, theirs = APARCH(), np.empty(len(e))
    process.compute_variance(
        np.array([omega, alpha, gamma, beta, power]), e, theirs, process.backcast(e), process.variance_bounds(e)
    )
    theta = family.layout.pack(params)
    ours = family.filter(theta).covariances[:, 0, 0]
    np.testing.assert_allclose(ours[150:], theirs[150:], rtol=1e-11)
    densities = SkewStudent().loglikelihood(shape, e, ours, individual=True)
    np.testing.assert_allclose(family.pointwise(theta), densities, rtol=1e-11)


def test_the_differences_hold_over_a_long_sample_and_the_whole_range_of_d():
    y = 3 + np.random.default_rng(2).standard_normal((20_000, 2)).cumsum(axis=0) / 50
    family = spillover.make_family("var", Table(y, ("a", "b")), mean="arfima", lags=0)
    for d in ([-0.499, 0.499], [0.13, -0.31]):
        theta = family.layout.pack({"mu": [1, 4], "d": d, "Sigma": np.eye(2)})
        weights = np.vstack([[1, 1], 1 - (1 + np.array(d)) / np.arange(1, len(y))[:, None]]).cumprod(axis=0)
        last = (weights * (y - [1, 4])[::-1]).sum(axis=0)
        np.testing.assert_allclose(family.filter(theta).residuals[-1], last, rtol=0, atol=1e-10)


def test_a_free_power_has_the_same_posterior_in_any_units():
    """The log posterior in the sampler's coordinates differs by a constant, whatever the power."""
    family, _ = build("eccc", 2, 0.2, 1, FREE | {"errors": "t", "order": [2, 2]})
    rescaled = family.with_table(replace(family.table, values=family.table.values * [0.01, 0.002]))
    first, second = (target_of(each) for each in (family, rescaled))
    u = np.array([first.from_natural(x) for x in admissible_starts(family, 8, np.random.default_rng(1))])
    assert np.ptp(u[:, family.layout.indices("power")]) > 0.5
    assert np.ptp(log_posterior(first, u) - log_posterior(second, u)) < 1e-8


@pytest.mark.parametrize(
    ("name", "n", "blank", "options", "message"),
    [
        ("eccc", 2, 0.2, SKEWED, 'skew-t" cannot take closed markets.*missing = "drop"'),
        ("zones", 2, 0.2, {"mean": "arfima"}, 'arfima" cannot take closed markets'),
        ("cholesky", 2, 0.2, {}, 'cholesky" cannot take closed markets'),
        ("cholesky", 1, 0, {}, "two series or more"),
        ("cholesky", 2, 0, {"correlation": "dcc"}, "takes no correlation"),
        ("eccc", 1, 0, {"correlation": "adcc"}, 'adcc" needs two series'),
        ("eccc", 2, 0, {"loss_target": "mean"}, 'needs correlation = "adcc"'),
        ("eccc", 2, 0, {"mean": "arfima", "threshold": True}, "threshold needs"),
        ("eccc", 2, 0, {"power": "free", "priors": {"power": {"dist": "beta", "a": 2, "b": 2}}}, "normal or gamma"),
        *(("eccc", 2, 0, {"power": bad}, '"free", or a number') for bad in (0, "1.5", True, np.nan, [1, 2])),
    ],
)
def test_what_cannot_be_done_is_refused(name, n, blank, options, message):
    with pytest.raises(InputError, match=message):
        build(name, n, blank, 0, options)
