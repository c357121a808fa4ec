"""Excel workbooks. A sheet is laid out as freely as a text file, so its cells take the same way, as text."""

import datetime as dt
import io
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.files.archive import Content
from spillover.data.files.containers import choose, refusing_damage
from spillover.data.files.text import cells_of
from spillover.data.log import Log, quoted
from spillover.data.options import Reading
from spillover.data.sheets.layout import HEAD, find_layout
from spillover.data.sheets.sheet import Row, Sheet

Values = Callable[[], Iterable[Sequence[object]]]  # reads a sheet's rows from the top


def _text(value: object) -> str:
    if isinstance(value, dt.datetime):  # a fraction of a day misses the second by a little
        value = (value + dt.timedelta(milliseconds=2)).isoformat(timespec="milliseconds")[:-1]
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)


def _rows(sheet: Iterable[Sequence[object]], title: str) -> list[Row]:
    """As text, all as long as the longest."""
    rows, cells = [], 0
    for values in sheet:
        cells += max(len(values), 1)
        limits.WORKBOOK_CELLS.check(cells, title)
        rows.append(row := [_text(value) for value in values])
        while row and not row[-1]:
            row.pop()
    width = max(map(len, rows), default=0)
    limits.COLUMNS.check(width, title)
    limits.WORKBOOK_CELLS.check(width * len(rows), title)
    return [row + [""] * (width - len(row)) for row in rows]


def _has_table(sheet: Values, title: str) -> bool:
    rows = _rows(islice(sheet(), HEAD), title)
    try:
        return len(find_layout(rows, range(len(rows)), (), title, Log()).sample) > 2
    except InputError:
        return False


def _read(sheets: Mapping[str, Values], keys: Reading, title: str, log: Log, *, from_1904: bool) -> Sheet:
    is_open = keys.sheet is None and len(sheets) > 1
    tables = [name for name, sheet in sheets.items() if is_open and _has_table(sheet, title)]
    name = choose(sheets, keys.sheet, tables or list(sheets)[:1], title, "sheet", "sheet")
    title = f"{title}, sheet {quoted(name)}" if len(sheets) > 1 else title
    rows = _rows(sheets[name](), title)
    layout = find_layout(rows[:HEAD], range(1, HEAD + 1), keys.missing_values, title, log)
    fetch = partial(cells_of, list(enumerate(rows, 1))[layout.first :], layout=layout)
    return Sheet(
        title,
        layout.names,
        layout.header,
        layout.sample,
        fetch,
        "row",
        ".",
        dt.date(1904, 1, 1) if from_1904 else None,
    )


def read_xlsx(content: Content, keys: Reading, log: Log) -> Sheet:
    import openpyxl

    def values(sheet: Any) -> Any:
        sheet.reset_dimensions()  # some programs write wrong ones
        return sheet.iter_rows(values_only=True)

    title = content.title
    with content.open() as stream, refusing_damage(f"{title} is not a sound xlsx workbook", "Save it again."):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        limits.WORKBOOK_BYTES.check(unpacked, title)
        limits.check_unpacked(unpacked, content.packed, title)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        return _read(
            {each.title: partial(values, each) for each in book.worksheets},
            keys,
            title,
            log,
            from_1904=book.epoch.year == 1904,
        )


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
    remedy = "Save it as xlsx or CSV, with no password."
    with refusing_damage(f"{title} is a locked or damaged Excel workbook", remedy):
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        return _read(
            {each.name: partial(values, each) for each in book.sheets()},
            keys,
            title,
            log,
            from_1904=bool(book.datemode),
        )
