"""The base of the families that are a mean, a recursion for H_t, and normal, t or skewed t errors."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import unvech, vech
from demcmc.trace.routine import LANES
from spillover.distributions.errors import ERROR_WORDS, ErrorName, Normal, error_fields, errors_of
from spillover.families.interface import Filtered, Paths
from spillover.families.traced import BURN_IN, TracedFamily
from spillover.filtering.likelihood import Trace
from spillover.filtering.sample import Sample
from spillover.means.building import make_mean
from spillover.means.model import MeanModel, MeanOptions
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, Layout
from spillover.parameters.notation import Formulas
from spillover.parameters.selection import SHARES
from spillover.parameters.transforms import Transform


class EllipticalOptions(MeanOptions):
    errors: ErrorName = "normal"


OptionsT = TypeVar("OptionsT", bound=EllipticalOptions)


class FilteredDay(NamedTuple):
    """A day of the sample, in a graph."""

    covariance: Value  # (N, N) H_t
    quadratic: Value  # e' H⁻¹ e over the open markets
    log_determinant: Value
    state: Value  # on the day after the last: what a simulation goes on from


class EllipticalFamily(TracedFamily[OptionsT]):
    """theta holds the mean's parameters, then those of H_t, then `nu` and `skew`."""

    @abstractmethod
    def variance_fields(self) -> list[Field]: ...

    @abstractmethod
    def variance_blocks(self) -> list[list[str]]: ...

    @abstractmethod
    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Whole arrays by name. Entries and names that the model lacks are ignored."""

    @abstractmethod
    def variance_violation(self, theta: Floats) -> str | None: ...

    @abstractmethod
    def variance_transform(self, transform: Transform) -> None: ...

    @abstractmethod
    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        """From the presample on, for residuals that are 0 where a market is closed."""

    @abstractmethod
    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        """e_t = chol(H_t) shocks, and H_t. The state on the first day is the graph's next inputs."""

    @abstractmethod
    def resting_state(self, theta: Floats) -> Floats:
        """The state from which a simulation without data starts."""

    @property
    @abstractmethod
    def mean_regressors(self) -> Floats:
        """(K,) what the regressors are taken to be outside the sample."""

    @property
    def most_narrow(self) -> int:
        """The most parameters for which DE steps and the mixture do better than trajectories alone."""
        return 45

    @property
    def is_wide(self) -> bool:
        return len(self.space.free) > self.most_narrow

    @cached_property
    def mean_model(self) -> MeanModel:
        return make_mean(self.options, self.table)

    @property
    def is_skewed(self) -> bool:
        return self.options.errors == "skew-t"

    def errors(self, theta: Floats) -> Normal:
        return errors_of(Coefficients(self.layout, theta), self.options.errors)

    def tail_index(self, theta: Floats) -> float:
        """`nu`, or inf for normal errors: the order from which the errors have no moments."""
        return float(theta[self.layout.slices["nu"].start]) if self.options.errors != "normal" else math.inf

    def formulas(self) -> Formulas:
        law = ERROR_WORDS[self.options.errors]
        return super().formulas() | {"Errors": f"e(t) is {law}, with mean 0 and covariance H(t)"}

    def review(self, thetas: Floats) -> Sequence[str]:
        return [*super().review(thetas), *self.mean_model.review(thetas)]

    @property
    def regressors(self) -> Floats:
        """(T, K) over the days of the likelihood."""
        return self.table.regressors[self.conditioning_days :].reshape(
            len(self.mean_model.returns), len(self.mean_regressors)
        )

    def _filter_graph(self, whole: Callable[[Value], Value], size: int) -> tuple[Trace, FilteredDay]:
        graph, mean = Graph(len(self.mean_model.returns)), self.mean_model
        inputs = graph.inputs(size)
        p = Coefficients(self.layout, theta := whole(inputs))
        sample = Sample(graph, mean.is_open, self.regressors, self.mean_regressors, mean.is_fitted)
        day = self.filter_day(p, sample, e := mean.traced_residuals(graph, theta, sample.is_open)[0])
        errors = errors_of(p, self.options.errors)
        density = errors.log_density(*errors.distance(e, *day[:3]), sample.markets, sample.closed)
        return Trace(graph, inputs, density), day

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        return self._filter_graph(whole, size)[0]

    def transform(self, transform: Transform) -> None:
        self.mean_model.transform(transform)
        self.variance_transform(transform)
        transform.within_bounds(int(self.layout.indices("nu")))
        for index in self.layout.indices("skew") if self.is_skewed else ():
            transform.within_bounds(index)

    @cached_property
    def _filter(self) -> Function:
        trace, day = self._filter_graph(lambda theta: theta, self.layout.size)
        return Function(assemble(trace.graph, day.state, vech(day.covariance), width=1))

    @cached_property
    def _simulator(self) -> Function:
        graph = Graph()
        p = Coefficients(self.layout, graph.inputs(self.layout.size))
        given = (graph.daily_inputs(count) for count in (len(self.series), len(self.mean_regressors)))
        e, covariance = self.simulate_day(graph, p, *given)
        return Function(assemble(graph, [], [*e, *vech(covariance)], width=LANES))

    def final_state(self, theta: Floats) -> Floats:
        """On the day after the sample."""
        return self._filter(theta)

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(self.mean_model.residuals(self._checked(theta)), unvech(self._filter.daily(theta)[..., 0]))

    def expected_draws(self, thetas: Floats, days: slice) -> Floats:
        return np.array([self.mean_model.expected(theta)[days].copy() for theta in thetas])

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        """Residuals (paths, days, N) and H_t (paths, days, N, N) for uncorrelated shocks (paths, days, N).

        They follow on from the table if `from_end`; otherwise they start from the model's own level, and
        need no data. A path is NaN from the day on which its H_t stops being positive definite.
        """
        (paths, days, n), start = shocks.shape, self.final_state(theta) if from_end else self.resting_state(theta)
        regressors = np.tile(self.mean_regressors, (paths, days + 1, 1))
        if self.table.days and not from_end and days >= BURN_IN:
            regressors[:, BURN_IN:] = np.resize(self.regressors, regressors[0, BURN_IN:].shape)
        found = self._simulator.paths(np.append(theta, start), np.concatenate([shocks, regressors[:, 1:]], axis=2))
        if not (finite := np.isfinite(found)).all():
            found[~np.logical_and.accumulate(finite.all(axis=2), axis=1)] = np.nan
        return found[..., :n], unvech(found[..., n:])

    @property
    def conditioning_days(self) -> int:
        return self.mean_model.conditioning_days

    def degrees_of_freedom(self, theta: Floats) -> float | None:
        return None if self.is_skewed else self.tail_index(theta)

    def make_layout(self) -> Layout:
        if self.is_skewed:
            self.table.require_open('errors = "skew-t"', "the open markets' density then has no closed form")
        parts = self.mean_model.fields(), self.variance_fields(), error_fields(self.options.errors, self.series)
        if clash := {field.name for field in parts[1]}.intersection(f.name for f in (*parts[0], *parts[2])):
            raise InputError(
                f'The equation of {self.name} cannot name a parameter "{min(clash)}": that name is taken.'
            )
        return Layout([field for part in parts for field in part])

    def blocks(self) -> list[list[str]]:
        tails = [[f.name] for f in error_fields(self.options.errors, self.series)]
        return [*self.mean_model.blocks(), *self.variance_blocks(), *tails]

    def start(self, rng: np.random.Generator) -> Floats:
        values = {**self.mean_model.start(rng), **self.variance_start(rng), "nu": 2 + np.exp(rng.uniform(0.5, 3.3))}
        values |= dict.fromkeys(SHARES, 0.5)
        if self.is_skewed:
            values["skew"] = rng.uniform(-0.3, 0.3, len(self.series))
        return np.concatenate(
            [
                np.broadcast_to(np.asarray(values[name], float), f.mask.shape)[f.mask]
                for name, f in self.layout.fields.items()
            ]
        )

    def violation(self, theta: Floats) -> str | None:
        if not self.tail_index(theta) > 2:
            return "nu must be above 2, or the errors have no variance"
        if self.is_skewed and not (abs(theta[self.layout.slices["skew"]]) < 1).all():
            return "skew must lie strictly between -1 and 1"
        return self.mean_model.violation(theta) or self.variance_violation(theta)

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
