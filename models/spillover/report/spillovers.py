"""The sections on who sends volatility to whom, for how long, and after which news."""

import itertools
import math
from typing import Any

import numpy as np

from spillover.analysis.asymmetry import asymmetry, news_impact
from spillover.analysis.covariance_responses import covariance_responses
from spillover.analysis.structure import persistence
from spillover.analysis.transmission import half_lives, heat_wave, impulse_responses, outlasting, spillover_table
from spillover.report.content import COLOURS, Band, Cells, Figure, Line, Mark, Panel, Row, Section, Sheet
from spillover.report.subject import Subject
from spillover.report.words import banded, listed, number, probability, spoken, tenths

MEDIAN = 1  # its index among the statistics
SURE = 0.95
_MOST_LINKS = 36


def _matrix(subject: Subject, table: Any) -> Sheet:
    shares, sent, received = table["share"].values, table["to_others"].values, table["from_others"].values
    rows: list[Row] = [
        [name, *(banded(share, tenths, share[MEDIAN] / 100) for share in shares[:, i]), banded(received[i], tenths)]
        for i, name in enumerate(subject.series)
    ]
    rows += [
        ["To others", *(banded(value, tenths) for value in sent), ""],
        ["Net", *(banded(value, tenths) for value in table["net"].values), ""],
        ["P(net sender)", *map(probability, table["probability_net_sender"].values), ""],
        ["Total", *[""] * len(sent), banded(table["total"].values, tenths)],
    ]
    caption = (
        f"Spillovers in percent, from each column to each row. {table.attrs['definition']} A share is never "
        f"negative, so a band above zero is no test of a link. {subject.bands}"
    )
    return Sheet("spillovers", caption, ["", *(f"From {name}" for name in subject.series), "From others"], rows)


def strongest_link(table: Any) -> tuple[int, int] | None:
    """Its source and target; None if the model has no links."""
    shares = np.nan_to_num(table["share"].values[..., MEDIAN])
    np.fill_diagonal(shares, 0)
    return divmod(int(shares.argmax()), len(shares)) if shares.any() else None


def _senders(subject: Subject, table: Any) -> list[str]:
    if (link := strongest_link(table)) is None:
        return ["This model lets no series move another's variance, so it has no spillovers to measure."]
    (source, target), chances = (subject.series[i] for i in link), table["probability_net_sender"].values
    senders = [name for name, chance in zip(subject.series, chances, strict=True) if chance >= SURE]
    least = chances[chances >= SURE].min(initial=1)
    likeliest = (
        f"The likeliest is {subject.series[chances.argmax()]}, with probability {probability(chances.max())}."
    )
    return [
        f"On average, {spoken(table['total'].values, '%')} of a volatility's forecast error variance over "
        f"{table.attrs['horizon']} {subject.period}s come from other series.",
        f"The strongest link runs from {source} to {target}: shocks in {source} account for "
        f"{spoken(table['share'].values[link], '%')} of the forecast error variance of {target}.",
        f"On balance, volatility flows out of {listed(senders)} (probability {probability(least)})."
        if senders
        else f"No series is surely a net sender of volatility. {likeliest}",
    ]


def _weather(subject: Subject, section: Section) -> None:
    split = heat_wave(subject.fit, **subject.options)
    chances, names = split["probability_meteor_shower"].values, np.array(subject.series)
    columns = [[banded(v, tenths) for v in split[name].values] for name in ("heat_wave", "meteor_shower")]
    rows = list(zip(subject.series, *columns, map(probability, chances), strict=True))
    caption = f"The percentages of a zone's forecast error variance from home and from other zones. {subject.bands}"
    section.items.append(
        Sheet("heat-wave", caption, ["Zone", "Heat wave", "Meteor shower", "P(mostly meteor shower)"], rows)
    )
    groups = {
        "Volatility is mostly home-made (a heat wave) in {}.": chances <= 1 - SURE,
        "Volatility mostly arrives from other zones (a meteor shower) in {}.": chances >= SURE,
        "The data cannot tell a heat wave from a meteor shower in {}.": abs(chances - 0.5) < SURE - 0.5,
    }
    section.findings.append(
        " ".join(text.format(listed(names[at].tolist())) for text, at in groups.items() if at.any())
    )


def _spillovers(subject: Subject, table: Any) -> Section:
    section = Section("Who sends to whom", [_matrix(subject, table)], _senders(subject, table))
    if subject.has(heat_wave) and strongest_link(table):
        _weather(subject, section)
    return section


def response_figure(subject: Subject, horizon: int) -> Figure:
    """A panel for each target, with a curve for each source."""
    found = impulse_responses(subject.fit, horizon=horizon, **subject.options)
    lags, responses, panels = found["lag"].values, found["response"].values, []
    for i, target in enumerate(subject.drawn):
        curves = [(curve, colour) for curve, colour in zip(responses[:, i], COLOURS, strict=False) if curve.any()]
        marks: list[Mark] = [Band(lags, curve[:, 2], curve[:, 3], colour) for curve, colour in curves]
        marks += [Line(lags, curve[:, MEDIAN], colour) for curve, colour in curves]
        panels.append(Panel(f"Variance of {target}", marks, f"{subject.period}s after the shock", from_zero=True))
    legend = [(f"shock in {name}", colour) for name, colour in zip(subject.drawn, COLOURS, strict=False)]
    caption = f"Volatility impulse responses. {found.attrs['definition']} {subject.bands}{subject.omission}"
    return Figure("responses", caption, panels, 2 if len(panels) in (1, 2, 4) else 3, 0.75, legend)


def _largest(sizes: Any) -> list[tuple[int, int]]:
    """The (source, target) of the links that exist, by target; only the largest where there are very many."""
    links = [(j, i) for i, j in itertools.product(range(len(sizes)), repeat=2) if abs(sizes[j, i]) > 0]
    kept = sorted(links, key=lambda link: -abs(sizes[link]))[:_MOST_LINKS]
    return [link for link in links if link in kept]


def _link_name(subject: Subject, link: tuple[int, int]) -> str:
    return " → ".join(subject.series[i] for i in link)


def _lives(subject: Subject, lives: Any, chances: Any) -> Sheet:
    writers = {"peak": number, "peak_lag": "{:,.0f}".format, "half_life": tenths, "median_lag": tenths}
    rows: list[Row] = [
        [
            _link_name(subject, at),
            *(banded(lives[name].values[at], write) for name, write in writers.items()),
            probability(chances[at]),
        ]
        for at in _largest(lives["peak"].values[..., MEDIAN])
    ]
    caption = (
        f"How long a shock lasts, in {subject.period}s. The half-life runs from the response's peak until it has "
        "halved. By the median lag, half of the whole effect has come. The target's own shock outlasts the "
        f"source's if, relative to their first impacts, it is at least as strong at every lag. {subject.bands}"
    ) + " Only the largest links are shown." * (len(rows) == _MOST_LINKS)
    header = ["Link", "Peak", "Lag of the peak", "Half-life", "Median lag", "P(own shock outlasts)"]
    return Sheet("half-lives", caption, header, rows)


def _durations(subject: Subject, link: tuple[int, int] | None) -> Section:
    lives, unit, (source, target) = (
        half_lives(subject.fit, **subject.options),
        f" {subject.period}s",
        link or (0, 0),
    )
    life, lag, names = lives["half_life"].values, lives["median_lag"].values, subject.series
    chances = np.full(life.shape[:2], math.nan)
    finding = (
        f"The effect of a shock in {names[source]} on {names[target] if link else 'its own variance'} has a "
        f"half-life of {spoken(life[source, target], unit)}, and half of its total has come after "
        f"{spoken(lag[source, target], unit)}."
    )
    if link:
        chances = outlasting(subject.fit, draws=subject.draws)["probability"].values
        if not math.isnan(chances[link]):
            chance = probability(chances[link])
            finding += f" The probability that a shock in {names[target]} itself outlasts it is {chance}."
    typical = np.median(np.minimum(np.nan_to_num(np.diag(lag[..., MEDIAN])), 100))
    figure = response_figure(subject, int(np.clip(10 * math.ceil(typical / 3), 20, 100)))
    return Section("Responses", [figure, _lives(subject, lives, chances), _long_run(subject)], [finding])


def _long_run(subject: Subject) -> Sheet:
    found = persistence(subject.fit, **subject.options)
    variances = zip(subject.series, found["long_run_variance"].values, found["sample_variance"].values, strict=True)
    rows: list[Row] = [
        ["Persistence (the largest root)", banded(found["persistence"].values, lambda v: number(v, 4)), ""],
    ]
    rows += [[f"Variance of {name}", banded(model), number(sample)] for name, model, sample in variances]
    return Sheet("long-run", f"The long run. {subject.bands}", ["Quantity", "Model", "Sample"], rows)


def _surfaces(subject: Subject) -> Figure:
    found = news_impact(subject.fit, points=7, **subject.frugal_options)
    (first, second), axis = found.attrs["series"], found["first"].values
    a, b = np.nanvar(subject.fit.family.table.values[:, :2], axis=0)
    titles = [f"Variance of {first}", "Covariance", f"Variance of {second}"]
    surfaces = found["covariance"].values[..., MEDIAN] / np.array([a, np.sqrt(a * b), b])[:, None, None]
    panels = [
        Panel(title, [Cells(axis, axis, surface)], f"shock in {first}", f"shock in {second}")
        for title, surface in zip(titles, surfaces, strict=True)
    ]
    caption = (
        f"News impact surfaces: the next {subject.period}'s variances and covariance after shocks of so many "
        f"standard deviations on an ordinary {subject.period}, with each series scaled to a unit variance. "
        "Posterior medians."
    )
    return Figure("news-impact", caption, panels, 3, 0.9)


def _asymmetry(subject: Subject) -> Section:
    found = asymmetry(subject.fit, **subject.options)
    rise, fall, ratio, chances = (v.values for v in found.data_vars.values())
    links = _largest(abs(rise[..., MEDIAN]) + abs(fall[..., MEDIAN]))
    rows: list[Row] = [
        [_link_name(subject, at), *(banded(v[at]) for v in (rise, fall, ratio)), probability(chances[at])]
        for at in links
    ]
    caption = f"The impact of a rise and of a fall in the source on the target's next variance. {subject.bands}"
    if subject.has(covariance_responses):
        caption += " In this model a fall cannot weigh less than a rise, so judge by the ratio."
    section = Section(
        "Good and bad news",
        [Sheet("asymmetry", caption, ["Link", "Rise", "Fall", "Ratio", "P(fall is stronger)"], rows)],
    )
    if len(subject.series) > 1:
        section.items.append(_surfaces(subject))
    # Where a loss can only add to a variance, a fall is stronger by construction: so it must be so by half again.
    clear = [at for at in links if chances[at] >= SURE and (ratio[at][2] > 1.5 or rise[at][2] <= 0)]
    section.findings.append(
        f"Bad news weighs clearly more than good news in {listed([_link_name(subject, at) for at in clear])}."
        if clear
        else "In no link does bad news weigh clearly more than good news."
    )
    return section


def sections(subject: Subject) -> list[Section]:
    if not subject.has(half_lives):
        return []
    table = spillover_table(subject.fit, **subject.options) if subject.has(spillover_table) else None
    return [
        *([] if table is None else [_spillovers(subject, table)]),
        _durations(subject, None if table is None else strongest_link(table)),
        *([_asymmetry(subject)] if subject.has(asymmetry) else []),
    ]
