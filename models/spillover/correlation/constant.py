"""Constant conditional correlations (Bollerslev 1990)."""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Value
from demcmc.trace.linalg import zeros
from spillover.distributions.conditional import condition
from spillover.parameters.layout import Field, make_field, pair_labels
from spillover.parameters.transforms import TANH, Transform


def correlation_of(covariances: Floats) -> Floats:
    """(..., N, N) scaled to a unit diagonal."""
    sd = np.sqrt(np.einsum("...ii->...i", covariances))
    return covariances / (sd[..., :, None] * sd[..., None, :])


def correlation_field(series: Sequence[str], name: str = "R") -> Field:
    """The entries above the diagonal, labelled "a,b"."""
    unit = np.eye(len(series))
    above = np.triu(np.ones_like(unit, bool), 1)
    return make_field(name, pair_labels(series), -1, 1, mask=above, dim="pair", rest=unit, symmetric=True)


def correlation_transform(transform: Transform, indices: Ints) -> None:
    """Each correlation by the Fisher z of its partial correlation given the earlier series.

    It serves a covariance matrix too, whose diagonal has had its turn.
    The Jacobian is NaN where pinned entries leave no positive definite matrix.
    """
    root = zeros(*indices.shape)
    for i in range(len(indices)):
        left = transform[indices[i, i]] if indices[i, i] >= 0 else 1.0
        for j in range(i):
            explained = sum(root[i, :j] * root[j, :j])
            transform.entry(indices[i, j], TANH, explained, root[j, j] * sqrt(left))
            root[i, j] = (transform[indices[i, j]] - explained) / root[j, j]
            left -= root[i, j] ** 2
        root[i, i] = sqrt(left)


class ConstantCorrelation:
    """R_t = R."""

    def __init__(self, matrix: Value) -> None:
        self.matrix, self.state = matrix, zeros(0)

    def observe(self, z: Value, is_open: Value) -> tuple[Value, Value]:
        """z' R⁻¹ z and ln det R, over the open markets."""
        given = condition(self.matrix, z, is_open)
        return given.quadratic, given.log_determinant
