"""The diagnoses of a run's entries, of which there may be a million."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.diagnostics.convergence import COLUMNS, Diagnosis


@dataclass(eq=False, repr=False)
class Diagnoses(Mapping[str, Diagnosis]):
    """By label.

    labels   of all the model's entries
    entries  those that the rows of `table` are for; see `convergence.COLUMNS`
    wide     the chains and the draws of a run that stops by the rule for many entries
    """

    labels: Sequence[str] = ()
    entries: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    table: Floats = field(default_factory=lambda: np.zeros((0, len(COLUMNS))))
    wide: tuple[int, int] | None = None

    @classmethod
    def of(cls, labels: Sequence[str], fields: Floats, band: Floats | float = np.nan) -> Self:
        """From the fields of each entry's `Diagnosis`, as a study stores them, and its (q5, q95)."""
        known, table = Diagnosis(*fields.T), np.full((len(fields), len(COLUMNS)), np.nan)
        table[:, : len(known)], table[:, len(known) : len(known) + 2] = fields, band
        table[:, -2], table[:, -1] = known.rhat, np.minimum(known.ess_bulk, known.ess_tail)
        return cls(labels, np.arange(len(labels)), table)

    def column(self, name: str) -> Floats:
        return self.table[:, COLUMNS.index(name)]

    @property
    def fields(self) -> Floats:
        return self.table[:, : len(Diagnosis._fields)]

    @property
    def is_whole(self) -> bool:
        return 0 < len(self.entries) == len(self.labels)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self)}

    def __getitem__(self, label: str) -> Diagnosis:
        return Diagnosis(*self.fields[self.rows[label]].tolist())

    def __iter__(self) -> Iterator[str]:
        return map(self.labels.__getitem__, self.entries.tolist())

    def __len__(self) -> int:
        return len(self.entries)
