"""What there is to tell of a job: its estimates, and how it ended."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.diagnostics.convergence import HELD, Diagnosis, diagnose
from demcmc.storage.records import Entry
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile

Rows = dict[str, dict[str, float]]
LEVEL = 0.9  # of every credible band, unless another is asked for
FOR_PROGRAMS = ("q2.5", "q97.5")  # the keys of a row that no table shows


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
    draws = study.draws(entry)
    return estimates(study.diagnoses(entry), lambda i: draws[..., i], study.layout(entry)["truth"])


def diagnoses_of(result: Result) -> dict[str, Diagnosis]:
    """By parameter. A fit that was taken from a study has stored those of all the draws that it made."""
    if (stored := result.estimates()) is not None:
        return dict(zip(result.labels, map(Diagnosis._make, stored), strict=True))
    return {
        label: diagnose(functools.partial(result.entry, i), result.chains, result.draws, None, result.superchains)
        for i, label in enumerate(result.labels if result.draws else ())
    }


def band(draws: Floats, level: float = LEVEL) -> list[float]:
    """Equal-tailed, of (chains, draws) values; of an evenly thinned part where they are very many."""
    return np.quantile(draws[:, :: math.ceil(draws.size / HELD)], [(1 - level) / 2, (1 + level) / 2]).tolist()


def estimates(diagnoses: Mapping[str, Diagnosis], draws: Callable[[int], Floats], truth: Any = None) -> Rows:
    """A row for each parameter, whose `draws` go by its index. `mcse` is sd / sqrt(bulk ESS)."""
    bands = [band(draws(i)) for i in range(len(diagnoses))]
    return {
        label: {
            **({} if truth is None else {"true": float(np.ravel(truth)[i])}),
            "mean": found.mean,
            "sd": found.sd,
            "q5": bands[i][0],
            "median": found.median,
            "q95": bands[i][1],
            "mcse": found.sd / math.sqrt(found.ess_bulk),
            "rhat": found.rhat,
            "rhat_plain": found.rhat_plain,
            "ess_bulk": found.ess_bulk,
            "ess_tail": found.ess_tail,
            "q2.5": found.lower,
            "q97.5": found.upper,
        }
        for i, (label, found) in enumerate(diagnoses.items())
    }
