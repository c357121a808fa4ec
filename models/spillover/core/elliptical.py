"""The base of the families that are a mean, a recursion for H_t, and normal or t errors."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.core.errors import ErrorName, draw_errors, error_data, error_fields
from spillover.core.errors_kernel import Errors
from spillover.core.family import Family, Paths
from spillover.core.layout import Field, Layout
from spillover.core.mean import MeanModel, MeanOptions, mean_violation, returns_from
from spillover.core.mean_kernel import Mean

BURN_IN = 1000


class EllipticalOptions(MeanOptions):
    errors: ErrorName = "normal"


OptionsT = TypeVar("OptionsT", bound=EllipticalOptions)


class EllipticalFamily(Family[OptionsT]):
    """theta holds the mean's parameters, then those of H_t, then `nu`."""

    @abstractmethod
    def variance_fields(self) -> list[Field]: ...

    @abstractmethod
    def variance_blocks(self) -> list[list[str]]: ...

    @abstractmethod
    def variance_start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Whole arrays by name. Entries and names that the model lacks are ignored."""

    @abstractmethod
    def variance_violation(self, theta: Floats) -> str | None: ...

    @abstractmethod
    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        """Residuals (paths, days, N) and H_t (paths, days, N, N) for spherical shocks (paths, days, N).

        They follow on from the table if `from_end`; otherwise they start from the model's own level, and
        need no data. A path is NaN from the day on which its H_t stops being positive definite.
        """

    @cached_property
    def mean_model(self) -> MeanModel:
        return MeanModel(self.options, self.table)

    @cached_property
    def mean(self) -> Mean:
        """For the family's `data`."""
        return self.mean_model.data(self.layout)

    @cached_property
    def errors(self) -> Errors:
        """For the family's `data`."""
        return error_data(self.layout, self.box, self.mean.is_open)

    @property
    def conditioning_days(self) -> int:
        return self.mean_model.conditioning_days

    def degrees_of_freedom(self, theta: Floats) -> float:
        """`nu`, or inf for normal errors."""
        return float(theta[self.errors.nu]) if self.errors.nu >= 0 else math.inf

    def make_layout(self) -> Layout:
        return Layout([*self.mean_model.fields(), *self.variance_fields(), *error_fields(self.options.errors)])

    def blocks(self) -> list[list[str]]:
        tails = [[f.name] for f in error_fields(self.options.errors)]
        return [*self.mean_model.blocks(), *self.variance_blocks(), *tails]

    def start(self, rng: np.random.Generator) -> Floats:
        values = {**self.mean_model.start(rng), **self.variance_start(rng), "nu": 2 + np.exp(rng.uniform(0.5, 3.3))}
        return np.concatenate(
            [
                np.broadcast_to(np.asarray(values[name], float), f.mask.shape)[f.mask]
                for name, f in self.layout.fields.items()
            ]
        )

    def violation(self, theta: Floats) -> str | None:
        if not self.degrees_of_freedom(theta) > 2:
            return "nu must be above 2, or the errors have no variance"
        return mean_violation(theta, self.mean) or self.variance_violation(theta)

    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        returns = self._paths(theta, BURN_IN + days, 1, rng, from_end=False).returns[0]
        if len(failed := np.flatnonzero(~np.isfinite(returns).all(axis=1))):
            when = f"on day {failed[0] - BURN_IN + 1}" if failed[0] >= BURN_IN else "during the burn-in"
            raise InputError(
                f"The simulated covariance turned negative or infinite {when}. "
                "`demcmc check` says what these parameters lack."
            )
        return returns[BURN_IN:]

    def forecast(self, theta: Floats, days: int, paths: int, rng: np.random.Generator) -> Paths:
        return self._paths(theta, days, paths, rng, from_end=True)

    def _paths(self, theta: Floats, days: int, paths: int, rng: np.random.Generator, from_end: bool) -> Paths:
        shocks = draw_errors(self.degrees_of_freedom(theta), (paths, days, len(self.series)), rng)
        residuals, covariances = self.residual_paths(theta, shocks, from_end)
        returns = returns_from(theta, self.mean, residuals, from_end=from_end)
        return Paths(returns, covariances, np.asarray(~np.isfinite(returns).all(axis=(1, 2))))
