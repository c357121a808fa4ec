"""Columns of dates and times.

Millions of stamps hold only thousands of distinct days and times of day, so each is split in two and only the
distinct halves are parsed.
"""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.cells.clocks import Times
from spillover.data.cells.dates import parse_days
from spillover.data.cells.numbers import parse_numbers, trim
from spillover.data.log import Log

_YEAR_MONTH = r"(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])"
_COMPACT = re.compile(rf"{_YEAR_MONTH}(?:(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-3])(?:[0-5]\d){{0,2}})?)?")
_HALVES = r"(?s)^(?P<day>.*?)(?:[\sTt_,]+(?:at |- )?(?P<time>\d{1,2}:\d\d.*))?$"
_ABBREVIATIONS = {"EST": -5, "EDT": -4, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_TIME = (
    r"^(?P<hour>\d{1,2})[:.]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d)(?:[.,:]?(?P<fraction>\d{1,9}))?)?"
    r"[\s\x{a0}\x{202f}]*(?:(?P<half>[AP])\.?M\.?)?\s*"
    rf"(?P<zone>(?P<word>Z|UTC|GMT|{'|'.join(_ABBREVIATIONS)})?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?)(?: UTC)?$"
)
_SPREADSHEETS = dt.date(1899, 12, 30)  # their day 0
_NO_TIME = np.timedelta64("NaT", "us")


class Stamps(NamedTuple):
    local: Times  # as written; NaT where a cell is no stamp
    offset: Any = None  # timedelta64 ahead of UTC, NaT where a stamp carries none; None if none does

    def take(self, rows: Any) -> "Stamps":
        return Stamps(self.local[rows], None if self.offset is None else self.offset[rows])


def digit_style(cells: Sequence[str], *, headed: bool = False) -> str | None:
    """How a column of bare numbers can stand for dates: "compact", "unix", "serial", "year" or not at all.

    Short numbers could be anything, so they count only where the column is `headed` as a date.
    """
    digits = [cell for cell in cells if re.fullmatch(r"-?[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?", cell)]
    if 2 * len(digits) <= len(cells):
        return None
    if sum(bool(_COMPACT.fullmatch(cell.removesuffix(".0"))) for cell in digits) > 0.7 * len(digits):
        return "compact"
    values = np.array([float(cell.replace(",", ".")) for cell in digits])
    steps, middle = np.diff(values), abs(np.median(values))
    in_order = max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps)
    if (headed and middle > 4e7) or (in_order and any(3e8 < middle / unit < 4e9 for unit in (1, 1e3, 1e6, 1e9))):
        return "unix"
    if headed and 1600 < middle < 2200 and (np.abs(steps) <= 1).all() and not (values % 1).any():
        return "year"
    return "serial" if headed and 9_000 < middle < 80_000 else None


def spells_dates(cells: Sequence[str], *, headed: bool = False) -> bool:
    """Whether a column of bare numbers holds dates, wherever it stands.

    Unless they are `headed` as dates, they must read as 20200131 does, or advance as a calendar does.
    """
    if not cells or not (headed or re.fullmatch(r"\d{5,19}(?:[.,]0+)?", cells[len(cells) // 2])):
        return False
    style = digit_style(cells, headed=True)
    if headed or style is None:
        return style is not None
    whole = [match[1] for cell in cells if (match := re.fullmatch(r"(\d{5,19})(?:[.,]0+)?", cell))]
    if len(whole) < max(3, 0.9 * len(cells)):
        return False
    if style == "compact" and len(whole[0]) > 6:
        return all(map(_COMPACT.fullmatch, whole))
    values = np.array(whole, float)
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    usual = np.median(steps)
    if not (steps > 0).mean() > 0.95 or not (np.abs(steps - usual) <= 0.1 * usual).mean() > 0.5:
        return False
    if style == "serial":  # a count of rows never skips a weekend
        return bool(usual in (1, 7, 30, 30.5, 31) and (steps.max() > 1 or 30_000 < values[0] < 50_000))
    return style == "compact" or bool(digit_style(cells) and not (steps % 60).any())


def split(cells: Any) -> tuple[Any, Any]:
    """The day and the time of day of each cell, dictionary-encoded."""
    cells = trim(cells)
    if len(cells) and (usual := re.match(r"[\d./-]{8,10}([ T])\d", cells[0].as_py())):
        # The short way: all stamps part where the first does.
        raw, at = cells.view(pa.binary()), usual.end(1)
        day = pc.binary_slice(raw, 0, at).dictionary_encode()
        if pc.all(pc.match_substring_regex(day.dictionary, r"^[\d./-]+[ T]$")).as_py():
            days = pc.utf8_slice_codeunits(day.dictionary.view(pa.string()), 0, -1).dictionary_encode()
            return days.take(day.indices), pc.binary_slice(raw, at, 1 << 20).view(pa.string()).dictionary_encode()
    encoded = cells.dictionary_encode()
    text = pc.replace_substring_regex(encoded.dictionary, r"^(\d{6,8})\.0$", r"\1")
    text = pc.replace_substring_regex(text, r"^(\d{8}|\d{4}-\d\d-\d\d)[ T_]?(\d\d)$", r"\1 \2:00")
    text = pc.replace_substring_regex(text, r"^(\d{8}|\d{4}-\d\d-\d\d)[ T_-]?(\d\d)[:.]?(\d\d)", r"\1 \2:\3")
    halves = pc.extract_regex(text, _HALVES)
    day, time = (halves.field(name).dictionary_encode().take(encoded.indices) for name in ("day", "time"))
    return day, time


def parse_times(texts: Any) -> tuple[Any, Any]:
    """The time since midnight (NaT for what is none, zero for an empty cell) and the offset from UTC."""
    texts = pc.if_else(pc.equal(texts, ""), "0:00", pc.utf8_upper(texts))
    parts = pc.extract_regex(texts, _TIME)

    def field(name: str) -> Any:
        return pc.fill_null(pc.struct_field(parts, name), "")

    def number(text: Any) -> Any:
        return pc.cast(pc.utf8_lpad(text, 1, "0"), pa.int64()).to_numpy()

    def equals(name: str, text: str) -> Any:
        return np.asarray(pc.equal(field(name), text))

    hour, whole_day = number(field("hour")), equals("half", "")
    valid = np.asarray(parts.is_valid()) & (whole_day | (hour <= 12))
    hour = np.where(whole_day, hour, hour % 12 + 12 * equals("half", "P"))
    seconds = 3600 * hour + 60 * number(field("minute")) + number(field("second"))
    time = (1_000_000 * seconds + number(pc.utf8_rpad(field("fraction"), 9, "0")) // 1000).astype("m8[us]")
    ahead = np.where(equals("sign", "-"), -1, 1) * (60 * number(field("hours")) + number(field("minutes")))
    ahead += sum(60 * hours * equals("word", word) for word, hours in _ABBREVIATIONS.items())
    offset = np.where(equals("zone", ""), _NO_TIME, ahead.astype("m8[m]"))
    return np.where(valid & (seconds <= 86400), time, _NO_TIME), offset


def _gather(chunks: Sequence[Any]) -> tuple[Any, Any]:
    """The distinct texts of dictionary-encoded chunks, and where each row's stands among them."""
    whole = pa.chunked_array(chunks).unify_dictionaries().combine_chunks()
    return whole.dictionary, whole.indices.to_numpy()


def _from_text(column: Any, clock: Any, order: str | None, where: str, log: Log) -> Stamps:
    if clock is None and len(column) > 1000 and 2 * len(pc.unique(top := column[:50_000])) < len(top):
        whole = column.dictionary_encode().combine_chunks()  # a long table has each stamp many times
        return _from_text(pa.chunked_array([whole.dictionary]), None, order, where, log).take(
            whole.indices.to_numpy()
        )
    days, times = zip(*map(split, column.chunks), strict=True)
    texts, which = _gather(days)
    local = parse_days(texts.to_pylist(), order, where, log).astype("M8[us]")[which]
    texts, which = _gather(times if clock is None else [trim(chunk).dictionary_encode() for chunk in clock.chunks])
    if clock is not None and (bare := pc.utf8_is_digit(texts)).true_count:
        # As a number, 00:05 is 5 and 09:30:00 is 93000; up to 24 they are hours.
        longest = pc.max(pc.utf8_length(texts.filter(bare))).as_py()
        padded = pc.utf8_rpad(pc.utf8_lpad(texts, longest + longest % 2, "0"), 4, "0")
        texts = pc.if_else(bare, padded, texts)
    time, offset = parse_times(texts)
    local += time[which]
    return Stamps(local, None if np.isnat(offset).all() else offset[which])


def _from_day_numbers(days: Floats, origin: dt.date | None, where: str, log: Log) -> Stamps:
    """Without an `origin` they are a spreadsheet's, unless they could be another program's."""
    if origin is None:
        known, origin = days[np.isfinite(days)], _SPREADSHEETS
        weekdays = set(np.unique(known // 1 % 7).tolist())  # 0 is Saturday
        shifted = len(weekdays) == 5 and 2 not in weekdays and 0 in weekdays
        if shifted or known.max(initial=0) <= (dt.date.today() - dt.date(1960, 1, 1)).days:
            raise InputError(
                f"{where}: as a spreadsheet's day numbers, the dates "
                f"{'fall on Saturdays and never on Mondays' if shifted else 'all lie far back'}. Say which day is "
                'number 0: [data] date_origin = "1960-01-01" for Stata and SAS, "1970-01-01" for R, "1904-01-01" '
                f'for old Mac workbooks, or "{_SPREADSHEETS}" for other spreadsheets.'
            )
        days = np.where(days > 60, days, np.nan)
    log.note(f"{where}: the dates are read as days since {origin} ([data] date_origin).")
    seconds = np.round(np.where(abs(days) < 4e5, days, np.nan) * 86400)
    return Stamps(np.datetime64(origin, "us") + seconds.astype("m8[s]"))


def _from_numbers(column: Any, style: str, origin: dt.date | None, where: str, log: Log) -> Stamps:
    values = parse_numbers(pc.replace_substring(column, ",", ".") if style == "serial" else column).values
    if style == "year":
        return Stamps(
            np.where((values > 999) & (values < 3000), values - 1970, np.nan).astype("M8[Y]").astype("M8[us]")
        )
    if style == "serial":
        return _from_day_numbers(values, origin, where, log)
    log.note(f"{where}: the stamps are read as Unix times.")
    size = np.abs(values)
    values *= np.select([size < 1e10, size < 1e13, size < 1e16, size < 1e19], [1e6, 1e3, 1, 1e-3], np.nan)
    return Stamps(np.round(values).astype("M8[us]"), np.zeros(len(values), "m8[us]"))


def _from_timestamps(column: Any) -> Stamps:
    stamps = column.to_pandas()
    if stamps.dt.tz is None:
        return Stamps(stamps.to_numpy("M8[us]", copy=True))
    local = stamps.dt.tz_localize(None).to_numpy("M8[us]")
    return Stamps(local, local - stamps.dt.tz_convert(None).to_numpy("M8[us]"))


def parse_stamps(
    columns: Sequence[Any], sample: Sequence[str], order: str | None, origin: dt.date | None, where: str, log: Log
) -> Stamps:
    """`columns` is [stamp], [day, time] or [year, month, day]; `sample` has some cells of the first."""
    if len(columns) == 1 and pa.types.is_timestamp(columns[0].type):
        return _from_timestamps(columns[0])
    texts = [pc.fill_null(pc.cast(column, pa.string()), "") for column in columns]
    if len(texts) == 3:
        parts = (pc.replace_substring_regex(trim(text), r"\.0+$", "") for text in texts)
        return _from_text(pc.binary_join_element_wise(*parts, "-"), None, "ymd", where, log)
    clock = texts[1] if len(texts) == 2 else None
    style = None if order else digit_style(sample, headed=True)
    if origin and not order and style is None and sample and re.fullmatch(r"-?\d{1,5}(?:\.0)?", sample[0]):
        style = "serial"
    if style in (None, "compact"):
        return _from_text(texts[0], clock, order, where, log)
    stamps = _from_numbers(texts[0], str(style), origin, where, log)
    if clock is None:
        return stamps
    if style != "serial":
        raise InputError(f"{where}: a column of times stands beside dates that take none. Set [data] date to one.")
    return Stamps(stamps.local + parse_times(trim(clock).combine_chunks())[0])
