"""The keys of [data]."""

import calendar
import codecs
import datetime as dt
import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from demcmc.options import Options
from spillover.data.cells.clocks import find_clock

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SECONDS = {"s": 1, "sec": 1, "second": 1, "": 60, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600}


def _listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str | int | float | os.PathLike):
        value = [value]
    if isinstance(value, list | tuple):
        return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in value]
    return value


def _known_zone(name: str) -> str:
    find_clock(name)
    return name


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise ValueError('there is no such encoding. Write it like "cp1252" or "shift_jis"') from None
    return codecs.lookup(name).name


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise ValueError('it should be one character, "tab" or "space"')
    return text


def _duration(value: Any) -> dt.timedelta:
    if isinstance(value, dt.timedelta):
        value = f"{value.total_seconds()}s"
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)\s*(s|[a-z]*?)s?", str(value).strip().lower())
    if not match or match[2] not in _SECONDS or str(value).endswith("ms"):
        raise ValueError('write a length of time like "30s", "5min" or "1h"')
    return dt.timedelta(seconds=float(match[1]) * _SECONDS[match[2]])


def _time_of_day(value: Any) -> dt.timedelta:
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", str(value).strip())
    hours, minutes, seconds = map(int, match.groups("0")) if match else (99, 0, 0)
    time = dt.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if time > dt.timedelta(days=1):
        raise ValueError('write a time of day like "09:30"')
    return time


def _span(value: Any) -> tuple[dt.date, dt.date]:
    """The first and the last day of a year, a month or a day."""
    match = re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?", str(value).strip())
    if not match:
        raise ValueError('write a date like "2014-01-31", "2014-01" or "2014"')
    year, month, day = (int(part) if part else None for part in match.groups())
    assert year is not None
    first = dt.date(year, 1 if month is None else month, 1 if day is None else day)
    return first, dt.date(year, month or 12, day or calendar.monthrange(year, month or 12)[1])


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Columns = Annotated[tuple[str | int, ...], BeforeValidator(_listed)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Duration = Annotated[dt.timedelta, BeforeValidator(_duration)]
FirstDay = Annotated[dt.date, BeforeValidator(lambda value: _span(value)[0])]
TimeOfDay = Annotated[dt.timedelta, BeforeValidator(_time_of_day)]


class Zone(Options):
    name: str = Field(min_length=1)
    timezone: TimeZone
    open: TimeOfDay
    close: TimeOfDay
    day: Literal[-1, 0, 1] | None = None
    file: str | None = None

    @property
    def overnight(self) -> bool:
        return self.close <= self.open


class Reading(Options):
    """How to read a file. Under [data] these keys hold for every file that does not set them itself."""

    columns: Columns | None = None
    ticker_column: str | int | None = None
    tickers: Annotated[Columns, Field(min_length=1)] | None = None
    date: Columns | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_origin: FirstDay | None = None
    timezone: TimeZone | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    missing_values: Annotated[tuple[str | float, ...], BeforeValidator(_listed)] = ()
    sheet: str | int | None = None
    member: str | None = None
    stamp: Literal["start", "end", "tick"] | None = None
    bar: Annotated[Duration, Field(gt=dt.timedelta(0))] | None = None


class File(Reading):
    path: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, os.PathLike) else path)]
    name: str | None = None


_USUAL_ZONES = (
    {"name": "tokyo", "timezone": "Asia/Tokyo", "open": "09:00", "close": "17:00"},
    {"name": "london", "timezone": "Europe/London", "open": "08:00", "close": "16:00"},
    {"name": "new_york", "timezone": "America/New_York", "open": "08:00", "close": "16:00"},
)


class DataOptions(Reading):
    path: Names = ()
    files: tuple[File, ...] = ()
    kind: Literal["returns", "prices", "levels", "variances", "intraday"] = "returns"
    names: Names | None = None
    missing: Literal["drop", "closed", "error"] = "drop"
    scale: float | None = Field(None, gt=0, allow_inf_nan=False)
    start: FirstDay | None = None
    end: Annotated[dt.date, BeforeValidator(lambda value: _span(value)[1])] | None = None
    returns: Literal["close-to-close", "open-to-close"] = "close-to-close"
    log_variance: Literal["parkinson", "garman-klass", "realized"] | None = None
    interval: Annotated[Duration, Field(ge=dt.timedelta(seconds=1))] | None = None
    frequency: Literal["daily", "weekly", "monthly"] | None = None
    week_ends: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] = "friday"
    weekends: bool = True
    zones: tuple[Zone, ...] = ()
    assets: Names = ()
    realized: Names = ()
    realized_until: Literal["close", "next-open"] = "close"
    tolerance: Duration | None = None
    regressor_lag: int = Field(0, ge=0, le=100_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path and self.files:
            raise ValueError("takes path or files, not both")
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start, {self.start}, lies after end, {self.end}")
        for key in ("zones", "assets", "tolerance", "stamp", "bar"):
            if self.kind != "intraday" and any(getattr(keys, key, None) for keys in (self, *self.files)):
                raise ValueError(f'{key} needs kind = "intraday"')
        if self.returns == "open-to-close" and self.kind not in ("prices", "intraday"):
            raise ValueError('returns = "open-to-close" needs kind = "prices"')
        if self.log_variance and self.kind != (kind := "intraday" if self.log_variance == "realized" else "prices"):
            raise ValueError(f'log_variance = "{self.log_variance}" needs kind = "{kind}"')
        if self.log_variance and self.returns == "open-to-close":
            raise ValueError("takes returns or log_variance, not both")
        if self.interval and self.kind != "intraday":
            raise ValueError('interval needs kind = "intraday"')
        if self.realized_until != "close" and self.kind != "intraday":
            raise ValueError('realized_until needs kind = "intraday"')
        if self.realized and (self.kind == "intraday" or self.gives_variances):
            raise ValueError("realized names columns beside daily returns or prices. Intraday prices need none")
        if self.assets and any(zone.file for zone in self.zones):
            raise ValueError("takes assets, which are all cut into every zone, or zones with a file, not both")
        lists = {"zones": [zone.name for zone in self.zones], "names": self.names or ()}
        for key, names in (lists | {"assets": self.assets, "realized": self.realized}).items():
            if len(set(names)) < len(names):
                raise ValueError(f"{key} has the same name twice")
        return self

    @property
    def from_prices(self) -> str | None:
        """What a file of prices or other levels gives: one of the values of `returns` or `log_variance`."""
        return (self.log_variance or self.returns) if self.kind in ("prices", "levels") else None

    @property
    def takes_log_returns(self) -> bool:
        return self.kind in ("prices", "intraday")

    @property
    def gives_variances(self) -> bool:
        """Whether the table holds log variances in place of returns."""
        return bool(self.log_variance) or self.kind == "variances"

    @property
    def factor(self) -> float:
        """What the returns are multiplied by."""
        return self.scale or (100.0 if self.takes_log_returns else 1.0)

    @property
    def all_zones(self) -> tuple[Zone, ...]:
        return self.zones or tuple(Zone.model_validate(zone) for zone in _USUAL_ZONES)

    @property
    def picked_zones(self) -> tuple[str, ...]:
        """`columns`, where it names zones and not the columns of a file."""
        names = [zone.name for zone in self.all_zones] if self.kind == "intraday" else []
        wanted = tuple(map(str, self.columns or ()))
        return wanted if set(wanted) <= set(names) else ()

    @property
    def series_zones(self) -> list[tuple[str, Zone]]:
        """The series that are cut from intraday prices, zone by zone: its name, and the zone with its file."""
        by_name = {zone.name: zone for zone in self.all_zones}
        zones = [by_name[name] for name in self.picked_zones or by_name]
        if not self.assets:
            return [(zone.name, zone) for zone in zones]
        return [(f"{a}_{zone.name}", zone.model_copy(update={"file": a})) for zone in zones for a in self.assets]

    @property
    def sessions(self) -> tuple[str, ...] | None:
        """As in a `Table`."""
        return tuple(zone.name for _, zone in self.series_zones) if len(self.assets) > 1 else None

    def for_file(self, file: File) -> File:
        """`file` with the keys that it inherits."""
        inherited = (
            set(Reading.model_fields) - file.model_fields_set - ({"columns"} if self.picked_zones else set())
        )
        return file.model_copy(update={key: getattr(self, key) for key in inherited})
