"""Files with a row a day (or a week, or an hour): their series and regressors, joined by date."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from demcmc.errors import InputError, suggest
from spillover.data import checks, limits
from spillover.data.columns import Pick, bars_of, pick_series, role
from spillover.data.log import Log, count, quoted, when
from spillover.data.options import DataOptions
from spillover.data.records import Records, read_records
from spillover.data.returns import in_window
from spillover.data.sheet import plain
from spillover.data.source import Source
from spillover.data.timeline import calendar_days, instants, oldest_first, once_each


@dataclass(frozen=True)
class Series:
    """Prices or returns by date, or by line where there are no dates. `lines` says where each stands."""

    name: str
    source: Source
    values: pd.Series
    lines: pd.Series

    def place(self, label: Any) -> str:
        return self.source.sheet.place(self.lines[label]) if label in self.lines.index else self.source.sheet.title


def _by_date(records: Records, source: Source, options: DataOptions, log: Log) -> tuple[pd.DataFrame, Any]:
    """The records in order, with a column "line", and each row's day where a day has many rows."""
    if not records.stamps:
        return pd.DataFrame(records.values, records.lines).assign(line=records.lines), None
    records, zone = oldest_first(records, log), source.keys.timezone
    assert records.stamps
    local, offset = records.stamps
    often = len(pd.unique(local.astype("M8[D]").view("i8"))) < 0.75 * len(pd.unique(local.view("i8")))
    days = calendar_days(records, zone, Log() if often and not options.frequency else log)
    times = days
    if often:
        zoned = zone or offset is not None or (len(options.files) > 1 and not options.frequency)
        times = instants(records, zone) if zoned else local
        if not options.frequency:
            log.note(
                f"{source.sheet.title} has several rows a day, and each gives a return"
                f'{", stamped in UTC" if zoned else ""}. For days set frequency = "daily" or kind = "intraday".'
            )
    rows = once_each(times, records.values.values(), records.place, log)
    frame = pd.DataFrame(records.values, pd.DatetimeIndex(times)).assign(line=records.lines).iloc[rows]
    return frame, pd.DatetimeIndex(days[rows]) if often else None


def _positive(prices: pd.DataFrame, column: int, source: Source, options: DataOptions) -> pd.Series:
    values = prices[column]
    for label, value in values[(values <= 0) & in_window(values.index, options)].head(1).items():
        advice = "If it means missing, set missing_values = [0]." if value == 0 else 'Is kind = "returns" meant?'
        raise InputError(
            f"{source.sheet.place(prices['line'][label])}: {value:g} in column {source.sheet.name(column)} is not "
            f"a price, which must be positive. {advice}"
        )
    return values.where(values > 0)


def _values(frame: pd.DataFrame, days: Any, pick: Pick, source: Source, options: DataOptions) -> pd.Series:
    """Returns, or prices that are still to be differenced."""
    daily = days is not None and options.frequency
    if options.kind == "returns":
        return frame[pick.column].groupby(days).sum(min_count=1) if daily else frame[pick.column]
    close = _positive(frame, pick.column, source, options)
    close = close.groupby(days).last() if daily else close
    if pick.open is None:
        return close
    start = _positive(frame, pick.open, source, options)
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


def read_series(
    source: Source, options: DataOptions, regressors: Sequence[str], log: Log
) -> tuple[list[Series], list[Series]]:
    """A source's series, and the regressors that it has."""
    sheet, extras = source.sheet, regressor_columns(source, regressors)
    prices = options.kind == "prices"
    free = [i for i in source.free if i not in extras.values()]
    picks, sure = list[Pick](), True
    if source.label not in extras and options.kind != "intraday":
        picks, sure = pick_series(sheet, free, source.keys, options.returns if prices else None, log)
    picks = [pick for pick in picks if pick.column not in extras.values()]
    for pick in picks:
        if pick.column in source.dates:
            raise InputError(f"{sheet.title}: {quoted(pick.name)} holds the dates. Take it out of [data] columns.")
    bars = {pick: bars_of(sheet, pick.column, free) for pick in picks[: limits.SERIES.most] if prices}
    bars = {pick: found for pick, found in bars.items() if {"open", "close"} <= set(found)}
    own = {column for pick in picks for column in pick[1:] if column is not None}
    records = read_records(
        sheet,
        source.dates,
        source.keys,
        log,
        needed={*extras.values(), *(own if sure else ())},
        possible=() if sure else own,
        glanced={found[kind] for found in bars.values() for kind in ("open", "close")} - own,
        prices=prices and not extras,
    )
    frame, days = _by_date(records, source, options, log)
    span = f", {when(frame.index[0])} to {when(frame.index[-1])}" if records.stamps else " without dates"
    span += f", dated by column {sheet.name(source.dates[0])}" if source.dates else ""
    log.note(f"{sheet.title}: read {count(len(frame), 'row')}{span}.")
    for pick, found in bars.items() if days is None else ():
        checks.stale_opens(frame[found["open"]], frame[found["close"]], f"{sheet.title}, {pick.name}", options, log)
    series = [
        Series(pick.name, source, _values(frame, days, pick, source, options), frame["line"])
        for pick in picks
        if pick.column in records.values
    ]
    if days is not None and extras and (options.frequency or options.kind == "intraday"):
        log.note(f"{sheet.title}: a regressor's value for a day is its last one of that day.")
        frame = frame.groupby(days).last()
    return series, [Series(name, source, frame[column], frame["line"]) for name, column in extras.items()]


def name_apart(series: list[Series], several: bool) -> list[Series]:
    """A file's `name` goes to its series, as does the file's own where "Close" would not tell them apart."""
    uses = Counter(plain(each.name) for each in series)
    shares = Counter(id(each.source) for each in series)
    named = []
    for each in series:
        vague = uses[plain(each.name)] > 1 or not role(each.name)[1] or not each.source.sheet.header
        if each.source.keys.name or (several and vague):
            alone = shares[id(each.source)] == 1
            each = replace(each, name=each.source.label if alone else f"{each.source.label} {each.name}")
        named.append(each)
    return named


def select(series: list[Series], wanted: Sequence[str | int]) -> list[Series]:
    by_name = {plain(each.name): each for each in series}
    for name in wanted:
        if plain(name) not in by_name:
            hint = suggest(str(name), (each.name for each in series))
            raise InputError(f"[data] columns: {quoted(name)} is neither in every file nor a series. {hint}")
    return [replace(by_name[plain(name)], name=str(name)) for name in wanted]


def join(series: Sequence[Series]) -> pd.DataFrame:
    """Every date that any series has."""
    sources = {id(each.source): each for each in series}.values()
    for each in sources if len(sources) > 1 else ():
        if not each.source.dates:
            raise InputError(
                f"{each.source.sheet.title} has no dates to join it to the others by. Set [data] date."
            )
    return pd.concat([each.values for each in series], axis=1, keys=[each.name for each in series], sort=True)
