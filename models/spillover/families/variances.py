"""The part of a family that is an equation for N variances. A level scales them, and a correlation joins them."""

import functools
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pydantic

from demcmc.arrays import Floats
from demcmc.trace.days import state
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import unvech, vech
from demcmc.trace.routine import LANES
from spillover.correlation.asymmetric import Adcc
from spillover.correlation.constant import ConstantCorrelation
from spillover.correlation.dcc import Dcc
from spillover.correlation.part import Correlation
from spillover.distributions.errors import Errors, FilteredDay
from spillover.families.elliptical import EllipticalOptions
from spillover.filtering.common import CommonLevel
from spillover.filtering.level import Level
from spillover.filtering.sample import Sample
from spillover.filtering.variances import VarianceEquation, VarianceRecursion, following, steady_past
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, blocks_by_row, link_labels, make_field
from spillover.parameters.part import Part

_CORRELATIONS: dict[str, type[Correlation]] = {"constant": ConstantCorrelation, "dcc": Dcc, "adcc": Adcc}


class VarianceOptions(EllipticalOptions):
    """`target` fixes DCC's Q̄. `loss_target` is the moment of min(z, 0) that makes ADCC's N̄."""

    correlation: Literal["constant", "dcc", "adcc"] = "constant"
    loss_target: Literal["mean", "covariance"] | None = None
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


def level_of(options: VarianceOptions) -> type[Level]:
    return CommonLevel if options.setting("common") else Level


class Variances(Part):
    """An `elliptical.Recursion`. Its parameters are the equation's, and D for the regressors."""

    equation: VarianceEquation
    lags = 1  # how many days the equation looks back
    has_leverage = False  # whether a shock's sign matters
    nonnegative_regressors = False  # whether their coefficients are held so

    def equation_fields(self) -> list[Field]:
        """The parameters, each with a first axis over the series unless it is a scalar."""
        raise NotImplementedError

    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        raise NotImplementedError

    def with_usual_parts(self) -> list[Part]:
        """With the level, the correlation and the errors that the options name."""
        kinds = level_of(self.options), _CORRELATIONS[self.options.correlation], Errors
        return [self, *(kind(self.family) for kind in kinds)]

    @cached_property
    def level(self) -> Level:
        return self.family.part(Level)

    @cached_property
    def correlation(self) -> Correlation:
        return self.family.part(Correlation)

    @cached_property
    def units(self) -> Floats:
        """(N,) the size of a change in the equation's state. It scales the prior of D."""
        return self.correlation.sample_variances

    @property
    def least_days(self) -> int:
        return self.lags

    @property
    def mean_regressors(self) -> Floats:
        return self.level.regressor_moments[0]

    @property
    def regressor_bounds(self) -> Floats:
        """(N, K) the soft bounds of D."""
        return 10 * np.outer(self.units, 1 / self.level.regressor_moments[1])

    def fields(self) -> list[Field]:
        if not self.options.regressors:
            return self.equation_fields()
        labels, most = link_labels(self.series, self.options.regressors), self.regressor_bounds
        signed = not self.nonnegative_regressors
        return [*self.equation_fields(), make_field("D", labels, -most if signed else 0, most, soft=(signed, True))]

    def blocks(self) -> list[list[str]]:
        return blocks_by_row(self.fields(), len(self.series))

    def start(self, rng: np.random.Generator) -> Mapping[str, Any]:
        values, sds = self.equation_start(rng), self.level.regressor_moments[1]
        return values | {"D": 1e-3 * rng.random((len(self.series), len(sds))) * np.outer(self.units, 1 / sds)}

    def first_state(
        self, p: Coefficients, average: Callable[[Value], Value], e: Value, shift: Value, first: Value = None
    ) -> Value:
        """x on the first day, and the past before it. `first` stands for h_1 under `presample = "first"`."""
        equation, before = self.equation, average(e * e)
        news = equation.presample_news(p, e, before, average)
        past = steady_past(news, equation.state(p, before), self.lags)
        if self.options.presample == "first":
            return past[-1, 0] if first is None else equation.state(p, first), past[:, :-1]
        return following(equation, p, past, shift), past[:, :-1]

    def _over_sample(self, p: Coefficients, sample: Sample, e: Value, first: Value = None) -> VarianceRecursion:
        """The variances of e."""
        level, slow = self.level, state(sample.graph, opening := self.level.first_state(p, sample, e))
        scaled, shift = e / sqrt(level.factor(p, opening)), level.shift(p, opening, sample.first_regressors)
        start = self.first_state(
            p, sample.average, scaled, shift, None if first is None else first / level.factor(p, opening)
        )
        recursion = VarianceRecursion(sample.graph, self.equation, level, p, start, slow)
        recursion.observe(e, sample.is_open, sample.next_regressors)
        return recursion

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        return self.correlation.filter_day(p, sample, e, functools.partial(self._over_sample, p, sample))

    def level_path(self, theta: Floats) -> Floats:
        """(T, N) τ over the days of the likelihood, where the residuals themselves drive the variances."""
        family, graph = self.family, Graph(len(self.family.mean_model.returns))
        sample, p, e = family.traced_sample(graph, graph.inputs(self.layout.size))
        factor = np.broadcast_to(self._over_sample(p, sample, e).factor, len(e))
        return Function(assemble(graph, [], list(factor), width=1)).daily(theta)[..., 0]

    def _resting_past(self, p: Coefficients, variances: Value) -> Value:
        return steady_past(self.equation.expected_news(p, variances), self.equation.state(p, variances), self.lags)

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        earlier = self._resting_past(p, x := graph.inputs(len(shocks)))[:, :-1]
        start = x, graph.inputs(earlier.size).reshape(earlier.shape)
        slow, first = state(graph, graph.inputs(self.level.state_size)), graph.inputs(self.correlation.state_size)
        recursion = VarianceRecursion(graph, self.equation, self.level, p, start, slow)
        driving, e, covariance = self.correlation.simulate_day(graph, p, first, shocks, recursion.variances)
        recursion.observe(driving, np.ones(len(e)), next_regressors)
        return e, covariance

    def resting_variances(self, theta: Floats) -> Floats:
        """(N,) where the equation starts the burn-in of a simulation."""
        return self.table.scale**2

    def resting_state(self, theta: Floats) -> Floats:
        p = Coefficients(self.layout, theta)
        past, slow = self._resting_past(p, self.resting_variances(theta)).astype(float), self.level.resting_state(p)
        x = following(self.equation, p, past, self.level.shift(p, slow, self.mean_regressors))
        return np.concatenate([x, past[:, :-1].ravel(), slow, self.correlation.resting_state(theta)])

    def _next_variances(self, p: Coefficients, e: Value, h: Value) -> Value:
        """After a day with these shocks and variances. Earlier days stand at their expectations."""
        level, regressors = self.level, array(self.mean_regressors)
        factor = level.factor(p, slow := level.resting_state(p))
        past = self._resting_past(p, h / factor)
        past[:-1, 0] = self.equation.news(p, e / sqrt(factor), h / factor)
        slow = level.next_state(p, slow, e, h, np.ones(len(e)), regressors)
        x = following(self.equation, p, past, level.shift(p, slow, regressors))
        return level.factor(p, slow) * self.equation.variance(p, x)

    @cached_property
    def _step(self) -> Function:
        graph, n = Graph(), len(self.series)
        p, today = Coefficients(self.layout, graph.inputs(self.layout.size)), graph.inputs(math.comb(n + 1, 2))
        resting, e = graph.inputs(self.correlation.state_size), graph.daily_inputs(n)
        tomorrow = self.correlation.step(p, resting, e, unvech(today), functools.partial(self._next_variances, p))
        return Function(assemble(graph, [], vech(tomorrow), width=LANES))

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """Earlier days stand at their expectations, the level at rest, and DCC's Q at its target."""
        given = np.concatenate([theta, vech(covariance), self.correlation.resting_state(theta)])
        return unvech(self._step.cases(given, shocks))
