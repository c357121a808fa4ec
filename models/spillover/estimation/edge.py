"""Maximising along the edge of the admissible set, of which only "inside or not" is known.

Gradients point across such an edge, so this is Hansen's evolution strategy (CMA-ES), which needs none.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.estimation.ascent import Summit
from spillover.estimation.surface import Surface

_FLAT = 1e-5  # the spread of a generation's log-likelihoods at which the search ends


class _Strategy:
    """The search distribution N(centre, size² C), in coordinates in which the likelihood is round."""

    def __init__(self, n: int) -> None:
        self.offspring = 2 * (4 + int(3 * math.log(n)))
        weights = math.log((self.offspring + 1) / 2) - np.log(np.arange(1, self.offspring // 2 + 1))
        self.weights = weights / weights.sum()
        self.mass = mass = 1 / (self.weights**2).sum()
        self.size_rate = (mass + 2) / (n + mass + 5)
        self.path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self.rank_one = 2 / ((n + 1.3) ** 2 + mass)
        self.rank_many = min(1 - self.rank_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        self.centre: Floats = np.zeros(n)
        self.size, self.root = 0.3, np.eye(n)
        self.path, self.size_path, self.refusals = np.zeros(n), np.zeros(n), np.zeros(n)

    def refuse(self, normal: Floats) -> None:
        """Narrow the distribution along the direction in which points are refused (Arnold and Hansen 2012)."""
        n = len(normal)
        self.refusals += (normal - self.refusals) / (n + 2)
        unit = self.refusals / np.linalg.norm(self.refusals)
        self.root -= 0.1 / (n + 2) * np.outer(self.root @ unit, unit)

    def learn(self, normals: Floats) -> None:
        """Move towards the better half of a generation, given as its standard normal draws, best first."""
        n, best = len(self.centre), normals[: len(self.weights)]
        shift = self.weights @ best
        self.centre = self.centre + self.size * self.root @ shift
        for path, rate in ((self.path, self.path_rate), (self.size_path, self.size_rate)):
            path *= 1 - rate
            path += math.sqrt(rate * (2 - rate) * self.mass) * shift
        change = (1 - self.rank_one - self.rank_many) * np.eye(n) + self.rank_one * np.outer(self.path, self.path)
        values, vectors = np.linalg.eigh(change + self.rank_many * (best.T * self.weights) @ best)
        self.root = self.root @ (vectors * np.sqrt(values)) @ vectors.T
        excess = self.size_path @ self.size_path / n - 1
        self.size *= math.exp(min(self.size_rate / (1 + self.size_rate) * excess / 2, 1))


def slide(surface: Surface, summit: Summit, rng: np.random.Generator) -> Summit:
    """The best point of one search from a blocked summit. Only a second search can show that it is the top."""
    origin, n = summit.x, len(summit.x)
    axes = np.linalg.inv(np.linalg.cholesky(surface.information(origin))).T
    strategy, best = _Strategy(n), summit._replace(converged=False)
    for _ in range(300 + 40 * n):
        centre, spread = origin + axes @ strategy.centre, strategy.size * axes @ strategy.root
        kept, values, refused = [], [], []
        for normal in rng.standard_normal((20 * strategy.offspring, n)):
            x = centre + spread @ normal
            if not surface.admits(x) or (value := surface.value(x)) == -math.inf:
                refused.append(normal)
                continue
            kept.append(normal)
            values.append(value)
            if value > best.loglik:
                best = Summit(x, value, False, True)
            if len(kept) == strategy.offspring:
                break
        else:
            strategy.centre, strategy.size = np.linalg.solve(axes, best.x - origin).astype(float), strategy.size / 2
            continue
        if np.ptp(values) < _FLAT:
            break
        strategy.learn(np.array(kept)[np.argsort(values)[::-1]])
        for normal in refused[: strategy.offspring]:
            strategy.refuse(normal)
    return best
