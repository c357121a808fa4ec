"""The sections on who sends volatility to whom, for how long, and after which news."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spillover.analysis.network.presence import LagrangeEvidence, SelectionEvidence
from spillover.analysis.network.spurious import spurious_total
from spillover.analysis.properties.structure import persistence
from spillover.analysis.spillovers.asymmetry import asymmetry, news_impact
from spillover.analysis.spillovers.transmission import half_lives, heat_wave, impulse_responses, outlasting
from spillover.report import overview
from spillover.report.content import Columns, Figure, Panel, Row, Section, Sheet
from spillover.report.marks import COLOURS, banded_line, heat_map
from spillover.report.network import Link
from spillover.report.subject import MEAN, MEDIAN, SURE, UPPER, Subject
from spillover.report.words import (
    about_shares,
    banded,
    listed,
    number,
    probability,
    share,
    spoken,
    spoken_share,
    tenths,
)

_MOST_LINKS, _MOST_OF_MANY = 36, 16  # in a table; in that of a wide model
_NEAR_UNIT_ROOT = 0.998


def shares_sheet(name: str, caption: str, table: Any, *, net: bool = True, chances: bool = False) -> Sheet:
    """A table of variance shares with its margins, from each column to each row."""
    names, shares = table["series"].values.tolist(), table["share"].values
    header = [f"From {source}" for source in names] + ["Common"] * (has_common := "common" in table)
    shares = np.concatenate([shares, table["common"].values[None]]) if has_common else shares
    rows: list[Row] = [
        [target, *(share(each, table, each[MEAN] / 100) for each in shares[:, i]), share(received, table)]
        for i, (target, received) in enumerate(zip(names, table["from_others"].values, strict=True))
    ]
    blank = [""] * (1 + has_common)
    rows.append(["To others", *(share(value, table) for value in table["to_others"].values), *blank])
    if net:
        rows.append(["Net", *(share(value, table) for value in table["net"].values), *blank])
    if chances:
        rows.append(["P(net sender)", *map(probability, table["probability_net_sender"].values), *blank])
    totals = (share(table[key].values, table) for key in ("total_common", "total") if key in table)
    rows.append(["Total", *[""] * len(names), *totals])
    return Sheet(name, caption, ["", *header, "From others"], rows)


def _matrix(subject: Subject) -> list[Figure | Sheet]:
    table = subject.table
    about = f"{table.attrs['definition']} A share is never negative, so a band above zero is no test of a link."
    doubts = "The mean misses a lead or lag, which distorts these shares. " * bool(subject.lead_lag)
    if not subject.spills:
        why = "cannot tell links from a common driver" if subject.cannot_tell else "do not show any spillover"
        doubts = f"The data {why}, so the shares of other series are no findings. {doubts}"
    net, groups = subject.shows_balance, overview.group_matrix(subject, table)
    if not subject.is_wide:
        caption = (
            f"{doubts}Spillovers in percent, from each column to each row. {about} {about_shares(subject.level)}"
        )
        return [shares_sheet("spillovers", caption, table, net=net, chances=net), *groups]
    (senders, receivers), cells = overview.rankings(subject, table, net=net), overview.heat_map(subject, table)
    return [replace(senders, caption=f"{doubts}{senders.caption} {about}"), receivers, *groups, cells]


def _senders(subject: Subject) -> str:
    chances, net = subject.table["probability_net_sender"].values, subject.table["net"].values[:, MEAN]
    if not (senders := sorted(subject.net_senders(subject.table), key=lambda i: -net[i] if subject.is_wide else i)):
        return "The data do not show that any series sends more volatility than it receives."
    names, least = listed([subject.series[i] for i in senders]), probability(chances[senders].min())
    one_way = any(link[::-1] not in subject.crossing for link in subject.supported)
    assumed = ", in a model that lets some links run one way only" * one_way
    return f"On balance, volatility flows out of {names} (probability {least}){assumed}."


def _sizes(subject: Subject) -> list[str]:
    table, misfit = subject.table, " The misfit of the mean may account for much of it." * bool(subject.lead_lag)
    origin, verb = ("come from", "account for") if subject.tells_transmission else ("is predicted by", "predict")
    findings = [
        f"On average, {spoken_share(table['total'].values, table)} of a volatility's forecast error variance over "
        f"{table.attrs['horizon']} {subject.period}s {origin} other series.{misfit}"
    ]
    if (link := _strongest(subject)) is None:
        return findings
    source, target = (subject.series[i] for i in link)
    findings.append(
        f"The strongest link that the data support runs from {source} to {target}: shocks in {source} {verb} "
        f"{spoken_share(table['share'].values[link], table)} of the forecast error variance of {target}.{misfit}"
    )
    return [*findings, _senders(subject)] if subject.tells_transmission else findings


def _strongest(subject: Subject) -> Link | None:
    """None also for a model whose form, and not a coefficient, makes its links."""
    return subject.supported[0] if subject.supported and subject.crossing else None


def _prior_alone(subject: Subject, found: LagrangeEvidence) -> str:
    advice = " Fit the model with select = true, which lets each link be exactly absent and gives its probability."
    family = subject.fit.family
    crossing = {at for entries in subject.crossing.values() for at in entries}
    if any(crossing.intersection(family.layout.find(name, "[model.priors]")) for name in family.options.priors):
        return (
            "The job sets priors of its own for links, and takes every link to exist. So the shares follow in part "
            f"from those priors, whatever the data say.{advice * subject.can_select}"
        )
    total = spoken(spurious_total(found, **subject.options)[[MEAN, MEAN, 2, UPPER]], "%")
    return (
        "This prior takes every link to exist, so it makes some spillover by itself: were there none, a posterior "
        f"like this would still show a total of roughly {total}{', given the right mean' * bool(subject.lead_lag)}."
    ) + advice * subject.can_select


def _weather(subject: Subject, section: Section) -> None:
    split = heat_wave(subject.fit, **subject.share_options)
    chances, names = split["probability_meteor_shower"].values, np.array(subject.series)
    columns: Columns = {
        "Zone": subject.series,
        "Heat wave": [share(each, split) for each in split["heat_wave"].values],
        "Meteor shower": [share(each, split) for each in split["meteor_shower"].values],
        "P(mostly meteor shower)": map(probability, chances),
    }
    caption = "The percentages of a zone's forecast error variance from home and from other zones."
    section.add_table("heat-wave", f"{caption} {about_shares(subject.level)}", columns)
    groups = {
        "Volatility is mostly home-made (a heat wave) in {}.": chances <= 1 - SURE,
        "Volatility mostly arrives from other zones (a meteor shower) in {}.": chances >= SURE,
        "The data cannot tell a heat wave from a meteor shower in {}.": abs(chances - 0.5) < SURE - 0.5,
    }
    finding = " ".join(text.format(listed(names[at].tolist())) for text, at in groups.items() if at.any())
    if (np.diagonal(subject.fit.dynamics.links, axis1=1, axis2=2) < 0).all(axis=0).any():
        finding += " That follows in part from the model, which gives some zones no terms of their own."
    elif isinstance(subject.evidence, LagrangeEvidence) and (chances >= SURE).any():
        finding += " What the prior makes by itself counts as a meteor shower."
    if not subject.lead_lag:
        section.findings.append(finding)


def _spillovers(subject: Subject) -> Section:
    section = Section("Who sends to whom", _matrix(subject), _sizes(subject) if subject.spills else [])
    if subject.spills and subject.has(heat_wave):
        _weather(subject, section)
    if isinstance(subject.evidence, LagrangeEvidence) and subject.crossing and not subject.fit.family.selection:
        section.findings.append(_prior_alone(subject, subject.evidence))
    return section


def _by_link(subject: Subject, array: Any) -> dict[Link, Any]:
    """The (source, target, ...) values of an analysis of some series, under their indices among all."""
    indices, values = [subject.series.index(name) for name in array["source"].values], array.values
    return {(j, i): values[a, b] for (a, j), (b, i) in itertools.product(enumerate(indices), repeat=2)}


def response_figure(subject: Subject, horizon: int) -> Figure:
    """A panel for each target, with a curve for each source."""
    found = impulse_responses(subject.fit, horizon=horizon, series=list(subject.drawn.values()), **subject.options)
    lags, responses, panels = found["lag"].values, _by_link(subject, found["response"]), []
    quantity = subject.fit.dynamics.quantity.capitalize()
    colours = dict(zip(subject.drawn, COLOURS, strict=False))
    for i, target in subject.drawn.items():
        sources = list(colours) if subject.spills else [i]
        reaching = [j for j in sources if responses[j, i].any()]
        marks = [mark for j in reaching for mark in banded_line(lags, responses[j, i], colours[j])]
        panels.append(Panel(f"{quantity} of {target}", marks, f"{subject.period}s after the shock", from_zero=True))
    legend = [(f"shock in {name}", colours[i]) for i, name in subject.drawn.items()]
    caption = f"Volatility impulse responses. {found.attrs['definition']} {subject.bands}{subject.omission}"
    if subject.evidence and not subject.spills:
        caption += " Responses to other series are left out, as the data do not show any."
    elif isinstance(subject.evidence, LagrangeEvidence):
        caption += " Where a link cannot be negative, a band above zero is no test of it."
    return Figure("responses", caption, panels, 2 if len(panels) in (1, 2, 4) else 3, 0.75, legend)


def _candidates(subject: Subject) -> list[Link]:
    """Each series' effect on itself, and the supported links; of a wide model, some of both."""
    if subject.is_wide:
        return [*((i, i) for i in subject.drawn), *subject.supported][:_MOST_OF_MANY]
    return [(i, i) for i in range(len(subject.series))] + subject.supported


def _shown(subject: Subject, sizes: Callable[[Link], float]) -> list[Link]:
    """Those that have a size, by target; the largest where there are very many."""
    return sorted(
        [link for link in _candidates(subject) if abs(sizes(link)) > 0][:_MOST_LINKS], key=lambda link: link[::-1]
    )


def _omission(subject: Subject, links: list[Link]) -> str:
    which = "the largest" if len(links) == _MOST_LINKS or subject.is_wide else "those"
    return f" Of the links between series, only {which} that the data support are shown." * bool(subject.evidence)


def _lives(subject: Subject, lives: Any, chances: Any) -> Sheet:
    writers = {"peak": number, "peak_lag": "{:,.0f}".format, "half_life": tenths, "median_lag": tenths}
    links = _shown(subject, lambda link: lives["peak"][link][MEDIAN])
    rows: list[Row] = [
        [subject.link_name(at), *(banded(lives[name][at], write) for name, write in writers.items())]
        for at in links
    ]
    header = ["Link", "Peak", "Lag of the peak", "Half-life", "Median lag"]
    caption = (
        f"How long a shock lasts, in {subject.period}s. The half-life runs from the response's peak until it has "
        "halved. By the median lag, half of the whole effect has come."
    )
    if chances is not None:
        header.append("P(own shock outlasts)")
        rows = [[*row, probability(chances[at])] for row, at in zip(rows, links, strict=True)]
        caption += (
            " The target's own shock outlasts the source's if, relative to their first impacts, it is at least as "
            "strong at every lag."
        )
    caption += " Lags are given that the shock has an effect." * bool(subject.fit.family.selection)
    return Sheet("half-lives", f"{caption} {subject.bands}{_omission(subject, links)}", header, rows)


def _outlasting(subject: Subject, series: list[str]) -> Any:
    """None where there is no link to speak of, or where the model's constraint would give the answer."""
    if not subject.supported or outlasting(subject.fit, series=series[:1], draws=1).attrs["imposed"]:
        return None
    return _by_link(subject, outlasting(subject.fit, series=series, draws=subject.options["draws"])["probability"])


def _durations(subject: Subject, link: Link | None) -> Section:
    names, unit = subject.series, f" {subject.period}s"
    series = [names[i] for i in sorted({i for each in _candidates(subject) for i in each})]
    found, chances = half_lives(subject.fit, series=series, **subject.options), _outlasting(subject, series)
    lives = {name: _by_link(subject, found[name]) for name in found}
    life, lag, first = lives["half_life"], lives["median_lag"], names.index(series[0])
    (source, target), own = link or (first, first), f"its own {subject.fit.dynamics.quantity}"
    finding = (
        f"The effect of a shock in {names[source]} on {names[target] if link else own} has a "
        f"half-life of {spoken(life[source, target], unit)}, and half of its total has come after "
        f"{spoken(lag[source, target], unit)}."
    )
    if link and chances is not None and not math.isnan(chances[link]):
        chance = probability(chances[link])
        finding += f" The probability that a shock in {names[target]} itself outlasts it is {chance}."
    finding += " That leaves out what the shock adds to the slow levels." * subject.fit.dynamics.has_common
    if not link and isinstance(subject.evidence, LagrangeEvidence):
        finding += " Links that the prior keeps in the model can shorten both."
    typical = np.median(np.minimum(np.nan_to_num(np.diag(found["median_lag"].values[..., MEDIAN])), 100))
    figure = response_figure(subject, int(np.clip(10 * math.ceil(typical / 3), 20, 100)))
    section = Section("Responses", [figure, _lives(subject, lives, chances)])
    if not subject.lead_lag and math.isfinite(life[source, target][MEDIAN]):
        section.findings.append(finding)
    _long_run(subject, section)
    return section


def _long_run(subject: Subject, section: Section) -> None:
    found, dynamics = persistence(subject.fit, **subject.options), subject.fit.dynamics
    variances = zip(subject.series, found["long_run_variance"].values, found["sample_variance"].values, strict=True)
    rows: list[Row] = [
        ["Persistence (the largest root)", banded(found["persistence"].values, lambda v: number(v, 4)), ""]
    ]
    shown = subject.drawn.values() if subject.is_wide else subject.series
    rows += [
        [f"Variance of {name}", banded(own), number(sample)] for name, own, sample in variances if name in shown
    ]
    caption = f"The long run. {subject.bands}{subject.omission * subject.is_wide}"
    caption += " The constraint keeps the persistence below 1, whatever the data." * dynamics.is_constrained
    caption += " The model's variance here is exp E ln h, which lies below the mean of h." * dynamics.logarithmic
    for text in (*dynamics.caveats, *found.attrs["warnings"]):
        caption += " " + text.replace("long_run_variance", "The model's variance")
    section.items.append(Sheet("long-run", caption, ["Quantity", "Model", "Sample"], rows))
    if section.findings and found["persistence"].values[UPPER] > _NEAR_UNIT_ROOT and dynamics.is_constrained:
        section.findings[-1] += " The persistence is near 1, which the constraint forbids, so that caps both bands."


def _surfaces(subject: Subject) -> Figure:
    found = news_impact(subject.fit, points=7, **subject.frugal_options)
    (first, second), axis = found.attrs["series"], found["first"].values
    a, b = np.nanvar(subject.fit.family.table.values[:, :2], axis=0)
    titles = [f"Variance of {first}", "Covariance", f"Variance of {second}"]
    surfaces = found["covariance"].values[..., MEDIAN] / np.array([a, np.sqrt(a * b), b])[:, None, None]
    panels = [
        Panel(title, [heat_map(axis, axis, surface)], f"shock in {first}", f"shock in {second}")
        for title, surface in zip(titles, surfaces, strict=True)
    ]
    caption = (
        f"News impact surfaces: the next {subject.period}'s variances and covariance after shocks of so many "
        f"standard deviations on an ordinary {subject.period}, with each series scaled to a unit variance. "
        "Posterior medians."
    ) + " How they vary with the other series' shock is no finding." * (not subject.spills)
    return Figure("news-impact", caption, panels, 3, 0.9)


def _news_findings(subject: Subject, links: list[Link], chances: Any) -> list[str]:
    """`chances` are NaN where a constraint settles the matter. Without selection, many links raise the bar."""
    signed = [at for at in links if subject.fit.dynamics.sign_terms[at[::-1]]]
    imposed, judged = ([at for at in signed if math.isnan(chances[at]) == is_nan] for is_nan in (True, False))
    sure = SURE if subject.fit.family.selection else 1 - (1 - SURE) / max(len(judged), 1)
    findings = []
    if clear := [subject.link_name(at) for at in judged if chances[at] >= sure]:
        findings.append(f"Bad news weighs clearly more than good news in {listed(clear)}.")
    elif judged:
        apart = ", apart from what it does to the common level" * subject.fit.dynamics.has_common
        findings.append(f"The data do not show that bad news weighs more than good news{apart}.")
    if imposed:
        advice = " With select = true, asymmetry gets a probability." * subject.can_select
        findings.append(
            f"In {listed([subject.link_name(at) for at in imposed])}, the model or its prior decides whether bad "
            f"news weighs more than good news, whatever the data.{advice}"
        )
    return findings


def _asymmetry(subject: Subject) -> Section:
    found = asymmetry(subject.fit, **subject.options)
    chances = found["probability_fall_stronger"].values
    sizes = abs(found["rise"].values[..., MEDIAN]) + abs(found["fall"].values[..., MEDIAN])
    links, judged = _shown(subject, sizes.item), [(i, i) for i in range(len(sizes))] + subject.supported
    columns: Columns = {"Link": map(subject.link_name, links)}
    for name in ("rise", "fall", "ratio"):
        columns[name.capitalize()] = [banded(found[name].values[at]) for at in links]
    shares = {"P(fall is stronger)": chances}
    if isinstance(subject.evidence, SelectionEvidence) and "asymmetry_probability" in subject.evidence.links:
        shares["P(asymmetric)"] = subject.evidence.links["asymmetry_probability"].values
        shares["Before the data"] = subject.evidence.links["prior_asymmetry_probability"].values
    columns |= {title: [probability(values[at]) for at in links] for title, values in shares.items()}
    quantity = subject.fit.dynamics.quantity
    caption = f"The impact of a rise and of a fall in the source on the target's next {quantity}. {subject.bands}"
    if found.attrs["warnings"] and any(math.isnan(chances[at]) for at in links):
        caption += " Where no probability is given, a constraint decides which is stronger, and not the data."
    section = Section(
        "Good and bad news", findings=_news_findings(subject, judged if subject.is_wide else links, chances)
    )
    section.add_table("asymmetry", caption + _omission(subject, links), columns)
    if len(subject.series) > 1:
        section.items.append(_surfaces(subject))
    return section


def sections(subject: Subject) -> list[Section]:
    if not subject.has(half_lives):
        return []
    return [
        *([_spillovers(subject)] if subject.evidence else []),
        _durations(subject, _strongest(subject)),
        *([_asymmetry(subject)] if subject.has(asymmetry) else []),
    ]
