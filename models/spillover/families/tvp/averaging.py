"""Dynamic model averaging (Raftery, Kárný and Ettler 2010): rival settings, weighted by their own forecasts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats, Ints

_SWITCH = 0.002  # the chance that the best setting is drawn anew on a day


class Weights:
    """Probabilities along the last axis. Any axes before it hold separate contests."""

    def __init__(self, prior: ArrayLike) -> None:
        self.prior = self.now = np.asarray(prior) / np.sum(prior, axis=-1, keepdims=True)

    def update(self, log_scores: Floats) -> None:
        odds = self.now * np.exp(log_scores - log_scores.max(axis=-1, keepdims=True))
        self.now = (1 - _SWITCH) / odds.sum(axis=-1, keepdims=True) * odds + _SWITCH * self.prior

    def pick(self, uniforms: Floats) -> Ints:
        return np.searchsorted(self.now.cumsum()[:-1], uniforms)


def t_kernel(quadratic: ArrayLike, nu: Floats | float, n: int) -> Floats:
    """The log density of n t errors with a covariance of determinant 1, less `t_constant`."""
    return -(nu + n) / 2 * np.log1p(np.divide(quadratic, nu - 2))


def t_constant(nu: float, n: int) -> float:
    return math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) - n / 2 * math.log((nu - 2) * math.pi)
