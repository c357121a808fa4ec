import itertools
import pickle
import tomllib
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import demcmc
import spillover
from spillover.analysis.catalogue import ANALYSES
from tests.spillover.interactive.samples import LINKED, NAMES, simulated
from tests.support import ROOT
from tests.support import demcmc as command

QUICK = {"chains": 8, "rhat": 1.1, "ess": 100, "seed": 2, "progress": False}
KEYS = {"spillovers": "arch", "constraint": "nonnegative", "mean": "zero", "common": False}


@pytest.fixture(scope="module")
def returns():
    frame = simulated(LINKED, 1200)
    return frame.set_axis(frame.index.tz_localize("Asia/Tokyo"))


@pytest.fixture(scope="module")
def fit(returns):
    return spillover.fit(returns, "eccc", **KEYS, **QUICK)


def test_receivers_are_in_rows(fit):
    sender, receiver = NAMES
    links, table, matrix = fit.links(), fit.spillovers(), fit.matrix("A")
    assert links.loc[receiver, sender] > 0.95 and links.loc[sender, receiver] < 0.5
    assert table.loc[receiver, sender] > 10 * table.loc[sender, receiver]
    assert matrix.loc[receiver, sender] == pytest.approx(fit.params[f"A[{sender}->{receiver}]"])
    assert (
        fit.half_lives().loc["peak"].loc[receiver, sender] > 0 == fit.half_lives().loc["peak"].loc[sender, receiver]
    )


def test_the_margins_add_up(fit):
    table, names = fit.spillovers(), list(NAMES)
    foreign = table.loc[names, names] * (1 - np.eye(2))
    assert np.allclose(table.loc[names, names].sum(axis=1), 100)
    assert np.allclose(table.loc[names, "From others"], foreign.sum(axis=1))
    assert np.allclose(table.loc["To others", names], foreign.sum())
    assert np.allclose(table.loc["Net", names], foreign.sum() - foreign.sum(axis=1))
    assert table.loc["To others", "From others"] == pytest.approx(fit.draws("spillovers", "total").mean())


def test_days_line_up_with_the_users_frame(fit, returns):
    assert fit.volatility.index.equals(returns.index)
    assert np.allclose((returns / fit.volatility).std(skipna=False), 1, atol=0.1)
    assert fit.forecast(2, draws=5, paths=400).attrs["last_day"] == returns.index[-1]
    assert fit.analyze("volatilities")["day"].dtype.kind == fit.idata.observed_data["day"].dtype.kind == "M"
    assert fit.idata.observed_data["day"].values[-1] == fit.analyze("volatilities")["day"].values[-1]


def test_the_days_of_a_function_are_dates(fit, returns):
    answer = spillover.volatilities(fit, draws=3)
    assert answer.indexes["day"].equals(returns.index.tz_localize(None))
    assert set(answer.coords) == {"day", "series", "statistic"}
    assert answer.sel(day="2015-01-02").equals(answer.isel(day=1))


def test_daily_matrices_are_those_of_the_recursion(fit, returns):
    p, h, y = fit.params, fit.covariance, returns.to_numpy()
    a, b = fit.matrix("A").to_numpy(), fit.matrix("B").to_numpy()
    variances = np.mean(y**2, axis=0)
    for row in y[:500]:
        variances = p.filter(like="omega").to_numpy() + a @ row**2 + b @ variances
    day, rho = returns.index[500], p.filter(like="R[").item()
    correlation = np.array([[1, rho], [rho, 1]])
    assert np.allclose(h.loc[day], correlation * np.sqrt(np.outer(variances, variances)), rtol=0.05)
    assert np.allclose(fit.correlation.loc[day], correlation, atol=0.01)


def test_every_analysis_is_a_method(fit):
    assert ANALYSES.keys() <= set(dir(fit))
    assert fit.persistence(draws=10).loc[("persistence", ""), "median"] > 0.8
    assert fit.impulse_responses(horizon=3, draws=5).index.names == ["lag", "target"]
    assert fit.draws(lambda p: p["A"][1, 0], draws=9).equals(
        fit.draws(draws=9)[f"A[{NAMES[0]}->{NAMES[1]}]"].rename(None)
    )


def test_a_table_can_be_changed_without_harm(fit):
    for take in (lambda: fit.volatility, fit.spillovers, fit.links):
        before = take().to_numpy().copy()
        frame = take()
        frame.iloc[:] = 0.0
        assert np.array_equal(take(), before, equal_nan=True)


def test_it_prints_what_it_chose_and_found_and_names_stay_text(fit):
    assert fit.chosen == {"errors": "t", "select": True}
    assert "Converged" in repr(fit) and "errors='t'" in repr(fit) and len(repr(fit).splitlines()) < 35
    assert "<b>" not in fit._repr_html_() and "&lt;b&gt;" in fit._repr_html_()
    assert r"$\omega_{\mbox{\scriptsize \$a\_1\$}}$" in fit.to_latex()


@pytest.mark.parametrize("kind", ["volatility", "correlations", "responses", "network"])
def test_plots_draw_on_the_axes_given(fit, kind):
    figure, before = Figure(), plt.get_fignums()
    axes = figure.subplots(1, 2) if kind == "responses" else figure.subplots()
    drawn = np.ravel(fit.plot(kind, ax=axes, draws=5))[0]
    figure.draw_without_rendering()
    assert drawn is np.ravel(axes)[0] and (drawn.lines or drawn.patches) and plt.get_fignums() == before


def test_a_saved_fit_opens_again(fit, tmp_path):
    again = spillover.load(fit.save(tmp_path / "kept.nc"))
    assert again.summary().equals(fit.summary()) and again.spillovers().equals(fit.spillovers())
    assert pickle.loads(pickle.dumps(again)).spillovers().equals(fit.spillovers())
    with pytest.raises(demcmc.InputError, match="exists"):
        fit.save(tmp_path / "kept.nc")


def test_the_job_file_repeats_the_fit_and_a_matrix_is_exported_as_one(fit, tmp_path):
    job = fit.write_job(tmp_path / "again.toml")
    assert command("run", job).returncode == 0
    assert spillover.load(tmp_path / "runs" / "again.nc").summary().equals(fit.summary())
    (tmp_path / "out.csv").write_text(
        command("analyze", tmp_path / "runs" / "again.nc", "spillover-table", "--matrix").stdout
    )
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out.csv", index_col=0), fit.spillovers(), check_names=False
    )


def test_two_cores_give_the_same_draws_and_pass_on_errors(fit, returns, capsys):
    assert spillover.fit(returns, "eccc", cores=2, **KEYS, **QUICK | {"progress": True}).draws().equals(fit.draws())
    said = capsys.readouterr().err
    assert "on 2 ranks" in said and "Chose errors='t'" in said and "?" not in said and "\r" not in said
    with pytest.raises(demcmc.InputError, match="too few"), warnings.catch_warnings(action="ignore"):
        spillover.fit(returns[:9], "eccc", cores=2, **KEYS, **QUICK)


def test_two_cores_store_the_log_likelihood(returns, tmp_path):
    spillover.fit(returns, "var", cores=2, log_likelihood=True, chains=2, output=tmp_path / "a.nc", progress=False)
    result = demcmc.load(tmp_path / "a.nc")
    np.testing.assert_allclose(result.log_likelihood.to_array().sum(("variable", "day")), result.sample_stats["lp"])


def test_prices_taken_for_returns_warn_at_the_users_line(returns):
    prices = 100 + returns.cumsum() / 10
    with pytest.warns(spillover.DataWarning, match="looks like prices") as caught:
        spillover.make_family("eccc", prices)
    assert caught[0].filename == __file__
    with pytest.warns(Warning) as caught:
        fit = spillover.fit(prices, "eccc", **KEYS, **QUICK, warmup=0, draws=4)
    assert {spillover.DataWarning, demcmc.ConvergenceWarning} <= {each.category for each in caught}
    assert {each.filename for each in caught} == {__file__}
    for shown in (repr(fit), repr(spillover.load(fit))):
        assert "looks like prices" in " ".join(shown.split()) and "NOT CONVERGED" in shown


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, y: spillover.fit(y, "eccc", chain=4), 'Did you mean "chains"'),
        (lambda fit, y: spillover.fit(y, "gjr-garch"), "no model"),
        (lambda fit, y: spillover.fit("eccc", y), "data come first"),
        (lambda fit, y: spillover.fit(y, cores=0), "cores is a whole number"),
        (lambda fit, y: fit.spillovers(quantity="totl"), "It gives share"),
        (lambda fit, y: fit.spillovers(statistic="mode"), "no statistic"),
        (lambda fit, y: fit.forecast(days=3), "no use for days"),
        (lambda fit, y: fit.heat_wave(), "not defined"),
        (lambda fit, y: fit.plot("vol"), "no plot"),
        (lambda fit, y: fit.forecast(3, horizon=5), "horizon twice"),
        (lambda fit, y: spillover.fit(y, "garch", dist="t"), 'errors="t"'),
        (lambda fit, y: spillover.fit(y, "garch", p=1), "`order`"),
        (lambda fit, y: spillover.fit(y, "var", window=1200, progress=False).plot("volatility"), "of one fit"),
        (lambda fit, y: fit.matrix("omega"), "no matrix"),
    ],
)
def test_a_mistake_is_named(fit, returns, call, message):
    with pytest.raises(demcmc.InputError, match=message):
        call(fit, returns)


def test_a_var_is_drawn_exactly_and_forecasts_later_days(returns, tmp_path):
    keys = {"end": "2017", "output": tmp_path / "var.nc", "prior": "flat", "progress": False}
    fit, y = spillover.fit(returns, "var", **keys), returns.loc[:"2017"].to_numpy()
    slopes = np.linalg.lstsq(np.column_stack([y[:-1], np.ones(len(y) - 1)]), y[1:])[0][:2].T
    errors = fit.summary()["sd"].filter(like="Phi1").max() / np.sqrt(len(fit.draws()))
    assert fit.matrix("Phi1").to_numpy() == pytest.approx(slopes, abs=4 * errors) and "Exact draws" in repr(fit)
    assert spillover.fit(returns, "var", **keys).draws().equals(fit.draws())
    with pytest.raises(demcmc.InputError, match="another job"):
        spillover.fit(returns, "var", lags=2, **keys)
    later = returns.loc["2018":].index
    assert fit.backtest(returns)["days"].to_dict() == {0.01: len(later), 0.05: len(later)}
    assert fit.backtest(returns, quantity="value_at_risk").index.equals(later)
    other = spillover.fit(returns, "var", end="2017", lags=9, prior="flat", progress=False)
    assert list(fit.compare(other, names=["one", "nine"], evidence=False, draws=200).index) == ["one", "nine"]


def test_a_bekks_matrix_has_receivers_in_rows_too():
    fit = spillover.load(ROOT / "tests/releases/format_1/families/bekk.nc")
    first, second = fit.returns
    assert fit.matrix("A").loc[second, first] == pytest.approx(fit.params[f"A[{first}->{second}]"])


@pytest.mark.parametrize(
    ("keys", "quantity", "lines"),
    [({"window": 600, "step": 300}, "total", 1), ({"periods": {"a": [2015, 2016], "b": [2017, 2018]}}, "net", 2)],
)
def test_a_study_is_plotted(returns, keys, quantity, lines):
    study = spillover.fit(returns, "var", progress=False, **keys)
    drawn = study.plot(quantity, ax=Figure().subplots()).lines
    assert len(drawn) == lines
    assert np.array_equal(drawn[0].get_ydata(), study.spillovers(quantity=quantity, statistic="median").iloc[:, 0])


def test_a_study_has_dates_and_an_index(returns, tmp_path):
    study = spillover.fit(returns, "var", window=600, step=300, vary={"model.lags": [1, 2]}, progress=False)
    ends, total = returns.index[[599, 899, 1199]], study.total()
    assert total.index.equals(ends) and list(total) == ["model.lags=1", "model.lags=2"]
    one = study.fit(window=ends[1], variant="model.lags=2")
    together = study.spillovers().loc[(ends[1], "model.lags=2")]  # many windows are summed in another order
    pd.testing.assert_frame_equal(one.spillovers(), together, rtol=1e-14, atol=1e-14)
    assert "6 of 6 fits converged" in repr(study) and study.summary().index.get_level_values(0).isin(ends).all()
    assert len(study.plot(ax=Figure().subplots()).lines) == 2
    assert spillover.connectedness(study).indexes["window"].equals(ends.tz_localize(None))
    assert command("run", study.write_job(tmp_path / "rolling.toml")).returncode == 0
    assert np.array_equal(spillover.load(tmp_path / "runs" / "rolling.nc").total(), total)


def test_a_series_gives_series_so_that_they_divide(returns):
    series = returns[NAMES[0]]
    fit = spillover.fit(series, "var", progress=False)
    assert (series / fit.volatility).std() == pytest.approx(1, abs=0.05)
    assert fit.returns.equals(series) and (series - fit.residuals).shape == series.shape
    assert spillover.fit(series.to_frame(), "var", progress=False).volatility.shape == (len(series), 1)


def test_the_job_of_one_fit_is_no_study(returns, tmp_path):
    study = spillover.fit(returns, "var", window=600, step=600, vary={"model.lags": [1, 2]}, progress=False)
    one = study.fit(window=returns.index[-1], variant="model.lags=2")
    job = tomllib.loads(one.write_job(tmp_path / "one.toml").read_text())
    assert "study" not in job and job["model"]["lags"] == 2
    assert len(pd.read_csv(tmp_path / job["data"]["path"])) == 600
    exact = spillover.fit(returns, "var", progress=False)
    assert "study" not in tomllib.loads(exact.write_job(tmp_path / "exact.toml").read_text())


def test_a_matrix_has_the_summarys_means_where_only_some_draws_are_in_memory(fit, monkeypatch):
    monkeypatch.setattr(
        "spillover.interactive.fit_result.open_fit", lambda path: spillover.open_fit(path, draws=16)
    )
    sender, receiver = NAMES
    assert spillover.load(fit).matrix("A").loc[receiver, sender] == fit.params[f"A[{sender}->{receiver}]"]


def test_a_window_of_none_makes_no_study(returns):
    assert isinstance(spillover.fit(returns, "var", window=None, vary=None, progress=False), spillover.FitResult)


def test_rivals_come_in_a_list_too_and_are_named(fit, returns):
    one, two = (spillover.fit(returns, "var", lags=lags, progress=False) for lags in (1, 2))
    keys = {"evidence": False, "draws": 100}
    assert set(one.compare([fit], **keys).index) == {"var", "eccc"}
    assert set(one.compare(two, **keys).index) == {"lags=1", "lags=2"}


def test_latex_takes_fixed_decimals_and_a_series(fit):
    table = pd.DataFrame({"share": [99.44, 0.0085, -0.02, -21.0, np.nan], "rhat": 1.0062, "days": 7})
    rows = fit.to_latex(table, decimals=1).split("\\midrule\n")[1].splitlines()[:5]
    assert [row.split(" & ")[1] for row in rows] == ["99.4", "0.0", "0.0", "$-$21.0", ""]
    assert rows[0].endswith(r"& 1.006 & 7 \\") and "0.00850 & 1.006" in fit.to_latex(table)
    assert r"$\nu$" in fit.to_latex(fit.params)
    with pytest.raises(demcmc.InputError, match="pandas table"):
        fit.to_latex("spillovers")


def test_dates_do_not_overlap_beside_a_wide_legend(returns):
    wide = returns.set_axis(["US Treasury Bond Future, ten years, front month", "Gold"], axis=1)
    ax = spillover.fit(wide, "var", window=200, step=200, progress=False).plot("net")
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    plt.close(ax.figure)
    assert len(boxes) > 3 and all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
