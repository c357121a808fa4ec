"""From the labels of a result's days and series back to those of the user's own frame."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from spillover.analysis.fit import days_of
from spillover.data.table import Table


def _dated(own: pd.Index, dates: pd.DatetimeIndex) -> pd.Index:
    """The entries of `own` that stand for the dates, with their time zone or as periods; or else the dates."""
    if isinstance(own, pd.PeriodIndex):
        return dates.to_period(own.freq).rename(own.name)
    if isinstance(own, pd.DatetimeIndex):
        local = own.tz_localize(None)
        for stamps in (local, local.normalize(), own.tz_convert(None) if own.tz else local):
            if stamps.is_unique and ((places := stamps.get_indexer(dates)) >= 0).all():
                return own if np.array_equal(places, np.arange(len(own))) else own[places]
    return dates


def _numbered(frame: pd.DataFrame, days: int) -> pd.Index | None:
    """The rows that gave the returns, if their number shows which. Prices lose their first."""
    kept = (frame.index, frame.dropna(how="all").index, frame.dropna().index)
    return next((rows[-days:] for lost in (0, 1) for rows in kept if len(rows) - lost == days), None)


class Labels:
    """`index` has an entry for each row of the table, and `series` one for each column."""

    def __init__(self, table: Table, data: Any = None) -> None:
        frame = pd.DataFrame(data) if isinstance(data, pd.DataFrame | pd.Series) else pd.DataFrame()
        self._labels, self._is_dated = pd.Index(days_of(table)), table.dates is not None
        if self._is_dated:
            self.index = _dated(frame.index, self._labels.as_unit("us").rename("date"))
        else:
            own = _numbered(frame, table.days)
            self.index = self._labels.rename("row") if own is None else own
        is_unnamed = frame.columns.equals(pd.RangeIndex(len(table.names)))
        own_names = {str(name).strip(): name for name in frame.columns}
        self.series = pd.Index([own_names.get(name, name) for name in table.names], name="series")
        if is_unnamed and table.names == tuple(f"y{i + 1}" for i in frame.columns):
            self.series = frame.columns
        self._names, self._is_series = table.names, isinstance(data, pd.Series) and len(table.names) == 1

    def by_day(self, values: Floats) -> pd.DataFrame | pd.Series:
        """(days, series) in the form of the user's data. A series divided by a frame would be all NaN."""
        frame = pd.DataFrame(values, self.index, self.series)
        return frame.iloc[:, 0] if self._is_series else frame

    def days(self, labels: pd.Index) -> pd.Index:
        labels = pd.DatetimeIndex(labels).as_unit("us") if self._is_dated else labels
        if ((places := self._labels.get_indexer(labels)) >= 0).all():
            return self.index[places]
        if not self._is_dated:
            return labels.rename("row")
        dates = labels.rename(self.index.name)  # some are held-out days
        if isinstance(self.index, pd.PeriodIndex):
            return dates.to_period(self.index.freq)
        return dates.tz_localize(getattr(self.index, "tz", None), nonexistent="shift_forward")

    def relabel(self, frame: pd.DataFrame, *, own_rows: bool = True) -> pd.DataFrame:
        """`own_rows` is false where days without dates are numbered within each window."""
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        for i, level in enumerate(levels):
            if level.name == "window":
                levels[i] = self.days(level).rename("window")
            elif level.name == "day" and (own_rows or self._is_dated):
                levels[i] = self.days(level)
                if frame.columns.name == "series" and tuple(frame.columns) == self._names:
                    frame = frame.set_axis(self.series, axis=1)
        return frame.set_axis(levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))

    def rows(self, which: slice) -> Self:
        """For a fit to some rows, which numbers them from 1 if they have no dates."""
        part = copy.copy(self)
        part.index = self.index[which]
        part._labels = self._labels[which] if self._is_dated else pd.RangeIndex(1, len(part.index) + 1)
        return part
