"""Which rows are data, among blanks, remarks, repeated headers and footers. Each one left out is accounted for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.errors import InputError
from spillover.data.cells.numbers import MARKERS, Numbers, is_missing, trim
from spillover.data.cells.stamps import Stamps
from spillover.data.log import Log, count, quoted
from spillover.data.sheets.layout import tidy_name
from spillover.data.sheets.sheet import Cells, Sheet, plain

_REMARKS = 10_000  # lines within a table
_TOTALS = r"(?i)^\W*(?:(?:grand |sub)?totals?|sum(?:mary)?|mean|average)\b"


class _Rows:
    """A closer look at single rows."""

    def __init__(self, sheet: Sheet, cells: Cells, dates: Sequence[int], has_number: Any, log: Log) -> None:
        self.sheet, self.cells, self.dates, self.has_number, self.log = sheet, cells, dates, has_number, log

    def texts(self, row: int) -> list[str]:
        return [self.cells.text(i, row) for i in sorted(self.cells.columns)]

    def say(self, row: int) -> str:
        return quoted(" ".join(filter(None, self.texts(row))))

    def place(self, row: int) -> str:
        return self.sheet.place(self.cells.lines[row])

    def filled(self, rows: Any) -> Any:
        found = np.zeros(len(rows), bool)
        for column in self.cells.columns.values() if len(rows) else ():
            text = pc.fill_null(pc.cast(column.take(rows), pa.string()), "")
            found |= np.asarray(pc.not_equal(trim(text), ""))
        return rows[found]

    def repeats_header(self, row: int) -> bool:
        texts = {i: plain(tidy_name(self.cells.text(i, row))) for i in self.cells.columns}
        return any(all(plain(labels[i]) == text for i, text in texts.items()) for labels in self.sheet.header)

    def no_date(self, row: int) -> InputError:
        text = " ".join(self.cells.text(i, row) for i in self.dates).strip()
        problem = f"{quoted(text)} in column {self.sheet.name(self.dates[0])} is not a date"
        return InputError(
            f"{self.place(row)}: {problem if text else 'the date is missing'}. Mend the {self.sheet.unit}, or set "
            "[data] date_order, date_origin for day numbers, or date to the right column ([] for none)."
        )

    def skipped(self, rows: Any, where: str) -> str:
        return (
            f"{self.place(rows[0])}: skipped {count(len(rows), self.sheet.unit)} {where}, from {self.say(rows[0])}."
        )

    def without_stray(self, rows: Any, where: str) -> Any:
        """The `rows` above or below the table, less a lone first one with numbers and an empty date."""
        undated = [row for row in rows[self.has_number[rows]][:2] if self.dates and self.lacks_date(row)]
        if len(undated) != 1 or undated[0] != rows[0]:
            return rows
        self.log.warn(f"{self.place(rows[0])}: skipped the {where} row, {self.say(rows[0])}, which has no date.")
        return rows[1:]

    def lacks_date(self, row: int) -> bool:
        return self.cells.text(self.dates[0], row).lower() in (*MARKERS, "nat")

    def footer(self, rows: Any) -> None:
        if not len(rows := self.without_stray(rows, "last")):
            return
        first = rows[0]
        if self.dates and self.has_number[first] and not self.cells.text(self.dates[0], first)[:1].isalpha():
            raise self.no_date(first)
        tell = self.log.warn if self.has_number[rows].any() or self.texts(first)[0][:1].isdigit() else self.log.note
        tell(self.skipped(rows, "below the table"))

    def refuse_totals(self, keep: Any, is_label: Any) -> None:
        """In a table without dates, of a row that is labelled as a total, or by a word where most have digits."""
        labels = self.cells.columns[0]
        numbered, total = (np.asarray(pc.match_substring_regex(labels, words)) for words in (r"\d", _TOTALS))
        odd = total | ~numbered if numbered[keep].mean() > 0.5 else total
        for row in np.flatnonzero(odd & keep & is_label & self.has_number)[:1]:
            raise InputError(
                f"{self.place(row)}: {self.say(row)} is not labelled like the other rows, and may sum them up. "
                "Delete it, or label it as they are."
            )

    def refuse_counts(self, keep: Any, numbers: Mapping[int, Numbers]) -> None:
        """In a table without dates, of a first row of whole numbers that stand apart from the fractions below."""
        first = keep.argmax()
        held = {i: each.values[keep] for i, each in numbers.items() if not np.isnan(each.values[first])}
        if not all(self.cells.text(i, first).isdigit() for i in held):
            return
        for values in (each[~np.isnan(each)] for each in held.values()):
            if len(values) < 8 or (values % 1 == 0).mean() > 0.5:
                continue
            counts = min(abs(values[0] - len(values)), abs(values[0] - keep.sum())) <= 2
            jump, *steps = abs(np.diff(values))
            distance = abs(values[:2] - values[2]).max()  # the second may be a code that heads the column
            is_far = values[0] > len(self.sheet.names) and distance > 2.5 * np.ptp(values[2:])
            if is_far or (counts and jump > 3 * np.median(steps)):
                raise InputError(
                    f"{self.place(first)}: {self.say(first)} may count the rows or name the columns. Delete it; or "
                    "if it is data, write it with decimals like the rest."
                )

    def is_remark(self, row: int) -> bool:
        """A line after "#", or between dated rows a few words on their own."""
        first, *others = self.texts(row)
        alone = bool(self.dates) and not any(others) and not first[:1].isdigit()
        return not self.has_number[row] and (alone or (first[:1] == "#" and first.lower() != "#n/a"))

    def within(self, odd: Any, keep: Any, stamps: Stamps | None) -> bool:
        """Judge the `odd` rows that lie among the good ones in `keep`. False if a second table begins there."""
        first, skipped = keep.argmax(), list[int]()
        for row in odd:
            if len(skipped) > _REMARKS:
                raise InputError(f"{self.place(row)}: the table is broken by too many lines that are no data.")
            if self.repeats_header(row):
                following = row + keep[row:].argmax()
                if stamps and following > first and stamps.local[following] == stamps.local[first]:
                    self.log.warn(f"{self.place(row)}: a second table begins here. Only the first is read.")
                    keep[row:] = False
                    return False
            elif not self.is_remark(row):
                if stamps:
                    raise self.no_date(row)
                keep[odd[odd >= row]] = True  # to be refused by its cell
                break
            skipped.append(row)
        if skipped:
            self.log.note(self.skipped(skipped, "of remarks or headings within the table"))
        return True


def _check_widths(sheet: Sheet, cells: Cells, keep: Any, log: Log) -> None:
    lines = np.array(list(cells.widths), int)
    lines = lines[keep[np.searchsorted(cells.lines, lines)]]
    for line in lines:
        if cells.widths[line] > len(sheet.names):
            raise InputError(
                f"{sheet.place(line)} has {cells.widths[line]} cells, but the table has {len(sheet.names)} "
                "columns. Put numbers that contain the separator in quotes."
            )
    if len(lines):
        harmless = (
            min(map(cells.widths.__getitem__, lines)) > max(cells.columns) and lines[-1] < cells.lines[keep][-1]
        )
        (log.note if harmless else log.warn)(
            f"{sheet.place(lines[0])} has too few cells ({count(len(lines), 'such line')} in all). The last ones "
            "are taken as missing; check that the file was not cut short."
        )


def data_rows(
    sheet: Sheet,
    cells: Cells,
    dates: Sequence[int],
    stamps: Stamps | None,
    numbers: Mapping[int, Numbers],
    log: Log,
) -> Any:
    """True for each row of data: one with a date, or where there are no dates, with no text among its numbers."""
    has_number, flawed = np.zeros((2, len(cells.lines)), bool)
    for values, bad, _ in numbers.values():
        held = ~np.isnan(values)
        has_number |= held
        flawed |= bad & (bad.sum() < held.sum())
    rows = _Rows(sheet, cells, dates, has_number, log)
    if stamps:
        keep = ~np.isnat(stamps.local)
    else:
        keep = has_number.copy()
        keep[rows.filled(np.flatnonzero(~has_number))] = True
        keep &= ~flawed
    odd = rows.filled(np.flatnonzero(~keep))
    if not keep.any():
        raise rows.no_date(odd[0]) if stamps and len(odd) else InputError(f"{sheet.title} has no rows of numbers.")
    odd = np.r_[rows.without_stray(odd[odd < keep.argmax()], "first"), odd[odd >= keep.argmax()]]
    last = len(keep) - 1 - keep[::-1].argmax()
    if rows.within(odd[odd < last], keep, stamps) and len(below := odd[odd > last]):
        if not stamps and has_number[below[0]] and not rows.texts(below[0])[0][:1].isalpha():
            keep[below[0]] = True  # a flawed last row, and no "Total"
        else:
            rows.footer(below)
    if not stamps and pa.types.is_string(cells.columns[0].type):
        rows.refuse_totals(keep, numbers[0].bad if 0 in numbers else ~is_missing(cells.columns[0]))
        rows.refuse_counts(keep, numbers)
    _check_widths(sheet, cells, keep, log)
    return keep
