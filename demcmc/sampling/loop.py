"""The compiled chain loop: propose, refuse or evaluate, accept, tune γ, record."""

import math

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.mixture import Scratch, log_density
from demcmc.sampling.moves import (
    BLOCK,
    INDEPENDENT,
    JUMP,
    LOCAL,
    SNOOKER,
    differential,
    independent,
    local,
    snooker,
)
from demcmc.sampling.state import (
    ACCEPTED,
    CALLS,
    DISTANCE,
    EVALUATIONS,
    HITS,
    INVALID,
    QUEUED,
    SEEN,
    TRIED,
    WINDOW,
    Chains,
    Tuning,
    Waiting,
)
from demcmc.sampling.streams import pick, uniform
from demcmc.sampling.target import DENSITY, JACOBIAN, MIXTURE, Hooks, U, admit, copy, evaluate
from demcmc.vectors.routines import LANES

REFERENCE_NU = 3.0
NOISE = 1e-3


@inner_kernel
def _log_target(point: Floats, beta: float, reference: Floats) -> float:
    """The annealed density of u: posterior^β times a wide Student t to the power 1 - β, so always proper."""
    d = reference.shape[1]
    value = beta * (point[d + DENSITY] + point[d + JACOBIAN])
    if beta < 1:
        for i in range(d):
            z = (point[d + U + i] - reference[0, i]) / reference[1, i]
            value -= (1 - beta) * (REFERENCE_NU + 1) / 2 * math.log(1 + z * z / REFERENCE_NU)
    return value


@inner_kernel
def _refill(chains: Chains, c: int, tuning: Tuning, hooks: Hooks, scratch: Scratch) -> None:
    """Draw independence proposals ahead, so that the model can evaluate them side by side.

    Those outside the constraints are skipped, which only changes the proposal density by a constant.
    """
    d, queue, filled = len(hooks.x), chains.queue[c], 0
    for _ in range(16 * LANES):
        point = queue[filled]
        independent(point[d + U :], tuning.mixture, scratch, chains.stream[c])
        if admit(point, hooks):
            point[d + MIXTURE] = log_density(point[d + U :], tuning.mixture, scratch)
            filled += 1
            if filled == LANES:
                break
    evaluate(queue[:filled], hooks)
    chains.counts[c, QUEUED] = filled
    chains.counts[c, EVALUATIONS] += filled


@inner_kernel
def _propose(
    chains: Chains, c: int, move: int, new: Floats, tuning: Tuning, hooks: Hooks, scratch: Scratch
) -> float:
    """Fill the point `new`. Returns the log Hastings factor, or NaN for a proposal that is refused unseen.

    Only an independence proposal comes with its density.
    """
    d, kind, old, stream = len(hooks.x), tuning.kind[move], chains.point[c], chains.stream[c]
    u, out = old[d + U :], new[d + U :]
    if kind == INDEPENDENT:
        if chains.counts[c, QUEUED] == 0:
            _refill(chains, c, tuning, hooks, scratch)
        if chains.counts[c, QUEUED] == 0:
            return math.nan
        chains.counts[c, QUEUED] -= 1
        copy(chains.queue[c, chains.counts[c, QUEUED]], new)
        if math.isnan(old[d + MIXTURE]):
            old[d + MIXTURE] = log_density(u, tuning.mixture, scratch)
        return old[d + MIXTURE] - new[d + MIXTURE]

    gamma = 1.0 if kind == JUMP else chains.gamma[c, move] * math.exp(tuning.jitter * (2 * uniform(stream) - 1))
    if kind == LOCAL:
        old[d + MIXTURE] = log_density(u, tuning.mixture, scratch)
        factor = local(u, out, gamma, tuning.mixture, scratch, stream)
    elif kind == SNOOKER:
        factor = snooker(u, out, gamma, tuning.archive, tuning.spread, stream)
    else:
        noise = NOISE ** uniform(stream) if tuning.few_chains else NOISE
        factor = differential(u, out, gamma, tuning.block[move], tuning.archive, noise, tuning.spread, stream)
    if math.isnan(factor) or not admit(new, hooks):
        return math.nan
    chains.counts[c, EVALUATIONS] += 1
    new[d + MIXTURE] = log_density(out, tuning.mixture, scratch) if kind == LOCAL else math.nan
    return old[d + MIXTURE] - new[d + MIXTURE] if kind == LOCAL else factor


@inner_kernel
def _tune(chains: Chains, c: int, move: int, accepted: bool, largest: float) -> None:
    """Masuhr (2017), section 5.2: steer γ to 30-40% acceptance over the last WINDOW tries."""
    count, ring = chains.window_count[c, move], chains.window[c, move]
    slot = count[SEEN] % WINDOW
    count[HITS] += int(accepted) - int(ring[slot])
    ring[slot] = accepted
    count[SEEN] += 1
    length = min(count[SEEN], WINDOW)
    rate = count[HITS] / length
    if not 0.32 <= rate <= 0.38:
        # The window lags by half its length. A gain of 3 / length is the most that does not oscillate.
        gamma = chains.gamma[c, move] * math.exp(3 * (rate - 0.35) / max(length, 10))
        chains.gamma[c, move] = min(max(gamma, 1e-8), largest)


@inner_kernel
def _decide(chains: Chains, c: int, move: int, new: Floats, factor: float, tuning: Tuning) -> None:
    """The Metropolis-Hastings decision on an evaluated proposal."""
    d, old, tally, accepted = len(tuning.spread), chains.point[c], chains.tally[c, move], False
    tally[TRIED] += 1
    if not math.isnan(factor):
        tally[CALLS] += 1
        if new[d + DENSITY] < math.inf:
            beta = tuning.beta * chains.heat[c]
            gain = _log_target(new, beta, tuning.reference) - _log_target(old, beta, tuning.reference)
            accepted = math.log(uniform(chains.stream[c])) < gain + factor
        else:
            chains.counts[c, INVALID] += 1
    if accepted:
        tally[ACCEPTED] += 1
        for i in range(d):
            gap = (new[d + U + i] - old[d + U + i]) / tuning.spread[i]
            tally[DISTANCE + i] += gap * gap
        copy(new, old)
    kind = tuning.kind[move]
    if tuning.adapting and (kind == BLOCK or kind == SNOOKER or kind == LOCAL):  # noqa: SIM109 - compiles faster
        _tune(chains, c, move, accepted, 1.0 if kind == LOCAL else 10.0)


@inner_kernel
def _count(steps: Ints, c: int, a_draw: int, point: Floats, out: Floats) -> None:
    steps[c] += 1
    if steps[c] % a_draw == 0:
        copy(point, out[c, steps[c] // a_draw - 1])


@bare_kernel
def advance(
    chains: Chains, plan: Ints, out: Floats, waiting: Waiting, tuning: Tuning, hooks: Hooks, scratch: Scratch
) -> None:
    """Give each chain out.shape[1] draws, recording the leading columns of its point in `out`.

    A draw makes the moves in `plan` in turn; -1 picks one at random by the shares. Each chain goes on until it
    needs a density, and then waits for others to fill the model's lanes. Their company does not affect its draws.
    """
    n, steps, last = len(chains.point), waiting.steps, out.shape[1] * len(plan)
    for c in range(n):
        steps[c] = 0
    first = 0  # the chains before it have finished
    while first < n and not hooks.failed[0]:
        c, filled = first, 0
        while c < n and filled < LANES and not hooks.failed[0]:
            if steps[c] == last:
                first, c = first + (c == first), c + 1
                continue
            move, new = plan[steps[c] % len(plan)], waiting.point[filled]
            move = pick(chains.stream[c], tuning.share) if move < 0 else move
            factor = _propose(chains, c, move, new, tuning, hooks, scratch)
            if math.isnan(factor) or tuning.kind[move] == INDEPENDENT:
                _decide(chains, c, move, new, factor, tuning)
                _count(steps, c, len(plan), chains.point[c], out)
            else:
                waiting.factor[filled], waiting.chain[filled], waiting.move[filled] = factor, c, move
                c, filled = c + 1, filled + 1
        evaluate(waiting.point[:filled], hooks)
        for lane in range(filled):
            c = waiting.chain[lane]
            _decide(chains, c, waiting.move[lane], waiting.point[lane], waiting.factor[lane], tuning)
            _count(steps, c, len(plan), chains.point[c], out)
