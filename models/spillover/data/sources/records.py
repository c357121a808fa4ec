"""A sheet's rows of data as stamps and numbers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.cells.numbers import SENTINELS, Numbers, find_decimal, parse_numbers
from spillover.data.cells.stamps import Stamps, parse_stamps
from spillover.data.log import Log, count, listing, quoted
from spillover.data.options import Reading
from spillover.data.sheets import crsp
from spillover.data.sheets.layout import NUMBER, names_a_date, surely_names_a_date
from spillover.data.sheets.rows import data_rows
from spillover.data.sheets.sheet import Cells, Sheet, plain
from spillover.data.sources.source import Source

_COUNTER = "it counts the rows"


@dataclass(frozen=True)
class Records:
    sheet: Sheet
    lines: Any
    values: dict[int, Floats]
    stamps: Stamps | None

    def take(self, rows: Any) -> "Records":
        values = {i: column[rows] for i, column in self.values.items()}
        return replace(self, lines=self.lines[rows], values=values, stamps=self.stamps and self.stamps.take(rows))

    def place(self, row: Any) -> str:
        return self.sheet.place(self.lines[row])


def _decimal(sheet: Sheet, texts: dict[int, Any], keys: Reading, prices: bool) -> str:
    """The decimal mark. "1.234" alone may be one number or a thousand times as much."""
    if decimal := keys.decimal or find_decimal(list(texts.values())):
        return decimal
    others = [cell for row in sheet.sample for cell in row if re.fullmatch(r"-?[\d.,]+", cell)]
    if decimal := find_decimal([pa.chunked_array([others], pa.string())]):
        return decimal
    for i, column in texts.items():
        numbers = column.filter(pc.match_substring_regex(column, r"^\W*\d[\d.,]*\W*$"))
        for mark in ".,":
            marked = numbers.filter(pc.match_substring(numbers, mark))
            if len(marked) and (mark == sheet.decimal or (prices and len(marked) == len(numbers))):
                return mark  # prices give the same returns either way
            if len(marked):
                raise InputError(
                    f"{sheet.title}: in column {sheet.name(i)}, the mark in {quoted(marked[0].as_py())} may stand "
                    'before decimals or between thousands. Set [data] decimal = "." or ",".'
                )
    return "."


def _blank_sentinels(values: Floats, keys: Reading, where: str, log: Log) -> None:
    """-99.99 and its kin mean "missing", unless true values lie as far out."""
    stated = [marker for marker in keys.missing_values if not isinstance(marker, str)]
    stated += [float(text) for text in keys.missing_values if re.fullmatch(r"-?\d+(\.\d+)?", str(text))]
    if 0 in stated and np.isin(values[~np.isnan(values) & ~np.isin(values, stated)], 1).all() and 1 in values:
        stated = [marker for marker in stated if marker]  # the mark is meant for prices, and this is a dummy
    values[np.isin(values, stated)] = np.nan
    low = values[values <= max(SENTINELS)]
    true = low[~np.isin(low, SENTINELS)]
    for sentinel in set(SENTINELS) & set(low[np.isin(low, SENTINELS)].tolist()):
        if len(true) > 2 and true.min() < sentinel:
            log.warn(
                f"{where} holds {sentinel:g}, taken as a number. If it means missing, set [data] missing_values."
            )
        else:
            log.note(f"{where}: {sentinel:g} is taken as missing, in {count((low == sentinel).sum(), 'row')}.")
            values[values == sentinel] = np.nan


def _check_cells(sheet: Sheet, cells: Cells, column: int, numbers: Numbers, keep: Any, log: Log) -> None:
    name, text = sheet.name(column), cells.columns[column]
    for row in np.flatnonzero(numbers.bad & keep)[:1]:
        raise InputError(
            f"{sheet.place(cells.lines[row])}: {quoted(cells.text(column, row))} in column {name} is not a number. "
            "Mend it, or list it in [data] missing_values."
        )
    if not numbers.bare and (signed := np.asarray(pc.match_substring(text, "%")) & keep).any():
        for row in np.flatnonzero(keep & ~signed & (np.nan_to_num(numbers.values) != 0))[:1]:
            raise InputError(
                f"{sheet.place(cells.lines[row])}: {quoted(cells.text(column, row))} in column {name} has no "
                "percent sign, but others there have. Write them all one way."
            )
        log.note(f"{sheet.title}: column {name} stays in percent: 1.5% is read as 1.5.")


def _not_a_series(name: str, numbers: Numbers, keep: Any, trending: bool) -> str | None:
    """Why a column that nobody asked for is left out. A `trending` one may be a series even if it only rises."""
    values = numbers.values[keep & ~np.isnan(numbers.values)]
    if len(values) <= (numbers.bad & keep).sum():
        return "text, with some numbers" if len(values) else "text" if (numbers.bad & keep).any() else "empty"
    steps = np.diff(values)
    if len(steps) > 1 and ((steps > 0).all() or (steps < 0).all()):
        whole, by_ones = (values % 1 == 0).all(), np.median(np.abs(steps)) == 1
        if whole and by_ones and (values.min() <= 1 or (not trending and len(steps) > 9)):
            return _COUNTER
        is_time = surely_names_a_date(name) or (names_a_date(name) and (whole or values.min() > 1000))
        if len(steps) > 9 and ((whole and not trending) or is_time):
            return "it runs one way, as dates or row numbers do"
    return None


def stamps_of(sheet: Sheet, cells: Cells, dates: Sequence[int], order: str | None, log: Log) -> Stamps:
    parts = [cells.columns[i] for i in dates]
    if len(dates) == 2 and plain(sheet.names[dates[1]]) == "month":
        parts.append(pa.chunked_array([["1"] * len(cells.lines)]))
    return parse_stamps(parts, sheet.sampled(dates[0]), order, sheet.origin, sheet.title, log)


def read_records(
    source: Source,
    log: Log,
    *,
    needed: Collection[int],
    possible: Collection[int] = (),
    glanced: Collection[int] = (),
    prices: bool,
    trending: bool = False,
) -> Records:
    """`needed` columns must be numbers, `possible` ones stay if they are series, `glanced` ones may be flawed."""
    sheet, dates, keys = source.sheet, source.dates, source.keys
    columns = sorted({*needed, *possible, *glanced})
    cells = sheet.fetch(sorted({0, *dates, *columns}))
    stamps = (source.stamps or stamps_of(sheet, cells, dates, keys.date_order, log)) if dates else None
    texts = {i: cells.columns[i] for i in columns if pa.types.is_string(cells.columns[i].type)}
    decimal = _decimal(sheet, texts, keys, prices) if texts else "."
    numbers = {
        i: parse_numbers(cells.columns[i], decimal, keys.missing_values + crsp.markers(sheet, i)) for i in columns
    }
    if decimal == ",":
        log.note(f"{sheet.title}: numbers have a decimal comma.")

    keep = data_rows(sheet, cells, dates, stamps, {i: numbers[i] for i in columns if i not in glanced}, log)
    left_out = {}
    for i in columns:
        crsp.decode(sheet, i, numbers[i].values, log)
        _blank_sentinels(numbers[i].values, keys, f"{sheet.title}, column {sheet.name(i)}", log)
        unheaded = bool(sheet.header) and not any(row[i] for row in sheet.header)
        is_other_style = source.kinds[i] == NUMBER and numbers[i].bad[keep].any()  # as with another decimal mark
        if (
            i in possible
            and not is_other_style
            and (reason := _not_a_series(sheet.names[i], numbers[i], keep, trending and not unheaded))
        ):
            left_out[i] = f"{quoted(sheet.name(i))} ({reason})"
        elif i in needed or i in possible:
            _check_cells(sheet, cells, i, numbers[i], keep, log)
    if left_out:
        lost = any(not reason.endswith(("(text)", f"({_COUNTER})")) for reason in left_out.values())
        (log.warn if lost else log.note)(f"{sheet.title}: left out {listing(left_out.values())}.")
    records = Records(sheet, cells.lines, {i: numbers[i].values for i in columns if i not in left_out}, stamps)
    return records if keep.all() else records.take(keep)
