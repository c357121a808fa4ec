"""From the [data] table of a job, or from Python objects, to a table of returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.errors import InputError, warn_user
from spillover.data.log import DataWarning, Log
from spillover.data.options import DataOptions, File
from spillover.data.table import Table


def _without_files(data: Mapping[str, Any]) -> DataOptions:
    return DataOptions.parse({"kind": "intraday", **data} if data.get("zones") else data, "data")


def empty_table(data: Mapping[str, Any], series: int) -> Table:
    """No days of what [data] describes; of so many `series` y1, y2, ... where it does not name them."""
    names = series_names(data) or [f"y{i + 1}" for i in range(series)]
    return replace(Table.empty(names), sessions=_without_files(data).sessions)


def series_names(data: Mapping[str, Any]) -> tuple[str, ...] | None:
    """The names of the series, where the keys of [data] give them without reading a file."""
    options = _without_files(data)
    if options.names:
        return options.names
    if options.kind == "intraday":
        return tuple(name for name, _ in options.series_zones)
    if options.tickers and not options.files and len(options.path) < 2 and len(options.columns or "1") == 1:
        return tuple(map(str, options.tickers))
    if any(keys.tickers or keys.ticker_column for keys in (options, *options.files)):
        return None
    if options.files:
        labels = tuple(file.name for file in options.files if file.name and len(file.columns or "1") == 1)
        if options.columns and set(options.columns) <= set(labels):
            return tuple(map(str, options.columns))
        return labels if len(labels) == len(options.files) and len(options.columns or "1") == 1 else None
    names = tuple(name for name in options.columns or () if isinstance(name, str))
    certain = names == options.columns and len(options.path) < 2 and options.returns == "close-to-close"
    certain = certain and not options.log_variance
    return names if names and certain else None


def _prepare(
    things: Sequence[Any], files: Sequence[File], options: DataOptions, regressors: Sequence[str]
) -> Table:
    # It brings pandas, which only the rank that reads should pay for.
    from spillover.data.assembly.prepare import prepare

    wanted, log = [regressors] if isinstance(regressors, str) else list(regressors), Log()
    try:
        return prepare(things, options.model_copy(update={"files": tuple(files)}), wanted, log)
    except InputError as refusal:
        raise InputError(" ".join([str(refusal), *log.guesses[:3]])) from None


def load_table(data: Mapping[str, Any], folder: Path, regressors: Sequence[str] = ()) -> Table:
    """The table that a job's [data] describes. Relative paths start from `folder`."""
    options = DataOptions.parse(data, "data")
    files = options.files or [File(path=path) for path in options.path]
    if not files:
        raise InputError('[data] needs the key "path", the file to read.')
    paths = [
        Path(folder) / (Path(file.path).expanduser() if file.path.startswith("~/") else file.path) for file in files
    ]
    return _prepare(paths, files, options, regressors)


def read_table(source: Any, *, regressors: Sequence[str] = (), **keys: Any) -> Table:
    """A table from a path, a pandas frame or series, or an array of days by series.

    Several sources, one a market, come as a list of paths or as a dictionary from names to sources. The keywords
    are the keys of [data]. What looks wrong with the data draws a `DataWarning`.
    """
    table = table_from(source, keys, regressors)
    for text in table.warnings:
        warn_user(text, DataWarning)
    return table


def paths_in(source: Any) -> list[Any]:
    """The source's files; none if it is in memory."""
    listed = source if isinstance(source, list | tuple) else [source]
    return list(listed) if all(isinstance(each, str | os.PathLike) for each in listed) else []


def table_from(source: Any, keys: Mapping[str, Any], regressors: Sequence[str] = ()) -> Table:
    """`read_table`, which leaves its warnings in the table."""
    if "path" in keys or "files" in keys:
        raise InputError("read_table takes its files as the first argument, not as path or files.")
    if paths := paths_in(source):
        return load_table({"path": paths, **keys}, Path(), regressors)
    options = DataOptions.parse(keys, "data")
    if not isinstance(source, Mapping) or not source:
        return _prepare([source], [File(path="the table")], options, regressors)
    if all(isinstance(each, list | tuple | np.ndarray) for each in source.values()):  # columns of one table
        import pandas as pd

        frame = pd.DataFrame({name: pd.Series(each) for name, each in source.items()})
        return table_from(frame, keys, regressors)
    files = [File(path=str(name), name=str(name)) for name in source]
    return _prepare(list(source.values()), files, options, regressors)
