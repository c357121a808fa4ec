"""Minus the second derivatives of a log-likelihood along the rows of `axes`, each about a standard error long.

EGARCH's |z| and the asymmetric terms put a kink wherever a residual is 0, and a maximum often lies on one. The
gradient's jumps have mean zero, so they add nothing to the information; but one inside a short difference ruins it.
"""

import itertools
import math

import numpy as np

from demcmc.arrays import Floats
from spillover.filtering.likelihood import Likelihood, NumericalLikelihood

# Lengths, in axes.
_TINY, _ASIDE = 1e-6, 1e-3  # a difference of exact gradients, and a move off a kink
_FINE, _COARSE = 2e-3, 0.5  # differences of values: one gives five digits, the other averages over kinks
_MOVES = 4
_AGREEMENT = 0.02  # between two lengths of difference, unless they cross a kink


def hessian(likelihood: Likelihood, x: Floats, axes: Floats) -> Floats:
    """It is not finite if the likelihood ends too near x."""
    method = _from_values if isinstance(likelihood, NumericalLikelihood) else _from_gradients
    return method(likelihood, x, axes)


def _from_gradients(likelihood: Likelihood, x: Floats, axes: Floats) -> Floats:
    """Of the smooth piece on which x lies, or of one beside it if x is on a kink."""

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


def _from_values(likelihood: Likelihood, x: Floats, axes: Floats) -> Floats:
    """For a gradient that is itself a difference. Steps are coarse up to the last axis with a kink near x."""
    centre, sizes = likelihood.value(x), np.full(len(axes), _FINE)

    def second(step: Floats) -> float:
        return 2 * centre - likelihood.value(x + step) - likelihood.value(x - step)

    for k, axis in enumerate(axes):
        near, far = (second(size * axis) / size**2 for size in (_FINE, 4 * _FINE))
        if abs(near - far) > _AGREEMENT * max(abs(near), 1) and math.isfinite(second(_COARSE * axis)):
            sizes[: k + 1] = _COARSE
    steps = axes * sizes[:, None]
    found = np.diag([second(step) for step in steps])
    for i, j in itertools.combinations(range(len(axes)), 2):
        found[i, j] = found[j, i] = (second(steps[i] + steps[j]) - second(steps[i] - steps[j])) / 4
    return found / np.outer(sizes, sizes)
