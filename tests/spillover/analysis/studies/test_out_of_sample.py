"""Forecasts from a study's windows, and the ranking of its variants."""

import functools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import demcmc
import spillover
from demcmc.errors import InputError
from spillover import Table
from spillover.analysis.comparison import bridge_fit
from spillover.analysis.comparison.bridge import bridge
from spillover.analysis.comparison.diebold_mariano import diebold_mariano
from spillover.analysis.comparison.ranking import leave_one_out
from spillover.analysis.studies import stacking
from tests.demcmc.studies.cases import assert_same, contents
from tests.spillover.families.cases import ARCH, SPILLING
from tests.spillover.families.cases import simulated as garch
from tests.spillover.families.var.cases import exact_fit, simulated
from tests.support import PLAIN, PLAIN_ZONES
from tests.support import demcmc as command

LAGS = {"model.lags": [0, 2, 3]}
NONE, TRUE, MORE = (f"model.lags={lags}" for lags in LAGS["model.lags"])


def study(data, name="var", **keys):
    return spillover.study(data, name, progress=False, **keys, **{"prior": "flat"} if name == "var" else {})


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    return study(
        simulated(1230), window=200, step=50, vary=LAGS, output=tmp_path_factory.mktemp("study") / "var.nc"
    )


def test_each_day_is_forecast_once_by_the_last_window_before_it(rolling):
    """Against the predictive density of a regression, which is multivariate t."""
    answer, y = spillover.backtest(rolling, draws=1000).sel(variant=TRUE), simulated(1230).values
    assert answer["day"].values.tolist() == list(range(201, 1231))
    x = np.column_stack([np.ones(len(y)), np.roll(y, 1, axis=0), np.roll(y, 2, axis=0)])
    for row in (200, 249, 250, 1229):
        fitted = slice(row // 50 * 50 - 198, row // 50 * 50)
        slopes = np.linalg.lstsq(x[fitted], y[fitted])[0]
        errors, df = y[fitted] - x[fitted] @ slopes, 198 - 7 - 2 * 3
        shape = errors.T @ errors * (1 + x[row] @ np.linalg.solve(x[fitted].T @ x[fitted], x[row])) / df
        day, mean, scale = answer.sel(day=row + 1), x[row] @ slopes, np.sqrt(shape.sum()) / 3
        fit = rolling.fit(window=fitted.stop, variant=TRUE)
        family = fit.family.with_table(Table(y[: row + 1], tuple("abc")))
        terms = family.pointwise_draws(fit.sample(), slice(-1, None))
        exact = stats.multivariate_t(mean, shape, df).logpdf(y[row])
        assert day["log_score"] == pytest.approx(exact, abs=4 * np.exp(terms - exact).std() / np.sqrt(1000))
        loss = stats.t(df, -mean.mean(), scale).isf(0.01)
        assert day["value_at_risk"][0] == pytest.approx(loss, abs=4 * 0.25 * scale / np.sqrt(1000))


def test_the_true_model_passes_the_backtest_and_one_without_lags_does_not(rolling):
    answer = spillover.backtest(rolling.path, alpha=0.05).isel(alpha=0)
    assert (answer["days"] == 1030).all()
    assert answer["joint_p_value"].sel(variant=TRUE) > 0.001 > answer["independence_p_value"].sel(variant=NONE)
    assert answer["shortfall_p_value"].sel(variant=TRUE) > 0.001


def test_windows_rank_the_variants_out_of_sample(rolling):
    scores, days = spillover.compare(rolling), spillover.backtest(rolling)["log_score"]
    assert scores["model"].values.tolist() == [TRUE, MORE, NONE] and scores.attrs["days"] == 1030
    np.testing.assert_allclose(scores["log_score"], days.sum("day").sel(variant=scores["model"]))
    expected = diebold_mariano((days.sel(variant=MORE) - days.sel(variant=TRUE)).values)
    noise = (scores["log_score_mc_se"].sel(model=[TRUE, MORE]) ** 2).sum().item()
    statistic = expected.total / np.sqrt(expected.standard_error**2 + noise)
    assert scores["dm_statistic"].sel(model=MORE) == pytest.approx(statistic)
    p_value = 2 * stats.t(1029).sf(abs(statistic))
    assert scores["pairwise_p_value"].sel(model=TRUE, rival=MORE) == pytest.approx(p_value)
    assert scores["dm_p_value"].sel(model=NONE) < 1e-10


def test_monte_carlo_noise_is_not_significant():
    """The variants differ in their seed alone, so disjoint pairs are independent tests of a true null."""
    seeds, y = range(1, 41), np.random.default_rng(1).standard_normal((1000, 3))
    scores = spillover.compare(study(y, window=200, step=400, keep=200, vary={"sampler.seed": list(seeds)}))
    names = [f"sampler.seed={seed}" for seed in seeds]
    p = np.diag(scores["pairwise_p_value"].sel(model=names[::2], rival=names[1::2]))
    assert (p < 0.05).sum() <= stats.binom(len(p), 0.05).isf(0.001)
    stated = np.sqrt((scores["log_score_mc_se"] ** 2).mean()).item()
    assert scores["log_score"].std().item() == pytest.approx(stated, rel=4 / np.sqrt(2 * len(seeds)))


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_a_failed_rival_leaves_no_probability(monkeypatch):
    found = {"log_evidence": np.zeros(()), "log_evidence_error": np.zeros(())}
    equal = functools.wraps(bridge_fit.evidence)(lambda *_, **__: xr.Dataset(found))
    monkeypatch.setattr(bridge_fit, "evidence", equal)
    table, vary = simulated(240), {"model.lags": [1, 10]}
    scores = spillover.compare(study(table, periods={"long": [1, 200], "short": [201, 240]}, vary=vary))
    assert scores["log_evidence"].sel(period="short").count() == 1 and scores["probability"].isnull().all()
    assert (spillover.compare(study(table, vary={"sampler.seed": [1, 2]}))["probability"] == 0.5).all()


def test_weights_mean_the_same_series_in_every_variant():
    frame = pd.DataFrame(np.random.default_rng(1).standard_normal((150, 3)), columns=list("abc"))
    made = study(frame, window=100, step=50, vary={"data.columns": [list("abc"), list("bac"), list("ca")]})
    returns = spillover.backtest(made, weights=[1, 0, 0])["portfolio_return"]
    np.testing.assert_allclose(returns, np.tile(frame["a"][100:], (3, 1)))


def test_few_kept_draws_are_named_as_the_cause():
    with pytest.warns(demcmc.ConvergenceWarning, match="2 of 2 fits keep fewer than 80 draws, and as few as 40"):
        made = study(simulated(100), keep=40, vary={"sampler.seed": [1, 2]})
    assert "are rough" in spillover.connectedness(made).attrs["warnings"][0]
    with pytest.raises(InputError, match=r"\[study\] keep"):
        spillover.compare(made)
    with pytest.raises(InputError, match=r"\[study\] keep"):
        bridge(lambda x: 0.0, made.draws(made.entries[0]), np.random.default_rng(1))


@pytest.mark.parametrize("dates", [None, np.datetime64("2001-01-01") + np.arange(120)])
def test_answers_by_day_that_would_be_too_large_are_refused(monkeypatch, dates):
    made = study(replace(simulated(120), dates=dates), window=100, step=10)
    found = spillover.connectedness(made, daily=True, draws=20)
    size = sum(each.nbytes for each in found.data_vars.values() if "day" in each.dims)
    monkeypatch.setattr(stacking, "_MOST_BYTES", 0.95 * size)
    with pytest.raises(InputError, match="days in each of 3 fits"):
        spillover.connectedness(made, daily=True, draws=20)
    monkeypatch.setattr(stacking, "_MOST_BYTES", 1.05 * size)
    assert "daily_total" in spillover.connectedness(made, daily=True, draws=20)


def test_weekly_data_that_ended_midweek_can_grow(tmp_path):
    days = pd.bdate_range("2001-01-01", periods=330)
    frame = pd.DataFrame(np.random.default_rng(1).standard_normal((330, 2)), days, list("ab"))
    keys = {"frequency": "weekly", "window": 60}
    study(frame[:313], output=tmp_path / "grown.nc", **keys).close()
    for name in ("grown.nc", "whole.nc"):
        study(frame, output=tmp_path / name, **keys).close()
    assert_same(contents(tmp_path / "grown.nc"), contents(tmp_path / "whole.nc"))


def test_seeds_do_not_differ_by_much():
    scores = spillover.compare(study(simulated(500), lags=2, window=200, step=50, vary={"sampler.seed": [1, 2]}))
    assert abs(scores["log_score_diff"]).max() < 2


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("var", {}),
        ("var", {"expanding": True}),
        pytest.param(
            "eccc", PLAIN | ARCH | {"correlation": "dcc", "chains": 16, "draws": 50}, marks=pytest.mark.study
        ),
        pytest.param("zones", PLAIN_ZONES | {"chains": 16, "draws": 50}, marks=pytest.mark.study),
    ],
)
@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_changing_the_data_after_a_day_changes_no_forecast_up_to_it(name, keys):
    table, last = garch(SPILLING, days=460), 370
    changed = replace(table, values=table.values * np.where(np.arange(460) < last, 1, -3)[:, None])
    before, after = (
        spillover.backtest(study(data, name, window=300, step=40, **keys)) for data in (table, changed)
    )
    for quantity, end in (("value_at_risk", last + 1), ("expected_shortfall", last + 1), ("log_score", last)):
        np.testing.assert_array_equal(before[quantity].sel(day=slice(end)), after[quantity].sel(day=slice(end)))
        assert (before[quantity].sel(day=end + 1) != after[quantity].sel(day=end + 1)).all()


def test_the_days_after_a_failed_window_get_no_forecast():
    table = simulated(400)
    table.values[100:200, 0] = table.values[100:200, 1]
    with pytest.warns(demcmc.ConvergenceWarning, match="1 of 4 fits failed"):
        answer = spillover.backtest(study(table, window=100, step=100))
    assert answer["day"].values.tolist() == [*range(101, 201), *range(301, 401)]
    assert "failed" in answer.attrs["warnings"][0]


def test_variants_with_other_lags_are_ranked_on_the_days_that_they_share():
    whole = study(table := simulated(400), vary=LAGS)
    scores = spillover.compare(whole)
    assert scores["model"].values.tolist() == [TRUE, MORE, NONE] and scores.attrs["days"] == 397
    assert scores["elpd_loo"].sel(model=TRUE) == pytest.approx(leave_one_out(whole.fit(variant=TRUE))[0][1:].sum())
    assert "log_evidence" not in scores and "397 days" in scores.attrs["cautions"][0]
    assert spillover.compare([exact_fit(table, lags=lags) for lags in (1, 2)]).attrs["days"] == 398
    dated = replace(table, dates=np.datetime64("2001-01-01") + 3 * np.arange(400))
    periods = spillover.compare(study(dated, vary=LAGS, periods={"early": [2001, 2002], "late": [2003, 2004]}))
    assert periods["elpd_loo"].dims == ("period", "model") and periods["model"][-1] == NONE


def test_what_cannot_be_compared_or_backtested_is_refused(rolling):
    table = simulated(300)
    other = replace(table, values=100 * table.values)
    for call, words in [
        (lambda: spillover.compare([exact_fit(table), exact_fit(other, lags=1)]), "in value or in units"),
        (lambda: spillover.compare([rolling, exact_fit(table)]), "compared alone"),
        (lambda: spillover.compare(rolling, held_out=table), "whole data"),
        (lambda: spillover.compare(study(table, window=250, step=50)), "no variants"),
        (lambda: spillover.backtest(study(table, window=300)), "has a day after it"),
        (lambda: spillover.backtest(study(table, vary=LAGS)), "no windows"),
        (lambda: spillover.backtest(rolling, table), "its own data"),
        (lambda: spillover.backtest(exact_fit(table)), "needs later days"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def terms(x, y, sd):
    return -0.5 * ((y - x[0]) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def own(y, sd):
    return demcmc.Model(lambda x, y, sd: terms(x, y, sd).sum(), [demcmc.Parameter("mu")], (y, sd), pointwise=terms)


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_a_users_own_models_are_compared_by_their_pointwise_terms():
    y, keys = np.random.default_rng(1).standard_normal(200), {"chains": 8, "draws": 500, "progress": False}
    models = {"wide": own(y, 2.0), "right": own(y, 1.0)}
    results = {name: demcmc.sample(model, log_likelihood=True, **keys) for name, model in models.items()}
    exact = stats.norm((y.sum() - y) / 199, np.sqrt(200 / 199)).logpdf(y).sum()
    for scores in (spillover.compare(results), spillover.compare(demcmc.study(models, **keys))):
        assert "right" in scores["model"].item(0)
        assert scores["elpd_loo"][0] == pytest.approx(exact, abs=4 * np.sqrt(2 / 250))
    with pytest.raises(InputError, match="log_likelihood = true"):
        spillover.compare([results["right"], demcmc.sample(own(y, 1.0), **keys)])
    with pytest.raises(InputError, match="their y differ"):
        spillover.compare([results["right"], demcmc.sample(own(-y, 1.0), log_likelihood=True, **keys)])


def test_the_commands(rolling):
    done = command("compare", rolling.path)
    assert done.stdout.startswith("model,log_score,") and f"{TRUE} leads {MORE}" in done.stderr
    done = command("backtest", rolling.path, "--alpha", 0.05, "--weights", "a=1", "--json")
    assert json.loads(done.stdout)["days"][TRUE] == {"0.05": 1030} and f"With {TRUE}, at 5%" in done.stderr
