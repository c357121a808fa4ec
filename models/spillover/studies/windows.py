"""The days that each window of a study forecasts: those after it, until the next window has ended."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demcmc.arrays import Ints
from demcmc.errors import InputError
from spillover.analysis.fit import Fit
from spillover.data.table import Table
from spillover.studies.reading import Study


def forecasting_windows(study: Study, variant: str) -> Iterator[tuple[Fit, Table, Ints]]:
    """Each window's fit, its rows followed by the held-out ones, and where those lie in the whole table.

    The days after a window that has no draws get no forecast.
    """
    if "window" not in study.dims:
        raise InputError(f"{study.path} has no windows to forecast from. Set window in [study].")
    table = study.table(variant)
    windows = [(entry, entry.rows) for entry in study.entries if entry.variant == variant and entry.rows]
    ends, count = [*(rows.stop for _, rows in windows[1:]), table.days], 0
    for (entry, rows), end in zip(windows, ends, strict=True):
        if entry.has_draws and end > rows.stop:
            count += 1
            extended = replace(table.rows(slice(rows.start, end)), held_out=end - rows.stop)
            yield study.fit(entry), extended, np.arange(rows.stop, end)
    if not count:
        whose = f" of {variant}" if variant else ""
        raise InputError(f"In {study.path}, no fitted window{whose} has a day after it to forecast.")
