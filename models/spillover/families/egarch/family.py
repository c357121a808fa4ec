"""Multivariate EGARCH: Weber; Koutmos and Booth; Jane and Ding."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import sqrt
from spillover.families.egarch.dynamics import EgarchDynamics
from spillover.families.egarch.equation import EgarchEquation
from spillover.families.elliptical import EllipticalFamily
from spillover.families.lags.constraint import LagIndices, Terms, stable_memory_support
from spillover.families.lags.identification import identified
from spillover.families.lags.transform import Shape
from spillover.families.lags.variances import SOFT_BOUND, LagOptions, LagVariances
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.part import AnyFamily, Part, Verdict, Verdicts

_WINDOW = 20  # days over which a variance is taken as constant, for the rough mean of ln h
_DEPTH = 2000  # lags searched for a shock that raises a variance


class EgarchOptions(LagOptions):
    form: Literal["weber", "koutmos-booth", "jane-ding", "full"] = "jane-ding"
    constraint: Literal["stationary", "in-sample"] = "stationary"


class Egarch(EllipticalFamily[EgarchOptions]):
    """docs/reference/egarch.md gives the equations, options and priors."""

    name = "egarch"
    options_type = EgarchOptions

    def make_parts(self) -> list[Part]:
        return EgarchVariances(self).with_usual_parts()


class EgarchVariances(LagVariances):
    letters = ("A", "Theta", "B")
    equation = EgarchEquation()
    garch_slab = 0.02
    # A rise in ln h lowers |z| by E|z| / 2, which is about 0.4.
    shape = Shape(mean_arch=0.0, mean_leverage=0.0, feedback=-0.4, arch_scale=sqrt, discounted=False)

    def __init__(self, family: AnyFamily) -> None:
        super().__init__(family)
        self.has_leverage = self.options.form != "weber"
        self.units, self.support = np.ones(len(self.series)), None if self.in_sample else stable_memory_support

    @cached_property
    def typical(self) -> Floats:  # type: ignore[override]
        variances = self.family.mean_model.sd**2
        if self.table.days < _WINDOW:
            return np.log(variances)
        squares = np.nan_to_num((self.table.values - np.nanmean(self.table.values, axis=0)) ** 2 / variances, nan=1)
        windows = np.lib.stride_tricks.sliding_window_view(squares, _WINDOW, axis=0).mean(axis=2)
        return np.log(variances) + np.log(windows + 1 / _WINDOW).mean(axis=0)

    def equation_fields(self) -> list[Field]:
        n, form, (p, q), free = len(self.series), self.options.form, self.options.order, (-math.inf, math.inf)
        whole = np.ones((n, n), bool)
        garch = whole if form in ("weber", "full") else np.eye(n, dtype=bool)
        limits = (-1.0, 1.0) if p == 1 and garch.sum() == n and not self.in_sample else free
        # Other units add (I - B) ln c² to omega. Its bound leaves room for that under any B.
        logs = np.abs(self.typical)
        omega = self.intercept_field(10 + logs + p * SOFT_BOUND * (garch @ logs), positive=False)
        return [
            omega,
            *(self.lag_field("A", lag, whole, *free) for lag in range(q)),
            *(self.lag_field("Theta", lag, whole, *free) for lag in range(q) if form in ("jane-ding", "full")),
            *([make_field("delta", self.series, -10, 10, soft=(True, True))] if form == "koutmos-booth" else []),
            *(self.lag_field("B", lag, garch, *limits) for lag in range(p)),
        ]

    def formulas(self) -> Formulas:
        size = "{p} (|z{t}| − E|z|" + " + delta ∘ z{t}" * ("delta" in self.layout.fields) + ")"
        terms = written_sum(self.layout, omega="omega", A=size, Theta="{p} z{t}", B="{p} ln h{t}", D="D x(t)")
        return {"Variance": f"ln h(t) = {terms}, with z = e / √h"}

    def equation_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        n, present = len(self.series), self.indices.terms >= 0
        gap = 10 ** rng.uniform(-1.7, -0.3) * rng.uniform(0.7, 1.4, n)
        values = rng.normal(0, 0.15 / np.sqrt(n), present.shape) * np.sqrt(gap)[:, None]
        values[:, 1:] *= 0.3
        arch, _, garch = values
        arch[0] += np.diag(np.sqrt(gap) * rng.uniform(0.3, 1.2, n))
        garch *= np.sqrt(gap)[:, None]
        garch[0] += np.diag(1 - gap)
        level = self.typical + rng.normal(0, 0.3, n)
        omega = level - Terms(*(values * present)).garch.sum(axis=0) @ level
        return {"omega": omega, "delta": rng.normal(0, 0.4, n)} | self.by_name(values)

    def support_data(self) -> LagIndices:
        return self.indices

    def dynamics(self) -> EgarchDynamics:
        return EgarchDynamics(self.family)

    def lag_violation(self, theta: Floats) -> str | None:
        stationary = self.stationarity(theta, "B")
        return None if stationary.holds else stationary.reason

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        flaw, stationary = self.correlation.violation(theta), self.stationarity(theta, "B")
        return {
            "stationary": stationary,
            "positive": Verdict(not flaw, flaw or "each variance is an exponential"),
            "identified": identified(self, theta),
            "second_moments": self._moments(theta, 2, stationary),
            "fourth_moments": self._moments(theta, 4, stationary),
        }

    def _moments(self, theta: Floats, order: int, stationary: Verdict) -> Verdict:
        """A power of h is a product of exponentials of past shocks, which have a mean only under thin tails."""
        nu = self.family.tail_index(theta)
        if not stationary.holds:
            return Verdict(False, "it is not stationary")
        if math.isinf(nu):
            return Verdict(True, "a stationary EGARCH with normal errors has all moments")
        if not nu > order:
            return Verdict(False, f"nu = {nu:.4g} is not above {order}")
        if rise := self._first_rise(theta):
            return Verdict(False, f"ln h grows with a large shock ({rise}), and the exponential of a t has no mean")
        return Verdict(True, f"no large shock raises a variance within {_DEPTH} lags, and nu is above {order}")

    def _first_rise(self, theta: Floats) -> str | None:
        """The first response of ln h to a large shock, of either sign, that is positive."""
        size, sign = np.split(self.dynamics().propagation(theta).responses(_DEPTH), 2, axis=2)
        return next((f"{self.link(i, j)} at lag {lag}" for lag, i, j in np.argwhere(size + abs(sign) > 0)), None)
