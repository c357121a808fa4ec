"""`eccc` with `separable = true`. A market's parameters change no other market's variance, nor its mean its own."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.job import Choice, Job, find_model
from demcmc.limits import SWEPT_PARAMETERS
from demcmc.trace.graph import Value
from spillover.correlation.constant import ConstantCorrelation
from spillover.data.table import Table
from spillover.distributions.errors import NU_LIMITS, Errors, Normal
from spillover.families.eccc.options import SeparableOptions
from spillover.families.elliptical import EllipticalFamily
from spillover.families.family import BURN_IN, Filtered
from spillover.families.separable.admission import admission_rates
from spillover.families.separable.arranging import sampler_of
from spillover.families.separable.mean import SeparableMean
from spillover.families.separable.parts import (
    JumpingStudent,
    OwnTails,
    SeparableVariances,
    SharedNews,
    ordinary_days,
    side_by_side,
)
from spillover.families.separable.sampler import SeparableSampler
from spillover.families.var.closed import open_distances
from spillover.filtering.likelihood import Trace
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import Part
from spillover.parameters.priors import Box

_AT_ONCE = 4_000_000  # simulated returns


class Separable(EllipticalFamily[SeparableOptions]):
    """docs/reference/separable.md says how it differs."""

    name, options_type = "eccc", SeparableOptions
    mean_type, most_series = SeparableMean, 500
    parameter_limit, is_traced = SWEPT_PARAMETERS, False

    def __init__(self, options: SeparableOptions, table: Table) -> None:
        if len(table.names) < 2:
            raise InputError("[model] separable = true needs two series or more.")
        if options.common and not table.days:
            raise InputError("A separable model with common = true needs data, which give its indices their units.")
        super().__init__(options, table)
        box = self.box  # which only the prior of ν needs
        lower, upper = np.where(box.soft_lower, -np.inf, box.lower), np.where(box.soft_upper, np.inf, box.upper)
        upper[self.layout.slices.get("nu", slice(0))] = NU_LIMITS[1]
        self.box = Box(lower, upper, *np.zeros((2, len(lower)), bool))

    @property
    def is_targeted(self) -> bool:
        return self.options.common

    def make_parts(self) -> list[Part]:
        return [kind(self) for kind in (SeparableVariances, SharedNews, ConstantCorrelation, Errors, OwnTails)]

    def errors(self, theta: Floats) -> Normal:
        return JumpingStudent(Coefficients(self.layout, theta)) if self.options.own_tails else super().errors(theta)

    def degrees_of_freedom(self, theta: Floats) -> float | None:
        return None if self.options.own_tails else super().degrees_of_freedom(theta)

    def own_lengths(self, job: Job) -> Iterator[Choice]:
        if not job.sampler.superchains:
            yield Choice({"chains": 8}, "each chain has to warm up, and more only help with more cores", "sampler")

    def own_sampler(self) -> SeparableSampler:
        return sampler_of(self)

    def without_selection(self) -> Any:
        """The usual `eccc`, which has a gradient."""
        plain = {
            "select": False,
            "separable": False,
            "own_tails": False,
            "prior_share": None,
            "slab_scale": None,
            "hubs": None,
        }
        return find_model(self.name).bind(self.options.model_copy(update=plain), self.table)

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        raise InputError("This needs the likelihood's gradient, which a model with separable = true does not have.")

    def admission_rates(self) -> Floats:
        return admission_rates(self)

    def filter_draws(self, thetas: Floats, days: slice) -> Filtered:
        sd = np.sqrt([self.variance.path(theta)[:-1][days] for theta in thetas])
        correlations = np.array([self.variance.correlation.long_run(theta) for theta in thetas])
        residuals = np.array([self.mean_model.residuals(theta)[days] for theta in thetas])
        return Filtered(residuals, correlations[:, None] * sd[..., :, None] * sd[..., None, :])

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(*(part[0] for part in self.filter_draws(self._checked(theta)[None], slice(None))))

    def margins(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.mean_model.residuals(theta), self.variance.path(theta)[:-1]

    def mean_covariances(self, thetas: Floats) -> Floats:
        sds = (np.sqrt(self.variance.path(theta)[:-1]) for theta in thetas)
        return np.array(
            [
                self.variance.correlation.long_run(x) * (sd.T @ sd) / len(sd)
                for x, sd in zip(thetas, sds, strict=True)
            ]
        )

    def pointwise(self, theta: Floats) -> Floats:
        h, is_open = self.variance.path(self._checked(theta))[:-1], self.mean_model.is_open
        correlations = self.variance.correlation.long_run(theta)
        if self.options.own_tails:
            shares, correlations = ordinary_days(Coefficients(self.layout, theta))
            h = h * shares
        if not (np.linalg.eigvalsh(correlations)[0] > 0 and h.min(initial=1) > 0):
            return np.full(len(h), -math.inf)
        z = np.nan_to_num(self.mean_model.residuals(theta)) / np.sqrt(h)
        quadratic, log_determinant = (each[:, 0] for each in open_distances(correlations[None], z[None], ~is_open))
        log_determinant += np.log(h).sum(axis=1, where=is_open)
        counts = (~is_open).sum(axis=1)
        markets = {len(correlations) - int(count): counts == count for count in {0, *counts}}
        return self.errors(theta).log_density(quadratic, log_determinant, markets, counts)

    def loglik(self, theta: Floats) -> float:
        return float(self.pointwise(theta)[self.mean_model.is_fitted].sum())

    def _sds_under(self, p: Coefficients, sources: Floats, h: Floats, z: Floats) -> Floats:
        """Along (paths, days, N) standardised shocks, from the first day's (N, paths) variances."""
        sd = np.empty(z.shape)
        for day in range(z.shape[1]):
            sd[:, day] = np.sqrt(h).T
            sources = self.variance.level.sources.following(sources, sd[:, day] * z[:, day])
            h = self.variance.following(p, sources.T, h)
        return sd

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        variance, level, p = self.variance, self.variance.level, Coefficients(self.layout, theta)
        h = (variance.path(theta)[-1] if from_end else variance.resting_variances(theta))[:, None]
        z = shocks @ np.linalg.cholesky(p.R).T
        sd = self._sds_under(p, level.path[-1] if from_end else level.usual, h, z)
        return sd * z, p.R * sd[..., :, None] * sd[..., None, :]

    def _standardised_draws(self, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        root = np.linalg.cholesky(self.variance.correlation.long_run(theta))
        return self.errors(theta).draw((count, len(root)), rng) @ root.T

    def one_day_portfolios(
        self, theta: Floats, days: range, held: Floats, paths: int, rng: np.random.Generator
    ) -> Floats:
        means = (self.mean_model.expected(theta)[days] * held).sum(axis=1, keepdims=True)
        return (
            means + np.sqrt(self.variance.path(theta)[days]) * held @ self._standardised_draws(theta, paths, rng).T
        )

    def simulate_draws(self, thetas: Floats, days: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Many side by side, as the loop over the days costs more than the arithmetic."""
        length = BURN_IN + days
        for some in np.array_split(
            thetas, min(math.ceil(len(thetas) * length * len(self.series) / _AT_ONCE), len(thetas))
        ):
            z = np.array([self._standardised_draws(theta, length, rng) for theta in some])
            h = np.transpose([self.variance.resting_variances(theta) for theta in some])
            z *= self._sds_under(side_by_side(self.layout, some), self.variance.level.usual, h, z)
            for theta, residuals in zip(some, z, strict=True):
                if np.isfinite(residuals).all():
                    yield self.mean_model.returns_from(theta, residuals[None], from_end=False)[0, BURN_IN:]
