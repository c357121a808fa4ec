"""The sections on the fitted volatilities, and on how far the model can be trusted."""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.analysis.checks import predictive_checks, residual_checks, volatilities
from spillover.analysis.identification import WEAK, identification
from spillover.analysis.moment_tests import moment_tests
from spillover.analysis.structure import correlations, tail_dependence
from spillover.analysis.study import estimate_of
from spillover.families.heavy_tails import heavy_tails
from spillover.families.posterior import binding_soft_bounds
from spillover.report.content import Band, Cell, Figure, Line, Panel, Points, Row, Section, Sheet
from spillover.report.spillovers import MEDIAN
from spillover.report.subject import Subject
from spillover.report.words import banded, listed, number, p_value, spoken

_BUCKETS = 600
_EXTREME = 0.01  # a feature of the data fails if fewer simulated samples lie beyond it
_LEFT_OVER = {"p_value_levels": ("residuals", "mean"), "p_value_squares": ("squared residuals", "variance")}


def _hundredths(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−") if math.isfinite(value) else number(value)


def _extremes(values: Floats) -> Any:
    """The indices of the lowest and highest value in each stretch that a pixel covers."""
    buckets = np.array_split(np.arange(len(values)), min(_BUCKETS, len(values)))
    return np.unique([part[[values[part].argmin(), values[part].argmax()]] for part in buckets])


def _time_axis(subject: Subject) -> tuple[Floats, str]:
    family = subject.fit.family
    if family.table.dates is not None:
        years = 1970 + (family.table.dates - np.datetime64("1970")) / np.timedelta64(1, "D") / 365.2425
        if np.ptp(years) > 6:
            return years[family.conditioning_days :], ""
    since = "" if family.table.dates is None else f"s since {subject.fit.days[0]}"
    return np.arange(len(subject.fit.days), dtype=float) + (not since), subject.period + since


def fitted_section(subject: Subject) -> Section:
    values, (time, unit) = (
        volatilities(subject.fit, **subject.frugal_options)["volatility"].values,
        _time_axis(subject),
    )
    panels = []
    for i, name in enumerate(subject.drawn):
        at = _extremes(values[:, i, MEDIAN])
        _, median, lower, upper = values[at, i].T
        marks = Band(time[at], lower, upper, opacity=0.3), Line(time[at], median, width=0.8)
        panels.append(Panel(name, marks, unit, from_zero=True))
    caption = f"Fitted conditional standard deviations, in the data's units. {subject.bands}{subject.omission}"
    section = Section("Fitted volatilities", [Figure("volatilities", caption, panels, 1, 0.17)])
    family: Any = subject.fit.family
    if subject.has(correlations) and family.dynamics().has_vine and (edges := family.edges):
        _dependence(subject, edges, section)
    return section


def _dependence(subject: Subject, edges: Any, section: Section) -> None:
    found = correlations(subject.fit, **subject.frugal_options)
    values, (first, second) = found["correlation"].values, np.triu_indices(len(subject.series), 1)
    names = [f"{subject.series[i]} and {subject.series[j]}" for i, j in zip(first, second, strict=True)]
    overlap = [[_hundredths(value) for value in found["overlap"].values]] if "overlap" in found else []
    rows = list(zip(names, (banded(value, _hundredths) for value in values), *overlap, strict=True))
    header = ["Zones", "Σ", *["From overlapping hours alone"] * len(overlap)]
    section.items.append(
        Sheet("correlations", f"The correlation of the zones' shocks. {subject.bands}", header, rows)
    )
    if overlap:
        top = int(abs(values[:, MEDIAN]).argmax())
        section.findings.append(
            f"The shocks of {names[top]} correlate by {spoken(values[top], write=_hundredths)}, where their "
            f"overlapping hours alone would give {overlap[0][top]}."
        )
    if any(edge.family.name not in ("indep", "gaussian") for edge in edges):
        tails = tail_dependence(subject.fit, **subject.frugal_options)
        columns = np.concatenate([tails["kendall_tau"].values[:, None], tails["tail_dependence"].values], axis=1)
        cells: list[Row] = [
            [str(pair), *(banded(v, _hundredths) for v in row)]
            for pair, row in zip(tails["pair"].values, columns, strict=True)
        ]
        caption = f"Tail dependence on each edge of the vine, given the zones after the bar. {subject.bands}"
        section.items.append(
            Sheet("tails", caption, ["Edge", "Kendall's tau", *map(str.capitalize, tails["corner"].values)], cells)
        )


def _identification(subject: Subject, section: Section) -> None:
    found = identification(subject.fit, **subject.frugal_options)
    values, pairs = found["variance_correlation"].values, found["pair"].values
    rows: list[Row] = [[str(pairs[k]), banded(values[k], _hundredths)] for k in np.argsort(-values[:, MEDIAN])[:15]]
    caption = (
        f"The highest correlations between fitted variances. Above {WEAK}, one can stand in for the other, and the "
        f"links are weakly identified. {subject.bands}"
    )
    section.items.append(Sheet("identification", caption, ["Pair", "Correlation of the variances"], rows))
    section.cautions += found.attrs["warnings"]
    if "ridge" in found:
        title = f"Posterior correlation {_hundredths(float(found['ridge_correlation']))}"
        panel = Panel(title, [Points(*found["ridge"].values.T)], *found["parameter"].values.tolist())
        caption = (
            "Draws of the two coefficients, of different sources in one equation, that trade off most. A narrow "
            "ridge means that the data fix only a combination of them."
        )
        section.items.append(Figure("ridge", caption, [panel], 2))


def _predictive(subject: Subject, section: Section) -> None:
    found = predictive_checks(subject.fit, draws=subject.draws // 2, level=subject.level)
    observed, replicated, above = (variable.values for variable in found.data_vars.values())
    fails, features = abs(above - 0.5) > 0.5 - _EXTREME, found["feature"].values.tolist()
    rows: list[Row] = [
        [
            name,
            *(
                Cell(number(observed[k, i]), banded(replicated[k, i]).band, flagged=fails[k, i])
                for k in range(len(features))
            ),
        ]
        for i, name in enumerate(subject.series)
    ]
    caption = (
        f"Features of the data, above the {100 * subject.level:g}% range of samples simulated from the posterior. "
        f"Bold marks those beyond {1 - _EXTREME:.0%} of the samples. Clustering and co-movement are the auto- and "
        "cross-correlations of absolute returns."
    )
    section.items.append(Sheet("predictive-checks", caption, ["Series", *map(str.capitalize, features)], rows))
    section.cautions += found.attrs["warnings"]
    groups: dict[str, list[str]] = {}
    for feature, row in zip(features, fails, strict=True):
        if row.any():
            groups.setdefault(listed(np.array(subject.series)[row].tolist()), []).append(feature)
    if groups:
        misses = ", nor ".join(f"the {listed(missed, 6)} of {names}" for names, missed in groups.items())
        section.cautions.append(f"Samples simulated from the fitted model do not reproduce {misses}.")
    elif np.isfinite(above).any():
        section.findings.append(
            "Samples simulated from the fitted model resemble the data in every feature checked."
        )


def _residuals(subject: Subject, section: Section) -> None:
    found = residual_checks(subject.fit, horizon=min(10, len(subject.fit.days) - 2))
    moments = [
        map(_hundredths, found[f"residual_{name}"].values) for name in ("mean", "sd", "skewness", "kurtosis")
    ]
    tests = [map(p_value, np.diag(found[f"p_value_{name}"].values)) for name in ("levels", "squares")]
    caption = (
        f"Standardised residuals, and p-values of Ljung–Box tests on "
        f"{found.attrs['horizon']} lags. Bold marks autocorrelation that the model has left, at 5%."
    )
    header = ["Series", "Mean", "SD", "Skewness", "Kurtosis", "p, levels", "p, squares"]
    rows = list(zip(subject.series, *moments, *tests, strict=True))
    section.items.append(Sheet("residuals", caption, header, rows))
    for name, (what, lack) in _LEFT_OVER.items():
        if (fails := np.diag(found[name].values) < _EXTREME / len(rows)).any():
            names = listed(np.array(subject.series)[fails].tolist())
            section.cautions.append(f"The {what} of {names} are autocorrelated, so the {lack} may need more lags.")
    if heavy := heavy_tails(subject.fit.family, estimate_of(subject.fit)):
        section.cautions.append(
            f"The residuals of {listed(heavy.series)} have heavier tails than the "
            f"model's normal errors, so the bands are too narrow: they should be up to about "
            f'{math.sqrt(heavy.inflation):.1f} times as wide. Fit it with {heavy.key} = "t".'
        )


def _moment_tests(subject: Subject, section: Section) -> None:
    names = subject.series[:2]
    found = moment_tests(subject.fit, series=names)["p_value"].isel(pair=0)
    rows: list[Row] = [
        [str(label), *map(p_value, row)]
        for label, row in zip(found["indicator"].values, found.values.T, strict=True)
    ]
    key = " and ".join(f"{k} is {name}" for k, name in enumerate(names, 1))
    caption = (
        f"Kroner and Ng's robust moment tests, where {key}: p-values for whether an event of the "
        f"{subject.period} before still predicts the model's errors. Bold marks those below 5%, as one in twenty "
        "is by chance."
    )
    section.items.append(
        Sheet("moment-tests", caption, ["Event", *map(str.capitalize, found["moment"].values)], rows)
    )
    if (found.values < 0.05 / found.size).any():  # Bonferroni's bound
        section.cautions.append(
            f"The model misses how the signs of shocks matter: {(found.values < 0.05).sum()} of {found.size} "
            f"moment tests for {listed(names)} reject at 5%."
        )


def checks_section(subject: Subject) -> Section:
    family, thetas = subject.fit.family, subject.fit.sample(4000)
    section = Section("Checks")
    if subject.has(identification):
        _identification(subject, section)
    section.cautions += [*binding_soft_bounds(family, thetas[:, family.space.free]), *family.review(thetas)]
    _predictive(subject, section)
    _residuals(subject, section)
    _moment_tests(subject, section)
    return section
