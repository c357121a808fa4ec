"""The part of a family that joins N conditional variances into H_t."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import log_where, sqrt
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import cholesky, outer
from spillover.correlation.constraint import CorrelationConstraint, no_correlations
from spillover.distributions.errors import FilteredDay
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import Part

Sample = Any  # a `spillover.filtering.sample.Sample`, which builds on this folder


class Correlation(Part):
    """By default H_t = diag(h_t)^½ R_t diag(h_t)^½, and the residuals themselves drive the variances h_t."""

    letters = ("e", "h")  # in formulas: the shocks that drive the variance equation, and their variances
    is_dynamic = False  # whether the standardised shocks' correlations move
    state_size = 0  # how many numbers it carries from day to day

    @cached_property
    def constraint(self) -> CorrelationConstraint:
        return no_correlations()

    @cached_property
    def sample_shocks(self) -> Floats:
        """(T, N) the shocks that drive the variance equation, roughly; 0 where a market is closed."""
        return self.family.mean_model.centred_returns

    @cached_property
    def sample_variances(self) -> Floats:
        """(N,) theirs."""
        return self.family.mean_model.sizes**2

    def long_run(self, theta: Floats) -> Floats:
        """(N, N) the correlation of the standardised shocks, in the long run."""
        return np.eye(len(self.series))

    def typical(self, p: Coefficients) -> Value:
        """The same roughly, without a pass over the days."""
        return np.eye(len(self.series))

    def resting_state(self, theta: Floats) -> Floats:
        """From which a simulation without data starts."""
        return np.zeros(0)

    def first_state(self, p: Coefficients, sample: Sample, z: Value) -> Value:
        """On the sample's first day, given all of its standardised shocks."""
        return np.zeros(0)

    def recursion(self, graph: Graph, p: Coefficients, first: Value) -> Any:
        """It has R_t as its `matrix`, `observe(z, is_open)`, and after that the `state` beyond the last day."""
        raise NotImplementedError

    def next_matrix(self, p: Coefficients, state: Value, z: Value) -> Value:
        """R after a day that began in this state."""
        return self.typical(p)

    def filter_day(
        self, p: Coefficients, sample: Sample, e: Value, variances_of: Callable[..., Any]
    ) -> FilteredDay:
        """`variances_of(shocks, first=None)` is the variance equation's recursion over the sample."""
        variances = variances_of(e)
        z = e / (sd := sqrt(variances.variances))
        correlation = self.recursion(sample.graph, p, self.first_state(p, sample, z))
        quadratic, log_determinant = correlation.observe(z, sample.is_open)
        log_determinant += sum(map(log_where, sample.is_open, variances.variances))
        state = np.append(variances.state, correlation.state)
        return FilteredDay(correlation.matrix * outer(sd), quadratic, log_determinant, state)

    def simulate_day(
        self, graph: Graph, p: Coefficients, first: Value, shocks: Value, variances: Value
    ) -> tuple[Value, Value, Value]:
        """For uncorrelated shocks of unit variance: those that drive the variances, e_t and H_t."""
        correlation = self.recursion(graph, p, first)
        sd, z = sqrt(variances), cholesky(correlation.matrix) @ shocks
        correlation.observe(z, np.ones(len(z)))
        return sd * z, sd * z, correlation.matrix * outer(sd)

    def step(
        self, p: Coefficients, resting: Value, e: Value, covariance: Value, next_variances: Callable[..., Value]
    ) -> Value:
        """Tomorrow's H, after a day that began with `covariance` and otherwise in the `resting` state."""
        h = np.diag(covariance)
        return self.next_matrix(p, resting, e / sqrt(h)) * outer(sqrt(next_variances(e, h)))
