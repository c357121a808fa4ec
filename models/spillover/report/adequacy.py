"""The sections on the fitted volatilities, and on how far the model can be trusted."""

import itertools
import math
from operator import methodcaller
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.analysis.adequacy.checks import predictive_checks, residual_checks, volatilities
from spillover.analysis.adequacy.constant_correlation import LEAST_DAYS, constant_correlation_test
from spillover.analysis.adequacy.moment_tests import moment_tests
from spillover.analysis.network.identification import WEAK, identification
from spillover.analysis.properties.structure import CORNERS, correlations, tail_dependence
from spillover.correlation.constant import correlation_of
from spillover.families.heavy_tails import heavy_tails
from spillover.families.posterior import review_draws
from spillover.report.content import Cell, Columns, Figure, Panel, Row, Section, Sheet
from spillover.report.marks import BLUE, banded_line
from spillover.report.subject import MEDIAN, Subject, time_axis
from spillover.report.words import banded, banded_column, hundredths, listed, number, p_value, spoken

_BUCKETS = 600
_MOST_PAIRED = 30  # series in the test of constant correlations
_CHANCE = 0.01  # that any test in a table fails, if the model is true
_BOLD = f"Bold marks what chance does not explain, at {_CHANCE:.0%} for the whole table."


def _extremes(values: Floats) -> Any:
    """The indices of the lowest and highest value in each stretch that a pixel covers."""
    buckets = np.array_split(np.arange(len(values)), min(_BUCKETS, len(values)))
    return np.unique([part[[values[part].argmin(), values[part].argmax()]] for part in buckets])


def fitted_section(subject: Subject) -> Section:
    values = volatilities(subject.fit, **subject.frugal_options)["volatility"].values
    (days, unit), panels = time_axis(subject.fit.days), []
    for i, name in subject.drawn.items():
        at = _extremes(values[:, i, MEDIAN])
        panels.append(Panel(name, banded_line(days[at], values[at, i], width=0.5), unit, from_zero=True))
    caption = f"Fitted conditional standard deviations, in the data's units. {subject.bands}{subject.omission}"
    section = Section("Fitted volatilities", [Figure("volatilities", caption, panels, 1, 0.17)])
    if subject.has(correlations) and subject.fit.dynamics.has_vine and (edges := subject.fit.dynamics.family.edges):
        _correlations(subject, section)
        if any(edge.family.name not in ("indep", "gaussian") for edge in edges):
            _tails(subject, section)
    return section


def _correlations(subject: Subject, section: Section) -> None:
    found = correlations(subject.fit, **subject.frugal_options)
    names = [" and ".join(pair) for pair in itertools.combinations(subject.series, 2)]
    shown = {"correlation": "M", "copula_correlation": "Σ", "difference": "M − Σ"}
    shown = shown if "difference" in found else {"correlation": "Σ"}
    columns: Columns = {"Zones": names} | {shown[name]: banded_column(found[name], hundredths) for name in shown}
    if "overlap" in found:
        values, overlap = found["correlation"].values, found["overlap"].values
        columns["From overlapping hours alone"] = map(hundredths, overlap)
        if (of_one_asset := np.isfinite(overlap)).any():
            top = int((abs(values[:, MEDIAN]) + of_one_asset).argmax())
            section.findings.append(
                f"The shocks of {names[top]} correlate by {spoken(values[top], write=hundredths)}, where their "
                f"overlapping hours alone would give {hundredths(overlap[top])}."
            )
    caption = " ".join(["The correlation of the zones' shocks.", *found.attrs["notes"], subject.bands])
    section.add_table("correlations", caption, columns)


def _tails(subject: Subject, section: Section) -> None:
    found = tail_dependence(subject.fit, **subject.frugal_options)
    bands = {"Kendall's tau": found["kendall_tau"]}
    bands |= {corner.capitalize(): found["tail_dependence"].sel(corner=corner) for corner in CORNERS}
    columns = {title: banded_column(values, hundredths) for title, values in bands.items()}
    about = "Tail dependence on each edge of the vine, given the zones after the bar."
    caption = " ".join([about, *found.attrs["notes"], subject.bands])
    section.add_table("tails", caption, {"Edge": found["pair"].values.tolist(), **columns})


def _identification(subject: Subject, section: Section) -> None:
    found = identification(subject.fit, **subject.frugal_options)
    values, pairs = found["variance_correlation"].values, found["pair"].values
    rows: list[Row] = [[str(pairs[k]), banded(values[k], hundredths)] for k in np.argsort(-values[:, MEDIAN])[:15]]
    caption = (
        f"The highest correlations between fitted variances. Above {WEAK}, one can stand in for the other, and the "
        f"links are weakly identified. {subject.bands}"
    )
    section.items.append(Sheet("identification", caption, ["Pair", "Correlation of the variances"], rows))
    (section.cautions if subject.spills else section.remarks).extend(found.attrs["warnings"])
    if "ridge" in found:
        title = f"Posterior correlation {hundredths(float(found['ridge_correlation']))}"
        dots = methodcaller("plot", *found["ridge"].values.T, ".", color=BLUE, alpha=0.3, markeredgewidth=0)
        panel = Panel(title, [dots], *found["parameter"].values.tolist())
        caption = (
            "Draws of the two coefficients, of different sources in one equation, that trade off most. A narrow "
            "ridge means that the data fix only a combination of them."
        )
        section.items.append(Figure("ridge", caption, [panel], 2))


def _predictive(subject: Subject, section: Section) -> None:
    found = predictive_checks(subject.fit, draws=subject.fit.affordable(subject.draws // 2), level=subject.level)
    observed, replicated, p_values = (found[name].values for name in ("observed", "replicated", "p_value"))
    fails, features = p_values < _CHANCE / p_values.size, found["feature"].values.tolist()
    shown, omission = subject.worst(p_values.min(axis=0))
    columns: Columns = {"Series": [subject.series[i] for i in shown]}
    for k, feature in enumerate(features):
        cells = zip(observed[k, shown], replicated[k, shown], fails[k, shown], strict=True)
        columns[feature.capitalize()] = [Cell(number(x), banded(y).band, flagged=flag) for x, y, flag in cells]
    caption = (
        f"Features of the data, above the {100 * subject.level:g}% range of samples simulated from the posterior. "
        f"{_BOLD} Clustering and co-movement are the auto- and cross-correlations of absolute returns."
    )
    section.add_table("predictive-checks", caption + omission, columns)
    section.remarks += found.attrs["warnings"]
    groups: dict[str, list[str]] = {}
    for feature, row in zip(features, fails, strict=True):
        if row.any():
            groups.setdefault(listed(np.array(subject.series)[row].tolist()), []).append(feature)
    if groups:
        misses = ", nor ".join(f"the {listed(missed, 6)} of {names}" for names, missed in groups.items())
        bears = fails[np.isin(features, ["clustering", "co-movement"])].any() and not subject.is_var
        sentence = f"Samples simulated from the fitted model do not reproduce {misses}."
        (section.cautions if bears else section.remarks).append(sentence)
    elif np.isfinite(p_values).any():
        section.remarks.append(
            "Samples simulated from the fitted model resemble the data in every feature checked, up to chance."
        )


def _residuals(subject: Subject, section: Section) -> None:
    found = residual_checks(subject.fit, horizon=min(10, len(subject.fit.days) - 2))
    levels, sizes = np.diag(found["p_value_levels"].values), found["p_value_sizes"].values
    names, own = np.array(subject.series), np.eye(len(sizes), dtype=bool)
    columns = {"p, levels": levels, "p, sizes": sizes[own]}
    if len(names) > 1:
        columns["p, others' sizes"] = np.minimum(np.where(own, 1, sizes).min(axis=0) * (len(names) - 1), 1)
    threshold = _CHANCE / (len(columns) * len(names))
    caption = (
        f"Standardised residuals, and p-values of Ljung–Box tests on {found.attrs['horizon']} lags: of their "
        "levels, of the ranks of their sizes, and of whether any other series' sizes predict those. "
    ) + _BOLD
    titles = ("Mean", "SD", "Skewness", "Kurtosis")
    shown, omission = subject.worst(np.min(list(columns.values()), axis=0))
    moments = {title: map(hundredths, found[f"residual_{title.lower()}"].values[shown]) for title in titles}
    tests = {title: [p_value(value, threshold) for value in column[shown]] for title, column in columns.items()}
    section.add_table("residuals", caption + omission, {"Series": names[shown].tolist(), **moments, **tests})
    sentences: tuple[str, ...] = (
        "The residuals of {} are autocorrelated, so the mean may need more lags.",
        "The sizes of the residuals of {} are autocorrelated, so the variance may need more lags or a sign term. "
        "Links can stand in for what a series' own equation lacks.",
        "Other series still predict the sizes of the residuals of {}, so the model misses some of what passes "
        "between them.",
    )
    places = section.remarks, section.cautions, section.cautions
    if subject.is_var:
        sentences = (
            'The residuals of {} are autocorrelated, so the VAR may need more lags. Try lags = "auto".',
            "The residuals of {} have calm and wild spells, which a VAR's constant covariance averages over. The "
            'bands may then be too narrow. A rolling window or name = "tvp-var" follows such changes.',
        )
    for column, sentence, place in zip(columns.values(), sentences, places, strict=False):
        if (fails := column < threshold).any():
            place.append(sentence.format(listed(names[fails].tolist())))
    if heavy := heavy_tails(subject.fit.family, subject.fit.estimate):
        section.cautions.append(
            f"The residuals of {listed(heavy.series)} have heavier tails than the "
            f"model's normal errors, so the bands are too narrow: they should be up to about "
            f'{math.sqrt(heavy.inflation):.1f} times as wide. Fit it with {heavy.key} = "t".'
        )


def _moment_tests(subject: Subject, section: Section) -> None:
    names = subject.series[:2]
    found = moment_tests(subject.fit, series=names)["p_value"].isel(pair=0)
    threshold = _CHANCE / found.size
    tests = {str(row["moment"].item()).capitalize(): [p_value(p, threshold) for p in row.values] for row in found}
    key = " and ".join(f"{k} is {name}" for k, name in enumerate(names, 1))
    caption = (
        f"Kroner and Ng's robust moment tests, where {key}: p-values for whether an event of the "
        f"{subject.period} before still predicts the model's errors. {_BOLD}"
    )
    section.add_table("moment-tests", caption, {"Event": found["indicator"].values.tolist(), **tests})
    if failed := (found.values < threshold).sum():
        section.cautions.append(
            f"The model misses how the signs of shocks matter: chance does not explain {failed} of {found.size} "
            f"moment tests for {listed(names)}. Links can stand in for a sign term that the model lacks."
        )


def _constant_correlations(subject: Subject, section: Section) -> None:
    family, series = subject.fit.family, subject.series[:: math.ceil(len(subject.series) / _MOST_PAIRED)]
    found = constant_correlation_test(subject.fit, series=series, original=False)
    rows: list[Row] = [
        [label, number(float(found[f"{prefix}chi_square"])), p_value(float(found[f"{prefix}p_value"]), _CHANCE / 2)]
        for label, prefix in ((f"The {subject.period} before", ""), ("A slow drift", "smoothed_"))
    ]
    caption = (
        f"Tse's test of constant correlations, in a form for heavy tails, with df = {found.attrs['df']}: "
        f"whether past co-movement predicts the shocks' correlations. {_BOLD}"
    ) + f" It takes {len(series)} of the series." * (len(series) < len(subject.series))
    section.items.append(Sheet("constant-correlations", caption, ["Alternative", "χ²", "p"], rows))
    days = slice(None, None, len(subject.fit.days) // 20 + 1)
    moves = (
        np.ptp(correlation_of(family.filter_draws(subject.fit.estimate[None], days).covariances), axis=1).max()
        > 1e-9
    )
    if not found["overall_p_value"] < _CHANCE:
        section.remarks.append("Tse's test does not reject constant correlations.")
    elif moves:
        section.remarks.append("Tse's test rejects constant correlations, and this model lets them move.")
    else:
        remedy = ' Fit it with correlation = "dcc".' * (
            "correlation" in family.options.model_dump() and not subject.is_wide
        )
        remedy += ' A rolling window or name = "tvp-var" lets them move.' * subject.is_var
        section.cautions.append(f"Tse's test rejects the constant correlations that this model assumes.{remedy}")


def checks_section(subject: Subject) -> Section:
    family, thetas = subject.fit.family, subject.fit.reviewed
    draws = thetas if family.space.is_free.all() else thetas[:, family.space.free]
    section = Section("Checks", cautions=review_draws(family, draws))
    if subject.has(identification):
        _identification(subject, section)
    _predictive(subject, section)
    _residuals(subject, section)
    if not (subject.is_var or subject.is_wide):
        _moment_tests(subject, section)
    whole_days = np.isfinite(family.table.values[family.conditioning_days :]).all(axis=1).sum()
    if subject.has(constant_correlation_test) and whole_days >= LEAST_DAYS:
        _constant_correlations(subject, section)
    return section
