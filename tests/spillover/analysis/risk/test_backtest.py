from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spillover
from demcmc.errors import InputError
from spillover import Family, Fit
from spillover.analysis.risk.backtest import coverage_tests, shortfall_test
from spillover.analysis.risk.day_ahead import mixture_tail
from spillover.analysis.risk.held_out import extended_table
from spillover.families.values import to_theta
from tests.spillover.analysis.cases import case
from tests.spillover.families.cases import ARCH, SPILLING, simulated


def fit_to(table, params=SPILLING):
    return Fit.at(spillover.make_family("eccc", table, **ARCH), params)


def test_each_day_is_forecast_from_the_days_before():
    table = simulated(days=330, dated=True)
    table.values[310, 1] = np.nan
    answer = spillover.backtest(fit_to(table.rows(slice(300))), table, alpha=0.05)
    whole = fit_to(replace(table, held_out=30)).family
    theta, held = to_theta(whole, SPILLING), np.isfinite(table.values[300:]) / 2
    sd = np.sqrt(np.einsum("ti,tij,tj->t", held, whole.filter(theta).covariances[300:], held))
    errors = (answer["value_at_risk"][:, 0] + held @ SPILLING["mu"]) / sd - stats.norm.isf(0.05)
    assert abs(errors).max() < 1e-10
    np.testing.assert_allclose(answer["log_score"], whole.pointwise(theta)[300:])
    assert answer["portfolio_return"].sel(day="2001-11-07") == table.values[310, 0] / 2


def test_the_true_model_passes_and_one_with_too_little_risk_fails():
    table, narrow = simulated(days=800), SPILLING | {"omega": [0.01, 0.02], "B": [[0.6, 0], [0, 0.4]]}
    true, wrong = (
        spillover.backtest(fit_to(table.rows(slice(200)), params), table, alpha=0.05, draws=1, paths=2000)
        for params in (SPILLING, narrow)
    )
    assert true["joint_p_value"] > 0.001 > wrong["coverage_p_value"]
    assert true["shortfall_ratio"] == pytest.approx(1, abs=4 * 0.18 / np.sqrt(30))
    assert true["log_score"].sum() > wrong["log_score"].sum()


def test_the_coverage_tests_are_the_g_tests_of_their_tables():
    hits = np.random.default_rng(1).random(400) < 0.08
    hits[100:104] = True
    tests = coverage_tests(hits, 0.05)
    rate = stats.power_divergence([hits.sum(), (~hits).sum()], [20, 380], lambda_=0)
    pairs = stats.chi2_contingency(stats.contingency.crosstab(hits[:-1], hits[1:]).count, False, lambda_=0)
    expected = [rate.pvalue, pairs.pvalue, stats.chi2(2).sf(rate.statistic + pairs.statistic)]
    np.testing.assert_allclose(list(tests.values()), expected)
    assert coverage_tests(np.zeros(10, bool), 0.01)["independence_p_value"] == 1


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("first", [0, 20, 50])
def test_held_out_data_may_repeat_fitted_days(dated, first):
    table = simulated(days=60, dated=dated)
    given = table.rows(slice(first, None))
    swapped = replace(given, values=given.values[:, ::-1], names=given.names[::-1])
    np.testing.assert_equal(
        vars(extended_table(fit_to(table.rows(slice(10, 50))), swapped)),
        vars(replace(table.rows(slice(10, None)), held_out=10)),
    )


@pytest.mark.parametrize("in_files", [False, True])
def test_a_later_file_is_read_as_the_fitted_data_were(tmp_path, in_files):
    table = simulated(days=60, dated=True)
    levels = pd.DataFrame(table.values.cumsum(axis=0) / 10, table.dates, list(table.names)).iloc[49:]
    levels.to_csv(path := tmp_path / "later.csv", sep="!")
    reading = {"path": "fitted.csv", "separator": "!"}
    data = {"kind": "levels", "scale": 10, "end": "1990"} | ({"files": [reading]} if in_files else reading)
    fit = replace(fit_to(table.rows(slice(50))), job={"data": data})
    with pytest.warns(spillover.DataWarning, match="only 10 rows"):
        np.testing.assert_allclose(extended_table(fit, path).values, table.values, rtol=0, atol=1e-12)


def test_held_out_data_that_do_not_continue_the_fit_are_refused():
    table = simulated(days=60, dated=True)
    fit = fit_to(table.rows(slice(50)))
    for data, words in [
        (table.rows(slice(50)), "no day after"),
        (replace(table, values=table.values / 100), "units"),
        (replace(table, values=table.values / 100, dates=None), "other units"),
        (replace(table, names=("large", "tiny")), "lack small"),
    ]:
        with pytest.raises(InputError, match=words):
            extended_table(fit, data)


@pytest.mark.parametrize("nu", [[np.inf] * 3, [2.5, 5, 40]])
def test_a_mixture_has_the_tail_that_quadrature_gives(nu):
    means, sds = (
        np.array([[0.0, 30, 1], [1, -30, 0], [-2, 0, 0]]),
        np.array([[1.0, 1, 2], [3, 0.1, np.nan], [0.2, 1, 1]]),
    )
    for day, (loss, shortfall) in enumerate(zip(*mixture_tail(means, sds, np.array(nu), 0.05), strict=True)):
        laws = [stats.norm if np.isinf(df) else partial(stats.t, df) for df in nu]
        parts = [
            law(m, sd / law().std()) for law, m, sd in zip(laws, means[:, day], sds[:, day], strict=True) if sd > 0
        ]
        assert np.mean([part.cdf(-loss) for part in parts]) == pytest.approx(0.05, abs=1e-12)
        beyond = np.mean([integrate.quad(part.cdf, -np.inf, -loss, epsabs=1e-12)[0] for part in parts])
        assert shortfall == pytest.approx(loss + beyond / 0.05, rel=1e-7)


@pytest.mark.parametrize("key", ["dcc", "bekk-t", "overlapping zones"])
def test_a_forecast_knows_nothing_of_its_own_day_or_later_ones(key):
    whole = case("eccc" if key == "dcc" else key, days=40).family.table
    model = case(key)
    fit = Fit(model.family.with_table(whole.rows(slice(12))), model.theta)
    changed = replace(whole, values=whole.values * np.where(np.arange(40) < 20, 1, 9)[:, None])
    before, after = (spillover.backtest(fit, table, draws=1, paths=400) for table in (whole, changed))
    for name, same in (("value_at_risk", 9), ("expected_shortfall", 9), ("log_score", 8)):
        np.testing.assert_array_equal(before[name][:same], after[name][:same])
        assert (before[name][same] != after[name][same]).all()
    terms = fit.family.with_table(extended_table(fit, changed)).pointwise(fit.centre)
    np.testing.assert_allclose(terms[:12], fit.family.pointwise(fit.centre), rtol=1e-12)


@pytest.mark.parametrize("key", ["bekk-t", "overlapping zones"])
def test_the_fitted_days_have_the_risk_that_simulating_on_from_the_day_before_gives(key):
    fit, paths, day = case(key, days=200), 100_000, 150
    answer = spillover.value_at_risk(fit, alpha=0.05, draws=1, paths=paths).isel(day=day, alpha=0)
    rng = np.random.default_rng(5)
    losses = -Family.one_day_paths(fit.family, fit.centre, range(day, day + 1), paths, rng)[0].mean(axis=1)
    loss = answer["value_at_risk"].item()
    assert (losses > loss).mean() == pytest.approx(0.05, abs=4 * np.sqrt(2 * 0.05 * 0.95 / paths))
    beyond = np.maximum(losses - loss, 0) / 0.05
    assert answer["expected_shortfall"] == pytest.approx(
        loss + beyond.mean(), abs=4 * beyond.std() * np.sqrt(2 / paths)
    )
    assert answer["days"] >= 199 and answer["coverage_p_value"] > 0.001


def test_the_shortfall_test_errs_on_the_safe_side_and_finds_a_heavier_tail():
    excesses = np.random.default_rng(1).exponential(size=(2000, 50))
    true, heavier = (np.mean([shortfall_test(row * size) < 0.05 for row in excesses]) for size in (1, 1.6))
    assert 0.01 < true < 0.05 < 0.8 < heavier
    assert shortfall_test(excesses[0]) == pytest.approx(
        stats.ttest_1samp(excesses[0], 1, alternative="greater").pvalue
    )
