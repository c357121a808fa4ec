"""The numba kernels of `zones`: its constraint's normal, Masuhr's coordinates, and a mean that runs day by day."""

from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel
from demcmc.trace.routine import Routine, daily_inputs, daily_outputs, evaluate
from spillover.filtering.kernels import Data, finite
from spillover.parameters.space import CompiledTransform, Space


class Constraint(NamedTuple):
    levels: CompiledTransform  # Masuhr's coordinates
    normal: Routine  # x → 0, and the gradient of how far the variances are from breaking the constraint


@bare_kernel
def support_normal(x: Floats, out: Floats, space: Space, data: Data) -> None:
    evaluate(data.constraint.normal, x, out)


@bare_kernel
def from_level(u: Floats, x: Floats, space: Space, data: Data) -> float:
    return finite(evaluate(data.constraint.levels.to_natural, u, x))


@bare_kernel
def to_level(x: Floats, u: Floats, space: Space, data: Data) -> None:
    evaluate(data.constraint.levels.from_natural, x, u)


@bare_kernel
def serial_residuals(theta: Floats, columns: Floats, residuals: Floats, routine: Routine, points: Ints) -> None:
    evaluate(routine, theta, theta[:0])
    found = daily_outputs(routine)
    for t, point in enumerate(points):
        for i in range(len(residuals)):
            residuals[i, point] = found[t * len(residuals) + i]


@bare_kernel
def residual_slopes(
    theta: Floats, weights: Floats, slopes: Floats, routine: Routine, points: Ints, found: Floats
) -> None:
    """The whole gradient stands at the first point, and the caller sums over all."""
    given = daily_inputs(routine)
    for t, point in enumerate(points):
        for i in range(len(weights)):
            given[t * len(weights) + i] = weights[i, point]
    evaluate(routine, theta, found)
    for k in range(len(found)):
        slopes[k, 0] = found[k]
