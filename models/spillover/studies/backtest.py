"""One backtest from all the windows of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.errors import InputError
from spillover.analysis.dates import with_dates
from spillover.analysis.risk import backtest as single
from spillover.analysis.risk.day_ahead import PATHS, RISK_DRAWS, Risks, day_ahead_risks, log_scores
from spillover.analysis.risk.forecast import ALPHA, tail_shares
from spillover.analysis.risk.portfolio import Weights, weight_vector
from spillover.families.record import day_labels
from spillover.studies.reading import Study, is_study, opened_study
from spillover.studies.windows import forecasting_windows


def pooled_backtest(
    study: Study,
    variant: str,
    *,
    weights: Weights = None,
    alpha: Sequence[float] = ALPHA,
    draws: int = RISK_DRAWS,
    paths: int = PATHS,
    seed: int = 1,
) -> xr.Dataset:
    """Of one variant, as `backtest` gives it for one fit."""
    risks, scores, days, labels = [], [], [], day_labels(study.table(variant))
    for fit, table, rows in forecasting_windows(study, variant):
        seeds = seed, int(rows[0])
        risks.append(day_ahead_risks(fit, table, weights, alpha, draws=draws, paths=paths, seed=seeds))
        scores.append(log_scores(fit, table))
        days += [labels[row] for row in rows]
    pooled = Risks(*map(np.concatenate, zip(*risks, strict=True)))
    return single.scored(single.tested(pooled, days, alpha, draws=draws), np.concatenate(scores), fit.family)


def _by_name(weights: Weights, series: Sequence[str]) -> Weights:
    """So that variants hold the same portfolio, in whatever order they have the series."""
    if weights is None or hasattr(weights, "items"):
        return weights
    return {name: weight for name, weight in zip(series, weight_vector(weights, series), strict=True) if weight}


def backtest(
    result: Any,
    data: Any = None,
    *,
    weights: Weights = None,
    alpha: float | Sequence[float] = ALPHA,
    draws: int = RISK_DRAWS,
    paths: int = PATHS,
    seed: int = 1,
) -> xr.Dataset:
    """Forecast each day from the days before it alone, and count the losses beyond value at risk.

    One fit forecasts the later days in `data`: a table, a frame or a path. A study takes no `data`: each day is
    forecast by the last window that ended before it, and its variants lie along `variant`. Weights without
    names are in the order of the first variant's series.
    A market that is closed on a day is left out of that day's portfolio.
    """
    options: dict[str, Any] = {"weights": weights, "alpha": tail_shares(alpha), "draws": draws, "paths": paths}
    if not is_study(result):
        if data is None:
            raise InputError("A backtest of one fit needs later days. `value_at_risk` has the fitted ones.")
        return with_dates(single.backtest(result, data, seed=seed, **options))
    if data is not None:
        raise InputError("A study's windows forecast its own data. Add later days there, and run it again.")
    with opened_study(result) as study:
        series, warnings = [study.table(variant).names for variant in study.variants], study.cautions
        options["weights"] = _by_name(weights, series[0])
        if weights is None and len(set(map(frozenset, series))) > 1:
            warnings.append("The variants have different series, so each is tested on a portfolio of its own.")
        parts = [pooled_backtest(study, variant, seed=seed, **options) for variant in study.variants]
        counts = {name: sum(part.attrs[name] for part in parts) for name in ("paths", "failed_paths")}
        answer, notes = parts[0], list(dict.fromkeys(note for part in parts for note in part.attrs["notes"]))
        if "variant" in study.dims:
            answer = xr.concat(parts, "variant", join="outer").assign_coords(variant=list(study.variants))
        return with_dates(answer.assign_attrs(counts, warnings=warnings, notes=notes))
