"""The Metropolis-Hastings rule, for proposals that the model evaluates in batches.

A move's kernel is this loop. A chain's draws do not depend on which chains share its batch.

    while has_next(sweep):
        c = next_chain(sweep)
        log_factor = ...  # fill sweep.batch.proposal with a new u for chain c
        submit(sweep, c, column, log_factor)
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.chains import FIRST_DISTANCE, RECENT, Chains, adapted_of, counts_of, tally_of
from demcmc.sampling.columns import named_columns
from demcmc.sampling.points import logs_of, point_width, u_of
from demcmc.sampling.streams import HEAVY_TAILS, uniform
from demcmc.sampling.target import Hooks, admit, copy, evaluate
from demcmc.trace.routine import LANES

# The chain whose turn it is; the first that has steps left; and the proposals that wait for their densities.
_cursor_of = named_columns(np.int64, "chain", "first", "waiting")


class Stage(NamedTuple):
    """What all chains share. It changes only between windows of warm-up."""

    beta: float  # the inverse temperature of annealing
    reference: Floats  # (2, d), centre and scale of the density from which annealing starts
    sd: Floats  # (d,), of the archive
    adapting: bool


class Batch(NamedTuple):
    proposal: Floats  # (d,), the u that is to be submitted
    point: Floats  # (LANES, point)
    threshold: Floats  # (LANES,), the rise in the log target above which a proposal is accepted
    owner: Ints  # (LANES, 2), its chain and its column
    steps_left: Ints  # (n,), of each chain
    cursor: Ints  # see `_cursor_of`


class Sweep(NamedTuple):
    """All that one call of a move's kernel works on."""

    chains: Chains
    batch: Batch
    stage: Stage
    walls: Floats  # (2, d), the bounds of u
    hooks: Hooks
    largest_step: float  # up to which warm-up steers the step size; 0 for a move that has none


def new_batch(chains: int, d: int) -> Batch:
    integers = (np.zeros(shape, np.int64) for shape in ((LANES, 2), chains, 3))
    return Batch(np.zeros(d), np.zeros((LANES, point_width(d))), np.zeros(LANES), *integers)


@inner_kernel
def log_reference(u: float, i: int, reference: Floats) -> float:
    """Of one coordinate, under the wide Student t from which annealing starts."""
    z = (u - reference[0, i]) / reference[1, i]
    return -(HEAVY_TAILS + 1) / 2 * math.log(1 + z * z / HEAVY_TAILS)


@inner_kernel
def log_target(point: Floats, beta: float, reference: Floats) -> float:
    """The annealed density of u: posterior^β times the reference to the power 1 - β, so always proper."""
    logs, u = logs_of(point), u_of(point)
    value = beta * (logs.density + logs.jacobian)
    for i in range(len(u) if beta < 1 else 0):
        value += (1 - beta) * log_reference(u[i], i, reference)
    return value


@inner_kernel
def accept(chains: Chains, c: int, column: int, new: Floats, sd: Floats) -> None:
    tally_of(chains.tally[c, column]).accepted += 1
    before, after = u_of(chains.point[c]), u_of(new)
    for i in range(len(after)):
        gap = (after[i] - before[i]) / sd[i]
        chains.tally[c, column, FIRST_DISTANCE + i] += gap * gap
    copy(new, chains.point[c])


@inner_kernel
def decide(chains: Chains, c: int, column: int, new: Floats, threshold: float, stage: Stage) -> bool:
    """Whether an evaluated proposal is accepted."""
    tally_of(chains.tally[c, column]).calls += 1
    counts_of(chains.counts[c]).evaluations += 1
    if not logs_of(new).density < math.inf:
        counts_of(chains.counts[c]).invalid += 1
        return False
    beta = stage.beta * chains.inverse_temperature[c]
    if log_target(new, beta, stage.reference) - log_target(chains.point[c], beta, stage.reference) > threshold:
        accept(chains, c, column, new, stage.sd)
        return True
    return False


@inner_kernel
def steer(chains: Chains, c: int, column: int, accepted: bool, largest: float) -> None:
    """Masuhr (2017), section 5.2: steer γ to 30-40% acceptance over the RECENT proposals."""
    count, ring = adapted_of(chains.adapted[c, column]), chains.recent[c, column]
    slot = count.proposals % RECENT
    count.recently_accepted += int(accepted) - int(ring[slot])
    ring[slot] = accepted
    count.proposals += 1
    length = min(count.proposals, RECENT)
    rate = count.recently_accepted / length
    if not 0.32 <= rate <= 0.38:
        # The rate lags by half its length. A gain of 3 / length is the most that does not oscillate.
        gamma = chains.step_size[c, column] * math.exp(3 * (rate - 0.35) / max(length, 10))
        chains.step_size[c, column] = min(max(gamma, 1e-8), largest)


@inner_kernel
def has_next(sweep: Sweep) -> bool:
    """Whether a chain has a step left. A full batch is decided first."""
    chains, batch, stage, _, hooks, largest_step = sweep
    cursor, n = _cursor_of(batch.cursor), len(chains.point)
    while not hooks.failed[0]:
        while cursor.chain < n and not batch.steps_left[cursor.chain]:
            cursor.first += cursor.chain == cursor.first
            cursor.chain += 1
        if cursor.chain < n and cursor.waiting < LANES:
            return True
        if not cursor.waiting:
            break
        evaluate(batch.point[: cursor.waiting], hooks)
        for lane in range(cursor.waiting):
            c, column = batch.owner[lane, 0], batch.owner[lane, 1]
            accepted = decide(chains, c, column, batch.point[lane], batch.threshold[lane], stage)
            if stage.adapting and largest_step:
                steer(chains, c, column, accepted, largest_step)
        cursor.chain, cursor.waiting = cursor.first, 0
    cursor.chain = cursor.first = cursor.waiting = 0
    return False


@inner_kernel
def next_chain(sweep: Sweep) -> int:
    c = _cursor_of(sweep.batch.cursor).chain
    sweep.batch.steps_left[c] -= 1
    return c


@inner_kernel
def submit(sweep: Sweep, c: int, column: int, log_factor: float) -> None:
    """Let the proposal wait for its density. One outside the constraints, or of factor NaN, is refused at once."""
    chains, batch, stage, walls, hooks, largest_step = sweep
    cursor, u, is_possible = _cursor_of(batch.cursor), batch.proposal, log_factor > -math.inf
    tally_of(chains.tally[c, column]).tried += 1
    for i in range(len(u)):
        is_possible &= walls[0, i] <= u[i] <= walls[1, i]
    copy(u, u_of(batch.point[cursor.waiting]))
    if is_possible and admit(batch.point[cursor.waiting], hooks):
        batch.threshold[cursor.waiting] = math.log(uniform(chains.stream[c])) - log_factor
        batch.owner[cursor.waiting, 0], batch.owner[cursor.waiting, 1] = c, column
        cursor.chain += 1
        cursor.waiting += 1
    elif stage.adapting and largest_step:
        steer(chains, c, column, False, largest_step)


@bare_kernel
def submit_all(sweep: Sweep, column: int, u: Floats, log_factors: Floats) -> None:
    while has_next(sweep):
        c = next_chain(sweep)
        copy(u[c], sweep.batch.proposal)
        submit(sweep, c, column, log_factors[c])
