"""`eccc` against published estimates, `arch`, and closed forms for its verdicts."""

import re
from dataclasses import replace

import numpy as np
import pytest
from arch.univariate import GARCH

import spillover
from spillover.data.table import Table
from spillover.families.eccc.moments import fourth_moments, news_products
from tests.spillover.families.correlation_twin import build, conrad_and_weber, random_table
from tests.support import real_data

PLAIN = {
    "omega": [0.1, 0.2],
    "A": [[0.08, 0.02], [0.03, 0.1]],
    "B": [[0.85, 0], [0, 0.8]],
    "R": [[1, 0.5], [0.5, 1]],
}


def verdicts(values, n=2, **options):
    family = build("eccc", Table.empty(("x", "y")[:n]), mean="zero", **options)
    return family.check(family.layout.pack(values))


def test_fiorentini_calzolari_and_panattoni():
    table = spillover.read_table(real_data("returns/dem2gbp.csv"), columns=["return_pct"])
    estimate = spillover.optimize(build("eccc", table), starts=2)
    assert estimate.loglik == pytest.approx(-1106.60788, abs=1e-5)
    ours = np.array([estimate.theta, np.sqrt(np.diag(estimate.covariance))])
    estimates, errors = [-0.00619041, 0.0107613, 0.153134, 0.805974], [0.00846212, 0.00285271, 0.0265228, 0.0335527]
    published = np.array([estimates, errors])
    fifth_digit = 10 ** (np.floor(np.log10(abs(published))) - 4)
    assert (abs(ours - published) < fifth_digit / 2).all()


def test_statas_ccc():
    table = spillover.read_table(real_data("returns/carmakers.csv"), columns=["toyota", "nissan"], scale=100)
    estimate = spillover.optimize(build("eccc", table, spillovers="none"), starts=2)
    published = [0.0277462, 0.0079682, 0.0344153, 0.0603765, 0.0666384, 0.0851778, 0.9210688, 0.9016613, 0.6512249]
    assert estimate.loglik == pytest.approx(-7282.961, abs=1e-3)
    np.testing.assert_allclose(estimate.theta, published, atol=2e-5)


@pytest.mark.parametrize(
    ("options", "loglik", "published", "errors"),
    [
        pytest.param(
            {"spillovers": "arch"},
            -8956.63,
            [0.116, 0.217, 0.142, -0.011, 0.036, 0.137, 0.853, 0.799],
            [0.031, 0.057, 0.028, 0.008, 0.018, 0.027, 0.030, 0.033],
            id="eq. 31",
        ),
        pytest.param(
            {"fix": {"B[large->small]": 0}},
            -8939.91,
            [0.184, 0.315, 0.117, 0.027, 0.041, 0.168, 0.890, -0.062, 0.747],
            [0.039, 0.080, 0.019, 0.014, 0.021, 0.030, 0.016, 0.019, 0.039],
            id="eq. 32",
        ),
    ],
)
def test_conrad_and_weber(options, loglik, published, errors):
    estimate, ours = conrad_and_weber("eccc", constraint="in-sample", **options)
    assert estimate.loglik == pytest.approx(loglik, abs=0.006)
    assert (abs(ours - published) < errors).all()
    assert not estimate.family.check(estimate.theta)["positive"].holds


def test_one_series_is_archs_gjr():
    family = build("eccc", random_table(1, 400), mean="zero", asymmetric=True, order=[2, 2])
    theta = family.layout.pack({"omega": 0.1, "A": 0.05, "A2": 0.02, "G": 0.1, "B": 0.5, "B2": 0.2})
    e, process = family.table.values[:, 0].copy(), GARCH(2, 1, 2)
    theirs = process.compute_variance(theta, e, np.empty_like(e), e.var(), process.variance_bounds(e))
    np.testing.assert_allclose(family.filter(theta).covariances[200:, 0, 0], theirs[200:], rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"B": [[0.95, 0], [0, 0.8]]}, "stationary", "not below 1"),
        ({"B": [[0.95, 0], [0, 0.8]]}, "second_moments", "not stationary"),
        ({"A": [[0.117, 0.027], [0.041, 0.168]], "B": [[0.89, -0.062], [0, 0.747]]}, "positive", "y->x .* lag 4"),
        ({"B": [[0.8, -0.01], [0.01, 0.8]]}, "positive", "not real and positive"),
        ({"omega": [0.1, -0.01]}, "positive", "omega is -0.05 for y"),
        ({"R": [[1, 1], [1, 1]]}, "positive", "R is not positive definite"),
        ({"A": [[0.04, 0.02], [0.08, 0.04]], "B": 0.8 * np.eye(2)}, "identified", r"det A\(L\) = 0"),
        ({"A": [[0.3, 0], [0, 0.1]], "B": [[0.65, 0], [0, 0.8]]}, "fourth_moments", "1.0825"),
    ],
)
def test_each_no_has_its_reason(changes, key, words):
    assert all(verdict.holds for verdict in verdicts(PLAIN).values())
    verdict = verdicts(PLAIN | changes)[key]
    assert verdict.holds is False and re.search(words, verdict.reason)


def test_both_constants_may_be_negative():
    """Conrad and Karanasos' Example 3 and Corollary 6."""
    values = PLAIN | {"A": [[0.07, 0.03], [0.01, 0.002]], "B": [[1.2, -0.5], [0.5, 0.15]]}
    assert verdicts(values | {"omega": [-0.03, -0.1]})["positive"].holds
    assert not verdicts(values | {"omega": [-0.05, -0.1]})["positive"].holds


def test_losses_have_weights_of_their_own():
    assert verdicts(PLAIN | {"G": [[-0.07, 0], [0, 0.1]]}, asymmetric=True)["positive"].holds
    assert (
        "x->x after a fall" in verdicts(PLAIN | {"G": [[-0.09, 0], [0, 0.1]]}, asymmetric=True)["positive"].reason
    )


def test_a_common_factor_is_not_identified():
    """GARCH(1, 1) with a = 0.1 and b = 0.8, times 1 - 0.5 L."""
    values = {"omega": 0.1, "A": 0.1, "A2": -0.05, "B": 1.3, "B2": -0.4}
    found = verdicts(values, n=1, order=[2, 2])
    assert found["positive"].holds and "share the inverse root 0.5" in found["identified"].reason
    assert verdicts(values | {"A2": -0.04}, n=1, order=[2, 2])["identified"].holds
    assert "last lags" in verdicts(values | {"A2": 0, "B": 0.8, "B2": 0}, n=1, order=[2, 2])["identified"].reason


@pytest.mark.parametrize(
    ("name", "options", "changes", "holds"),
    [
        ("eccc", {}, {"A": [[0.1, 0], [0.05, 0]], "B": [[0.8, 0.02], [0.02, 0.6]]}, True),
        ("eccc", {}, {"A": [[0.04, 0.02], [0.08, 0.04]]}, True),
        ("eccc", {}, {"A": [[0.1, 0], [0.1, 0]], "B": [[0.7, 0.1], [0.2, 0.6]]}, False),
        ("eccc", {"order": [2, 2]}, {"A2": np.zeros((2, 2)), "B2": np.zeros((2, 2))}, False),
        (
            "eccc",
            {"order": [2, 2], "asymmetric": True},
            {"A2": np.zeros((2, 2)), "B2": np.zeros((2, 2)), "G": 0.05 * np.eye(2)},
            True,
        ),
        ("egarch", {"form": "weber"}, {"A": [[0.1, 0], [0.05, 0]], "B": [[0.8, 0.02], [0.02, 0.6]]}, True),
        ("egarch", {"form": "koutmos-booth"}, {"A": [[0.1, 0.1], [0, 0]], "delta": [-0.3, 0.2]}, False),
    ],
)
def test_where_assumption_1_fails_the_verdict_is_that_of_the_filters_jacobian(name, options, changes, holds):
    family = build(name, random_table(2, 800), mean="zero", **options)
    family = family.with_table(replace(family.table, values=family.table.values / family.table.scale))
    theta = family.layout.pack(PLAIN | changes)
    slopes = [
        (family.filter(theta + step).covariances - family.filter(theta - step).covariances)[400:].ravel()
        for step in 1e-6 * np.eye(len(theta))
    ]
    sizes = np.linalg.svd(slopes, compute_uv=False)
    assert family.check(theta)["identified"].holds is bool(sizes[-1] > 1e-7 * sizes[0]) is holds


def test_a_regressor_may_identify_what_the_shocks_do_not():
    family = build("eccc", random_table(1, regressors=["r"]), mean="zero", regressors=["r"])
    found = [spillover.check(family, {"omega": 0.1, "A": 0, "B": 0.8, "D": d})["identified"] for d in (0, 1)]
    assert [verdict.holds for verdict in found] == [False, None]


def test_an_explosive_mean_is_not_stationary():
    family = build("eccc", Table.empty(("x", "y")), mean="ar")
    found = spillover.check(family, PLAIN | {"mu": [0, 0], "Phi1": [1.2, 1.2]})
    assert "the mean is not stationary" in found["stationary"].reason
    assert found["stationary"].holds is found["second_moments"].holds is False


def test_a_regressor_that_makes_a_variance_negative_is_not_admissible():
    table = replace(random_table(1, 50), regressors=np.arange(50)[:, None] == 20, regressor_names=("holiday",))
    family = build("eccc", table, mean="zero", regressors=["holiday"])
    found = [spillover.check(family, {"omega": 1, "A": 0, "B": 0.1, "D": d})["admissible"] for d in (-1, -3)]
    assert found[0].holds and found[1].holds is False and "day 21" in found[1].reason


def test_regressors_are_judged_along_their_path():
    table = replace(random_table(1, 50), regressors=np.arange(50)[:, None] == 20, regressor_names=("holiday",))
    family = build("eccc", table, mean="zero", regressors=["holiday"])
    found = [family.check(family.layout.pack({"omega": 0.1, "A": 0.1, "B": 0.8, "D": d})) for d in (-0.4, -0.6)]
    assert found[0]["positive"].holds and "row 21" in found[1]["positive"].reason


def test_kurtosis_of_one_series():
    """Bollerslev (1986) for GARCH(1, 1), and Ling and McAleer's condition with losses and t errors."""
    values = np.reshape([0.1, 0, 0.85], (3, 1, 1, 1))
    radius, kurtosis = fourth_moments(values, np.ones(1), news_products(np.eye(1), np.inf))
    assert (radius, kurtosis[0]) == pytest.approx((0.95**2 + 0.02, 3 * (1 - 0.95**2) / (1 - 0.95**2 - 0.02)))
    a, g, b, k = 0.05, 0.1, 0.8, 3 * 6 / 4
    radius, _ = fourth_moments(np.reshape([a, g, b], (3, 1, 1, 1)), np.ones(1), news_products(np.eye(1), 8))
    assert radius == pytest.approx(b * b + 2 * a * b + k * a * a + b * g + k * a * g + k * g * g / 2)


def test_moments_against_simulation():
    family = build("eccc", Table.empty(("x", "y")), mean="zero", asymmetric=True, order=[2, 2])
    terms = {"A": [[0.05, 0.04], [0.03, 0.02]], "A2": [[0.03, 0], [0, 0.05]], "G": [[0.08, 0.1], [0.05, 0.1]]}
    memory = {"B": [[0.3, -0.05], [0.1, 0.2]], "B2": [[0.1, 0], [0, 0.2]]}
    theta = family.layout.pack(PLAIN | terms | memory | {"R": [[1, 0.7], [0.7, 1]]})
    products = news_products(family.variance.correlation.long_run(theta), np.inf)
    _, kurtosis = fourth_moments(family.variance.coefficients(theta), family.variance.intercept(theta), products)
    batches = family.simulate(theta, 2_000_000, np.random.default_rng(1)).reshape(100, -1, 2)
    variances = (batches**2).mean(axis=1)
    for values, expected in (
        (variances, family.variance.mean_state(theta)),
        ((batches**4).mean(axis=1) / variances**2, kurtosis),
    ):
        assert (abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / 10).all()


@pytest.mark.parametrize(("own", "cross", "holds"), [(0.05, 0.02, True), (0.12, 0.12, None), (0.24, 0, False)])
def test_fourth_moments_under_dcc(own, cross, holds):
    values = {"omega": [0.1, 0.1], "A": [[own, cross], [cross, own]], "B": 0.71 * np.eye(2), "a": 0.05, "b": 0.9}
    assert verdicts(values, correlation="dcc")["fourth_moments"].holds is holds
