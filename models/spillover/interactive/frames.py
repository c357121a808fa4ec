"""An analysis as a pandas table: days and receivers in rows, senders in columns."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from demcmc.errors import InputError, suggest

STATISTIC = "statistic"
_STUDY = ("window", "period", "since", "variant")
_LONG = ("day", "lag", "horizon", "first")  # axes along which a table shows one quantity
_ACROSS = (
    "source",
    "source_group",
    "other_series",
    "hedge",
    "rival",
    "second",
    "series",
    "pair",
    "alpha",
)  # the first that it has
_LEADING = {"links": "probability", "value_at_risk": "value_at_risk"}
TO, FROM, NET, COMMON = "To others", "From others", "Net", "Common"


def index_of(array: xr.DataArray, dims: list[Hashable]) -> pd.Index:
    """In the order of the labels, which pandas' own reshaping would sort."""
    if len(dims) == 1:
        return pd.Index(array[dims[0]].values, name=dims[0])
    return pd.MultiIndex.from_product([array[dim].values for dim in dims], names=dims)


def _picked(array: xr.DataArray, statistic: str) -> xr.DataArray:
    if statistic == "all" or STATISTIC not in array.dims:
        return array
    if statistic not in (known := array[STATISTIC].values.tolist()):
        raise InputError(f'There is no statistic "{statistic}". {suggest(str(statistic), [*known, "all"])}')
    return array.sel({STATISTIC: statistic}, drop=True)


def table(array: xr.DataArray, statistic: str | None = None) -> pd.DataFrame:
    """One quantity. With one dimension or none, the columns are its statistics; with more, it shows the median."""
    dims = [dim for dim in array.dims if dim != STATISTIC]
    dims.sort(key=lambda dim: (dim not in _STUDY, dim not in _LONG))
    across: list[Hashable] = [next((dim for dim in _ACROSS if dim in dims), dims[-1])] if len(dims) > 1 else []
    rows = [dim for dim in dims if dim not in across]
    array = _picked(array, statistic or ("median" if across else "all"))
    across = [STATISTIC] * (STATISTIC in array.dims) + across
    index = index_of(array, rows) if rows else pd.Index([array.name])
    columns = index_of(array, across) if across else pd.Index([array.name])
    return pd.DataFrame(array.transpose(*rows, *across).values.reshape(len(index), -1).copy(), index, columns)


def _entry(labels: dict[Hashable, Any]) -> str:
    link = [f"{labels.pop('source')}->{labels.pop('target')}"] if {"source", "target"} <= labels.keys() else []
    return ", ".join([*link, *map(str, labels.values())])


def _rows(array: xr.DataArray, statistic: str) -> pd.DataFrame:
    """A row for each number, under the study's labels and a name for the entry."""
    array = _picked(array, statistic)
    outer = [dim for dim in array.dims if dim in _STUDY and dim != "since"]
    inner = sorted((dim for dim in array.dims if dim not in (*outer, STATISTIC)), key=lambda dim: dim != "target")
    labels = itertools.product(*(array[dim].values for dim in inner))
    entries = [_entry(dict(zip(inner, own, strict=True))) for own in labels]
    levels = [[array.name], *(array[dim].values for dim in outer), entries]
    index = pd.MultiIndex.from_product(levels, names=["quantity", *outer, "entry"])
    columns = array[STATISTIC].values if STATISTIC in array.dims else ["value"]
    return pd.DataFrame(array.transpose(*outer, *inner, ...).values.reshape(len(index), -1).copy(), index, columns)


def _overview(answer: xr.Dataset, statistic: str | None) -> pd.DataFrame:
    arrays = list(answer.data_vars.values())
    shapes = {frozenset(array.dims) - {STATISTIC} for array in arrays}
    if len(arrays) == 1:
        return table(arrays[0], statistic)
    if len(shapes) == 1 and "source" in arrays[0].dims and statistic != "all":
        return pd.concat({array.name: table(array, statistic) for array in arrays}, names=["quantity"])
    if len(shapes) == 1 and STATISTIC not in answer.dims and (dims := list(arrays[0].dims)):
        values = {array.name: array.transpose(*dims).values.flatten() for array in arrays}
        return pd.DataFrame(values, index_of(arrays[0], dims))
    return pd.concat([_rows(array, statistic or "all") for array in arrays])


def spillover_matrix(answer: xr.Dataset, statistic: str | None = None) -> pd.DataFrame:
    """The shares with their margins, and the total in the corner. Only means add up, so they are the default.

    Common volatility has a column of its own, with its mean beside the total.
    """
    if statistic == "all":
        parts = {str(name): spillover_matrix(answer, name) for name in answer[STATISTIC].values}
        return pd.concat(parts, axis=1, names=[STATISTIC])
    names = ("share", "from_others", "to_others", "net", "total")
    shares, received, sent, net, total = (_picked(answer[name], statistic or "mean") for name in names)
    shares, n = shares.transpose(..., "target", "source"), answer.sizes["source"]
    outer, series = shares.dims[:-2], shares["source"].values.tolist()
    values = np.full((*shares.shape[:-2], n + 2, n + 1), np.nan)
    values[..., :n, :n], values[..., n, n] = shares.values, total.transpose(*outer).values
    values[..., :n, n], values[..., n, :n], values[..., n + 1, :n] = (
        margin.transpose(*outer, ...).values for margin in (received, sent, net)
    )
    labels = {dim: shares[dim].values for dim in outer} | {"target": [*series, TO, NET], "source": [*series, FROM]}
    frame = table(xr.DataArray(values, labels, list(labels)))
    if "common" in answer:
        column = np.full(values.shape[:-1], np.nan)
        column[..., :n], column[..., n] = (
            _picked(answer[name], statistic or "mean").transpose(*outer, ...).values
            for name in ("common", "total_common")
        )
        frame.insert(n, COMMON, column.ravel(), allow_duplicates=True)
    return frame


def with_least_squares(answer: xr.Dataset) -> xr.Dataset:
    """The quantities that have a least-squares counterpart, with that as a fifth statistic."""
    if not (names := [str(name) for name in answer.data_vars if f"{name}_least_squares" in answer]):
        raise InputError(
            'There are no least-squares figures here. The tables and responses of a plain "var" have them.'
        )
    theirs = answer[[f"{name}_least_squares" for name in names]].rename(
        {f"{name}_least_squares": name for name in names}
    )
    return xr.concat([answer[names], theirs.expand_dims({STATISTIC: ["least_squares"]})], STATISTIC)


def as_frame(
    name: str, answer: xr.Dataset, quantity: str | None = None, statistic: str | None = None
) -> pd.DataFrame:
    """The answer of the analysis `name`: one `quantity`, or by default what a reader looks for first."""
    if statistic in ("least_squares", "beside"):
        answer, statistic = with_least_squares(answer), "all" if statistic == "beside" else statistic
    known = [str(each) for each in answer.data_vars]
    if quantity is not None:
        if quantity not in known:
            raise InputError(f'{name} gives no "{quantity}". It gives {", ".join(known)}.')
        is_matrix = len(set(answer[quantity].dims) - {STATISTIC}) > 1
        return table(answer[quantity], statistic or ("mean" if "total" in known and is_matrix else None))
    if {"share", "from_others", "to_others", "net", "total"} <= set(known):
        return spillover_matrix(answer, statistic)
    if name in ("backtest", "compare"):
        return _overview(answer.drop_dims(["day", "rival"], errors="ignore"), statistic)
    if leading := _LEADING.get(name) or next((key for key in known if set(answer[key].dims) & set(_LONG)), None):
        return table(answer[leading], statistic)
    return _overview(answer.drop_dims(["draw", "sample"], errors="ignore"), statistic)
