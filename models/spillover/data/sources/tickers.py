"""Long tables: a row for each ticker and day, as CRSP, CSMAR and the Oxford-Man library serve them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from demcmc.errors import InputError, suggest
from spillover.data.cells.numbers import PADDING
from spillover.data.cells.stamps import Stamps
from spillover.data.log import Log, count, listing, quoted
from spillover.data.sheets.columns import RANGES, Pick, closes_of, names_tickers, pick_series
from spillover.data.sheets.layout import MISSING, NUMBER, TEXT, tidy_name
from spillover.data.sheets.sheet import Cells, Sheet, plain
from spillover.data.sources.records import Records, stamps_of
from spillover.data.sources.source import Source

# Vendors' headings, the most wanted first.
_ADJUSTED = (
    *("adjprcwd", "adj close", "adjusted", "adjusted close", "adjclose", "closeadj", "close adj"),
    *("adj price", "adjusted price", "adjprc"),
)
_CLOSES = (
    *("close", "close price", "clsprc", "mclsprc", "clsindex", "dlyclose", "dlyprc", "mthprc", "prc", "prccd"),
    *("px last", "收盘价", "收盘", "收盤價", "終値", "price"),
)
_OPENS = (
    "open",
    "open price",
    "opnprc",
    "opnindex",
    "dlyopen",
    "openprc",
    "prcod",
    "px open",
    "开盘价",
    "開盤價",
    "始値",
)
_RETURNS = ("ret", "dlyret", "mthret", "dretwd", "mretwd", "retindex", "return", "returns", "log return")


class _Coded(NamedTuple):
    """A column as its distinct texts, and each row's index among them."""

    column: int
    names: list[str]
    codes: Any


@dataclass(frozen=True)
class Tickers:
    """
    names   the tickers that are wanted.
    codes   for each of the file's `lines`, an index into `names`; -1 where the line has no ticker.
    """

    column: int
    names: list[str]
    codes: Any
    lines: Any

    def split(self, records: Records) -> Iterator[tuple[str, Records]]:
        codes = self.codes
        if len(records.lines) != len(self.lines):
            codes = codes[np.searchsorted(self.lines, records.lines)]
        for row in np.flatnonzero(codes < 0)[:1]:
            raise InputError(
                f"{records.place(row)}: the ticker in column {records.sheet.name(self.column)} is missing. Fill it "
                "in, or name another column in [data] ticker_column."
            )
        order = np.argsort(codes.astype(np.min_scalar_type(len(self.names))), kind="stable")
        ends = np.cumsum(np.bincount(codes, minlength=len(self.names)))
        for name, rows in zip(self.names, np.split(order, ends[:-1]), strict=True):
            if 0 < len(rows) < 3:
                raise InputError(
                    f"{records.place(rows[0])}: the ticker {quoted(name)} has only {count(len(rows), 'row')}. "
                    "Mend it if it is misspelt, or name the others in [data] tickers."
                )
            if len(rows):
                yield name, records.take(rows)


def _tidy(ticker: str) -> str:
    """Without what a spreadsheet adds to a code that it takes for a number."""
    text = tidy_name(unicodedata.normalize("NFC", ticker.strip(PADDING).removeprefix('="')))
    if re.fullmatch(r"[1-9]\d{0,2}(?:[,. '’]\d{3})+", text):
        return re.sub(r"\D", "", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _coded(cells: Cells, column: int) -> _Coded:
    encoded = pc.fill_null(pc.cast(cells.columns[column], pa.string()), "").dictionary_encode().combine_chunks()
    texts = list(map(_tidy, encoded.dictionary.to_pylist()))
    codes, names = pd.factorize(np.array(texts, object))
    return _Coded(column, names.tolist(), codes.astype(np.int32)[encoded.indices.to_numpy()])


def _distinct(codes: Any, moments: Any) -> Any:
    """How many distinct moments each code has. `moments` are indices too."""
    span = int(moments.max()) + 1
    pairs = codes.astype(np.int64) * span + moments
    if (cells := (int(codes.max()) + 1) * span) > 16 * len(pairs):
        return np.bincount(pd.unique(pairs) // span)
    seen = np.zeros(cells, bool)  # several times as fast as hashing
    seen[pairs] = True
    return seen.reshape(-1, span).sum(axis=1)


def _side_by_side(each: Any, together: int) -> bool:
    """Whether tickers share their dates, and do not follow each other as a renamed stock or futures do.

    `each` counts the dates of each ticker, and `together` those of all.
    """
    shared = each.sum() - together
    return bool(shared > min(3, 0.2 * each.sum()) and 2 * shared >= each.sum() - each.max())


def _best(sheet: Sheet, candidates: Sequence[_Coded], stamps: Stamps) -> _Coded | None:
    """The column that tells the rows of one date apart. A permanent code has fewer values than tickers have."""
    dated = ~np.isnat(stamps.local)
    if not dated.any():
        return None
    rows = slice(None) if dated.all() else dated
    moments, distinct = pd.factorize(stamps.local[rows].view("i8"))
    day_of, days = pd.factorize(distinct.view("M8[us]").astype("M8[D]").view("i8"))
    ranked = []
    for each in candidates:
        codes, headed = each.codes[rows], names_tickers(sheet, each.column)
        own = _distinct(codes, moments)
        # Under a plain heading it is enough to share days: ticks and closing times differ between markets.
        spans = (_distinct(codes, day_of[moments]), len(days)) if headed and len(days) < len(distinct) else None
        clashes, groups = len(codes) - own.sum(), np.count_nonzero(own)
        tells_apart = clashes <= 0.2 * (len(codes) - len(distinct)) and 2 * groups <= len(codes)
        if _side_by_side(*(spans or (own, len(distinct)))) and (headed or tells_apart):
            blank = "" in each.names and own[each.names.index("") :][:1].any()
            ranked.append(((clashes, blank, not headed, groups, each.column), each))
    return min(ranked)[1] if ranked else None


def _key(ticker: object) -> str:
    """The number 1 stands for the code 000001."""
    return re.sub(r"^0+(?=\d+$)", "", plain(ticker))


def _one_spelling(coded: _Coded, stamps: Stamps, title: str, log: Log) -> _Coded:
    """ "aapl" is "AAPL" and "1" is "000001", unless they share a date, as Reuters' "BFb" and "BFB" may."""
    spellings, target = defaultdict(list), np.arange(len(coded.names), dtype=np.int32)
    for code, name in enumerate(coded.names):
        spellings[_key(name)].append(code)
    for codes in (codes for codes in spellings.values() if len(codes) > 1):
        rows = np.isin(coded.codes, codes)
        if len(pd.unique(stamps.local[rows])) == rows.sum():
            target[codes] = usual = np.bincount(coded.codes[rows]).argmax()
            written = listing(quoted(coded.names[code]) for code in codes)
            log.note(f"{title}: {written} are taken for one ticker, {coded.names[usual]}.")
    return coded._replace(codes=target[coded.codes]) if len(spellings) < len(target) else coded


def _wanted(source: Source, present: Sequence[str], wanted: Sequence[str | int] | None) -> list[str]:
    """The tickers that the job names, or else all, sorted so that the order of the rows does not matter."""
    if wanted is None:
        return sorted(present, key=lambda name: (not name.isdigit(), name.zfill(20) if name.isdigit() else name))
    known = {_key(name): name for name in present} | {name: name for name in present}
    for name in wanted:
        if str(name) not in known and _key(name) not in known:
            raise InputError(f"{source.sheet.title} has no ticker {quoted(name)}. {suggest(str(name), present)}")
    return list(dict.fromkeys(known.get(str(name)) or known[_key(name)] for name in wanted))


def _candidates(source: Source) -> list[int]:
    if source.keys.ticker_column is not None:
        return [source.sheet.find(source.keys.ticker_column)]
    kinds = source.kinds
    return [i for i in source.free if kinds[i] == TEXT or (kinds[i] != MISSING and names_tickers(source.sheet, i))]


def _warn_if_stacked(source: Source, log: Log) -> None:
    """Without dates, the tickers of a long table would pass for one series."""
    sheet = source.sheet
    for column in (i for i in _candidates(source) if names_tickers(sheet, i)):
        cells = sheet.fetch([column])
        if 1 < len(names := [name for name in _coded(cells, column).names if name]) < len(cells.lines) / 2:
            log.warn(
                f"{sheet.title} has the tickers {listing(names)} in column {sheet.name(column)}, but no dates to "
                "align them by, so their rows are read as one series. Set [data] date."
            )


def _warn_if_spliced(sheet: Sheet, candidates: Sequence[_Coded], stamps: Stamps, log: Log) -> None:
    """Tickers that share only some of their dates may be a chain of futures, or different securities."""
    dated = ~np.isnat(stamps.local)
    moments, distinct = pd.factorize(stamps.local[dated].view("i8"))
    for each in (each for each in candidates if len(distinct) and names_tickers(sheet, each.column)):
        if _distinct(each.codes[dated], moments).sum() - len(distinct) > 3:
            log.warn(
                f"{sheet.title} has the tickers {listing(filter(None, each.names))} in column "
                f"{sheet.name(each.column)}. They share few of their dates, so their rows are read as one series. "
                f"If they are different securities, set [data] ticker_column = {quoted(sheet.names[each.column])}."
            )
            return


def _likely_values(source: Source) -> list[int]:
    """Columns to read along with the tickers, which mostly saves reading the file twice."""
    sheet = source.sheet
    if source.keys.columns or len(source.free) <= 3:
        return [i for name in source.keys.columns or () for i in sheet.matches(name)] or source.free[:3]
    found = (_headed(sheet, source.free, headings) for headings in (_ADJUSTED + _CLOSES, _RETURNS))
    return [i for i in found if i is not None]


def _remembering(source: Source, cells: Cells, stamps: Stamps, rows: Any) -> Source:
    """The source with only some `rows`, whose stamps are known."""
    sheet = source.sheet

    def fetch(wanted: Sequence[int]) -> Cells:
        rest = [i for i in wanted if i not in cells.columns]
        columns = cells.columns | (sheet.fetch(rest).columns if rest else {})
        return replace(cells, columns={i: columns[i] for i in wanted}).only(rows)

    return replace(source, sheet=replace(sheet, fetch=fetch), stamps=stamps if rows.all() else stamps.take(rows))


def find_tickers(source: Source, also: Sequence[str], log: Log) -> tuple[Source, Tickers | None]:
    """The tickers of a long table, and the source without the rows of those that are not wanted.

    `also` are tickers to keep if the table has them. For any other table the tickers are None.
    """
    sheet, keys = source.sheet, source.keys
    stated = keys.ticker_column is not None
    if not source.dates and (stated or keys.tickers):
        raise InputError(f"{sheet.title} has no dates to align its tickers by. Set [data] date.")
    if not source.dates:
        _warn_if_stacked(source, log)
        return source, None
    chosen, candidates = None, _candidates(source)
    if candidates:
        cells = sheet.fetch(sorted({0, *source.dates, *candidates, *_likely_values(source)}))
        stamps = stamps_of(sheet, cells, source.dates, keys.date_order, log)
        coded = [_coded(cells, i) for i in candidates]
        chosen = coded[0] if stated else _best(sheet, coded, stamps)
        if keys.tickers:  # they may be those of another column, or the table may have only one
            holders = [each for each in (chosen, *coded) if each and _key(keys.tickers[0]) in map(_key, each.names)]
            chosen = holders[0] if holders else chosen
        if chosen is None:
            _warn_if_spliced(sheet, coded, stamps, log)
    if chosen is None:
        if keys.tickers:
            raise InputError(
                f"{sheet.title}: no column is seen to hold the ticker {quoted(keys.tickers[0])}. Name the column "
                "in [data] ticker_column. If this file has a column for each series, choose them in columns, and "
                "set tickers only for the long tables in files."
            )
        return _remembering(source, cells, stamps, np.ones(len(cells.lines), bool)) if candidates else source, None

    chosen, dated = _one_spelling(chosen, stamps, sheet.title, log), ~np.isnat(stamps.local)
    present = [chosen.names[i] for i in np.flatnonzero(np.bincount(chosen.codes[dated])) if chosen.names[i]]
    wanted = keys.tickers
    if not wanted and keys.columns and not any(sheet.matches(name) for name in keys.columns):
        wanted, source = keys.columns, replace(source, keys=keys.model_copy(update={"columns": None}))
    names = _wanted(source, present, wanted)
    names += [name for name in also if name in present and name not in names]
    log.note(
        f"{sheet.title} is a long table, with {count(len(present), 'ticker')} in column "
        f"{sheet.name(chosen.column)}: {listing(present)}. [data] tickers chooses among them."
    )
    index = {name: i for i, name in enumerate(names)}
    # The rows of other tickers go unread, and so does a header that stands again above each ticker.
    unread = {*(set(present) - set(names)), *(row[chosen.column] for row in sheet.header)} - {"", *names}
    rows = np.array([name not in unread for name in chosen.names])[chosen.codes]
    codes = np.array([index.get(name, -1) for name in chosen.names], np.int32)[chosen.codes[rows]]
    return _remembering(source, cells, stamps, rows), Tickers(chosen.column, names, codes, cells.lines[rows])


def _headed(sheet: Sheet, columns: Sequence[int], headings: Sequence[str]) -> int | None:
    return next((i for heading in headings for i in columns if heading in sheet.labels(i)), None)


def pick_values(source: Source, free: Sequence[int], returns: str | None, log: Log) -> list[Pick]:
    """The columns that give each ticker's prices, or its returns where `returns` is None."""
    sheet, keys, kinds = source.sheet, source.keys, source.kinds
    numeric = [i for i in free if kinds[i] in (NUMBER, MISSING) and sheet.names[i] and not names_tickers(sheet, i)]
    if len(numeric) > 1:  # a count of the rows has no heading
        numeric = [i for i in numeric if not sheet.header or any(row[i] for row in sheet.header)]
    if returns in RANGES:
        return pick_series(sheet, numeric, keys, returns, log)[0]
    headings = {None: _RETURNS, "close-to-close": _ADJUSTED + _CLOSES, "open-to-close": _CLOSES}[returns]
    column = _headed(sheet, numeric, headings)
    if keys.columns is not None and (returns != "open-to-close" or list(map(sheet.find, keys.columns)) != [column]):
        return pick_series(sheet, free, keys, returns, log)[0]
    if column is None and returns and closes_of(sheet, numeric, adjusted=True):
        return pick_series(sheet, numeric, keys, returns, log)[0]
    if column is None and not numeric:
        return []
    if column is None and len(numeric) > 1:
        other = _headed(sheet, numeric, _RETURNS if returns else _CLOSES)
        kind = "returns" if returns else "prices"
        names = listing((quoted(sheet.name(i)) for i in numeric), 20)
        raise InputError(
            f"{sheet.title} is a long table. Which of {names} holds the {'prices' if returns else 'returns'}? "
            "Name it in [data] columns"
            + ("." if other is None else f', or set kind = "{kind}" to use {quoted(sheet.name(other))}.')
        )
    column = numeric[0] if column is None else column
    log.note(f"{sheet.title}: the values are those in {quoted(sheet.name(column))}. [data] columns chooses others.")
    start = _headed(sheet, numeric, _OPENS) if returns == "open-to-close" else None
    if returns == "open-to-close" and start is None:
        return pick_series(sheet, numeric, keys, returns, log)[0]
    return [Pick(sheet.names[column], column, start)]
