"""What makes returns useless, and what makes them doubtful."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import DataOptions
from spillover.data.returns import in_window

_FEW = 100  # rows
_ZEROS = 5  # in a row
_SPLITS = ((3, 2), (2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (7, 1), (8, 1), (10, 1), (15, 1), (20, 1), (100, 1))


def stale_opens(opens: pd.Series, closes: pd.Series, where: str, options: DataOptions, log: Log) -> None:
    """A vendor without opening prices fills in the close of the day before, or of the same day."""
    both = opens.notna() & closes.notna()
    opens, closes = opens[both], closes[both]
    for copied, what in ((closes.shift(), "the previous close"), (closes, "the same day's close")):
        stale = (opens == copied)[in_window(opens.index, options)]
        dated = isinstance(stale.index, pd.DatetimeIndex)
        years = stale.groupby(stale.index.year if dated else np.zeros(len(stale))).agg(["mean", "size"])
        years = years[(years["mean"] > 0.25) & (years["size"] >= 10)]
        if len(years):
            span = f" in {listing(years.index, 20)}" if dated else ""
            harm = "are not what they seem" if options.returns == "open-to-close" else "would not be what they seem"
            share = np.average(years["mean"], weights=years["size"])
            log.warn(
                f"{where}: stale opens. The open repeats {what} on {share:.0%} of days{span}, "
                f"so open-to-close returns {harm} there."
            )


def _spread(values: Any) -> float:
    """A standard deviation that jumps and zeros do not move."""
    moved = np.abs(values - np.median(values))
    return 1.4826 * float(np.median(moved[moved > 0]))


def _levels(series: pd.Series, log: Log) -> bool:
    """Warn of a column that holds something else than returns."""
    values, name = series.to_numpy(), quoted(series.name)
    if len(values) >= 10 and set(np.unique(values)[:3].tolist()) == {0.0, values.max()}:
        log.warn(
            f"{name} takes only two values, like a dummy. Name it in [model] regressors, or set [data] columns."
        )
    elif len(values) >= 10 and (values > 0).all():
        if abs(np.median(values) - 1) < 0.02 and np.diff(values).std() > values.std():
            log.warn(f"{name} lies around 1, like gross returns. Take their logarithms.")
        else:
            log.warn(
                f'{name} is always positive and looks like prices, not returns. Is [data] kind = "prices" meant?'
            )
    else:
        return False
    return True


def _zeros(series: pd.Series, log: Log) -> None:
    zero = (series == 0).to_numpy()
    edges = np.flatnonzero(np.diff(np.r_[False, zero, False]))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    if len(starts) and lengths.max() >= _ZEROS:
        first, runs = when(series.index[starts[lengths.argmax()]]), count((lengths >= _ZEROS).sum(), "run")
        log.warn(
            f"{quoted(series.name)} has a run of {lengths.max():,} zero returns from {first} ({runs} of {_ZEROS} "
            "or more). Prices may have been carried over days without trade; such days are better left blank."
        )
    elif zero.mean() > 0.2 and len(zero) >= _FEW:
        log.warn(
            f"{quoted(series.name)} is zero in {zero.mean():.0%} of its rows. Are weekends or holidays filled in?"
        )


def _split(move: float, simple: bool, noise: float) -> str | None:
    """The split that would explain a log return, or a `simple` one."""
    for jump in (move, np.log1p(move)) if simple and move > -1 else (move,):
        new, old = min(_SPLITS, key=lambda split: abs(abs(jump) - np.log(split[0] / split[1])))
        if abs(abs(jump) - np.log(new / old)) < np.clip(4 * noise, 0.03, 0.08):
            return f"{new}-for-{old} split" if jump < 0 else f"{old}-for-{new} reverse split"
    return None


def _jumps(series: pd.Series, are_logs: bool, log: Log) -> None:
    spread = _spread(series.to_numpy())
    unit = 1 if are_logs or spread < 0.15 else 100  # returns from a file may be in percent
    sizes = ((series - series.median()).abs() / spread).nlargest(3)
    for label, size in sizes[sizes > 10].items():
        where = f"{quoted(series.name)} jumps by {size:,.0f} times its usual move at {when(label)}"
        row = series.index.get_loc(label)
        around = series.iloc[max(row - 10, 0) : row + 11].drop(label).abs().mean()
        alone = abs(series[label]) > 12 * around  # a crash comes with other large moves
        if alone and (split := _split(series[label] / unit, not are_logs, spread / unit)):
            log.warn(f"{where}, as in a {split}. If it was one, use adjusted prices.")
        elif size > 50:
            log.warn(f"{where}. Check that value.")


def _calendar(returns: pd.DataFrame, log: Log) -> None:
    for name, series in returns.items():
        held = np.flatnonzero(series.notna())
        if held[0] > 20 or held[-1] < len(series) - 21:
            log.warn(
                f"{quoted(name)} runs only from {when(series.index[held[0]])} to {when(series.index[held[-1]])}, "
                "and counts as closed outside. Set [data] start and end to keep to the common span."
            )
    if isinstance(returns.index, pd.DatetimeIndex):
        steps = np.diff(returns.index.to_numpy()) / np.timedelta64(1, "D")
        if steps.max() > max(15, 5 * np.median(steps)):
            after, before = map(when, returns.index[steps.argmax() :][:2])
            log.warn(f"There is a gap of {steps.max():,.0f} days between {after} and {before}.")


def _across(returns: pd.DataFrame, log: Log) -> None:
    spreads = returns.std()
    if spreads.max() > 40 * spreads.min():
        log.warn(
            f"{quoted(spreads.idxmax())} varies {spreads.max() / spreads.min():,.0f} times as much as "
            f"{quoted(spreads.idxmin())}. Are they in the same unit?"
        )
    head = returns.iloc[:2000]
    correlations = head.corr(min_periods=10).to_numpy()
    twins = [(i, j) for i, j in combinations(range(head.shape[1]), 2) if abs(correlations[i, j]) > 1 - 1e-9]
    for i, j in twins[:3]:
        log.warn(f"{quoted(head.columns[i])} and {quoted(head.columns[j])} move as one. Keep only one of them.")


def check_returns(returns: pd.DataFrame, options: DataOptions, title: str, log: Log) -> None:
    """Refuse returns that no model can take, and warn of those that look wrong. They are not yet scaled."""
    for name, column in returns.items():
        values = column.dropna()
        if len(values) < 2:
            raise InputError(
                f"{title} is too short: it gives {count(len(values), 'return')} for {quoted(name)}. "
                "A model needs hundreds."
            )
        if np.ptp(values) <= 1e-12 * values.abs().max():
            what = "is constant" if options.kind == "returns" else "has constant returns"
            raise InputError(
                f"{title}: {quoted(name)} {what} ({values.iloc[0] * options.factor:g} throughout), so it has no "
                "variance to model. Choose the series in [data] columns."
            )
        if not 1e-100 < values.abs().max() * options.factor < 1e100:
            raise InputError(f"{title}: {quoted(name)} has values too large or too small to square. Check them.")
        if options.kind != "returns" or not _levels(values, log):
            _zeros(values, log)
            _jumps(values, options.kind != "returns", log)
    if len(returns) < _FEW:
        log.warn(f"There are only {len(returns)} rows, too few to say much about volatility.")
    _calendar(returns, log)
    _across(returns, log)
