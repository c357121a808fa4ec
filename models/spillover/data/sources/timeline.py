"""Rows in the order of time, each stamp once."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.cells.clocks import Times, find_clock
from spillover.data.log import Log, count, when
from spillover.data.sources.currency_week import other_clock
from spillover.data.sources.records import Records

_ZERO = np.timedelta64(0, "us")


def oldest_first(records: Records, log: Log) -> Records:
    """Turn a file over if most of it runs backwards."""
    assert records.stamps
    local = records.stamps.local
    if (local[1:] < local[:-1]).sum() <= (local[1:] > local[:-1]).sum():
        return records
    log.note(f"{records.sheet.title}: the newest row comes first, so the rows are turned round.")
    return records.take(slice(None, None, -1))


def _second_time(local: Times, twice: Any, *, ticks: bool) -> Any:
    """Of the rows `twice`, in hours that autumn repeats, those that come after the clock went back."""
    later = []
    for rows in np.split(twice, np.flatnonzero(np.diff(local[twice]) > np.timedelta64(1, "D")) + 1):
        steps = np.diff(local[rows])
        back = np.flatnonzero(steps < _ZERO)
        back = back if len(back) or ticks else np.flatnonzero(steps == _ZERO)
        later.append(rows[back[0] + 1 :] if len(back) else rows[:0])
    return np.concatenate(later)


def instants(records: Records, timezone: str | None, log: Log, *, stamp: str | None = None) -> Times:
    """The stamps in UTC. `timezone` is that of the stamps that carry no offset."""
    assert records.stamps
    local, offset = records.stamps
    bare = np.ones(len(local), bool) if offset is None else np.isnat(offset)
    title, ending = records.sheet.title, stamp == "end"
    if not bare.any():
        if hint := other_clock(local - offset, "UTC", ending=ending):
            log.warn(
                f"{title} has stamps that say how far from UTC they are. {hint} If so, write them as dates "
                "and times without an offset, and set [data] timezone to that."
            )
        return local - offset
    hint = other_clock(local, timezone, ending=ending) if bare.all() else None
    if timezone is None:
        headed = any(re.search("(?i)utc|gmt", name) for name in records.sheet.names)
        advice = ': the header suggests "UTC"' if headed else ', as in "UTC", "UTC-5" or "Europe/London"'
        raise InputError(
            f"{records.place(bare.argmax())}: the stamp {pd.Timestamp(local[bare.argmax()])} does not say which "
            f"time zone it is in. Set [data] timezone{advice}. {hint or ''}".rstrip()
        )
    if hint:
        log.warn(f'{title} is read with timezone = "{timezone}". {hint} If so, set [data] timezone to that.')
    clock = find_clock(timezone)
    utc, winter = clock.to_utc(local), clock.to_utc(local, summer=False)
    for row in np.flatnonzero(np.isnat(utc) & bare)[:1]:
        raise InputError(
            f"{records.place(row)}: there was no {pd.Timestamp(local[row])} in {timezone}, where clocks skipped "
            'that hour. If the file ignores summer time, give [data] timezone as an offset, like "UTC-5".'
            + (f" {hint}" if hint else "")
        )
    twice = np.flatnonzero((utc != winter) & bare)
    first, second = np.minimum(utc[twice], winter[twice]), np.maximum(utc[twice], winter[twice])
    utc[twice] = np.where(np.isin(twice, _second_time(local, twice, ticks=stamp == "tick")), second, first)
    return utc if offset is None else np.where(bare, utc, local - offset)


def calendar_days(records: Records, timezone: str | None, log: Log) -> Times:
    """The day of each stamp as it is written. Stamps in UTC, midnight apart, take their day from `timezone`."""
    assert records.stamps
    local, offset = records.stamps
    if offset is None and not (local.view("i8") % 86_400_000_000).any():
        return local
    days = local.astype("M8[D]")
    if offset is not None and (offset == _ZERO).all() and (days != local).any():
        log.note(f"{records.sheet.title}: each stamp counts for its day in {timezone or 'UTC'} ([data] timezone).")
        days = find_clock(timezone or "UTC").from_utc(local).astype("M8[D]")
    return days.astype("M8[us]")


def once_each(
    times: Times,
    columns: Iterable[Floats],
    place: Callable[[Any], str],
    log: Log,
    *,
    ticks: bool = False,
    outside: Any = None,
) -> Any:
    """The rows to keep, in order. Of those with one stamp the last stays; ticks all do.

    `outside` marks the rows that the sample leaves out, which draw no warning.
    """
    order: Any = slice(None)
    if (disorder := times[1:] < times[:-1]).any():
        log.note(f"{place(disorder.argmax() + 1)}: the rows are not in the order of time, so they are sorted.")
        order = np.argsort(times, kind="stable")
        times = times[order]
    repeats = np.flatnonzero(times[1:] == times[:-1])
    if ticks or not len(repeats):
        return order
    order = np.arange(len(times))[order]
    differ = np.zeros(len(repeats), bool)
    for column in columns:
        one, other = column[order[repeats]], column[order[repeats + 1]]
        differ |= (one != other) & ~(np.isnan(one) & np.isnan(other))
    example = repeats[differ.argmax()]
    where = f"{place(order[example + 1])}: the stamp {when(pd.Timestamp(times[example]))} is a duplicate"
    if differ.sum() > max(0.2 * len(times), 3):
        raise InputError(
            f"{where}, with other values, as are {differ.sum() - 1:,} more. If a column of tickers or codes tells "
            "such rows apart, name it in [data] ticker_column; else give each market a column or a file of its "
            'own. For times in a second column set date = [day, time], and for ticks stamp = "tick".'
        )
    how = f"{differ.sum():,} with other values" if differ.any() else "all with the same values"
    tell = log.note if outside is not None and outside[order[repeats]].all() else log.warn
    tell(f"{where} ({count(len(repeats), 'duplicate')}, {how}). The last row of each stamp is kept.")
    return np.delete(order, repeats)
