"""Whether the correlations' parameters are admissible, for the sampler."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel


class CorrelationConstraint(NamedTuple):
    a: int  # DCC's indices in theta, or -1
    b: int
    indices: Ints  # (N, N) of R
    root: Floats  # (N, N) work array


def no_correlations() -> CorrelationConstraint:
    return CorrelationConstraint(-1, -1, np.zeros((0, 0), np.int64), np.zeros((0, 0)))


@bare_kernel
def correlation_support(theta: Floats, constraint: CorrelationConstraint) -> bool:
    """Whether DCC reverts to its mean, or R has a Cholesky factor."""
    a, b, indices, root = constraint
    if a >= 0:
        return theta[a] >= 0 and theta[b] >= 0 and theta[a] + theta[b] < 1
    for i in range(len(indices)):
        left = 1.0
        for j in range(i):
            rest = theta[indices[i, j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = rest / root[j, j]
            left -= root[i, j] ** 2
        if not left > 0:
            return False
        root[i, i] = math.sqrt(left)
    return True
