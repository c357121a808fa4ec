"""Connectedness through time: its panels, and the report of a TVP-VAR."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from demcmc.errors import InputError, suggest
from spillover.analysis.spillovers.connectedness import connectedness
from spillover.data.log import when
from spillover.report.content import Figure, Panel, Section, Sheet
from spillover.report.flows import flow_figure
from spillover.report.marks import BLUE, COLOURS, GREY, banded_line, horizontal, line
from spillover.report.spillovers import shares_sheet
from spillover.report.subject import MEDIAN, Subject, time_axis
from spillover.report.words import about_shares, listed, share, spoken_share

# Each kind of figure, with its measure and what that is.
KINDS = {
    "total": ("total", "Total connectedness"),
    "to": ("to_others", "What each sends to the others"),
    "from": ("from_others", "What each receives from the others"),
    "net": ("net", "What each sends less what it receives"),
}
_MOST_PANELS, _MOST_IN_A_MATRIX = 12, 20


def _total(found: xr.Dataset) -> Figure:
    (x, unit), legend = time_axis(found["day"].values), [("total", BLUE)]
    marks = banded_line(x, found["daily_total"].values)
    for label, colour in zip(found["band"].values if "band" in found.dims else (), COLOURS[1:], strict=False):
        marks += banded_line(x, found["daily_band_total"].sel(band=label).values, colour, 0.7)
        legend.append((f"lasting {label}", colour))
    if "total_for_noise" in found:
        marks.append(horizontal(found["total_for_noise"].item()))
        legend.append(("what noise would give", GREY))
    panel = Panel(KINDS["total"][1], marks, unit, "Percent", from_zero=True)
    return Figure("connectedness-total", f"{panel.title}, in percent.", [panel], 1, 0.3, legend * (len(legend) > 1))


def daily_figure(found: xr.Dataset, kind: str, series: Sequence[str] | None = None) -> Figure:
    """Of `connectedness` by day: a panel for each of `series`; by default for each group, or else each series.

    Of too many, it shows those with the largest values.
    """
    if kind == "total":
        return _total(found)
    (name, words), (x, unit) = KINDS[kind], time_axis(found["day"].values)
    values = found[f"daily_group_{name}" if series is None and "group" in found.dims else f"daily_{name}"]
    known, sizes = values[values.dims[1]].values.tolist(), abs(values.values[..., MEDIAN]).mean(axis=0)
    shown = [known[i] for i in sorted(np.argsort(-sizes)[:_MOST_PANELS])] if series is None else np.ravel(series)
    panels = []
    for label in map(str, shown):
        if label not in known:
            raise InputError(f'There is no series "{label}". {suggest(label, known)}')
        marks = [horizontal(0), *banded_line(x, values.values[:, known.index(label)], width=0.7)]
        panels.append(Panel(label, marks, unit))
    caption = f"{words}, in percent." + f" Shown are the {len(shown)} largest." * (
        series is None and shown != known
    )
    return Figure(f"connectedness-{kind}", caption, panels, min(len(panels), 2 + (len(panels) > 4)), 0.5)


def _table(found: xr.Dataset, caption: str) -> Sheet:
    if found.sizes["series"] <= _MOST_IN_A_MATRIX:
        return shares_sheet("connectedness", caption, found)
    columns = [[share(row, found) for row in found[name].values] for name in ("to_others", "from_others", "net")]
    rows = list(zip(found["series"].values.tolist(), *columns, strict=True))
    return Sheet("connectedness", caption, ["Series", "To others", "From others", "Net"], rows)


def _findings(found: xr.Dataset) -> list[str]:
    total, days = found["daily_total"].values, time_axis(found["day"].values)[0]
    low, high = total[:, MEDIAN].argmin(), total[:, MEDIAN].argmax()
    on = "on" if days.dtype.kind == "M" else "in row"
    findings = [
        f"The total connectedness averages {spoken_share(found['total'].values, found)}, where correlation alone "
        f"gives {spoken_share(found['total_on_impact'].values, found)}.",
        f"The total is lowest, at {spoken_share(total[low], found)}, {on} {when(days[low])}, and highest, at "
        f"{spoken_share(total[high], found)}, {on} {when(days[high])}. Such extremes differ by chance too. "
        f"It ends at {spoken_share(total[-1], found)}.",
    ]
    if "probability_net_sender" in found:
        net = found["net"].sortby(-found["net"].sel(statistic="median"))
        senders = net["series"].values[net.sel(statistic="lower").values > 0].tolist()
        findings.append(f"Net senders on average, with a band above zero: {listed(senders) or 'none'}.")
    return findings


def _learning(found: xr.Dataset) -> Figure:
    x, unit = time_axis(found["day"].values)
    panels = [
        Panel(part.capitalize(), [line(x, found[f"daily_discount_{part}"].values, width=0.7)], unit)
        for part in ("slopes", "correlations")
    ]
    caption = "The discount on older data that the filter has learnt. A dip means that something has just changed."
    return Figure("discounts", caption, panels, 2, 0.4)


def sections(subject: Subject) -> list[Section]:
    found = connectedness(subject.fit, level=subject.level)
    has_bands = found.attrs["draws"] > 1
    bands = f" {subject.bands} Each day takes the data up to that day alone." * has_bands
    figures = [
        replace(figure, caption=figure.caption + bands) for figure in (daily_figure(found, k) for k in KINDS)
    ]
    table = _table(
        found, f"Connectedness in percent. {found.attrs['definition']} {about_shares(subject.level) * has_bands}"
    )
    section = Section(
        "Connectedness through time",
        [*figures, flow_figure(found), table],
        _findings(found),
        found.attrs["warnings"],
    )
    section.remarks += found.attrs["notes"][-1:] * (found.sizes["day"] < len(subject.fit.days))
    equations = list(subject.fit.family.formulas().items())
    model = Sheet("equations", "The equations, for the series y.", ["Part", "Equation"], equations, 2, True)
    return [section, Section("The model", [model, *([_learning(found)] if has_bands else [])])]
