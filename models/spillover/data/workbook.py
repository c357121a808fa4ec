"""Excel workbooks. A sheet is laid out as freely as a text file, so its cells take the same way, as text."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from demcmc.errors import InputError, suggest
from spillover.data import limits
from spillover.data.archive import Content
from spillover.data.layout import HEAD, find_layout
from spillover.data.log import Log, listing, quoted
from spillover.data.options import Reading
from spillover.data.sheet import Cells, Row, Sheet, plain
from spillover.data.text import cells_of


def _text(value: object) -> str:
    if isinstance(value, dt.datetime):  # a fraction of a day misses the second by a little
        value = (value + dt.timedelta(milliseconds=2)).isoformat(timespec="milliseconds")[:-1]
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _rows(sheet: Any, title: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs write wrong ones
    cells = 0
    for values in sheet.iter_rows(values_only=True):
        cells += max(len(values), 1)
        limits.WORKBOOK_CELLS.check(cells, title)
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        yield row


def _padded(rows: list[Row], title: str) -> list[Row]:
    width = max(map(len, rows), default=0)
    limits.COLUMNS.check(width, title)
    limits.WORKBOOK_CELLS.check(width * len(rows), title)
    return [row + [""] * (width - len(row)) for row in rows]


def _has_table(sheet: Any, title: str) -> bool:
    rows = _padded(list(islice(_rows(sheet, title), HEAD)), title)
    try:
        return len(find_layout(rows, range(len(rows)), (), title, Log()).sample) > 2
    except InputError:
        return False


def _choose(book: Any, wanted: str | int | None, title: str) -> Any:
    sheets = book.worksheets
    if wanted is None:
        tables = [sheet for sheet in sheets if len(sheets) > 1 and _has_table(sheet, title)] or sheets[:1]
        if len(tables) > 1:
            names = listing(quoted(sheet.title) for sheet in tables)
            raise InputError(f"{title} has tables on the sheets {names}. Name one in [data] sheet.")
        return tables[0]
    named = [sheet for sheet in sheets if plain(sheet.title) == plain(wanted)]
    for sheet in named or [sheet for number, sheet in enumerate(sheets, 1) if number == wanted]:
        return sheet
    raise InputError(f"{title} has no sheet {quoted(wanted)}. {suggest(str(wanted), book.sheetnames)}")


def read_workbook(content: Content, keys: Reading, log: Log) -> Sheet:
    import openpyxl

    title = content.title
    with content.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl's remarks on styles
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        limits.WORKBOOK_BYTES.check(unpacked, title)
        limits.check_unpacked(unpacked, content.packed, title)
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheet = _choose(book, keys.sheet, title)
            rows = _padded(list(_rows(sheet, title)), title)
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError, SyntaxError) as failure:
            raise InputError(f"{title} is not a sound xlsx workbook ({failure}). Save it again.") from None
    if len(book.worksheets) > 1:
        title = f"{title}, sheet {quoted(sheet.title)}"
    layout = find_layout(rows[:HEAD], range(1, HEAD + 1), keys.missing_values, title, log)

    def fetch(wanted: Any) -> Cells:
        return cells_of(list(enumerate(rows, 1))[layout.first :], wanted, layout)

    return Sheet(title, layout.names, layout.header, layout.sample, fetch, "row", ".")
