"""The days that each window of a study forecasts: those after it, until the next window has ended."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demcmc.arrays import Ints
from demcmc.errors import InputError
from demcmc.storage.records import Entry
from spillover.analysis.fit import Fit
from spillover.analysis.studies.reading import Study
from spillover.data.table import Table


def forecast_rows(study: Study, variant: str) -> list[tuple[Entry, slice, Ints]]:
    """Each window that forecasts, with its own rows and those that it forecasts.

    The days after a window that has no draws get no forecast.
    """
    if "window" not in study.dims:
        raise InputError(f"{study.path} has no windows to forecast from. Set window in [study].")
    windows = [(entry, entry.rows) for entry in study.entries if entry.variant == variant and entry.rows]
    ends = [*(rows.stop for _, rows in windows[1:]), study.table(variant).days]
    found = [
        (entry, rows, np.arange(rows.stop, end))
        for (entry, rows), end in zip(windows, ends, strict=True)
        if entry.has_draws and end > rows.stop
    ]
    if not found:
        whose = f" of {variant}" if variant else ""
        raise InputError(f"In {study.path}, no fitted window{whose} has a day after it to forecast.")
    return found


def forecasting_windows(study: Study, variant: str) -> Iterator[tuple[Fit, Table, Ints]]:
    """Each window's fit, its rows followed by the held-out ones, and where those lie in the whole table."""
    for entry, rows, later in forecast_rows(study, variant):
        table = study.table(variant).rows(slice(rows.start, rows.stop + len(later)))
        yield study.fit(entry), replace(table, held_out=len(later)), later
