"""The variance equation of `eccc`, as a part of a family."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.dense import Dense
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import exp, minimum, sqrt
from demcmc.trace.graph import Graph, Value
from spillover.correlation.constant import ConstantCorrelation
from spillover.distributions.errors import Normal, errors_of
from spillover.distributions.stretches import Stretches
from spillover.families.eccc import constraint, verdicts
from spillover.families.eccc.dynamics import EcccDynamics
from spillover.families.eccc.equation import EcccEquation, PowerEquation
from spillover.families.eccc.positivity import make_workspace
from spillover.families.eccc.power import LIMITS, REFERENCE, FreePower, mean_sizes
from spillover.families.lags.constraint import Terms
from spillover.families.lags.transform import Shape
from spillover.families.lags.variances import LagVariances
from spillover.filtering.likelihood import Trace
from spillover.filtering.stretched import distance_in_stretches, variances_in_stretches
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.part import AnyFamily, Verdicts
from spillover.parameters.priors import Law, with_laws
from spillover.parameters.space import BETA, LOGNORMAL, Space
from spillover.parameters.transforms import Transform

_STRETCHED = 8  # series, from which on


class EcccVariances(LagVariances):
    """`fixed_power` is 2 by default, and None where the power is a parameter."""

    letters = ("A", "G", "B")
    garch_slab = 0.05
    support, support_normal = staticmethod(constraint.support), staticmethod(constraint.support_normal)

    def __init__(self, family: AnyFamily) -> None:
        super().__init__(family)
        options = self.options
        self.fixed_power = None if options.power == "free" else float(options.power or 2)
        self.equation = EcccEquation() if self.fixed_power == 2 else PowerEquation(self.fixed_power)
        self.has_leverage = options.asymmetric
        self.nonnegative_regressors = options.constraint == "nonnegative"
        if options.constraint == "unrestricted" and (options.spillovers == "both" or self.lags > 1):
            self.most_narrow = 80  # Theorem 1 has curved walls, at which a trajectory can only turn back

    @property
    def shape(self) -> Shape:  # type: ignore[override]
        """A common level takes the persistence, and leaves B loose."""
        plain = Shape(mean_arch=1.0, mean_leverage=0.5, feedback=0.0, arch_scale=lambda gap: gap, discounted=True)
        return plain._replace(arch_scale=sqrt, has_loose_mean=True) if self.options.common else plain

    def formulas(self) -> Formulas:
        e, h = self.correlation.letters
        if self.fixed_power == 2:
            terms = {"A": f"{{p}} {e}{{t}}²", "G": f"{{p}} min({e}{{t}}, 0)²", "B": f"{{p}} {h}{{t}}"}
            return {"Variance": f"{h}(t) = {written_sum(self.layout, omega='omega', **terms, D='D x(t)')}"}
        terms = {"A": f"{{p}} |{e}{{t}}|^power", "G": f"{{p}} |min({e}{{t}}, 0)|^power", "B": "{p} s{t}"}
        written = written_sum(self.layout, omega="omega", **terms, D="D x(t)")
        given = f" and power = {self.fixed_power:g}" if self.fixed_power else ""
        return {"Variance": f"s(t) = {written}, with s = {h}^(power/2){given}"}

    def power(self, theta: Value) -> Value:
        return self.fixed_power or theta[self.layout.indices("power")]

    @cached_property
    def _free_power(self) -> FreePower:
        return FreePower(np.sqrt(self.correlation.sample_variances), super().fields())

    @cached_property
    def units(self) -> Floats:
        return self.correlation.sample_variances ** ((self.fixed_power or REFERENCE) / 2)

    @cached_property
    def typical(self) -> Floats:  # type: ignore[override]
        return self.units

    def equation_fields(self) -> list[Field]:
        options, own = self.options, np.eye(len(self.series), dtype=bool)
        arch, garch = own | (options.spillovers != "none"), own | (options.spillovers == "both")
        nonnegative, lawful = options.constraint == "nonnegative", not self.in_sample
        (p, q), diagonal = options.order, (garch == own).all()
        least = 0 if nonnegative else -math.inf
        # With one lag and no spillovers, Theorem 1 and stationarity leave an own entry of B only [0, 1).
        garch_bounds = (0, 1) if lawful and diagonal and p == 1 else (least, math.inf)
        positive = nonnegative or (lawful and diagonal and not options.regressors)
        omega = self.intercept_field(10 * self.units, positive=positive)
        return [
            omega,
            *(self.lag_field("A", lag, arch, 0 if lawful and not lag else least, math.inf) for lag in range(q)),
            *([self.lag_field("G", 0, arch, least, math.inf)] if options.asymmetric else []),
            *(self.lag_field("B", lag, garch, *garch_bounds) for lag in range(p)),
            *([] if self.fixed_power else [make_field("power", None, *LIMITS, soft=(False, True))]),
        ]

    def fields(self) -> list[Field]:
        fields = super().fields()
        return fields if self.fixed_power else [self._free_power.widened(field) for field in fields]

    def _laws_under_common(self) -> Iterator[tuple[int, Law]]:
        """A slow level can make up for the size of omega, so flat priors would push all N long-run variances up.

        These two make the prior of omega / (1 − B) nearly flat in its logarithm.
        """
        box = self.family.box
        for omega, memory, unit in zip(
            self.indices.omega, np.diag(self.indices.terms[2, 0]), self.units, strict=True
        ):
            if self.options.common and box.lower[omega] == 0:
                yield omega, (LOGNORMAL, math.log(0.2 * unit), 2.0)
                if memory >= 0 and (box.lower[memory], box.upper[memory]) == (0, 1):
                    yield memory, (BETA, 1.0, 2.0)

    def adjusted(self, space: Space) -> Space:
        if self.fixed_power:
            return with_laws(space, self.layout, self.options.priors, self._laws_under_common())
        given = self.layout.find_all(self.options.priors, "[model.priors]")
        selected = self.family.selection.indices.tolist() if self.family.selection else []
        return self._free_power.tilted(self.layout, space, {*given, *selected})

    def prior_words(self, at: int) -> str | None:
        if self.fixed_power or self.layout.labels[at] != "power":
            return None
        law = self.options.priors["power"].model_dump(exclude_none=True) if "power" in self.options.priors else {}
        numbers = [f"{key} {value:g}" for key, value in law.items() if key not in ("dist", "lower", "upper")]
        return f"{', '.join([law.get('dist', 'uniform'), *numbers])}; the limits of omega scale with sd^power"

    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Non-negative coefficients whose rows sum to less than 1, most of the weight on own first lags."""
        n, present = len(self.series), self.indices.terms >= 0
        shares = rng.exponential(size=present.shape) * present * 0.2 / n
        shares[:, 1:] *= 0.2
        Terms(*shares).arch[0] += np.eye(n)
        Terms(*shares).garch[:] *= 0.3
        gap = 10 ** rng.uniform(-1.6, -0.2) * rng.uniform(0.7, 1.4, n)
        used = gap * rng.uniform(0.3, 0.97, n)
        values = shares * (used / shares.sum(axis=(0, 1, 3)))[:, None]
        Terms(*values).garch[0] += np.diag(1 - gap) * Terms(*present).garch[0]
        omega = (1 - values.sum(axis=(0, 1, 3))) * self.units * np.exp(rng.normal(0, 0.3, n))
        values *= np.outer(self.units, 1 / self.units)
        return {"omega": omega} | self.by_name(values)

    def start(self, rng: np.random.Generator) -> Mapping[str, Any]:
        values: dict[str, Any] = dict(super().start(rng))
        if self.fixed_power == 2:
            return values
        at = int(self.layout.indices("power"))
        if not (power := self.fixed_power):
            drawn = np.clip(rng.uniform(0.8, 2.4), self.family.box.lower[at], self.family.box.upper[at])
            power = drawn if self.family.space.is_free[at] else self.family.space.theta[at]
            values = self._free_power.rescaled(values, power) | {"power": power}
        news = (name for name in values if name[0] in "AG")
        return values | {name: values[name] / Normal().absolute_moment(power) for name in news}

    def transform(self, transform: Transform) -> None:
        if self.fixed_power == 2:
            return super().transform(transform)
        if not self.fixed_power:
            transform.within_bounds(int(self.layout.indices("power")))
        power, sds = self.power(transform.theta), np.sqrt(self.correlation.sample_variances)
        units = exp(power * np.log(sds))
        shape = self.shape._replace(mean_arch=mean_sizes(self.correlation.sample_shocks / sds, power))
        return self.lag_transform(transform, self.indices._replace(units=units), shape, units)

    def margins(self, theta: Value) -> Normal:
        """The laws of the standardised shocks, each by itself. Moving correlations count as the sample's."""
        errors = errors_of(p := Coefficients(self.layout, theta), self.options.errors)
        return errors.margins(self.correlation.typical(p)) if self.family.is_skewed else errors

    @property
    def has_plain_news(self) -> bool:
        """Whether the news are e² and min(e, 0)², and are expected to be h and h / 2."""
        return self.fixed_power == 2 and not (self.family.is_skewed and self.options.asymmetric)

    def _news_means(self, theta: Value) -> Value:
        """(2, N)"""
        means = self.margins(theta).news_means(self.power(theta))
        return np.array([np.broadcast_to(np.array(mean, object), len(self.series)) for mean in means])

    def news_means(self, theta: Floats) -> tuple[Any, Any]:
        if self.has_plain_news:
            return super().news_means(theta)
        sizes, twice_falls = self.traced_news(theta)[1:].reshape(2, -1)
        return sizes, twice_falls / 2

    @cached_property
    def traced_news(self) -> Function:
        """`Constraint.news`."""
        graph = Graph(varying_inputs=False)
        theta = graph.inputs(self.layout.size)
        space, box = self.family.space, self.family.box
        room = [] if self.fixed_power else self._free_power.room(self.layout, space, box, theta)
        means = [] if self.has_plain_news else (self._news_means(theta) * [[1], [2]]).ravel()
        return Function(assemble(graph, [reduce(minimum, room, 1.0), *means], width=1))

    @property
    def runs_in_stretches(self) -> bool:  # type: ignore[override]
        """Whether one point's days can fill the vector lanes, and the model is large enough to gain by it."""
        options, mean = self.options, self.family.mean_model
        is_linear = options.order == (1, 1) and options.spillovers != "both"
        is_level = not (options.regressors or self.level.state_size or self.level.fields())
        is_plain = isinstance(self.correlation, ConstantCorrelation) and not self.family.is_skewed
        is_complete = mean.is_regression and 0 < mean.is_open.sum() == mean.is_open.size
        return is_linear and is_level and is_plain and is_complete and len(self.series) >= _STRETCHED

    def stretched_trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        mean = self.family.mean_model
        days = Stretches(mean.is_open, specialise=False)
        p = Coefficients(self.layout, theta := whole(inputs := days.graph.inputs(size)))
        if self.options.spillovers == "arch":
            p.update({name: Dense(days.graph, p[name]) for name in ("A", "G") if name in p})
        e = mean.stretched_residuals(theta, days)
        first = self.first_state(p, lambda x: days.average(x, mean.is_fitted), e, 0.0)[0]
        variances = variances_in_stretches(days, self.equation, p, e, first, np.diag(p.B))
        errors, markets = errors_of(p, self.options.errors), {len(e): days.is_day}
        density = errors.log_density(*distance_in_stretches(days, e, variances, p.R), markets, 0.0)
        return Trace(days.graph, inputs, density, days.lanes, days.points)

    def support_data(self) -> constraint.Constraint:
        n, p, q = len(self.series), max(self.options.order[0], 1), self.options.order[1]
        columns = 2 * n if self.options.asymmetric else n
        work = np.zeros((q, n, columns)), np.zeros((p, n, n)), np.zeros((n, n)), np.zeros((n, 1))
        news = self.traced_news.routine(), np.zeros(0 if self.has_plain_news else 2 * n)
        return constraint.Constraint(self.in_sample, self.indices, *work, make_workspace(n, columns, p, q), *news)

    def dynamics(self) -> EcccDynamics:
        return EcccDynamics(self.family)

    def lag_violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self, theta)

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        return verdicts.check(self, theta)
