"""The jumps of a wide run wait for each other, so that the model evaluates them side by side."""

import math

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel
from demcmc.sampling.loop import decide
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.state import Chains, Tuning, Waiting, counts_of
from demcmc.sampling.target import Hooks, admit, evaluate


@inner_kernel
def _is_within(u: Floats, lower: Floats, upper: Floats) -> bool:
    found = True
    for i in range(len(u)):
        found &= lower[i] <= u[i] <= upper[i]
    return found


@inner_kernel
def wait_for_density(
    chains: Chains,
    c: int,
    move: int,
    hastings: float,
    waiting: Waiting,
    lane: int,
    bounds: Floats,
    tuning: Tuning,
    hooks: Hooks,
) -> bool:
    """Whether the proposal whose u is in that lane now waits there. If not, it has been refused."""
    new = waiting.point[lane]
    if not (abs(hastings) < math.inf and _is_within(u_of(new), bounds[0], bounds[1]) and admit(new, hooks)):
        decide(chains, c, move, new, math.nan, tuning)
        return False
    counts_of(chains.counts[c]).evaluations += 1
    logs_of(new).mixture = math.nan
    waiting.factor[lane], waiting.chain[lane], waiting.move[lane] = hastings, c, move
    return True


@inner_kernel
def decide_waiting(chains: Chains, waiting: Waiting, count: int, tuning: Tuning, hooks: Hooks) -> None:
    evaluate(waiting.point[:count], hooks)
    for lane in range(count):
        decide(chains, waiting.chain[lane], waiting.move[lane], waiting.point[lane], waiting.factor[lane], tuning)
