"""Constant conditional correlations (Bollerslev 1990)."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import symmetric, zeros
from spillover.correlation.constraint import CorrelationConstraint, correlation_support
from spillover.correlation.part import Correlation
from spillover.distributions.conditional import condition
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field, pair_labels
from spillover.parameters.notation import Formulas
from spillover.parameters.transforms import TANH, Transform


def correlation_of(covariances: Floats) -> Floats:
    """(..., N, N) scaled to a unit diagonal."""
    sd = np.sqrt(np.einsum("...ii->...i", covariances))
    return covariances / (sd[..., :, None] * sd[..., None, :])


def unit_diagonal(matrix: Value) -> Value:
    """The same for one traced matrix."""
    sd = sqrt(np.diag(matrix))
    return symmetric(len(sd), lambda i, j: 1.0 if i == j else matrix[i, j] / sd[i] / sd[j])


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


class _Fixed(NamedTuple):
    matrix: Value
    state: Value = zeros(0)

    def observe(self, z: Value, is_open: Value) -> tuple[Value, Value]:
        """z' R⁻¹ z and ln det R, over the open markets."""
        given = condition(self.matrix, z, is_open)
        return given.quadratic, given.log_determinant


class ConstantCorrelation(Correlation):
    """R_t = R."""

    def fields(self) -> list[Field]:
        return [correlation_field(self.series)]

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """The sample's correlations, mixed with those of a few days of noise."""
        n, returns = len(self.series), np.nan_to_num(self.table.values / self.table.scale)
        noise, share = rng.standard_normal((n + 4, n)), 10 ** rng.uniform(-1.5, 0)
        products = (1 - share) * returns.T @ returns / max(len(returns), 1) + share * noise.T @ noise / len(noise)
        return {"R": correlation_of(products)}

    def transform(self, transform: Transform) -> None:
        correlation_transform(transform, self.constraint.indices)

    @cached_property
    def constraint(self) -> CorrelationConstraint:
        return CorrelationConstraint(-1, -1, indices := self.layout.indices("R"), np.zeros(indices.shape))

    def violation(self, theta: Floats) -> str | None:
        return None if correlation_support(theta, self.constraint) else "R is not positive definite"

    def formulas(self) -> Formulas:
        return {"Covariance": "H(t)[i,j] = R[i,j] √(h(t)[i] h(t)[j])" if len(self.series) > 1 else "H(t) = h(t)"}

    def long_run(self, theta: Floats) -> Floats:
        return np.where(self.constraint.indices >= 0, theta[self.constraint.indices], 1.0)

    def typical(self, p: Coefficients) -> Value:
        return p.get("R", np.eye(1))

    def recursion(self, graph: Graph, p: Coefficients, first: Value) -> _Fixed:
        return _Fixed(self.typical(p))
