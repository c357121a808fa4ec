"""Asymmetric dynamic correlations (Cappiello, Engle and Sheppard 2006), with n = min(z, 0):

Q_t = (1 − a − b) Q̄ − g N̄ + a z z' + g n n' + b Q_{t-1}
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import minimum, sqrt, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import cholesky, outer, sandwich, solve, zeros
from spillover.correlation.dcc import Dcc, mean_outer
from spillover.correlation.dynamic import DynamicCorrelation
from spillover.correlation.target import TARGET
from spillover.distributions.conditional import condition, conditional_losses, expected_losses
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Layout
from spillover.parameters.transforms import EXP, Transform


def intercept(p: Coefficients, targets: Value) -> Value:
    """Every Q_t is positive definite if this is. `targets` holds N̄ and Q̄."""
    return (1 - p.a - p.b) * targets[1] - p.g * targets[0]


class AsymmetricCorrelation(DynamicCorrelation):
    @staticmethod
    def step(p: Coefficients, targets: Value, q: Value, z: Value, unseen: Value, is_open: Value) -> Value:
        losses, rest = conditional_losses(z, unseen, is_open)
        news = outer(losses) + rest - targets[0]
        return DynamicCorrelation.step(p, targets, q, z, unseen, is_open) + p.g * news

    def observe(self, z: Value, is_open: Value) -> tuple[Value, Value]:
        """The targets move with the parameters, so it is the likelihood that rules out an indefinite intercept."""
        quadratic, log_determinant = super().observe(z, is_open)
        pivots = condition(intercept(self._p, self._targets), zeros(len(z)), np.ones(len(z))).pivots
        return quadratic, log_determinant + where(functools.reduce(minimum, where(pivots, 1.0, 0.0)), 0.0, math.nan)


class Adcc(Dcc):
    names, news, targets, recursion = ("a", "b", "g"), ("a", "g"), 2, AsymmetricCorrelation

    def __init__(self, *, centred: bool) -> None:
        """N̄ is the mean of n n', or if `centred` the covariance of n."""
        self._centred = centred

    def formula(self, is_targeted: bool) -> tuple[str, str]:
        recursion, words = super().formula(is_targeted)
        moment = "covariance of n" if self._centred else "mean of n n′"
        source = "in the sample" if is_targeted else "for normal shocks of covariance S"
        return f"{recursion} + g (n(t−1) n(t−1)′ − N)", f"{words}; n = min(z, 0), and N is the {moment} {source}"

    def start(self, a: float, b: float, rng: np.random.Generator) -> dict[str, float]:
        return super().start(a, b, rng) | {"g": (1 - a - b) * rng.uniform(0.02, 0.8)}

    def transform(self, transform: Transform, layout: Layout) -> None:
        """And the logarithm of g / (1 − a − b)."""
        super().transform(transform, layout)
        a, b, g = (int(layout.indices(name)) for name in self.names)
        transform.entry(g, EXP, scale=1 - transform[a] - transform[b])

    def news_weight(self, p: Coefficients) -> float:
        return float(p.a + p.g / 2)

    def given_targets(self, target: Floats) -> Floats:
        """N̄ is that of normal shocks."""
        means = sqrt(np.diag(target) / (2 * math.pi))
        return np.array([expected_losses(target) - self._centred * outer(means), target], float)

    def sample_targets(self, p: Coefficients, z: Value, sample: Any) -> Value:
        """A drawn Q̄ takes N̄ along by a linear map, which keeps the intercept positive definite."""
        target, losses = mean_outer(z, sample), mean_outer(n := minimum(z, 0.0), sample)
        losses -= outer(sample.average(n)) * self._centred
        if TARGET not in p:
            return array([losses, target])
        return array([sandwich(solve(cholesky(target).T, cholesky(p[TARGET]).T)[0], losses), p[TARGET]])

    def violation(self, p: Coefficients, targets: Callable[[], Floats]) -> str | None:
        matrix = intercept(p, targets())
        if p.g < 0 or (np.isfinite(matrix).all() and not np.linalg.eigvalsh(matrix)[0] > 0):
            return "ADCC needs g >= 0, and a positive definite intercept (1 − a − b) Q̄ − g N̄"
        return None
