"""The compiled chain loop: propose, refuse or evaluate, accept, tune γ, record."""

import math

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.mixture import Scratch, log_density
from demcmc.sampling.moves import Kind, differential, independent, local, snooker
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.state import (
    FIRST_DISTANCE,
    WINDOW,
    Chains,
    Tuning,
    Waiting,
    counts_of,
    tally_of,
    window_count_of,
)
from demcmc.sampling.streams import pick, uniform
from demcmc.sampling.target import Hooks, admit, copy, evaluate
from demcmc.trace.routine import LANES

REFERENCE_NU = 3.0
NOISE = 1e-3


@inner_kernel
def log_target(point: Floats, beta: float, reference: Floats) -> float:
    """The annealed density of u: posterior^β times a wide Student t to the power 1 - β, so always proper."""
    logs = logs_of(point)
    value = beta * (logs.density + logs.jacobian)
    if beta < 1:
        u, centre, scale = u_of(point), reference[0], reference[1]
        for i in range(len(u)):
            z = (u[i] - centre[i]) / scale[i]
            value -= (1 - beta) * (REFERENCE_NU + 1) / 2 * math.log(1 + z * z / REFERENCE_NU)
    return value


@inner_kernel
def _refill(chains: Chains, c: int, tuning: Tuning, hooks: Hooks, scratch: Scratch) -> None:
    """Draw independence proposals ahead, so that the model can evaluate them side by side.

    Those outside the constraints are skipped, which only changes the proposal density by a constant.
    """
    counts, queue, filled = counts_of(chains.counts[c]), chains.queue[c], 0
    for _ in range(16 * LANES):
        point = queue[filled]
        independent(u_of(point), tuning.mixture, scratch, chains.stream[c])
        if admit(point, hooks):
            logs_of(point).mixture = log_density(u_of(point), tuning.mixture, scratch)
            filled += 1
            if filled == LANES:
                break
    evaluate(queue[:filled], hooks)
    counts.queued = filled
    counts.evaluations += filled


@inner_kernel
def _propose(
    chains: Chains, c: int, move: int, new: Floats, tuning: Tuning, hooks: Hooks, scratch: Scratch
) -> float:
    """Fill the point `new`. Returns the log Hastings factor, or NaN for a proposal refused without a density call.

    Only an independence proposal comes with its density.
    """
    kind, old, stream = tuning.kind[move], chains.point[c], chains.stream[c]
    u, out, counts = u_of(old), u_of(new), counts_of(chains.counts[c])
    if kind == Kind.INDEPENDENT:
        if counts.queued == 0:
            _refill(chains, c, tuning, hooks, scratch)
        if counts.queued == 0:
            return math.nan
        counts.queued -= 1
        copy(chains.queue[c, counts.queued], new)
        if math.isnan(logs_of(old).mixture):
            logs_of(old).mixture = log_density(u, tuning.mixture, scratch)
        return logs_of(old).mixture - logs_of(new).mixture

    gamma = (
        1.0 if kind == Kind.JUMP else chains.gamma[c, move] * math.exp(tuning.jitter * (2 * uniform(stream) - 1))
    )
    if kind == Kind.LOCAL:
        logs_of(old).mixture = log_density(u, tuning.mixture, scratch)
        factor = local(u, out, gamma, tuning.mixture, scratch, stream)
    elif kind == Kind.SNOOKER:
        factor = snooker(u, out, gamma, tuning.archive, tuning.sd, stream)
    else:
        noise = NOISE ** uniform(stream) if tuning.few_chains else NOISE
        factor = differential(u, out, gamma, tuning.block[move], tuning.archive, noise, tuning.sd, stream)
    if math.isnan(factor) or not admit(new, hooks):
        return math.nan
    counts.evaluations += 1
    logs_of(new).mixture = log_density(out, tuning.mixture, scratch) if kind == Kind.LOCAL else math.nan
    return logs_of(old).mixture - logs_of(new).mixture if kind == Kind.LOCAL else factor


@inner_kernel
def _tune(chains: Chains, c: int, move: int, accepted: bool, largest: float) -> None:
    """Masuhr (2017), section 5.2: steer γ to 30-40% acceptance over the last WINDOW tries."""
    count, ring = window_count_of(chains.window_count[c, move]), chains.window[c, move]
    slot = count.seen % WINDOW
    count.hits += int(accepted) - int(ring[slot])
    ring[slot] = accepted
    count.seen += 1
    length = min(count.seen, WINDOW)
    rate = count.hits / length
    if not 0.32 <= rate <= 0.38:
        # The window lags by half its length. A gain of 3 / length is the most that does not oscillate.
        gamma = chains.gamma[c, move] * math.exp(3 * (rate - 0.35) / max(length, 10))
        chains.gamma[c, move] = min(max(gamma, 1e-8), largest)


@inner_kernel
def accept(chains: Chains, c: int, move: int, new: Floats, tuning: Tuning) -> None:
    tally_of(chains.tally[c, move]).accepted += 1
    before, after = u_of(chains.point[c]), u_of(new)
    for i in range(len(after)):
        gap = (after[i] - before[i]) / tuning.sd[i]
        chains.tally[c, move, FIRST_DISTANCE + i] += gap * gap
    copy(new, chains.point[c])


@inner_kernel
def decide(chains: Chains, c: int, move: int, new: Floats, factor: float, tuning: Tuning) -> bool:
    """The Metropolis-Hastings decision on an evaluated proposal."""
    old, tally, accepted = chains.point[c], tally_of(chains.tally[c, move]), False
    tally.tried += 1
    if not math.isnan(factor):
        tally.calls += 1
        if logs_of(new).density < math.inf:
            beta = tuning.beta * chains.inverse_temperature[c]
            log_ratio = log_target(new, beta, tuning.reference) - log_target(old, beta, tuning.reference)
            accepted = math.log(uniform(chains.stream[c])) < log_ratio + factor
        else:
            counts_of(chains.counts[c]).invalid += 1
    if accepted:
        accept(chains, c, move, new, tuning)
    return accepted


@inner_kernel
def _decide(chains: Chains, c: int, move: int, new: Floats, factor: float, tuning: Tuning) -> None:
    accepted, kind = decide(chains, c, move, new, factor, tuning), tuning.kind[move]
    if tuning.adapting and (kind == Kind.BLOCK or kind == Kind.SNOOKER or kind == Kind.LOCAL):
        _tune(chains, c, move, accepted, 1.0 if kind == Kind.LOCAL else 10.0)


@inner_kernel
def _count(steps: Ints, c: int, steps_per_draw: int, point: Floats, out: Floats) -> None:
    steps[c] += 1
    if steps[c] % steps_per_draw == 0:
        copy(point, out[c, steps[c] // steps_per_draw - 1])


@bare_kernel
def advance(
    chains: Chains, plan: Ints, out: Floats, waiting: Waiting, tuning: Tuning, hooks: Hooks, scratch: Scratch
) -> None:
    """Give each chain out.shape[1] draws, recording the leading columns of its point in `out`.

    A draw makes the moves in `plan` in turn; -1 picks one at random by the shares. Each chain goes on until it
    needs a density, which is then evaluated in one batch with those of other chains. A chain's draws do not depend
    on which chains share its batch.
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
            if math.isnan(factor) or tuning.kind[move] == Kind.INDEPENDENT:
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
