"""Files with a row a day (or a week, or an hour): their series and regressors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.assembly import checks
from spillover.data.assembly.prices import positive
from spillover.data.assembly.returns import in_window
from spillover.data.assembly.variances import garman_klass, parkinson
from spillover.data.log import Log, count, quoted, when
from spillover.data.options import DataOptions
from spillover.data.sheets.columns import Pick, bars_of, closes_of, pick_series
from spillover.data.sources.calendars import blocks, by_calendar
from spillover.data.sources.records import Records, read_records
from spillover.data.sources.source import Source
from spillover.data.sources.tickers import Tickers, find_tickers, pick_values
from spillover.data.sources.timeline import calendar_days, instants, oldest_first, once_each


@dataclass(frozen=True)
class Series:
    """Prices or returns by date, or by line where there are no dates. `lines` says where each stands."""

    name: str
    source: Source
    values: pd.Series
    lines: pd.Series
    ticker: bool = False  # whether it is named by one

    def place(self, label: Any) -> str:
        return self.source.sheet.place(self.lines[label]) if label in self.lines.index else self.source.sheet.title


def _by_date(records: Records, source: Source, options: DataOptions, log: Log) -> tuple[pd.DataFrame, Any]:
    """The records in order, with a column "line", and each row's day where a day has many rows."""
    if not records.stamps:
        return pd.DataFrame(records.values, records.lines).assign(line=records.lines), None
    records, zone = oldest_first(records, log), source.keys.timezone
    assert records.stamps
    local, offset = records.stamps
    ticks, day = local.view("i8"), 86_400_000_000
    often = bool((ticks % day).any()) and len(pd.unique(ticks // day)) < 0.75 * len(pd.unique(ticks))
    days = calendar_days(records, zone, Log() if often and not options.frequency else log)
    times = days
    if often:
        zoned = zone or offset is not None or (len(options.files) > 1 and not options.frequency)
        times = instants(records, zone, log) if zoned else local
        if not options.frequency:
            log.note(
                f"{source.sheet.title} has several rows a day, and each gives a return"
                f'{", stamped in UTC" if zoned else ""}. For days set frequency = "daily" or kind = "intraday".'
            )
    outside = (options.start or options.end) and ~in_window(pd.DatetimeIndex(days), options)
    rows = once_each(times, records.values.values(), records.place, log, outside=outside)
    columns: dict[Any, Any] = {**records.values, "line": records.lines}
    frame = pd.DataFrame(
        {key: column[rows] for key, column in columns.items()}, pd.DatetimeIndex(times[rows]), copy=False
    )
    return frame, pd.DatetimeIndex(days[rows]) if often else None


def _range_variances(frame: pd.DataFrame, days: Any, pick: Pick, source: Source, options: DataOptions) -> pd.Series:
    """Where `days` gives the day of each of several rows, their range is that of the whole day."""
    assert pick.high is not None and pick.low is not None
    columns = {"max": pick.high, "min": pick.low} | (
        {} if pick.open is None else {"first": pick.open, "last": pick.column}
    )
    prices = {how: positive(frame, column, source, options) for how, column in columns.items()}
    for above, below in [("max", how) for how in columns] + [(how, "min") for how in columns]:
        wrong = prices[above] < prices[below]
        for label in frame.index[wrong & in_window(frame.index, options)][:1]:
            upper, lower = (
                f"{source.sheet.name(columns[how])} ({prices[how][label]:.10g})" for how in (above, below)
            )
            raise InputError(
                f"{source.sheet.place(frame['line'][label])}: {upper} lies below {lower}, as in "
                f"{count(wrong.sum(), 'row')} in all. Correct such prices, or leave them blank."
            )
    if days is not None:
        prices = {how: values.groupby(days).agg(how) for how, values in prices.items()}
    if pick.open is None:
        return parkinson(prices["max"], prices["min"])
    return garman_klass(prices["first"], prices["max"], prices["min"], prices["last"])


def _values(frame: pd.DataFrame, days: Any, pick: Pick, source: Source, options: DataOptions) -> pd.Series:
    """Returns, variances, or prices that are still to be differenced."""
    daily = days is not None and options.frequency
    if options.log_variance:
        return _range_variances(frame, days if daily else None, pick, source, options)
    if not options.from_prices:
        return frame[pick.column].groupby(days).sum(min_count=1) if daily else frame[pick.column]
    close = frame[pick.column] if options.kind == "levels" else positive(frame, pick.column, source, options)
    close = close.groupby(days).last() if daily else close
    if pick.open is None:
        return close
    start = positive(frame, pick.open, source, options)
    return np.log(close / (start.groupby(days).first() if daily else start))


def regressor_columns(source: Source, regressors: Sequence[str]) -> dict[str, int]:
    """The regressors that a source has: by a column's heading, or by its own name if it has one series."""
    found = {name: source.sheet.find(name) for name in regressors if source.sheet.matches(name)}
    if source.label in regressors and source.label not in found:
        numeric = [i for i in source.free if source.sheet.names[i]]
        picks, _ = pick_series(source.sheet, numeric, source.keys, "close-to-close", Log())
        if len(picks) != 1:
            raise InputError(
                f"{source.sheet.title}: name the one column that is {quoted(source.label)} in columns."
            )
        found[source.label] = picks[0].column
    return found


def _pick(source: Source, free: Sequence[int], returns: str | None, log: Log) -> tuple[list[Pick], bool]:
    """As `pick_series`, for markets that may each have their own dates and the same headings."""
    sheet = source.sheet
    groups = [[i for i in block if i in free] for block in blocks(source).values()]
    closes = [closes_of(sheet, group, adjusted=True) for group in groups] if returns and source.further else []
    if source.keys.columns is None and sum(map(bool, closes)) > 1:
        return [
            pick for group in groups if group for pick in pick_series(sheet, group, source.keys, returns, log)[0]
        ], True
    return pick_series(sheet, free, source.keys, returns, log)


def _span(source: Source, rows: int, ends: Iterable[Any], log: Log) -> None:
    sheet, dates = source.sheet, sorted(ends)
    span = f", {when(dates[0])} to {when(dates[-1])}" if source.dates else " without dates"
    span += f", dated by column {sheet.name(source.dates[0])}" if source.dates else ""
    log.note(f"{sheet.title}: read {count(rows, 'row')}{span}.")


def _regressors(
    frame: pd.DataFrame, days: Any, extras: dict[str, int], source: Source, options: DataOptions, log: Log
) -> list[Series]:
    if days is not None and extras and (options.frequency or options.kind == "intraday"):
        log.note(f"{source.sheet.title}: a regressor's value for a day is its last one of that day.")
        frame = frame.groupby(days).last()
    return [Series(name, source, frame[column], frame["line"]) for name, column in extras.items()]


def _read_wide(
    source: Source, picks: list[Pick], sure: bool, extras: dict[str, int], options: DataOptions, log: Log
) -> tuple[list[Series], list[Series]]:
    sheet, prices = source.sheet, options.kind == "prices"
    groups = [[i for i in block if i not in extras.values()] for block in blocks(source).values()]
    bars = {
        pick: bars_of(sheet, pick.column, group)
        for pick in picks[: limits.SERIES.most if prices else 0]
        for group in groups
        if pick.column in group
    }
    bars = {pick: found for pick, found in bars.items() if {"open", "close"} <= set(found)}
    bars = {} if options.log_variance == "parkinson" else bars
    own = {column for pick in picks for column in pick[1:] if column is not None}
    glanced = {found[kind] for found in bars.values() for kind in ("open", "close")} - own
    series, regressors = dict[int, Series](), list[Series]()
    for part, columns in by_calendar(source, {*own, *glanced, *extras.values()}, log):
        records = read_records(
            part,
            log,
            needed={*extras.values(), *(own if sure else ())} & {*columns},
            possible=() if sure else own & {*columns},
            glanced=glanced & {*columns},
            prices=prices and not extras,
            trending=bool(options.from_prices),
        )
        frame, days = _by_date(records, source, options, log)
        _span(part, len(frame), frame.index[[0, -1]], log)
        for place, pick in enumerate(picks):
            if pick.column in records.values:
                if pick in bars and days is None:
                    opens, closes = (frame[bars[pick][kind]] for kind in ("open", "close"))
                    checks.stale_opens(opens, closes, f"{sheet.title}, {pick.name}", options, log)
                values = _values(frame, days, pick, source, options)
                series[place] = Series(pick.name, source, values, frame["line"])
        here = {name: column for name, column in extras.items() if column in columns}
        regressors += _regressors(frame, days, here, source, options, log)
    return [series[place] for place in sorted(series)], regressors


def _one_for_all(copies: Sequence[Series]) -> Series:
    """A regressor in a long table, which stands in the rows of every ticker."""
    values, lines = pd.concat([each.values for each in copies]), pd.concat([each.lines for each in copies])
    lines, values = lines[values.notna().to_numpy()], values.dropna()
    for row in np.flatnonzero(values != values.groupby(level=0).transform("first"))[:1]:
        raise InputError(
            f"{copies[0].source.sheet.place(lines.iloc[row])}: the regressor {copies[0].name} differs between the "
            f"tickers on {when(values.index[row])}. It must have one value a day."
        )
    first = ~values.index.duplicated()
    return replace(copies[0], values=values[first].sort_index(), lines=lines[first].sort_index())


def _read_long(
    source: Source,
    tickers: Tickers,
    picks: list[Pick],
    extras: dict[str, int],
    regressors: Sequence[str],
    options: DataOptions,
    log: Log,
) -> tuple[list[Series], list[Series]]:
    """A series for each ticker and pick. A ticker that is one of the `regressors` gives its values as they are."""
    title = source.sheet.title
    limits.SERIES.check(len(tickers.names) * len(picks), title)
    needed = {*extras.values(), *(column for pick in picks for column in pick[1:] if column is not None)}
    (part, _), *others = by_calendar(source, needed, log)
    if others or part.dates != source.dates:
        raise InputError(
            f"{title} is a long table with several calendars. Set [data] date and columns to one of them."
        )
    records = read_records(part, log, needed=needed, prices=options.kind == "prices" and not extras)
    series, given, copies, ends, each_log = list[Series](), list[Series](), list[list[Series]](), [], Log()
    for ticker, rows in tickers.split(records):
        frame, days = _by_date(rows, source, options, each_log)
        ends += [frame.index[0], frame.index[-1]]
        copies.append(_regressors(frame, days, extras, source, options, each_log))
        if ticker in regressors and picks:
            given += _regressors(frame, days, {ticker: picks[0].column}, source, options, each_log)
            continue
        for pick in picks:
            name = f"{ticker} {pick.name}" if len(picks) > 1 else ticker
            if pick.open is not None and days is None:
                checks.stale_opens(frame[pick.open], frame[pick.column], f"{title}, {name}", options, each_log)
            series.append(Series(name, source, _values(frame, days, pick, source, options), frame["line"], True))
    log.take_some(each_log, title)
    _span(source, len(records.lines), ends, log)
    return series, given + [_one_for_all(each) for each in zip(*copies, strict=True)]


def read_series(
    source: Source, options: DataOptions, regressors: Sequence[str], log: Log
) -> tuple[list[Series], list[Series]]:
    """A source's series, and the regressors that it has."""
    source, tickers = find_tickers(source, regressors, log)
    sheet, returns = source.sheet, options.from_prices
    extras = regressor_columns(source, regressors)
    free = [i for i in source.free if i not in extras.values() and not (tickers and i == tickers.column)]
    picks, sure = list[Pick](), True
    if source.label not in extras and options.kind != "intraday":
        picks, sure = (
            (pick_values(source, free, returns, log), True) if tickers else _pick(source, free, returns, log)
        )
    picks = [pick for pick in picks if pick.column not in extras.values()]
    for pick in picks:
        if pick.column not in free:
            held = "tickers" if pick.column in source.free else "dates"
            raise InputError(f"{sheet.title}: {quoted(pick.name)} holds the {held}. Take it out of [data] columns.")
    if tickers:
        return _read_long(source, tickers, picks, extras, regressors, options, log)
    return _read_wide(source, picks, sure, extras, options, log)
