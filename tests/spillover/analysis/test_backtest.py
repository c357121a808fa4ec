from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spillover
from demcmc.errors import InputError
from spillover import Fit
from spillover.analysis.backtest import coverage_tests, extended_table
from spillover.families.values import to_theta
from tests.spillover.families.cases import ARCH, SPILLING, simulated


def fit_to(table, params=SPILLING):
    return Fit.at(spillover.make_family("eccc", table, **ARCH), params)


def test_each_day_is_forecast_from_the_days_before():
    table = simulated(days=330, dated=True)
    table.values[310, 1] = np.nan
    answer = spillover.backtest(fit_to(table.rows(slice(300))), table, alpha=0.05)
    whole = fit_to(table).family
    theta, held = to_theta(whole, SPILLING), np.isfinite(table.values[300:]) / 2
    sd = np.sqrt(np.einsum("ti,tij,tj->t", held, whole.filter(theta).covariances[300:], held))
    errors = (answer["value_at_risk"][:, 0] + held @ SPILLING["mu"]) / sd - stats.norm.isf(0.05)
    assert abs(errors).max() < 4 * np.sqrt(0.05 * 0.95 / 40_000) / stats.norm.pdf(1.645)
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
        vars(extended_table(fit_to(table.rows(slice(10, 50))), swapped)), vars(table.rows(slice(10, None)))
    )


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
