"""A study's sections on spillovers: over its windows as figures, and over its periods or variants as tables."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spillover.analysis.answers import LINK, dataset
from spillover.analysis.declaration import objection
from spillover.analysis.fit import Fit
from spillover.analysis.network.links import link_probabilities, links
from spillover.analysis.spillovers.connectedness import LEAST_SQUARES, connectedness
from spillover.analysis.spillovers.transmission import spillover_table
from spillover.analysis.studies.reading import Study
from spillover.analysis.studies.samples import are_unequal
from spillover.analysis.studies.stacking import along
from spillover.data.log import when
from spillover.report.content import Figure, Panel, Row, Section, Sheet
from spillover.report.marks import COLOURS, GREY, Mark, banded_line, horizontal, line, shading
from spillover.report.subject import MEDIAN, time_axis
from spillover.report.words import about_bands, banded, probability, spoken, tenths

_MOST_PANELS = 12
_SURE = 0.95
_SIZE = 0.01  # of a link's test in one window
_THEIRS = "#1c2228"
_MARGINS = {
    "net": "sends less what it receives",
    "to_others": "sends to the others",
    "from_others": "receives from the others",
}

Answers = Mapping[str, xr.Dataset]  # by variant


class _Index(NamedTuple):
    analysis: Callable[..., xr.Dataset]
    name: str  # of its files
    title: str
    caution: str


_INDICES = (
    _Index(
        spillover_table,
        "spillovers",
        "Volatility spillovers",
        "Without select = true every link is taken to exist, so the total of volatility spillovers is above zero "
        "even where nothing passes, and the more so the shorter the sample.",
    ),
    _Index(
        connectedness,
        "connectedness",
        "Connectedness",
        "Connectedness counts correlation within the day and estimation noise as spillover, so its total is above "
        "zero even where nothing passes. In short samples its band lies too high.",
    ),
)


def _answers(study: Study, variants: Mapping[str, Fit], analysis: Any, **options: Any) -> Answers:
    answer = functools.partial(analysis, **options)
    takes_many = functools.partial(getattr(analysis, "takes_many", lambda *_: False), options)
    return {name: along(study, answer, takes_many, **({"variant": name} if name else {})) for name in variants}


def _within(variant: str) -> str:
    return f" with {variant}" if variant else ""


def _legend(answers: Answers) -> list[tuple[str, str]]:
    return [(name, colour) for name, colour in zip(answers, COLOURS, strict=False) if name]


def _curves(answers: Answers, x: Any, name: str, **labels: str) -> list[Mark]:
    """Of the variants that have these labels, with the first one's least-squares curve."""
    marks = []
    for found, colour in zip(answers.values(), COLOURS, strict=False):
        if all(label in found[dim] for dim, label in labels.items()):
            marks += banded_line(x, found[name].sel(labels).values, colour)
            if colour == COLOURS[0] and name + LEAST_SQUARES in found:
                marks.append(line(x, found[name + LEAST_SQUARES].sel(labels).values, _THEIRS, 0.5))
    return marks


def _is_flat(answers: Answers) -> bool:
    """Whether noise raises the total of any of them."""
    return any("prior" not in found.attrs for found in answers.values())


def _all_series(answers: Answers) -> list[str]:
    return list(dict.fromkeys(name for found in answers.values() for name in found["series"].values.tolist()))


def _warnings(study: Study, answers: Answers) -> list[str]:
    """The analyses' own, each once."""
    texts, known = (text for found in answers.values() for text in found.attrs["warnings"]), study.cautions
    return [text for text in dict.fromkeys(texts) if text not in known]


def _over_time(index: _Index, answers: Answers, bands: str) -> Section:
    variant, first = next(iter(answers.items()))
    (x, unit), total, names = time_axis(first["window"].values), first["total"].values, _all_series(answers)
    panels = [Panel("Total, percent", _curves(answers, x, "total"), unit, from_zero=True)]
    legend = _legend(answers)
    if "total_on_impact" in first and not _is_flat(answers):
        panels[0] = replace(
            panels[0], marks=[*panels[0].marks, line(x, first["total_on_impact"].values[:, MEDIAN], GREY)]
        )
        legend.append((f"from correlation alone{_within(variant)}", GREY))
    elif "total_corrected" in first:
        marks = [*_curves(answers, x, "total_corrected"), line(x, first["total_on_impact"].values[:, MEDIAN], GREY)]
        panels.append(Panel("Total less the bias from estimation noise", marks, unit, from_zero=True))
        legend.append((f"from correlation alone{_within(variant)}", GREY))
    theirs = [(f"least squares{_within(variant)}", _THEIRS)] * ("total" + LEAST_SQUARES in first)
    shown = names[:_MOST_PANELS]
    dated = f"Each window is dated by its last day. {bands}"
    dated += f" Shown are the first {len(COLOURS)} variants." * (len(answers) > len(COLOURS))
    figures = [
        Figure(f"{index.name}-total", f"{first.attrs['definition']} {dated}", panels, 1, 0.26, legend + theirs)
    ]
    for name in _MARGINS if index.analysis is connectedness else ["net"]:
        each = [Panel(own, [horizontal(0), *_curves(answers, x, name, series=own)], unit) for own in shown]
        caption = f"What each series {_MARGINS[name]}, in percent. {dated}"
        caption += f" Shown are the first {len(shown)} series." * (shown != names)
        figures.append(
            Figure(f"{index.name}-{name.split('_')[0]}", caption, each, 2, 0.45, _legend(answers) + theirs)
        )
    low, high = np.nanargmin(total[:, MEDIAN]), np.nanargmax(total[:, MEDIAN])
    finding = (
        f"{index.title}{_within(variant)}: the total is lowest, at {spoken(total[low], '%')}, in the window to "
        f"{when(x[low])}, and highest, at {spoken(total[high], '%')}, in that to {when(x[high])}. Such extremes "
        "differ by chance too; a study of periods gives the probability of a rise."
    )
    return Section(f"{index.title} over time", [*figures], [finding])


def _by_fit(found: xr.Dataset, variant: str) -> list[tuple[str, xr.Dataset]]:
    if "period" not in found.dims:
        return [(variant, found)]
    return [
        (", ".join(filter(None, [str(name), variant])), found.sel(period=name)) for name in found["period"].values
    ]


def _rise(part: xr.Dataset, step: str, *, is_unequal: bool) -> tuple[float, str]:
    """The probability that the total rose, and the finding. Noise raises the total of the shorter period."""
    if not is_unequal:
        chance = part["probability_rose_total"].item()
        return chance, f"the probability that the total rose from {step} is {probability(chance)}."
    if "probability_rose_total_corrected" not in part:
        return np.nan, f"the periods differ in length, so their totals do not show a rise or fall from {step}."
    chance = part["probability_rose_total_corrected"].item()
    return chance, (
        f"the periods differ in length, so their plain totals cannot be compared. Less the bias from estimation "
        f"noise, a rise from {step} has a probability of {probability(chance)}, which is approximate."
    )


def _side_by_side(study: Study, index: _Index, answers: Answers, bands: str) -> Section:
    first, section = next(iter(answers.values())), Section(index.title)
    names = _all_series(answers)
    rows: list[Row] = []
    rises: list[Row] = []
    for variant, own in answers.items():
        found = own.reindex(series=names)
        for label, part in _by_fit(found, variant):
            rows.append([label, *(banded(v, tenths) for v in (part["total"].values, *part["net"].values))])
            if "total" + LEAST_SQUARES in part:
                theirs = np.append(part["total" + LEAST_SQUARES], part["net" + LEAST_SQUARES])
                rows.append([f"{label}, least squares", *map(tenths, theirs)])
        periods = found["period"].values.tolist() if "probability_rose_total" in found else []
        for since, period in itertools.pairwise(periods):
            part, step = found.sel(period=period, since=since), f"{since} to {period}{_within(variant)}"
            pair = [e for e in study.entries if e.variant == variant and e.labels["period"] in (since, period)]
            chance, finding = _rise(part, step, is_unequal=are_unequal(pair) and _is_flat({variant: own}))
            rises.append([step, *map(probability, [chance, *part["probability_rose_net"].values])])
            section.findings.append(f"{index.title}: {finding}")
    header = ["Total", *(f"Net, {name}" for name in names)]
    caption = f"The total, and what each series sends less what it receives. {first.attrs['definition']} {bands}"
    section.items.append(Sheet(index.name, caption, ["Fit", *header], rows))
    if rises:
        caption = "The probability that each rose. Noise raises a shorter period's total, so where lengths differ, "
        caption += (
            "it is that of the total less this bias." if "total_corrected" in first else "the total has none."
        )
        caption = caption if _is_flat(answers) else "The probability that each rose."
        section.items.append(Sheet(f"{index.name}-rises", caption, ["From", *header], rises))
    return section


def _link_probabilities(fit: Fit) -> xr.Dataset:
    """As in `links`, without the prior's odds, which take long to find."""
    return dataset(fit, {"probability": (LINK, link_probabilities(fit.family, fit.networks)[0])})


def _largest(sizes: xr.DataArray) -> tuple[dict[str, dict[str, str]], str]:
    """The labels of the links with the greatest (source, target) sizes, by name; and a remark if there are more."""
    names, values = sizes["source"].values.tolist(), sizes.values
    pairs = [at for at in itertools.permutations(range(len(names)), 2) if np.isfinite(values[at])]
    kept = sorted(sorted(pairs, key=lambda at: -values[at])[:_MOST_PANELS])
    chosen = {f"{names[j]} → {names[i]}": {"source": names[j], "target": names[i]} for j, i in kept}
    return chosen, f" Shown are the {len(kept)} strongest links." * (kept != pairs)


def _columns(panels: list[Panel]) -> int:
    return 3 if len(panels) > 4 else 2


def _selected_links(answers: Answers) -> Section:
    (variant, first), section = next(iter(answers.items())), Section("Links")
    chances = first["probability"]
    chosen, more = _largest(chances.max([dim for dim in chances.dims if dim not in LINK]))
    caption = f"The posterior probability that each link exists.{more}"

    def of(found: xr.Dataset, link: Mapping[str, str]) -> Any:
        return found["probability"].reindex({dim: [name] for dim, name in link.items()}).values[..., 0, 0]

    if "window" not in first.dims:
        parts = [part for name, found in answers.items() for part in _by_fit(found, name)]
        rows: list[Row] = [[name, *(probability(of(p, link)) for _, p in parts)] for name, link in chosen.items()]
        section.items.append(Sheet("links", caption, ["Link", *(label for label, _ in parts)], rows))
        return section
    (x, unit), panels, spans = time_axis(first["window"].values), [], []
    for name, link in chosen.items():
        curves = [
            line(x, of(found, link), colour) for found, colour in zip(answers.values(), COLOURS, strict=False)
        ]
        panels.append(Panel(name, [horizontal(_SURE), *curves], unit, from_zero=True))
        if len(sure := x[of(first, link) >= _SURE]):
            spans.append(f"{name} in {len(sure):,} of {len(x):,} windows, first in that to {when(sure[0])}")
    caption += f" The grey line is at {_SURE}."
    section.items.append(Figure("links", caption, panels, _columns(panels), 0.55, _legend(answers)))
    section.findings.append(
        f"A probability of {_SURE}{_within(variant)} is reached by {'; '.join(spans)}. Among many windows, an "
        "absent link may reach it in a few."
        if spans
        else f"In no window{_within(variant)} does any link reach a probability of {_SURE}."
    )
    return section


def _tested_links(index: _Index, answers: Answers, bands: str) -> Figure:
    """Each link's share, and where there is a test, the windows in which it finds the link."""
    variant, first = next(iter(answers.items()))
    x, unit = time_axis(first["window"].values)
    (chosen, more), panels = _largest(first["share"].sel(statistic="median").max("window")), []
    for name, link in chosen.items():
        marks = banded_line(x, first["share"].sel(link).values)
        if "granger_p_value" in first:
            marks += shading(x.to_numpy(), first["granger_p_value"].sel(link).values < _SIZE)
        panels.append(Panel(name, marks, unit, from_zero=True))
    caption = f"Each link's share in percent{_within(variant)}. A band above zero is no test of it. {bands}{more}"
    if "granger_p_value" in first:
        caption += (
            f" Shaded: the source's past predicts the target, by a test at {_SIZE:.0%}. An absent link is shaded "
            f"in {_SIZE:.0%} of windows on average, and in runs, because windows overlap."
        )
    return Figure(f"{index.name}-links", caption, panels, _columns(panels), 0.55)


def sections(study: Study, variants: Mapping[str, Fit], level: float, draws: int) -> list[Section]:
    """`variants` has one fit of each, which tells what its model offers."""

    def having(analysis: Any) -> dict[str, Fit]:
        return {name: fit for name, fit in variants.items() if not objection(analysis, fit.family)}

    bands, made, selected = about_bands(level), [], having(links)
    for index in _INDICES:
        if not (served := having(index.analysis)):
            continue
        answers = _answers(study, served, index.analysis, draws=draws, level=level)
        section = (
            _over_time(index, answers, bands)
            if "window" in study.dims
            else _side_by_side(study, index, answers, bands)
        )
        section.cautions += _warnings(study, answers)
        if index.analysis is connectedness or served.keys() - selected.keys():
            section.cautions += [index.caution] * _is_flat(answers)
            if "window" in study.dims:
                section.items.append(_tested_links(index, answers, bands))
        made.append(section)
    if selected:
        made.append(_selected_links(answers := _answers(study, selected, _link_probabilities)))
        made[-1].cautions += _warnings(study, answers)
    return made
