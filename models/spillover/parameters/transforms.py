"""The transform between theta and the sampler's coordinates u.

A family states it once, entry by entry: theta_i = origin + scale g(u_i), with an origin and a scale that depend
only on the entries before. The Jacobian is then triangular and pinned entries drop out. The same text is traced in
both directions, and its adjoint takes a gradient from theta to u.
"""

from collections.abc import Callable
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.trace.adjoint import gradient
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import asin, asinh, atanh, cos, exp, log, sin, sinh, sqrt, tanh, where
from demcmc.trace.graph import Graph, Value, array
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

    def __init__(self, space: Space, box: Box, given: Value, *, forward: bool) -> None:
        self.forward, self.is_free, self._box = forward, space.is_free, box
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
        if self.forward:
            self.theta[index] = origin + scale * curve.value(self.u[index])
            self.stretch(abs(scale) * curve.slope(self.u[index]))
        else:
            self.u[index] = curve.inverse((self.theta[index] - origin) / scale)

    def within_bounds(self, index: int) -> None:
        """The logit of an entry between its prior's bounds: near a logarithm at either end."""
        lower, upper = self._box.lower[index], self._box.upper[index]
        self.entry(index, LOGISTIC, lower, upper - lower)


def compile_transform(describe: Callable[[Transform], None], space: Space, box: Box) -> CompiledTransform:
    def traced(forward: bool) -> tuple[Graph, Floats, Transform]:
        graph = Graph(varying_inputs=False)
        given = graph.inputs(len(space.free))
        describe(transform := Transform(space, box, given, forward=forward))
        return graph, given, transform

    def compiled(graph: Graph, first: Value, rest: Value) -> Routine:
        return Function(assemble(graph, [first, *rest], width=1)).routine()

    graph, _, back = traced(forward=False)
    from_natural = compiled(graph, 0.0, back.u[space.free])
    graph, u, forth = traced(forward=True)
    x = forth.theta[space.free]
    to_natural = compiled(graph, forth.log_jacobian, x)
    slopes = gradient(sum(graph.inputs(len(u)) * x) + forth.log_jacobian, u)
    return CompiledTransform(to_natural, from_natural, compiled(graph, 0.0, slopes))
