from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spillover
from benchmarks.network_designs import sample
from demcmc.errors import InputError
from demcmc.sampling.streams import chain_streams
from spillover.data.table import Table
from spillover.families.separable.parts import ordinary_days
from spillover.parameters.coefficients import Coefficients
from tests.spillover.families.separable.joint import KEYS

RICH = {"errors": "t", "common": True, "asymmetric": True, "mean": "var", "clusters": [["s0", "s1", "s3"]]}


def table_of(days=400, closed=False):
    frame = sample("links-under-common", 5, days, 1)[0] * [1, 3, 0.01, 1, 20] + 0.1
    values = frame.to_numpy(copy=True)
    values[1:, 1] += 1.2 * values[:-1, 0]
    if closed:
        values[[7, 7, 8, 50, 50, 50, 50, 200], [0, 2, 0, 0, 1, 3, 4, 1]] = np.nan
    return Table(values, tuple(frame.columns))


def drawn(table, **keys):
    """A family, a draw of it, and that draw's density as the sampler has it."""
    family = spillover.make_family("eccc", table, **KEYS | keys)
    states = (sampler := family.own_sampler()).start(streams := chain_streams(1, range(1)))
    point = sampler.advance(states, streams, 30, 0)[0]
    return family, point[:-1], point[-1]


@pytest.mark.parametrize("keys", [{}, {"mean": "zero"}, RICH, RICH | {"mean": "ar", "lags": 2}])
def test_the_sampler_and_the_family_have_one_likelihood(keys):
    family, theta, density = drawn(table_of(), **keys)
    assert family.violation(theta) is None
    assert density == pytest.approx(family.loglik(theta), abs=1e-7)


def test_with_a_zero_mean_it_is_the_usual_eccc_once_the_start_is_forgotten():
    family, theta, _ = drawn(table_of(1500), mean="zero", errors="t", asymmetric=True)
    usual = family.without_selection()
    found = usual.pointwise(theta[: usual.layout.size])
    np.testing.assert_allclose(family.pointwise(theta)[-300:], found[-300:], atol=1e-6)


def test_closed_markets_are_integrated_out():
    family, theta, _ = drawn(table_of(closed=True), **RICH)
    (residuals, covariances), nu = family.filter(theta), family.tail_index(theta)
    for day in (5, 6, 7, 49, 199):
        is_open = np.isfinite(residuals[day])
        law = stats.multivariate_t(shape=covariances[day][np.ix_(is_open, is_open)] * (nu - 2) / nu, df=nu)
        assert family.pointwise(theta)[day] == pytest.approx(law.logpdf(residuals[day, is_open]))


def test_a_held_out_day_changes_no_earlier_one():
    family, theta, _ = drawn(table := replace(table_of(closed=True), held_out=100), **RICH)
    later = table.values.copy()
    later[350:] *= 7
    before, after = family.pointwise(theta), family.with_table(replace(table, values=later)).pointwise(theta)
    np.testing.assert_allclose(before[:349], after[:349], rtol=1e-12)
    assert abs(before[349:] - after[349:]).min() > 1e-3


def test_a_forecast_goes_on_as_the_filter_would():
    family, theta, _ = drawn(table := table_of(), **RICH | {"mean": "zero"})
    paths = family.forecast(theta, 30, 2, np.random.default_rng(1))
    longer = family.with_table(Table(np.vstack([table.values, paths.returns[1]]), table.names, held_out=30))
    np.testing.assert_allclose(longer.filter(theta).covariances[-30:], paths.covariances[1], rtol=1e-9)


def test_tomorrows_returns_have_the_stated_mean_and_covariance_with_their_jumps():
    family, theta, _ = drawn(table := table_of(), **RICH, own_tails=True)
    theta[family.layout.slices["nu"]] = 12
    paths = family.forecast(theta, 1, 100_000, np.random.default_rng(2))
    p = family.layout.unpack(theta)
    z = (paths.returns[:, 0] - p["mu"] - p["Phi1"] @ table.values[-1]) / np.sqrt(np.diag(paths.covariances[0, 0]))
    products = z[:, :, None] * z[:, None]
    assert abs(z.mean(axis=0)).max() < 4 / np.sqrt(len(z))
    assert (abs(products.mean(axis=0) - p["R"]) < 4 * stats.sem(products)).all()
    assert stats.kurtosis(z).max() > 2  # the t alone has 0.75


def test_the_first_estimate_of_the_mean_finds_a_lead():
    mean = spillover.make_family("eccc", table := table_of(2000), **KEYS | RICH).mean_model
    assert np.corrcoef(table.values[1:, 1], table.values[:-1, 0])[0, 1] > 0.25
    assert abs(np.corrcoef(mean.first_residuals[:, 1], table.values[:-1, 0])[0, 1]) < 0.1


def fitted(design, series=16, **keys):
    returns, true = sample(design, series, 2000, 1)
    fit = spillover.fit(returns, chains=2, warmup=100, draws=150, thin=1, progress=False, **keys)
    found = fit.analyze("links")["discovered"].transpose("source", "target").values
    return fit, set(map(tuple, np.argwhere(found).tolist())), true


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("design", ["links", "common-sv"])
def test_sixteen_series_are_separable_by_default_and_get_their_own_links(design):
    fit, found, true = fitted(design)
    options = spillover.open_fit(fit).family.options
    assert (options.separable, options.common, options.own_tails) == (True, True, True)
    assert found == true


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"correlation": "dcc"}, 'needs correlation = "constant"'),
        ({"select": False}, "needs select = true"),
        ({"fix": {"nu": 5}, "errors": "t"}, "no regressors, fix"),
        ({"separable": False, "own_tails": True}, "own_tails needs separable"),
    ],
)
def test_what_is_not_separable_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        spillover.make_family("eccc", table_of(), **KEYS | keys)


def test_a_dcc_that_is_too_wide_is_refused_in_favour_of_this_model():
    with pytest.raises(InputError, match=r'past the limit of 60 series.*name = "eccc"'):
        spillover.fit(sample("one-level", 70, 300, 1)[0], "dcc", progress=False)


@pytest.mark.filterwarnings("ignore")
def test_prices_are_not_fitted_as_returns():
    prices = 100 * np.exp(sample("one-level", 3, 300, 1)[0].cumsum() / 100)
    with pytest.raises(InputError, match='"s0" is always positive and moves slowly'):
        spillover.fit(prices, progress=False)


def test_a_simulation_keeps_the_units_of_the_data():
    family, theta, _ = drawn(table := table_of(1000), **RICH)
    returns = spillover.simulate(family, family.layout.unpack(theta), 1000)
    assert abs(np.log(np.median(abs(returns), axis=0) / np.median(abs(table.values), axis=0))).max() < 1
    with pytest.raises(InputError, match="needs data"):
        family.with_table(Table.empty(table.names))


def test_without_common_it_simulates_from_no_data():
    family, theta, _ = drawn(table := table_of(1000), mean="var")
    returns = spillover.simulate(family, family.layout.unpack(theta), 3000)
    assert abs(np.log(returns.std(axis=0) / table.values.std(axis=0))).max() < 1


def test_a_slow_average_that_feeds_on_itself_is_not_called_stationary():
    family, theta, _ = drawn(table_of(), **RICH)
    theta[family.layout.slices["common"]] = theta[family.layout.slices["own_level"]] = 0
    assert family.check(theta)["stationary"].holds
    theta[family.layout.slices["own_level"]] = 0.99
    assert family.check(theta)["stationary"].holds is None


def test_a_market_that_lists_late_gets_its_whole_lead():
    (values := table_of(3000).values)[:2000, 1] = np.nan
    mean = spillover.make_family("eccc", Table(values, tuple("abcde")), separable=True, mean="var").mean_model
    assert abs(np.corrcoef(mean.first_residuals[2000:, 1], values[2000:-1, 0])[0, 1]) < 0.1


def test_a_tenfold_jump_is_scored_as_a_twofold_one():
    family, theta, _ = drawn(table_of(), **RICH, own_tails=True)
    theta[family.layout.indices("jump_chance")] = [0, 0, 0.01]
    (p := Coefficients(family.layout, theta))["R"] = 0.3 + 0.7 * np.eye(5)
    shares, correlations = ordinary_days(p)
    np.testing.assert_allclose(shares, 1.03 / 1.99)
    assert correlations[0, 1] == pytest.approx(0.3 * (1.01**2 / 1.03) / (1.09**2 / 1.99))
