"""Excel workbooks. A sheet is laid out as freely as a text file, so its cells take the same way, as text."""

import datetime as dt
import io
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

from demcmc.errors import InputError, suggest
from spillover.data import limits
from spillover.data.files.archive import Content
from spillover.data.files.text import cells_of
from spillover.data.log import Log, listing, quoted
from spillover.data.options import Reading
from spillover.data.sheets.layout import HEAD, find_layout
from spillover.data.sheets.sheet import Cells, Row, Sheet, plain

Values = Callable[[], Iterable[Sequence[object]]]  # reads a sheet's rows from the top


def _text(value: object) -> str:
    if isinstance(value, dt.datetime):  # a fraction of a day misses the second by a little
        value = (value + dt.timedelta(milliseconds=2)).isoformat(timespec="milliseconds")[:-1]
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _rows(sheet: Values, title: str) -> Iterator[Row]:
    cells = 0
    for values in sheet():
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


def _has_table(sheet: Values, title: str) -> bool:
    rows = _padded(list(islice(_rows(sheet, title), HEAD)), title)
    try:
        return len(find_layout(rows, range(len(rows)), (), title, Log()).sample) > 2
    except InputError:
        return False


def _choose(sheets: Mapping[str, Values], wanted: str | int | None, title: str) -> str:
    if wanted is None:
        tables = [name for name, sheet in sheets.items() if len(sheets) > 1 and _has_table(sheet, title)]
        if len(tables) > 1:
            names = listing(map(quoted, tables))
            raise InputError(f"{title} has tables on the sheets {names}. Name one in [data] sheet.")
        return (tables or list(sheets))[0]
    named = [name for name in sheets if plain(name) == plain(wanted)]
    for name in named or [name for number, name in enumerate(sheets, 1) if number == wanted]:
        return name
    raise InputError(f"{title} has no sheet {quoted(wanted)}. {suggest(str(wanted), sheets)}")


def _chosen_rows(sheets: Mapping[str, Values], keys: Reading, title: str) -> tuple[list[Row], str]:
    """The rows of the wanted sheet, and what messages call it."""
    name = _choose(sheets, keys.sheet, title)
    rows = _padded(list(_rows(sheets[name], title)), title)
    return rows, f"{title}, sheet {quoted(name)}" if len(sheets) > 1 else title


def read_xlsx(content: Content, keys: Reading, log: Log) -> Sheet:
    import openpyxl

    def values(sheet: Any) -> Any:
        sheet.reset_dimensions()  # some programs write wrong ones
        return sheet.iter_rows(values_only=True)

    title = content.title
    with content.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl's remarks on styles
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        limits.WORKBOOK_BYTES.check(unpacked, title)
        limits.check_unpacked(unpacked, content.packed, title)
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            rows, title = _chosen_rows({each.title: partial(values, each) for each in book.worksheets}, keys, title)
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, TypeError, SyntaxError) as failure:
            raise InputError(f"{title} is not a sound xlsx workbook ({failure}). Save it again.") from None
    return _as_sheet(rows, title, keys, log)


def read_xls(content: Content, keys: Reading, log: Log) -> Sheet:
    """The format of Excel up to 2003. A newer workbook with a password begins with the same bytes."""
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else (moment + dt.timedelta(milliseconds=2)).strftime("%H:%M:%S")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() else cell.value

    def values(sheet: Any) -> Any:
        return (list(map(value, row)) for row in sheet.get_rows())

    title, raw = content.title, content.whole()
    limits.WORKBOOK_BYTES.check(len(raw), title)
    flaws = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError, ArithmeticError)
    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        rows, title = _chosen_rows({each.name: partial(values, each) for each in book.sheets()}, keys, title)
    except InputError:
        raise
    except (*flaws, LookupError, ValueError, TypeError) as failure:
        raise InputError(
            f"{title} is a locked or damaged Excel workbook ({failure}). Save it as xlsx or CSV, with no password."
        ) from None
    return _as_sheet(rows, title, keys, log)


def _as_sheet(rows: list[Row], title: str, keys: Reading, log: Log) -> Sheet:
    layout = find_layout(rows[:HEAD], range(1, HEAD + 1), keys.missing_values, title, log)

    def fetch(wanted: Any) -> Cells:
        return cells_of(list(enumerate(rows, 1))[layout.first :], wanted, layout)

    return Sheet(title, layout.names, layout.header, layout.sample, fetch, "row", ".")
