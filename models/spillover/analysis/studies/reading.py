"""A study of volatility models: each of its fits as a `Fit`, and the tables from which they were cut."""

import contextlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Ints
from demcmc.errors import InputError
from demcmc.storage.records import Entry
from demcmc.storage.result import path_of
from demcmc.storage.study_file import StudyFile, holds_study
from demcmc.studies import findings
from spillover.analysis.fit import Fit, Windows, open_fit, stored_fit, stored_model
from spillover.data.table import Table
from spillover.families.record import restore_table

_LOT_NUMBERS = 200_000  # in the draws of windows that are analysed at once


class Study(StudyFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self._whole: dict[str, Table] = {}
        self._models: dict[str, Any] = {}

    @property
    def cautions(self) -> list[str]:
        """What a reader of any analysis should be told first."""
        return findings.cautions(self)

    def table(self, variant: Entry | str = "") -> Table:
        """The whole table of a variant, or of an entry's. The entry's own is `table.rows(entry.rows)`."""
        label = variant.variant if isinstance(variant, Entry) else variant
        if label not in self._whole:
            self._whole[label] = restore_table(*self.observed(label))
        return self._whole[label]

    def fit(self, entry: Entry | None = None, **labels: Any) -> Fit:
        """One fit, whose family is bound to its own rows alone."""
        entry = self.entry(entry, **labels)
        layout = self.layout(entry)
        if (key := json.dumps(layout["description"])) not in self._models:
            self._models[key] = stored_model(self.path, layout["description"])
        kind, options = self._models[key]
        family = kind(options, self.table(entry).rows(entry.rows or slice(None)))
        job = self.jobs[entry.variant]
        return stored_fit(self.path, family, layout["labels"], self.draws(entry), layout["truth"], entry.facts, job)

    def fits(self, **labels: Any) -> Iterator[tuple[Entry, Fit]]:
        """Those with these labels that have draws, one at a time."""
        return ((entry, self.fit(entry)) for entry in self.select(**labels) if entry.has_draws)

    def lots(self, takes_many: Callable[[Any], object], **labels: Any) -> Iterator[tuple[list[Entry], Fit]]:
        """`fits`, but with a run of windows as `Windows`, where they have one model and `takes_many(family)`."""
        order = {label: i for i, label in enumerate(self.coords.get("window", ()))}

        def run_of(entry: Entry) -> object:
            stack, position = self._places[entry.key]
            return (stack, order[entry.labels["window"]] - position) if order else entry.key

        for _, group in itertools.groupby((entry for entry in self.select(**labels) if entry.has_draws), run_of):
            first = self.fit((run := list(group))[0])
            size = max(_LOT_NUMBERS // first.theta.size, 1) if takes_many(first.family) else 1
            for lot in (run[start : start + size] for start in range(0, len(run), size)):
                yield lot, self._windows(first, lot) if lot[1:] else first if lot[0] is run[0] else self.fit(lot[0])

    def _windows(self, like: Fit, lot: list[Entry]) -> Windows:
        theta = like.family.theta(self.draws(lot[0], count=len(lot)))
        tables = [self.table(entry).rows(entry.rows or slice(None)) for entry in lot]
        return Windows(like.family, theta.reshape(len(lot), -1, theta.shape[-1]), tables=tables)

    def forecast_rows(self, variant: str) -> list[tuple[Entry, slice, Ints]]:
        """Each window that forecasts, with its own rows and those after it, until the next window has ended.

        The days after a window that has no draws get no forecast.
        """
        if "window" not in self.dims:
            raise InputError(f"{self.path} has no windows to forecast from. Set window in [study].")
        windows = [(entry, entry.rows) for entry in self.entries if entry.variant == variant and entry.rows]
        ends = [*(rows.stop for _, rows in windows[1:]), self.table(variant).days]
        found = [
            (entry, rows, np.arange(rows.stop, end))
            for (entry, rows), end in zip(windows, ends, strict=True)
            if entry.has_draws and end > rows.stop
        ]
        if not found:
            whose = f" of {variant}" if variant else ""
            raise InputError(f"In {self.path}, no fitted window{whose} has a day after it to forecast.")
        return found

    def forecasting_windows(self, variant: str) -> Iterator[tuple[Fit, Table, Ints]]:
        """Each window's fit, its rows followed by the held-out ones, and where those lie in the whole table."""
        for entry, rows, later in self.forecast_rows(variant):
            table = self.table(variant).rows(slice(rows.start, rows.stop + len(later)))
            yield self.fit(entry), replace(table, held_out=len(later)), later


def is_study(result: Any) -> bool:
    return isinstance(result, StudyFile) or (isinstance(result, str | os.PathLike) and holds_study(Path(result)))


def open_study(result: str | Path | StudyFile) -> Study:
    """The study in a result file, or in what `demcmc.run_study` returned. A `Study` passes through."""
    return result if isinstance(result, Study) else Study(path_of(result))


@contextlib.contextmanager
def opened(result: Any) -> Iterator[Fit | Study]:
    """Whatever stands for a result, as a `Fit` or a `Study`. A study is closed again unless it was given open."""
    if isinstance(result, Study):
        yield result
    elif is_study(result):
        with open_study(result) as study:
            yield study
    else:
        yield open_fit(result)


def one_of_each(result: Any) -> Iterator[Fit]:
    """A result's fit; of a study, one for each variant that has draws."""
    with opened(result) as subject:
        if isinstance(subject, Fit):
            yield subject
        else:
            entries = {entry.variant: entry for entry in subject.entries if entry.has_draws}
            yield from map(subject.fit, entries.values() or subject.entries[:1])  # the latter says why it has none
