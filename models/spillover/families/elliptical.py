"""The families that are a mean, a recursion for H_t, and normal, t or skewed t errors."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import unvech, vech
from demcmc.trace.routine import LANES
from spillover.distributions.errors import ErrorName, FilteredDay, Normal, errors_of
from spillover.families.family import BURN_IN, Family, Filtered, Paths
from spillover.filtering.likelihood import Trace
from spillover.filtering.sample import Sample
from spillover.means.model import MeanOptions
from spillover.parameters.coefficients import Coefficients


class EllipticalOptions(MeanOptions):
    errors: ErrorName = "normal"


OptionsT = TypeVar("OptionsT", bound=EllipticalOptions)


class Recursion(Protocol):
    """What the variance equation of such a family has, beyond what every part has."""

    least_days: int  # of data, for a forecast
    mean_regressors: Floats  # (K,) what the regressors are taken to be outside the sample

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        """From the presample on, for residuals that are 0 where a market is closed."""

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        """e_t = chol(H_t) shocks, and H_t. The state on the first day is the graph's next inputs."""

    def resting_state(self, theta: Floats) -> Floats:
        """The state from which a simulation without data starts."""


class EllipticalFamily(Family[OptionsT]):
    """A subclass names its parts, of which the first is a `Recursion` and the last the `Errors`."""

    @property
    def is_skewed(self) -> bool:
        return self.options.errors == "skew-t"

    def errors(self, theta: Floats) -> Normal:
        return errors_of(Coefficients(self.layout, theta), self.options.errors)

    def tail_index(self, theta: Floats) -> float:
        """`nu`, or inf for normal errors: the order from which the errors have no moments."""
        return float(theta[self.layout.slices["nu"].start]) if self.options.errors != "normal" else math.inf

    def degrees_of_freedom(self, theta: Floats) -> float | None:
        return None if self.is_skewed else self.tail_index(theta)

    @property
    def regressors(self) -> Floats:
        """(T, K) over the days of the likelihood."""
        count = len(self.variance.mean_regressors)
        return self.table.regressors[self.conditioning_days :, :count].reshape(len(self.mean_model.returns), count)

    def traced_sample(self, graph: Graph, theta: Value) -> tuple[Sample, Coefficients, Value]:
        """The days in a graph, the parameters by name, and each day's residuals."""
        mean = self.mean_model
        sample = Sample(graph, mean.is_open, self.regressors, self.variance.mean_regressors, mean.is_fitted)
        return sample, Coefficients(self.layout, theta), mean.traced_residuals(graph, theta, sample.is_open)[0]

    def _filter_graph(self, whole: Callable[[Value], Value], size: int) -> tuple[Trace, FilteredDay]:
        graph = Graph(len(self.mean_model.returns))
        sample, p, e = self.traced_sample(graph, whole(inputs := graph.inputs(size)))
        day = self.variance.filter_day(p, sample, e)
        errors = errors_of(p, self.options.errors)
        density = errors.log_density(*errors.distance(e, *day[:3]), sample.markets, sample.closed)
        return Trace(graph, inputs, density), day

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        if self.variance.runs_in_stretches:
            return self.variance.stretched_trace(whole, size)
        return self._filter_graph(whole, size)[0]

    @cached_property
    def _filter(self) -> Function:
        trace, day = self._filter_graph(lambda theta: theta, self.layout.size)
        return Function(assemble(trace.graph, day.state, vech(day.covariance), width=1))

    @cached_property
    def _simulator(self) -> Function:
        graph = Graph()
        p = Coefficients(self.layout, graph.inputs(self.layout.size))
        given = (graph.daily_inputs(count) for count in (len(self.series), len(self.variance.mean_regressors)))
        e, covariance = self.variance.simulate_day(graph, p, *given)
        return Function(assemble(graph, [], [*e, *vech(covariance)], width=LANES))

    def final_state(self, theta: Floats) -> Floats:
        """On the day after the sample."""
        return self._filter(theta)

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(self.mean_model.residuals(self._checked(theta)), unvech(self._filter.daily(theta)[..., 0]))

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        """Residuals (paths, days, N) and H_t (paths, days, N, N) for uncorrelated shocks (paths, days, N).

        They follow on from the table if `from_end`; otherwise they start from the model's own level, and
        need no data. A path is NaN from the day on which its H_t stops being positive definite.
        """
        if from_end and len(self.regressors) < (lags := self.variance.least_days):
            raise InputError(f"A forecast with {lags} lags needs as many days of data.")
        paths, days, n = shocks.shape
        start = self.final_state(theta) if from_end else self.variance.resting_state(theta)
        regressors = np.tile(self.variance.mean_regressors, (paths, days + 1, 1))
        if self.table.days and not from_end and days >= BURN_IN:
            regressors[:, BURN_IN:] = np.resize(self.regressors, regressors[0, BURN_IN:].shape)
        found = self._simulator.paths(np.append(theta, start), np.concatenate([shocks, regressors[:, 1:]], axis=2))
        if not (finite := np.isfinite(found)).all():
            found[~np.logical_and.accumulate(finite.all(axis=2), axis=1)] = np.nan
        return found[..., :n], unvech(found[..., n:])

    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        returns = self._paths(theta, BURN_IN + days, 1, rng, from_end=False).returns[0]
        if len(failed := np.flatnonzero(~np.isfinite(returns).all(axis=1))):
            when = f"on day {failed[0] - BURN_IN + 1}" if failed[0] >= BURN_IN else "during the burn-in"
            raise InputError(
                f"The simulated covariance turned negative or infinite {when}. "
                "`demcmc check` says what these parameters lack."
            )
        return returns[BURN_IN:]

    def forecast(self, theta: Floats, days: int, paths: int, rng: np.random.Generator) -> Paths:
        return self._paths(theta, days, paths, rng, from_end=True)

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        """All days share their shocks."""
        roots = np.full((len(days), *[len(self.series)] * 2), np.nan)
        covariances = self.filter(theta).covariances[days]
        valid = np.linalg.eigvalsh(np.nan_to_num(covariances))[:, 0] > 0
        roots[valid] = np.linalg.cholesky(covariances[valid])
        shocks = self.errors(theta).draw((paths, len(self.series)), rng)
        return self.mean_model.expected(theta)[days, None] + shocks @ roots.mT

    def _paths(self, theta: Floats, days: int, paths: int, rng: np.random.Generator, from_end: bool) -> Paths:
        shocks = self.errors(theta).draw((paths, days, len(self.series)), rng)
        residuals, covariances = self.residual_paths(theta, shocks, from_end)
        returns = self.mean_model.returns_from(theta, residuals, from_end=from_end)
        return Paths(returns, covariances, np.asarray(~np.isfinite(returns).all(axis=(1, 2))))

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """(cases, N, N) tomorrow's H after (cases, N) residuals, on a day that began with `covariance`."""
        return self.variance.step(theta, shocks, covariance)

    def vec_form(self, theta: Floats) -> Any:
        """The recursion as matrices, where H_t as a whole is its state."""
        return self.variance.vec_form(theta)

    def persistence(self, theta: Floats) -> Any:
        return self.variance.persistence(theta)

    def long_run(self, theta: Floats) -> Floats:
        """(N, N) the level at which the expected recursion settles, where H_t as a whole is its state."""
        return self.variance.long_run(theta)
