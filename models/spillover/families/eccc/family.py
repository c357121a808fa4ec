"""Extended constant conditional correlation GARCH: Bollerslev; Jeantheau; Conrad and Karanasos."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from demcmc.arrays import Floats
from spillover.families.eccc import constraint, verdicts
from spillover.families.eccc.dynamics import EcccDynamics
from spillover.families.eccc.equation import EcccEquation
from spillover.families.eccc.positivity import make_workspace
from spillover.families.interface import Verdict
from spillover.families.lags.constraint import Terms
from spillover.families.lags.family import LagFamily, LagOptions
from spillover.families.lags.transform import Shape
from spillover.parameters.layout import Field


class EcccOptions(LagOptions):
    spillovers: Literal["none", "arch", "both"] = "both"
    asymmetric: bool = False
    constraint: Literal["unrestricted", "nonnegative", "in-sample"] = "unrestricted"


class Eccc(LagFamily[EcccOptions]):
    """docs/reference/eccc.md gives the equations, options and priors."""

    name = "eccc"
    aliases: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "garch": {"spillovers": "none"},
        "gjr": {"spillovers": "none", "asymmetric": True},
        "ccc": {"spillovers": "none"},
        "dcc": {"spillovers": "none", "correlation": "dcc"},
        "varma-garch": {"spillovers": "both", "mean": "var"},
        "varma-agarch": {"spillovers": "both", "mean": "var", "asymmetric": True},
    }
    options_type = EcccOptions
    letters = ("A", "G", "B")
    equation = EcccEquation()
    garch_slab = 0.05
    shape = Shape(mean_arch=1.0, mean_leverage=0.5, feedback=0.0, arch_scale=lambda gap: gap, discounted=True)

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

    def make_constraint(self) -> constraint.Constraint:
        n, p, q = len(self.series), max(self.options.order[0], 1), self.options.order[1]
        columns = 2 * n if self.options.asymmetric else n
        work = np.zeros((q, n, columns)), np.zeros((p, n, n)), np.zeros((n, n)), np.zeros((n, 1))
        parts = self.mean_model.constraint, self.correlation, self.indices
        return constraint.Constraint(self.in_sample, *parts, *work, make_workspace(n, columns, p, q))

    @property
    def support(self) -> Callable[..., bool]:
        return constraint.support

    def dynamics(self) -> EcccDynamics:
        return EcccDynamics(self)

    def lag_violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self, theta)

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.check(self, theta)
