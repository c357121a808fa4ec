"""A sheet's rows of data as stamps and numbers. Every row left out is accounted for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.layout import names_a_date, tidy_name
from spillover.data.log import Log, count, listing, quoted
from spillover.data.numbers import PADDING, SENTINELS, Numbers, find_decimal, flags, parse_numbers, trim
from spillover.data.options import Reading
from spillover.data.sheet import Cells, Sheet, plain
from spillover.data.stamps import Stamps, parse_stamps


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


def _cell(cells: Cells, column: int, row: int) -> str:
    value = cells.columns[column][int(row)].as_py()
    return "" if value is None else str(value).strip(PADDING)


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


class _Rows:
    """Sorts out the rows that are not plainly data: blanks, remarks, repeated headers, a footer, a second table."""

    def __init__(self, sheet: Sheet, cells: Cells, dates: Sequence[int], has_number: Any, log: Log) -> None:
        self.sheet, self.cells, self.dates, self.has_number, self.log = sheet, cells, dates, has_number, log

    def texts(self, row: int) -> list[str]:
        return [_cell(self.cells, i, row) for i in sorted(self.cells.columns)]

    def say(self, row: int) -> str:
        return quoted(" ".join(filter(None, self.texts(row))))

    def place(self, row: int) -> str:
        return self.sheet.place(self.cells.lines[row])

    def filled(self, rows: Any) -> Any:
        found = np.zeros(len(rows), bool)
        for column in self.cells.columns.values() if len(rows) else ():
            text = pc.fill_null(pc.cast(column.take(rows), pa.string()), "")
            found |= flags(pc.not_equal(trim(text), ""))
        return rows[found]

    def repeats_header(self, row: int) -> bool:
        texts = {i: plain(tidy_name(_cell(self.cells, i, row))) for i in self.cells.columns}
        return any(all(plain(labels[i]) == text for i, text in texts.items()) for labels in self.sheet.header)

    def no_date(self, row: int) -> InputError:
        text = " ".join(_cell(self.cells, i, row) for i in self.dates).strip()
        problem = f"{quoted(text)} in column {self.sheet.name(self.dates[0])} is not a date"
        return InputError(
            f"{self.place(row)}: {problem if text else 'the date is missing'}. Mend the {self.sheet.unit}, or set "
            "[data] date_order, or date to the right column ([] for none)."
        )

    def footer(self, rows: Any) -> None:
        first = rows[0]
        if self.dates and self.has_number[first] and not _cell(self.cells, self.dates[0], first)[:1].isalpha():
            raise self.no_date(first)
        tell = self.log.warn if self.has_number[rows].any() else self.log.note
        tell(
            f"{self.place(first)}: skipped {count(len(rows), self.sheet.unit)} below the table, from {self.say(first)}."
        )

    def keep(self, good: Any, stamps: Stamps | None) -> Any:
        """Which rows are data. Without dates, a flawed row among good ones stays, to be refused by its cell."""
        odd = self.filled(np.flatnonzero(~good))
        if not good.any():
            raise (
                self.no_date(odd[0]) if self.dates and len(odd) else InputError(f"{self.sheet.title} has no data.")
            )
        keep, last, skipped = good.copy(), len(good) - 1 - good[::-1].argmax(), []
        for row in odd[odd < last]:
            texts = self.texts(row)
            if self.repeats_header(row):
                following = row + good[row:].argmax()
                if stamps and stamps.local[following] in stamps.local[: max(row - 2, 0)]:
                    self.log.warn(f"{self.place(row)}: a second table begins here. Only the first is read.")
                    keep[row:] = False
                    odd = odd[:0]
                    break
            elif not (texts[0][:1] == "#" and texts[0].lower() != "#n/a" and not self.has_number[row]):
                if not stamps:
                    keep[row] = True
                    continue
                if self.has_number[row] or any(texts[1:]) or texts[0][:1].isdigit():
                    raise self.no_date(row)
            skipped.append(row)
        if skipped:
            self.log.note(
                f"{self.place(skipped[0])}: skipped {count(len(skipped), self.sheet.unit)} of remarks or headings "
                f"within the table, from {self.say(skipped[0])}."
            )
        if len(below := odd[odd > last]):
            if (
                not stamps
                and self.has_number[below[0]]
                and len(below) == 1
                and not self.texts(below[0])[0].isalpha()
            ):
                keep[below[0]] = True
            else:
                self.footer(below)
        return keep


def _check_widths(sheet: Sheet, cells: Cells, keep: Any, log: Log) -> None:
    lines = np.array(list(cells.widths), int)
    lines = lines[keep[np.searchsorted(cells.lines, lines)]]
    for line in lines:
        if cells.widths[line] > len(sheet.names):
            raise InputError(
                f"{sheet.place(line)} has {cells.widths[line]} cells, but the table has {len(sheet.names)} columns. "
                "Put numbers that contain the separator in quotes."
            )
    if len(lines):
        harmless = (
            min(map(cells.widths.__getitem__, lines)) > max(cells.columns) and lines[-1] < cells.lines[keep][-1]
        )
        (log.note if harmless else log.warn)(
            f"{sheet.place(lines[0])} has too few cells ({count(len(lines), 'such line')} in all). The last ones are "
            "taken as missing; check that the file was not cut short."
        )


def _blank_sentinels(values: Floats, keys: Reading, where: str, log: Log) -> None:
    """-99.99 and its kin mean "missing", unless true values lie as far out."""
    stated = [marker for marker in keys.missing_values if not isinstance(marker, str)]
    stated += [float(text) for text in keys.missing_values if re.fullmatch(r"-?\d+(\.\d+)?", str(text))]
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
            f"{sheet.place(cells.lines[row])}: {quoted(_cell(cells, column, row))} in column {name} is not a number. "
            "Mend it, or list it in [data] missing_values."
        )
    if pa.types.is_string(text.type) and (signed := flags(pc.match_substring(text, "%")) & keep).any():
        for row in np.flatnonzero(keep & ~signed & (np.nan_to_num(numbers.values) != 0))[:1]:
            raise InputError(
                f"{sheet.place(cells.lines[row])}: {quoted(_cell(cells, column, row))} in column {name} has no "
                "percent sign, but others there have. Write them all one way."
            )
        log.note(f"{sheet.title}: column {name} stays in percent: 1.5% is read as 1.5.")


def _not_a_series(name: str, numbers: Numbers, keep: Any, prices: bool) -> str | None:
    """Why a column that nobody asked for is left out."""
    values = numbers.values[keep & ~np.isnan(numbers.values)]
    if len(values) <= (numbers.bad & keep).sum():
        return "text" if (numbers.bad & keep).any() else "empty"
    steps = np.diff(values)
    if len(steps) > 1 and ((steps > 0).all() or (steps < 0).all()):
        whole = (values % 1 == 0).all()
        from_one = values.min() <= 1 and np.median(np.abs(steps)) == 1
        if (whole and (from_one or (not prices and len(steps) > 9))) or (names_a_date(name) and len(steps) > 9):
            return "it counts the rows"
    return None


def read_records(
    sheet: Sheet,
    dates: Sequence[int],
    keys: Reading,
    log: Log,
    *,
    needed: Collection[int],
    possible: Collection[int] = (),
    glanced: Collection[int] = (),
    prices: bool,
) -> Records:
    """`needed` columns must be numbers; `possible` ones are kept if they are series; `glanced` ones may be flawed."""
    columns = sorted({*needed, *possible, *glanced})
    cells = sheet.fetch(sorted({0, *dates, *columns}))
    stamps = None
    if dates:
        parts = [cells.columns[i] for i in dates]
        monthly = len(dates) == 2 and plain(sheet.names[dates[1]]) == "month"
        parts += [pa.chunked_array([["1"] * len(cells.lines)])] if monthly else []
        stamps = parse_stamps(parts, sheet.sampled(dates[0]), keys.date_order, sheet.title, log)
    texts = {i: cells.columns[i] for i in columns if pa.types.is_string(cells.columns[i].type)}
    decimal = _decimal(sheet, texts, keys, prices) if texts else "."
    numbers = {i: parse_numbers(cells.columns[i], decimal, keys.missing_values) for i in columns}
    if decimal == ",":
        log.note(f"{sheet.title}: numbers have a decimal comma.")

    has_number, flawed = np.zeros((2, len(cells.lines)), bool)
    for i, (values, bad) in numbers.items():
        has_number |= ~np.isnan(values)
        flawed |= bad & (bad.sum() < (~np.isnan(values)).sum() and i not in glanced)
    rows = _Rows(sheet, cells, dates, has_number, log)
    if stamps:
        keep = rows.keep(~np.isnat(stamps.local), stamps)
    else:
        good = has_number.copy()
        good[rows.filled(np.flatnonzero(~has_number))] = True
        keep = rows.keep(good & ~flawed, None)
    _check_widths(sheet, cells, keep, log)

    left_out = {}
    for i in columns:
        _blank_sentinels(numbers[i].values, keys, f"{sheet.title}, column {sheet.name(i)}", log)
        if i in possible and (reason := _not_a_series(sheet.names[i], numbers[i], keep, prices)):
            left_out[i] = f"{quoted(sheet.name(i))} ({reason})"
        elif i in needed or i in possible:
            _check_cells(sheet, cells, i, numbers[i], keep, log)
    if left_out:
        log.note(f"{sheet.title}: left out {listing(left_out.values())}.")
    records = Records(sheet, cells.lines, {i: numbers[i].values for i in columns if i not in left_out}, stamps)
    return records if keep.all() else records.take(keep)
