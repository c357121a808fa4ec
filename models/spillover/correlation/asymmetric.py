"""Asymmetric dynamic correlations (Cappiello, Engle and Sheppard 2006), with n = min(z, 0):

Q_t = (1 − a − b) Q̄ − g N̄ + a z z' + g n n' + b Q_{t-1}
"""

import functools
import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import minimum, sqrt, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import cholesky, outer, sandwich, solve, zeros
from spillover.correlation.dcc import Dcc, mean_outer
from spillover.correlation.part import Sample
from spillover.correlation.target import TARGET
from spillover.distributions.conditional import condition, conditional_losses, expected_losses
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.transforms import EXP, Transform


def intercept(p: Coefficients, targets: Value) -> Value:
    """Every Q_t is positive definite if this is. `targets` holds N̄ and Q̄."""
    return (1 - p.a - p.b) * targets[1] - p.g * targets[0]


class Adcc(Dcc):
    names, news, target_count = ("a", "b", "g"), ("a", "g"), 2

    @property
    def _centred(self) -> bool:
        """Whether N̄ is the covariance of n, and not the mean of n n'."""
        return bool(self.options.loss_target == "covariance")

    def written(self) -> tuple[str, str]:
        recursion, words = super().written()
        moment = "covariance of n" if self._centred else "mean of n n′"
        source = "in the sample" if self.moment_count else "for normal shocks of covariance S"
        return f"{recursion} + g (n(t−1) n(t−1)′ − N)", f"{words}; n = min(z, 0), and N is the {moment} {source}"

    def start(self, rng: np.random.Generator) -> dict[str, float]:
        values = super().start(rng)
        return values | {"g": (1 - values["a"] - values["b"]) * rng.uniform(0.02, 0.8)}

    def transform(self, transform: Transform) -> None:
        """And the logarithm of g / (1 − a − b)."""
        super().transform(transform)
        a, b, g = (int(self.layout.indices(name)) for name in self.names)
        transform.entry(g, EXP, scale=1 - transform[a] - transform[b])

    def violation(self, theta: Floats) -> str | None:
        if reason := super().violation(theta):
            return reason
        matrix = intercept(p := Coefficients(self.layout, theta), self.targets(theta))
        if p.g < 0 or (np.isfinite(matrix).all() and not np.linalg.eigvalsh(matrix)[0] > 0):
            return "ADCC needs g >= 0, and a positive definite intercept (1 − a − b) Q̄ − g N̄"
        return None

    def news_weight(self, p: Coefficients) -> float:
        return float(p.a + p.g / 2)

    def given_targets(self) -> Floats:
        """N̄ is that of normal shocks."""
        means = sqrt(np.diag(target := self._given_target) / (2 * math.pi))
        return np.array([expected_losses(target) - self._centred * outer(means), target], float)

    def sample_targets(self, p: Coefficients, sample: Sample, z: Value) -> Value:
        """A drawn Q̄ takes N̄ along by a linear map, which keeps the intercept positive definite."""
        target, losses = mean_outer(z, sample), mean_outer(n := minimum(z, 0.0), sample)
        losses -= outer(sample.average(n)) * self._centred
        if TARGET not in p:
            return array([losses, target])
        return array([sandwich(solve(cholesky(target).T, cholesky(p[TARGET]).T)[0], losses), p[TARGET]])

    def next_q(self, p: Coefficients, targets: Value, q: Value, z: Value, unseen: Value, is_open: Value) -> Value:
        losses, rest = conditional_losses(z, unseen, is_open)
        return super().next_q(p, targets, q, z, unseen, is_open) + p.g * (outer(losses) + rest - targets[0])

    def barrier(self, p: Coefficients, targets: Value) -> Value:
        """The targets move with the parameters, so it is the likelihood that rules out an indefinite intercept."""
        pivots = condition(intercept(p, targets), zeros(len(self.series)), np.ones(len(self.series))).pivots
        return where(functools.reduce(minimum, where(pivots, 1.0, 0.0)), 0.0, math.nan)
