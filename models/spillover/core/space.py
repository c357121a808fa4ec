"""For a `Family` that brings numba kernels of its own: `fix`, priors, and a transform that maps both ways.

Such a family's transform is a kernel that calls `place` for each entry, with an origin and a scale that depend only
on the entries before. The Jacobian is then triangular, and pinned entries drop out.
"""

import math

from demcmc.jit import kernel
from spillover.parameters.space import Space, collect, expand, log_prior, scatter

__all__ = [
    "EXP",
    "LINEAR",
    "LOGISTIC",
    "SQUARE",
    "TANH",
    "Space",
    "collect",
    "expand",
    "log_prior",
    "place",
    "scatter",
]

# theta = origin + scale * g(u), where g(u) is, in turn: u, exp(u), u² for u > 0, 1/(1 + exp(-u)), tanh(u).
LINEAR, EXP, SQUARE, LOGISTIC, TANH = range(5)


@kernel
def place(space: Space, i: int, curve: int, origin: float, scale: float, forward: bool) -> float:
    """Set theta[i] from u[i] and return ln |d theta / d u|; or, if not `forward`, set u[i] from theta[i].

    An entry that is pinned, or that the model lacks (i = -1), is left alone.
    """
    if i < 0 or not space.is_free[i]:
        return 0.0
    if not forward:
        space.u[i] = _invert(curve, (space.theta[i] - origin) / scale)
        return 0.0
    u = space.u[i]
    if curve == LINEAR:
        value, slope = u, 1.0
    elif curve == EXP:
        value = slope = math.exp(u)
    elif curve == SQUARE:
        value, slope = u * u, max(2 * u, 0.0)
    elif curve == LOGISTIC:
        value = 1 / (1 + math.exp(-u))
        slope = value * (1 - value)
    else:
        value = math.tanh(u)
        slope = 1 - value * value
    space.theta[i] = origin + scale * value
    return math.log(abs(scale) * slope)


@kernel
def _invert(curve: int, value: float) -> float:
    if curve == LINEAR:
        return value
    if curve == EXP:
        return math.log(value)
    if curve == SQUARE:
        return math.sqrt(value)
    if curve == LOGISTIC:
        return math.log(value / (1 - value))
    return math.atanh(value)
