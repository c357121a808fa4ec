"""The equation at one theta, run on from a given day."""

import functools
import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.days import advance, state
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph
from demcmc.trace.routine import LANES
from spillover.families.zones.equation import handed_on, within_day
from spillover.families.zones.matrices import Matrices


@functools.cache
def _simulator(n: int) -> Function:
    graph = Graph()
    m = Matrices(graph.inputs(n), *graph.inputs(4 * n * n).reshape(4, n, n))
    known, eta = state(graph, handed_on(m, graph.inputs(n), graph.inputs(n))), graph.daily_inputs(n)
    h, squares = within_day(m, known, lambda i, h: h * eta[i] ** 2)
    advance(known, handed_on(m, h, squares))
    return Function(assemble(graph, [], h, width=LANES))


class Equation(Matrices):
    def so_far(self, variances: Floats, squares: Floats, news: Floats) -> Floats:
        """h of the first few zones, whose `news` is known, after a day with these h and r². NaN unless positive."""
        today = np.pad(news, (0, len(self.k) - len(news)))
        h = within_day(self, handed_on(self, variances, squares), lambda i, _: today[i])[0].astype(float)
        return np.where(h > 0, h, np.nan)[: len(news)]

    def standardise(self, variances: Floats, squares: Floats, residuals: Floats) -> Floats:
        """η for the first few zones' residuals, likewise."""
        return residuals / np.sqrt(self.so_far(variances, squares, residuals**2))

    def run(self, variances: Floats, squares: Floats, eta: Floats) -> Floats:
        """h for (paths, days, N) innovations, after a day with these h and r². NaN from where h is not positive."""
        h = _simulator(len(self.k)).paths(np.concatenate([*map(np.ravel, self), variances, squares]), eta)
        h[~np.logical_and.accumulate(((h > 0) & (h < math.inf)).all(axis=2), axis=1)] = np.nan
        return h
