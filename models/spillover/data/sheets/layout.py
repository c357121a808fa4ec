"""Where a table's header and data begin, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.cells.dates import spell
from spillover.data.cells.numbers import PADDING, is_missing, readings
from spillover.data.cells.stamps import digit_style, parse_times, spells_dates, split
from spillover.data.log import Log, count, quoted
from spillover.data.sheets.sheet import Row, plain

HEAD = 400  # rows that are looked at
NUMBER, DATE, TIME, MISSING, TEXT = "ndc.t"

_DATE_WORDS = re.compile(
    r"\b(?:dates?|day|week|month|year|quarter|period|time|datetime|timestamp|stamp|unix|epoch|ts|dt|caldt|yyyymm"
    r"(?:dd)?|dtyyyymmdd|datum|zeit|uhrzeit|fecha|hora|heure)\b|^data$|日付|日期"
    r"|^(?:trddt|trdmnt|(?:dly|mth)caldt|(?:data|trade|trading)date)$"
)
_SURE_DATE_WORDS = re.compile(r"(?<![a-z])(?:dates?|datum|fecha|datetime|timestamp)(?![a-z])|日付|日期| time$")
# The label of a row that describes the series and does not name them, as in Datastream's header.
_DESCRIPTIONS = re.compile(
    r"(?:iso )?curr(?:ency|\.)?(?: code)?|ccy|crncy|währung|devise|units?|scale|frequency|period(?:icity)?|source"
    r"|data ?type|(?:start|end|base)(?: date)?"
)
_UNITS = re.compile(r"[(\[].*[)\]]|(?:in )?(?:%|percent|pct|points|index|usd|eur|gbp|jpy|float\d*|[-=]+)")


def names_a_date(heading: str) -> bool:
    return bool(_DATE_WORDS.search(plain(heading)))


def surely_names_a_date(heading: str) -> bool:
    """Whether a heading can hardly be that of a series, as "10 year" can."""
    text = plain(heading)
    return bool(_SURE_DATE_WORDS.search(text) or _DATE_WORDS.fullmatch(re.sub(r"[ .]*\d+$", "", text)))


def classify(rows: Sequence[Row], markers: Sequence[object] = ()) -> list[str]:
    """A letter for each cell of each row: NUMBER, DATE, TIME, MISSING or TEXT."""
    cells = list({cell: None for row in rows for cell in row})
    array = pa.array(cells, pa.string())
    kinds = np.select([is_missing(array, markers), np.logical_or(*readings(array))], [MISSING, NUMBER], TEXT)
    if len(rest := np.flatnonzero(kinds == TEXT)):
        kinds[rest[~np.isnat(parse_times(array.take(rest))[0])]] = TIME
        days, times = split(array.take(rest))
        shaped = np.array([spell(text) is not None for text in days.dictionary.to_pylist()])
        timed = ~np.isnat(parse_times(times.dictionary)[0])
        kinds[rest[shaped[days.indices.to_numpy()] & timed[times.indices.to_numpy()]]] = DATE
    kind_of = dict(zip(cells, kinds.tolist(), strict=True))
    return ["".join(kind_of[cell] for cell in row) for row in rows]


def column_kinds(kinds: Sequence[str], width: int) -> str:
    """The commonest letter of each column, missing cells apart."""
    tallies = (Counter(row[i] for row in kinds if row[i : i + 1] not in ("", MISSING)) for i in range(width))
    return "".join(max(tally, key=lambda k: (tally[k], k != TEXT), default=MISSING) for tally in tallies)


def tidy_name(cell: str) -> str:
    """A heading on one line, without the apostrophe that keeps a spreadsheet from computing it."""
    text = " ".join("".join(c if c.isprintable() else " " for c in cell).split())
    return re.sub(r"^'(?=[-=+@])", "", text)


def name_columns(header: Sequence[Row], width: int, series: Sequence[int]) -> list[str]:
    """One name a column: from the row that tells the `series` apart, or else from all that help to."""

    def merit(row: Row) -> tuple[bool, bool, int, int]:
        units = sum(bool(_UNITS.fullmatch(plain(row[i]))) for i in series)
        label = plain(next(filter(None, row[: min(series, default=0)]), ""))
        describes = bool(_DESCRIPTIONS.fullmatch(label)) and not (label == "period" and row is header[-1])
        return not describes, any(map(names_a_date, row)), -units, sum(map(bool, row))

    if not header:
        return [""] * width
    distinct = [row for row in header if len({row[i] for i in series} - {""}) == len(series)]
    varying = [row for row in header if len({row[i] for i in series}) > 1]
    rows = [max(reversed(distinct), key=merit)] if distinct else varying or header[:1]
    names = [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]
    for i in set(range(width)) - set(series):
        labels = [row[i] for row in header if row[i]]
        names[i] = next(filter(names_a_date, labels), names[i] or "".join(labels[:1]))
    return names


@dataclass(frozen=True)
class Layout:
    first: int  # the first row of data
    width: int  # cells in a row of data
    names: list[str]
    header: list[Row]
    sample: list[Row]


@dataclass(frozen=True)
class _Head:
    """The rows that are not blank, with their places among all rows and their letters."""

    rows: list[Row]
    places: list[int]
    kinds: list[str]
    width: int
    date: int | None
    calendars: list[int]  # every column that plainly holds dates
    series: list[int]

    def letters(self, row: int) -> str:
        return "".join(self.kinds[row][i : i + 1] for i in self.series)

    def blank_above(self, row: int) -> bool:
        return 0 < row < len(self.rows) and self.places[row - 1] < self.places[row] - 1

    def _has_date(self, row: int, column: int) -> bool:
        kind = self.kinds[row][column : column + 1]
        digits = 5 if column in self.calendars else 6
        return kind == DATE or (kind == NUMBER and len(self.rows[row][column]) >= digits)

    def dated(self, row: int) -> bool:
        """Whether a row has a date: in the first column of dates, or where that is empty, in another."""
        if self.date is None or row >= len(self.rows):
            return False
        empty = self.kinds[row][self.date : self.date + 1] == MISSING
        return any(self._has_date(row, column) for column in (self.date, *self.calendars * empty))

    def is_data(self, row: int) -> bool:
        letters = self.letters(row)
        if self.date is not None:
            return self.dated(row) and (NUMBER in letters or self.dated(row + 1))
        numeric = NUMBER in letters and set(letters) <= {NUMBER, MISSING}
        tops_header = self.is_whole(row) and set("".join(self.kinds[row + 1 : row + 2])) - {MISSING} == {TEXT}
        return numeric and self.is_full(row) and not (row == 0 and (tops_header or self.has_numbers_for_names()))

    def has_numbers_for_names(self) -> bool:
        """Whether the first row is pandas' 0, 1, 2, or tickers such as 7203 above returns."""
        names, *below = ([row[i] for i in self.series if i < len(row)] for row in self.rows[:10])
        if len(names) > 1 and names == [str(i) for i in range(len(names))]:
            return True
        small = not any(re.match(r"-?\d{3}|\d+[ ,.']\d{3}[.,]|[1-9]\d[.,]", cell) for row in below for cell in row)
        return small and all(re.fullmatch(r"\d{4,6}", name) for name in names)

    def is_full(self, row: int) -> bool:
        """Whether a row reaches over the table, as a header does and a title does not."""
        cells = self.rows[row]
        if self.kinds[row][:2] == TEXT + NUMBER and cells[0].endswith(":") and self.blank_above(row + 1):
            return False  # "Rows:,250"
        tops_table = row == 0 and not self.blank_above(1) and NUMBER in "".join(self.kinds[1:2])
        if len(cells) == self.width - 1 and (len(cells) > 1 or tops_table):
            cells = ["", *cells]  # as R writes it
        return 2 * sum(bool(cells[i]) for i in self.series if i < len(cells)) > len(self.series)

    def is_sparse_data(self, row: int) -> bool:
        """Whether an undated row has only numbers and holes, as it does before most of the series begin.

        Words or whole numbers are a title if they open the file in a short row, or stand above a blank one.
        """
        if row < 0 or self.date is not None:
            return False
        if not (letters := set(self.letters(row)) - {MISSING}):
            return self.is_sparse_data(row - 1)
        stands_apart = self.blank_above(row + 1) or (row == 0 and len(self.rows[row]) < self.width)
        is_title = stands_apart and (self.is_whole(row) or TEXT in self.kinds[row])
        return letters == {NUMBER} and not self.is_full(row) and not is_title

    def is_whole(self, row: int) -> bool:
        return "".join(self.rows[row]).isdigit()

    def is_flawed_data(self, row: int) -> bool:
        """Whether a row under the header has the numbers of a row of data, or only marks for missing ones."""
        cells = [self.rows[row][i] for i in self.series if self.kinds[row][i : i + 1] == NUMBER]
        holes = self.date is None and set(self.letters(row)) == {MISSING} and not set(self.rows[row][0]) <= {"-"}
        return row > 0 and self.is_full(row - 1) and (holes or any(re.search(r"\d[.,]\d", c) for c in cells))


def _survey(rows: list[Row], places: list[int], markers: Sequence[object], title: str) -> _Head:
    kinds = classify(rows, markers)
    body = [i for i, letters in enumerate(kinds) if NUMBER in letters or DATE in letters]
    if body:
        width = Counter(len(rows[i]) for i in reversed(body)).most_common(1)[0][0]
        body = [i for i in body if len(rows[i]) == width]
        letters = column_kinds([kinds[i] for i in body], width)
        date = letters.find(DATE) if DATE in letters else 0 if digit_style([rows[i][0] for i in body]) else None
        filled = ([rows[i][j] for i in body if kinds[i][j] == NUMBER] for j in range(width))
        calendars = [j for j, cells in enumerate(filled) if letters[j] == DATE or spells_dates(cells)]
        if date is None and calendars and (len(calendars) > 1 or len(rows[body[-1]][calendars[0]]) == 8):
            date = calendars[0]
        labels = [rows[i][0] for i in body[-10:]]
        numbered = (
            letters.count(NUMBER) > 1 and all(map(str.isdigit, labels)) and len(set(labels)) == len(labels) > 2
        )
        for wanted in (NUMBER, MISSING + TEXT):
            dates = (date, *calendars) if date is not None else ()
            if series := [i for i in range(numbered, width) if letters[i] in wanted and i not in dates]:
                return _Head(rows, places, kinds, width, date, calendars, series)
    start = f" It begins {quoted(' '.join(rows[0]))}." if rows else ""
    raise InputError(f"{title} has no rows of numbers.{start}" if rows else f"{title} is empty.")


def _move_tickers(head: _Head, first: int) -> None:
    """Bloomberg writes each ticker above its column of dates. It goes above the prices that it names."""
    if len(head.calendars) < 2:
        return
    blocks = {a: [i for i in head.series if a < i < b] for a, b in pairwise([*head.calendars, head.width])}
    for row in head.rows[max(first - 3, 0) : first]:
        cells = row + [""] * (head.width - len(row))
        tickers = [cells[date] for date in blocks]
        if all(tickers) and not any(map(surely_names_a_date, tickers)) and not any(cells[i] for i in head.series):
            for date, columns in blocks.items():
                for i in columns:
                    cells[i] = cells[date]
                cells[date] = ""
            row[:] = cells


def _header_rows(head: _Head, first: int) -> list[int]:
    """The rows of headings above the data. Titles stand apart, or do not reach over the table."""
    rows: list[int] = []
    for row in range(first - 1, max(first - 7, -1), -1):
        if head.is_full(row):
            remark = head.rows[row][0].startswith("#") or head.rows[row][0].endswith(":")
            if rows and (remark or len(head.rows[row]) != len(head.rows[rows[0]])) and head.is_full(rows[0]):
                break
            rows.insert(0, row)
            if head.blank_above(row):
                break
        elif any(map(head.is_full, rows)):
            break
        elif names_a_date(head.rows[row][0]) and len(head.rows[row]) == head.width:
            rows.insert(0, row)  # pandas writes the index's name on a row of its own
    if not any(map(head.is_full, rows)):  # too few headings, which is for `_align` to report
        rows = [first - 1] if first and sum(map(bool, head.rows[first - 1])) > 1 else []
        return [row for row in rows if any(map(names_a_date, head.rows[row]))]
    return rows


def _align(cells: Row, head: _Head, where: str) -> Row:
    """A header row with a cell for each column."""
    cells = [tidy_name(re.sub(r"^#+\s+|^#(?=[^\W\d])", "", cells[0])), *map(tidy_name, cells[1:])]
    used = max(len(row.rstrip(MISSING)) for row in head.kinds if len(row) == head.width)
    if len(cells) == head.width - 1 == used - 1:
        split_stamp = TIME in head.kinds[len(head.kinds) // 2]
        if split_stamp and head.date == 0:
            return [cells[0], "", *cells[1:]]
        if not names_a_date(cells[0]) and 0 not in head.series:
            return ["", *cells]  # R gives its row names no heading
    if len(cells) < used:
        raise InputError(
            f"{where}: the header has {count(len(cells), 'cell')}, but the rows have {head.width}. Give each "
            "column a heading, and put numbers that contain the separator in quotes."
        )
    return cells


def find_layout(
    rows: Sequence[Row], lines: Sequence[int], markers: Sequence[object], title: str, log: Log
) -> Layout:
    """`rows` are the first of a file, and `lines` their numbers in it."""
    limits.COLUMNS.check(max(map(len, rows), default=0), title)
    trimmed = [[cell.strip(PADDING.replace("'", "")) for cell in row] for row in rows]
    filled = [i for i, row in enumerate(trimmed) if any(row)]
    head = _survey([trimmed[i] for i in filled], filled, markers, title)
    first = next(filter(head.is_data, range(len(filled))), None)
    if first is None:
        raise InputError(f"{title} has no rows of numbers. It begins {quoted(' '.join(head.rows[0]))}.")
    while head.is_flawed_data(first - 1) or head.is_sparse_data(first - 1):
        first -= 1
    _move_tickers(head, first)
    above = _header_rows(head, first)
    header = [_align(head.rows[row], head, f"{title}, line {lines[filled[row]]}") for row in above]
    width = max([head.width, *(i + 1 for row in header for i, cell in enumerate(row) if cell)])
    header = [(row + [""] * width)[:width] for row in header]
    for row in range(first):
        text, is_header = " ".join(head.rows[row]), row in above and head.width > 1
        if (
            not is_header
            and DATE not in head.kinds[row]
            and re.fullmatch(r"[-+.,;|\s\d]*\d[.,]\d[-+.,;|\s\d]*", text)
        ):
            raise InputError(
                f"{title}, line {lines[filled[row]]}: {quoted(text)} has numbers, but the table seems to begin at "
                f"line {lines[filled[first]]}. Delete it, make it a row like those, or set [data] separator."
            )
    if skipped := [row for row in range(first) if row not in above]:
        text = " ".join(head.rows[skipped[0]])
        cells = (pair for row in skipped for pair in zip(head.rows[row], head.kinds[row], strict=True))
        tell = log.warn if any(kind == NUMBER and not cell.isdigit() for cell, kind in cells) else log.note
        tell(f"{title}: skipped {count(len(skipped), 'line')} above the table, from {quoted(text)}.")
    sample = [row for i, row in enumerate(head.rows) if i >= first and (head.date is None or head.dated(i))]
    return Layout(filled[first], head.width, name_columns(header, width, head.series), header, sample)
