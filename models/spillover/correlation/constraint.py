"""Whether the correlations' parameters are admissible, for the sampler."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.parameters.stability import inlined_kernel, is_definite


class CorrelationConstraint(NamedTuple):
    a: int  # DCC's indices in theta, or -1
    b: int
    indices: Ints  # (N, N) of R
    root: Floats  # (N, N) work array


def no_correlations() -> CorrelationConstraint:
    return CorrelationConstraint(-1, -1, np.zeros((0, 0), np.int64), np.zeros((0, 0)))


@inlined_kernel
def correlation_support(theta: Floats, constraint: CorrelationConstraint) -> bool:
    """Whether DCC reverts to its mean, or R is positive definite."""
    a, b, indices, root = constraint
    if a >= 0:
        return theta[a] >= 0 and theta[b] >= 0 and theta[a] + theta[b] < 1
    for i in range(len(indices)):
        for j in range(i + 1):
            root[i, j] = theta[indices[i, j]] if j < i else 1.0
    return is_definite(root)
