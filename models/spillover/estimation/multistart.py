"""The maxima that several starts lead to, inside the admissible set or on its edge."""

import math
from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats
from spillover.estimation.edge import search_edge
from spillover.estimation.local import TOLERANCE, Maximum, maximize
from spillover.estimation.objective import Objective

SAME_MAXIMUM = 0.01  # log-likelihoods that differ by less
_EDGE_SEARCHES = 4


def local_maxima(objective: Objective, starts: Sequence[Floats], rng: np.random.Generator) -> list[Maximum]:
    """Where each start leads, best first."""
    found, blocked = [], []
    for start in starts:
        point = maximize(objective, start)
        if not point.on_constraint:
            found.append(point)
            continue
        # The edge may only be in the way: a search that ignores it can end inside again.
        beyond = maximize(objective, point.x, constrained=False)
        if objective.admits(x := objective.canonical(beyond.x)):
            found.append(maximize(objective, x))
        else:
            blocked.append((point, beyond.loglik if beyond.converged else math.inf))
    # A search along the edge is slow. It cannot beat the unconstrained maximum, and two that agree will do.
    searched: list[Maximum] = []
    for point, ceiling in sorted(blocked, key=lambda pair: -pair[0].loglik):
        agreed = len(searched) > 1 and searched[1].loglik > searched[0].loglik - SAME_MAXIMUM
        promising = all(ceiling > other.loglik + TOLERANCE for other in found)
        if promising and not agreed and len(searched) < _EDGE_SEARCHES:
            searched = _best_first([*searched, _along_the_edge(objective, point, rng)])
        else:
            found.append(point)
    found = _best_first(found + searched)
    for _ in range(_EDGE_SEARCHES):
        best, runner_up = found[0], found[1].loglik if len(found) > 1 else -math.inf
        if not best.on_constraint or best.converged:
            break
        again = best if runner_up > best.loglik - TOLERANCE else _along_the_edge(objective, best, rng)
        found[0] = again._replace(converged=again.converged or again.loglik < best.loglik + SAME_MAXIMUM)
    return found


def _best_first(points: Sequence[Maximum]) -> list[Maximum]:
    return sorted(points, key=lambda point: -point.loglik)


def _along_the_edge(objective: Objective, point: Maximum, rng: np.random.Generator) -> Maximum:
    """The gradient takes over at the end, in case the maximum is inside after all."""
    point = maximize(objective, search_edge(objective, point, rng).x)
    return point._replace(on_constraint=not point.converged)
