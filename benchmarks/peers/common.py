"""What the peers share: our compiled log posterior, in our coordinates u, and a start that spares them warm-up."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.target import DENSITY, JACOBIAN, Hooks, Target, U, admit, complete, copy
from demcmc.trace.routine import LANES
from spillover.families.posterior import model_from_family


class Run(NamedTuple):
    u: Floats  # (chains, draws, d)
    seconds: float  # of CPU time, after any tuning
    calls: int  # of the likelihood, or of its gradient


Runner = Callable[[int, float], Run]  # from a seed and the CPU seconds to spend


@numba.njit
def _log_posteriors(u: Floats, hooks: Hooks) -> tuple[Floats, int]:
    n, d = u.shape
    points = np.empty((n, 2 * d + U))
    for i in range(n):
        copy(u[i], points[i, d + U :])
    calls = complete(points, np.empty((LANES, 2 * d + U)), np.empty(LANES, np.int64), hooks)
    values = points[:, d + DENSITY] + points[:, d + JACOBIAN]
    return np.where(np.isfinite(values), values, -math.inf), calls


@numba.njit
def _natural(u: Floats, hooks: Hooks) -> Floats:
    n, d = u.shape
    x, point = np.empty((n, d)), np.empty(2 * d + U)
    for i in range(n):
        copy(u[i], point[d + U :])
        admit(point, hooks)
        copy(point, x[i])
    return x


class Posterior:
    def __init__(self, family: Any, in_lanes: bool = True) -> None:
        """A peer that asks for one point at a time is better off without the lanes."""
        self.family, self.model = family, model_from_family(family)
        self.target = Target(
            self.model if in_lanes else dataclasses.replace(self.model, batch_density=None), self.model.coordinates
        )
        self.size, self.calls = self.model.size, 0
        # Past numba's dispatcher, which takes longer to find the type of `hooks` than a likelihood takes.
        self._compiled = _log_posteriors.compile((numba.float64[:, ::1], numba.typeof(self.target.hooks)))

    def __call__(self, u: Floats) -> Floats:
        """The log posterior of each row."""
        values, calls = self._compiled(np.ascontiguousarray(u), self.target.hooks)
        self.calls += calls
        return values

    def natural(self, u: Floats) -> Floats:
        return _natural(np.ascontiguousarray(u).reshape(-1, self.size), self.target.hooks).reshape(u.shape)

    def coordinates(self, draws: Floats, count: int = 4000) -> Floats:
        """u for a random `count` of the natural draws (chains, draws, d)."""
        chosen = np.random.default_rng(0).permutation(draws.reshape(-1, self.size))[:count]
        return np.array([self.target.from_natural(x) for x in chosen])


def thinned(u: Floats, most: int = 60_000) -> Floats:
    """At most this many draws over all chains: several times any peer's ESS, and quick to diagnose."""
    return u[:, :: math.ceil(u.shape[0] * u.shape[1] / most)]
