"""A study's sections on which variant is best, and on how well its windows forecast risk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from spillover.analysis.comparison.compare import compare
from spillover.analysis.risk.backtest import backtest
from spillover.analysis.studies.reading import Study
from spillover.report.content import Figure, Panel, Row, Section, Sheet
from spillover.report.marks import COLOURS, GREY, line
from spillover.report.subject import time_axis
from spillover.report.words import number, p_value, tenths

_SIZE = 0.05
_TESTS = {"coverage": "rate", "independence": "clustering", "shortfall": "size"}


def _ranking(scores: xr.Dataset, name: str, where: str) -> tuple[list[Row], str]:
    """The rows of one ranking, and its finding."""
    ranked = scores.dropna("model", subset=[name])
    ranked = ranked.sortby(-ranked[name])
    models, columns = ranked["model"].values, [ranked[name + end].values for end in ("", "_diff", "_diff_se")]
    rows: list[Row] = [[f"{model}{where}", *map(tenths, row)] for model, *row in zip(models, *columns, strict=True)]
    if len(rows) < 2:
        return rows, f"Only {models[0]} has a score{where}."
    gap, error = -columns[1][1], columns[2][1]
    is_clear = gap > 2 * error
    if "dm_p_value" in ranked:
        is_clear = ranked["dm_p_value"][1] < _SIZE
        rows = [[*row, p_value(p, _SIZE)] for row, p in zip(rows, ranked["dm_p_value"].values, strict=True)]
    lead = f"{models[0]} leads {models[1]}{where} by {tenths(gap)} ± {tenths(error)} in log score"
    return rows, lead + (", so it predicts better." if is_clear else ", which could be chance.")


def comparison_section(study: Study) -> Section:
    scores, section, rows = compare(study, evidence=False), Section("Comparison"), []
    is_forecast, header = "window" in study.dims, ["Variant", "Score", "Behind the best", "Its standard error"]
    periods = scores["period"].values if "period" in scores.dims else ()
    for where, part in [(f" in {period}", scores.sel(period=period)) for period in periods] or [("", scores)]:
        own, finding = _ranking(part, "log_score" if is_forecast else "elpd_loo", where)
        rows += own
        section.findings.append(f"{'Out of sample' if is_forecast else 'By PSIS-LOO'}, {finding}")
    what = "The log predictive score of the days after each window" if is_forecast else "PSIS-LOO"
    caption = f"{what}, on the {scores.attrs['days']:,} days that all variants share. Higher is better."
    section.items.append(Sheet("comparison", caption, header + ["p, Diebold–Mariano"] * is_forecast, rows))
    section.cautions += [text for text in scores.attrs["cautions"] if text not in study.cautions]
    return section


def _risk_figure(parts: Iterable[tuple[str, xr.Dataset]]) -> Figure:
    panels = []
    for variant, found in parts:
        (x, unit), losses = time_axis(found["day"].values), -found["value_at_risk"].values.T
        marks = [line(x, found["portfolio_return"].values, GREY, 0.35)]
        marks += [line(x, loss, colour, 0.7) for loss, colour in zip(losses, COLOURS, strict=False)]
        panels.append(Panel(variant or "Return and value at risk", marks, unit))
    legend = [(f"value at risk, {100 * a:g}%", c) for a, c in zip(found["alpha"].values, COLOURS, strict=False)]
    caption = "The portfolio's return, and the quantiles of its forecast of the day before."
    return Figure("value-at-risk", caption, panels[: len(COLOURS)], 1, 0.22, [("return", GREY), *legend])


def backtest_section(study: Study) -> Section:
    found, section = backtest(study), Section("Backtest")
    parts = [(name, found.sel(variant=name) if name else found) for name in study.variants]
    rows: list[Row] = []
    least = _SIZE / (len(_TESTS) * found.sizes["alpha"])  # Bonferroni's bound, for each variant
    for variant, part in parts:
        faults = []
        for alpha in part["alpha"].values:
            row: dict[Any, Any] = {name: v.item() for name, v in part.drop_dims("day").sel(alpha=alpha).items()}
            tests = {what: row[f"{name}_p_value"] for name, what in _TESTS.items()}
            counts = [f"{row['days']:,.0f}", f"{row['exceedances']:,.0f}", tenths(row["expected_exceedances"])]
            label = ", ".join(filter(None, [variant, f"{100 * alpha:g}%"]))
            rows.append(
                [label, *counts, number(row["shortfall_ratio"]), *(p_value(p, _SIZE) for p in tests.values())]
            )
            faults += [f"in their {what} at {100 * alpha:g}%" for what, p in tests.items() if p < least]
        whose = f"With {variant}, the" if variant else "The"
        section.findings.append(
            f"{whose} losses beyond value at risk fail the backtest: {'; '.join(faults)}."
            if faults
            else f"{whose} backtest finds no clear fault in {np.nanmax(part['days']):,.0f} days of forecasts."
        )
    header = ["Forecast", "Days", "Exceeded", "Expected", "Loss / shortfall", *(f"p, {w}" for w in _TESTS.values())]
    caption = (
        "Value at risk of the series' equally weighted mean, taken as a return. Each day is forecast by the last "
        "window that ended before it. The tests are of the rate of exceedances (Kupiec), of their clustering "
        "(Christoffersen) and of their size against expected shortfall. Bold marks those below 5%."
    )
    section.items += [Sheet("backtest", caption, header, rows), _risk_figure(parts)]
    section.cautions += [text for text in found.attrs["warnings"] if text not in study.cautions]
    return section
