"""Days with a closed zone between open ones, where the vine must be integrated over that zone.

In normal scores the integrand is smooth and dies off like a normal density, so the trapezoidal rule converges
exponentially: halving the step squares the error. The kernels here are external functions of the traced
likelihood, and themselves run the traced vine on the rule's nodes.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.trace.routine import Routine, daily_inputs, daily_outputs, put, run, take
from demcmc.vectors.lanes import WIDTH, inner, lean
from spillover.distributions.tails import LN_2PI

MOST_CLOSED = 3  # zones integrated over on one day: the work grows as 64 to this power
BATCH = 64  # nodes that go through the vine together, and steps of the first grid
_MOST_NODES, _MOST_STEPS = 2**21, 2**13
_NOTHING = -1e300  # the logarithm of no mass


class Gaps(NamedTuple):
    """The G days that have a gap."""

    points: Ints  # (G,) where they lie in the columns
    is_open: Bools  # (G, N)
    span: Ints  # (G, 2) the first and the last open zone
    vine: Routine  # the copula's parameters, and at each node the N scores, the span and ln w → ln(c w) there
    scores: Floats  # (N,) work arrays
    slopes: Floats  # (parameters,)
    coarseness: Ints  # (BATCH,) 2 or 1 for a node of the grid with a quarter or a half of the steps, else 0
    on_rim: Bools  # (BATCH,)


@inner
def _fill_nodes(
    gaps: Gaps, g: int, routine: Routine, start: int, steps: int, reach: float, log_weight: float, only_new: bool
) -> int:
    """Lay out a batch of a grid's nodes from number `start`. Returns the next number, or 0 after the last."""
    zones, nodes, count, shift = len(gaps.scores), daily_inputs(routine), 0, round(math.log2(steps))
    first, last = gaps.span[g, 0], gaps.span[g, 1]
    while count < BATCH:
        rest, digits, log_density, on_rim = start, 0, log_weight, False
        at = count // WIDTH * WIDTH * (zones + 3) + count % WIDTH
        for i in range(zones):
            z = gaps.scores[i]
            if first < i < last and not gaps.is_open[g, i]:
                z = reach * (2 * (rest & (steps - 1)) / steps - 1)
                digits, rest, on_rim = digits | rest, rest >> shift, on_rim or abs(z) > 0.96 * reach
                log_density -= 0.5 * (z * z + LN_2PI)
            nodes[at + i * WIDTH] = z
        at += zones * WIDTH
        nodes[at], nodes[at + WIDTH], nodes[at + 2 * WIDTH] = first, last, log_density
        gaps.coarseness[count], gaps.on_rim[count] = (digits & 1 == 0) + (digits & 3 == 0), on_rim
        start, count = start + 1, count + (digits & 1 == 1 or not only_new)
    return 0 if start == steps ** _count_closed(gaps, g) else start


@inner
def _count_closed(gaps: Gaps, g: int) -> int:
    closed = 0
    for i in range(gaps.span[g, 0], gaps.span[g, 1]):
        closed += not gaps.is_open[g, i]
    return closed


@inner
def _integrate(gaps: Gaps, g: int, scores: Floats) -> tuple[float, float, int, bool]:
    """ln ∫ c(z) φ(z_closed) dz_closed for day g; the reach and the steps of its grid; and whether it converged."""
    closed, radius, logs = _count_closed(gaps, g), 45.0, daily_outputs(gaps.vine)
    for i in range(len(scores)):
        gaps.scores[i] = scores[i, gaps.points[g]] if gaps.is_open[g, i] else 0.0
        radius += gaps.scores[i] ** 2
    reach, steps, start = math.sqrt(radius), BATCH, 0
    top, rim, fine, half, quarter = _NOTHING, _NOTHING, 0.0, 0.0, 0.0  # the masses of three grids, over exp(top)
    while True:
        start = _fill_nodes(gaps, g, gaps.vine, start, steps, reach, 0.0, steps > BATCH)
        run(gaps.vine)
        highest = top
        for n in range(BATCH):
            highest, rim = max(highest, logs[n]), max(rim, logs[n]) if gaps.on_rim[n] else rim
        shrink, top = math.exp(top - highest), highest
        fine, half, quarter = fine * shrink, half * shrink, quarter * shrink
        for n in range(BATCH):
            mass = 0.0 if logs[n] < top - 40 else math.exp(logs[n] - top)
            fine += mass
            half += mass * (gaps.coarseness[n] > 0)
            quarter += mass * (gaps.coarseness[n] > 1)
        if start:
            continue
        estimate, cells = top + math.log(fine) + closed * math.log(2 * reach / steps), 2.0**closed
        # Two grids can agree by chance, so the grid before must have come close too.
        settled = abs(cells * quarter / half - 1) < 3e-2 and abs(cells * half / fine - 1) < 1e-5
        if rim > top - 16 and reach < 1e3:  # mass lies beyond the grid: start again
            reach, steps = 1.5 * reach, BATCH
            top, rim, fine, half, quarter = _NOTHING, _NOTHING, 0.0, 0.0, 0.0
        elif settled or math.isnan(estimate) or steps == _MOST_STEPS or (2 * steps) ** closed > _MOST_NODES:
            return estimate, reach, steps, settled and not rim > top - 16
        else:
            steps, half, quarter = 2 * steps, fine, half


@lean
def integrate_gaps(parameters: Floats, scores: Floats, results: Floats, gaps: Gaps) -> None:
    """At the points with a gap: the open zones' ln c, and 1 if even the finest grid left that unsettled."""
    put(gaps.vine, parameters, len(results[:0]), len(results[:0]))
    for g, point in enumerate(gaps.points):
        estimate, _, _, converged = _integrate(gaps, g, scores)
        results[0, point], results[1, point] = estimate, 0.0 if converged else 1.0


@lean
def gap_slopes(parameters: Floats, scores: Floats, slopes: Floats, gaps: Gaps, adjoint: Routine) -> None:
    """Its derivatives in the parameters, and then in the scores: the means of those of ln c under the integrand.

    `adjoint` takes what `gaps.vine` does, and gives Σ c w and its derivatives; those in the scores are daily.
    """
    zones, count, zero, in_scores = len(scores), len(parameters), len(scores[:0]), daily_outputs(adjoint)
    put(gaps.vine, parameters, zero, zero)
    put(adjoint, parameters, zero, zero)
    for g, point in enumerate(gaps.points):
        (estimate, reach, steps, _), start = _integrate(gaps, g, scores), zero
        log_weight = _count_closed(gaps, g) * math.log(2 * reach / steps) - estimate
        for k in range(len(slopes)):
            slopes[k, point] = 0.0
        while True:
            start = _fill_nodes(gaps, g, adjoint, start, steps, reach, log_weight, zero > 0)
            run(adjoint)
            take(adjoint, gaps.slopes, zero)
            for k in range(count):
                slopes[k, point] += gaps.slopes[k]
            for i in range(zones):
                for n in range(BATCH if gaps.is_open[g, i] else 0):
                    slopes[count + i, point] += in_scores[(n // WIDTH * zones + i) * WIDTH + n % WIDTH]
            if not start:
                break
