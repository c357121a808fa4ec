"""Maximising along the edge of the admissible set, of which only "inside or not" is known.

Gradients point across such an edge, and scipy's constrained methods need the constraint as a smooth function.
So this is an evolution strategy: Beyer and Sendhoff's (2017) MA-ES, which is CMA-ES without the decomposition.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.routine import LANES
from spillover.estimation.local import Maximum
from spillover.estimation.objective import Objective

_FLAT = 1e-5  # the range of a generation's log-likelihoods at which the search ends
_BATCHES, _BATCH = 5, 4  # a generation draws up to _BATCHES times, and _BATCH times as many points as it needs


class _Strategy:
    """The search distribution: x = centre + size * root @ z, for a standard normal z."""

    def __init__(self, centre: Floats, root: Floats) -> None:
        n, self.centre, self.size, self.root = len(centre), centre, 0.3, root
        self.offspring = LANES * round(2 * (4 + int(3 * math.log(n))) / LANES)
        weights = math.log((self.offspring + 1) / 2) - np.log(np.arange(1, self.offspring // 2 + 1))
        self.weights = weights / weights.sum()
        self.mass = mass = 1 / (self.weights**2).sum()
        self.path_rate = (mass + 2) / (n + mass + 5)
        self.rank_one = 2 / ((n + 1.3) ** 2 + mass)
        # Five times the usual rate: where edges meet, the distribution must keep changing its shape.
        self.rank_many = min(0.5, 10 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        self.path, self.normal = np.zeros(n), np.zeros(n)
        lags = np.subtract.outer(np.arange(1, self.offspring + 1), np.arange(self.offspring + 1))
        self.smoother = (lags >= 0) * (1 - 1 / (n + 2)) ** lags

    def update(self, ranked: Floats, rejected: Floats) -> None:
        """From a generation's z: the admissible ones, best first, and the others.

        A moving average of the rejected ones estimates the edge's normal, along which the distribution narrows
        (Arnold and Hansen 2012).
        """
        n, best, rejected = len(self.centre), ranked[: len(self.weights)], rejected[: self.offspring]
        shift, rate = self.weights @ best, self.path_rate
        self.centre = self.centre + self.size * (self.root @ shift)
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate) * self.mass) * shift
        change = self.rank_one * np.outer(self.path, self.path) + self.rank_many * (best.T * self.weights) @ best
        if count := len(rejected):
            normals = self.smoother[:count, : count + 1] @ np.vstack([self.normal, rejected / (n + 2)])
            change -= 0.2 / (n + 2) * (normals.T / (normals**2).sum(axis=1)) @ normals
            self.normal = normals[-1]
        self.root = (1 - (self.rank_one + self.rank_many) / 2) * self.root + self.root @ change / 2
        self.size *= math.exp(min(rate / (1 + rate) * (self.path @ self.path / n - 1) / 2, 1))


def _generation(
    objective: Objective, strategy: _Strategy, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The admissible points, their z, and the z of the others."""
    batches: list[tuple[Floats, Floats, Floats]] = []
    wanted = strategy.offspring
    while wanted and len(batches) < _BATCHES:
        zs = rng.standard_normal((_BATCH * strategy.offspring, len(strategy.centre)))
        xs = strategy.centre + zs @ (strategy.size * strategy.root.T)
        admitted = objective.admits.rows(xs, wanted)
        xs, zs, wanted = xs[: len(admitted)], zs[: len(admitted)], wanted - int(admitted.sum())
        batches.append((xs[admitted], zs[admitted], zs[~admitted]))
    points, kept, rejected = map(np.concatenate, zip(*batches, strict=True))
    return points, kept, rejected


def search_edge(objective: Objective, start: Maximum, rng: np.random.Generator) -> Maximum:
    """The best point of one search. Only a second search can show that it is a maximum."""
    root = np.linalg.inv(np.linalg.cholesky(objective.information(start.x))).T
    strategy, best = _Strategy(start.x, root), start._replace(converged=False)
    for _ in range(300 + 40 * len(start.x)):
        points, zs, rejected = _generation(objective, strategy, rng)
        values = objective.likelihood.values(points)
        order = np.argsort(-values)[: np.isfinite(values).sum()]
        if len(order) and values[order[0]] > best.loglik:
            best = Maximum(points[order[0]], float(values[order[0]]), False, True)
        if len(points) < strategy.offspring or len(order) < len(strategy.weights):
            strategy.centre, strategy.size = best.x, strategy.size / 2
        elif values[order[0]] - values[order[-1]] < _FLAT:
            break
        else:
            strategy.update(zs[order], rejected)
    return best
