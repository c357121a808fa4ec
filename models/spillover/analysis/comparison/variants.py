"""Ranking the variants of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.storage.records import Entry
from spillover.analysis.caveats import unequal_information
from spillover.analysis.comparison.candidates import Candidate, OwnFit, no_terms, shared_rows
from spillover.analysis.comparison.diebold_mariano import diebold_mariano
from spillover.analysis.comparison.ranking import rank
from spillover.analysis.fit import is_volatility_model
from spillover.analysis.risk.day_ahead import log_densities
from spillover.analysis.studies.reading import Study


def _scored_days(study: Study, variant: str, wanted: Ints, draws: int) -> tuple[Floats, float]:
    """The log scores of the `wanted` rows, and the Monte Carlo variance of their sum.

    All the days after a window are scored by the same draws, so their errors add up within it. To first order,
    the sum's error is that of the mean over draws of Σ_t p(y_t | θ) / p(y_t).
    """
    scores, variance = [], 0.0
    for fit, table, rows in study.forecasting_windows(variant):
        terms = log_densities(fit, table, draws)[:, np.isin(rows, wanted)]
        scores.append(logsumexp(terms, axis=0) - np.log(len(terms)))
        # The draws are picked from a run that has an error of its own, unless they are exact.
        share = 1 / len(terms) + (0 if fit.attrs["exact"] else 1 / np.fmax(fit.attrs["ess"], 1))
        with np.errstate(invalid="ignore"):
            variance += share * np.exp(terms - scores[-1]).sum(axis=1).var()
    return np.concatenate(scores), variance


def _out_of_sample(study: Study, names: Sequence[str], draws: int) -> xr.Dataset:
    rows = [np.concatenate([later for *_, later in study.forecast_rows(name)]) for name in names]
    places = shared_rows({name: study.table(name) for name in names}, rows)
    scored = (_scored_days(study, name, own[at], draws) for name, own, at in zip(names, rows, places, strict=True))
    days, noise = map(np.array, zip(*scored, strict=True))
    own = diebold_mariano(days, noise)
    with np.errstate(invalid="ignore"):
        pairs = diebold_mariano(days[:, None] - days, np.where(np.eye(len(names)), 0, noise[:, None] + noise))
    best, order = own.total.argmax(), np.argsort(-own.total, kind="stable")
    columns = {"log_score": own.total, "log_score_se": own.standard_error}
    behind = ("log_score_diff", "log_score_diff_se", "dm_statistic", "dm_p_value")
    columns |= {name: values[:, best] for name, values in zip(behind, pairs, strict=True)}
    columns["log_score_mc_se"] = np.sqrt(noise)
    variables: dict[str, Any] = {name: ("model", values) for name, values in columns.items()}
    variables["pairwise_p_value"] = (("model", "rival"), pairs.p_value)
    answer = xr.Dataset(variables, {"model": list(names), "rival": list(names)})
    cautions = unequal_information(study.fit(study.forecast_rows(name)[0][0]) for name in names)
    return answer.isel(model=order, rival=order).assign_attrs(days=days.shape[1], cautions=cautions)


def _candidate(study: Study, entry: Entry) -> Candidate:
    if is_volatility_model(study.layout(entry)["description"]):
        return study.fit(entry)
    if (terms := study.log_likelihood(entry)) is None:
        raise no_terms(f"The fit {entry.name} of {study.path}")
    return OwnFit(study.draws(entry), terms, study.observed(entry.variant).arrays)


def _in_sample(study: Study, entries: Sequence[Entry], **options: Any) -> xr.Dataset:
    answer = rank({entry.variant: _candidate(study, entry) for entry in entries}, overlap=True, **options)
    if "probability" in answer and len(entries) < len(study.variants):
        answer["probability"] *= np.nan
        answer.attrs["cautions"].append("The variants have no probabilities, since not all of them were fitted.")
    return answer


def _by_period(study: Study, entries: Sequence[Entry], **options: Any) -> xr.Dataset:
    periods = list(dict.fromkeys(entry.labels["period"] for entry in entries))
    parts = {p: _in_sample(study, [e for e in entries if e.labels["period"] == p], **options) for p in periods}
    answer = xr.concat(parts.values(), "period", data_vars="all", join="outer").assign_coords(period=periods)
    notes = [f"{name}: {text}" for name, part in parts.items() for text in part.attrs["cautions"]]
    answer = answer.sortby(-answer["elpd_loo"].sum("period", skipna=False))
    return answer.assign_attrs(days=sum(part.attrs["days"] for part in parts.values()), cautions=notes)


def compare_variants(study: Study, **options: Any) -> xr.Dataset:
    if "variant" not in study.dims:
        raise InputError(f"{study.path} has no variants to compare. List them under vary in [study].")
    if not (entries := [entry for entry in study.entries if entry.has_draws]):
        raise InputError(f"No fit of {study.path} has draws yet.")
    if options["held_out"] is not None and study.dims != ("variant",):
        raise InputError("Held-out days are for fits of the whole data, not for a study's windows or periods.")
    if "window" in study.dims:
        answer = _out_of_sample(study, list(dict.fromkeys(entry.variant for entry in entries)), options["draws"])
    else:
        answer = (_by_period if "period" in study.dims else _in_sample)(study, entries, **options)
    return answer.assign_attrs(cautions=[*study.cautions, *answer.attrs["cautions"]])
