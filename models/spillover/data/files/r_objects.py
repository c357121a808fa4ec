"""R's .rds and .rda files, through rdata: data frames, matrices, vectors, and xts, zoo and ts objects."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from demcmc.errors import InputError
from spillover.data.files.archive import Content
from spillover.data.files.containers import choose, refusing_damage
from spillover.data.files.frames import read_frame, with_day_numbers
from spillover.data.log import Log, quoted
from spillover.data.options import Reading
from spillover.data.sheets.sheet import Sheet

Attributes = Mapping[str, Any]
_EXPORT = "Export the table with write.csv."


def _floats(values: Any) -> Any:
    array = values.data if hasattr(values, "dims") else values  # rdata gives named ones as xarray's
    return np.ma.filled(np.ma.asarray(array, float), np.nan)


def _days(values: Any, _: Attributes) -> pd.DatetimeIndex:
    return pd.to_datetime(np.floor(_floats(values)), unit="D")


def _instants(values: Any, attributes: Attributes, timezone: str | None) -> pd.DatetimeIndex:
    """POSIXct counts seconds in UTC. Without a zone, R shows it in that of the computer, which no file records."""
    utc = pd.to_datetime(np.round(_floats(values) * 1e3), unit="ms", utc=True)
    zone, known = str(attributes.get("tzone", [""])[0]), utc.dropna().unique()
    if not (zone or timezone) and known.normalize().is_unique and (known.hour >= 10).any():
        raise InputError(
            f"The R file does not record the time zone of its dates, and {known[0]:%Y-%m-%d %H:%M} UTC may be the "
            'next day there. Set [data] timezone to that of the computer that wrote it, as in "Europe/Berlin".'
        )
    return utc.tz_convert(zone or "UTC")


def _clock_times(parts: Mapping[str, Any], attributes: Attributes) -> pd.DatetimeIndex:
    """POSIXlt holds what the clock showed, with years from 1900 and months from 0."""
    names = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min", "second": "sec"}
    fields = pd.DataFrame({unit: _floats(parts[name]) for unit, name in names.items()})
    local = pd.DatetimeIndex(pd.to_datetime(fields + np.array([1900, 1, 0, 0, 0, 0]), errors="coerce"))
    zone = str(attributes.get("tzone", [""])[0])
    return local.tz_localize(zone, ambiguous=_floats(parts["isdst"]) > 0) if zone else local


def _months(years: Any, _: Attributes) -> pd.DatetimeIndex:
    """zoo's yearmon and yearqtr, and the times of a ts: 2020.25 is April 2020."""
    return pd.DatetimeIndex(np.round(12 * (_floats(years) - 1970)).astype("M8[M]").astype("M8[s]"))


def _matrix(values: Any) -> pd.DataFrame:
    """A matrix or a vector, with the names of its rows and columns."""
    labels = [values[dim].values if dim in values.coords else None for dim in getattr(values, "dims", ())]
    numeric = values.dtype.kind in "fiub"
    return pd.DataFrame(_floats(values) if numeric else np.asarray(values), *labels)


def _zoo(values: Any, attributes: Attributes) -> pd.DataFrame:
    return _matrix(values).set_axis(pd.Index(attributes["index"]))


def _ts(values: Any, attributes: Attributes) -> pd.DataFrame:
    """Only years, quarters and months are dates: 260 days a year do not say which."""
    start, _, frequency = attributes["tsp"]
    frame = _matrix(values)
    if frequency not in (1, 4, 12) or not 1600 < start < 2200:
        return frame
    return frame.set_axis(_months(start + np.arange(len(frame)) / frequency, {}))


def _objects(raw: bytes, timezone: str | None) -> Any:
    import rdata

    class Converter(rdata.conversion.SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            """The index of an xts has no class, only attributes that rdata would drop."""
            value = super()._convert_next(data)
            if isinstance(value, np.ndarray) and getattr(data, "attributes", None):
                attributes = rdata.conversion.convert_attrs(data, self._convert_next)
                if "tclass" in attributes or "tzone" in attributes:
                    stamps = _instants(value, attributes, timezone)
                    is_timed = "POSIXct" in attributes.get("tclass", ["POSIXct"])
                    return stamps if is_timed else stamps.tz_localize(None)
            return value

    classes: Any = {"Date": _days, "yearmon": _months, "yearqtr": _months, "POSIXlt": _clock_times}
    classes |= {"POSIXct": partial(_instants, timezone=timezone), "zoo": _zoo, "ts": _ts}
    return Converter({**rdata.conversion.DEFAULT_CLASS_MAP, **classes}).convert(rdata.parser.parse_data(raw))


def _tables(value: Any, name: str = "") -> dict[str, pd.DataFrame]:
    """The tables in an object, or in a list of objects, by name."""
    if isinstance(value, Mapping):
        named = ((f"{name}${key}" if name else str(key), inner) for key, inner in value.items())
        return {path: table for key, inner in named for path, table in _tables(inner, key).items()}
    if isinstance(value, pd.DataFrame):
        return {name: value}
    numbers = getattr(value, "ndim", 0) in (1, 2) and value.dtype.kind in "fi" and len(value) > 1
    return {name: _matrix(value)} if numbers else {}


def read_r(content: Content, keys: Reading, log: Log) -> Sheet:
    title = content.title
    with refusing_damage(f"{title} is damaged, or holds an R object that is not read", _EXPORT):
        tables = _tables(_objects(content.whole(), keys.timezone))
    if not tables:
        raise InputError(f"{title} holds no data frame, matrix, xts, zoo or ts. {_EXPORT}")
    name = choose(tables, None if "" in tables else keys.sheet, list(tables), title, "object", "sheet")
    title = f"{title}, object {quoted(name)}" if len(tables) > 1 else title
    return read_frame(with_day_numbers(tables[name], "1970-01-01", keys, title, log), title)
