"""What the chain loop reads and writes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from demcmc.arrays import Bools, Floats, Ints
from demcmc.sampling.columns import named_columns
from demcmc.sampling.mixture import Mixture
from demcmc.sampling.points import u_of
from demcmc.sampling.streams import Stream, chain_streams
from demcmc.trace.routine import LANES

WINDOW = 200

_TALLY, _COUNTS = ("tried", "accepted", "calls"), ("evaluations", "invalid", "queued", "gradients")
tally_of = named_columns(np.float64, *_TALLY)
counts_of = named_columns(np.int64, *_COUNTS)
window_count_of = named_columns(np.int64, "seen", "hits")
FIRST_DISTANCE = len(_TALLY)  # from this column on, a tally holds each coordinate's squared jump distance, in sds

# The same columns by number, for the reports of a run.
TRIED, ACCEPTED = map(_TALLY.index, ("tried", "accepted"))
EVALUATIONS, INVALID, GRADIENTS = map(_COUNTS.index, ("evaluations", "invalid", "gradients"))


class Chains(NamedTuple):
    """The whole state of n chains with M moves, one row a chain. `points` describes a point."""

    point: Floats  # (n, point)
    inverse_temperature: Floats  # (n,), a factor on β: below 1 for the tempered chains of warm-up
    stream: Stream  # (n, 4)
    gamma: Floats  # (n, M)
    window: NDArray[np.uint8]  # (n, M, WINDOW), a ring of the latest outcomes
    window_count: Ints  # (n, M, 2), see `window_count_of`
    tally: Floats  # (n, M, 3 + d), since the last tuning; see `tally_of`
    queue: Floats  # (n, LANES, point), independence proposals evaluated ahead
    counts: Ints  # (n, 4), see `counts_of`


class Tuning(NamedTuple):
    """What all chains share. It changes only between rounds of warm-up."""

    kind: Ints  # (M,), each a `moves.Kind`
    block: Bools  # (M, d)
    share: Floats  # (M,)
    archive: Floats  # (rows, d), the states whose differences are the steps
    sd: Floats  # (d,), of the archive
    mixture: Mixture
    reference: Floats  # (2, d), centre and scale of the density from which annealing starts
    beta: float
    jitter: float  # each step's γ is multiplied by exp(±jitter) at most
    # The differences between so few chains do not span a block, and steps along them would conserve a volume.
    # The noise then takes sizes up to a whole sd.
    few_chains: bool
    adapting: bool


class Waiting(NamedTuple):
    """The proposals of several chains, which wait to be evaluated side by side."""

    point: Floats  # (LANES, point)
    factor: Floats  # (LANES,), log Hastings factors
    chain: Ints  # (LANES,)
    move: Ints  # (LANES,)
    steps: Ints  # (n,), how many each chain has made


def nobody_waiting(chains: Chains) -> Waiting:
    n, width = chains.point.shape
    return Waiting(np.zeros((LANES, width)), np.zeros(LANES), *(np.zeros(k, np.int64) for k in (LANES, LANES, n)))


def new_chains(points: Floats, gamma: Floats, seed: int, numbers: range) -> Chains:
    n, moves = len(points), len(gamma)
    return Chains(
        np.array(points),
        np.ones(n),
        chain_streams(seed, numbers),
        np.tile(gamma, (n, 1)),
        np.zeros((n, moves, WINDOW), np.uint8),
        np.zeros((n, moves, 2), np.int64),
        np.zeros((n, moves, FIRST_DISTANCE + u_of(points).shape[1])),
        np.zeros((n, LANES, points.shape[1])),
        np.zeros((n, len(_COUNTS)), np.int64),
    )


def select(chains: Chains, rows: Any) -> Chains:
    return Chains(*(array[rows] for array in chains))
