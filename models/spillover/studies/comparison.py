"""Ranking the variants of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.storage.records import Entry
from spillover.analysis import compare as single
from spillover.analysis.candidates import Candidate, OwnFit, no_terms, shared_rows
from spillover.analysis.day_ahead import log_scores
from spillover.analysis.diebold_mariano import diebold_mariano
from spillover.studies.reading import Study, is_study, opened_study
from spillover.studies.windows import forecasting_windows


def _scored_days(study: Study, variant: str, draws: int) -> tuple[Ints, Floats]:
    parts = [(rows, log_scores(fit, table, draws)) for fit, table, rows in forecasting_windows(study, variant)]
    rows, scores = map(np.concatenate, zip(*parts, strict=True))
    return rows, scores


def _out_of_sample(study: Study, names: Sequence[str], draws: int) -> xr.Dataset:
    rows, scores = zip(*(_scored_days(study, name, draws) for name in names), strict=True)
    places = shared_rows({name: study.table(name) for name in names}, rows)
    days = np.array([own[at] for own, at in zip(scores, places, strict=True)])
    with np.errstate(invalid="ignore"):
        own, pairs = diebold_mariano(days), diebold_mariano(days[:, None] - days)
    best, order = own.total.argmax(), np.argsort(-own.total, kind="stable")
    columns = {"log_score": own.total, "log_score_se": own.standard_error}
    behind = ("log_score_diff", "log_score_diff_se", "dm_statistic", "dm_p_value")
    columns |= {name: values[:, best] for name, values in zip(behind, pairs, strict=True)}
    variables: dict[str, Any] = {name: ("model", values) for name, values in columns.items()}
    variables["pairwise_p_value"] = (("model", "rival"), pairs.p_value)
    answer = xr.Dataset(variables, {"model": list(names), "rival": list(names)})
    return answer.isel(model=order, rival=order).assign_attrs(days=days.shape[1], cautions=[])


def _candidate(study: Study, entry: Entry) -> Candidate:
    if (study.layout(entry)["description"] or {}).get("package") == "spillover":
        return study.fit(entry)
    if (terms := study.log_likelihood(entry)) is None:
        raise no_terms(f"The fit {entry.name} of {study.path}")
    return OwnFit(study.draws(entry), terms, study.observed(entry.variant).arrays)


def _in_sample(study: Study, entries: Sequence[Entry], **options: Any) -> xr.Dataset:
    return single.rank({entry.variant: _candidate(study, entry) for entry in entries}, overlap=True, **options)


def _by_period(study: Study, entries: Sequence[Entry], **options: Any) -> xr.Dataset:
    periods = list(dict.fromkeys(entry.labels["period"] for entry in entries))
    parts = [_in_sample(study, [e for e in entries if e.labels["period"] == name], **options) for name in periods]
    answer = xr.concat(parts, "period", data_vars="all", join="outer").assign_coords(period=periods)
    notes = [
        f"{name}: {text}" for name, part in zip(periods, parts, strict=True) for text in part.attrs["cautions"]
    ]
    answer = answer.sortby(-answer["elpd_loo"].sum("period", skipna=False))
    return answer.assign_attrs(days=sum(part.attrs["days"] for part in parts), cautions=notes)


def _compare_variants(study: Study, **options: Any) -> xr.Dataset:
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


def compare(
    results: Sequence[Any] | Mapping[str, Any] | Any,
    *,
    held_out: Any = None,
    evidence: bool = True,
    draws: int = 2000,
    seed: int = 1,
) -> xr.Dataset:
    """Score fits, or the variants of one study, on the days that they share. Along `model`, the best comes first.

    elpd_loo       PSIS-LOO, with p_loo, and `unreliable_days`: how many have a Pareto k above 0.7.
    held_out       the log predictive score of the later days in `held_out`, a table, a frame or a path.
    log_evidence   by bridge sampling, with the models' posterior `probability` at equal prior odds.
    log_score      for a study with windows, in place of these: that of the days after each window. `dm_statistic`
                   and `dm_p_value` test it against the best one's, and `pairwise_p_value` against each `rival`'s.

    Higher is better throughout. Each score has its _se, its _diff from the best, and that difference's _se.
    The attribute `cautions` lists what not to trust.
    """
    options: dict[str, Any] = {"held_out": held_out, "evidence": evidence, "draws": draws, "seed": seed}
    listed = results.values() if isinstance(results, Mapping) else results
    given: list[Any] = list(listed) if isinstance(results, Mapping | list | tuple) else [results]
    if not any(map(is_study, given)):
        return single.compare(results, **options)
    if len(given) > 1:
        raise InputError("A study is compared alone, variant against variant. List the rivals under its vary.")
    with opened_study(given[0]) as study:
        return _compare_variants(study, **options)
