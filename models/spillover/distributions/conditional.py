"""A vector of covariance H, given its entries for the open markets."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.trace.functions import asin, log, maximum, minimum, normal_cdf, normal_density, sqrt, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import symmetric, zeros


class Conditional(NamedTuple):
    quadratic: Value  # e' H⁻¹ e over the open markets
    pivots: Value  # (N,) the factors of det H over them, which are all positive just if that part of H is
    mean: Value  # (N,) e, with the regression on the open markets for a closed one
    covariance: Value  # (N, N) what that regression leaves; 0 unless both markets are closed
    innovations: Value  # (N,) where all are open: what the markets before it leave unexplained of each e
    solved: Value  # (N,) H⁻¹ e over the open markets, and 0 for a closed one

    @property
    def shocks(self) -> Value:
        """(N,) chol(H)⁻¹ e, where all are open."""
        return self.innovations / sqrt(self.pivots)

    @property
    def log_determinant(self) -> Value:
        return sum(log(self.pivots))


def condition(covariance: Value, e: Value, is_open: Value) -> Conditional:
    """Regress on one open market after another. `e` is 0 where closed.

    Where all are open, only the LDL' factorisation is left of this.
    """
    n, rest, errors, quadratic, pivots = len(e), array(covariance), array(e), 0.0, []
    innovations, solved, slopes = array(e), array(e), zeros(n, n)
    for k in range(n):
        innovations[k] = errors[k]
        pivots.append(where(is_open[k], rest[k, k], 1.0))
        precision = where(is_open[k], 1 / pivots[k], 0.0)
        quadratic += errors[k] * errors[k] * precision
        solved[k] = errors[k] * precision
        others = [i for i in range(n) if i > k or (i < k and is_open[i] != 1)]
        for i in others:
            slope = slopes[i, k] = rest[i, k] * precision
            errors[i] -= slope * errors[k]
            for j in (j for j in others if j <= i):
                rest[i, j] = rest[j, i] = rest[i, j] - slope * rest[j, k]
    for k in reversed(range(n)):
        solved[k] -= sum(slopes[k + 1 :, k] * solved[k + 1 :])
    left = symmetric(n, lambda i, j: where(is_open[i], 0.0, where(is_open[j], 0.0, rest[i, j])))
    return Conditional(quadratic, array(pivots), where(is_open, e, -errors), left, innovations, solved)


def conditional_losses(mean: Value, covariance: Value, is_open: Value) -> tuple[Value, Value]:
    """The mean and the covariance of d = min(e, 0), from those of e given the open markets.

    It treats a closed shock as normal, and two closed markets' losses as being as correlated as their shocks.
    """
    sd = sqrt(where(is_open, 1.0, np.diag(covariance)))
    z = mean / sd
    below, density = normal_cdf(-z), normal_density(z)
    first = z * below - density
    ratio = sqrt(maximum((z * z + 1) * below - z * density - first * first, 0.0))  # the sd of d over that of e
    loss = where(is_open, minimum(mean, 0.0), sd * first)
    return loss, symmetric(len(sd), lambda i, j: covariance[i, j] * ratio[i] * ratio[j])


def loss_tangent(correlation: Value) -> tuple[Value, Value]:
    """(slope, bend) in E d_i d_j = slope h_ij + bend sqrt(h_ii h_jj), which holds for any elliptical errors."""
    r = minimum(maximum(correlation, -1.0), 1.0)
    return 0.25 + asin(r) / (2 * math.pi), sqrt(1 - r * r) / (2 * math.pi)


def expected_losses(covariance: Value) -> Value:
    """(N, N) E d d' for elliptical errors."""

    def entry(i: int, j: int) -> Value:
        root = sqrt(covariance[i, i] * covariance[j, j])
        slope, bend = (0.5, 0.0) if i == j else loss_tangent(covariance[i, j] / root)
        return slope * covariance[i, j] + bend * root

    return symmetric(len(covariance), entry)
