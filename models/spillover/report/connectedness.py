"""The section on one fit's VAR mean."""

import itertools

import numpy as np
import xarray as xr

from spillover.analysis.spillovers.connectedness import LEAST_SQUARES, connectedness, is_shrunk, mean_responses
from spillover.report import overview
from spillover.report.content import Columns, Figure, Panel, Row, Section, Sheet
from spillover.report.flows import flow_figure
from spillover.report.marks import BLUE, GREY, banded_line, horizontal, line
from spillover.report.spillovers import shares_sheet
from spillover.report.subject import MEAN, MEDIAN, Subject
from spillover.report.words import about_shares, banded, hundredths, listed, p_value, share, spoken_share, tenths

_SIZE = 0.05  # of the tests of all links together
_MOST_IN_HUNDREDTHS, _MOST_PAIRS, _MOST_RESPONDING = 20, 15, 4


def _has_least_squares(found: xr.Dataset) -> bool:
    return bool(np.isfinite(found.get("total" + LEAST_SQUARES, np.nan)))


def _columns(found: xr.Dataset, titles: dict[str, str]) -> Columns:
    """Each measure along one axis, with its least-squares figure beside it."""
    columns: Columns = {}
    for title, name in titles.items():
        values = found[name].values
        write = (
            tenths if name != "portfolio" else hundredths if len(values) <= _MOST_IN_HUNDREDTHS else "{:.3f}".format
        )
        columns[title] = [
            share(v, found) if write is tenths else banded(v[[MEAN, MEAN, 2, 3]], write) for v in values
        ]
        if _has_least_squares(found):
            columns[f"{title}, LS"] = map(write, found[name + LEAST_SQUARES].values)
    return columns


def _matrices(section: Section, found: xr.Dataset, bands: str, least: float) -> None:
    names, caption = found["series"].values.tolist(), "Diebold and Yilmaz's connectedness in percent"
    section.items.append(shares_sheet("connectedness", f"{caption}. {found.attrs['definition']} {bands}", found))
    if _has_least_squares(found):
        names_of = ("share", "to_others", "from_others", "net", "total")
        points = {name: found[name + LEAST_SQUARES].expand_dims(statistic=4, axis=-1) for name in names_of}
        about = f"{caption}, by least squares, as papers report it. It counts estimation noise too."
        section.items.append(
            shares_sheet("connectedness-least-squares", about, xr.Dataset(points, attrs=found.attrs))
        )
    tests = found["granger_p_value"].values
    cells: list[Row] = [[name, *(p_value(p, least) for p in tests[:, i])] for i, name in enumerate(names)]
    tested = f"p-values of the tests that a column's past does not enter a row's mean. Bold: below {least:.2g}."
    section.items.append(Sheet("granger", tested, ["", *(f"From {name}" for name in names)], cells))


def _margins(section: Section, found: xr.Dataset, bands: str) -> None:
    names, index = found["series"].values.tolist(), found["pairwise_index"].values[..., MEDIAN]
    notes = f"{bands}{' LS is least squares.' * _has_least_squares(found)}"
    titles = {"To": "to_others", "From": "from_others", "Net": "net"}
    caption = (
        f"What each sends and receives in percent, and its weight in the portfolio of least connectedness. {notes}"
    )
    section.add_table("margins", caption, {"Series": names} | _columns(found, titles | {"Weight": "portfolio"}))

    pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda pair: -index[pair])[:_MOST_PAIRS]
    chosen = found.isel(source=("pair", [j for j, _ in pairs]), target=("pair", [i for _, i in pairs]))
    columns = _columns(chosen, {"Pairwise index": "pairwise_index", "Net flow": "net_pairwise"})
    caption = f"The closest pairs, and what the first sends to the second less what it gets back. {notes}"
    section.add_table("pairs", caption, {"Pair": [f"{names[j]}, {names[i]}" for j, i in pairs]} | columns)
    if "group" in found.dims:
        groups, columns = (
            found["group"].values.tolist(),
            _columns(found, {k: f"group_{v}" for k, v in titles.items()}),
        )
        own = [share(found["group_share"].values[g, g], found) for g in range(len(groups))]
        caption = f"Shares summed over the sending group, and averaged over the receiving one. {notes}"
        section.add_table("groups", caption, {"Group": groups, "Own": own} | columns)


def _responses(subject: Subject, found: xr.Dataset) -> Figure:
    shown = sorted(np.argsort(-found["to_others"].values[:, MEDIAN])[:_MOST_RESPONDING])
    responses, panels = mean_responses(subject.fit, **subject.options), []
    lags, legend = (
        responses["lag"].values,
        [("posterior", BLUE), ("least squares", GREY)] * _has_least_squares(found),
    )
    for i, j in itertools.product(shown, shown):
        marks = [horizontal(0), *banded_line(lags, responses["response"].values[j, i])]
        marks += [line(lags, responses["response" + LEAST_SQUARES].values[j, i], GREY)] if legend else []
        panels.append(Panel(subject.link_name((j, i)), marks, "lag"))
    caption = f"Responses to a generalised shock of one standard deviation, in the data's units. {subject.bands}"
    caption += f" Shown are the {len(shown)} series that send most." * (len(shown) < len(subject.series))
    return Figure("mean-responses", caption, panels, len(shown), 0.6, legend)


def _findings(subject: Subject, found: xr.Dataset, least: float) -> list[str]:
    noise = "" if is_shrunk(subject.fit.family) else ", and estimation noise adds to it"
    findings = [
        f"The total connectedness of the series themselves is {spoken_share(found['total'].values, found)}. Their "
        f"correlation alone gives {spoken_share(found['total_on_impact'].values, found)}{noise}."
    ]
    if _has_least_squares(found):
        findings[0] += f" Least squares gives {tenths(found['total' + LEAST_SQUARES].item())}%, noise included."
    if "group" in found.dims:
        within, between = (spoken_share(found[f"total_{part}"].values, found) for part in ("internal", "external"))
        findings.append(f"Of the total, {within} lie within groups, and {between} between them.")
    if np.isfinite(tests := found["granger_p_value"].values).any():
        links = [subject.link_name(link) for link in sorted(map(tuple, np.argwhere(tests < least)), key=tests.item)]
        findings.append(
            f"One series' past predicts another in {listed(links)}."
            if links
            else "With all pairs tested at once, no one series' past is shown to add to the forecast of another."
        )
    return findings


def sections(subject: Subject) -> list[Section]:
    if not subject.has(connectedness) or subject.fit.family.options.setting("mean") in ("ar", "arfima"):
        return []
    if subject.is_wide and subject.fit.dynamics:  # the page is long enough with the variances' network
        return []
    found = connectedness(subject.fit, **subject.share_options)
    least = _SIZE / max(np.isfinite(found["granger_p_value"].values).sum(), 1)
    section = Section("Connectedness", findings=_findings(subject, found, least))
    if subject.is_wide:
        section.items += [
            *overview.rankings(subject, found),
            overview.heat_map(subject, found),
            overview.explorer(subject, found),
        ]
    else:
        _matrices(section, found, about_shares(subject.level), least)
    if not subject.fit.dynamics:  # the page of a GARCH model is about its variances
        section.items += [flow_figure(found, by) for by in ("group", "series") if by in found.dims]
        _margins(section, found, about_shares(subject.level))
        section.items.append(_responses(subject, found))
    return [section]
