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
from spillover.correlation import asymmetric
from spillover.correlation.constant import (
    ConstantCorrelation,
    correlation_field,
    correlation_of,
    correlation_transform,
)
from spillover.correlation.constraint import CorrelationConstraint, correlation_support
from spillover.correlation.dynamic import DynamicCorrelation, sample_target, unit_diagonal
from spillover.correlation.target import TARGET, draw_target, target_field
from spillover.distributions.errors import Normal, errors_of
from spillover.families.elliptical import EllipticalFamily, EllipticalOptions, FilteredDay
from spillover.families.interface import Verdict
from spillover.filtering import kernels
from spillover.filtering.sample import Sample
from spillover.filtering.variances import VarianceEquation, VarianceRecursion, following, steady_past
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.priors import resolve
from spillover.parameters.transforms import EXP, LOGISTIC, Transform


class VarianceOptions(EllipticalOptions):
    """`target` fixes DCC's Q̄. `loss_target` is the moment of min(z, 0) that makes ADCC's N̄."""

    correlation: Literal["constant", "dcc", "adcc"] = "constant"
    loss_target: Literal["covariance", "mean"] | None = None
    target: list[list[float]] | None = None
    regressors: list[str] = pydantic.Field(default_factory=list)

    @pydantic.model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.target is not None and self.correlation == "constant":
            raise ValueError('target needs correlation = "dcc" or "adcc"')
        if self.loss_target and self.correlation != "adcc":
            raise ValueError('loss_target needs correlation = "adcc"')
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError("regressors names a column twice")
        return self


OptionsT = TypeVar("OptionsT", bound=VarianceOptions)


class VarianceFamily(EllipticalFamily[OptionsT]):
    """A subclass gives its `equation`, the equation's parameters, and starting values. The rest has defaults."""

    options_type: ClassVar[type[VarianceOptions]] = VarianceOptions
    equation: VarianceEquation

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
        return self.sample_variances

    @cached_property
    def sample_variances(self) -> Floats:
        """(N,) of the shocks that drive the equation, roughly."""
        return self.table.scale**2 if self.options.mean == "zero" else self.mean_model.sd**2

    @cached_property
    def sample_shocks(self) -> Floats:
        """(T, N) those shocks, roughly; 0 where a market is closed."""
        values = self.table.values[: self.table.fitted_days]
        if self.options.mean == "zero" or not len(values):
            return np.nan_to_num(values)
        return np.nan_to_num(values - np.nanmean(values, axis=0))

    def margins(self, p: Coefficients) -> Normal:
        """The laws of the standardised shocks, each by itself. Moving correlations count as the sample's."""
        errors, correlation = errors_of(p, self.options.errors), self._given_target
        if self.is_skewed and self.is_dynamic and self.table.days:
            correlation = self.sample_shocks.T @ self.sample_shocks
        return errors.margins(p.get("R", correlation_of(correlation)))

    @property
    def nonnegative_regressors(self) -> bool:
        """Whether their coefficients are held so."""
        return False

    @property
    def is_dynamic(self) -> bool:
        return self.options.correlation != "constant"

    @property
    def is_adcc(self) -> bool:
        return self.options.correlation == "adcc"

    @property
    def _dynamic_correlation(self) -> type[DynamicCorrelation]:
        return asymmetric.AsymmetricCorrelation if self.is_adcc else DynamicCorrelation

    def formulas(self) -> Formulas:
        *first, errors = super().formulas().items()
        return dict([*first, *self.correlation_formulas().items(), errors])

    def correlation_formulas(self) -> Formulas:
        if len(self.series) < 2:
            return {"Covariance": "H(t) = h(t)"}
        if not self.is_dynamic:
            return {"Covariance": "H(t)[i,j] = R[i,j] √(h(t)[i] h(t)[j])"}
        recursion = "Q(t) = (1 − a − b) S + a z(t−1) z(t−1)′ + b Q(t−1)"
        words = "with z = e / √h, and S " + (
            "the sample's mean of z z′" if self.is_targeted else "the given target"
        )
        if self.is_adcc:
            moment = "covariance of n" if self._is_centred else "mean of n n′"
            recursion += " + g (n(t−1) n(t−1)′ − N)"
            words += f"; n = min(z, 0), and N is the {moment} " + (
                "in the sample" if self.is_targeted else "for normal shocks of covariance S"
            )
        return {
            "Covariance": "H(t)[i,j] = R(t)[i,j] √(h(t)[i] h(t)[j]), where R(t) is Q(t) scaled to a unit diagonal",
            "Correlation": f"{recursion}, {words}",
        }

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
            a += theta[self.layout.indices("g")] / 2 if self.is_adcc else 0.0
            targets.append(vech(draw_target(self._targets(theta)[-1], z, correlation_of(covariances), a, b, rng)))
        family = self.with_table(self.table)
        family.layout = family.layout.extended([target_field(self.series)])
        family.space, family.box = resolve(family.layout, self.options.priors, self.options.fix)
        return family, np.hstack([thetas, targets])

    def irregularity(self, theta: Floats) -> str | None:
        if self.has_idle_dcc(theta) and self.space.is_free[self.correlation.b]:
            return f"DCC's b is not identified at {'a = g' if self.is_adcc else 'a'} = 0"
        return None

    def has_idle_dcc(self, theta: Floats) -> bool:
        """Whether correlations could move, but no news moves them."""
        return self.is_dynamic and not any(theta[self.layout.indices(name)] for name in "ag"[: 1 + self.is_adcc])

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
        taken = {"a", "b", "R", "D", "nu", *"g" * self.is_adcc}
        if clash := taken.intersection(field.name for field in self.equation_fields()):
            raise InputError(
                f'The equation of {self.name} cannot name a parameter "{min(clash)}": that name is taken.'
            )
        return [*self._equation_fields, *self.correlation_fields()]

    def correlation_fields(self) -> list[Field]:
        if not self.is_dynamic:
            return [correlation_field(self.series)]
        if len(self.series) < 2:
            raise InputError(f'[model] correlation = "{self.options.correlation}" needs two series or more.')
        return [make_field(name, None, 0, 1) for name in "abg"[: 2 + self.is_adcc]]

    def variance_blocks(self) -> list[list[str]]:
        """One block an equation, then the correlations."""
        rows: list[list[str]] = [[] for _ in self.series]
        for field in self._equation_fields:
            for name, i in zip(field.entry_names, np.nonzero(np.atleast_1d(field.mask))[0], strict=True):
                rows[i].append(name)
        return [*rows, *[[field.name for field in self.correlation_fields()]] * (len(rows) > 1)]

    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        n, sds = len(self.series), self.regressor_moments[1]
        values: dict[str, Any] = self.equation_start(rng)
        values["D"] = 1e-3 * rng.random((n, len(sds))) * np.outer(self.units, 1 / sds)
        returns = np.nan_to_num(self.table.values / self.table.scale)
        noise, share = rng.standard_normal((n + 4, n)), 10 ** rng.uniform(-1.5, 0)
        products = (1 - share) * returns.T @ returns / max(len(returns), 1) + share * noise.T @ noise / len(noise)
        forgetting = 10 ** rng.uniform(-1.7, -0.1)
        values |= {"R": correlation_of(products), "a": forgetting * rng.uniform(0.02, 0.6), "b": 1 - forgetting}
        if self.is_adcc:
            values["g"] = (forgetting - values["a"]) * rng.uniform(0.02, 0.8)
        return values

    def variance_transform(self, transform: Transform) -> None:
        """R takes partial correlations; DCC the logits of b and of a / (1 − b); ADCC also ln g / (1 − a − b)."""
        a, b, indices, _ = self.correlation
        transform.entry(b, LOGISTIC)
        transform.entry(a, LOGISTIC, scale=1 - transform[b])
        if self.is_adcc:
            transform.entry(int(self.layout.indices("g")), EXP, scale=1 - transform[a] - transform[b])
        if not self.is_dynamic:
            correlation_transform(transform, indices)
        self.equation_transform(transform)

    @cached_property
    def correlation(self) -> CorrelationConstraint:
        indices, square = self.layout.indices, (len(self.series),) * 2
        return CorrelationConstraint(int(indices("a")), int(indices("b")), indices("R", square), np.zeros(square))

    def correlation_violation(self, theta: Floats) -> str | None:
        if not correlation_support(theta, self.correlation):
            return "DCC needs a >= 0, b >= 0 and a + b < 1" if self.is_dynamic else "R is not positive definite"
        if not self.is_adcc:
            return None
        intercept = asymmetric.intercept(p := Coefficients(self.layout, theta), self._targets(theta))
        if p.g < 0 or (np.isfinite(intercept).all() and not np.linalg.eigvalsh(intercept)[0] > 0):
            return "ADCC needs g >= 0, and a positive definite intercept (1 − a − b) Q̄ − g N̄"
        return None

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

    @property
    def _is_centred(self) -> bool:
        return self.options.loss_target != "mean"

    def _given_targets(self) -> Floats:
        target = self._given_target
        losses = [asymmetric.normal_loss_target(target, centred=self._is_centred)] if self.is_adcc else []
        return np.array([*losses, target], float)

    def _traced_targets(self, p: Coefficients, sample: Sample, z: Value) -> Value:
        """As `DynamicCorrelation` takes them: ADCC's N̄, and Q̄."""
        if self.options.target is not None:
            return self._given_targets()

        def mean_outer(x: Value) -> Value:
            return sample_target(x, sample.is_open, sample.total, sample.open_days)

        if not self.is_adcc:
            return array([p[TARGET] if TARGET in p else mean_outer(z)])
        target, losses = mean_outer(z), mean_outer(n := minimum(z, 0.0))
        losses -= outer(sample.average(n)) * self._is_centred
        return array(
            [asymmetric.moved_along(losses, target, p[TARGET]), p[TARGET]] if TARGET in p else [losses, target]
        )

    def _correlation_model(self, graph: Graph, p: Coefficients, matrices: Callable[[], Value]) -> Any:
        """`matrices` gives the targets, and then Q_1."""
        if self.is_dynamic:
            *targets, first = matrices()
            return self._dynamic_correlation(graph, p, targets, first)
        return ConstantCorrelation(p.get("R", np.eye(1)))

    def first_state(self, p: Coefficients, sample: Any, e: Value, first: Value = None) -> tuple[Value, Value]:
        """x on the first day, and the past before it. `first` stands for h_1 under `presample = "first"`."""
        equation, before = self.equation, sample.average(e * e)
        past = steady_past(
            equation.presample_news(p, e, before, sample.average), equation.state(p, before), self.lags
        )
        if self.options.presample == "first":
            return past[-1, 0] if first is None else equation.state(p, first), past
        return following(equation, p, past, sample.first_regressors), past

    def sample_recursion(self, p: Coefficients, sample: Sample, e: Value, first: Value = None) -> VarianceRecursion:
        """The variances of e over the sample."""
        x, past = self.first_state(p, sample, e, first)
        recursion = VarianceRecursion(sample.graph, self.equation, p, x, past[:, :-1])
        recursion.observe(e, sample.is_open, sample.next_regressors)
        return recursion

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        recursion, is_open = self.sample_recursion(p, sample, e), sample.is_open
        sd = sqrt(recursion.variances)
        z = e / sd

        def matrices() -> list[Value]:
            return [*(targets := self._traced_targets(p, sample, z)), targets[-1]]

        correlation = self._correlation_model(sample.graph, p, matrices)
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

    def simulated_recursion(self, graph: Graph, p: Coefficients) -> VarianceRecursion:
        """Its first state is the graph's next inputs."""
        first = graph.inputs(len(self.series))
        earlier = self._resting_past(p, first)[:, :-1]
        return VarianceRecursion(graph, self.equation, p, first, graph.inputs(earlier.size).reshape(earlier.shape))

    def _matrix_inputs(self, graph: Graph, count: int) -> Value:
        return unvech(graph.inputs(count * math.comb(len(self.series) + 1, 2)).reshape(count, -1))

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        n, recursion = len(shocks), self.simulated_recursion(graph, p)
        correlation = self._correlation_model(graph, p, lambda: self._matrix_inputs(graph, 2 + self.is_adcc))
        sd, z, is_open = sqrt(recursion.variances), cholesky(correlation.matrix) @ shocks, np.ones(n)
        recursion.observe(sd * z, is_open, next_regressors)
        correlation.observe(z, is_open)
        return sd * z, correlation.matrix * outer(sd)

    def resting_state(self, theta: Floats) -> Floats:
        p = Coefficients(self.layout, theta)
        past = self._resting_past(p, self.resting_variances(theta)).astype(float)
        targets = [*(scaled := vech(self._unit_targets(theta))), scaled[-1]] if self.is_dynamic else []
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
        return correlation_of(self._targets(theta)[-1])

    def _targets(self, theta: Floats) -> Floats:
        """(K, N, N) the values of `_traced_targets`."""
        if TARGET in self.layout.fields and not self.is_adcc:
            return Coefficients(self.layout, theta)[TARGET][None]
        if self.options.target is not None or not self.table.days:
            return self._given_targets()
        count, entries = 1 + self.is_adcc, math.comb(len(self.series) + 1, 2)
        return unvech(self._filter(theta)[-(count + 1) * entries : -entries].reshape(count, entries))

    def _unit_targets(self, theta: Floats) -> Floats:
        """Scaled so that Q̄ has a unit diagonal; or the constant R."""
        if not self.is_dynamic:
            return self.long_run_correlation(theta)[None]
        sd = np.sqrt(np.diag((targets := self._targets(theta))[-1]))
        return targets / np.outer(sd, sd)

    def next_variances(self, p: Coefficients, e: Value, h: Value) -> Value:
        """After a day with these shocks and variances. Earlier days stand at their expectations."""
        past = self._resting_past(p, h)
        past[:-1, 0] = self.equation.news(p, e, h)
        return self.equation.variance(p, following(self.equation, p, past, array(self.mean_regressors)))

    @cached_property
    def _step(self) -> Function:
        graph, n = Graph(), len(self.series)
        p, before = Coefficients(self.layout, graph.inputs(self.layout.size)), graph.inputs(n)
        targets, e = self._matrix_inputs(graph, 1 + self.is_adcc), graph.daily_inputs(n)
        sd, correlation = sqrt(self.next_variances(p, e, before)), targets[-1]
        if self.is_dynamic:
            q = self._dynamic_correlation.step(p, targets, correlation, e / sqrt(before), zeros(n, n), np.ones(n))
            correlation = unit_diagonal(q)
        return Function(assemble(graph, [], vech(correlation * outer(sd)), width=LANES))

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """(cases, N, N) tomorrow's H after (cases, N) residuals, on a day that began with the (N, N) `covariance`.

        Earlier days stand at their expectations, and DCC's Q at its target.
        """
        given = np.concatenate([theta, np.diag(covariance), vech(self._unit_targets(theta)).ravel()])
        return unvech(self._step.cases(given, shocks))
