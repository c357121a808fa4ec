"""Days after the fitted ones: reading them, and joining them to the fit's own."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError, warn_user
from demcmc.job import load_job
from spillover.analysis.fit import Fit
from spillover.data.load import load_table, table_from
from spillover.data.log import DataWarning
from spillover.data.table import Table


def read_later(source: Any, fits: Sequence[Fit]) -> Table:
    """A job file's table, or other data as the first fit's own were read; either without an `end`."""
    if isinstance(source, Table):
        return source
    regressors = list(dict.fromkeys(name for fit in fits for name in fit.family.table.regressor_names))
    is_file = isinstance(source, str | os.PathLike)
    if is_file and Path(source).suffix.lower() == ".toml":
        job = load_job(source)
        return load_table(_without(job.data, "end"), job.folder, regressors)
    data = fits[0].job.get("data", {})
    keys = _without(data, "path", "files", "end")
    if len(files := data.get("files", ())) == 1:
        keys |= _without(files[0], "path", "name")
        if name := files[0].get("name"):
            return table_from({name: source}, keys, regressors)
    if is_file and len(keys.get("assets", ())) > 1:
        raise InputError(
            f"{Path(source).name} cannot hold the later days of several assets. Name a job file instead, such as "
            "the fit's own: its data are read past their `end`."
        )
    return table_from(source, keys, regressors)


def _without(data: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in keys}


def _agree(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)


def _later_rows(fitted: Table, values: Floats, dates: Any) -> slice:
    """Which rows come after the fitted ones. Those that the two tables share must agree."""
    if fitted.dates is None or dates is None:
        repeats = np.flatnonzero(
            np.isclose(values, fitted.values[-1], rtol=1e-6, atol=0, equal_nan=True).all(axis=1)
        )
        ends = [end for end in repeats + 1 if _agree(values[max(end - fitted.days, 0) : end], fitted.values[-end:])]
        start = min(len(values), fitted.days)
        ratio = np.nansum(abs(values[:start])) / np.nansum(abs(fitted.values[:start]))
        if not ends and start > 2 and _agree(values[:start], ratio * fitted.values[:start]):
            raise InputError(
                "The held-out data repeat the fitted days, in other units or without reaching their end."
            )
        return slice(max(ends, default=0), None)
    shared, ours, theirs = np.intersect1d(fitted.dates, dates, return_indices=True)
    if len(shared) and not _agree(fitted.values[ours[1:]], values[theirs[1:]]):
        raise InputError(
            "The held-out data and the fitted data differ on days that both have. Are the units the same?"
        )
    return slice(int(np.searchsorted(dates, fitted.dates[-1], side="right")), None)


def extended_table(fit: Fit, data: Any) -> Table:
    """The fitted days and then the held-out ones. `data` holds both, or the held-out days alone."""
    fitted = fit.family.table
    table = read_later(data, [fit])
    for text in () if table is data else table.warnings:
        warn_user(text, DataWarning)
    for ours, theirs in ((fitted.names, table.names), (fitted.regressor_names, table.regressor_names)):
        if missing := [name for name in ours if name not in theirs]:
            raise InputError(f"The held-out data lack {', '.join(missing)}. They have {', '.join(table.names)}.")
    values = table.values[:, order := [table.names.index(name) for name in fitted.names]]
    regressors = table.regressors[:, [table.regressor_names.index(name) for name in fitted.regressor_names]]
    later = np.arange(table.days)[_later_rows(fitted, values, table.dates)]
    later = later[~np.isnan(values[later]).all(axis=1)]
    if not len(later):
        raise InputError(f"The held-out data have no day after the last fitted one, {fit.days[-1]}.")
    realized = None
    if fitted.realized is not None and fit.family.options.takes_realized:
        if table.realized is None:
            raise InputError("The held-out data lack realised variances. Read them as the fitted data were read.")
        realized = np.vstack([fitted.realized, table.realized[later][:, order]])
    return replace(
        fitted,
        realized=realized,
        values=np.vstack([fitted.values, values[later]]),
        dates=None if fitted.dates is None or table.dates is None else np.append(fitted.dates, table.dates[later]),
        regressors=np.vstack([fitted.regressors, regressors[later]]),
        held_out=len(later),
    )
