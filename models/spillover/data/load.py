"""From the [data] table of a job, or from Python objects, to a table of returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.errors import InputError
from spillover.data.table import Table


def series_names(data: Mapping[str, Any]) -> tuple[str, ...] | None:
    """The names of the series, where the keys of [data] give them without reading a file."""
    return tuple(zone["name"] for zone in data.get("zones", ())) or tuple(data.get("columns", ())) or None


def load_table(data: Mapping[str, Any], folder: Path, regressors: Sequence[str] = ()) -> Table:
    """The table that a job's [data] describes. Relative paths start from `folder`."""
    if "path" not in data:
        raise InputError('[data] needs the key "path".')
    keys = dict(data)
    return read_table(folder / keys.pop("path"), regressors=regressors, **keys)


def read_table(source: Any, *, regressors: Sequence[str] = (), **keys: Any) -> Table:
    """A table from a path, a pandas frame or series, or an array. The keywords are the keys of [data]."""
    import pandas as pd

    if isinstance(source, str | Path):
        if not Path(source).is_file():
            raise InputError(f"There is no file {source}.")
        frame = pd.read_csv(source, float_precision="round_trip")
    else:
        frame = pd.DataFrame(source)
        if isinstance(source, np.ndarray):
            frame.columns = keys.get("columns") or [f"y{i + 1}" for i in range(frame.shape[1])]
    if not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        frame = frame.set_index(pd.to_datetime(frame.iloc[:, 0])).iloc[:, 1:]
    kind, overlap = keys.get("kind", "returns"), None
    extra = frame[list(regressors)]
    if kind == "intraday":
        frame, overlap = _cut(frame, keys)
    else:
        frame = frame[list(keys.get("columns") or [c for c in frame if c not in regressors])]
    frame = frame.dropna(how="all" if keys.get("missing") == "closed" else "any")
    if kind == "prices":
        frame = np.log(frame).diff().iloc[1:]
    dated = isinstance(frame.index, pd.DatetimeIndex)
    if dated:
        frame = frame.loc[keys.get("start") : keys.get("end")]
    return Table(
        frame.to_numpy(float) * keys.get("scale", 1 if kind == "returns" else 100),
        tuple(map(str, frame.columns)),
        frame.index.to_numpy().astype("M8[D]") if dated else None,
        extra.reindex(frame.index).to_numpy(float) if regressors else np.empty((0, 0)),
        tuple(regressors),
        overlap,
    )


def _cut(bars: Any, keys: Mapping[str, Any]) -> Any:
    import pandas as pd

    bars.index = bars.index if bars.index.tz else bars.index.tz_localize(keys["timezone"])
    step = bars.index.to_series().diff().median()
    days = pd.bdate_range(bars.index[0].date(), bars.index[-1].date())
    returns, hours = {}, []
    for zone in keys["zones"]:
        a, b = ((days + pd.Timedelta(zone[k] + ":00")).tz_localize(zone["timezone"]) for k in ("open", "close"))
        returns[zone["name"]] = np.log(bars["close"].reindex(b - step).values / bars["open"].reindex(a).values)
        hours.append([a.tz_convert("UTC").values, b.tz_convert("UTC").values])
    opens, closes = np.array(hours).astype("M8[s]").astype(float).transpose(1, 0, 2)
    shared = np.median((np.minimum(closes[:, None], closes) - np.maximum(opens[:, None], opens)).clip(0), axis=2)
    return pd.DataFrame(returns, index=days), shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
