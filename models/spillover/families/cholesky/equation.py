"""Conrad and Karanasos (2008), Example 2 and footnote 9, after Tsay (2002), for any number of series.

    H_t = L_t diag(g_t) L_t',        e_t = L_t η_t,        L_t unit lower triangular with the entries q_ij
    q_ij,t = gamma0_ij + gamma1_ij q_ij,t-1 + gamma2_ij e_i,t-1

g_t follows the equation of `eccc` in η. Below, q is the (N, N) matrix L − I.
"""

import numpy as np

from demcmc.trace.days import advance, last, state
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import solve, symmetric, zeros
from spillover.parameters.coefficients import Coefficients


def next_slopes(p: Coefficients, q: Value, e: Value) -> Value:
    return p.gamma0 + p.gamma1 * q + p.gamma2 * e[:, None]


def orthogonal(q: Value, e: Value) -> Value:
    """η."""
    return solve(np.eye(len(q)) + q, e)[0]


def composed(q: Value, g: Value) -> Value:
    """H."""
    lower = np.eye(len(q)) + q
    return symmetric(len(q), lambda i, j: sum(lower[i] * g * lower[j]))


def decomposed(covariance: Value) -> tuple[Value, Value]:
    """q and g."""
    rest, q = array(covariance), zeros(*covariance.shape)
    for k in range(len(q)):
        q[k + 1 :, k] = rest[k + 1 :, k] * (1 / rest[k, k])
        rest[k + 1 :, k + 1 :] -= np.outer(q[k + 1 :, k], rest[k + 1 :, k])
    return q, np.diag(rest)


class SlopeRecursion:
    """q from day to day. `first` and `state` hold its entries row by row."""

    def __init__(self, graph: Graph, p: Coefficients, first: Value) -> None:
        self._p, self._below, self._entries = p, np.tril_indices(len(p.gamma0), -1), state(graph, first)
        self.q = zeros(*p.gamma0.shape)
        self.q[self._below] = self._entries

    @property
    def state(self) -> Value:
        """On the day after the last."""
        return last(self._entries)

    def observe(self, e: Value) -> None:
        advance(self._entries, next_slopes(self._p, self.q, e)[self._below])
