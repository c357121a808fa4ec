"""The report of a study."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from demcmc.errors import InputError
from demcmc.studies.findings import model_warnings
from spillover.analysis.fit import Fit, is_volatility_model
from spillover.analysis.studies.reading import Study
from spillover.report import study_forecasts, study_spillovers
from spillover.report.content import Report, Row, Section, Sheet
from spillover.report.sampling import settings_sheet
from spillover.report.words import listed

_MOST_ROWS = 30
_MOST_MEMORY = 0.3  # the autocorrelation of returns at one lag
_SOUND = ("converged", "drawn")
_STATES = {
    "max_draws": "did not converge",
    "missed_mode": "missed a mode",
    "pending": "not yet made",
    "drawn": "drawn to a fixed length",
}


def _variants(study: Study) -> dict[str, Fit]:
    """One fit of each variant that is a volatility model and has any."""
    entries = {entry.variant: entry for entry in study.entries if entry.has_draws}
    return {
        name: study.fit(entry)
        for name, entry in entries.items()
        if is_volatility_model(study.layout(entry)["description"])
    }


def _holds_returns(study: Study, variant: str) -> bool:
    """A file may hold log variances or other levels, and nothing in the job need say so."""
    data = study.jobs[variant].get("data") or {}
    if data.get("log_variance") or data.get("kind") in ("prices", "levels", "variances"):
        return not data.get("log_variance") and data["kind"] != "variances"
    values = study.table(variant).values
    mean, variance = np.nanmean(values, axis=0), np.nanvar(values, axis=0)
    memory = np.nansum((values[1:] - mean) * (values[:-1] - mean), axis=0) / np.isfinite(values).sum(axis=0)
    return not ((mean**2 > variance) | (memory > _MOST_MEMORY * variance)).any()


def _attempted(title: str, make: Callable[[Study], Section], study: Study) -> Section:
    """A part that the study cannot give, as where its variants share no days, spoils no other."""
    try:
        return make(study)
    except InputError as refusal:
        return Section(title, cautions=[f"There is no {title.lower()}: {refusal}"])


def _fits_section(study: Study) -> Section:
    section = Section("The fits")
    if unsound := [entry for entry in study.entries if entry.status not in (*_SOUND, "pending")]:
        rows: list[Row] = [[e.name, _STATES.get(e.status, e.status), e.message] for e in unsound[:_MOST_ROWS]]
        caption = "Fits that failed or did not converge." + f" The first {_MOST_ROWS}." * (len(unsound) > len(rows))
        section.items.append(Sheet("fits", caption, ["Fit", "State", "Why"], rows, labels=3))
    tables = {name: study.job.get(name) for name in ("data", "model", "study", "sampler")}
    section.items.append(settings_sheet(tables, study.attrs))
    return section


def compose_study(study: Study, level: float, draws: int) -> Report:
    """Of any study, finished or not."""
    variants = _variants(study)
    sections = [Section("The study", cautions=[*study.cautions, *model_warnings(study)])]
    sections += study_spillovers.sections(study, variants, level, draws)
    if len(study.variants) > 1:
        sections.append(_attempted("Comparison", study_forecasts.comparison_section, study))
    last = _fits_section(study)
    if "window" in study.dims and variants:
        if all(_holds_returns(study, variant) for variant in variants):
            sections.append(_attempted("Backtest", study_forecasts.backtest_section, study))
        else:
            last.remarks.append(
                "There is no backtest of value at risk, since the series do not look like returns, which have "
                "little memory and a mean near zero. If they are returns, `demcmc backtest` gives it."
            )
    shown = [section for section in sections if section.items] + [last]
    shown[0].cautions[:0] = [text for section in sections if not section.items for text in section.cautions]

    series = list(dict.fromkeys(name for fit in variants.values() for name in fit.family.series))
    models = list(dict.fromkeys(fit.family.name for fit in variants.values()))
    sizes = " × ".join(f"{len(labels):,} {dim}{'s' * (len(labels) > 1)}" for dim, labels in study.coords.items())
    subtitle = f"{sizes} of the {listed(models)} model{'s' * (len(models) > 1)}." if models else f"{sizes}."
    states = Counter(entry.status for entry in study.entries)
    tally = listed([f"{count:,} {_STATES.get(state, state)}" for state, count in states.most_common()])
    verdict = f"Of {len(study.entries):,} fits, {tally}."
    title = f"A study of {listed(series) or study.path.stem}"
    return Report(title, subtitle, states.keys() <= set(_SOUND), verdict, shown)
