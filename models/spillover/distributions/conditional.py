"""A vector of covariance H, given its entries for the open markets."""

from typing import NamedTuple

from demcmc.trace.functions import log, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import symmetric


class Conditional(NamedTuple):
    quadratic: Value  # e' H⁻¹ e over the open markets
    pivots: Value  # (N,) the factors of det H over them, which are all positive just if that part of H is
    mean: Value  # (N,) e, with the regression on the open markets for a closed one
    covariance: Value  # (N, N) what that regression leaves; 0 unless both markets are closed

    @property
    def log_determinant(self) -> Value:
        return sum(log(self.pivots))


def condition(covariance: Value, e: Value, is_open: Value) -> Conditional:
    """Regress on one open market after another. `e` is 0 where closed.

    Where all are open, only the LDL' factorisation is left of this.
    """
    n, rest, errors, quadratic, pivots = len(e), array(covariance), array(e), 0.0, []
    for k in range(n):
        pivots.append(where(is_open[k], rest[k, k], 1.0))
        precision = where(is_open[k], 1 / pivots[k], 0.0)
        quadratic += errors[k] * errors[k] * precision
        others = [i for i in range(n) if i > k or (i < k and is_open[i] != 1)]
        for i in others:
            slope = rest[i, k] * precision
            errors[i] -= slope * errors[k]
            for j in (j for j in others if j <= i):
                rest[i, j] = rest[j, i] = rest[i, j] - slope * rest[j, k]
    left = symmetric(n, lambda i, j: where(is_open[i], 0.0, where(is_open[j], 0.0, rest[i, j])))
    return Conditional(quadratic, array(pivots), where(is_open, e, -errors), left)
