"""An equation for the whole covariance matrix, and the news that it takes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from demcmc.trace.functions import minimum
from demcmc.trace.graph import Value
from demcmc.trace.linalg import outer, sandwich, symmetric, zeros
from spillover.distributions.conditional import Conditional, conditional_losses
from spillover.filtering.sample import Sample
from spillover.parameters.coefficients import Coefficients


class Outer(NamedTuple):
    """v v' + rest: the outer product of a day's shocks, or its expectation. On most days `rest` is zero."""

    vector: Value
    rest: Value

    @property
    def matrix(self) -> Value:
        return outer(self.vector) + self.rest

    def through(self, m: Value) -> Value:
        """M' (v v' + rest) M. The first term costs less as the outer product of M' v."""
        return outer(self.vector @ m) + sandwich(m, self.rest)

    def along(self, w: Value) -> Value:
        """w' (v v' + rest) w."""
        return (w @ self.vector) ** 2 + w @ self.rest @ w


class Shocks(NamedTuple):
    e: Outer
    d: Outer  # of d = min(e, 0)


class CovarianceEquation(ABC):
    """A recursion for a matrix Θ_t, from which follows H_t. Regressors add D r_t to the diagonal of Θ_t."""

    @abstractmethod
    def step(self, p: Coefficients, shocks: Shocks, covariance: Value) -> Value:
        """Θ_t from the shocks and the H of the day before."""

    def covariance(self, p: Coefficients, theta: Value) -> Value:
        """H from Θ."""
        return theta


def following(
    equation: CovarianceEquation, p: Coefficients, shocks: Shocks, covariance: Value, regressors: Value
) -> Value:
    """H_t."""
    theta = equation.step(p, shocks, covariance)
    return equation.covariance(p, theta + np.diag(p.D @ regressors) if len(regressors) else theta)


def observed_shocks(e: Value) -> Shocks:
    return Shocks(*(Outer(vector, zeros(len(e), len(e))) for vector in (e, minimum(e, 0.0))))


def mean_shocks(squares: Value, losses: Value) -> Shocks:
    """From the means of e e' and of d d'."""
    return Shocks(*(Outer(zeros(len(matrix)), matrix) for matrix in (squares, losses)))


def sample_shocks(sample: Sample, e: Value) -> Shocks:
    """Dividing by sqrt(T_i T_j) keeps the means positive definite where markets close."""
    days = np.sqrt(np.outer(sample.open_days, sample.open_days))

    def mean_outer(v: Value) -> Value:
        return symmetric(len(v), lambda i, j: sample.total(v[i] * v[j]) / days[i, j])

    return mean_shocks(mean_outer(e), mean_outer(minimum(e, 0.0)))


def conditional_shocks(given: Conditional, variance_factor: Value, is_open: Value) -> Shocks:
    """The expectations given the open markets. Putting h_ij for a closed market could make H_t indefinite."""
    rest = given.covariance * variance_factor
    return Shocks(Outer(given.mean, rest), Outer(*conditional_losses(given.mean, rest, is_open)))
