"""The log-likelihood as a function of a vector, with its derivatives."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.adjoint import gradient
from demcmc.trace.days import across, total
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph, Value
from demcmc.trace.machine import has_avx512
from demcmc.trace.routine import LANES

_NARROW = 4  # lanes that take half the work of all, and give the same bits
_LARGE = 600  # nodes, beyond which a graph keeps the CPU busy at any width


def _or_zero_likelihood(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, -math.inf)


class Trace(NamedTuple):
    """A day's log-likelihood in a graph.

    The lanes hold different inputs; or, if there are `points`, day t lies at points[t] among the steps and lanes.
    """

    graph: Graph
    inputs: Value
    daily: Value
    lanes: int = LANES
    points: Ints | None = None


class Likelihood:
    """A value is -inf where a covariance in the sample is not positive. Functions are compiled on first use."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self.is_batched = trace, trace.points is None
        in_lanes = total(trace.graph, trace.daily)
        self._total = in_lanes if self.is_batched else across(in_lanes)
        self._is_large = len(trace.graph.nodes) > _LARGE
        self._function = cache(self._compile)

    @cached_property
    def _slopes(self) -> Value:
        return gradient(self._total, self._trace.inputs)

    def _compile(self, width: int, gradient: bool, daily: bool) -> Function:
        outputs = [self._total, *(self._slopes if gradient else ())]
        return Function(assemble(self._trace.graph, outputs, [self._trace.daily] * daily, width=width))

    def function(self, rows: int, *, gradient: bool = False, daily: bool = False) -> Function:
        """The function that suits so many points. Its outputs are the value, and then the gradient if asked for."""
        register = LANES if has_avx512() else _NARROW
        if not self.is_batched:
            width = self._trace.lanes
        elif rows == 1:
            width = 1
        else:
            width = register if gradient or daily or self._is_large else _NARROW if rows <= _NARROW else LANES
        return self._function(width, gradient, daily)

    def value(self, x: Floats) -> float:
        value = float(self.function(1)(x)[0])
        return value if math.isfinite(value) else -math.inf

    def values(self, xs: Floats) -> Floats:
        return _or_zero_likelihood(self.function(LANES).rows(xs)[:, 0])

    def gradient(self, x: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        found = self.function(1, gradient=True)(x)
        return float(found[0]) if math.isfinite(found[0]) else -math.inf, found[1:]

    def gradients(self, xs: Floats) -> tuple[Floats, Floats]:
        """(n,) values and (n, size) gradients."""
        found = self.function(LANES, gradient=True).rows(xs)
        return _or_zero_likelihood(found[:, 0]), found[:, 1:]

    def daily(self, xs: Floats) -> Floats:
        """(n, T) each day's term, for (n, size) points."""
        function, points, found = self.function(len(xs), daily=True), self._trace.points, []
        for first in range(0, len(xs), step := function.program.input_width):
            terms = function.daily(some := xs[first : first + step])[:, 0]
            found.append(terms.T[: len(some)] if points is None else terms.ravel()[None, points])
        return _or_zero_likelihood(np.concatenate(found))
