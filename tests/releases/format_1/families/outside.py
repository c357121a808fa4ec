"""Independent ARCH(1) series: a `Family` from outside the package, written against the first release."""

import math
from typing import NamedTuple

import numpy as np

import demcmc
from demcmc.jit import kernel
from spillover.analysis.dynamics.base import Dynamics, Propagation
from spillover.core.family import Family, FamilyOptions, Filtered, Kernels, Paths, Verdict
from spillover.core.layout import Layout, make_field
from spillover.core.space import EXP, LOGISTIC, collect, expand, log_prior, place, scatter


class Options(FamilyOptions):
    mean: str = "zero"


class Data(NamedTuple):
    returns: np.ndarray
    sizes: np.ndarray


@kernel
def log_density(x, space, data):
    theta, (days, n), total = expand(x, space), data.returns.shape, 0.0
    for i in range(n):
        square = data.sizes[i]
        for t in range(days):
            h = theta[i] + theta[n + i] * square
            square = data.returns[t, i] ** 2
            total -= 0.5 * (math.log(2 * math.pi * h) + square / h)
    return total + log_prior(theta, space)


@kernel
def support(x, space, data):
    return True


@kernel
def chart(space, data, forward):
    n, total = len(data.sizes), 0.0
    for i in range(n):
        total += place(space, n + i, LOGISTIC, 0.0, 1.0, forward)
        total += place(space, i, EXP, 0.0, data.sizes[i] * (1 - space.theta[n + i]), forward)
    return total


@kernel
def to_natural(u, x, space, data):
    scatter(u, space.u, space)
    total = chart(space, data, True)
    collect(space.theta, x, space)
    return total


@kernel
def from_natural(x, u, space, data):
    expand(x, space)
    chart(space, data, False)
    collect(space.u, u, space)


class Arch(Family[Options]):
    name = "outside"
    options_type = Options

    def make_layout(self):
        cap = 10 * self.table.scale**2
        return Layout(
            [make_field("omega", self.series, 0, cap, wide=(False, True)), make_field("alpha", self.series, 0, 1)]
        )

    def make_data(self):
        return Data(np.array(self.table.values), self.table.scale**2)

    def kernels(self):
        return Kernels(log_density, support, demcmc.Coordinates(to_natural, from_natural))

    def blocks(self):
        return [["omega", "alpha"]]

    def start(self, rng):
        alpha = rng.uniform(0, 0.9, len(self.series))
        return np.append(self.table.scale**2 * (1 - alpha) * rng.lognormal(0, 0.3, len(alpha)), alpha)

    def violation(self, theta):
        return None

    def _variances(self, theta):
        omega, alpha = theta.reshape(2, -1)
        return omega + alpha * np.vstack([self.table.scale, self.table.values[:-1]]) ** 2

    def loglik(self, theta):
        return float(self.pointwise(theta).sum())

    def pointwise(self, theta):
        h = self._variances(theta)
        return -0.5 * (np.log(2 * np.pi * h) + self.table.values**2 / h).sum(axis=1)

    def filter(self, theta):
        return Filtered(self.table.values, self._variances(theta)[:, :, None] * np.eye(len(self.series)))

    def _paths(self, theta, last, days, paths, rng):
        (omega, alpha), n = theta.reshape(2, -1), len(self.series)
        returns, variances = np.zeros((2, paths, days, n))
        for t in range(days):
            variances[:, t] = omega + alpha * last**2
            returns[:, t] = last = np.sqrt(variances[:, t]) * rng.standard_normal((paths, n))
        return Paths(returns, variances[..., None] * np.eye(n), np.zeros(paths, bool))

    def simulate(self, theta, days, rng):
        return self._paths(theta, np.zeros(len(self.series)), days + 100, 1, rng).returns[0, 100:]

    def forecast(self, theta, days, paths, rng):
        return self._paths(theta, self.table.values[-1], days, paths, rng)

    def check(self, theta):
        names = ("stationary", "positive", "identified", "second_moments")
        return dict.fromkeys(names, Verdict(True, "alpha is below 1")) | {"fourth_moments": Verdict(None, "unknown")}

    def dynamics(self):
        return ArchDynamics(self)


class ArchDynamics(Dynamics):
    @property
    def links(self):
        return np.where(np.eye(self.n, dtype=bool), self.family.layout.places("alpha"), -1)[None]

    def propagation(self, theta):
        return self.weights(theta)._replace(transition=np.diag(theta[self.n :]))

    def weights(self, theta):
        none = np.zeros((self.n, self.n))
        return Propagation(none, np.hstack([np.diag(theta[self.n :]), none]), np.hstack([none, none]))

    def level(self, theta):
        return theta[: self.n] / (1 - theta[self.n :])

    def correlation(self, theta):
        return np.eye(self.n)

    def step(self, theta, shocks, covariance):
        return (theta[: self.n] + theta[self.n :] * shocks**2)[:, :, None] * np.eye(self.n)
