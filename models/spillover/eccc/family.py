"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

import math
from functools import cached_property
from types import ModuleType
from typing import ClassVar, Literal

import numpy as np

from demcmc.arrays import Floats
from spillover.core.correlation import CorrelationFamily, CorrelationOptions
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE
from spillover.core.family import Verdict
from spillover.core.layout import Field
from spillover.eccc import kernels, recursion, verdicts
from spillover.eccc.positivity import make_workspace


class EcccOptions(CorrelationOptions):
    spillovers: Literal["none", "arch", "both"] = "both"
    asymmetric: bool = False
    constraint: Literal["unrestricted", "nonnegative", "in-sample"] = "unrestricted"


class Eccc(CorrelationFamily[EcccOptions]):
    """docs/eccc.md gives the equations, options and priors."""

    name = "eccc"
    options_type = EcccOptions
    letters = ("A", "G", "B")
    logarithmic = False
    compiled: ClassVar[ModuleType] = kernels

    @cached_property
    def units(self) -> Floats:
        return self.table.scale**2 if self.options.mean == "zero" else self.mean_model.spread**2

    @property
    def typical(self) -> Floats:
        return self.units

    def recursion_fields(self) -> list[Field]:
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
        memory = (0, 1) if lawful and diagonal and p == 1 else (least, math.inf)
        positive = nonnegative or (lawful and diagonal and not options.regressors)
        omega, *loadings = self.intercept_fields(
            10 * self.units, positive=positive, nonnegative_loadings=nonnegative
        )
        return [
            omega,
            *(self.lag_field(SIZE, lag, arch, 0 if lawful and not lag else least, math.inf) for lag in range(q)),
            *([self.lag_field(SIGN, 0, arch, least, math.inf)] if options.asymmetric else []),
            *(self.lag_field(MEMORY, lag, garch, *memory) for lag in range(p)),
            *loadings,
        ]

    def recursion_start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Non-negative coefficients whose rows sum to less than 1, most of the weight on own first lags."""
        n, present = len(self.series), self.lags.places >= 0
        shares = rng.exponential(size=present.shape) * present * 0.2 / n
        shares[:, 1:] *= 0.2
        shares[SIZE, 0] += np.eye(n)
        shares[MEMORY] *= 0.3
        gap = 10 ** rng.uniform(-1.6, -0.2) * rng.uniform(0.7, 1.4, n)
        used = gap * rng.uniform(0.3, 0.97, n)
        values = shares * (used / shares.sum(axis=(0, 1, 3)))[:, None]
        values[MEMORY, 0] += np.diag(1 - gap) * present[MEMORY, 0]
        omega = (1 - values.sum(axis=(0, 1, 3))) * self.units * np.exp(rng.normal(0, 0.3, n))
        values *= np.outer(self.units, 1 / self.units)
        return {"omega": omega} | self.by_name(values)

    def make_data(self) -> kernels.Data:
        n, lags = len(self.series), self.lags
        columns = 2 * n if self.options.asymmetric else n
        return kernels.Data(
            self.in_sample,
            self.mean,
            self.errors,
            lags,
            self.correlation,
            self.chart,
            self.batch,
            np.zeros((lags.q, n, columns)),
            np.zeros((lags.p, n, n)),
            make_workspace(n, columns, lags.p, lags.q),
        )

    def standardize(self, theta: Floats) -> Floats:
        recursion.standardize(theta, self.mean, self.lags, self.correlation)
        return self.lags.history[MEMORY, :, self.lags.places.shape[1] :]

    def news(self, theta: Floats, residuals: Floats, variances: Floats) -> Floats:
        shocks = [residuals**2, np.minimum(residuals, 0) ** 2, variances]
        return np.ascontiguousarray(np.where(np.isnan(residuals), [variances, variances / 2, variances], shocks))

    def persistence(self, theta: Floats) -> Floats:
        """A_l + G / 2 + B_l."""
        values = self.coefficients(theta)
        return values[SIZE] + values[SIGN] / 2 + values[MEMORY]

    def recursion_violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self, theta)

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.check(self, theta)
