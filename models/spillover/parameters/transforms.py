"""The transform between theta and the sampler's coordinates u.

A family states it once, entry by entry: theta_i = origin + scale g(u_i), with an origin and a scale that depend
only on the entries before. The Jacobian is then triangular and pinned entries drop out. The same text is traced in
both directions, and its adjoint takes a gradient from theta to u.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.adjoint import gradient
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import asin, asinh, atanh, cos, exp, log, sin, sinh, sqrt, tanh, where
from demcmc.trace.graph import Graph, Node, Value, array
from demcmc.trace.routine import Routine
from spillover.parameters.priors import Box
from spillover.parameters.space import CompiledTransform, Space

QUARTER_TURN = 1.5707963267948966


class Curve(NamedTuple):
    """g, its derivative, which is not positive outside the range of u, and its inverse."""

    value: Callable[[Value], Value]
    slope: Callable[[Value], Value]
    inverse: Callable[[Value], Value]


def _logistic(u: Value) -> Value:
    return 1 / (1 + exp(-u))


LINEAR = Curve(lambda u: u, lambda u: 1.0, lambda x: x)
EXP = Curve(exp, exp, log)
SQUARE = Curve(lambda u: u * u, lambda u: 2 * u, sqrt)
LOGISTIC = Curve(_logistic, lambda u: _logistic(u) * (1 - _logistic(u)), lambda x: log(x / (1 - x)))
TANH = Curve(tanh, lambda u: 1 - tanh(u) ** 2, atanh)
SINH = Curve(sinh, lambda u: sqrt(1 + sinh(u) ** 2), asinh)
SINE = Curve(sin, lambda u: where(abs(u) < QUARTER_TURN, cos(u), 0.0), asin)


class Transform:
    """theta and u along the layout. `forward` finds theta from u; otherwise u is found from theta."""

    def __init__(self, space: Space, box: Box, given: Value, *, forward: bool, wide: bool = False) -> None:
        """`wide` asks for `demcmc.WideCoordinates`, in which a bound with a pile-up is one of the `walls` of u."""
        self.forward, self.is_free, self._box, self.wide = forward, space.is_free, box, wide
        self.walls = np.outer([-np.inf, np.inf], np.ones(len(space.theta)))
        self.is_switched = np.zeros(len(space.theta), bool)  # such an entry is 0 where its u is
        self.theta, self.u = array(space.theta * ~space.is_free), array([0.0] * len(space.theta))
        (self.u if forward else self.theta)[space.free] = given
        self.log_jacobian: Value = 0.0

    def __getitem__(self, index: int) -> Value:
        """An entry of theta that has had its turn; 0 for one that the model lacks, whose index is -1."""
        return self.theta[index] if index >= 0 else 0.0

    def stretch(self, factor: Value) -> None:
        """Multiply the Jacobian by a factor. Where that is not positive, u maps to no theta."""
        self.log_jacobian += log(factor)

    def entry(self, index: int, curve: Curve = LINEAR, origin: Value = 0.0, scale: Value = 1.0) -> None:
        """theta[index] = origin + scale g(u[index]), unless it is pinned or the model lacks it."""
        if index < 0 or not self.is_free[index]:
            return
        if self.is_switched[index]:
            curve, origin = LINEAR, 0.0
        if self.wide and curve in (LINEAR, SINH):
            self._note_walls(index, curve, origin, scale)
        if self.forward:
            self.theta[index] = origin + scale * curve.value(self.u[index])
            slope = abs(scale) * curve.slope(self.u[index])
            self.stretch(where(abs(self.u[index]), slope, 1.0) if self.is_switched[index] else slope)
        else:
            self.u[index] = curve.inverse((self.theta[index] - origin) / scale)

    def _note_walls(self, index: int, curve: Curve, origin: Value, scale: Value) -> None:
        """Those of the entry's bounds that lie at a fixed u. A scale that is not fixed is positive."""
        if isinstance(origin, Node):
            return
        gaps = np.array([self._box.lower[index], self._box.upper[index]]) - origin
        if isinstance(scale, Node):
            self.walls[gaps == 0, index] = 0.0
        else:
            self.walls[:, index] = sorted(curve.inverse(gap / scale) for gap in gaps)

    def within_bounds(self, index: int) -> None:
        """The logit of an entry between its prior's bounds: near a logarithm at either end."""
        lower, upper = self._box.lower[index], self._box.upper[index]
        self.entry(index, LOGISTIC, lower, upper - lower)


def compile_transform(describe: Callable[[Transform], None], space: Space, box: Box) -> CompiledTransform:
    return compile_with_walls(describe, space, box, wide=False)[0]


def compile_with_walls(
    describe: Callable[[Transform], None], space: Space, box: Box, *, wide: bool
) -> tuple[CompiledTransform, Floats]:
    """And the (2, free) bounds on u."""

    def traced(forward: bool) -> tuple[Graph, Floats, Transform]:
        graph = Graph(varying_inputs=False)
        given = graph.inputs(len(space.free))
        describe(transform := Transform(space, box, given, forward=forward, wide=wide))
        return graph, given, transform

    def compiled(graph: Graph, first: Value, rest: Value) -> Routine:
        return Function(assemble(graph, [first, *rest], width=1)).routine()

    graph, _, back = traced(forward=False)
    from_natural = compiled(graph, 0.0, back.u[space.free])
    graph, u, forth = traced(forward=True)
    x = forth.theta[space.free]
    to_natural = compiled(graph, forth.log_jacobian, x)
    slopes = gradient(sum(graph.inputs(len(u)) * x) + forth.log_jacobian, u)
    return CompiledTransform(to_natural, from_natural, compiled(graph, 0.0, slopes)), forth.walls[:, space.free]
