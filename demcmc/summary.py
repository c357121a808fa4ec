"""What there is to tell of a job: its estimates, and how it ended."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from demcmc.diagnostics.convergence import Diagnosis, diagnose
from demcmc.storage.result import Result

Rows = dict[str, dict[str, float]]


class Ending(NamedTuple):
    """How a job ended. A study has `cautions` about the fits that fell short, and one fit has `estimates`."""

    status: str
    verdict: str
    warnings: list[str]
    cautions: list[str]
    estimates: Rows


def diagnoses_of(result: Result) -> dict[str, Diagnosis]:
    """By parameter. A fit that was taken from a study has stored those of all the draws that it made."""
    if (stored := result.estimates()) is not None:
        return dict(zip(result.labels, map(Diagnosis._make, stored), strict=True))
    return {
        label: diagnose(functools.partial(result.entry, i), result.chains, result.draws, None, result.superchains)
        for i, label in enumerate(result.labels if result.draws else ())
    }


def estimates(diagnoses: Mapping[str, Diagnosis], truth: Any = None) -> Rows:
    """A row for each parameter. `mcse` is sd / sqrt(bulk ESS)."""
    return {
        label: {
            **({} if truth is None else {"true": float(np.ravel(truth)[i])}),
            "mean": found.mean,
            "sd": found.sd,
            "q2.5": found.lower,
            "median": found.median,
            "q97.5": found.upper,
            "mcse": found.sd / math.sqrt(found.ess_bulk),
            "rhat": found.rhat,
            "rhat_plain": found.rhat_plain,
            "ess_bulk": found.ess_bulk,
            "ess_tail": found.ess_tail,
        }
        for i, (label, found) in enumerate(diagnoses.items())
    }
