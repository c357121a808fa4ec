"""A study of volatility models: each of its fits as a `Fit`, and the tables from which they were cut."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.errors import InputError
from demcmc.storage.records import Entry
from demcmc.storage.study_file import StudyFile, holds_study
from demcmc.studies import findings
from spillover.analysis.fit import Fit, open_fit
from spillover.data.table import Table
from spillover.families.building import parse_model
from spillover.families.record import restore_table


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
        if (layout["description"] or {}).get("package") != "spillover":
            raise InputError(
                f"{self.path} is not a study of volatility models. `demcmc summary` and ArviZ work on any result."
            )
        if (key := json.dumps(layout["description"])) not in self._models:
            self._models[key] = parse_model(layout["description"]["model"])
        kind, options = self._models[key]
        family = kind(options, self.table(entry).rows(entry.rows or slice(None)))
        if [family.layout.labels[i] for i in family.space.free] != layout["labels"]:
            raise InputError(f"{self.path} has other parameters than this version gives its model. Run it again.")
        truth = None if layout["truth"] is None else family.theta(np.array(layout["truth"]))
        return Fit(family, family.theta(self.draws(entry)), truth, self.path, entry.facts, self.jobs[entry.variant])

    def fits(self, **labels: Any) -> Iterator[tuple[Entry, Fit]]:
        """Those with these labels that have draws, one at a time."""
        return ((entry, self.fit(entry)) for entry in self.select(**labels) if entry.has_draws)


def is_study(result: Any) -> bool:
    return isinstance(result, StudyFile) or (isinstance(result, str | os.PathLike) and holds_study(Path(result)))


def open_study(result: str | Path | StudyFile) -> Study:
    """The study in a result file, or in what `demcmc.run_study` returned. A `Study` passes through."""
    if isinstance(result, Study):
        return result
    return Study(result.path if isinstance(result, StudyFile) else result)


@contextlib.contextmanager
def opened_study(result: str | Path | StudyFile) -> Iterator[Study]:
    """`open_study`, closed again unless it was given open."""
    study = open_study(result)
    with contextlib.nullcontext() if study is result else study:
        yield study


def first_fit(result: Any) -> Fit:
    """A study's first fit that has draws; of any other result, its only one."""
    if not is_study(result):
        return open_fit(result)
    with opened_study(result) as study:
        return study.fit(next((entry for entry in study.entries if entry.has_draws), study.entries[0]))
