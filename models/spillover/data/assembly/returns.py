"""From joined prices or returns to the rows that a model sees: the window, missing days, weeks and months."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import WEEKDAYS, DataOptions

Place = Callable[[str, Any], str]  # where the value of a series for a date stands, or would


def _dates(index: Any, key: str) -> Any:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"[data] {key} needs dates, and the data have none. Set date to the column that holds them."
        )
    return index.normalize()


def _until_end(index: Any, options: DataOptions) -> Any:
    return _dates(index, "end") <= pd.Timestamp(options.end) if options.end else np.ones(len(index), bool)


def in_window(index: Any, options: DataOptions) -> Any:
    """Which dates lie from `start` to `end`."""
    until = _until_end(index, options)
    return until & (_dates(index, "start") >= pd.Timestamp(options.start)) if options.start else until


def in_sample(index: Any, options: DataOptions) -> Any:
    """Which dates lie in the window, and on a weekday unless `weekends` count."""
    return in_window(index, options) & (options.weekends or _dates(index, "weekends").day_of_week < 5)


def periods(index: Any, options: DataOptions) -> Any:
    """The last day of the week or month that each date lies in."""
    days = _dates(index, "frequency")
    if options.frequency == "monthly":
        return days + pd.offsets.MonthEnd(0)
    return days + pd.to_timedelta((WEEKDAYS.index(options.week_ends) - days.day_of_week) % 7, unit="D")


def _gaps(holes: Any, names: Any) -> str:
    absent = pd.Series(holes.sum(axis=0), names).sort_values(ascending=False, kind="stable")
    return listing(f"{name} lacks {number:,}" for name, number in absent[absent > 0].items())


def _complete(frame: pd.DataFrame, options: DataOptions, place: Place, log: Log) -> pd.DataFrame:
    """Apply `missing`. Only what lies in the window is reported."""
    seen = frame[in_window(frame.index, options)] if options.start or options.end else frame
    holes = seen.isna().to_numpy()
    if options.missing == "error" and holes.any():
        row, column = np.argwhere(holes)[0]
        name, label = seen.columns[column], seen.index[row]
        raise InputError(
            f"{place(name, label)}: {name} has no value for {when(label)} ({count(holes.sum(), 'value')} missing "
            'in all). Set [data] missing = "drop" to leave such days out, or "closed" to keep the other markets.'
        )
    empty, partial = holes.all(axis=1), holes.any(axis=1) & ~holes.all(axis=1)
    if empty.any():
        log.note(
            f"Dropped {count(empty.sum(), 'row')} without any value, the first at {when(seen.index[empty][0])}."
        )
    gaps = _gaps(holes[partial], seen.columns)
    if options.missing == "closed":
        if partial.any():
            log.note(f"Kept {count(partial.sum(), 'row')} on which some markets were closed: {gaps}.")
        return frame.dropna(how="all")
    if partial.any():
        text = f"{count(partial.sum(), 'row')} of {len(seen):,} that some series lack: {gaps}."
        if holes.any(axis=1).all():
            raise InputError(
                f"No row has a value for every series. There are {text} Choose fewer in [data] columns."
            )
        tell = log.warn if partial.mean() > 0.25 else log.note
        tell(f'Dropped {text} [data] missing = "closed" keeps them.')
    return frame.dropna()


def _check_window(frame: pd.DataFrame, options: DataOptions) -> None:
    inside = in_window(frame.index, options)
    span = f"The data run from {when(frame.index[0])} to {when(frame.index[-1])}."
    if not inside.any():
        raise InputError(f"[data] start and end leave no rows. {span}")
    for name in frame.columns[frame.isna().to_numpy()[inside].all(axis=0)]:
        within = "" if inside.all() else " from start to end"
        raise InputError(f"{quoted(name)} has no values{within}. Choose other series in [data] columns.")


def make_returns(frame: pd.DataFrame, options: DataOptions, place: Place, log: Log, *, mixed: bool) -> pd.DataFrame:
    """Returns from the joined series, before scaling.

    Closing prices are aligned first and then differenced, so a return after a gap covers all of it: under "drop"
    the same span for every series, under "closed" the time since that market's own last close.
    Series of `mixed` frequencies are brought to weeks or months before that.
    """
    _check_window(frame, options)
    if outside := (~in_window(frame.index, options)).sum():
        log.note(f"Left out {count(outside, 'row')} before start or after end.")
    if not options.weekends:
        weekend = _dates(frame.index, "weekends").day_of_week > 4
        log.note(f"Dropped {count(weekend.sum(), 'row')} on Saturdays and Sundays.")
        frame = frame[~weekend]
    longer = options.frequency in ("weekly", "monthly")
    if options.from_prices == "close-to-close":
        frame = frame[_until_end(frame.index, options)]
        frame = frame.groupby(periods(frame.index, options)).last() if mixed else frame
        frame = _complete(frame, options.model_copy(update={"end": None}), place, log)
        frame = frame.groupby(periods(frame.index, options)).last() if longer else frame
        before = frame.ffill().shift()
        frame = (frame - before if options.kind == "levels" else np.log(frame / before)).dropna(how="all")
        return frame[frame.index >= pd.Timestamp(options.start)] if options.start else frame
    frame = frame[in_window(frame.index, options)]
    if longer:
        if options.missing == "error" and not mixed:
            _complete(frame, options, place, log)
        what = "variance" if options.gives_variances else "return"
        log.note(f"Each {options.frequency} {what} is the sum of that series' {what}s in the period.")
        frame = frame.groupby(periods(frame.index, options)).sum(min_count=1)
    return _complete(frame, options.model_copy(update={"start": None, "end": None}), place, log)


def align_realized(returns: pd.DataFrame, realized: pd.DataFrame, options: DataOptions, title: str) -> Floats:
    """(T, N) the realised variance of each return, before scaling. Weeks and months sum their days'."""
    for name, values in realized.items():
        for label in values.index[values < 0][:1]:
            raise InputError(f"{title}: {name} is {values[label]:g} for {when(label)}, which is no variance.")
    if options.frequency in ("weekly", "monthly"):
        kept = in_sample(realized.index, options)
        realized = realized[kept].groupby(periods(realized.index[kept], options)).sum(min_count=1)
    return np.where(returns.isna(), np.nan, realized.reindex(returns.index))


def _on_rows(values: pd.Series, index: Any, lag: int) -> Any:
    """A regressor's value for each row: that of the same date, or its `lag`-th last before it."""
    if not lag or values.empty:
        return values.reindex(index).to_numpy()
    at = values.index.searchsorted(index) - lag
    current = np.r_[True, index[:-1] <= values.index[-1]]  # a regressor that has ended is not carried on
    return np.where((at >= 0) & current, values.to_numpy()[at.clip(0)], np.nan)


def align_regressors(
    returns: pd.DataFrame, regressors: pd.DataFrame, options: DataOptions, place: Place, log: Log
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The returns and the regressors on the rows that have both."""
    if options.frequency in ("weekly", "monthly"):
        regressors = regressors[_until_end(regressors.index, options)]
        regressors = regressors.groupby(periods(regressors.index, options)).last()
    lag = options.regressor_lag
    aligned = pd.DataFrame(
        {name: _on_rows(values.dropna(), returns.index, lag) for name, values in regressors.items()}, returns.index
    )
    lacking = aligned.isna().any(axis=1).to_numpy()
    for name, values in aligned.iloc[lag:].items() if options.missing == "error" else ():
        for label in values.index[values.isna()][:1]:
            raise InputError(
                f"{place(str(name), label)}: the regressor {name} has no value for {when(label)}. Fill it in, or "
                'set [data] missing = "drop".'
            )
    if lacking.any():
        gaps = _gaps(aligned.isna().to_numpy(), aligned.columns)
        tell = log.warn if lacking.mean() > 0.25 else log.note
        tell(f"Dropped {count(lacking.sum(), 'row')} that a regressor lacks: {gaps}.")
    timing = f"its value {count(lag, 'row')} earlier" if lag else "its value in the same row"
    log.note(f"A row's variance takes from each regressor {timing} (regressor_lag = {lag}).")
    return returns[~lacking], aligned[~lacking]
