"""Steps, simulated paths, and the verdicts of `check`."""

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover.data.table import Table
from spillover.distributions.conditional import loss_tangent
from spillover.families.covariance import moments
from spillover.families.starts import admissible_starts
from tests.spillover.families.covariance import twin
from tests.spillover.families.covariance.twin import VARIANTS, admissible, build, random_table

EYE, SWAP = np.eye(2), 1 - np.eye(2)
BEKK = {"C": [[0.3, 0], [0.1, 0.2]], "A": [[0.25, 0.05], [-0.1, 0.3]], "B": [[0.92, -0.02], [0.03, 0.9]]}
GDC = {
    "Omega": [[0.1, 0.03], [0.03, 0.05]],
    "A": BEKK["A"],
    "B": BEKK["B"],
    "R": EYE + 0.3 * SWAP,
    "Psi": 0.6 * SWAP,
}
ADC = GDC | {"F": [[0.1, 0.0], [0.2, 0.25]]}
VECH = {"Omega": GDC["Omega"], "A": [[0.1, 0.05], [0.05, 0.1]], "B": [[0.85, 0.8], [0.8, 0.85]]}
FACTOR = {"Omega": GDC["Omega"], "lambda": [1, 0.5], "w": [0.6, 0.8], "alpha": 0.1, "beta": 0.85}

# Kroner and Ng's Table 3, small firms first.
TABLE_3 = {
    "Omega": [[0.218, -0.595], [-0.595, 0.027]],
    "A": [[0.217, -0.083], [-0.070, 0.254]],
    "F": [[0.075, -0.008], [0.436, 0.373]],
    "B": [[0.868, 0.495], [0.495, 0.884]],
    "R": EYE + 0.381 * SWAP,
    "Psi": 0.626 * SWAP,
}


def without_data(name, **options):
    return build(name, Table.empty(["a", "b"]), mean="zero", **options)


def verdicts(name, values, **options):
    return spillover.check(without_data(name, **options), values)


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_step_and_vec_form_follow_the_filter(name, options):
    rng = np.random.default_rng(1)
    family = build(name, random_table(3, 50, rng), **options)
    theta = admissible(family, rng)
    e, path = family.filter(theta)
    np.testing.assert_allclose(family.step(theta, e[:-1], path[:-1]), path[1:], rtol=1e-10)
    np.testing.assert_allclose(family.step(theta, e[:, None], path[3])[3, 0], path[4], rtol=1e-10)
    if name in ("gdc", "adc"):
        with pytest.raises(InputError, match="no vec form"):
            family.vec_form(theta)
        return
    form, d = family.vec_form(theta), np.minimum(e[3], 0)
    following = form.intercept + form.news @ np.kron(e[3], e[3]) + form.losses @ np.kron(d, d)
    np.testing.assert_allclose(following + form.memory @ path[3].ravel(), path[4].ravel(), rtol=1e-10)
    if family.variance.is_linear:
        assert family.variance.persistence(theta) == pytest.approx(
            np.abs(np.linalg.eigvals(form.news + form.memory)).max()
        )
        level = np.linalg.solve(np.eye(9) - form.news - form.memory, form.intercept)
        np.testing.assert_allclose(family.variance.long_run(theta).ravel(), level, rtol=1e-6)


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_simulated_returns_have_the_density_that_the_filter_gives_them(name, options):
    rng = np.random.default_rng(2)
    family = build(name, random_table(3, 3000, rng, regressors=1), errors="t", **options)
    theta = admissible(family, rng)
    table, nu = family.table, family.degrees_of_freedom(theta)
    simulated = Table(family.simulate(theta, 3000, rng), table.names, None, table.regressors, table.regressor_names)
    e, path = family.with_table(simulated).filter(theta)
    quadratic = np.einsum("ti,tij,tj->t", e, np.linalg.inv(path), e)[200:]
    assert stats.kstest(quadratic * nu / (nu - 2) / 3, stats.f(3, nu).cdf).pvalue > 1e-3


def test_forecasts_carry_on_from_the_sample():
    rng = np.random.default_rng(3)
    family = build("adc", random_table(2, 100, rng), mean="zero")
    theta = family.layout.pack(ADC)
    returns, covariances, failed = family.forecast(theta, 5, 3, rng)
    e, path = family.filter(theta)
    assert not failed.any()
    np.testing.assert_allclose(covariances[:, 0], [family.step(theta, e[-1], path[-1])] * 3)
    np.testing.assert_allclose(covariances[:, 1:], family.step(theta, returns, covariances)[:, :-1])


def test_a_simulation_that_loses_positivity_says_so():
    family = without_data("vech", constraint="in-sample")
    with pytest.raises(InputError, match="turned negative"):
        spillover.simulate(family, VECH | {"A": [[0.1, 0.3], [0.3, 0.1]], "B": 0.6 + 0 * EYE}, 1000)


@pytest.mark.parametrize("correlation", [-0.8, 0.0, 0.6])
def test_expected_losses_of_elliptical_errors(correlation):
    e = stats.multivariate_t(shape=0.8 * (EYE + correlation * SWAP), df=10, seed=4).rvs(200_000)
    products, (slope, bend) = np.minimum(e, 0).prod(axis=1), loss_tangent(correlation)
    assert products.mean() == pytest.approx(slope * correlation + bend, abs=4 * stats.sem(products))


@pytest.mark.parametrize("nu", [None, 8.0])
def test_the_stand_in_for_a_closed_market_keeps_the_news_unbiased(nu):
    """The twin's stand-in, which the kernel equals, averages to H over the open market's shock."""
    covariance, nodes = np.array([[1.0, 1.2], [1.2, 4.0]]), (np.arange(300) + 0.5) * 0.2 - 30
    weights = 0.2 * (stats.norm() if nu is None else stats.t(nu, scale=np.sqrt(1 - 2 / nu))).pdf(nodes)
    news = [twin.expected_news(np.array([e, np.nan]), covariance, nu)[0] for e in nodes]
    np.testing.assert_allclose(np.tensordot(weights, news, 1), covariance, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "values"), [("vech", VECH), ("bekk", BEKK), ("factor", FACTOR), ("gdc", GDC), ("adc", ADC)]
)
def test_ordinary_parameters_pass_every_check(name, values):
    found = {key: verdict.holds for key, verdict in verdicts(name, values).items()}
    assert found.pop("fourth_moments") is (None if name in ("gdc", "adc") else True)
    assert all(found.values())


@pytest.mark.parametrize(
    ("name", "values", "key", "holds", "words"),
    [
        ("vech", VECH | {"B": [[0.95, 0.8], [0.8, 0.85]]}, "stationary", False, "1.05"),
        ("bekk", BEKK | {"A": 0.6 * EYE, "B": 0.9 * EYE}, "stationary", False, "1.17"),
        ("factor", FACTOR | {"w": [1.2, 1.6]}, "stationary", False, "3.8"),
        ("adc", ADC | {"F": 0.8 * EYE}, "stationary", False, "explodes"),
        ("vech", VECH | {"A": [[0.3, 0], [0, 0.1]], "B": 0.68 + 0 * EYE}, "fourth_moments", False, "1.1404"),
        ("vech", VECH | {"A": [[0.1, 0.12], [0.12, 0.1]]}, "positive", False, "A is not positive"),
        ("vech", VECH | {"B": [[0.85, 0.97], [0.97, 0.85]]}, "positive", False, "without news"),
        ("vech", VECH | {"Omega": [[0.1, 0.11], [0.11, 0.1]]}, "positive", None, "only sufficient"),
        ("gdc", GDC | {"Psi": 0.8 * SWAP}, "positive", False, "-0.1"),
        ("gdc", GDC | {"Psi": 0 * SWAP}, "identified", False, "Omega[a,b]"),
        ("bekk", BEKK | {"A": 0 * EYE}, "identified", False, "B[a->a]"),
        ("factor", FACTOR | {"alpha": 0}, "identified", False, "beta"),
    ],
)
def test_each_failure_has_its_reason(name, values, key, holds, words):
    verdict = verdicts(name, values)[key]
    assert verdict.holds is holds
    assert words in verdict.reason


def test_in_sample_admits_only_what_the_data_allow():
    family = build("vech", random_table(2, 100, np.random.default_rng(7)), mean="zero", constraint="in-sample")
    assert spillover.check(family, VECH)["admissible"].holds
    verdict = spillover.check(family, VECH | {"Omega": [[0.1, 2], [2, 0.1]]})["admissible"]
    assert verdict.holds is False and "likelihood is zero" in verdict.reason


def test_no_moments_are_claimed_without_positivity():
    found = verdicts("vech", VECH | {"Omega": -EYE}, constraint="in-sample")
    assert found["positive"].holds is False
    assert [found[key].holds for key in ("stationary", "second_moments", "fourth_moments")] == [None] * 3


def test_kroner_and_ngs_estimates_break_their_own_condition():
    found = verdicts("adc", TABLE_3, memory="elementwise")
    assert found["positive"].holds is False and found["admissible"].holds is False
    assert verdicts("adc", TABLE_3, memory="elementwise", constraint="in-sample")["admissible"].holds


@pytest.mark.parametrize("nu", [np.inf, 9.0])
def test_fourth_moments_of_a_bekk_against_quadrature(nu):
    """The recursion of E[H ⊗ H], fitted to exact expectations over a grid of shocks."""
    rng, family = np.random.default_rng(5), without_data("bekk")
    theta = family.layout.pack(BEKK | {"C": 0 * EYE})
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    z, weights = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2), np.outer(weights, weights).ravel()
    mixing = (
        1.0 if nu == np.inf else (nu - 2) / (nu - 4)
    )  # E s⁴ of a t's scale; s² = 0 or this has the same moments
    z, weights = (
        np.vstack([z * np.sqrt(mixing), [0, 0]]),
        np.append(weights / weights.sum() / mixing, 1 - 1 / mixing),
    )
    before, after = [], []
    for root in rng.standard_normal((30, 2, 2)):
        h, following = (root @ root.T).ravel(), family.step(theta, z @ root.T, root @ root.T).reshape(-1, 4)
        before.append(np.outer(h, h).ravel())
        after.append((following.T * weights @ following).ravel())
    expected = np.abs(np.linalg.eigvals(np.linalg.lstsq(before, after, rcond=1e-10)[0])).max()
    form = family.vec_form(theta)
    assert moments.fourth_root(form.news, form.memory, nu) == pytest.approx(expected, rel=1e-7)


def test_bounds_on_the_mean_enclose_the_true_expectation():
    """For random weights of any sign, at states far from where the tangents were taken."""
    rng = np.random.default_rng(6)
    family = build("adc", random_table(3, 200, rng), mean="zero")
    for _ in range(200):
        theta = admissible(family, rng)
        p, root, weights = family.layout.unpack(theta), rng.standard_normal((3, 3)), rng.standard_normal((3, 3))
        state, weights = root @ root.T, weights + weights.T
        roots = np.sqrt(np.outer(np.diag(state), np.diag(state)))
        h = p["R"] * roots + p["Psi"] * state
        r = np.clip(h / roots, -1, 1)
        losses = roots * (r * np.arccos(-r) + np.sqrt(1 - r**2)) / (2 * np.pi)
        expected = p["A"].T @ h @ p["A"] + p["B"].T @ h @ p["B"] + p["F"].T @ losses @ p["F"]
        bound = moments._Bound(family.variance.loaded(theta), family.sample_covariance)
        assert np.sum(weights * expected) <= np.sum(bound(weights) * state) + 1e-7


@pytest.mark.parametrize("persistence", [0.995, 1.01])
def test_bounds_are_sharp_where_the_gdc_is_a_bekk(persistence):
    bekk = without_data("bekk")
    factor = np.sqrt(persistence / bekk.variance.persistence(bekk.layout.pack(BEKK)))
    values = GDC | {"R": EYE, "Psi": SWAP} | {name: factor * np.array(BEKK[name]) for name in "AB"}
    assert verdicts("gdc", values)["stationary"].holds is (persistence < 1)


def test_the_methods_that_the_manual_shows_agree_with_each_other():
    family = spillover.make_family("bekk", np.random.default_rng(0).standard_normal((300, 2)))
    theta = admissible_starts(family, 1, np.random.default_rng(0))[0]
    level, form = family.long_run(theta), family.vec_form(theta)
    shocks = np.sqrt(2) * np.linalg.cholesky(level).T  # whose outer products average to the level
    np.testing.assert_allclose(family.step(theta, shocks, level).mean(axis=0), level, rtol=1e-6)
    assert family.persistence(theta) == pytest.approx(abs(np.linalg.eigvals(form[1] + form[3])).max())
