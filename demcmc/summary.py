"""What there is to tell of a job: its estimates, and how it ended."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics import stopping
from demcmc.diagnostics.convergence import HELD, diagnose_many
from demcmc.diagnostics.table import Diagnoses
from demcmc.settings import SamplerSettings
from demcmc.storage.records import Entry
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile

LEVEL = 0.9  # of every credible band, unless another is asked for
FOR_PROGRAMS = ("q2.5", "q97.5")  # the keys of a row that no table shows


class Rows(Mapping[str, dict[str, float]]):
    """The estimates, with a row for each parameter. `mcse` is sd / sqrt(bulk ESS)."""

    def __init__(self, diagnoses: Diagnoses | None = None, truth: Any = None) -> None:
        self.diagnoses = found = Diagnoses() if diagnoses is None else diagnoses
        self.columns = {} if truth is None else {"true": np.ravel(truth).astype(float)[found.entries]}
        self.columns |= {name: found.column(name) for name in ("mean", "sd", "q5", "median", "q95")}
        self.columns["mcse"] = found.column("sd") / np.sqrt(found.column("ess_bulk"))
        self.columns |= {name: found.column(name) for name in ("rhat", "rhat_plain", "ess_bulk", "ess_tail")}
        self.columns |= {"q2.5": found.column("lower"), "q97.5": found.column("upper")}

    def at(self, row: int) -> dict[str, float]:
        return {name: float(column[row]) for name, column in self.columns.items()}

    def __getitem__(self, label: str) -> dict[str, float]:
        return self.at(self.diagnoses.rows[label])

    def __iter__(self) -> Iterator[str]:
        return iter(self.diagnoses)

    def __len__(self) -> int:
        return len(self.diagnoses)


class Ending(NamedTuple):
    """How a job ended. A study has `cautions` about the fits that fell short, and one fit has `estimates`."""

    status: str
    verdict: str
    warnings: list[str]
    cautions: list[str]
    estimates: Rows
    review: Sequence[str] = ()  # those of the warnings that the model gave


def study_estimates(study: StudyFile, entry: Entry) -> Rows:
    """Of one of its fits."""
    bands = _bands(np.moveaxis(study.draws(entry), 2, 0))
    return Rows(Diagnoses.of(study.labels(entry), study.estimates(entry), bands), study.layout(entry)["truth"])


def diagnoses_of(result: Result) -> Diagnoses:
    """A fit that was taken from a study has stored those of all the draws that it made."""
    if not result.draws:
        return Diagnoses()
    if (stored := result.estimates()) is not None:
        return Diagnoses.of(result.labels, stored, np.vstack([_bands(result.block(b)) for b in result.bands]))
    rare = stopping.rare_share(result.size, SamplerSettings.model_construct(**result.job["sampler"]))
    if (table := result.diagnoses()) is None:
        reads = (functools.partial(result.block, entries) for entries in result.bands)
        table = np.vstack(
            [diagnose_many(r, result.chains, result.draws, None, result.superchains, rare) for r in reads]
        )
    wide = None if rare is None else (result.chains, result.draws)
    return Diagnoses(result.labels, np.arange(result.size), table, wide)


def _bands(draws: Floats, level: float = LEVEL) -> Floats:
    thinned = draws[..., :: math.ceil(draws[0].size / HELD)]
    return np.quantile(thinned, [(1 - level) / 2, (1 + level) / 2], axis=(1, 2)).T


def band(draws: Floats, level: float = LEVEL) -> list[float]:
    """Equal-tailed, of (chains, draws) values; of an evenly thinned part where they are very many."""
    return _bands(draws[None], level)[0].tolist()
