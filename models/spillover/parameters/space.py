"""The compiled side of `fix` and priors, for every family. The sampler sees x, the free entries of theta."""

import math
from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import bare_kernel
from demcmc.trace.routine import Routine

UNIFORM, NORMAL, LOGNORMAL, GAMMA, BETA = range(5)


class Space(NamedTuple):
    """Arrays run along theta unless noted."""

    theta: Floats  # work array, in which the pinned entries stay put
    u: Floats  # work array of coordinates
    is_free: Bools
    free: Ints  # the indices in theta of x
    shaped: Ints  # the indices of the free entries whose prior is not uniform
    prior: Ints
    prior_a: Floats
    prior_b: Floats


class CompiledTransform(NamedTuple):
    to_natural: Routine  # u → ln |det dx/du|, x
    from_natural: Routine  # x → 0, u
    pull_back: Routine  # u, a gradient in x → 0, the gradient in u with that of the log Jacobian


@bare_kernel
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


@bare_kernel
def add_prior_gradient(x: Floats, space: Space, gradient: Floats) -> None:
    """Add that of `log_prior` to a gradient in x."""
    for k in range(len(x) if len(space.shaped) else 0):
        i = space.free[k]
        a, b = space.prior_a[i], space.prior_b[i]
        if space.prior[i] == NORMAL:
            gradient[k] -= (x[k] - a) / b**2
        elif space.prior[i] == LOGNORMAL:
            gradient[k] -= ((math.log(x[k]) - a) / b**2 + 1) / x[k]
        elif space.prior[i] == GAMMA:
            gradient[k] += (a - 1) / x[k] - b
        elif space.prior[i] == BETA:
            gradient[k] += (a - 1) / x[k] - (b - 1) / (1 - x[k])


@bare_kernel
def scatter(values: Floats, whole: Floats, space: Space) -> None:
    """Put values for the free entries into `whole`, which runs along theta."""
    for i in range(len(values)):
        whole[space.free[i]] = values[i]


@bare_kernel
def collect(whole: Floats, values: Floats, space: Space) -> None:
    """The reverse of `scatter`."""
    for i in range(len(values)):
        values[i] = whole[space.free[i]]
