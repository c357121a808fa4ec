"""y_t = mu + Σ_l Phi_l y_{t-l} + D x_t + e_t, where e_t has the constant covariance Sigma."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from demcmc.job import Choice, Job
from demcmc.limits import PARAMETERS
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import zeros
from spillover.correlation.constant import correlation_transform
from spillover.data.degenerate import standstill
from spillover.data.table import Table
from spillover.distributions.conditional import condition
from spillover.distributions.errors import Errors, FilteredDay, errors_of
from spillover.families.defaults import is_open
from spillover.families.elliptical import EllipticalFamily, EllipticalOptions
from spillover.families.family import BURN_IN, Filtered, Paths
from spillover.families.var.closed import open_distances
from spillover.families.var.error_step import NU_RANGE
from spillover.families.var.lengths import lengths
from spillover.families.var.orders import needed_lags
from spillover.families.var.paths import add_lags
from spillover.families.var.regression import EXPLOSIVE, Regression, RegressionPosterior
from spillover.families.var.shrinkage import Places, ShrunkSampler
from spillover.filtering.sample import Sample
from spillover.means.model import MeanName
from spillover.means.responses import are_stationary
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.groups import Groups, check_groups
from spillover.parameters.layout import Field, link_labels, make_field, pair_labels
from spillover.parameters.notation import Formulas
from spillover.parameters.options import LATER
from spillover.parameters.part import Part, Verdict, Verdicts
from spillover.parameters.priors import Box
from spillover.parameters.transforms import EXP, Transform

_SOFT_BOUND = 100.0  # on a variance, in the sample's own
_LEAST_SHARE = 0.002  # of the unconstrained posterior that must be admissible
_TRIAL = 5000  # draws after which that share is judged
_BATCH_NUMBERS = 2_000_000
_MOST_PULL = 1 / 3  # of a `standstill`. Beyond it, the zeros and not the tails set ν.
_SHRUNK_PRIORS = {
    "Phi": "normal for own lags; for the others, small effects of a learnt size and a few large ones",
    "Sigma": "inverse Wishart about equal correlations within clusters, with a learnt weight",
    "nu": "uniform in 1 / nu",
}


class VarOptions(EllipticalOptions):
    mean: MeanName = "var"
    lags: Annotated[int, pydantic.Field(ge=0, le=100)] | Literal["auto"] | None = None  # type: ignore[assignment]
    prior: Annotated[Literal["flat", "shrinkage"], LATER] = "flat"
    regressors: Annotated[tuple[str, ...], LATER] = ()
    groups: Annotated[Groups | None, LATER] = None

    @pydantic.model_validator(mode="after")
    def _suit_a_regression(self) -> Self:
        if len(set(self.regressors)) < len(self.regressors):
            raise ValueError("regressors names a column twice")
        if self.regression_key and (
            self.mean not in ("constant", "var") or self.threshold or self.errors == "skew-t"
        ):
            raise ValueError(f'{self.regression_key} needs mean = "var", no threshold, and normal or t errors')
        if self.prior == "shrinkage" and (self.fix or self.priors):
            raise ValueError('fix and priors need prior = "flat"')
        return self

    @property
    def regression_key(self) -> str | None:
        """A setting that serves a plain regression alone."""
        keys = {'prior = "shrinkage"': self.prior != "flat", 'lags = "auto"': self.lags == "auto"}
        return next((key for key, is_set in (keys | {"regressors": self.regressors}).items() if is_set), None)

    @property
    def mean_orders(self) -> tuple[int, int, int]:
        """A family replaces "auto" by what its data need."""
        return (1, 0, 0) if self.lags == "auto" else super().mean_orders


class ConstantCovariance(Part):
    """In the place of a variance equation. It takes the regressors' effect out of the mean's residual."""

    @cached_property
    def mean_regressors(self) -> Floats:
        return self.table.regressors.sum(axis=0) / max(self.table.days, 1)

    @cached_property
    def _effect_units(self) -> Floats:
        sd = self.table.regressors.std(axis=0) if self.table.days > 1 else np.ones(self.table.regressors.shape[1])
        return np.outer(self.family.mean_model.sizes, 1 / np.where(sd > 0, sd, 1))

    @cached_property
    def indices(self) -> Ints:
        return self.layout.indices("Sigma")

    def fields(self) -> list[Field]:
        sd, off = self.family.mean_model.sizes, ~np.eye(len(self.series), dtype=bool)
        bound, labels, upper = _SOFT_BOUND * np.outer(sd, sd), pair_labels(self.series), np.triu(np.ones_like(off))
        sigma = make_field("Sigma", labels, -bound * off + 0.0, bound, mask=upper, soft=(off, True), symmetric=True)
        if not (names := self.options.setting("regressors")):
            return [sigma]
        most = _SOFT_BOUND * self._effect_units
        return [make_field("D", link_labels(self.series, names), -most, most, soft=(True, True)), sigma]

    def formulas(self) -> Formulas:
        mean = self.family.mean_model.formulas()["Mean"].replace("e(t)", "D x(t) + e(t)")
        return {"Covariance": "H(t) = Sigma"} | ({"Mean": mean} if self.options.setting("regressors") else {})

    def prior_words(self, at: int) -> str | None:
        name = self.layout.labels[at].partition("[")[0].rstrip("0123456789")
        return _SHRUNK_PRIORS.get(name) if self.options.setting("prior") == "shrinkage" else None

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        noise = self.family.mean_model.sizes * rng.standard_normal((2 * len(self.series) + 8, len(self.series)))
        return {"Sigma": noise.T @ noise / len(noise), "D": np.zeros(1)}

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        return {"a positive definite Sigma": condition(p.Sigma, zeros(len(p.Sigma)), np.ones(len(p.Sigma))).pivots}

    def violation(self, theta: Floats) -> str | None:
        return None if np.linalg.eigvalsh(theta[self.indices])[0] > 0 else "Sigma is not positive definite"

    def transform(self, transform: Transform) -> None:
        for index, sd in zip(np.diag(self.indices), self.family.mean_model.sizes, strict=True):
            transform.entry(index, EXP, scale=sd**2)
        correlation_transform(transform, self.indices)
        for at in np.ndindex((indices := self.layout.indices("D", (0,))).shape):
            transform.entry(indices[at], scale=self._effect_units[at])

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        if self.options.setting("regressors"):
            e = e - p.D @ array([sample.graph.column(column) for column in self.family.regressors.T])
        given = condition(p.Sigma, e, sample.is_open)
        return FilteredDay(p.Sigma, given.quadratic, given.log_determinant, zeros(0))

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        fault, nu = self.family.mean_model.violation(theta), self.family.tail_index(theta)
        indefinite = self.violation(theta)
        stationary = Verdict(not fault, fault or "the mean's lag polynomial has no root in the unit circle")

        def moments(order: int) -> Verdict:
            errors = "normal" if math.isinf(nu) else f"{self.options.errors} with {nu:g} degrees of freedom"
            return stationary if fault else Verdict(nu > order, f"the mean is stationary, and the errors {errors}")

        identified = {
            "varma": Verdict(None, "Phi and MA may share a factor"),
            "arfima": Verdict(True, "d sets how the autocorrelations end, and Phi how they begin"),
        }
        return {
            "stationary": stationary,
            "positive": Verdict(not indefinite, indefinite or "Sigma is positive definite"),
            "identified": identified.get(self.options.mean, Verdict(True, "each equation is a regression")),
            "second_moments": moments(2),
            "fourth_moments": moments(4),
        }


class Var(EllipticalFamily[VarOptions]):
    """Where the model is a plain regression, all but the sampler's kernels is NumPy, and needs no compiling."""

    name = "var"
    options_type = VarOptions
    most_series, parameter_limit = 200, PARAMETERS

    def __init__(self, options: VarOptions, table: Table) -> None:
        table = table.with_regressors(options.regressors)
        check_groups(options.groups, table.names)
        if options.regressors:
            table.require_open("regressors", "what stands in for a closed market leaves their effect out")
        if options.lags == "auto":
            fitted = table.rows(slice(table.fitted_days))
            options = options.model_copy(update={"lags": needed_lags(fitted.values, fitted.regressors)})
        super().__init__(options, table)
        box, is_mu = self.box, np.isin(range(self.layout.size), self.layout.indices("mu"))
        if options.regressors:  # the intercept makes up for their means
            reach = np.zeros(self.layout.size)
            reach[is_mu] = box.upper[self.layout.indices("D")] @ abs(self.variance.mean_regressors)
            self.box = replace(
                box, lower=box.lower - reach * box.soft_lower, upper=box.upper + reach * box.soft_upper
            )
        if options.prior == "shrinkage":  # which needs no box
            lower, upper = np.where(box.soft_lower, -np.inf, box.lower), np.where(box.soft_upper, np.inf, box.upper)
            upper[self.layout.slices.get("nu", slice(0))] = NU_RANGE[1]
            self.box = Box(lower, upper, *np.zeros((2, len(lower)), bool))

    def make_parts(self) -> list[Part]:
        return [ConstantCovariance(self), Errors(self)]

    def own_choices(self) -> Iterator[Choice]:
        options, noise = self.options, "under a flat prior, noise passes for connectedness"
        obstacles = {
            "fix or priors": options.fix or options.priors,
            "skewed errors": self.is_skewed,
            "such a mean": options.mean not in ("constant", "var") or options.threshold,
        }
        is_shrunk = options.prior == "shrinkage"
        if is_open(self, "prior", "shrinkage"):
            obstacle = next((words for words, holds in obstacles.items() if holds), None)
            if is_shrunk := not obstacle:
                yield Choice({"prior": "shrinkage"}, noise)
            else:
                yield Choice({"prior": "flat"}, f"{noise}, but shrinkage does not go with {obstacle}")
        pull, where = standstill(self.table, NU_RANGE[0])
        if is_shrunk and pull > _MOST_PULL and is_open(self, "errors", "normal"):
            yield Choice({"errors": "normal"}, f"{where}, which would pass for heavy tails")

    def own_lengths(self, job: Job) -> Iterator[Choice]:
        return lengths(self, job)

    @cached_property
    def regression(self) -> Regression | None:
        """The model on its days, if it is a plain regression."""
        table, is_linear = self.table, self.options.mean in ("constant", "var") and not self.options.threshold
        if not (is_linear and table.days):
            return None
        return Regression.of(table.values, self.conditioning_days, table.regressors)

    @cached_property
    def _slopes(self) -> Ints:
        """(K, N) the indices in theta of the regression's B."""
        lags = (self.layout.indices(f"Phi{lag + 1}").T for lag in range(self.conditioning_days))
        return np.vstack([self.layout.indices("mu"), self.layout.indices("D", (len(self.series), 0)).T, *lags])

    def expected_draws(self, thetas: Floats, days: slice) -> Floats:
        if self.regression is None:
            return super().expected_draws(thetas, days)
        return self.regression.expected(thetas[:, self._slopes], days)

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        """With the regressors' effect: at their means, but for a simulation, which replays their path."""
        (_, days, n), sigma = shocks.shape, theta[self.variance.indices]
        regressors = np.tile(self.variance.mean_regressors, (days, 1))
        if self.table.days and not from_end and days >= BURN_IN:
            regressors[BURN_IN:] = np.resize(self.regressors, regressors[BURN_IN:].shape)
        root = np.full((n, n), np.nan) if self.variance.violation(theta) else np.linalg.cholesky(sigma)
        effects = regressors @ theta[self.layout.indices("D", (n, 0))].T
        return shocks @ root.T + effects, np.broadcast_to(sigma, (*shocks.shape, n))

    def _paths(self, theta: Floats, days: int, paths: int, rng: np.random.Generator, from_end: bool) -> Paths:
        if self.regression is None or not (lags := self.conditioning_days):
            return super()._paths(theta, days, paths, rng, from_end)
        shocks, slopes = self.errors(theta).draw((paths, days, n := len(self.series)), rng), theta[self._slopes]
        residuals, covariances = self.residual_paths(theta, shocks, from_end)
        known, last = np.vstack([self.mean_model.presample[0, ::-1], self.mean_model.returns]), slice(-lags, None)
        np.copyto(end := known[lags:][last], self.expected_draws(theta[None], last)[0], where=np.isnan(end))
        past = np.broadcast_to(known[last] * from_end, (paths, lags, n))
        y = np.concatenate([past, residuals + slopes[0]], axis=1)
        add_lags(np.hstack(list(slopes[-lags * n :].reshape(lags, n, n)[::-1].mT)).copy(), y.reshape(paths, -1))
        return Paths(y[:, lags:], covariances, np.asarray(~np.isfinite(y).all(axis=(1, 2))))

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        shocks = self.errors(theta).draw((paths, len(self.series)), rng)
        expected = self.expected_draws(theta[None], slice(None))[0, days, None]
        return expected + shocks @ np.linalg.cholesky(theta[self.variance.indices]).T

    def loglik(self, theta: Floats) -> float:
        if self.is_skewed or self.regression is None or Errors(self).violation(theta := self._checked(theta)):
            return super().loglik(theta)
        return -math.inf if self.variance.violation(theta) else float(self.pointwise(theta).sum())

    def pointwise(self, theta: Floats) -> Floats:
        if self.is_skewed or self.regression is None or self.variance.violation(self._checked(theta)):
            return super().pointwise(theta)
        return self.pointwise_draws(theta[None], slice(None))[0]

    def filter_draws(self, thetas: Floats, days: slice) -> Filtered:
        residuals = self.mean_model.returns[days] - self.expected_draws(thetas, days)
        shape = (*residuals.shape, len(self.series))
        return Filtered(residuals, np.broadcast_to(thetas[:, None, self.variance.indices], shape))

    def filter(self, theta: Floats) -> Filtered:
        residuals, covariances = self.filter_draws(self._checked(theta)[None], slice(None))
        return Filtered(residuals[0], covariances[0].copy())

    def mean_covariances(self, thetas: Floats) -> Floats:
        return thetas[..., self.variance.indices]

    def pointwise_draws(self, thetas: Floats, days: slice) -> Floats:
        if self.is_skewed or self.regression is None:
            return super().pointwise_draws(thetas, days)
        closed, n = ~self.mean_model.is_open[days], len(self.series)
        residuals = self.regression.y[days] - self.expected_draws(thetas, days)
        residuals[:, closed] = 0
        distances, counts = open_distances(thetas[:, self.variance.indices], residuals, closed), closed.sum(axis=1)
        markets = {n - count: counts[:, None] == count for count in {0, *counts.tolist()}}
        return errors_of(Coefficients(self.layout, thetas)).log_density(*distances, markets, counts[:, None]).T

    def violation(self, theta: Floats) -> str | None:
        """The mean's own test is compiled, and slow for hundreds of roots. So it only words the fault."""
        phi = Coefficients(self.layout, theta[None]).lags("Phi") if self.regression else None
        if phi is None or not np.isfinite(theta).all() or (phi and not are_stationary(phi)[0]):
            return super().violation(theta)
        return Errors(self).violation(theta) or self.variance.violation(theta)

    def likeliest(self, thetas: Floats) -> Floats:
        """Or their mean, which in a regression is likelier still."""
        return super().likeliest(thetas) if self.regression is None else thetas.mean(axis=0)

    def least_squares(self, regression: Regression | None = None) -> Floats:
        """theta of its own regression or a like one. The errors' parameters are NaN; with too few days, all are."""
        theta, regression = np.full(self.layout.size, math.nan), regression or self.regression
        if regression and (fitted := regression.least_squares):
            theta[self._slopes] = fitted.slopes
            theta[self.variance.indices] = fitted.residuals.T @ fitted.residuals / len(fitted.residuals)
        return theta

    def lag_matrices(self, thetas: Floats) -> Floats:
        """(..., N, N lags) [Phi_1 ... Phi_p] of a regression."""
        return thetas[..., self._slopes[len(self._slopes) - self.conditioning_days * len(self.series) :].T]

    def own_sampler(self) -> ShrunkSampler | None:
        if self.regression is None or self.options.prior == "flat":
            return None
        pull, where = standstill(self.table, NU_RANGE[0])
        if pull >= 1 and self.options.errors == "t":
            raise InputError(
                f"{where}, so under t errors the variance would collapse to zero. Blank or drop days that are "
                'filled in, or set [model] errors = "normal".'
            )
        places = Places(self._slopes, self.variance.indices, int(self.layout.indices("nu")))
        return ShrunkSampler(self.regression, places)

    def exact_posterior(self) -> Callable[[np.random.Generator, int], Floats] | None:
        is_flat = self.options.prior == "flat" and self.space.is_free.all() and not self.options.priors
        is_whole = self.regression and not self.regression.closed.any()
        return self._draw if is_whole and is_flat and self.options.errors == "normal" else None

    @cached_property
    def _flat(self) -> RegressionPosterior:
        assert self.regression is not None
        return RegressionPosterior(self.regression)

    def exact_density(self, thetas: Floats) -> Floats:
        return self._flat.log_likelihood(thetas[:, self._slopes], thetas[:, self.variance.indices])

    def _are_admissible(self, thetas: Floats) -> Bools:
        inside = np.asarray(((self.box.lower <= thetas) & (thetas <= self.box.upper)).all(axis=1))
        return inside & are_stationary([self.lag_matrices(thetas)]) if self.conditioning_days else inside

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        """The regression's draws, less those that the prior rules out: so the posterior is the sampler's."""
        kept, found, tried = [np.empty((0, self.layout.size))], 0, 0
        while found < count:
            if tried >= _TRIAL and found < _LEAST_SHARE * tried:
                raise InputError(
                    f"Only {found} of {tried:,} draws of this VAR are stationary and within the prior's bounds. "
                    + EXPLOSIVE
                )
            wanted = math.ceil((count - found) * (tried + 1) / (found + 1))
            thetas = np.empty((min(wanted, _TRIAL, _BATCH_NUMBERS // len(self._slopes) ** 2 + 1), self.layout.size))
            thetas[:, self._slopes], thetas[:, self.variance.indices] = self._flat.draw(rng, len(thetas))
            kept.append(thetas[self._are_admissible(thetas)])
            found, tried = found + len(kept[-1]), tried + len(thetas)
        return np.concatenate(kept)[:count]
