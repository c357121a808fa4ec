"""Multivariate EGARCH: Weber; Koutmos and Booth; Jane and Ding."""

import math
from functools import cached_property
from types import ModuleType
from typing import ClassVar, Literal

import numpy as np

from demcmc.arrays import Floats
from spillover.core.correlation import CAP, CorrelationFamily, CorrelationOptions
from spillover.core.correlation_identity import identified
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE, mean_size
from spillover.core.correlation_sweep import LARGEST
from spillover.core.family import Verdict
from spillover.core.layout import Field, make_field
from spillover.core.roots import companion
from spillover.egarch import kernels, recursion

_WINDOW = 20  # days over which a variance is taken as constant, for the rough mean of ln h
_DEPTH = 2000  # lags searched for a shock that raises a variance


class EgarchOptions(CorrelationOptions):
    form: Literal["weber", "koutmos-booth", "jane-ding", "full"] = "jane-ding"
    constraint: Literal["stationary", "in-sample"] = "stationary"


class Egarch(CorrelationFamily[EgarchOptions]):
    """docs/egarch.md gives the equations, options and priors."""

    name = "egarch"
    options_type = EgarchOptions
    letters = ("A", "Theta", "B")
    logarithmic = True
    compiled: ClassVar[ModuleType] = kernels

    @property
    def units(self) -> Floats:
        return np.ones(len(self.series))

    @cached_property
    def typical(self) -> Floats:
        variances = self.mean_model.spread**2
        if self.table.days < _WINDOW:
            return np.log(variances)
        squares = np.nan_to_num((self.table.values - np.nanmean(self.table.values, axis=0)) ** 2 / variances, nan=1)
        windows = np.lib.stride_tricks.sliding_window_view(squares, _WINDOW, axis=0).mean(axis=2)
        return np.log(variances) + np.log(windows + 1 / _WINDOW).mean(axis=0)

    def recursion_fields(self) -> list[Field]:
        n, form, (p, q), free = len(self.series), self.options.form, self.options.order, (-math.inf, math.inf)
        whole = np.ones((n, n), bool)
        memory = whole if form in ("weber", "full") else np.eye(n, dtype=bool)
        limits = (-1.0, 1.0) if p == 1 and memory.sum() == n and not self.in_sample else free
        # Other units add (I - B) ln c² to omega. Its cap leaves room for that under any B, so it binds in none.
        logs = np.abs(self.typical)
        omega, *loadings = self.intercept_fields(
            10 + logs + p * CAP * (memory @ logs), positive=False, nonnegative_loadings=False
        )
        return [
            omega,
            *(self.lag_field(SIZE, lag, whole, *free) for lag in range(q)),
            *(self.lag_field(SIGN, lag, whole, *free) for lag in range(q) if form in ("jane-ding", "full")),
            *([make_field("delta", self.series, -10, 10, wide=(True, True))] if form == "koutmos-booth" else []),
            *(self.lag_field(MEMORY, lag, memory, *limits) for lag in range(p)),
            *loadings,
        ]

    def recursion_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        n, present = len(self.series), self.lags.places >= 0
        gap = 10 ** rng.uniform(-1.7, -0.3) * rng.uniform(0.7, 1.4, n)
        values = rng.normal(0, 0.15 / np.sqrt(n), present.shape) * np.sqrt(gap)[:, None]
        values[:, 1:] *= 0.3
        values[SIZE, 0] += np.diag(np.sqrt(gap) * rng.uniform(0.3, 1.2, n))
        values[MEMORY] *= np.sqrt(gap)[:, None]
        values[MEMORY, 0] += np.diag(1 - gap)
        level = self.typical + rng.normal(0, 0.3, n)
        omega = level - (values * present)[MEMORY].sum(axis=0) @ level
        return {"omega": omega, "delta": rng.normal(0, 0.4, n)} | self.by_name(values)

    def make_data(self) -> kernels.Data:
        return kernels.Data(
            self.in_sample, self.mean, self.errors, self.lags, self.correlation, self.chart, self.batch
        )

    def standardize(self, theta: Floats) -> Floats:
        recursion.standardize(theta, self.mean, self.errors, self.lags, self.correlation)
        logs = self.lags.history[MEMORY, :, self.lags.places.shape[1] :]
        return np.exp(np.where(np.logical_and.accumulate(np.abs(logs) < LARGEST, axis=1), logs, math.nan))

    def mean_size(self, theta: Floats) -> float:
        return mean_size(theta, self.errors)

    def news(self, theta: Floats, residuals: Floats, variances: Floats) -> Floats:
        z = residuals / np.sqrt(variances)
        return np.array(
            [np.nan_to_num(np.abs(z) - self.mean_size(theta)), np.nan_to_num(z), np.log(variances)], order="C"
        )

    def persistence(self, theta: Floats) -> Floats:
        """B_l."""
        return self.coefficients(theta)[MEMORY]

    def recursion_violation(self, theta: Floats) -> str | None:
        stationary = self.stationarity(theta, "B")
        return None if stationary.holds else stationary.reason

    def check(self, theta: Floats) -> dict[str, Verdict]:
        flaw, stationary = self.correlation_violation(theta), self.stationarity(theta, "B")
        return {
            "stationary": stationary,
            "positive": Verdict(not flaw, flaw or "each variance is an exponential"),
            "identified": identified(self, theta),
            "second_moments": self._moments(theta, 2, stationary),
            "fourth_moments": self._moments(theta, 4, stationary),
        }

    def _moments(self, theta: Floats, order: int, stationary: Verdict) -> Verdict:
        """A power of h is a product of exponentials of past shocks, which have a mean only under thin tails."""
        nu = self.degrees_of_freedom(theta)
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
        values, n = self.coefficients(theta), len(self.series)
        shift = companion(values[MEMORY])
        state = np.zeros((2, len(shift), n))
        for lag in range(_DEPTH):
            state = shift @ state
            if lag < values.shape[1]:
                state[:, :n] += values[:MEMORY, lag]
            for i, j in np.argwhere(state[SIZE, :n] + np.abs(state[SIGN, :n]) > 0):
                return f"{self.link(i, j)} at lag {lag + 1}"
        return None
