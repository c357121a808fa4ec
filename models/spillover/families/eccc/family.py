"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.dense import Dense
from demcmc.trace.graph import Value
from spillover.distributions.errors import errors_of
from spillover.families.eccc import constraint, normal, verdicts
from spillover.families.eccc.dynamics import EcccDynamics
from spillover.families.eccc.positivity import make_workspace
from spillover.families.eccc.power import power_field
from spillover.families.eccc.powered import PoweredFamily, PowerOptions
from spillover.families.interface import Verdict
from spillover.families.lags.constraint import Terms
from spillover.families.lags.transform import Shape
from spillover.filtering.likelihood import Trace
from spillover.filtering.stretched import StretchedSample
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field
from spillover.parameters.notation import Formulas, written_sum

_STRETCHED = 8  # series, from which on


class EcccOptions(PowerOptions):
    spillovers: Literal["none", "arch", "both"] = "both"
    asymmetric: bool = False
    constraint: Literal["unrestricted", "nonnegative", "in-sample"] = "unrestricted"


class Eccc(PoweredFamily[EcccOptions]):
    """docs/reference/eccc.md gives the equations, options and priors."""

    name = "eccc"
    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "garch": {"spillovers": "none"},
        "gjr": {"spillovers": "none", "asymmetric": True},
        "ccc": {"spillovers": "none"},
        "dcc": {"spillovers": "none", "correlation": "dcc"},
        "adcc": {"spillovers": "none", "correlation": "adcc"},
        "varma-garch": {"spillovers": "both", "mean": "var"},
        "varma-agarch": {"spillovers": "both", "mean": "var", "asymmetric": True},
    }
    options_type: ClassVar[type[EcccOptions]] = EcccOptions
    letters = ("A", "G", "B")
    garch_slab = 0.05
    shape = Shape(mean_arch=1.0, mean_leverage=0.5, feedback=0.0, arch_scale=lambda gap: gap, discounted=True)

    def variance_formulas(self) -> Formulas:
        if self.fixed_power == 2:
            terms = {"A": "{p} e{t}²", "G": "{p} min(e{t}, 0)²", "B": "{p} h{t}"}
            return {"Variance": f"h(t) = {written_sum(self.layout, omega='omega', **terms, D='D x(t)')}"}
        terms = {"A": "{p} |e{t}|^power", "G": "{p} |min(e{t}, 0)|^power", "B": "{p} s{t}"}
        written = written_sum(self.layout, omega="omega", **terms, D="D x(t)")
        given = f" and power = {self.fixed_power:g}" if self.fixed_power else ""
        return {"Variance": f"s(t) = {written}, with s = h^(power/2){given}"}

    @property
    def nonnegative_regressors(self) -> bool:
        return self.options.constraint == "nonnegative"

    @property
    def typical(self) -> Floats:
        return self.units

    def equation_fields(self) -> list[Field]:
        options, own = self.options, np.eye(len(self.series), dtype=bool)
        (p, q), arch, garch = (
            options.order,
            own | (options.spillovers != "none"),
            own | (options.spillovers == "both"),
        )
        nonnegative, lawful, diagonal = (
            options.constraint == "nonnegative",
            not self.in_sample,
            (garch == own).all(),
        )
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
            *([] if self.fixed_power else [power_field()]),
        ]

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

    @property
    def most_narrow(self) -> int:
        """Theorem 1 has curved walls with no known normal, at which a trajectory can only turn back."""
        options = self.options
        is_box = options.spillovers != "both" and max(options.order) == 1
        return super().most_narrow if is_box or options.constraint != "unrestricted" else 80

    @property
    def runs_in_stretches(self) -> bool:
        """Whether one point's days can fill the vector lanes, and the model is large enough to gain by it."""
        options, mean = self.options, self.mean_model
        is_linear = options.order == (1, 1) and options.spillovers != "both" and not options.regressors
        is_plain = type(self) is Eccc and not (self.is_dynamic or self.is_skewed) and mean.is_regression
        return (
            is_linear
            and is_plain
            and len(self.series) >= _STRETCHED
            and 0 < mean.is_open.sum() == mean.is_open.size
        )

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        if not self.runs_in_stretches:
            return super().trace(whole, size)
        sample = StretchedSample(self.mean_model.is_open, self.mean_model.is_fitted)
        days, inputs = sample.days, sample.days.graph.inputs(size)
        p = Coefficients(self.layout, theta := whole(inputs))
        if self.options.spillovers == "arch":
            p.update({name: Dense(days.graph, p[name]) for name in ("A", "G") if name in p})
        e = self.mean_model.stretched_residuals(theta, days)
        variances = sample.variances(self.equation, p, e, self.first_state(p, sample, e)[0], np.diag(p.B))
        errors, markets = errors_of(p, self.options.errors), {len(e): days.is_day}
        density = errors.log_density(*sample.distance(e, variances, p.R), markets, 0.0)
        return Trace(days.graph, inputs, density, days.lanes, days.points)

    def make_constraint(self) -> constraint.Constraint:
        n, p, q = len(self.series), max(self.options.order[0], 1), self.options.order[1]
        columns = 2 * n if self.options.asymmetric else n
        work = np.zeros((q, n, columns)), np.zeros((p, n, n)), np.zeros((n, n)), np.zeros((n, 1))
        parts = self.mean_model.constraint, self.correlation, self.indices
        news = self.traced_news.routine(), np.zeros(0 if self.has_plain_news else 2 * n)
        return constraint.Constraint(self.in_sample, *parts, *work, make_workspace(n, columns, p, q), *news)

    @property
    def support(self) -> Callable[..., bool]:
        return constraint.support

    @property
    def support_normal(self) -> Callable[..., None]:
        return normal.support_normal

    def dynamics(self) -> EcccDynamics:
        return EcccDynamics(self)

    def lag_violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self, theta)

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.check(self, theta)
