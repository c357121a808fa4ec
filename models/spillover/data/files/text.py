"""Delimited text, read a block at a time so that only the wanted columns are ever held."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.files.archive import Content
from spillover.data.log import Log, quoted
from spillover.data.options import Reading
from spillover.data.sheets.layout import HEAD, MISSING, NUMBER, TEXT, Layout, classify, find_layout
from spillover.data.sheets.sheet import Cells, Row, Sheet

BLOCK = 1 << 20  # characters
_WRAPPED = 8  # lines that one quoted cell may take
_NO_SEPARATOR = "\x1f"
_ENCODINGS = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 gb18030 big5 cp932 euc-jp cp949"


def _encoding(content: Content, log: Log) -> str:
    """What chardet makes of the first block, less the plain lines and the numbers, which would drown its words."""
    with content.open() as stream:
        block = stream.read(BLOCK) + stream.readline(limits.LINE.most)
    words = re.sub(rb"[\t-?]{4,}|\0{8,}|\x1a", b" ", re.sub(rb"(?m)^[\t-~]*\n", b"", block))
    found = chardet.detect(words, include_encodings=_ENCODINGS.split(), max_bytes=len(words) + 1)["encoding"]
    encoding = "utf-8" if found in (None, "ascii") else codecs.lookup(found).name
    if not encoding.startswith("utf"):
        example = re.findall(r"[\w &]{0,20}[^\0-\x7f][\w &]{0,20}|$", words.decode(encoding, "replace"))[0]
        log.guess(
            f"{content.title} is not UTF-8. Read as {encoding} it has {quoted(example)}; if that is wrong, set "
            "[data] encoding."
        )
    return encoding


def _blocks(content: Content, encoding: str) -> Iterator[str]:
    """Whole lines, each ended by a line feed."""
    size, title = 0, content.title
    with content.open() as stream:
        text = io.TextIOWrapper(stream, encoding)
        try:
            while block := text.read(BLOCK):
                block += (rest := text.readline(limits.LINE.most + 1))
                limits.LINE.check(len(rest), title)
                if '"' in block and block.count('"') % 2:  # do not part the lines of a quoted cell
                    for _ in range(_WRAPPED):
                        block += (rest := text.readline(limits.LINE.most))
                        if rest.count('"') % 2:
                            break
                size += len(block)
                limits.check_unpacked(size, content.packed, title)
                # Zero bytes may pad the end.
                if "\0" in block and ("\0" in block.rstrip("\0\n") or not block.strip("\0")):
                    raise UnicodeError("it holds zero bytes")
                block = block.removeprefix("\ufeff").replace("\0", "")
                yield block if block.endswith("\n") else block + "\n"
        except UnicodeError as failure:
            raise InputError(
                f"{title} is not a table in a known format, is damaged, or is not {encoding} text throughout "
                f'({failure}). Export it as CSV, or name its encoding, as in [data] encoding = "cp1252".'
            ) from None


def _squeeze(block: str) -> str:
    """Text aligned by spaces, with one between cells."""
    block = re.sub(r"[ \t]{2,}|\t", " ", block)
    return re.sub(r"^# ", "#", block.replace(" \n", "\n").replace("\n ", "\n").removeprefix(" "), flags=re.M)


def _unquote(block: str) -> str:
    """Lines that a spreadsheet held in one cell each, and so put in quotes."""
    return re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), block)


def _is_quoted_whole(block: str) -> bool:
    lines = [line[:5000] for line in block.split("\n", HEAD)[:HEAD] if line]
    whole = [[line[1:-1]] for line in lines if re.fullmatch(r'"(?:[^"]|"")*"', line) and re.search("[,;\t]", line)]
    return 2 * len(whole) > len(lines) and 2 * classify(whole).count(TEXT) > len(lines)


def _split(block: str, separator: str, line: int, title: str) -> Iterator[tuple[int, Row]]:
    """Each row of a block that begins at `line`, with the number of the line that it begins on."""
    reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            wrapped = [part for cell in row for part in cell.split("\n")[1:]] if reader.line_num > done + 1 else []
            if len(wrapped) > _WRAPPED or any(separator in part and part[:1].isdigit() for part in wrapped):
                raise csv.Error
            yield line + done, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{title}, line {line + done}: a quote is not closed, or a cell is far too long."
        ) from None


def _find_separator(block: str, keys: Reading, title: str) -> str:
    lines = [line for line in block.split("\n", HEAD)[:HEAD] if line.strip()]
    worded = [line for line in lines if re.search(r"\d", line)]
    worded = [line[:5000] for line in worded[len(worded) // 3 :][:40]]  # past the titles

    def rows_by(separator: str, lines: Sequence[str]) -> list[Row]:
        spaced = [" ".join(line.split()) for line in lines] if separator == " " else lines
        return [next(csv.reader([line[:5000]], delimiter=separator, skipinitialspace=True)) for line in spaced]

    def parts(separator: str) -> bool:
        return 2 * sum(len(row) > 1 for row in rows_by(separator, worded)) > len(worded)

    def understood(separator: str) -> bool:
        kinds = classify(rows_by(separator, worded), keys.missing_values)
        return 2 * sum(TEXT not in row and bool(row.strip(MISSING)) for row in kinds) > len(kinds)

    def parts_fractions(separator: str) -> bool:
        """In any line, since most may have lost their separators where a series ends."""
        some = [line for line in lines if separator in line and re.search(r"\d[.,]\d", line)]
        return any(row.count(NUMBER) > 1 and TEXT not in row for row in classify(rows_by(separator, some)))

    for separator in chain(filter(parts, "\t;|"), filter(parts_fractions, "\t;|")):
        return separator
    if not parts(","):
        return " " if parts(" ") and not understood(_NO_SEPARATOR) else _NO_SEPARATOR
    if understood(_NO_SEPARATOR):  # 1,25 is one number or two
        top = lines[: "".join(classify([[line] for line in lines])).find(NUMBER)]  # the last is the header
        if keys.decimal or top:
            return "," if (keys.decimal == "." if keys.decimal else "," in top[-1]) else _NO_SEPARATOR
        if not any("." in line for line in worded):
            raise InputError(
                f"{title}: {quoted(worded[0])} may be one number or two. "
                'Set [data] decimal = "," for one, or separator = "," for two.'
            )
    return " " if parts(" ") and understood(" ") and not understood(",") else ","


def _regular(block: bytes, lines: int, separator: str, width: int, wanted: Sequence[int]) -> Any:
    """The short way, for a block whose every line has `width` cells; else None."""
    if max(wanted) >= width:
        return None
    names = [str(i) for i in wanted]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), include_columns=names),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == lines else None


def cells_of(numbered: Sequence[tuple[int, Row]], wanted: Sequence[int], layout: Layout) -> Cells:
    """Rows of any lengths as columns."""
    columns = {
        i: pa.chunked_array([[row[i] if i < len(row) else "" for _, row in numbered]], pa.string()) for i in wanted
    }
    most = len(layout.names)
    least = min(layout.width, max((i + 1 for i, name in enumerate(layout.names) if name), default=most))
    widths = {line: len(row) for line, row in numbered if 0 < len(row) < least or "".join(row[most:]).strip()}
    return Cells(columns, np.array([line for line, _ in numbered], np.int32), widths)


def read_text(content: Content, keys: Reading, log: Log) -> Sheet:
    title, encoding = content.title, keys.encoding or _encoding(content, log)
    with closing(_blocks(content, encoding)) as blocks:  # type: ignore[type-var]
        top = next(blocks, "")
    if re.match(r'(?i)<!doctype|<html|<\?xml|\[?\s*\{\s*"', top.lstrip()[:100]):
        raise InputError(f"{title} is a web page, XML or JSON, not a table. Download or export it as CSV.")
    unquote = _unquote if _is_quoted_whole(top) else str
    top = unquote(top)
    separator = keys.separator or _find_separator(top, keys, title)
    squeeze = _squeeze if separator == " " else str
    head = list(islice(_split(squeeze(top), separator, 1, title), HEAD))
    layout = find_layout([row for _, row in head], [line for line, _ in head], keys.missing_values, title, log)
    if separator == " " and len(layout.names) > layout.width:
        raise InputError(f"{title}: the header has more words than there are columns. Put its names in quotes.")

    def fetch(wanted: Sequence[int]) -> Cells:
        line, parts = head[layout.first][0], list[Cells]()
        for block in map(squeeze, map(unquote, _blocks(content, encoding))):
            block = block if parts else block.split("\n", line - 1)[-1]
            raw = block.encode()
            end = line + int(np.count_nonzero(np.frombuffer(raw, np.uint8) == ord("\n")))  # faster than str.count
            limits.ROWS.check(end, title)
            limits.CELLS.check(end * len(wanted), title)
            if (table := _regular(raw, end - line, separator, layout.width, wanted)) is None:
                parts.append(cells_of(list(_split(block, separator, line, title)), wanted, layout))
            else:
                parts.append(Cells({i: table[str(i)] for i in wanted}, np.arange(line, end, dtype=np.int32)))
            line = end
        columns = {i: pa.chunked_array([c for part in parts for c in part.columns[i].chunks]) for i in wanted}
        widths = {line: width for part in parts for line, width in part.widths.items()}
        return Cells(columns, np.concatenate([part.lines for part in parts]), widths)

    decimal = "." if separator in (",", " ", _NO_SEPARATOR) else None
    return Sheet(title, layout.names, layout.header, layout.sample, fetch, decimal=decimal)
