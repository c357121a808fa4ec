"""Backtests of value at risk, on the fitted days or on held-out ones, which do not update the posterior."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, stdtr, xlogy

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.analysis.answers import require_sizes
from spillover.analysis.caveats import unequal_information
from spillover.analysis.declaration import DATA, analysis
from spillover.analysis.fit import Fit, days_of
from spillover.analysis.risk.day_ahead import PATHS, RISK_DRAWS, Risks, day_ahead_risks, log_scores
from spillover.analysis.risk.forecast import ALPHA, tail_shares
from spillover.analysis.risk.held_out import extended_table
from spillover.analysis.risk.portfolio import Weights, weight_vector
from spillover.analysis.studies.reading import Study, opened
from spillover.data.table import Table

# A fit, a table whose held-out rows it forecasts, the days of those, and the seeds.
Stretch = tuple[Fit, Table, NDArray[Any], Sequence[int]]


def _bernoulli(hits: Bools, rate: float | None = None) -> float:
    """The log-likelihood of independent hits at `rate`, by default their own."""
    rate = hits.sum() / max(len(hits), 1) if rate is None else rate
    return float(xlogy(hits.sum(), rate) + xlogy((~hits).sum(), 1 - rate))


def coverage_tests(hits: Bools, alpha: float) -> dict[str, float]:
    """p-values of Kupiec's test of the rate, and of Christoffersen's of independence and of both together."""
    rate = 2 * (_bernoulli(hits) - _bernoulli(hits, alpha))
    before, after = hits[:-1], hits[1:]
    independence = 2 * (_bernoulli(after[before]) + _bernoulli(after[~before]) - _bernoulli(after))
    tests = {"coverage": (1, rate), "independence": (1, independence), "joint": (2, rate + independence)}
    return {f"{name}_p_value": float(chdtrc(df, max(statistic, 0))) for name, (df, statistic) in tests.items()}


def shortfall_test(excesses: Floats) -> float:
    """The p-value of a one-sided t test that losses beyond value at risk are no worse than forecast.

    `excesses` are those losses less value at risk, over their forecasts, and so should have mean 1.
    """
    if len(excesses) < 2 or not excesses.std() > 0:
        return np.nan
    return float(stdtr(len(excesses) - 1, (1 - excesses.mean()) * np.sqrt(len(excesses)) / excesses.std(ddof=1)))


def _verdict(losses: Floats, value_at_risk: Floats, shortfall: Floats, alpha: float) -> dict[str, float]:
    """The tests, over the days on which something was at risk and a forecast exists."""
    counted = np.isfinite(value_at_risk) & (shortfall != 0)
    hits = (losses > value_at_risk)[counted]
    ratio = (losses[counted][hits] / shortfall[counted][hits]).mean() if hits.any() else np.nan
    counts = {"days": len(hits), "exceedances": int(hits.sum()), "expected_exceedances": alpha * len(hits)}
    tests = coverage_tests(hits, alpha)
    excesses = (losses - value_at_risk)[counted][hits] / (shortfall - value_at_risk)[counted][hits]
    tail = {"shortfall_ratio": ratio, "shortfall_p_value": shortfall_test(excesses)}
    return counts | (tests if len(hits) else dict.fromkeys(tests, np.nan)) | tail


def _tested(risks: Risks, days: NDArray[Any], alpha: Sequence[float], **attrs: Any) -> xr.Dataset:
    """The forecasts by day, with the tests of each alpha."""
    rows = [
        _verdict(-risks.portfolio_return, risks.value_at_risk[:, k], risks.expected_shortfall[:, k], share)
        for k, share in enumerate(alpha)
    ]
    variables = {
        "portfolio_return": ("day", risks.portfolio_return),
        "value_at_risk": (("day", "alpha"), risks.value_at_risk),
        "expected_shortfall": (("day", "alpha"), risks.expected_shortfall),
        **{name: ("alpha", [row[name] for row in rows]) for name in rows[0]},
    }
    counts = {"paths": int(risks.paths.sum()), "failed_paths": int(risks.failed_paths.sum())}
    return xr.Dataset(variables, {"day": days, "alpha": list(alpha)}, attrs | counts)


def _backtested(
    stretches: Iterable[Stretch], weights: Weights, alpha: Sequence[float], draws: int, paths: int
) -> xr.Dataset:
    """The tests over all the stretches' held-out days, with each day's log score."""
    risks, scores, days = [], [], []
    for fit, table, own_days, seeds in stretches:
        risks.append(day_ahead_risks(fit, table, weights, alpha, draws=draws, paths=paths, seed=seeds))
        scores.append(log_scores(fit, table))
        days.append(own_days)
    pooled = Risks(*map(np.concatenate, zip(*risks, strict=True)))
    notes = [f"This concerns log_score alone. {caution}" for caution in unequal_information([fit])]
    answer = _tested(pooled, np.concatenate(days), alpha, draws=len(fit.sample(draws)), notes=notes)
    return answer.assign(log_score=("day", np.concatenate(scores)))


def _windows(study: Study, variant: str, seed: int) -> Iterator[Stretch]:
    days = days_of(study.table(variant))
    for fit, table, rows in study.forecasting_windows(variant):
        yield fit, table, days[rows], (seed, int(rows[0]))


def _of_study(study: Study, weights: Weights, seed: int, *options: Any) -> xr.Dataset:
    series, warnings = [study.table(variant).names for variant in study.variants], study.cautions
    if weights is None and len(set(map(frozenset, series))) > 1:
        warnings.append("The variants have different series, so each is tested on a portfolio of its own.")
    if not (weights is None or hasattr(weights, "items")):  # variants may have the series in other orders
        weights = {name: w for name, w in zip(series[0], weight_vector(weights, series[0]), strict=True) if w}
    parts = [_backtested(_windows(study, variant, seed), weights, *options) for variant in study.variants]
    counts = {name: sum(part.attrs[name] for part in parts) for name in ("paths", "failed_paths")}
    answer, notes = parts[0], list(dict.fromkeys(note for part in parts for note in part.attrs["notes"]))
    if "variant" in study.dims:
        answer = xr.concat(parts, "variant", join="outer").assign_coords(variant=list(study.variants))
    return answer.assign_attrs(counts, warnings=warnings, notes=notes)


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
    require_sizes({"alpha": alpha, "draws": draws, "paths": paths})
    options = tail_shares(alpha), draws, paths
    with opened(result) as subject:
        if isinstance(subject, Study):
            if data is not None:
                raise InputError("A study's windows forecast its own data. Add later days there, and run it again.")
            return _of_study(subject, weights, seed, *options)
    if data is None:
        raise InputError("A backtest of one fit needs later days. `value_at_risk` has the fitted ones.")
    table = extended_table(subject, data)
    return _backtested([(subject, table, days_of(table)[table.fitted_days :], [seed])], weights, *options)


@analysis(DATA)
def value_at_risk(
    fit: Fit,
    *,
    weights: Weights = None,
    alpha: float | Sequence[float] = ALPHA,
    draws: int = RISK_DRAWS,
    paths: int = PATHS,
    seed: int = 1,
) -> xr.Dataset:
    """Value at risk and expected shortfall of each fitted day given the days before, with coverage tests.

    The parameters have seen these days, so the tests flatter the model: `backtest` is the true one.
    """
    shares = tail_shares(alpha)
    risks = day_ahead_risks(fit, fit.family.table, weights, shares, draws=draws, paths=paths, seed=[seed])
    return _tested(risks, fit.days, shares, draws=len(fit.sample(draws)))
