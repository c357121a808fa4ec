"""The two covariance matrices of the estimates.

EGARCH's |z| and the asymmetric terms put a kink wherever a residual is 0, and a maximum often lies on one. The
gradient's jumps have mean zero, so they add nothing to the information; but one inside a short difference ruins it.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.estimation.objective import Objective
from spillover.filtering.likelihood import Likelihood

_FLAT = 1e-4  # curvature, as a share of the outer product's, below which a direction is not identified
# Lengths, in axes.
_TINY, _ASIDE = 1e-6, 1e-3  # a difference of exact gradients, and a move off a kink
_MOVES = 4
_AGREEMENT = 0.02  # between two lengths of difference, unless they cross a kink


class Covariances(NamedTuple):
    """Along x, with zeros for the entries that are held on a bound."""

    plain: Floats  # H⁻¹, where H is minus the Hessian
    robust: Floats  # H⁻¹ (Σ s s') H⁻¹, Bollerslev and Wooldridge (1992)


def hessian(likelihood: Likelihood, x: Floats, axes: Floats) -> Floats:
    """Minus the second derivatives along the rows of `axes`, each about a standard error long.

    They are those of the smooth piece on which x lies, or of one beside it if x is on a kink. They are not finite
    if the likelihood ends too near x.
    """

    def gradient(point: Floats) -> Floats:
        value, slopes = likelihood.gradient(point)
        return axes @ slopes if math.isfinite(value) else np.full(len(axes), math.nan)

    for _ in range(_MOVES):
        near, far = (
            np.array([gradient(x - step) - gradient(x + step) for step in size * axes]) / (2 * size)
            for size in (_TINY, 4 * _TINY)
        )
        scales = np.sqrt(np.maximum(abs(np.diag(near)), 1))
        kinked = (abs(near - far) > _AGREEMENT * np.outer(scales, scales)).any(axis=1)
        if not kinked.any():
            return (far + far.T) / 2
        # Unequal weights, lest the move run along the kink.
        x = x + _ASIDE * np.cos(np.arange(kinked.sum())) @ axes[kinked]
    return np.full_like(near, math.nan)


def covariances(objective: Objective, x: Floats, inside: Bools) -> Covariances | None:
    """Of the entries `inside` the box; None unless the Hessian is negative definite.

    Differences are taken along axes that are a standard error long and uncorrelated, since inverting a Hessian
    taken entry by entry would magnify its error. Axis k moves no entry before k, so only the first axes move the
    mean, which is where the kinks are.
    """
    if not inside.any():
        return Covariances(*np.zeros((2, len(x), len(x))))
    axes = np.zeros((inside.sum(), len(x)))
    reverse = np.linalg.cholesky(objective.information(x)[np.ix_(inside, inside)][::-1, ::-1])
    axes[:, inside] = np.triu(np.linalg.inv(reverse)[::-1, ::-1])
    curvature = hessian(objective.likelihood, x, axes)
    if not np.isfinite(curvature).all() or (np.linalg.eigvalsh(curvature) < _FLAT).any():
        return None
    plain = axes.T @ np.linalg.solve(curvature, axes)
    return Covariances(plain, plain @ objective.outer_product(x) @ plain)
