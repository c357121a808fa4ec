"""The compiled likelihood against its twins."""

import pickle

import numpy as np
import pytest
from scipy import stats

from demcmc.errors import InputError
from demcmc.job import load_job
from demcmc.parallel.shipping import pack
from spillover.families.building import family_from_job
from spillover.families.posterior import model_from_family
from tests.spillover.families.zones import precise, twin
from tests.spillover.families.zones.cases import blanked, random_params, simulated, twin_names, zones_on
from tests.support import ROOT, real_data, some

ROTATED = [f"{name}{turn}" for name in ("clayton", "gumbel", "joe") for turn in ("", 90, 180, 270)]
COMPILED = ["indep", "gaussian", "student", "frank", *ROTATED]
MARGINS = ["skew-t", "normal", "t", "skew-t", "t"]


def assert_matches_twin(family, params, theta, tolerance=1e-8, residuals=None):
    regressors = family.table.regressors[family.conditioning_days :] if family.table.regressor_names else None
    residuals = family.table.values if residuals is None else residuals
    expected = twin.pointwise(residuals, params, *twin_names(family), family.options.presample, regressors)
    assert family.loglik(theta) == pytest.approx(expected.sum(), abs=tolerance)
    np.testing.assert_allclose(family.pointwise(theta), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(("copula", "zones"), some(COMPILED, [3, 2, 4, 5], every=4))
def test_every_family_and_rotation(copula, zones):
    assert_matches_twin(*simulated(zones, 150, zones, margins=MARGINS[:zones], copula=copula))


@pytest.mark.parametrize("seed", some(range(20), every=5))
def test_mixed_and_truncated_vines(seed):
    rng = np.random.default_rng(seed)
    copula = rng.choice(COMPILED, 10).tolist()
    assert_matches_twin(*simulated(5, 100, seed, margins=MARGINS, copula=copula, truncate=1 + seed % 4))


@pytest.mark.parametrize("copula", ["bb1", "bb690", "bb7180", "bb8270", "tawn", "tawn90", "tawn270"])
def test_families_through_the_library(copula):
    assert_matches_twin(*simulated(4, 60, 1, copula=copula))


@pytest.mark.parametrize(
    ("zones", "links", "presample"),
    some([1, 2, 3, 5], ["clements", "engle", "heat-wave", "meteor-shower"], ["backcast", "first"], every=3),
)
def test_every_form_of_links(zones, links, presample):
    family, params, theta = simulated(zones, 101, 2, links=links, presample=presample)
    expected = twin.pointwise(family.table.values, params, *twin_names(family), presample)
    assert family.loglik(theta) == pytest.approx(expected.sum(), abs=1e-9)


@pytest.mark.parametrize("days", [1, 2, 15, 16, 17, 31, 33, 129, 257, 2000])
def test_any_number_of_days_with_a_long_memory(days):
    """The stretches must join exactly, however the days divide among them."""
    family, params, _ = simulated(3, days, 3)
    params |= {"A": params["A"] / 9 + 0.9 * np.eye(3), "k": params["k"] - [0, 0, 0.06]}
    expected = twin.pointwise(family.table.values, params, *twin_names(family))
    assert family.loglik(family.layout.pack(params)) == pytest.approx(expected.sum(), abs=1e-9)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_only_shift_the_likelihood(unit):
    family, params, theta = simulated(3, 2000, 4)
    scaled = zones_on(family.table.values * unit)
    value = scaled.loglik(scaled.layout.pack(params | {"k": params["k"] * unit**2}))
    assert value + 6000 * np.log(unit) == pytest.approx(family.loglik(theta), abs=1e-8)


def test_regressors_and_a_mean():
    base, params, _ = simulated(3, 200, 5)
    y, rng = base.table.values, np.random.default_rng(5)
    params |= {"D": rng.uniform(0, 0.1, (3, 2)), "mu": [0.1, 0, -0.1], "Phi1": rng.uniform(-0.2, 0.2, (3, 3))}
    family = zones_on(y, regressors=rng.random((200, 2)), mean="var")
    residuals = y[1:] - params["mu"] - y[:-1] @ params["Phi1"].T
    expected = twin.pointwise(residuals, params, *twin_names(family), regressors=family.table.regressors[1:])
    assert family.loglik(family.layout.pack(params)) == pytest.approx(expected.sum(), abs=1e-9)


@pytest.mark.parametrize("nu", [2.0001, 2.1, 2.83, 4.0, 49.9, 63.5, 300.0])
def test_degrees_of_freedom_in_and_beyond_the_tables(nu):
    family, params, _ = simulated(3, 100, 6, margins=MARGINS[:3], copula="student")
    params |= {"nu": np.array([max(nu, 2.1), nu, nu]), "copula_nu": np.full(3, min(nu, 50))}
    assert_matches_twin(family, params, family.layout.pack(params))


@pytest.mark.parametrize(("copula", "par"), [("gumbel", 1), ("joe", 1), ("frank", 0), ("clayton", 1e-10)])
def test_families_reach_independence(copula, par):
    family, params, _ = simulated(3, 100, 7, margins=MARGINS[:3], copula=copula)
    independent = zones_on(family.table.values, margins=MARGINS[:3], copula="indep")
    params["copula_par"] = np.full(3, par)
    expected = independent.loglik(independent.layout.pack(params))
    assert family.loglik(family.layout.pack(params)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "copula", ["gaussian", "student", "frank", "clayton", "gumbel", "joe", ["clayton90", "joe270", "gumbel180"]]
)
def test_forty_standard_deviations_out(copula):
    eta = np.array([[40, 40, 40], [-40, -40, -40], [40, -40, 0.3], [-0.5, 40, -40], [-40, 1, 9], [8.1, -7.9, 17]])
    # A fourth zone, independent and at rest, adds an ordinary term.
    margins, pairs = ["normal"] * 3 + ["skew-t"], [copula] * 3 if isinstance(copula, str) else copula
    edges = [pairs[0], pairs[1], "indep", pairs[2], "indep", "indep"]
    family = zones_on(np.column_stack([eta, np.ones(len(eta))]), links=[], margins=margins, copula=edges)
    params = random_params(family, np.random.default_rng(8)) | {"k": np.ones(4), "copula_nu": [2.1, 30, 0, 4, 0, 0]}
    three = {name: np.take(params[name], [0, 1, 3]) for name in ("copula_par", "copula_nu", "nu", "skew")}
    rest = twin.margin(np.ones(1), "skew-t", params["nu"][3], params["skew"][3])[0]
    expected = [precise.log_density(row, three, margins[:3], pairs) for row in eta] + rest
    np.testing.assert_allclose(family.pointwise(family.layout.pack(params)), expected, rtol=0, atol=1e-7)


def test_heavy_margins_far_out():
    eta = np.array([[40, -40, 40], [-1e4, 1e4, 0.2], [0.1, -300, -40]])
    options = {"margins": ["skew-t", "t", "skew-t"], "copula": ["student", "gumbel", "gaussian"]}
    family = zones_on(eta, links=[], **options)
    params = random_params(family, np.random.default_rng(9)) | {"k": np.ones(3), "nu": [50, 30, 2.1]}
    expected = [precise.log_density(row, params, *options.values()) for row in eta]
    np.testing.assert_allclose(family.pointwise(family.layout.pack(params)), expected, rtol=0, atol=1e-7)


def test_real_returns_beyond_the_librarys_clipping():
    job = load_job(ROOT / "jobs/eurusd.toml", [f"data.path={real_data('intraday/EURUSD_1h_utc_2013_2021.csv')}"])
    family = family_from_job(job, quiet=True)
    theta = family.start(np.random.default_rng(1))
    sd = np.sqrt(twin.variances(family.table.values, family.layout.unpack(theta)))
    eta = family.table.values / sd
    assert stats.norm.sf(abs(eta).max()) < 1e-10
    expected = stats.multivariate_normal(cov=family.sigma(theta)).logpdf(eta).sum() - np.log(sd).sum()
    assert family.loglik(theta) == pytest.approx(expected, abs=1e-8)


def test_with_nothing_blank_closed_is_drop():
    values = []
    for missing in ("closed", "drop"):
        family = family_from_job(load_job(ROOT / "jobs/bond.toml", [f"data.missing={missing}"]), quiet=True)
        values.append(family.loglik(family.start(np.random.default_rng(1))))
    assert values[0] == values[1] > -np.inf


def test_sigma_cancels():
    """Masuhr's eqs. 10-14 as written, with his Cholesky roots, M = Σ, and his Jacobian."""
    family, params, theta = simulated(3, 200, 10, margins=MARGINS[:3], copula=["student", "clayton", "gumbel90"])
    sigma = np.corrcoef(family.shocks.draw_eta(theta, 20_000, np.random.default_rng(1)).T)
    assert abs(np.triu(sigma, 1)).max() > 0.2
    sd = np.sqrt(twin.variances(family.table.values, params))
    roots = np.linalg.cholesky(sd[:, :, None] * sigma * sd[:, None, :])  # eq. 11
    epsilon = np.linalg.solve(roots, family.table.values[:, :, None])  # eq. 10
    eta = (np.linalg.cholesky(sigma) @ epsilon)[:, :, 0]  # eq. 13
    jacobian = np.linalg.slogdet(np.linalg.cholesky(sigma) @ np.linalg.inv(roots))[1]
    as_written = twin.log_densities(eta, params, *twin_names(family)).sum() + jacobian.sum()
    assert family.loglik(theta) == pytest.approx(as_written, abs=1e-8)


@pytest.mark.parametrize("margins", ["normal", MARGINS[:3]])
def test_a_negative_variance_has_no_likelihood(margins):
    family, params, _ = simulated(3, 100, 11, margins=margins)
    theta = family.layout.pack(params | {"k": params["k"] - [0, 0.3, 0]})
    assert twin.variances(family.table.values, family.layout.unpack(theta)).min() < 0
    assert family.loglik(theta) == -np.inf


def test_a_density_depends_on_no_earlier_call():
    family, _, theta = simulated(3, 100, 12, margins=MARGINS[:3], copula=["student", "joe", "student"])
    density, value = family.kernels().log_density, family.loglik(theta)
    for other in (family.start(np.random.default_rng(1)), theta * np.nan, -theta):
        density(other, family.space, family.data)
        assert density(theta, family.space, family.data) == value
    space, data = pickle.loads(pack(model_from_family(family))).args
    assert density(theta, space, data) == value


@pytest.mark.parametrize("presample", ["backcast", "first"])
def test_closed_zones_of_a_normal_model(presample):
    """Against the multivariate normal of the zones that are open."""
    base, params, theta = simulated(5, 150, 13)
    y = blanked(base.table.values, 0.3, 13)
    h, sigma = twin.variances(y, params, presample), base.sigma(theta)
    expected = [
        stats.multivariate_normal(cov=(sigma * np.sqrt(np.outer(v, v)))[np.ix_(seen, seen)]).logpdf(r[seen])
        for r, v, seen in zip(y, h, ~np.isnan(y), strict=True)
    ]
    np.testing.assert_allclose(zones_on(y, presample=presample).pointwise(theta), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("copula", ["student", "clayton", "gumbel90", "frank", ["joe", "student", "gaussian"]])
def test_closed_zones_are_integrated_out(copula):
    options = {"margins": MARGINS[:3], "copula": copula}
    base, params, theta = simulated(3, 200, 14, **options)
    family = zones_on(blanked(base.table.values, 0.1, 14), **options)
    assert (np.isnan(family.table.values) == [False, True, False]).all(axis=1).sum() > 10
    assert_matches_twin(family, params, theta, tolerance=1e-6)


def test_two_closed_zones_between_open_ones():
    options = {"margins": MARGINS[:4], "copula": ["clayton", "student", "gumbel", "frank", "gaussian", "joe"]}
    base, params, theta = simulated(4, 40, 15, **options)
    y = base.table.values.copy()
    y[5, 1:3] = y[9, [0, 2]] = y[12, [1, 3]] = np.nan
    assert_matches_twin(zones_on(y, **options), params, theta, tolerance=1e-6)


def test_the_integral_follows_strong_dependence_and_outliers():
    """A Student vine whose degrees of freedom rise by one a tree is a multivariate t, with known margins."""
    y = np.array([[0.3, np.nan, 0.5], [5, np.nan, -5], [-9, np.nan, -8], [40, np.nan, 1], [1, 1, 1]])
    margins, rho = ["skew-t", "normal", "normal"], [0.98, 0.9, -0.8]
    implied = rho[0] * rho[1] + rho[2] * np.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    shared = {"k": np.ones(3), "nu": [6, 0, 0], "skew": [0.2, 0, 0]}
    three = zones_on(y, links=[], margins=margins, copula="student")
    two = zones_on(y[:, ::2], links=[], margins=margins[::2], copula="student")
    integrated = three.pointwise(three.layout.pack(shared | {"copula_par": rho, "copula_nu": [4, 4, 5]}))
    pair = {name: values[::2] for name, values in shared.items()} | {"copula_par": [implied], "copula_nu": [4]}
    np.testing.assert_allclose(integrated[:4], two.pointwise(two.layout.pack(pair))[:4], rtol=0, atol=1e-7)


def test_too_many_closed_zones_are_refused(monkeypatch):
    monkeypatch.setattr("spillover.distributions.gaps.MOST_CLOSED", 2)
    y = np.ones((20, 5))
    y[3, 1:4] = np.nan
    with pytest.raises(InputError, match=r"On day 4, 3 closed zones lie between open ones"):
        _ = zones_on(y, copula="student").data


def test_an_integral_that_has_not_converged_says_so():
    """At the second correlation the integrand is a spike that is narrower than the finest grid's step."""
    y = np.array([[1, 1, 1], [0.3, np.nan, 0.5], [1, 1, 1]])
    family = zones_on(y, links=[], margins=["skew-t", "normal", "normal"], copula="student")
    values = {"k": np.ones(3), "nu": [6, 0, 0], "skew": [0.2, 0, 0], "copula_nu": [4, 4, 5]}
    mild, spiked = (family.layout.pack(values | {"copula_par": [rho, 0.5, 0]}) for rho in (0.98, 1 - 1e-9))
    assert not family.review(mild[None])
    (warning,) = family.review(np.array([mild, spiked]))
    assert "has not converged on 1 of the days, first on day 2" in warning
