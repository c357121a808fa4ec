"""The section that opens a report: whether there is any spillover, and along which links."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from demcmc.arrays import Floats
from spillover.analysis.adequacy.shifts import level_shift
from spillover.analysis.caveats import PREDICTION, SESSIONS, closing_hours
from spillover.analysis.network.presence import (
    PARTIAL_SIGNIFICANCE,
    RATIO_FACTOR,
    SIGNIFICANCE,
    LagrangeEvidence,
    SelectionEvidence,
    lagrange_evidence,
)
from spillover.analysis.network.sharing import LEAST_BAYES_FACTOR, SURE
from spillover.analysis.spillovers.transmission import spillover_table
from spillover.data.log import when
from spillover.report import overview
from spillover.report.content import Cell, Figure, Panel, Row, Section, Sheet
from spillover.report.marks import BLUE
from spillover.report.network import DOUBTFUL, Link, draw_network
from spillover.report.subject import MEAN, Subject, time_axis
from spillover.report.words import (
    about_shares,
    listed,
    number,
    p_equals,
    p_value,
    percent,
    probability,
    share,
    spoken_share,
    tenths,
)

_MOST_OTHERS = 12  # links that are shown beside the supported ones
_FEWEST_MAPPED = 5  # series, from which the list of links no longer holds them all
_MOST_TESTED = 200  # parameters, up to which a second kind of evidence is set beside the first
_DECISIVE = 100  # a Bayes factor
_CANNOT_TELL = (
    "The data cannot tell volatility spillover from volatility that the series share, and show no direction"
)
_ODDS = ("probability", "prior_probability", "bayes_factor")


def _ranked(subject: Subject, doubt: Floats) -> list[Link]:
    """The model's links: the supported ones, then the others by how doubtful they are."""
    sources, targets = np.nonzero(np.isfinite(doubt))
    is_other = ~np.isin(sources * len(doubt) + targets, [j * len(doubt) + i for j, i in subject.supported])
    order = np.lexsort((doubt[sources, targets], is_other))
    return list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))


def _network(subject: Subject, doubtful: Sequence[Link], doubt: str) -> Figure:
    if subject.is_wide:
        return overview.explorer(subject, subject.table)
    supported = {link: subject.table["share"].values[link][MEAN] for link in subject.supported}
    doubtful = [link for link in doubtful if link not in supported and subject.spills]
    largest = share(subject.table["share"].values[subject.supported[0]], subject.table).text if supported else ""
    legend = [("supported by the data", BLUE)] * bool(supported) + [(doubt, DOUBTFUL)] * bool(doubtful)
    caption = "The network of spillovers. " + (
        f"A supported arrow widens with the source's share in the target's variance, up to {largest}%."
        if supported
        else "The data support no single link."
    )
    names = subject.series
    panel = Panel(f"Links between {listed(names)}", [lambda axes: draw_network(axes, names, supported, doubtful)])
    aspect = 0.12 if len(names) < 3 else min(0.14 + 0.05 * len(names), 0.55)
    return Figure("network", caption, [panel], 1, aspect, legend)


def _sheet(
    subject: Subject, caption: str, columns: Mapping[str, Callable[[Link], str]], links: Sequence[Link]
) -> Sheet:
    shares, supported = subject.table["share"].values, subject.supported
    shown, which = len(supported) + _MOST_OTHERS, "likeliest"
    if subject.is_wide:  # its network lists all that are supported
        links, shown, which = [*supported, *links[len(supported) :]], _MOST_OTHERS, "largest supported or likeliest"
    rows: list[Row] = [
        [
            subject.link_name(link),
            *(write(link) for write in columns.values()),
            share(shares[link], subject.table),
            Cell("yes" if link in supported else "no"),
        ]
        for link in links[:shown]
    ]
    caption += f" Shown are the {shown} {which} of {len(links):,} links." * (len(links) > shown)
    return Sheet("links", caption, ["Link", *columns, "Share, %", "Supported"], rows)


def _shown(subject: Subject) -> str:
    if subject.tells_transmission:
        return "The data show volatility spillover"
    kind = "session" if subject.is_one_asset else "series"
    return f"The data show that one {kind} helps to predict another's variance"


def _test_lead(subject: Subject, found: LagrangeEvidence) -> str:
    model = "the model's links" if subject.crossing else "the links of a BEKK on the same data"
    kind = "likelihood-ratio" if found.p_value < found.multiplier_p_value else "Lagrange multiplier"
    test = f"a {kind} test of {model} gives {p_equals(found.p_value)}"
    mean = " The test adds to the mean the lag that this fit lacks." * bool(found.lead_lag)
    if subject.fit.family.selection:
        cause = "the misfit of the mean distorts" if subject.lead_lag else "the prior all but settles"
        mean += f" It stands in for the probability of any link, which {cause}."
    if found.cannot_tell:
        return f"{_CANNOT_TELL}: {test}, but no link is left beside a common level.{mean}"
    if found.exists:
        return f"{_shown(subject)}: {test}.{mean}"
    return (
        f"There is no evidence of volatility spillover: {test}, which is not below {SIGNIFICANCE:g}.{mean} Links "
        "too weak for this sample to show may still exist."
    )


def _bayes_factor(factor: float, chance: float) -> str:
    """Few draws decide a very large or small one. Where all draws agree, their number only bounds it."""
    if factor > _DECISIVE or factor < 1 / _DECISIVE:
        return f"> {_DECISIVE}" if factor > 1 else f"< {1 / _DECISIVE:g}"
    return ("> " if chance == 1 else "< " if chance == 0 else "") * math.isfinite(factor) + number(factor, 2)


def _selection_lead(subject: Subject, found: SelectionEvidence) -> str:
    after, before, factor = (float(found.links[f"{name}_any"]) for name in _ODDS)
    figures = (
        f"the probability that any link exists is {probability(after)}, from {probability(before)} before the data "
        f"(Bayes factor {_bayes_factor(factor, after)})"
    )
    if found.cannot_tell:
        return f"{_CANNOT_TELL}. In this model {figures}, but no single link stands out from a common driver."
    if not found.is_informative:
        lead = _shown(subject) if found.exists else "There is no evidence of volatility spillover"
        return f"{lead}. That goes by single links, as the prior all but settles that there is some link."
    if found.exists:
        return f"{_shown(subject)}: {figures}."
    return (
        f"There is no evidence of volatility spillover: {figures}. Evidence would take a Bayes factor above "
        f"{LEAST_BAYES_FACTOR:g} and a probability above a half."
    )


def lead_finding(subject: Subject) -> str:
    match found := subject.evidence:
        case LagrangeEvidence():
            return _test_lead(subject, found)
        case SelectionEvidence():
            return _selection_lead(subject, found)
    return "This model lets no series move another's variance, so it has no spillovers to measure."


def _test_items(subject: Subject, found: LagrangeEvidence) -> list[Figure | Sheet]:
    links, joint = _ranked(subject, found.alone), found.joint
    columns: dict[str, Callable[[Link], str]] = {
        "p, alone": lambda link: p_value(found.alone[link]).text,
        "p, beside the others": lambda link: p_value(found.partial[link]).text,
    }
    caption = (
        "Lagrange multiplier tests at the best fit without links, with t errors. All links together have a "
        f"chi-square of {tenths(joint.chi_square)} on {joint.df} degrees of freedom ({p_equals(joint.p_value)}"
        f"{', one-sided' * joint.is_one_sided}). "
        "The verdict's p-value is twice the lesser of that one and Bonferroni's bound for the single links. A link "
        f"is supported if it passes alone, at {percent(SIGNIFICANCE)} for all {len(links)} together, and at "
        f"{percent(PARTIAL_SIGNIFICANCE)} beside the other links. A share is never negative, so "
        f"its band is no test. {about_shares(subject.level)}"
    )
    if found.ratio:
        caption += (
            f" These tests can miss links in F. So the likelihood ratio, {tenths(found.ratio.chi_square)} for all "
            f"links, gives the verdict where {RATIO_FACTOR} times its p-value is less."
        )
    passing = [link for link in links if found.alone[link] * len(links) < SIGNIFICANCE]
    doubtful = passing[: len(subject.supported) + _MOST_OTHERS]
    return [_network(subject, doubtful, "another link may explain it"), _sheet(subject, caption, columns, links)]


def _heat_map(subject: Subject, chances: Floats, caution: str = "") -> list[Sheet]:
    if len(subject.series) < _FEWEST_MAPPED or subject.is_wide:
        return []
    rows: list[Row] = [
        [name, *(Cell("–" if math.isnan(p) else f"{100 * p:.0f}", shade=np.nan_to_num(p)) for p in chances[:, i])]
        for i, name in enumerate(subject.series)
    ]
    caption = f"The probability of every link, from each column to each row, rounded to whole percent.{caution}"
    return [Sheet("link-probabilities", caption, ["", *(f"From {name}" for name in subject.series)], rows)]


def _selection_items(subject: Subject, found: SelectionEvidence) -> list[Figure | Sheet]:
    after, before, factor = (found.links[name].values for name in _ODDS)
    links = _ranked(subject, -after)
    columns: dict[str, Callable[[Link], str]] = {
        "Probability": lambda link: probability(after[link]),
        "Before the data": lambda link: probability(before[link]),
        "Bayes factor": lambda link: _bayes_factor(factor[link], after[link]),
    }
    caption = (
        "The probability that each link exists. The supported links are the largest set in which at most "
        f"{percent(found.links.attrs['false_discovery_rate'])} are expected to be false. Shares average over the "
        f"networks. {about_shares(subject.level)}"
    )
    doubtful = [link for link in links if after[link] > 0.5]
    maps = _heat_map(subject, after)
    return [_network(subject, doubtful, "likelier than not"), *maps, _sheet(subject, caption, columns, links)]


def _which_links(subject: Subject) -> str:
    names = [subject.link_name(link) for link in subject.supported]
    count, possible = len(subject.crossing), math.perm(len(subject.series), 2)
    if not count:
        return (
            "This model links every series to every other by its form, so its shares do not show which links exist."
        )
    assumed = f" The other {possible - count} direct links are zero by assumption." * (count < possible)
    if not names:
        return f"The data cannot tell which of the model's {count:,} links carry it.{assumed}"
    return f"They support {len(names)} of the model's {count:,} links: {listed(names, 6)}.{assumed}"


def _common(subject: Subject, found: SelectionEvidence) -> list[str]:
    after, before = (float(found.links[f"{name}_common"]) for name in _ODDS[:2])
    if math.isnan(after):
        return []
    table = subject.table
    return [
        f"The probability that the series share volatility is {probability(after)}, from {probability(before)} "
        f"before the data. On average it makes {spoken_share(table['total_common'].values, table)} of a "
        "volatility's forecast error variance, which the total of the links leaves out."
    ]


def _in_the_mean(subject: Subject, found: SelectionEvidence) -> list[str]:
    if "mean_probability" not in found.links:
        return []
    chances = found.links["mean_probability"].values
    links = [subject.link_name(link) for link in sorted(map(tuple, np.argwhere(chances > SURE)), key=chances.item)]
    where = (
        f"With a probability above {SURE:g}, one series' past predicts another's return in {listed(links[::-1])}."
    )
    return [where] * bool(links)


def _shift(subject: Subject) -> list[str]:
    shift = level_shift(subject.fit.family, subject.fit.estimate)
    if shift is None or not shift.p_value < SIGNIFICANCE:
        return []
    day = time_axis(subject.fit.days)[0][shift.day]
    return [
        f"The level of the variances shifts within the sample, roughly at {when(day)} "
        f"({p_equals(shift.p_value)}). A shift that the series share can pass for a link, and makes shocks seem to "
        "last longer. Fit the periods apart, or give the variances a regressor that marks the later one."
    ]


def _conflict(subject: Subject) -> list[str]:
    """Why the same data can get the other answer with and without `select`."""
    found, family = subject.evidence, subject.fit.family
    if not subject.crossing or len(family.space.free) > _MOST_TESTED or subject.lead_lag or subject.cannot_tell:
        return []
    slope = "looks only at the likelihood's slope at the fit without links, and pays for every link of the model"
    if isinstance(found, LagrangeEvidence):
        if found.exists or not found.climbed.p_value < SIGNIFICANCE:
            return []
        return [
            f"The test {slope}. The likelihood rises more than that slope suggests: its ratio with all links is "
            f"{tenths(found.climbed.chi_square)} ({p_equals(found.climbed.p_value)}). So a few links, or "
            "shared volatility, may be there all the same, and select = true may report evidence."
        ]
    if not subject.spills and subject.tells_transmission:
        return []  # a test that shared volatility also fails would contradict nothing
    if ((test := lagrange_evidence(family)).p_value < SIGNIFICANCE) == subject.spills:
        return []
    if subject.spills:
        return [
            "A Lagrange multiplier test, which decides without select, finds no evidence "
            f"({p_equals(test.p_value)}). It {slope}, whereas the Bayes factor weighs the few links that fit best. "
            "The evidence thus rests on the prior that links are few and small: see `prior-sensitivity`."
        ]
    return [
        "A Lagrange multiplier test, which decides without select, rejects the model without links "
        f"({p_equals(test.p_value)}). It reacts to links far smaller than the prior expects, and to any shared "
        "volatility that the model misses. The Bayes factor finds no set of links that earns its place."
    ]


def sections(subject: Subject) -> list[Section]:
    if not subject.has(spillover_table):
        return []
    section, found = Section("The evidence", findings=[lead_finding(subject)]), subject.evidence
    if subject.spills:
        section.findings.append(_which_links(subject))
        section.findings += [SESSIONS] * subject.is_one_asset
        section.cautions += [PREDICTION] * (not subject.tells_transmission and not subject.is_one_asset)
        section.cautions += _shift(subject)
    if subject.spills or subject.cannot_tell:
        section.cautions += closing_hours(subject.fit.family)
    section.cautions += _conflict(subject)
    if isinstance(found, LagrangeEvidence):
        section.items += _test_items(subject, found)
        section.cautions += found.warnings
        if subject.fit.family.selection and subject.lead_lag:
            caution = " The mean misses a lead or lag, which can pass for a link, so these are no findings."
            section.items += _heat_map(subject, subject.links["probability"].values, caution)
    elif found:
        section.findings += _common(subject, found) + _in_the_mean(subject, found)
        section.items += _selection_items(subject, found)
        section.cautions += found.links.attrs["warnings"]
    return [section]
