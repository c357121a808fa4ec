"""What makes returns useless, and what makes them doubtful."""

from typing import Any

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data.assembly.frequencies import steps_in_days, warn_if_rarer, warn_of_change
from spillover.data.assembly.returns import in_window
from spillover.data.degenerate import zero_runs
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import DataOptions

_FEW = 100  # rows
_ZEROS = 5  # in a row
_AS_VARIANCES = '[data] kind = "variances" takes their logarithms.'
_SPLITS = ((3, 2), (2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (7, 1), (8, 1), (10, 1), (15, 1), (20, 1), (100, 1))


def stale_opens(opens: pd.Series, closes: pd.Series, where: str, options: DataOptions, log: Log) -> None:
    """A vendor without opening prices fills in the close of the day before, or of the same day.

    A market that trades round the clock does open at its last close, but not after a weekend's break.
    """
    both = opens.notna() & closes.notna()
    opens, closes = opens[both], closes[both]
    dated, inside = isinstance(opens.index, pd.DatetimeIndex), in_window(opens.index, options)
    breaks = np.r_[False, steps_in_days(opens.index) > 1.5] if dated and len(opens) else True
    for copied, telling, what in (
        (closes.shift(), breaks, "the previous close"),
        (closes, True, "the same day's close"),
    ):
        stale = pd.DataFrame({"all": opens == copied, "telling": telling})[inside]
        stale["telling"] = stale["all"].astype(float).where(stale["telling"])
        by_year = stale.groupby(stale.index.year if dated else np.zeros(len(stale)))
        years = by_year["all"].agg(["mean", "size"])
        years = years[(years["mean"] > 0.25) & (years["size"] >= 10) & (by_year["telling"].mean() > 0.25)]
        if len(years):
            span = f" in {listing(years.index, 20)}" if dated else ""
            used = options.from_prices in ("open-to-close", "garman-klass")
            harmed = "Garman–Klass variances" if options.log_variance else "open-to-close returns"
            harm = "are not what they seem" if used else "would not be what they seem"
            share = np.average(years["mean"], weights=years["size"])
            log.warn(
                f"{where}: stale opens. The open repeats {what} on {share:.0%} of days{span}, "
                f"so {harmed} {harm} there."
            )


def _like_variances(log_changes: Any) -> bool:
    """A day's variance differs from the last by a half or so. No price does that as a rule."""
    return len(log_changes) >= 10 and bool(np.median(np.abs(log_changes)) > 0.2)


def _levels(series: pd.Series, log: Log) -> bool:
    """Warn of a column that holds something else than returns."""
    values, name = series.to_numpy(), quoted(series.name)
    if len(values) >= 10 and set(np.unique(values)[:3].tolist()) == {0.0, values.max()}:
        log.warn(
            f"{name} takes only two values, like a dummy. Name it in [model] regressors, or set [data] columns."
        )
    elif len(values) >= 10 and (values >= 0).all() and len(positive := values[values > 0]) > 0.8 * len(values):
        if abs(np.median(values) - 1) < 0.02 and np.diff(values).std() > values.std():
            log.warn(f"{name} lies around 1, like gross returns. Take their logarithms.")
        elif _like_variances(np.diff(np.log(positive))):
            log.warn(f"{name} is never negative and looks like variances, not returns. {_AS_VARIANCES}")
        else:
            log.warn(
                f'{name} is never negative and looks like prices or yields, not returns. [data] kind = "prices" '
                'takes log returns, and kind = "levels" first differences.'
            )
    elif len(values) >= _FEW and np.diff(values).std() < 0.3 * values.std():
        log.warn(
            f'{name} moves slowly, like a yield or another level, and not like returns. [data] kind = "levels" '
            "takes its first differences."
        )
    else:
        return False
    return True


def _zeros(series: pd.Series, log: Log) -> None:
    zero = series.to_numpy() == 0
    starts, lengths = zero_runs(series.to_numpy())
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


def _jumps(series: pd.Series, options: DataOptions, log: Log) -> None:
    are_logs = options.takes_log_returns
    moves = np.abs(series.to_numpy() - np.median(series.to_numpy()))
    if 2 * np.count_nonzero(moves > moves.max() / 14) > len(moves) + 1:
        return  # none can be ten times the spread below, which is slow to find
    spread = 1.4826 * float(np.median(moves[moves > 0]))  # a standard deviation that jumps and zeros do not move
    unit = 1 if are_logs or spread < 0.15 else 100  # returns from a file may be in percent
    sizes = moves / spread
    large = np.flatnonzero(sizes > 10)
    for row in large[np.argsort(-sizes[large], kind="stable")[:3]]:
        label, size = series.index[row], sizes[row]
        where = f"{quoted(series.name)} jumps by {size:,.0f} times its usual move at {when(label)}"
        around = series.iloc[max(row - 10, 0) : row + 11].drop(label).abs().mean()
        alone = abs(series[label]) > 12 * around  # a crash comes with other large moves
        if (
            alone
            and options.kind != "levels"
            and (split := _split(series[label] / unit, not are_logs, spread / unit))
        ):
            log.warn(f"{where}, as in a {split}. If it was one, use adjusted prices.")
        elif size > 50:
            log.warn(f"{where}. Check that value.")


def _longest_gap(index: Any) -> tuple[float, str, str] | None:
    """Its days and the dates around it, if it is longer than holidays are."""
    steps = steps_in_days(index)
    if steps.max() <= 15 or steps.max() <= 5 * np.median(steps):
        return None
    return steps.max(), when(index[steps.argmax()]), when(index[steps.argmax() + 1])


def _calendar(returns: pd.DataFrame, options: DataOptions, log: Log) -> None:
    index, dated = returns.index, isinstance(returns.index, pd.DatetimeIndex)
    changes = dated and warn_of_change(index, "The rows", log)
    if shared := _longest_gap(index) if dated else None:
        log.warn(f"There is a gap of {shared[0]:,.0f} days between {shared[1]} and {shared[2]}.")
    for name, filled in zip(returns.columns, returns.notna().to_numpy().T, strict=True):
        held = np.flatnonzero(filled)
        if held[0] > 20 or held[-1] < len(index) - 21:
            log.warn(
                f"{quoted(name)} runs only from {when(index[held[0]])} to {when(index[held[-1]])}, "
                "and counts as closed outside. Set [data] start and end to keep to the common span."
            )
        if not dated or filled.all():
            continue
        own = index[held]
        if not changes and not warn_of_change(own, f"The rows of {quoted(name)}", log):
            warn_if_rarer(name, own, index, log)
        if (gap := _longest_gap(own)) and gap != shared:
            spanning = options.from_prices == "close-to-close"
            harm = f" Its return of {gap[2]} spans them, but enters as that of one row." if spanning else ""
            log.warn(f"{quoted(name)} has a gap of {gap[0]:,.0f} days between {gap[1]} and {gap[2]}.{harm}")


def _units(returns: pd.DataFrame, log: Log) -> None:
    spreads = pd.Series(np.nanstd(returns.to_numpy(), axis=0, ddof=1), returns.columns)
    if spreads.max() > 40 * spreads.min():
        log.warn(
            f"{quoted(spreads.idxmax())} varies {spreads.max() / spreads.min():,.0f} times as much as "
            f"{quoted(spreads.idxmin())}. Are they in the same unit?"
        )


def check_returns(returns: pd.DataFrame, options: DataOptions, title: str, log: Log) -> None:
    """Refuse returns that no model can take, and warn of those that look wrong. They are not yet scaled."""
    for name, column in zip(returns.columns, returns.to_numpy(float).T, strict=True):
        held = ~np.isnan(column)
        values = pd.Series(
            column[held], returns.index if held.all() else returns.index[held], name=name, copy=False
        )
        if len(values) < 2:
            raise InputError(
                f"{title} is too short: it gives {count(len(values), 'return')} for {quoted(name)}. "
                "A model needs hundreds."
            )
        largest = np.abs(values.to_numpy()).max()
        if np.ptp(values.to_numpy()) <= 1e-12 * largest:
            if options.gives_variances:
                raise InputError(f"{title}: {quoted(name)} has the same variance throughout. Check its values.")
            what = "is constant" if options.kind == "returns" else "has constant returns"
            raise InputError(
                f"{title}: {quoted(name)} {what} ({values.iloc[0] * options.factor:g} throughout), so it has no "
                "variance to model. Choose the series in [data] columns."
            )
        if not 1e-100 < largest * options.factor < 1e100:
            raise InputError(f"{title}: {quoted(name)} has values too large or too small to square. Check them.")
        if options.gives_variances or (options.kind == "returns" and _levels(values, log)):
            continue
        if options.kind == "prices" and _like_variances(values.to_numpy()):
            log.warn(f"{quoted(name)} moves like variances, not like prices. {_AS_VARIANCES}")
        _zeros(values, log)
        _jumps(values, options, log)
    if len(returns) < _FEW:
        log.warn(f"There are only {len(returns)} rows, too few to say much about volatility.")
    _calendar(returns, options, log)
    _units(returns, log)
