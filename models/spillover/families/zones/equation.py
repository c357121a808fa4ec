"""Masuhr (2017), eq. 12. A_same and B are strictly lower triangular.

    h_t = k + A h_{t-1} + G r²_{t-1} + D x_t + A_same h_t + B r²_t

The first three terms are what a day hands on to the next; the others act within the day, zone after zone.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.days import advance, state
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import zeros
from demcmc.trace.routine import LANES


class Matrices(NamedTuple):
    """The equation at one theta. Its long run may have leading axes, such as draws."""

    k: Value  # (N,)
    A: Value  # (N, N)
    A_same: Value
    B: Value
    G: Value

    def handed_on(self, h: Value, squares: Value) -> Value:
        return self.k + self.G @ squares + self.A @ h

    def within_day(
        self,
        known: Value,
        square: Callable[[int, Value], Value],
        settle: Callable[[int, Value], Value] = lambda i, h: h,
    ) -> tuple[Value, Value]:
        """h and r², from what is `known` before. `square(i, h_i)` gives r_i², and `settle` may replace h_i."""
        h, squares = zeros(len(known)), zeros(len(known))
        for i in range(len(known)):
            h[i] = settle(i, known[i] + self.B[i] @ squares + self.A_same[i] @ h)
            squares[i] = square(i, h[i])
        return h, squares

    def so_far(self, variances: Floats, squares: Floats, news: Floats) -> Floats:
        """h of the first few zones, whose `news` is known, after a day with these h and r². NaN unless positive."""
        today = np.pad(news, (0, len(self.k) - len(news)))
        h = self.within_day(self.handed_on(variances, squares), lambda i, _: today[i])[0].astype(float)
        return np.where(h > 0, h, np.nan)[: len(news)]

    def run(self, variances: Floats, squares: Floats, eta: Floats) -> Floats:
        """h for (paths, days, N) innovations, after a day with these h and r². NaN from where h is not positive."""
        h = _simulator(len(self.k)).paths(np.concatenate([*map(np.ravel, self), variances, squares]), eta)
        h[~np.logical_and.accumulate(((h > 0) & (h < math.inf)).all(axis=2), axis=1)] = np.nan
        return h

    @property
    def transition(self) -> Floats:
        """(I − A_same − B)⁻¹(A + G), which carries the expected variances on by a day: Masuhr (2017), eq. 16."""
        return np.linalg.solve(np.eye(self.k.shape[-1]) - self.A_same - self.B, self.A + self.G).astype(float)

    @property
    def persistence(self) -> Floats:
        """The spectral radius of `transition`."""
        return abs(np.linalg.eigvals(self.transition)).max(axis=-1)

    @property
    def level(self) -> Floats:
        """(I − A − A_same − B − G)⁻¹ k, his eq. 17; NaN where the model is not stationary."""
        identity, stationary = np.eye(self.k.shape[-1]), (self.persistence < 1)[..., None, None]
        system = identity - self.A - self.A_same - self.B - self.G
        stationary = stationary & (np.linalg.det(system) != 0)[..., None, None]
        level = np.linalg.solve(np.where(stationary, system, identity), self.k[..., None])
        return np.where(stationary, level, np.nan)[..., 0]


@functools.cache
def _simulator(n: int) -> Function:
    graph = Graph()
    m = Matrices(graph.inputs(n), *graph.inputs(4 * n * n).reshape(4, n, n))
    known, eta = state(graph, m.handed_on(graph.inputs(n), graph.inputs(n))), graph.daily_inputs(n)
    h, squares = m.within_day(known, lambda i, h: h * eta[i] ** 2)
    advance(known, m.handed_on(h, squares))
    return Function(assemble(graph, [], h, width=LANES))


class Indices(NamedTuple):
    """Where the equation's parameters lie in theta, or -1."""

    k: Ints  # (N,)
    links: Ints  # (4, N, N) A, A_same, B and G
    slopes: Ints  # (N, K) D
    ratio: Floats  # (N,) the mean of the news over h

    def matrices(self, theta: Value) -> Matrices:
        """For news whose mean is h."""
        a, a_same, b, g = (np.where(links >= 0, theta[..., links], 0.0) for links in self.links)
        return Matrices(theta[..., self.k], a, a_same, b * self.ratio, g * self.ratio)
