"""The base of the families with H_t = diag(h_t)^½ R_t diag(h_t)^½: a variance equation, and a model of R_t."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import log_where, minimum, sqrt, where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import cholesky, outer, unvech, vech, zeros
from demcmc.trace.routine import LANES
from spillover.correlation.constant import (
    ConstantCorrelation,
    correlation_field,
    correlation_of,
    correlation_transform,
)
from spillover.correlation.constraint import CorrelationConstraint, correlation_support
from spillover.correlation.dynamic import DynamicCorrelation, next_q, sample_target, unit_diagonal
from spillover.correlation.target import TARGET, draw_target, target_field
from spillover.families.elliptical import EllipticalFamily, EllipticalOptions, FilteredDay
from spillover.families.interface import Verdict
from spillover.filtering import kernels
from spillover.filtering.sample import Sample
from spillover.filtering.variances import VarianceEquation, VarianceRecursion, following, steady_past
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.priors import resolve
from spillover.parameters.transforms import LOGISTIC, Transform


class VarianceOptions(EllipticalOptions):
    """`target` fixes DCC's Q̄."""

    correlation: Literal["constant", "dcc"] = "constant"
    target: list[list[float]] | None = None
    regressors: list[str] = pydantic.Field(default_factory=list)

    @pydantic.model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.target is not None and self.correlation != "dcc":
            raise ValueError('target needs correlation = "dcc"')
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError("regressors names a column twice")
        return self


OptionsT = TypeVar("OptionsT", bound=VarianceOptions)


class VarianceFamily(EllipticalFamily[OptionsT]):
    """A subclass gives its `equation`, the equation's parameters, and starting values. The rest has defaults."""

    options_type: ClassVar[type[VarianceOptions]] = VarianceOptions
    equation: ClassVar[VarianceEquation]

    @abstractmethod
    def equation_fields(self) -> list[Field]:
        """The parameters, each with a first axis over the series unless it is a scalar."""

    @abstractmethod
    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Whole arrays by name, widely dispersed and often admissible."""

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        """What the parameters must meet beyond their bounds: values that must be positive, each under its words."""
        return {}

    def equation_transform(self, transform: Transform) -> None:
        for field in self._equation_fields:
            for index in self.layout.find(field.name, "the equation") if field.size else ():
                if not math.isfinite(self.box.upper[index] - self.box.lower[index]):
                    raise InputError(f"{self.layout.labels[index]} needs finite bounds; mark wide ones as soft.")
                transform.within_bounds(index)

    def equation_violation(self, theta: Floats) -> str | None:
        conditions = self.conditions(Coefficients(self.layout, theta))
        return next((f"it needs {words}" for words, value in conditions.items() if not np.min(value) > 0), None)

    def resting_variances(self, theta: Floats) -> Floats:
        """(N,) where a simulation starts its burn-in."""
        return self.table.scale**2

    def check(self, theta: Floats) -> dict[str, Verdict]:
        names = ("stationary", "positive", "identified", "second_moments", "fourth_moments")
        return dict.fromkeys(names, Verdict(None, f"{self.name} states no condition for this"))

    @property
    def lags(self) -> int:
        """How many days the equation looks back."""
        return 1

    @cached_property
    def units(self) -> Floats:
        """(N,) the size of a change in the equation's state. It scales the prior of D."""
        return self.table.scale**2 if self.options.mean == "zero" else self.mean_model.sd**2

    @property
    def nonnegative_regressors(self) -> bool:
        """Whether their coefficients are held so."""
        return False

    @property
    def is_dynamic(self) -> bool:
        return self.options.correlation == "dcc"

    @property
    def is_targeted(self) -> bool:
        """Whether DCC takes Q̄ from the sample."""
        return self.is_dynamic and self.options.target is None and TARGET not in self.layout.fields

    @property
    def free_parameters(self) -> int:
        return super().free_parameters + self.is_targeted * math.comb(len(self.series), 2)

    def sample_moments(self, theta: Floats) -> dict[str, Floats]:
        return {"R": self.long_run_correlation(theta)} if self.is_targeted else {}

    def with_drawn_moments(self, thetas: Floats, rng: np.random.Generator) -> tuple[Self, Floats]:
        if not (self.is_targeted and self.table.days):
            return self, thetas
        targets = []
        for theta in thetas:
            (residuals, covariances), (a, b) = self.filter(theta), theta[list(self.correlation[:2])]
            z = residuals / np.sqrt(np.einsum("tii->ti", covariances))
            targets.append(vech(draw_target(self._target(theta), z, correlation_of(covariances), a, b, rng)))
        family = self.with_table(self.table)
        family.layout = family.layout.extended([target_field(self.series)])
        family.space, family.box = resolve(family.layout, self.options.priors, self.options.fix)
        return family, np.hstack([thetas, targets])

    def irregularity(self, theta: Floats) -> str | None:
        if self.is_dynamic and theta[self.correlation.a] == 0 and self.space.is_free[self.correlation.b]:
            return "DCC's b is not identified at a = 0"
        return None

    @cached_property
    def regressor_moments(self) -> Floats:
        """(2, K) means and standard deviations; 0 and 1 where there are no days."""
        names, table = self.options.regressors, self.table
        if not table.days:
            return np.repeat([[0.0], [1.0]], len(names), axis=1)
        if tuple(names) != table.regressor_names:
            raise InputError(
                f"[model] regressors names {names}, but the table holds {list(table.regressor_names)}."
            )
        regressors = table.regressors[self.conditioning_days :]
        return np.array(
            [regressors.mean(axis=0), np.where(np.ptp(regressors, axis=0) > 0, regressors.std(axis=0), 1.0)]
        )

    @property
    def mean_regressors(self) -> Floats:
        return self.regressor_moments[0]

    @property
    def regressor_bounds(self) -> Floats:
        """(N, K) the soft bounds of D."""
        return 10 * np.outer(self.units, 1 / self.regressor_moments[1])

    @cached_property
    def _equation_fields(self) -> list[Field]:
        if not self.options.regressors:
            return self.equation_fields()
        labels, most, signed = (
            link_labels(self.series, self.options.regressors),
            self.regressor_bounds,
            not self.nonnegative_regressors,
        )
        return [*self.equation_fields(), make_field("D", labels, -most if signed else 0, most, soft=(signed, True))]

    def variance_fields(self) -> list[Field]:
        taken = {"a", "b", "R", "D", "nu", *self.mean_model.layout.fields}
        if clash := taken.intersection(field.name for field in self.equation_fields()):
            raise InputError(
                f'The equation of {self.name} cannot name a parameter "{min(clash)}": that name is taken.'
            )
        if not self.is_dynamic:
            return [*self._equation_fields, correlation_field(self.series)]
        if len(self.series) < 2:
            raise InputError('[model] correlation = "dcc" needs two series or more.')
        return [*self._equation_fields, make_field("a", None, 0, 1), make_field("b", None, 0, 1)]

    def variance_blocks(self) -> list[list[str]]:
        """One block an equation, then the correlations."""
        rows: list[list[str]] = [[] for _ in self.series]
        for field in self._equation_fields:
            for name, i in zip(field.entry_names, np.nonzero(np.atleast_1d(field.mask))[0], strict=True):
                rows[i].append(name)
        return [*rows, *([["a", "b"]] if self.is_dynamic else [["R"]] if len(rows) > 1 else [])]

    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        n, sds = len(self.series), self.regressor_moments[1]
        values: dict[str, Any] = self.equation_start(rng)
        values["D"] = 1e-3 * rng.random((n, len(sds))) * np.outer(self.units, 1 / sds)
        returns = np.nan_to_num(self.table.values / self.table.scale)
        noise, share = rng.standard_normal((n + 4, n)), 10 ** rng.uniform(-1.5, 0)
        products = (1 - share) * returns.T @ returns / max(len(returns), 1) + share * noise.T @ noise / len(noise)
        forgetting = 10 ** rng.uniform(-1.7, -0.1)
        return values | {
            "R": correlation_of(products),
            "a": forgetting * rng.uniform(0.02, 0.6),
            "b": 1 - forgetting,
        }

    def variance_transform(self, transform: Transform) -> None:
        """R takes partial correlations; DCC the logits of b and of a / (1 − b)."""
        a, b, indices, _ = self.correlation
        transform.entry(b, LOGISTIC)
        transform.entry(a, LOGISTIC, scale=1 - transform[b])
        if not self.is_dynamic:
            correlation_transform(transform, indices)
        self.equation_transform(transform)

    @cached_property
    def correlation(self) -> CorrelationConstraint:
        indices, square = self.layout.indices, (len(self.series),) * 2
        return CorrelationConstraint(int(indices("a")), int(indices("b")), indices("R", square), np.zeros(square))

    def correlation_violation(self, theta: Floats) -> str | None:
        if correlation_support(theta, self.correlation):
            return None
        return "DCC needs a >= 0, b >= 0 and a + b < 1" if self.is_dynamic else "R is not positive definite"

    def variance_violation(self, theta: Floats) -> str | None:
        return self.correlation_violation(theta) or self.equation_violation(theta)

    def make_constraint(self) -> Any:
        graph = Graph(varying_inputs=False)
        conditions = self.conditions(Coefficients(self.layout, graph.inputs(self.layout.size))).values()
        met = functools.reduce(minimum, (where(x, 1.0, 0.0) for value in conditions for x in np.ravel(value)), 1.0)
        return self.mean_model.constraint, self.correlation, Function(assemble(graph, [met], width=1)).routine()

    @property
    def support(self) -> Callable[..., bool]:
        return kernels.support

    @cached_property
    def _given_target(self) -> Floats:
        n, rows = len(self.series), self.options.target
        if rows is None:
            return np.eye(n)
        target = np.array(rows if [len(row) for row in rows] == [n] * n else [[math.nan]])
        if not (np.isfinite(target).all() and (target == target.T).all() and np.linalg.eigvalsh(target)[0] > 0):
            raise InputError(f"[model] target must be a symmetric, positive definite matrix of {n} rows.")
        return target

    def _correlation_model(self, graph: Graph, p: Coefficients, targets: Callable[[], Value]) -> Any:
        """`targets` gives Q̄ and Q_1."""
        if self.is_dynamic:
            return DynamicCorrelation(graph, p, *targets())
        return ConstantCorrelation(p.get("R", np.eye(1)))

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        equation, is_open, before = self.equation, sample.is_open, sample.average(e * e)
        past = steady_past(
            equation.presample_news(p, e, before, sample.average), equation.state(p, before), self.lags
        )
        first = (
            past[-1, 0]
            if self.options.presample == "first"
            else following(equation, p, past, sample.first_regressors)
        )
        recursion = VarianceRecursion(sample.graph, equation, p, first, past[:, :-1])
        recursion.observe(e, is_open, sample.next_regressors)
        sd = sqrt(recursion.variances)
        z = e / sd

        def targets() -> list[Value]:
            return [
                sample_target(z, is_open, sample.total, sample.open_days)
                if self.is_targeted
                else p.get(TARGET, self._given_target)
            ] * 2

        correlation = self._correlation_model(sample.graph, p, targets)
        quadratic, log_determinant = correlation.observe(z, is_open)
        log_determinant += sum(map(log_where, is_open, recursion.variances))
        return FilteredDay(
            correlation.matrix * outer(sd),
            quadratic,
            log_determinant,
            np.append(recursion.state, correlation.state),
        )

    def _resting_past(self, p: Coefficients, variances: Value) -> Value:
        return steady_past(self.equation.expected_news(p, variances), self.equation.state(p, variances), self.lags)

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        n, first = len(shocks), graph.inputs(len(shocks))
        earlier = self._resting_past(p, first)[:, :-1]
        recursion = VarianceRecursion(
            graph, self.equation, p, first, graph.inputs(earlier.size).reshape(earlier.shape)
        )
        correlation = self._correlation_model(graph, p, lambda: unvech(graph.inputs(n * (n + 1)).reshape(2, -1)))
        sd, z, is_open = sqrt(recursion.variances), cholesky(correlation.matrix) @ shocks, np.ones(n)
        recursion.observe(sd * z, is_open, next_regressors)
        correlation.observe(z, is_open)
        return sd * z, correlation.matrix * outer(sd)

    def resting_state(self, theta: Floats) -> Floats:
        p = Coefficients(self.layout, theta)
        past = self._resting_past(p, self.resting_variances(theta)).astype(float)
        targets = [vech(self.long_run_correlation(theta))] * 2 if self.is_dynamic else []
        return np.concatenate(
            [following(self.equation, p, past, self.mean_regressors), past[:, :-1].ravel(), *targets]
        )

    def final_state(self, theta: Floats) -> Floats:
        if len(self.regressors) < self.lags:
            raise InputError(f"A forecast with {self.lags} lags needs as many days of data.")
        return super().final_state(theta)

    def long_run_correlation(self, theta: Floats) -> Floats:
        """(N, N) R; for DCC, Q̄ scaled to a unit diagonal: `target`, else the sample's, else the identity."""
        if not self.is_dynamic:
            return np.where(self.correlation.indices >= 0, theta[self.correlation.indices], 1.0)
        return correlation_of(self._target(theta))

    def _target(self, theta: Floats) -> Floats:
        if not (self.is_targeted and self.table.days):
            return Coefficients(self.layout, theta).get(TARGET, self._given_target)
        entries = math.comb(len(self.series) + 1, 2)
        return unvech(self._filter(theta)[-2 * entries : -entries])

    @cached_property
    def _step(self) -> Function:
        graph, n = Graph(), len(self.series)
        p, before = Coefficients(self.layout, graph.inputs(self.layout.size)), graph.inputs(n)
        q, e = unvech(graph.inputs(n * (n + 1) // 2)), graph.daily_inputs(n)
        past = self._resting_past(p, before)
        past[:-1, 0] = self.equation.news(p, e, before)
        sd = sqrt(self.equation.variance(p, following(self.equation, p, past, array(self.mean_regressors))))
        correlation = unit_diagonal(next_q(p, q, q, e / sqrt(before), zeros(n, n))) if self.is_dynamic else q
        return Function(assemble(graph, [], vech(correlation * outer(sd)), width=LANES))

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """(cases, N, N) tomorrow's H after (cases, N) residuals, on a day that began with the (N, N) `covariance`.

        Earlier days stand at their expectations, and DCC's Q at its target.
        """
        given = np.concatenate([theta, np.diag(covariance), vech(self.long_run_correlation(theta))])
        return unvech(self._step.cases(given, shocks))
