"""What each column is: a date, an opening or closing price, or a series of its own."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from demcmc.errors import InputError
from spillover.data.cells.numbers import find_decimal, parse_numbers
from spillover.data.cells.stamps import digit_style, spells_dates
from spillover.data.log import Log, listing, quoted
from spillover.data.options import Reading
from spillover.data.sheets.layout import DATE, HEAD, NUMBER, TEXT, TIME, classify, names_a_date, surely_names_a_date
from spillover.data.sheets.sheet import Sheet, plain

_ROLES = {
    "adjusted": r"adj(?:usted)?[. _]*close",
    "previous": r"(?:prev(?:ious)?|prior|pre)[. _]*close",
    "close": r"close/last|clos(?:e|ing)|schluss(?:kurs)?|clôture|cierre|終値|收盘价?(?:\(元\))?|收盤價?|종가",
    "last": r"last|settle|zuletzt|letzter|dernier|último",
    "open": r"open(?:ing)?|eröffn(?:ung|ungskurs)?|erster|ouv(?:erture)?|apertura|abertura|始値"
    r"|开盘价?(?:\(元\))?|開盤價?|시가",
    "high": r"high|hoch|高値|最高[价價]?(?:\(元\))?|고가",
    "low": r"low|tief|安値|最低[价價]?(?:\(元\))?|저가",
    "other": r"vol(?:umen?)?|成交量",
    "bid": "bid",
    "ask": "ask|offer",
    "price": r"price|kurs|mid",
}
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "hi": "high", "lo": "low"}
_LETTERED = re.compile(
    r"(?i)(?:(?P<before>.+?)[ ._-]+)?(?P<letter>[ohlc]|hi|lo)|(?P<first>[ohlc]|hi|lo)[ ._-]+(?P<after>.+)"
)
_DERIVED = re.compile(r"ret|returns?|change|chg|pct|%|diff|log|ln|lag\d*")  # "Close_Ret" is no market's close
# The prices that each estimator needs.
RANGES = {"parkinson": ("high", "low"), "garman-klass": ("open", "high", "low", "close")}
UNNAMED = "log_variance"  # a range, where the headings name no market
_STRONG = re.compile(r"date|datum|date ?time|time ?stamp|time")
_TICKERS = re.compile(
    r"(?:ticker|symbol|tic|ric|isin|n?cusip|sedol|l?permno|gvkey|stkcd|indexcd|secid|code|id|instrument|security"
    r"|(?:ts|stock|sec|security|index|firm|company|asset|ticker) ?(?:code|id|symbol))s?|.*(?:代码|代碼|代號|コード)"
)


class Pick(NamedTuple):
    """A series: its column, and the other prices that go with it."""

    name: str
    column: int
    open: int | None = None
    high: int | None = None
    low: int | None = None


def names_tickers(sheet: Sheet, column: int) -> bool:
    return any(map(_TICKERS.fullmatch, sheet.labels(column)))


def _are_day_numbers(sheet: Sheet, column: int) -> bool:
    days = list(dict.fromkeys(sheet.sampled(column)))
    return spells_dates(days) and not names_tickers(sheet, column)


def _is_sorted(cells: Sequence[str]) -> bool:
    rising = [(len(one), one) < (len(other), other) for one, other in pairwise(cells) if one != other]
    return not 0.1 * len(rising) < sum(rising) < 0.9 * len(rising)


def _day_column(sheet: Sheet, kinds: str, keys: Reading) -> int | None:
    counted = [i for i, kind in enumerate(kinds) if kind == NUMBER and spells_dates(sheet.sampled(i))]
    if keys.date_origin and DATE not in kinds:
        return next((i for i, name in enumerate(sheet.names) if surely_names_a_date(name)), next(iter(counted), 0))
    for i, name in enumerate(sheet.names):
        if names_tickers(sheet, i) and kinds[i] == NUMBER and i not in counted:
            continue  # the stock 200012 is not December 2000
        headed = names_a_date(name) and (i == 0 or DATE not in kinds)
        headed = headed and (surely_names_a_date(name) or _is_sorted(sheet.sampled(i)))  # "10 year" may be prices
        likely = headed or (i == 0 and (not name or DATE not in kinds))
        if kinds[i] == DATE or (likely and digit_style(sheet.sampled(i), headed=headed)):
            return i
    for i, name in enumerate(sheet.names):  # headed as dates but not understood: reading them will say so
        shortest = 3 if plain(name) in ("date", "datum") else 5
        coded = all(cell.isdigit() and shortest <= len(cell) <= 8 for cell in sheet.sampled(i)[:20])
        if (_STRONG.fullmatch(plain(name)) or (i == 0 and keys.date_order)) and (kinds[i] == TEXT or coded):
            return i if sheet.sampled(i) else None
    if any(names_tickers(sheet, i) for i in range(len(kinds))):  # in a long table, each day may stand many times
        counted = counted or [i for i in range(len(kinds)) if _are_day_numbers(sheet, i)]
        return next((i for i in counted if not names_tickers(sheet, i)), None)
    plain_days = [i for i in counted if len(sheet.sampled(i)[0]) == 8]
    return next(iter(counted if len(counted) > 1 else plain_days), None)


def find_dates(sheet: Sheet, kinds: str, keys: Reading) -> tuple[int, ...]:
    """The columns that date a row: none, (stamp,), (day, time) or (year, month, day)."""
    if keys.date is not None:
        if len(keys.date) > 3:
            raise InputError("[data] date takes one column, [day, time] or [year, month, day].")
        if len(keys.date) == 1:  # the heading may stand above each series' own dates
            return tuple(sheet.matches(keys.date[0])[:1]) or (sheet.find(keys.date[0]),)
        return tuple(map(sheet.find, keys.date))
    names = [plain(name) for name in sheet.names]
    if DATE not in kinds and {"year", "month"} <= set(names):
        return tuple(names.index(part) for part in ("year", "month", "day") if part in names)
    day = _day_column(sheet, kinds, keys)
    if day is None:
        return ()
    cells = sheet.sampled(day)
    timed = digit_style(cells) == "unix" or any(re.search(r"[ T](?!00:00)\d+:\d", cell) for cell in cells)
    times = [
        i for i, name in enumerate(names) if kinds[i] == TIME or (kinds[i] == NUMBER and name in ("time", "hour"))
    ]
    times = [i for i in times if i != day and all(re.match(r"\d{1,6}$|.*:", cell) for cell in sheet.sampled(i))]
    times = [i for i in times if i < day + 3 or kinds[i - 1] != DATE]  # those belong to another series' dates
    return (day,) if timed or not times else (day, times[0])


def _are_periods(cells: Sequence[str]) -> bool:
    years = [int(found[1]) for cell in cells if (found := re.fullmatch(r"\D?((?:19|20)\d\d)(?:\.0| \[.*)?", cell))]
    quarters = [cell.upper() for cell in cells if re.fullmatch(r"(?i)q\d", cell)]  # or portfolios by quantile
    named = len(quarters) * (set(quarters) == {"Q1", "Q2", "Q3", "Q4"}) + classify([list(cells)])[0].count(DATE)
    periods = max(named, len(years) * (set(np.diff(years).tolist()) in ({1}, {-1})))
    return periods > max(2, len(cells) / 2) or spells_dates(cells)


def refuse_periods_across(sheet: Sheet, *, dated: bool) -> None:
    """Such a table has no column of dates, or very few rows. Its periods may have been taken for its first row."""
    is_flat = len(sheet.sample) < min(len(sheet.names), 10 if dated else HEAD // 2)
    if dated and not is_flat:
        return
    headings = ([cell for cell in row[1:] if cell] for row in (*sheet.header, *sheet.sample[:1]))
    if periods := next(filter(_are_periods, headings), None):
        sign = f"the periods run across the columns ({listing(map(quoted, periods[-3:]))})"
    elif is_flat and not dated and len(sheet.names) > 10:
        sign = "it has more columns than rows, as if the periods run across"
    else:
        return
    raise InputError(
        f"{sheet.title}: {sign}. Transpose the table, so that each series is a column. If they are series, set "
        "[data] date to the column of dates, or to [] for none."
    )


def further_dates(sheet: Sheet, kinds: str, dates: Sequence[int], keys: Reading) -> tuple[tuple[int, ...], ...]:
    """The columns of dates besides `dates`, each as (stamp,) or (day, time)."""
    if not dates:
        return ()
    found = list[tuple[int, ...]]()
    asked = {i for wanted in keys.columns or () for i in sheet.matches(wanted)}
    for i, name in enumerate(sheet.names):
        if i in dates or kinds[i] == TIME:
            continue
        headed = surely_names_a_date(name)
        if kinds[i] == NUMBER:
            dated = i not in asked and not names_tickers(sheet, i) and spells_dates(sheet.sampled(i), headed=headed)
        else:  # its first rows may be empty, or spelt in a way that is not understood; "Monday" is no date
            spelt = all(len(re.findall(r"\d", cell)) > 3 for cell in sheet.sampled(i)[:10])
            dated = kinds[i] == DATE or (headed and spelt)
        if dated:
            found.append((i, i + 1) if kinds[i + 1 : i + 2] == TIME and i + 1 not in dates else (i,))
    return tuple(found)


def _are_bars(sheet: Sheet, columns: Sequence[int], keys: Reading) -> bool:
    """Whether four columns behave as open, high, low and close."""
    texts = [pa.chunked_array([[(row[i : i + 1] or [""])[0] for row in sheet.sample]]) for i in columns]
    decimal = keys.decimal or find_decimal(texts) or "."
    values = np.array([parse_numbers(text, decimal).values for text in texts])
    first, high, low, last = values[:, ~np.isnan(values).any(axis=0)]
    inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high) & (high < 1.5 * low)
    is_narrow = (high - low)[1:].sum() <= 8 * abs(np.diff(last)).sum()  # four markets may lie so by chance
    return bool(
        inside.sum() > 0.95 * len(inside)
        and (is_narrow or len(last) < 10)
        and (first >= last).any()
        and (first <= last).any()
    )


def with_names(sheet: Sheet, kinds: str, dates: Sequence[int], keys: Reading, *, prices: bool, log: Log) -> Sheet:
    """The sheet with names for the columns of numbers that have no heading."""
    numeric = [i for i, kind in enumerate(kinds) if kind not in (TEXT, DATE, TIME) and i not in dates]
    numeric = [i for i in numeric if sheet.names[i] or sheet.sampled(i) or (not sheet.header and i < numeric[-1])]
    names = [f"y{n + 1}" for n in range(len(numeric))]
    if not any(sheet.names[i] for i in numeric):
        wanted = [name for name in keys.columns or () if isinstance(name, str)]
        if prices and len(numeric) >= 4 and _are_bars(sheet, numeric[:4], keys):
            names[:4] = ["open", "high", "low", "close"]
            where = listing(i + 1 for i in numeric[:4])
            log.note(f"{sheet.title} has no header. Columns {where} behave as open, high, low and close.")
        elif len(wanted) == len(numeric) and not set(wanted) <= set(names):
            names = wanted
    given = dict(zip(numeric, names, strict=True))
    return replace(sheet, names=[name or given.get(i, "") for i, name in enumerate(sheet.names)])


def role(name: str) -> tuple[str | None, str]:
    """What kind of price a heading names, and of which market: "AAPL.Close" is ("close", "AAPL")."""
    for kind, words in _ROLES.items():
        rest, found = re.subn(rf"(?i)(?<![^\W_])(?:{words})(?![^\W_])", " ", name, count=1)
        if found:
            return kind, re.sub(r"(?i)(?<![^\W_])(?:price|px)(?![^\W_])", "", rest).strip(" ._-:<>")
    return None, name


def _lettered(sheet: Sheet, columns: Sequence[int]) -> dict[int, tuple[str, str]]:
    """The roles of headings such as "H" or "DAX_H", if some market has both a high and a low so."""
    matches = {i: found for i in columns if (found := _LETTERED.fullmatch(sheet.names[i].strip("<>")))}
    roles = {
        i: (_LETTERS[(m["letter"] or m["first"]).lower()], m["before"] or m["after"] or "")
        for i, m in matches.items()
    }
    highs, lows = ({market for kind, market in roles.values() if kind == side} for side in ("high", "low"))
    paired = highs & lows
    return {i: each for i, each in roles.items() if each[1] in paired or (paired and each[0] in ("high", "low"))}


def _words(market: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W_]+|%", market.casefold()))


def markets(sheet: Sheet, columns: Sequence[int]) -> dict[str, dict[str, int]]:
    """For each market in the headings, the column of each kind of price."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    lettered = _lettered(sheet, columns)
    for i in columns:
        kind, market = lettered.get(i) or role(sheet.names[i])
        if kind:
            found[market].setdefault(kind, i)
    by_words = {_words(market): market for market in found}
    for words, market in by_words.items():
        base = by_words.get(frozenset(word for word in words if not _DERIVED.fullmatch(word)), market)
        if base != market:
            found[base] |= {f"{kind} {market}": i for kind, i in found.pop(market).items()}
    for prices in found.values():
        if "last" in prices and "close" not in prices:
            prices["close"] = prices.pop("last")
        if "price" in prices and "open" in prices:
            prices.setdefault("close", prices["price"])
    return found


def closes_of(sheet: Sheet, columns: Sequence[int], *, adjusted: bool) -> list[Pick]:
    """One series a market, where the columns are markets' daily bars."""
    found = markets(sheet, columns)
    closing = {market: prices for market, prices in found.items() if {"close", "adjusted"} & set(prices)}
    if all(len(prices) == 1 for prices in closing.values()):
        return []
    picks = []
    for market, prices in closing.items():
        column = next(prices[kind] for kind in ("adjusted", "close")[:: 1 if adjusted else -1] if kind in prices)
        picks.append(Pick(market or sheet.names[column], column))
    return picks


def _account_for_the_rest(
    sheet: Sheet, free: Sequence[int], closes: Sequence[Pick], keys: Reading, log: Log
) -> None:
    """A column beside bars may describe their market, or be another. Only a heading can tell."""
    found = markets(sheet, free)
    bars = [_words(market) for market, prices in found.items() if len(prices) > 1]
    taken = {pick.column for pick in closes}
    lettered = _lettered(sheet, free)  # C, H and L are tickers too
    for market, prices in found.items():
        trio = [prices.get(kind, -1) for kind in ("close", "high", "low")]
        if set(trio) <= set(lettered) and not _are_bars(sheet, [*trio, trio[0]], keys):
            raise InputError(
                f"{sheet.title}: {listing(quoted(sheet.name(i)) for i in trio)} are headed like a close, a high "
                "and a low, but do not lie so. Name the series that you want in [data] columns."
            )
        if len(prices) == 1 and taken & set(prices.values()) and any(words < _words(market) for words in bars):
            raise InputError(
                f"{sheet.title}: {quoted(sheet.name(*prices.values()))} may be a market of its own, or be derived "
                "from the bars beside it. Name the prices that you want in [data] columns."
            )
    names = listing(quoted(sheet.names[pick.column]) for pick in closes)
    log.note(f"{sheet.title}: the prices are those in {names}. [data] columns chooses others.")
    known, owned = list(map(_words, found)), {i for prices in found.values() for i in prices.values()}
    others = [i for i in free if i not in owned and not any(words <= _words(sheet.names[i]) for words in known)]
    if strays := [
        i for i in others if any(row[i] for row in sheet.header) and NUMBER in classify([sheet.sampled(i)])[0]
    ]:
        log.warn(
            f"{sheet.title}: left out {listing(quoted(sheet.name(i)) for i in strays)}, beside the closes. To keep "
            "them, name all series in [data] columns."
        )


def _named(sheet: Sheet, wanted: str | int, closes: Sequence[Pick]) -> Pick:
    found = sheet.matches(wanted)
    if len(found) != 1:  # a market's name stands for its closing price
        near = [pick for pick in closes if pick.column in found or plain(pick.name) == plain(wanted)]
        if len(near) == 1:
            return Pick(str(wanted), near[0].column)
    column = sheet.find(wanted)
    return Pick(wanted if isinstance(wanted, str) else sheet.names[column] or f"y{wanted}", column)


def bars_of(sheet: Sheet, column: int, free: Sequence[int]) -> dict[str, int]:
    """The kinds of price of the market that `column` belongs to."""
    return next((prices for prices in markets(sheet, free).values() if column in prices.values()), {})


def pick_series(
    sheet: Sheet, free: Sequence[int], keys: Reading, returns: str | None, log: Log
) -> tuple[list[Pick], bool]:
    """The series among the `free` columns, and whether they are sure to be wanted.

    `returns` says what to make of prices, or is None where the columns are no prices.
    """
    if returns in RANGES:
        return _pick_ranges(sheet, free, keys, returns, log), True
    closes = closes_of(sheet, free, adjusted=returns == "close-to-close") if returns else []
    if keys.columns is not None:
        picks = [_named(sheet, wanted, closes) for wanted in keys.columns]
    elif picks := closes:
        _account_for_the_rest(sheet, free, closes, keys, log)
    else:
        picks = [Pick(sheet.names[i], i) for i in free if sheet.names[i]]
    if returns == "open-to-close":
        picks = _with_opens(sheet, picks, free)
    return picks, keys.columns is not None or bool(closes)


def _pick_ranges(sheet: Sheet, free: Sequence[int], keys: Reading, estimator: str, log: Log) -> list[Pick]:
    """One series for each market that has the prices. `columns` names markets, or any of their columns.

    Under headings that are not understood, it lists each market's prices in the order of `RANGES`.
    """
    kinds, found = RANGES[estimator], markets(sheet, free)
    if (
        keys.columns
        and not len(keys.columns) % len(kinds)
        and not any(set(kinds) <= set(each) for each in found.values())
    ):
        groups = np.reshape(list(map(sheet.find, keys.columns)), (-1, len(kinds))).tolist()
        found = {sheet.name(group[0]): dict(zip(kinds, group, strict=True)) for group in groups}
        keys = keys.model_copy(update={"columns": None})
    headings = listing(kind.capitalize() for kind in kinds)
    closing = [_words(market) for market, prices in found.items() if "close" in prices]
    # "52 Week High" belongs to the bars beside it.
    ranged = [m for m in found if {"high", "low"} & set(found[m]) and not any(each < _words(m) for each in closing)]
    names = {market: market for market in found if "close" in found[market] or market in ranged}
    if keys.columns is not None:
        names = {}
        for wanted in keys.columns:
            named = [market for market in found if isinstance(wanted, str) and plain(market) == plain(wanted)]
            owners = named or [market for market in found if sheet.find(wanted) in found[market].values()]
            if not owners:
                raise InputError(f"{sheet.title}: {quoted(wanted)} is not among a market's {headings}.")
            names.setdefault(owners[0], str(wanted) if named else owners[0])
    picks = []
    for market, name in (names or {"": ""}).items():
        if lacking := [kind.capitalize() for kind in kinds if kind not in found.get(market, {})]:
            raise InputError(
                f'{sheet.title}: log_variance = "{estimator}" needs columns headed {headings}, but '
                f"{quoted(market) if market else 'the file'} has no {' and no '.join(lacking)}. Under other "
                "headings, list these columns of each market in that order in [data] columns."
            )
        own = {kind: found[market][kind] for kind in kinds}
        log.note(f"{sheet.title}: the variances come from {listing(quoted(sheet.name(i)) for i in own.values())}.")
        picks.append(Pick(name or UNNAMED, own.pop("close", own["high"]), **own))
    return picks


def _with_opens(sheet: Sheet, picks: list[Pick], free: Sequence[int]) -> list[Pick]:
    paired = []
    for pick in picks:
        prices = bars_of(sheet, pick.column, free)
        if pick.column == prices.get("open") and any(other.column == prices.get("close") for other in picks):
            continue
        if "open" not in prices or pick.column != prices.get("close"):
            raise InputError(
                f"{sheet.title}: open-to-close returns need a column headed Open beside one headed Close, not "
                f"adjusted. {quoted(sheet.name(pick.column))} is no such closing price."
            )
        paired.append(pick._replace(open=prices["open"]))
    return paired


def pick_quotes(sheet: Sheet, free: Sequence[int], keys: Reading) -> dict[str, int]:
    """The columns of an intraday file: open and close, close alone, bid and ask, or one price."""
    columns = list(map(sheet.find, keys.columns)) if keys.columns else [i for i in free if sheet.names[i]]
    found = list(markets(sheet, columns).values())
    for kinds in (("open", "close"), ("close",), ("price",), ("bid", "ask")):
        fitting = [prices for prices in found if set(kinds) <= set(prices)]
        if len(fitting) == 1:
            quotes = {kind: fitting[0][kind] for kind in kinds}
            sides = {"bid", "ask"} <= set(fitting[0])  # "Last" beside quotes is a trade
            return {"price": quotes["close"]} if kinds == ("close",) and sides else quotes
        if fitting:
            break
    if len(columns) == 1:
        return {"price": columns[0]}
    if keys.columns and len(columns) == 2:
        return dict(zip(("bid", "ask") if keys.stamp == "tick" else ("open", "close"), columns, strict=True))
    raise InputError(
        f"{sheet.title}: which of {listing(quoted(sheet.name(i)) for i in columns)} are the prices? Set [data] "
        'columns to the open and the close, to one price, or with stamp = "tick" to the bid and the ask, '
        "by heading or by number."
    )
