"""A correlation matrix as a parameter: its field, and coordinates in which it is always positive definite."""

import math
from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import kernel
from spillover.core.layout import Field, make_field, pair_labels
from spillover.core.space import TANH, Space, place


def correlation_field(series: Sequence[str], name: str = "R") -> Field:
    """The entries above the diagonal, labelled "a,b"."""
    unit = np.eye(len(series))
    above = np.triu(np.ones_like(unit, bool), 1)
    return make_field(name, pair_labels(series), -1, 1, mask=above, dim="pair", rest=unit, symmetric=True)


@kernel
def correlation_chart(space: Space, places: Ints, root: Floats, forward: bool) -> float:
    """Place each correlation by the Fisher z of its partial correlation given the earlier series.

    `places` is the field's (N, N) places, and `root` an (N, N) work array that receives the Cholesky factor.
    Returns the log Jacobian, or -inf where pinned entries leave no positive definite matrix.
    """
    total = 0.0
    for i in range(len(places)):
        left = 1.0
        for j in range(i):
            explained = 0.0
            for k in range(j):
                explained += root[i, k] * root[j, k]
            total += place(space, places[i, j], TANH, explained, root[j, j] * math.sqrt(left), forward)
            root[i, j] = (space.theta[places[i, j]] - explained) / root[j, j]
            left -= root[i, j] ** 2
            if not left > 0:
                return -math.inf
        root[i, i] = math.sqrt(left)
    return total


@kernel
def correlation_root(theta: Floats, places: Ints, root: Floats) -> bool:
    """Fill the lower triangle of `root` with the Cholesky factor. False if the matrix is not positive definite."""
    for i in range(len(places)):
        left = 1.0
        for j in range(i):
            rest = theta[places[i, j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = rest / root[j, j]
            left -= root[i, j] ** 2
        if not left > 0:
            return False
        root[i, i] = math.sqrt(left)
    return True
