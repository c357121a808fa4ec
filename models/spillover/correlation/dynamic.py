"""Dynamic conditional correlations (Engle 2002): Q_t = (1 − a − b) Q̄ + a z z' + b Q_{t-1}, scaled to R_t."""

import math
from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.days import advance, last, state
from demcmc.trace.functions import log_where, maximum, sqrt, where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import symmetric, unvech, vech
from spillover.distributions.conditional import condition
from spillover.parameters.coefficients import Coefficients


def unit_diagonal(matrix: Value) -> Value:
    sd = sqrt(np.diag(matrix))
    return symmetric(len(sd), lambda i, j: 1.0 if i == j else matrix[i, j] / sd[i] / sd[j])


def sample_target(z: Value, is_open: Value, total: Callable[[Value], Value], open_days: Floats) -> Value:
    """Q̄ = the mean of z z'. With closed markets, each pair's correlation comes from the days that it shares."""
    squares = total(z * z)

    def entry(i: int, j: int) -> Value:
        shared = [squares[k] - total(where(is_open[i + j - k], 0.0, z[k] * z[k])) for k in (i, j)]
        if i == j or shared[0] is squares[i]:
            return total(z[i] * z[j]) / math.sqrt(open_days[i] * open_days[j])
        scale = squares[i] * squares[j] / (open_days[i] * open_days[j]) / maximum(shared[0] * shared[1], 1e-12)
        return total(z[i] * z[j]) * sqrt(scale)

    return symmetric(len(z), entry)


class DynamicCorrelation:
    """`targets` are the (K, N, N) matrices that make the intercept. The last is Q̄."""

    def __init__(self, graph: Graph, p: Coefficients, targets: Value, first: Value) -> None:
        self._p, self._targets, self._q = p, array(targets), state(graph, vech(first))
        self.matrix = unit_diagonal(unvech(self._q))

    @property
    def state(self) -> Value:
        """The targets, and Q on the day after the last."""
        return np.append(vech(self._targets), last(self._q))

    @staticmethod
    def step(p: Coefficients, targets: Value, q: Value, z: Value, unseen: Value, is_open: Value) -> Value:
        """Tomorrow's Q. `z` and `unseen` are the shocks' mean and covariance given the open markets."""
        a, b, target = p.a, p.b, targets[-1]
        return symmetric(
            len(z), lambda i, j: (1 - a - b) * target[i, j] + a * z[i] * z[j] + a * unseen[i, j] + b * q[i, j]
        )

    def observe(self, z: Value, is_open: Value) -> tuple[Value, Value]:
        """z' R⁻¹ z and ln det R over the open markets, from Q itself: z sqrt(diag Q) has that covariance.

        For a closed market, E[z z' | the open ones] is the news, which keeps Q positive definite.
        """
        q = unvech(self._q)
        sd = sqrt(np.diag(q))
        given = condition(q, z * sd, is_open)
        unseen = symmetric(len(z), lambda i, j: given.covariance[i, j] / sd[i] / sd[j])
        advance(
            self._q, vech(self.step(self._p, self._targets, q, where(is_open, z, given.mean / sd), unseen, is_open))
        )
        return given.quadratic, given.log_determinant - sum(map(log_where, is_open, np.diag(q)))
