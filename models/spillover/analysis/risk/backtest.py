"""Backtests of value at risk, on the fitted days or on held-out ones, which do not update the posterior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, stdtr, xlogy

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.analysis.caveats import unequal_information
from spillover.analysis.fit import Fit, open_fit
from spillover.analysis.risk.day_ahead import PATHS, RISK_DRAWS, Risks, day_ahead_risks, log_scores
from spillover.analysis.risk.forecast import ALPHA, tail_shares
from spillover.analysis.risk.portfolio import Weights
from spillover.analysis.study import DATA, needs, opened
from spillover.data.load import read_table
from spillover.data.table import Table
from spillover.families.family import Family
from spillover.families.record import day_labels


def _agree(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)


def _later_rows(fitted: Table, values: Floats, dates: Any) -> slice:
    """Which rows come after the fitted ones. Those that the two tables share must agree."""
    if fitted.dates is None or dates is None:
        repeats = np.flatnonzero(
            np.isclose(values, fitted.values[-1], rtol=1e-6, atol=0, equal_nan=True).all(axis=1)
        )
        ends = [end for end in repeats + 1 if _agree(values[max(end - fitted.days, 0) : end], fitted.values[-end:])]
        start = min(len(values), fitted.days)
        ratio = np.nansum(abs(values[:start])) / np.nansum(abs(fitted.values[:start]))
        if not ends and start > 2 and _agree(values[:start], ratio * fitted.values[:start]):
            raise InputError(
                "The held-out data repeat the fitted days, in other units or without reaching their end."
            )
        return slice(max(ends, default=0), None)
    shared, ours, theirs = np.intersect1d(fitted.dates, dates, return_indices=True)
    if len(shared) and not _agree(fitted.values[ours[1:]], values[theirs[1:]]):
        raise InputError(
            "The held-out data and the fitted data differ on days that both have. Are the units the same?"
        )
    return slice(int(np.searchsorted(dates, fitted.dates[-1], side="right")), None)


def extended_table(fit: Fit, data: Any) -> Table:
    """The fitted days and then the held-out ones. `data` holds both, or the held-out days alone."""
    fitted = fit.family.table
    table = data if isinstance(data, Table) else read_table(data, regressors=fitted.regressor_names)
    for ours, theirs in ((fitted.names, table.names), (fitted.regressor_names, table.regressor_names)):
        if missing := [name for name in ours if name not in theirs]:
            raise InputError(f"The held-out data lack {', '.join(missing)}. They have {', '.join(table.names)}.")
    values = table.values[:, order := [table.names.index(name) for name in fitted.names]]
    regressors = table.regressors[:, [table.regressor_names.index(name) for name in fitted.regressor_names]]
    later = np.arange(table.days)[_later_rows(fitted, values, table.dates)]
    later = later[~np.isnan(values[later]).all(axis=1)]
    if not len(later):
        raise InputError(f"The held-out data have no day after the last fitted one, {fit.days[-1]}.")
    realized = None
    if fitted.realized is not None and fit.family.options.takes_realized:
        if table.realized is None:
            raise InputError("The held-out data lack realised variances. Read them as the fitted data were read.")
        realized = np.vstack([fitted.realized, table.realized[later][:, order]])
    return replace(
        fitted,
        realized=realized,
        values=np.vstack([fitted.values, values[later]]),
        dates=None if fitted.dates is None or table.dates is None else np.append(fitted.dates, table.dates[later]),
        regressors=np.vstack([fitted.regressors, regressors[later]]),
        held_out=len(later),
    )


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


def tested(risks: Risks, days: Sequence[Any], alpha: Sequence[float], **attrs: Any) -> xr.Dataset:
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
    return xr.Dataset(variables, {"day": list(days), "alpha": list(alpha)}, attrs | counts)


def scored(answer: xr.Dataset, scores: Floats, family: Family[Any]) -> xr.Dataset:
    """With each day's log score, and a note if that is not wholly a forecast."""
    notes = [f"This concerns log_score alone. {caution}" for caution in unequal_information([family])]
    return answer.assign(log_score=("day", scores)).assign_attrs(notes=notes)


def backtest(
    result: Any,
    data: Any,
    *,
    weights: Weights = None,
    alpha: float | Sequence[float] = ALPHA,
    draws: int = RISK_DRAWS,
    paths: int = PATHS,
    seed: int = 1,
) -> xr.Dataset:
    """Forecast each held-out day from the days before it alone, and count the losses beyond value at risk.

    `data` is a table, a frame or a path. A market that is closed on a day is left out of that day's portfolio.
    """
    fit, shares = open_fit(result), tail_shares(alpha)
    table = extended_table(fit, data)
    risks = day_ahead_risks(fit, table, weights, shares, draws=draws, paths=paths, seed=[seed])
    answer = tested(risks, day_labels(table)[table.fitted_days :], shares, draws=len(fit.sample(draws)))
    return scored(answer, log_scores(fit, table), fit.family)


@needs(DATA)
def value_at_risk(
    result: Any,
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
    (fit, _), shares = opened(result, value_at_risk), tail_shares(alpha)
    risks = day_ahead_risks(fit, fit.family.table, weights, shares, draws=draws, paths=paths, seed=[seed])
    return tested(risks, fit.days, shares, draws=len(fit.sample(draws)))
