"""Days with a closed zone between open ones, where the vine must be integrated over that zone.

In normal scores the integrand is smooth and dies off like a normal density, so the trapezoidal rule converges
exponentially: halving the step squares the error.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.vectors.elementary import LN_2PI, exp
from demcmc.vectors.lanes import WIDTH, inner, load, total
from spillover.distributions.gaussian import marginal_log_copula, whiten
from spillover.distributions.maps import CloglogMaps, StudentMaps
from spillover.distributions.vine import Rows, Vine, add_vine

MOST_CLOSED = 3  # zones integrated over on one day: the work grows as 64 to this power
BATCH = 256  # nodes that go through the vine together
_MOST_NODES, _MOST_STEPS = 2**21, 2**13
_NOTHING = -1e300  # the logarithm of no mass


class Gaps(NamedTuple):
    """The G days that have a gap."""

    points: Ints  # (G,) where they lie in the rows
    is_open: Bools  # (G, N)
    span: Ints  # (G, 2) the first and the last open zone
    scores: Floats  # (N,) work array


@inner
def _fill_nodes(gaps: Gaps, g: int, nodes: Rows, start: int, steps: int, reach: float) -> tuple[int, int]:
    """Lay out a grid's nodes from number `start`, with their normal log densities, but none of the coarser grid.

    Returns how many rows are filled, and the number of the next node, which is 0 after the last.
    """
    first, last, count, shift = gaps.span[g, 0], gaps.span[g, 1], 0, int(math.log2(steps))
    while count < BATCH:
        rest, is_new, log_density = start, steps == WIDTH, 0.0
        for i in range(len(gaps.scores)):
            z = gaps.scores[i]
            if first < i < last and not gaps.is_open[g, i]:
                z = reach * (2 * (rest & (steps - 1)) / steps - 1)
                is_new, rest = is_new or rest & 1 == 1, rest >> shift
                log_density -= 0.5 * (z * z + LN_2PI)
            nodes.scores[i, count] = z
        if rest:
            return count, 0
        nodes.logs[count], nodes.span[0, count], nodes.span[1, count] = log_density, first, last
        start, count = start + 1, count + is_new
    return count, start


@inner
def _integrate(
    theta: Floats,
    vine: Vine,
    gaps: Gaps,
    g: int,
    nodes: Rows,
    student: StudentMaps | None,
    cloglog: CloglogMaps | None,
    library: np.bool_ | None,
) -> float:
    """ln ∫ c(z) φ(z_closed) dz_closed for day g, whose scores are in `gaps.scores`."""
    closed, radius = 0, 45.0
    for i in range(gaps.span[g, 0], gaps.span[g, 1] + 1):
        closed += not gaps.is_open[g, i]
        radius += gaps.scores[i] ** 2
    reach, steps = math.sqrt(radius), WIDTH
    top, mass, rim, estimate, change = _NOTHING, 0.0, _NOTHING, _NOTHING, math.inf
    while True:
        start = 0
        while True:
            count, start = _fill_nodes(gaps, g, nodes, start, steps, reach)  # a multiple of WIDTH
            add_vine(theta, vine, nodes, count, student, cloglog, library)
            highest = top
            for n in range(count):
                highest = max(highest, nodes.logs[n])
                for i in range(gaps.span[g, 0] + 1, gaps.span[g, 1]):
                    if abs(nodes.scores[i, n]) > 0.96 * reach and not gaps.is_open[g, i]:
                        rim = max(rim, nodes.logs[n])
            mass, top = mass * math.exp(top - highest), highest
            for at in range(0, count, WIDTH):
                mass += total(exp(load(nodes.logs, at) - top))
            if start == 0:
                break
        before, estimate = estimate, top + math.log(mass) + closed * math.log(2 * reach / steps)
        # Two grids can agree by chance, so the grid before must have come close too.
        settled = change < 3e-2 and abs(estimate - before) < 1e-5
        change = abs(estimate - before)
        if steps >= 4 * WIDTH and rim > top - 16 and reach < 1e3:  # mass lies beyond the grid: start again
            reach, steps = 1.5 * reach, WIDTH
            top, mass, rim, estimate, change = _NOTHING, 0.0, _NOTHING, _NOTHING, math.inf
        elif settled or math.isnan(estimate) or steps == _MOST_STEPS or (2 * steps) ** closed > _MOST_NODES:
            return estimate
        else:
            steps *= 2


@inner
def add_gaps(
    theta: Floats,
    vine: Vine,
    rows: Rows,
    gaps: Gaps,
    nodes: Rows | None,
    student: StudentMaps | None,
    cloglog: CloglogMaps | None,
    library: np.bool_ | None,
) -> None:
    """Add the open zones' ln c on the days with a gap. A Gaussian vine has a closed form, and no `nodes`."""
    log_det = 0.0
    if nodes is None:
        log_det = whiten(theta, vine)
    for g in range(len(gaps.points)):
        for i in range(len(gaps.scores)):
            gaps.scores[i] = rows.scores[i, gaps.points[g]] if gaps.is_open[g, i] else 0.0
        if nodes is None:
            rows.logs[gaps.points[g]] += marginal_log_copula(vine, log_det, gaps.is_open[g], gaps.scores)
        else:
            rows.logs[gaps.points[g]] += _integrate(theta, vine, gaps, g, nodes, student, cloglog, library)
