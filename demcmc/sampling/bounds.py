"""Coordinates for a model that brings none of its own."""

import math

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel, kernel


@inner_kernel
def natural_entry(u: float, lower: float, upper: float) -> tuple[float, float]:
    """Undo a log for one finite bound and a logit for two: x, and ln |dx/du|."""
    if lower > -math.inf and upper < math.inf:
        tail = math.exp(-abs(u))
        gap = (upper - lower) * tail / (1 + tail)
        return upper - gap if u > 0 else lower + gap, math.log(gap / (1 + tail))
    if lower > -math.inf or upper < math.inf:
        return lower + math.exp(u) if lower > -math.inf else upper - math.exp(u), u
    return u, 0.0


@kernel
def to_natural(u: Floats, x: Floats, lower: Floats, upper: Floats) -> float:
    """Returns ln |det dx/du|."""
    log_jacobian = 0.0
    for i in range(len(u)):
        x[i], log_slope = natural_entry(u[i], lower[i], upper[i])
        log_jacobian += log_slope
    return log_jacobian


@kernel
def from_natural(x: Floats, u: Floats, lower: Floats, upper: Floats) -> None:
    for i in range(len(u)):
        if lower[i] > -math.inf and upper[i] < math.inf:
            u[i] = math.log((x[i] - lower[i]) / (upper[i] - x[i]))
        elif lower[i] > -math.inf or upper[i] < math.inf:
            u[i] = math.log(x[i] - lower[i] if lower[i] > -math.inf else upper[i] - x[i])
        else:
            u[i] = x[i]


@kernel
def pull_back(u: Floats, slope: Floats, out: Floats, lower: Floats, upper: Floats) -> None:
    """The gradient in u, with that of ln |det dx/du|, from the gradient `slope` in x."""
    for i in range(len(u)):
        if lower[i] > -math.inf and upper[i] < math.inf:
            tail = math.exp(-abs(u[i]))
            out[i] = slope[i] * ((upper[i] - lower[i]) * tail / (1 + tail) ** 2) - math.tanh(u[i] / 2)
        elif lower[i] > -math.inf or upper[i] < math.inf:
            out[i] = (slope[i] if lower[i] > -math.inf else -slope[i]) * math.exp(u[i]) + 1
        else:
            out[i] = slope[i]
