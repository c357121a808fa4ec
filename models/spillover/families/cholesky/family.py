"""`eccc` for the orthogonal shocks, with a moving Cholesky factor in the place of the correlations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import hypot, log, sqrt
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import symmetric, unvech, vech, zeros
from demcmc.trace.routine import LANES
from spillover.correlation.constant import correlation_of
from spillover.correlation.constraint import CorrelationConstraint, no_correlations
from spillover.families.cholesky import verdicts
from spillover.families.cholesky.dynamics import CholeskyDynamics
from spillover.families.cholesky.equation import SlopeRecursion, composed, decomposed, next_slopes, orthogonal
from spillover.families.eccc.family import Eccc, EcccOptions
from spillover.families.elliptical import FilteredDay
from spillover.families.interface import Verdict
from spillover.filtering.sample import Sample
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.transforms import Transform

_BEND = 0.01  # the distance of gamma1 from 1 within which the data no longer see the mean of q
_COLLINEAR = 1e-10


class CholeskyOptions(EcccOptions):
    correlation: Literal["constant"] = pydantic.Field("constant", exclude=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _has_no_correlation_model(cls, table: Any) -> Any:
        if key := next((key for key in ("correlation", "target", "loss_target") if table.get(key)), None):
            raise ValueError(f"cholesky takes no {key}: its correlations follow from gamma0, gamma1 and gamma2")
        return table


class Cholesky(Eccc):
    """docs/reference/cholesky.md gives the equations, options and priors."""

    name = "cholesky"
    options_type = CholeskyOptions

    @cached_property
    def _below(self) -> Bools:
        return np.tri(len(self.series), k=-1, dtype=bool)

    @cached_property
    def _sample(self) -> tuple[Floats, Floats, Floats]:
        """The sample's q, orthogonal shocks and sds."""
        if len(self.series) < 2:
            raise InputError('A cholesky model needs two series or more. For one, use name = "eccc".')
        self.table.require_open('name = "cholesky"', "each orthogonal shock needs the returns before it")
        e = Eccc.sample_shocks.func(self)
        covariance = e.T @ e / len(e) if len(e) > len(self.series) else np.diag(self.table.scale**2)
        if not (np.diag(covariance).all() and np.linalg.eigvalsh(correlation_of(covariance))[0] > _COLLINEAR):
            raise InputError("A series is constant, or follows exactly from the others. Leave it out.")
        q = decomposed(covariance)[0].astype(float)
        return q, np.linalg.solve(np.eye(len(q)) + q, e.T).T, np.sqrt(np.diag(covariance))

    @cached_property
    def sample_shocks(self) -> Floats:
        return self._sample[1]

    @cached_property
    def sample_variances(self) -> Floats:
        shocks, sds = self._sample[1:]
        return (shocks**2).mean(axis=0) if len(shocks) else sds**2

    @cached_property
    def _slope_units(self) -> tuple[Floats, Floats]:
        """(N, N) those of q, and of gamma2."""
        sds = self._sample[2]
        units = np.outer(sds, 1 / np.sqrt(self.sample_variances))
        return units, units / sds[:, None]

    def correlation_fields(self) -> list[Field]:
        labels, (units, news), soft = link_labels(self.series), self._slope_units, (True, True)
        return [
            make_field("gamma0", labels, -3 * units, 3 * units, mask=self._below, soft=soft),
            make_field("gamma1", labels, -1, 1, mask=self._below),
            make_field("gamma2", labels, -news, news, mask=self._below, soft=soft),
        ]

    def correlation_formulas(self) -> Formulas:
        return {
            "Covariance": "H(t) = L(t) diag(g(t)) L(t)′, with L(t) unit lower triangular and η(t) = L(t)⁻¹ e(t)",
            "Slopes": "L(t)[i,j] = gamma0[i,j] + gamma1[i,j] L(t−1)[i,j] + gamma2[i,j] e(t−1)[i], for j < i",
        }

    def variance_formulas(self) -> Formulas:
        written = super().variance_formulas()["Variance"]
        return {"Variance": written.replace("e(t", "η(t").replace("h(t", "g(t").replace("h^", "g^")}

    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        (units, news), shape = self._slope_units, self._below.shape
        gap = 10 ** rng.uniform(-2, 0, shape)
        return {
            **super().variance_start(rng),
            "gamma0": gap * (self._sample[0] + 0.1 * units * rng.standard_normal(shape)),
            "gamma1": 1 - gap,
            "gamma2": 0.1 * np.sqrt(gap) * news * rng.standard_normal(shape),
        }

    def variance_transform(self, transform: Transform) -> None:
        """gamma0 by the mean that it gives to q, and gamma2 by the spread."""
        indices, (units, news) = [self.layout.indices(f"gamma{k}") for k in range(3)], self._slope_units
        for at in zip(*np.nonzero(self._below), strict=True):
            intercept, memory, response = (index[at] for index in indices)
            transform.within_bounds(memory)
            gap = 1 - transform[memory]
            transform.entry(intercept, origin=gap * self._sample[0][at], scale=units[at] * hypot(gap, _BEND))
            transform.entry(response, scale=news[at] * sqrt(hypot(gap * (2 - gap), _BEND)))
        self.equation_transform(transform)

    @cached_property
    def correlation(self) -> CorrelationConstraint:
        return no_correlations()

    def slope_violation(self, theta: Floats) -> str | None:
        stable = (abs(theta[self.layout.slices["gamma1"]]) < 1).all()
        return None if stable else "gamma1 must lie strictly between -1 and 1"

    def variance_violation(self, theta: Floats) -> str | None:
        return self.slope_violation(theta) or self.equation_violation(theta)

    def long_run_correlation(self, theta: Floats) -> Floats:
        """Of the orthogonal shocks."""
        return np.eye(len(self.series))

    def mean_slopes(self, theta: Floats) -> Floats:
        """(N, N) E q."""
        p = Coefficients(self.layout, theta)
        return p.gamma0 / (1 - p.gamma1)

    def moving_rows(self, theta: Floats) -> Bools:
        """(N,) the series whose slopes answer to shocks."""
        return np.asarray(Coefficients(self.layout, theta).gamma2.any(axis=1))

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        """Before the first day, q is that of the mean of e e', and e is 0."""
        n = len(e)
        q, g = decomposed(symmetric(n, lambda i, j: sample.total(e[i] * e[j]) / sample.open_days[0]))
        first = q if self.options.presample == "first" else next_slopes(p, q, zeros(n))
        (slopes := SlopeRecursion(sample.graph, p, first[self._below])).observe(e)
        recursion = self.sample_recursion(p, sample, eta := orthogonal(slopes.q, e), g)
        g, state = recursion.variances, np.append(recursion.state, slopes.state)
        return FilteredDay(composed(slopes.q, g), sum(eta * eta / g), sum(log(g)), state)

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        recursion = self.simulated_recursion(graph, p)
        slopes, eta = SlopeRecursion(graph, p, graph.inputs(self._below.sum())), sqrt(recursion.variances) * shocks
        recursion.observe(eta, np.ones(len(eta)), next_regressors)
        slopes.observe(e := eta + slopes.q @ eta)
        return e, composed(slopes.q, recursion.variances)

    def resting_state(self, theta: Floats) -> Floats:
        return np.append(super().resting_state(theta), self.mean_slopes(theta)[self._below])

    @cached_property
    def _step(self) -> Function:
        graph, n = Graph(), len(self.series)
        p = Coefficients(self.layout, graph.inputs(self.layout.size))
        (q, g), e = decomposed(self._matrix_inputs(graph, 1)[0]), graph.daily_inputs(n)
        tomorrow = composed(next_slopes(p, q, e), self.next_variances(p, orthogonal(q, e), g))
        return Function(assemble(graph, [], vech(tomorrow), width=LANES))

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        return unvech(self._step.cases(np.append(theta, vech(covariance)), shocks))

    def dynamics(self) -> CholeskyDynamics:
        return CholeskyDynamics(self)

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.amended(self, theta, super().check(theta))
