"""Asymmetric dynamic correlations (Cappiello, Engle and Sheppard 2006), with n = min(z, 0):

Q_t = (1 − a − b) Q̄ − g N̄ + a z z' + g n n' + b Q_{t-1}
"""

import functools
import math

import numpy as np

from demcmc.trace.functions import minimum, sqrt, where
from demcmc.trace.graph import Value
from demcmc.trace.linalg import cholesky, outer, sandwich, solve, zeros
from spillover.correlation.dynamic import DynamicCorrelation
from spillover.distributions.conditional import condition, conditional_losses, expected_losses
from spillover.parameters.coefficients import Coefficients


def intercept(p: Coefficients, targets: Value) -> Value:
    """Every Q_t is positive definite if this is. `targets` holds N̄ and Q̄."""
    return (1 - p.a - p.b) * targets[1] - p.g * targets[0]


def normal_loss_target(target: Value, *, centred: bool) -> Value:
    """N̄ of normal shocks whose covariance is `target`."""
    return expected_losses(target) - centred * outer(sqrt(np.diag(target))) / (2 * math.pi)


def moved_along(losses: Value, target: Value, moved: Value) -> Value:
    """N̄ under the linear map that takes Q̄ from `target` to `moved`. The intercept stays positive definite."""
    return sandwich(solve(cholesky(target).T, cholesky(moved).T)[0], losses)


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
