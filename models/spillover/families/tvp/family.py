"""y_t = mu_t + Σ_l Phi_lt y_{t-l} + e_t, where e_t has the covariance Sigma_t, and a filter follows all three."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NoReturn, Self

import numpy as np
import pydantic

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.job import Choice, Job
from spillover.data.table import Table
from spillover.families.family import Family, Filtered, Paths
from spillover.families.tvp.learnt import Filter, Forecast, Shocks
from spillover.families.tvp.published import Path, published_path
from spillover.families.var.family import ConstantCovariance, Var
from spillover.families.var.regression import design
from spillover.means.model import MeanOptions
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.groups import Groups, check_groups
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part

_FIRST_ROWS = 20  # that set the learnt filter's first volatilities, beyond the lags
_DAILY_WORK = 600_000  # the most N³ lags at which the learnt filter gives every day a table
_MOST_REGRESSORS, _MOST_STATES = 600, 4000  # N lags, and for the published filter N² lags
_DRAWS_AT_ONCE, _MANY_PARAMETERS = 64, 500
_NORMAL = 1e12  # degrees of freedom

Kappa = Annotated[float, pydantic.Field(gt=0.5, le=1)]


class TvpOptions(MeanOptions):
    mean: Literal["var"] = "var"
    lags: int = pydantic.Field(1, ge=1, le=100)
    filter: Literal["learnt", "published"] = "learnt"
    every: int | None = pydantic.Field(None, ge=1)
    kappa: tuple[Kappa, Kappa] | None = None
    prior_window: int | None = None
    groups: Groups | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _published_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {"kappa": (0.99, 0.99), "prior_window": 200} | keys if keys.get("filter") == "published" else keys

    @pydantic.model_validator(mode="after")
    def _keys_suit_the_filter(self) -> Self:
        if self.fix or self.priors or self.threshold:
            raise ValueError("tvp-var takes no fix, priors or threshold")
        if {self.kappa is None, self.prior_window is None} != {self.filter == "learnt"}:
            raise ValueError('kappa and prior_window go with filter = "published". The default learns its own')
        if self.every and self.filter == "published":
            raise ValueError('every is for the default filter: filter = "published" takes each day')
        return self


class TvpVar(Family[TvpOptions]):
    """theta holds the last day's mu, Phi and Sigma, from which it forecasts. Earlier days do not depend on it."""

    name = "tvp-var"
    options_type = TvpOptions
    is_time_varying = True
    most_series, parameter_limit = Var.most_series, Var.parameter_limit

    def make_parts(self) -> list[Part]:
        return [ConstantCovariance(self)]

    @classmethod
    def bind(cls, options: TvpOptions, table: Table) -> Self:
        n, lags, window = len(table.names), options.lags, options.prior_window
        if n < 2 or not table.days:
            raise InputError("tvp-var needs the data of two series or more.")
        if n * lags > _MOST_REGRESSORS:
            raise InputError(f"tvp-var takes up to {_MOST_REGRESSORS} series × lags, not {n} × {lags}.")
        table.require_open('name = "tvp-var"', "its filter needs every series on every day")
        check_groups(options.groups, table.names)
        if window is not None and n * n * lags > _MOST_STATES:
            raise InputError(
                f"The published filter holds the covariances of all {n * n * lags:,} slopes, and takes up to "
                f"{_MOST_STATES:,}. The default filter takes this many series."
            )
        if window is not None and not (least := (n + 2) * lags + n + 1) <= window <= table.days:
            raise InputError(
                f"prior_window is {window}, and must lie between {least}, which least squares needs here, and the "
                f"data's {table.days} rows."
            )
        family = cls(options, table)
        if (first := family.conditioning_days) >= table.days:
            raise InputError(
                f"tvp-var starts from the first {first} rows, or more until every series has moved, and that "
                f"leaves none of the {table.days}."
            )
        return family

    @property
    def is_published(self) -> bool:
        return self.options.filter == "published"

    @cached_property
    def conditioning_days(self) -> int:
        if self.is_published:
            return self.options.lags
        unmoved = np.logical_and.accumulate(self.table.values == self.table.values[0]).sum(axis=0)
        return max(_FIRST_ROWS + self.options.lags, int(unmoved.max()) + 1)

    @property
    def has_many_series(self) -> bool:
        return len(self.series) > 20

    @property
    def every(self) -> int:
        """One day in so many has a table."""
        return self.options.every or math.ceil(len(self.series) ** 3 * self.options.lags / _DAILY_WORK)

    def own_lengths(self, job: Job) -> Iterator[Choice]:
        if (size := self.layout.size) > _MANY_PARAMETERS and not (job.study or job.sampler.superchains):
            yield Choice(
                {"chains": 12}, f"more would only add to the exact draws of {size:,} parameters", "sampler"
            )

    def formulas(self) -> Formulas:
        lags = " + ".join(f"Phi{lag}(t) y(t−{lag})" for lag in range(1, self.options.lags + 1))
        return {"Mean": f"y(t) = mu(t) + {lags} + e(t)", "Covariance": "H(t) = Sigma(t)"}

    def _no_likelihood(self, *args: Any, **keys: Any) -> NoReturn:
        raise InputError(f'{self.name} is a filter, and has no constant parameters for this. Use "var".')

    trace = simulate = _no_likelihood

    # The filters.

    def learnt(self) -> Filter:
        """One that has not run. Its slopes take weeks to move, so a wide one need not solve for them daily."""
        every = max(self.every, 3 if self.has_many_series else 1)
        return Filter(self.table.values, self.options.lags, self.conditioning_days, every)

    def published(self, values: Floats) -> Path:
        options = self.options
        assert options.kappa and options.prior_window
        return published_path(values, options.lags, options.kappa, options.prior_window, self.table.fitted_days)

    @cached_property
    def _run(self) -> tuple[Forecast, Filter | Path]:
        """All days' forecasts, and the filter at its end."""
        values, lags = self.table.values, self.options.lags
        if not self.is_published:
            learnt = self.learnt()
            return Forecast(*map(np.array, zip(*learnt.run(), strict=True))), learnt
        phi, covariances, mean = path = self.published(values)
        means = mean + np.einsum("tik,tk->ti", phi[lags - 1 : -1], design(values - mean, lags)[:, 1:])
        errors, covariances = values[lags:] - means, covariances[lags - 1 : -1]
        distances = np.einsum("ti,ti->t", errors, np.linalg.solve(covariances, errors[..., None])[..., 0])
        densities = -(np.linalg.slogdet(2 * np.pi * covariances)[1] + distances) / 2
        return Forecast(means, covariances, np.full(len(means), _NORMAL), densities), path

    def _last_days(self, rng: np.random.Generator, count: int) -> Iterator[Sequence[Floats]]:
        """mu, Phi and Sigma, some draws at a time. The published filter has but one value of each."""
        end, lags = self._run[1], self.options.lags
        for first in range(0, count, _DRAWS_AT_ONCE):
            size = min(count - first, _DRAWS_AT_ONCE)
            if isinstance(end, Filter):
                yield end.draws(Shocks.of(rng, size, len(self.series), lags))
            else:
                last = end.mean - end.phi[-1] @ np.tile(end.mean, lags), end.phi[-1], end.covariance[-1]
                yield [np.broadcast_to(each, (size, *each.shape)) for each in last]

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        slopes = np.hstack([self.layout.indices(f"Phi{lag + 1}") for lag in range(self.options.lags)])
        places = self.layout.indices("mu"), slopes, self.layout.indices("Sigma")
        thetas, first = np.empty((count, self.layout.size)), 0
        for parts in self._last_days(rng, count):
            for at, values in zip(places, parts, strict=True):
                thetas[first : first + len(values), at] = values
            first += len(parts[0])
        return thetas

    def exact_posterior(self) -> Callable[[np.random.Generator, int], Floats]:
        return self._draw

    def exact_density(self, thetas: Floats) -> Floats:
        return np.full(len(thetas), self.loglik(thetas[0]))

    # Each day of the sample, as it was forecast the day before.

    def pointwise(self, theta: Floats) -> Floats:
        return self._run[0].log_density

    def loglik(self, theta: Floats) -> float:
        return float(self.pointwise(theta).sum())

    def filter(self, theta: Floats) -> Filtered:
        forecasts = self._run[0]
        return Filtered(self.table.values[self.conditioning_days :] - forecasts.mean, forecasts.covariance)

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        means, covariances, nu, _ = (each[days] for each in self._run[0])
        shocks = _unit_t(nu[:, None, None], (len(days), paths, len(self.series)), rng)
        return means[:, None] + shocks @ np.linalg.cholesky(covariances).mT

    def forecast(self, theta: Floats, days: int, paths: int, rng: np.random.Generator) -> Paths:
        """The last day's coefficients and covariance hold over the horizon."""
        sigma, end = Coefficients(self.layout, theta).Sigma, self._run[1]
        shocks = _unit_t(end.nu if isinstance(end, Filter) else _NORMAL, (paths, days, len(sigma)), rng)
        returns = self.mean_model.returns_from(theta, shocks @ np.linalg.cholesky(sigma).T, from_end=True)
        return Paths(returns, np.broadcast_to(sigma, (paths, days, *sigma.shape)), np.zeros(paths, bool))


def _unit_t(nu: Floats | float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Uncorrelated multivariate t shocks of variance 1, along the last axis."""
    return rng.standard_normal(shape) * np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))
