"""The state of the chains, which compiled code reads and writes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from demcmc.arrays import Bools, Floats, Ints
from demcmc.sampling.columns import named_columns
from demcmc.sampling.points import u_of
from demcmc.sampling.streams import Stream, chain_streams

RECENT = 200  # proposals, over which Masuhr measures an acceptance rate

_TALLY, _COUNTS = ("tried", "accepted", "calls"), ("evaluations", "invalid", "gradients")
tally_of = named_columns(np.float64, *_TALLY)
counts_of = named_columns(np.int64, *_COUNTS)
adapted_of = named_columns(np.int64, "proposals", "recently_accepted")
FIRST_DISTANCE = len(_TALLY)  # from this column on, a tally holds each coordinate's squared jump distance, in sds


class Chains(NamedTuple):
    """The whole state of n chains, one row a chain, with a column for each of M kinds of proposal."""

    point: Floats  # (n, point), see `points`
    inverse_temperature: Floats  # (n,), a factor on β: below 1 for the tempered chains of warm-up
    stream: Stream  # (n, 4)
    step_size: Floats  # (n, M): γ, or the leapfrog's step
    recent: NDArray[np.uint8]  # (n, M, RECENT), a ring of the latest outcomes
    adapted: Ints  # (n, M, 2), what the step size has adapted to; see `adapted_of`
    tally: Floats  # (n, M, 3 + d), since the last window of warm-up; see `tally_of`
    counts: Ints  # (n, 3), see `counts_of`
    diverged: Bools  # (n,), whether a trajectory has diverged since the last draw
    last_energy: Floats  # (n,), of the latest trajectory


def new_chains(points: Floats, step_sizes: Floats, seed: int, numbers: range) -> Chains:
    n, columns = len(points), len(step_sizes)
    return Chains(
        np.array(points),
        np.ones(n),
        chain_streams(seed, numbers),
        np.tile(step_sizes, (n, 1)),
        np.zeros((n, columns, RECENT), np.uint8),
        np.zeros((n, columns, 2), np.int64),
        np.zeros((n, columns, FIRST_DISTANCE + u_of(points).shape[1])),
        np.zeros((n, len(_COUNTS)), np.int64),
        np.zeros(n, bool),
        np.full(n, np.nan),
    )


def select(chains: Chains, rows: Any) -> Chains:
    return Chains(*(array[rows] for array in chains))
