"""Text to numbers, however the file spells them."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.arrays import Floats

MARKERS = (
    *("", ".", "..", "...", "....", "…", "·", ":", "-", "--", "---", "–", "—", "―", "−", "－", "?", "\\n"),
    *("na", "n/a", "nan", "-nan", "<na>", "nd", "null", "(null)", "none", "nil", "missing"),
    *("#n/a", "#na", "#n/a n/a", "#nv"),
)
SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
PADDING = " \t\"'\u00a0\u202f\u2009\u200b\ufeff\u3000\x1a"

_CURRENCY = r"(?:US\$|R\$|[$€£¥₹₩]|USD|EUR|GBP|JPY|CHF)"
_REWRITES = (
    (r'^="', ""),  # a spreadsheet's way to keep text
    (rf"^([-+(]?) ?{_CURRENCY} ?", r"\1"),
    (rf" ?(?:{_CURRENCY}|%)(\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^\+", ""),
    (r"(\d)[dD]([+-]\d+)$", r"\1e\2"),  # Fortran
    (r"([.,]\d+)K$", r"\1e3"),
    (r"([.,]\d+)M$", r"\1e6"),
    (r"([.,]\d+)B$", r"\1e9"),
)
# Typographers' spaces and minus signs, and East Asia's full-width characters.
_ASCII = str.maketrans("\u00a0\u202f\u2009−–", "   --") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_GROUPING = {".": "[, '’]", ",": "[. '’]"}


def _pattern(decimal: str) -> str:
    mark = _GROUPING[decimal]
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+{lakhs})"
    return rf"^-?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is missing or bad
    bad: Any  # true where a cell is neither a finite number nor a mark for a missing one
    bare: bool  # whether all cells were numbers with nothing around them


def trim(cells: Any) -> Any:
    return pc.utf8_trim(cells, PADDING)


def is_missing(cells: Any, markers: Iterable[object] = ()) -> Any:
    known = pa.array([*MARKERS, *(marker.strip().lower() for marker in markers if isinstance(marker, str))])
    return np.asarray(pc.is_in(pc.utf8_lower(trim(cells)), known))


def _tidy(cells: Any) -> Any:
    cells = trim(cells)
    if pc.string_is_ascii(cells).false_count:
        cells = pa.array([cell.translate(_ASCII) for cell in cells.to_pylist()])
    for pattern, replacement in _REWRITES:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def readings(cells: Any) -> tuple[Any, Any]:
    """Which cells are numbers with a decimal point, and which with a decimal comma."""
    cells = _tidy(cells)
    point, comma = (np.asarray(pc.match_substring_regex(cells, _pattern(decimal))) for decimal in ".,")
    return point, comma


def find_decimal(columns: Sequence[Any]) -> str | None:
    """The decimal mark that most cells call for, in the first chunks where any does. "1.234" calls for none."""
    for chunks in zip_longest(*(column.chunks for column in columns)):
        cells = pc.unique(pa.chunked_array([chunk for chunk in chunks if chunk is not None]))
        for part in (cells[:: len(cells) // 2000 + 1], cells):
            point, comma = readings(part)
            if (point != comma).any():
                return "." if point.sum() >= comma.sum() else ","
    return None


def _plain(cells: Any, decimal: str) -> Floats | None:
    """The short way, for a chunk of nothing but bare numbers."""
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _spelt(cells: Any, decimal: str, markers: Sequence[object]) -> Floats:
    """Any chunk. What is no number becomes infinite."""
    encoded = cells.dictionary_encode()
    text = _tidy(encoded.dictionary)
    bare = pc.replace_substring(pc.replace_substring_regex(text, _GROUPING[decimal], ""), ",", ".")
    values = pc.cast(pc.if_else(pc.match_substring_regex(text, _pattern(decimal)), bare, "inf"), pa.float64())
    return np.where(is_missing(encoded.dictionary, markers), np.nan, values.to_numpy())[encoded.indices.to_numpy()]


def parse_numbers(column: Any, decimal: str = ".", markers: Sequence[object] = ()) -> Numbers:
    """A chunked column of text or of numbers. Text is rounded correctly, so a double survives printing."""
    bare = True
    if pa.types.is_string(column.type):
        parts = [np.empty(0)]
        for chunk in column.chunks:
            plain = _plain(chunk, decimal)
            bare &= plain is not None
            parts.append(_spelt(chunk, decimal, markers) if plain is None else plain)
        values = np.concatenate(parts)
    elif pa.types.is_temporal(column.type):
        values = np.full(len(column), np.inf)
    else:
        values = np.array(pc.cast(column, pa.float64(), safe=False).to_numpy())
    bad = np.isinf(values)
    values[bad] = np.nan
    return Numbers(values, bad, bare)
