"""Bars or ticks cut into zones by each zone's local hours."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.data.assembly.variances import USUAL_INTERVAL, realized
from spillover.data.cells.clocks import Times, find_clock
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import DataOptions, Zone
from spillover.data.sheets.columns import pick_quotes
from spillover.data.sources.calendars import by_calendar
from spillover.data.sources.records import Records, read_records
from spillover.data.sources.source import Source
from spillover.data.sources.tickers import find_tickers
from spillover.data.sources.timeline import instants, oldest_first, once_each

_DAY, _MINUTE, _SECOND = np.timedelta64(1, "D"), np.timedelta64(1, "m"), np.timedelta64(1, "s")
_TICK_TOLERANCE = dt.timedelta(minutes=5)


class Bars(NamedTuple):
    """In the order of time, in UTC. A lone price is a bar that starts and ends at once."""

    starts: Times
    ends: Times
    open: Floats
    close: Floats


class Sessions(NamedTuple):
    """By day and series, with NaN where the bars fall short of the hours."""

    values: pd.DataFrame  # log returns; or under `log_variance`, realised variances
    realized: pd.DataFrame
    overlap: Floats  # (N, N), NaN between different assets


def _minutes(length: Any) -> str:
    seconds = length / _SECOND
    return f"{seconds / 60:g} min" if seconds >= 60 or not seconds else f"{seconds:g} s"


def _priced(records: Records, log: Log) -> Records:
    """The rows that have all their prices."""
    for column, values in records.values.items():
        if np.isnan(values).all():
            raise InputError(
                f"{records.sheet.title}: column {records.sheet.name(column)} has no prices. Choose others in "
                "[data] columns."
            )
        for row in np.flatnonzero(values <= 0)[:1]:
            raise InputError(
                f"{records.place(row)}: {values[row]:g} in column {records.sheet.name(column)} is not a price, "
                "which must be positive. If it means missing, list it in [data] missing_values."
            )
    lacking = np.logical_or.reduce([np.isnan(values) for values in records.values.values()])
    if not lacking.any():
        return records
    log.note(
        f"{records.place(lacking.argmax())}: dropped {count(lacking.sum(), 'row')} without a price, from here."
    )
    return records.take(~lacking)


def _spans(times: Times, stamp: str, bar: dt.timedelta | None, title: str, log: Log) -> tuple[Times, Times]:
    """When each bar starts and ends. No bar reaches into its neighbour, should their length change."""
    steps = np.diff(times)
    length = np.timedelta64(bar) if bar else pd.Series(steps).mode().to_numpy()[0]
    log.note(f'{title}: bars of {_minutes(length)}, stamped at their {stamp} (stamp = "{stamp}").')
    if length >= _DAY:
        raise InputError(f'{title} has at most one row a day, which cannot be cut into zones. Use kind = "prices".')
    if (early := steps < length).any():
        first = when(pd.Timestamp(times[early.argmax() + 1]))
        log.note(f"{title}: {count(early.sum(), 'bar')} follow sooner than that, the first at {first} UTC.")
    steps = np.minimum(steps, length, out=steps)
    if stamp == "start":
        return times, times + np.append(steps, length)
    if length >= _MINUTE and (times[:1000].astype("M8[s]").view("i8") % 60 == 59).all():
        times = times.astype("M8[m]").astype("M8[us]") + _MINUTE  # 10:59:59.999 stands for 11:00
    return times - np.append(length, steps), times


def _read_bars(source: Source, log: Log) -> tuple[Bars, bool]:
    """A file's bars, and whether they are ticks."""
    sheet, keys = source.sheet, source.keys
    if not source.dates:
        raise InputError(f"{sheet.title} has no column of stamps to cut it into zones by. Name it in [data] date.")
    source, tickers = find_tickers(source, (), log)
    if tickers and len(tickers.names) > 1:
        raise InputError(
            f"{sheet.title} holds the prices of {listing(map(quoted, tickers.names))}, and zones are cut from one "
            f"market's. Choose it, as in [data] tickers = [{quoted(tickers.names[0])}]."
        )
    quotes = pick_quotes(sheet, [i for i in source.free if not tickers or i != tickers.column], source.keys)
    (source, _), *others = by_calendar(source, quotes.values(), log)
    if others:
        raise InputError(
            f"{sheet.title}: the prices have different columns of stamps. Choose one in [data] columns."
        )
    stamp = keys.stamp or ("start" if "close" in quotes else "tick")
    records = read_records(source, log, needed=quotes.values(), prices=True)
    del source  # it may hold the text
    pa.default_memory_pool().release_unused()  # the text is the larger part
    records = _priced(oldest_first(records, log), log)
    times = instants(records, keys.timezone, log, stamp=stamp)
    rows = once_each(times, records.values.values(), records.place, log, ticks=stamp == "tick")
    times, prices = times[rows], {kind: records.values[column][rows] for kind, column in quotes.items()}
    if len(times) < 2:
        raise InputError(f"{sheet.title} is too short: it has {count(len(times), 'row')} of prices.")
    log.note(
        f"{sheet.title}: read {count(len(times), 'tick' if stamp == 'tick' else 'bar')} from "
        f"{listing(quoted(sheet.name(i)) for i in quotes.values())}{' (their middle)' if 'bid' in quotes else ''}, "
        f"{when(pd.Timestamp(times[0]))} to {when(pd.Timestamp(times[-1]))} UTC."
    )
    close = (prices["bid"] + prices["ask"]) / 2 if "bid" in prices else prices.get("close", prices.get("price"))
    assert close is not None
    if stamp == "tick":
        return Bars(times, times, close, close), True
    starts, ends = _spans(times, stamp, keys.bar, sheet.title, log)
    if "open" in prices:
        return Bars(starts, ends, prices["open"], close), False
    log.note(f"{sheet.title}: without opening prices, a zone starts from the close of the bar before it.")
    return Bars(ends, ends, close, close), False


def _one_market(sources: Sequence[Source], log: Log) -> tuple[Bars, bool]:
    """Files that continue each other, such as one a year."""
    pieces, ticks = zip(*(_read_bars(source, log) for source in sources), strict=True)
    if len(pieces) == 1:
        return pieces[0], ticks[0]
    order = sorted(range(len(pieces)), key=lambda i: pieces[i].starts[0])
    bars = Bars(*map(np.concatenate, zip(*(pieces[i] for i in order), strict=True)))
    limits = np.cumsum([len(pieces[i].starts) for i in order])

    def place(row: int) -> str:
        return sources[order[np.searchsorted(limits, row, "right")]].sheet.title

    try:
        rows = once_each(bars.starts, bars[2:], place, log, ticks=any(ticks))
    except InputError as clash:
        raise InputError(
            f"{clash} If the files hold different assets, list their names in [data] assets."
        ) from None
    return Bars(*(column[rows] for column in bars)), any(ticks)


def _hours(zone: Zone, days: Any) -> Any:
    """(2, T): when a zone opens on each of its local `days`, and when it next closes, in UTC."""
    clock = find_clock(zone.timezone)
    local = (days + np.timedelta64(zone.open), days + np.timedelta64(zone.close) + _DAY * zone.overnight)
    return np.array([clock.to_utc(times.astype("M8[us]"), skipped="shift_forward") for times in local])


def schedule(zones: Sequence[Zone], days: Any, log: Log) -> Any:
    """(N, 2, T): each zone's opening and closing for each row.

    A zone that crosses midnight counts for the day on which it closes, unless it would then open before a zone
    that is listed ahead of it.
    """
    hours: list[Any] = []
    for zone in zones:
        shift = zone.day or 0
        if zone.day is None and zone.overnight and zone.close:  # a close at 00:00 ends the same day
            shift = 0 if hours and np.mean(_hours(zone, days - _DAY)[0] < hours[-1][0]) > 0.5 else -1
            which = "closes" if shift else "opens"
            log.note(f"{zone.name} crosses midnight and counts for the day on which it {which} (day = {shift}).")
        hours.append(_hours(zone, days + shift * _DAY))
    for (one, earlier), (other, later) in pairwise(zip(zones, hours, strict=True)):
        if np.mean(later[0] < earlier[0]) > 0.5:
            log.warn(
                f"{other.name} opens before {one.name} but is listed after it. The zones model takes zones in the "
                f"order in which they open: reorder them, or give {other.name} day = 1."
            )
    _check_days_apart(zones, np.array(hours), log)
    return np.array(hours)


def _check_days_apart(zones: Sequence[Zone], hours: Any, log: Log) -> None:
    """Every model takes a row as known before the next one begins."""
    shared = (hours[:, None, 1, :-1] - hours[None, :, 0, 1:]).max(axis=2)
    if shared.max() > 0 * _DAY:
        last, first = (zones[i].name for i in np.unravel_index(shared.argmax(), shared.shape))
        log.warn(
            f"{first} opens up to {_minutes(shared.max())} before {last} of the day before has closed. So a "
            f"forecast of {first} has seen some of its own hours, which flatters scores and backtests, and may "
            f"pass for a spillover. Close {last} earlier, or open {first} later."
        )


def overlap(hours: Any) -> Floats:
    """Masuhr (2017), eq. 9: shared hours over the root of the two lengths' product, on the median day."""
    opens, closes = hours[:, 0], hours[:, 1]
    shared = np.array([np.minimum(closes, b) - np.maximum(opens, a) for a, b in hours]) / _SECOND
    shared = np.median(shared.clip(0), axis=2)
    return shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))


def _within(bars: Bars, opens: Times, closes: Times) -> tuple[Any, Any]:
    """The first and the last bar that lie wholly within each day's hours."""
    return np.searchsorted(bars.starts, opens), np.searchsorted(bars.ends, closes, "right") - 1


def cut(bars: Bars, opens: Times, closes: Times, tolerance: dt.timedelta) -> tuple[Floats, Any, Any]:
    """Log returns from the first bar's open to the last bar's close, of the bars wholly within the hours.

    Also says which days had any bar in them, and which needed the tolerance.
    """
    first, last = _within(bars, opens, closes)
    traded = first <= last
    first, last = np.where(traded, first, 0), np.where(traded, last, 0)
    gap = np.maximum(bars.starts[first] - opens, closes - bars.ends[last])
    whole = traded & (gap <= np.timedelta64(tolerance)) & (bars.starts[first] < bars.ends[last])
    return np.where(whole, np.log(bars.close[last] / bars.open[first]), np.nan), traded, whole & (gap > 0 * _DAY)


def _realized(bars: Bars, hours: Times, whole: Any, interval: dt.timedelta) -> Floats:
    """The realised variance of each day that `cut` found `whole`."""
    variances, first = np.full(len(whole), np.nan), _within(bars, *hours)[0][whole]
    variances[whole] = realized(bars.ends, bars.close, first, bars.open[first], hours[:, whole], interval)
    return variances


def _until_next_open(hours: Times) -> Times:
    """The (N, 2, T) hours of the zones, each cut short where the next one opens."""
    short = hours.copy()
    short[:-1, 1] = np.clip(hours[1:, 0], hours[:-1, 0], hours[:-1, 1])
    return short


def _check_assets(assets: Sequence[str], sources: Sequence[Source]) -> None:
    labels = [each.label for each in sources]
    for asset in assets:
        if asset not in labels:
            raise InputError(
                f"[data] assets: no file has the name {quoted(asset)}. Give it to one in [data] files. "
                f"{suggest(asset, labels)}"
            )
    for each in sources if assets else ():
        if each.label not in assets:
            raise InputError(f"[data] assets does not list {quoted(each.label)}, the name of {each.sheet.title}.")


def _feeds(zones: Sequence[Zone], sources: Sequence[Source], log: Log) -> list[tuple[Bars, bool]]:
    """The bars of each zone: of the file that it names, or else of all that no zone names."""
    named = {zone.file for zone in zones}
    feeds = {}
    for zone in zones:
        if zone.file not in feeds:
            own = [each for each in sources if (each.label == zone.file if zone.file else each.label not in named)]
            if not own:
                hint = suggest(zone.file or zone.name, (each.label for each in sources))
                raise InputError(f"[data] zones: {zone.name} needs file = the name of one of the files. {hint}")
            feeds[zone.file] = _one_market(own, log)
    return [feeds[zone.file] for zone in zones]


def _trading_days(frame: pd.DataFrame, traded: Any, log: Log) -> pd.DataFrame:
    """Without the days that have no bars, and the weekends that have no true ones."""
    weekend = pd.DatetimeIndex(frame.index).day_of_week > 4
    priced, moved = frame.notna().any(axis=1).to_numpy(), (frame.fillna(0) != 0).any(axis=1).to_numpy()
    between = np.maximum.accumulate(traded) & np.maximum.accumulate(traded[::-1])[::-1]
    if (absent := between & ~traded & ~weekend).any():
        log.note(
            f"There are no bars on {count(absent.sum(), 'weekday')}: {listing(map(when, frame.index[absent]), 3)}."
        )
    if (flat := weekend & priced & ~moved).any():
        log.note(f"Dropped {count(flat.sum(), 'weekend day')} on which no price moved.")
    if (weekend & moved).any():
        log.note(
            f"Prices moved on {count((weekend & moved).sum(), 'weekend day')}; weekends = false leaves them out."
        )
    return frame[traded & (moved | ~weekend)]


def cut_zones(sources: Sequence[Source], options: DataOptions, log: Log) -> Sessions:
    _check_assets(options.assets, sources)
    (names, zones), assets = zip(*options.series_zones, strict=True), len(options.assets) or 1
    if len(set(names)) < len(names):
        raise InputError(f"[data] assets and zones give two series the same name: {listing(names)}.")
    if not options.zones:
        log.note(
            "[data] sets no zones, so they are Tokyo 09:00-17:00, London and New York 08:00-16:00, local time."
        )
    feeds = _feeds(zones, sources, log)
    first, last = min(bars.starts[0] for bars, _ in feeds), max(bars.ends[-1] for bars, _ in feeds)
    days = np.arange(first.astype("M8[D]") - 2, last.astype("M8[D]") + 3)
    hours = schedule(zones[::assets], days, log).repeat(assets, axis=0)
    returns, variances, traded = {}, {}, np.zeros(len(days), bool)
    summed = (
        _until_next_open(hours[::assets]).repeat(assets, axis=0) if options.realized_until != "close" else hours
    )
    for name, (bars, ticks), own, span in zip(names, feeds, hours, summed, strict=True):
        tolerance = options.tolerance if options.tolerance is not None else _TICK_TOLERANCE * ticks
        returns[name], some, tolerated = cut(bars, own[0], own[1], tolerance)
        variances[name] = _realized(bars, span, np.isfinite(returns[name]), options.interval or USUAL_INTERVAL)
        traded |= some
        within = f"within the tolerance of {_minutes(np.timedelta64(tolerance))}"
        if np.isnan(returns[name]).all():
            raise InputError(
                f"On no day do the prices in {listing(each.sheet.title for each in sources)} reach both the "
                f"opening and the close of {name} {within}. The data may be too short; else check [data] "
                "timezone, stamp and the zone's hours, or raise tolerance."
            )
        if tolerated.any():
            log.note(f"{name}: on {count(tolerated.sum(), 'day')} the first or last price is off, {within}.")
    index, asset = pd.DatetimeIndex(days.astype("M8[us]")), np.arange(len(names)) % assets
    frame = _trading_days(pd.DataFrame(variances if options.log_variance else returns, index), traded, log)
    shared = np.where(asset[:, None] == asset, overlap(hours), np.nan)
    return Sessions(frame, pd.DataFrame(variances, index).loc[frame.index], shared)
