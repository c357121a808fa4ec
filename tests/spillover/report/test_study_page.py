"""The report of a study."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from scipy import optimize, signal

import spillover
from spillover import Table
from spillover.report.content import Figure
from spillover.report.study_spillovers import _link_probabilities
from spillover.report.writing import compose
from tests.demcmc.studies.cases import Series, drifting
from tests.spillover.families.var.cases import NOTHING, simulated
from tests.spillover.report.results import drawn

NAMES = ("<b>a</b>", "b & $c$", "c")
LINKED = NOTHING | {"Phi1": [[0.5, 0, 0], [0.4, 0.5, 0], [0, 0, 0.5]]}


def study(data, name="var", **keys):
    return spillover.study(
        data, name, progress=False, keep=200, **keys, **{"prior": "flat"} if name == "var" else {}
    )


def noise(days, series=3):
    return np.random.default_rng(2).standard_normal((days, series))


def halfway(before=NOTHING, after=LINKED):
    """From the 601st day on, the first series' past enters the second."""
    values = np.vstack([simulated(600, 1, before).values, simulated(600, 2, after).values])
    return Table(values, NAMES, np.datetime64("2001-01-01") + np.arange(1200))


def items(report):
    return {item.name: item for section in report.sections for item in section.items}


def sentences(report, kind):
    return " ".join(text for section in report.sections for text in getattr(section, kind))


def test_windows_show_the_indices_the_links_the_comparison_and_the_backtest(tmp_path):
    forgetful = NOTHING | dict.fromkeys(("Phi1", "Phi2"), np.zeros((3, 3)))
    returns = halfway(forgetful, forgetful | {"Phi1": [[0, 0, 0], [0.8, 0, 0], [0, 0, 0]]})
    with pytest.warns(UserWarning, match="lagged cross-correlation"):
        rolling = study(returns, window=200, step=100, vary={"model.lags": [2, 0]}, output=tmp_path / "rolling.nc")
    page = spillover.write_report(rolling.path, latex=tmp_path, pdf=tmp_path, draws=200).read_text(encoding="utf-8")
    assert "<b>a" not in page and "&lt;b&gt;a&lt;/b&gt; → b &amp; $c$" in page
    assert "model.lags=2 leads model.lags=0" in page and "even where nothing passes" in page
    figures = {f"{name}.pdf" for name in ("connectedness-total", "connectedness-net", "connectedness-links")}
    written = {path.name for path in tmp_path.iterdir()}
    assert written >= figures | {"value-at-risk.pdf", "comparison.tex", "backtest.tex"}
    assert "run.tex" not in written and "lagged cross-correlation" in page


def test_a_link_in_the_mean_is_found_from_where_it_starts():
    rolling = study(halfway(), lags=2, window=200, step=200)
    found = spillover.connectedness(rolling, draws=200)
    tests = found["granger_p_value"].sel(source=NAMES[0], target=NAMES[1]).values
    assert tests[:3].min() > 0.01 > tests[3:].max()
    shown = items(compose(rolling, draws=200))
    [shade] = drawn(shown["connectedness-links"].panels[0]).patches
    total = drawn(shown["connectedness-total"].panels[0])
    x = date2num(np.array(found["window"], "M8[D]"))
    assert x[2] < shade.get_x() < x[3] and shade.get_x() + shade.get_width() == x[-1]
    np.testing.assert_array_equal(total.lines[0].get_xydata().T, [x, found["total"].sel(statistic="median")])
    assert set(total.collections[0].get_paths()[0].vertices[:, 1]) >= set(found["total"].values[:, 2:].flat)


def test_periods_give_the_probability_of_a_rise():
    report = compose(study(halfway(), lags=2, periods={"before": [2001, 2001], "after": [2003, 2003]}), draws=200)
    assert "rose from before to after is 0.9" in (text := sentences(report, "findings")) or "is > 0.99" in text
    assert [row[0] for row in items(report)["connectedness"].rows][::2] == ["before", "after"]


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_a_failed_window_leaves_a_gap_and_is_listed():
    table = replace(halfway(), dates=None)
    table.values[400:600, 0] = 1.0
    report = compose(study(table, window=200, step=200), draws=200)
    figure = items(report)["connectedness-total"]
    assert isinstance(figure, Figure) and not report.converged and "1 failed" in report.verdict
    stretches = drawn(figure.panels[0]).collections[0].get_paths()
    assert [set(path.vertices[:, 0]) for path in stretches] == [{200, 400}, {800, 1000, 1200}]
    assert items(report)["fits"].rows[0][:2] == ["600", "failed"]


def test_one_var_has_its_table_and_claims_no_link_where_there_is_none(tmp_path):
    single = study(simulated(400, params=NOTHING), vary={"model.lags": [2]})
    single.save(single.entries[0], tmp_path / "one.nc")
    report = compose(tmp_path / "one.nc", draws=100)
    assert "no one series' past is shown" in sentences(report, "findings") and "connectedness" in items(report)


def test_a_shorter_period_is_not_said_to_have_a_higher_total():
    periods = study(noise(2200, 4), lags=4, periods={"calm": [1, 2000], "crisis": [2001, 2200]})
    found = spillover.connectedness(periods, draws=200).sel(period="crisis", since="calm")
    assert found["probability_rose_total"] > 0.99 and "differ in length" in found.attrs["warnings"][0]
    report, corrected = compose(periods, draws=200), f"{found['probability_rose_total_corrected']:.2f}"
    assert "> 0.99" not in sentences(report, "findings") and corrected in sentences(report, "findings")
    assert items(report)["connectedness-rises"].rows[0][1] == corrected
    assert "from 200 to 2,000 rows" in sentences(report, "cautions")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"periods": {"a": [1, 200], "b": [200, 399]}}, "periods overlap: a and b"),
        ({"window": 200, "step": 200, "expanding": True}, "differ in length"),
        ({"periods": {"a": [1, 200], "b": [201, 398]}}, ""),
    ],
)
def test_samples_that_overlap_or_grow_draw_a_warning(keys, words):
    made = study(noise(400), **keys)
    warnings = spillover.connectedness(made).attrs["warnings"]
    assert len(warnings) == bool(words) and words in "".join(warnings)
    assert "".join(warnings) in sentences(compose(made, draws=100), "cautions")


def test_variants_may_have_different_series():
    frame = pd.DataFrame(noise(300), columns=list("abc"))
    report = compose(study(frame, window=100, step=100, vary={"data.columns": [["a", "b"], ["b", "c"]]}), draws=100)
    panels = items(report)["connectedness-net"].panels
    assert {p.title: len(drawn(p).collections) for p in panels} == {"a": 1, "b": 2, "c": 1}
    assert "a portfolio of its own" in sentences(report, "cautions")


@pytest.mark.parametrize("levels", [Table(noise(300) - 9, NAMES), simulated(300, params=NOTHING)])
def test_series_with_a_level_or_a_memory_are_not_backtested_as_returns(levels):
    report = compose(study(levels, window=200, step=50), draws=100)
    assert "backtest" not in items(report) and "do not look like returns" in sentences(report, "remarks")


@pytest.mark.parametrize(("exact", "words"), [(True, "exact posterior"), (False, "a study kept 200 draws")])
def test_an_extracted_fit_is_judged_by_all_its_draws(tmp_path, exact, words):
    whole = Series(drifting(100), exact).study(tmp_path / "study.nc", window=100, keep=200)
    whole.save(whole.entries[0], tmp_path / "one.nc")
    report = compose(tmp_path / "one.nc")
    assert report.converged and words in report.verdict
    assert not any(cell.flagged for row in items(report)["estimates"].cells for cell in row)


def test_the_probabilities_of_links_are_the_shares_of_draws_that_have_them():
    family = spillover.make_family("eccc", simulated(50), mean="zero", spillovers="arch", select=True)
    thetas = np.zeros((1, 4, family.layout.size))
    thetas[0, :3, family.layout.indices("A")[1, 0]] = 0.1
    chances = _link_probabilities(spillover.Fit(family, thetas))["probability"]
    assert chances.sel(source="a", target="b") == 0.75 == chances.sum()
    assert chances.sel(source="a", target="a").isnull()


def likelihood_ratio(y):
    """For the link from the second series to the first in an ECCC with ARCH spillovers, by a filter of its own."""

    def loss(p):
        start, rho = (y**2).mean(axis=0), p[8]
        news = p[:2] + np.vstack([start, y[:-1] ** 2]) @ p[2:6].reshape(2, 2).T
        h = np.array([signal.lfilter([1], [1, -b], news[:, i], zi=[b * start[i]])[0] for i, b in enumerate(p[6:8])])
        z = y.T / np.sqrt(h)
        squares = ((z**2).sum() - 2 * rho * z[0] @ z[1]) / (1 - rho**2)
        return (np.log(h).sum() + len(y) * np.log(1 - rho**2) + squares) / 2

    free = [(1e-3, 3)] * 2 + [(0, 1)] * 4 + [(0, 0.99)] * 2 + [(-0.9, 0.9)]
    guess, pinned = [0.1, 0.1, 0.1, 0, 0.1, 0.1, 0.8, 0.6, 0.3], [*free[:3], (0, 0), *free[4:]]
    without = optimize.minimize(loss, guess, bounds=pinned, method="SLSQP")
    return np.exp(without.fun - optimize.minimize(loss, without.x, bounds=free, method="SLSQP").fun)


@pytest.mark.study
def test_a_link_between_variances_is_found_from_where_it_starts():
    model = spillover.make_family("eccc", Table.empty("ab"), mean="zero", spillovers="arch")
    params = {"omega": [0.1, 0.1], "B": [0.8, 0.6], "R": [[1, 0.3], [0.3, 1]]}
    halves = [
        spillover.simulate(model, params | {"A": [[0.1, 0], [link, 0.1]]}, 3000, seed=seed)
        for seed, link in enumerate([0.0, 0.2])
    ]
    keys = {"mean": "zero", "spillovers": "arch", "errors": "normal", "select": True, "chains": 16}
    rolling = study(Table(np.vstack(halves), ("a", "b")), "eccc", window=1000, step=500, **keys)
    chances = spillover.links(rolling)["probability"]
    forth, back = chances.sel(source="a", target="b"), chances.sel(source="b", target="a")
    assert forth.sel(window=slice(3000)).max() < 0.95 < forth.sel(window=slice(4000, None)).min()
    # Chance may favour the absent link in a window, but no further than the likelihood does there: a Bayes factor
    # is at most about the likelihood ratio, and the other link's presence makes the prior odds at most 2.
    odds = 2 * np.array([likelihood_ratio(np.vstack(halves)[entry.rows]) for entry in rolling.entries])
    most = odds / (1 + odds)
    assert (back <= most + 4 * np.sqrt(most * (1 - most) / 200)).all() and back.mean() < 0.5
    assert "reached by a → b in" in sentences(compose(rolling), "findings")
