"""Calendar days, however the file spells them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.errors import InputError
from spillover.data.log import Log, quoted

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so|de|of"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch)\b|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日]"
)
_ISO = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


class Spelling(NamedTuple):
    """A date's three numbers as written, and the orders in which they can be meant."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]

    def day(self, order: str) -> dt.date | None:
        year, month, day = (self.numbers[i] for i in _ORDERS[order if order in self.orders else self.orders[0]])
        if year < 100:  # the latest such year that is not in the future
            now = dt.date.today().year
            year = now - (now - year) % 100
        try:
            return dt.date(year, month, day) if 1000 <= year < 3000 else None
        except ValueError:
            return None


def _with_month_name(words: list[str]) -> Spelling | None:
    months = [_MONTH[word] for word in words if word in _MONTH]
    digits = [word for word in words if word.isdigit()]
    if len(months) != 1 or len(digits) != len(words) - 1:
        return None
    if len(digits) == 1:
        is_year = len(digits[0]) == 4 or (len(digits[0]) == 2 and words[0] in _MONTH)
        return Spelling((int(digits[0]), months[0], 1), ("ymd",)) if is_year else None
    return Spelling((int(digits[0]), months[0], int(digits[1])), ("ymd" if len(digits[0]) == 4 else "dmy",))


def _numbers_only(words: list[str]) -> Spelling | None:
    lengths, numbers = [len(word) for word in words], [int(word) for word in words]
    if len(words) == 2 and max(lengths) == 4 and min(lengths) <= 2:
        return Spelling((max(numbers), min(numbers), 1), ("ymd",))
    if len(words) != 3 or lengths[1] > 2:
        return None
    three = (numbers[0], numbers[1], numbers[2])
    if lengths[0] == 4 and lengths[2] <= 2:
        return Spelling(three, ("ymd",))
    if lengths[0] <= 2 and lengths[2] in (2, 4):
        return Spelling(three, ("dmy", "mdy") if lengths[2] == 4 else tuple(_ORDERS))
    return None


def spell(text: str, order: str | None = None) -> Spelling | None:
    """None unless `text` has the shape of a day, a month or a quarter. `order` tells how to read bare digits."""
    if len(text) > 40 or re.match(r"00\d\d\D", text):  # year 1 stands for "no date" in some databases
        return None
    if order and text.isascii() and text.isdigit() and len(text) in ((5, 6) if order == "ymd" else (5, 6, 7, 8)):
        text = text.zfill(len(text) + len(text) % 2)
        text = f"{text[:2]}/{text[2:4]}/{text[4:]}"
    if iso := _ISO.fullmatch(text):
        return Spelling((int(iso[1]), int(iso[2]), int(iso[3])), ("ymd",))
    text = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    text = re.sub(r"^(\d{4})[ :-]?m?(\d\d)$|^(\d{4})m(\d)$", r"\1\3-\2\4", text)
    if quarter := re.fullmatch(r"(\d{4})[ :-]?q([1-4])", re.sub(r"^(q\d)[ -](\d{4})$", r"\2\1", text)):
        return Spelling((int(quarter[1]), 3 * int(quarter[2]) - 2, 1), ("ymd",))
    text = _FILLER.sub(" ", text)
    words = re.findall(r"[0-9]+|[a-z]+", text)
    if not 2 <= len(words) <= 3 or re.search(r"[^0-9a-z\s.,/'–‐−-]", text):
        return None
    return _numbers_only(words) if all(word.isdigit() for word in words) else _with_month_name(words)


def _are_months(days: Sequence[dt.date | None]) -> bool:
    """Whether they are evenly spaced months of several years, and so not the first days of each January."""
    known = [day for day in days if day]
    steps = set(np.diff(sorted(12 * day.year + day.month for day in known)).tolist())
    one_day, years = len({day.day for day in known}) == 1, len({day.year for day in known})
    return len(known) > 3 and one_day and years > 1 and len(steps) == 1 and steps <= {1, 2, 3, 4, 6}


def _settle(texts: list[str], spellings: list[Spelling], where: str, log: Log) -> str:
    """The one order of day, month and year that suits dates which could have several."""
    days = {order: [spelling.day(order) for spelling in spellings] for order in spellings[0].orders}
    failures = {order: read.count(None) for order, read in days.items()}
    fitting = [order for order in days if failures[order] == min(failures.values())]
    fitting = [order for order in fitting if _are_months(days[order])] or fitting
    if "ymd" in fitting:  # two-digit years: 05/03/21 fits two orders for decades, but is sorted in only one
        steps = {order: np.diff([day.toordinal() for day in days[order] if day]) for order in fitting}
        rising = [order for order in fitting if (steps[order] >= 0).all() or (steps[order] <= 0).all()]
        fitting = rising if len(spellings) > 31 and rising else fitting
    if fitting == ["dmy", "mdy"] and all("." in text for text in texts):
        fitting = ["dmy"]  # no country puts the month first between dots
    if len(fitting) > 1 and any(days[order] != days[fitting[0]] for order in fitting):
        raise InputError(
            f"{where}: dates such as {quoted(texts[0])} can be read with the day or the month first, and none of "
            'them settles it. Set [data] date_order = "dmy" (day first), "mdy" (month first) or "ymd".'
        )
    if day := days[fitting[0]][0]:
        log.note(f'{where}: {quoted(texts[0])} is read as {day} (date_order = "{fitting[0]}").')
    return fitting[0]


def parse_days(texts: Sequence[str], order: str | None, where: str, log: Log) -> Any:
    """datetime64[D] for distinct texts in the file's order; NaT for what is no day."""
    spellings = [spell(text, order) for text in texts]
    doubtful = {text: each for text, each in zip(texts, spellings, strict=True) if each and len(each.orders) > 1}
    if doubtful and not order:
        order = _settle(list(doubtful), list(doubtful.values()), where, log)
    days = np.array([spelling and spelling.day(order or "ymd") for spelling in spellings], dtype="M8[D]")
    short = np.flatnonzero([each is not None and max(each.numbers) < 100 for each in spellings])
    for step in np.flatnonzero(abs(np.diff(days[short])) > np.timedelta64(98 * 365, "D"))[:1]:
        one, other = (f"{quoted(texts[i])} as {days[i]}" for i in short[step : step + 2])
        raise InputError(f"{where}: two-digit years would give {one}, and then {other}. Write the years in full.")
    return days
