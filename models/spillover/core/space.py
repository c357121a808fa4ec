"""The compiled side of `fix`, priors and the sampler's coordinates, for every family.

The sampler sees x, the free entries of theta. A family describes its coordinates once, as a "chart": a
kernel that calls `place` for each entry, with an origin and a scale that depend only on entries already
placed. The Jacobian is then triangular, pinned entries drop out, and the same code maps both ways.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import kernel

UNIFORM, NORMAL, LOGNORMAL, GAMMA, BETA = range(5)

# theta = origin + scale * g(u), where g(u) is, in turn: u, exp(u), u² for u > 0, 1/(1 + exp(-u)), tanh(u).
LINEAR, EXP, SQUARE, LOGISTIC, TANH = range(5)


class Space(NamedTuple):
    """Arrays run along theta unless noted."""

    theta: Floats  # work array, in which the pinned entries stay put
    u: Floats  # work array of coordinates
    is_free: Bools
    free: Ints  # the places in theta of x
    shaped: Ints  # the places of the free entries whose prior is not uniform
    prior: Ints
    prior_a: Floats
    prior_b: Floats


@kernel
def expand(x: Floats, space: Space) -> Floats:
    """theta for the free entries x. It is the space's work array: copy it to keep it."""
    for i in range(len(x)):
        space.theta[space.free[i]] = x[i]
    return space.theta


@kernel
def log_prior(theta: Floats, space: Space) -> float:
    """The log prior inside the box and the admissible set, up to a constant."""
    total = 0.0
    for i in space.shaped:
        value, a, b = theta[i], space.prior_a[i], space.prior_b[i]
        if space.prior[i] == NORMAL:
            total -= 0.5 * ((value - a) / b) ** 2
        elif space.prior[i] == LOGNORMAL:
            total -= 0.5 * ((math.log(value) - a) / b) ** 2 + math.log(value)
        elif space.prior[i] == GAMMA:
            total += (a - 1) * math.log(value) - b * value
        else:
            total += (a - 1) * math.log(value) + (b - 1) * math.log1p(-value)
    return total


@kernel
def scatter(values: Floats, whole: Floats, space: Space) -> None:
    """Put values for the free entries in their places in `whole`, which runs along theta."""
    for i in range(len(values)):
        whole[space.free[i]] = values[i]


@kernel
def collect(whole: Floats, values: Floats, space: Space) -> None:
    """The reverse of `scatter`."""
    for i in range(len(values)):
        values[i] = whole[space.free[i]]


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
