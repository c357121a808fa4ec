"""Minus the second derivatives of a log-likelihood along the rows of `axes`, each about a standard error long.

EGARCH's |z| and the asymmetric terms put a kink wherever a residual is 0, and a maximum often lies on one. The
gradient's jumps have mean zero, so they add nothing to the information; but one inside a short difference ruins it.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.filtering.likelihood import Likelihood

# Lengths, in axes.
_TINY, _ASIDE = 1e-6, 1e-3  # a difference of exact gradients, and a move off a kink
_MOVES = 4
_AGREEMENT = 0.02  # between two lengths of difference, unless they cross a kink


def hessian(likelihood: Likelihood, x: Floats, axes: Floats) -> Floats:
    """Of the smooth piece on which x lies, or of one beside it if x is on a kink.

    It is not finite if the likelihood ends too near x.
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
