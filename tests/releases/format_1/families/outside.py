"""Independent ARCH(1) series: a `Family` from outside the package, upgraded as CHANGELOG.md says."""

import math

import numpy as np

from demcmc.trace.functions import log
from demcmc.trace.graph import Graph, array
from spillover.families.dynamics import Dynamics, Propagation
from spillover.families.family import Family, Filtered, Paths
from spillover.filtering.likelihood import Trace
from spillover.parameters.layout import make_field
from spillover.parameters.options import FamilyOptions
from spillover.parameters.part import Part, Verdict
from spillover.parameters.transforms import EXP, LOGISTIC


class Options(FamilyOptions):
    mean: str = "zero"


class ArchVariances(Part):
    def fields(self):
        cap = 10 * self.table.scale**2
        return [make_field("omega", self.series, 0, cap, soft=(False, True)), make_field("alpha", self.series, 0, 1)]

    def start(self, rng):
        alpha = rng.uniform(0, 0.9, len(self.series))
        return {"omega": self.table.scale**2 * (1 - alpha) * rng.lognormal(0, 0.3, len(alpha)), "alpha": alpha}

    def transform(self, transform):
        for omega, alpha, size in zip(*map(self.layout.indices, ("omega", "alpha")), self.table.scale**2):
            transform.entry(alpha, LOGISTIC)
            transform.entry(omega, EXP, scale=size * (1 - transform[alpha]))


class Arch(Family[Options]):
    name = "outside"
    options_type = Options

    def make_parts(self):
        return [ArchVariances(self)]

    def trace(self, whole, size):
        graph, values = Graph(self.table.days), self.table.values
        omega, alpha = whole(inputs := graph.inputs(size)).reshape(2, -1)
        today, before = (
            array([graph.column(column) for column in rows.T**2])
            for rows in (values, np.vstack([self.table.scale, values[:-1]]))
        )
        h = omega + alpha * before
        return Trace(graph, inputs, -0.5 * sum(math.log(2 * math.pi) + log(h) + today / h))

    def _variances(self, theta):
        omega, alpha = theta.reshape(2, -1)
        return omega + alpha * np.vstack([self.table.scale, self.table.values[:-1]]) ** 2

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
        return np.where(np.eye(self.n, dtype=bool), self.family.layout.indices("alpha"), -1)[None]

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
