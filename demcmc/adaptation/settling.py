"""The warm-up of a model's own sampler, which tunes itself: whether its chains have settled, and how fast they mix.

It goes by traces: of a sample of the entries, and then of the sampler's summaries and the log density.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.diagnostics.convergence import COLUMNS, diagnose_many
from demcmc.model import Model
from demcmc.sampling.population import Population

_EACH = 32  # uncertain entries of a parameter that are traced, and as many that are present in all chains
_GROUP = 16  # traces that are diagnosed at once. They are the same on any ranks, and so is the rounding
_APART = 1.2  # the R-hat of a summary, in a window whose halves are some two autocorrelation times long
_DRIFT, _SURE, _SURE_OF_ENTRY = 0.25, 3, 6  # a shift between those halves: in sds; and in its standard errors


class Settling(NamedTuple):
    is_settled: bool
    ess: float  # of nearly the slowest entry. The very slowest is mostly the one with most noise
    least_ess: float  # of the very slowest, less a little for that noise
    slowest: Ints  # the traces of the entries, slowest first


def traced_entries(model: Model, present: Floats, rng: np.random.Generator) -> list[int]:
    """From the share of the chains in which each entry is present. The least certain links tend to be slowest."""
    chosen, doubt = [], present * (1 - present) + 1e-9 * rng.random(len(present))
    for at in model.slices.values():
        for kind in (present[at] == 1, (present[at] > 0) & (present[at] < 1)):
            entries = at.start + np.flatnonzero(kind)
            chosen += entries[np.argsort(-doubt[entries])[:_EACH]].tolist()
    return sorted(chosen) or [0]


def settling(population: Population, own_traces: Floats, entries: int) -> Settling:
    """From this rank's (chains, draws, traces), of which so many are of entries."""
    traces = np.moveaxis(population.gather(own_traces), 2, 0)
    count, chains, length = traces.shape

    def diagnose(firsts: Ints) -> Floats:
        tables = np.zeros((len(firsts), _GROUP, len(COLUMNS)))
        for table, first in zip(tables, firsts, strict=True):
            group = np.ascontiguousarray(traces[first : first + _GROUP])
            table[: len(group)] = diagnose_many(lambda _, group=group: group, chains, length, None, rare=0.02)  # type: ignore[misc]
        return tables

    table = population.share_out(diagnose, np.arange(0, count, _GROUP)).reshape(-1, len(COLUMNS))[:count]
    sd, present, rhat, ess = (table[:, COLUMNS.index(name)] for name in ("sd", "present", "rhat", "judged_ess"))
    is_entry = np.arange(count) < entries
    with np.errstate(invalid="ignore"):
        gaps = traces[..., length // 2 :].mean(axis=2) - traces[..., : length // 2].mean(axis=2)
        error = gaps.std(axis=1, ddof=1) / math.sqrt(chains) * np.where(is_entry, _SURE_OF_ENTRY, _SURE)
        drifts = (np.abs(gaps.mean(axis=1)) > np.maximum(error, _DRIFT * sd)) & ((present == 1) | ~is_entry)
    is_settled = np.isfinite(traces).all() and not (drifts.any() or (rhat[entries:] > _APART).any())
    slowest = np.argsort(ess[:entries], kind="stable")
    nearly = min(float(ess[slowest[min(entries // 20, 4)]]), chains * length)
    return Settling(bool(is_settled), nearly, min(nearly, 1.3 * float(ess[slowest[0]])), slowest)
