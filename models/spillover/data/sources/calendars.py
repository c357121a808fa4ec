"""Files with several columns of dates. Each is a series' own calendar, a repeat, or dates something else."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.errors import InputError
from spillover.data.cells.clocks import Times
from spillover.data.cells.numbers import is_missing
from spillover.data.log import Log, listing, quoted
from spillover.data.sheets.layout import HEAD, MISSING, NUMBER
from spillover.data.sheets.sheet import Cells, Sheet, plain
from spillover.data.sources.records import stamps_of
from spillover.data.sources.source import Source

Dates = tuple[int, ...]  # the columns of one stamp
_DAY = np.timedelta64(1, "D")
_EVENTS = re.compile(
    r"settle|expir|matur|deliver|payment|dividend|announce|update|publish|release|^(?:value|ex)\W?date"
    r"|\b(?:prev(?:ious)?|prior|lag(?:ged)?|next)(?:\b|date)"
)


def blocks(source: Source) -> dict[Dates, list[int]]:
    """The columns that stand with each column of dates: after it, unless each series precedes its dates."""
    sheet, calendars = source.sheet, sorted((source.dates, *source.further))
    if not source.further:
        return {source.dates: source.free}
    kinds = source.kinds
    numeric = [i for i in source.free if kinds[i] == NUMBER or (kinds[i] == MISSING and sheet.names[i])]
    before = all(dates[0] - 1 in numeric for dates in calendars) and numeric[-1] < calendars[-1][0]
    if before and all(map(str.isdigit, leading := sheet.sampled(calendars[0][0] - 1))):
        before = leading != sorted(leading, key=int)  # else it is a code, or counts the rows
    found: dict[Dates, list[int]] = {dates: [] for dates in calendars}
    for i in numeric:
        passed = sum(dates[0] < i for dates in calendars)
        found[calendars[passed if before else max(passed - 1, 0)]].append(i)
    return found


def _headed_alike(sheet: Sheet, one: int, other: int) -> bool:
    """Whether two headings are the same but for a number, as "Date" and "Date.1" are."""
    return len({re.sub(r"s?[\W\d]*$", "", plain(sheet.names[i])) for i in (one, other)}) == 1


def _filled(cells: Cells, columns: Collection[int], markers: Sequence[object]) -> Any:
    """The rows on which any of some columns holds something."""
    found = np.zeros(len(cells.lines), bool)
    for column in map(cells.columns.__getitem__, columns):
        is_text = pa.types.is_string(column.type)
        found |= ~is_missing(column, markers) if is_text else np.asarray(pc.is_valid(column))
    return found


def _alone(source: Source, cells: Cells, dates: Dates, columns: Sequence[int]) -> Source:
    """The file as if it held nothing but one calendar and its `columns`."""
    own = [*dates, *columns]
    widths = {line: width for line, width in cells.widths.items() if width > len(source.sheet.names)}
    # Where a calendar has ended, its rows may be short. A last line that ends within its cells was cut off.
    widths |= {line: width for line, width in cells.widths.items() if min(own) < width <= max(own)}
    kept = Cells({i: cells.columns[i] for i in own}, cells.lines, widths)
    kept = kept.only(_filled(kept, own, source.keys.missing_values))
    sheet = source.sheet.holding(kept)
    if len(sheet.sampled(dates[0])) < 2:  # the calendar begins below the first rows
        top = (kept.text(dates[0], row) for row in range(min(HEAD, len(kept.lines))))
        sheet = replace(sheet, sample=[[""] * dates[0] + [cell] for cell in top])
    return replace(source, sheet=sheet, dates=dates, further=(), stamps=None)


def _times(source: Source, cells: Cells, dates: Dates, like: Times | None = None) -> Times:
    """Stamps to compare. Where the order of day and month is open, they are those most `like` some others."""
    sheet = _alone(source, cells, dates, ()).sheet
    try:
        return stamps_of(sheet, cells, dates, source.keys.date_order, Log()).local
    except InputError:
        if like is None:
            raise
        readings = [stamps_of(sheet, cells, dates[:1], order, Log()).local for order in ("dmy", "mdy", "ymd")]
        return max(readings, key=lambda times: (times == like).sum())


def _repeats(times: Times, main: Times, held: Any) -> bool:
    """Whether `times` name the same bar, day, week or month as `main`, in every row that has a value."""
    dated = ~np.isnat(times) & held
    if 2 * dated.sum() < held.sum() or np.isnat(main[dated]).any():
        return False
    steps = np.diff(np.unique(main[~np.isnat(main)]))
    step = np.median(steps) if len(steps) else _DAY
    one, other = times[dated], main[dated]
    if step < 0.8 * _DAY:
        return bool((np.abs(one - other) < step).all() or (one == other.astype("M8[D]")).all())
    if step < 5 * _DAY:
        zoned = (np.abs(one - other) <= np.timedelta64(14, "h")).all()  # Tokyo's midnight as a Unix time
        return bool(zoned or (one.astype("M8[D]") == other.astype("M8[D]")).all())
    if step < 25 * _DAY:  # NumPy's weeks begin on Thursday
        return bool(((one + 3 * _DAY).astype("M8[W]") == (other + 3 * _DAY).astype("M8[W]")).all())
    return bool((one.astype("M8[M]") == other.astype("M8[M]")).all())


def _usual_lag(times: Times, main: Times) -> float:
    """In days."""
    return float(pd.Series(np.abs(times - main) / _DAY).median())


def _follows(times: Times, main: Times) -> bool:
    """Whether `times` keep their distance from `main` in every row, as the end of a period does from its start."""
    if (np.isnat(times) != np.isnat(main)).any():
        return False
    lag = (times - main)[~np.isnat(main)] / _DAY
    return bool(((lag > 0).all() or (lag < 0).all()) and np.ptp(lag) <= 6)


def _could_be_calendar(times: Times, held: Any) -> bool:
    """Whether most rows with a value have a date of their own, unlike the day of a listing or a dividend."""
    return 2 * len(pd.unique(times[held & ~np.isnat(times)])) > held.sum()


def by_calendar(source: Source, columns: Collection[int], log: Log) -> list[tuple[Source, list[int]]]:
    """The source once for each calendar that dates some of `columns`, with those columns."""
    if not source.further:
        return [(source, list(columns))]
    sheet, markers, stated = source.sheet, source.keys.missing_values, source.keys.date is not None
    owners = blocks(source)
    cells = sheet.fetch(sorted({0, *columns}.union(*owners)))
    current, main = source.dates, _times(source, cells, source.dates)
    dated = {current: [i for i in columns if not any(i in owners[dates] for dates in source.further)]}

    def called(dates: Dates) -> str:
        return f"column {dates[0] + 1}" + (f", {quoted(sheet.names[dates[0]])}," if sheet.names[dates[0]] else "")

    for dates in source.further:
        mine, times = [i for i in owners[dates] if i in columns], _times(source, cells, dates, main)
        held = _filled(cells, mine, markers) if mine else ~np.isnat(main)
        alike, about = _headed_alike(sheet, dates[0], source.dates[0]), f"{sheet.title}: {called(dates)}"
        event = not alike and bool(_EVENTS.search(plain(sheet.names[dates[0]])))
        apart = bool(owners[dates] and owners[current])  # each has series that stand with it
        if _repeats(times, main, held):
            log.note(f"{about} repeats the dates of column {current[0] + 1}.")
            if alike and apart and mine and (lag := _usual_lag(times, main)) >= 2:
                log.warn(
                    f"{about} names the same periods as column {current[0] + 1}, but by days that are {lag:.0f} "
                    "apart. If these are the days of the closes, the series' returns cover different spans."
                )
        elif apart and not mine:
            log.note(f"{about} holds dates, but for no series that is read.")
        elif apart and not (event or stated) and np.isnat(times).all() and _filled(cells, dates, markers).any():
            example = cells.text(dates[0], _filled(cells, dates, markers).argmax())
            raise InputError(
                f"{about} is headed as dates, but {quoted(example)} is not understood. Write them like 2020-01-31, "
                "or set [data] date to a column that dates all series."
            )
        elif not (alike and apart and sheet.names[dates[0]]) and (event or not _could_be_calendar(times, held)):
            log.note(f"{about} holds the dates of something else than the rows, and is left out.")
        elif not apart:
            tell = log.note if stated or _follows(times, main) else log.warn
            tell(
                f"{about} holds other dates than column {current[0] + 1}, which is used. [data] date chooses; if "
                "the series differ in their dates, list the file in [data] files for each, with date and columns."
            )
        elif stated and not alike:
            log.warn(
                f"{about} holds other dates than those in [data] date, which are used. If they are the dates of "
                f"{listing(quoted(sheet.name(i)) for i in mine)}, take [data] date out."
            )
        else:
            names = listing(quoted(sheet.name(i)) for i in mine)
            if not alike and _follows(times, main):
                log.warn(
                    f"{about} is taken for the dates of {names}, but keeps its distance from column "
                    f"{current[0] + 1}. If that dates the whole row, set [data] date = {current[0] + 1}."
                )
            else:
                log.note(f"{about} holds the dates of {names}.")
            current, main = dates, times
        dated.setdefault(current, []).extend(mine)
    if current == source.dates:
        return [(replace(source, sheet=sheet.holding(cells)), list(columns))]
    return [(_alone(source, cells, dates, mine), mine) for dates, mine in dated.items() if mine]
