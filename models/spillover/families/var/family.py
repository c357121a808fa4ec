"""y_t = mu + Σ_l Phi_l y_{t-l} + e_t, where e_t has the constant covariance Sigma."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from demcmc.limits import PARAMETERS
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import cholesky, zeros
from spillover.correlation.constant import correlation_transform
from spillover.distributions.conditional import condition
from spillover.distributions.errors import Errors, FilteredDay, errors_of
from spillover.families.elliptical import EllipticalFamily, EllipticalOptions
from spillover.families.family import Filtered
from spillover.families.var.regression import RegressionPosterior, design
from spillover.filtering.sample import Sample
from spillover.means.model import MeanName
from spillover.means.responses import are_stationary
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field, pair_labels
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part, Verdict, Verdicts
from spillover.parameters.transforms import EXP, Transform

_SOFT_BOUND = 100.0  # on a variance, in the sample's own
_LEAST_SHARE = 0.002  # of the unconstrained posterior that must be admissible
_TRIAL = 5000  # draws after which that share is judged
_BATCH_NUMBERS = 2_000_000


class VarOptions(EllipticalOptions):
    mean: MeanName = "var"


class ConstantCovariance(Part):
    """An `elliptical.Recursion` without a state."""

    least_days, mean_regressors = 0, np.zeros(0)

    @cached_property
    def indices(self) -> Ints:
        return self.layout.indices("Sigma")

    def fields(self) -> list[Field]:
        sd, off = self.family.mean_model.sizes, ~np.eye(len(self.series), dtype=bool)
        bound, labels, upper = _SOFT_BOUND * np.outer(sd, sd), pair_labels(self.series), np.triu(np.ones_like(off))
        return [
            make_field("Sigma", labels, -bound * off + 0.0, bound, mask=upper, soft=(off, True), symmetric=True)
        ]

    def formulas(self) -> Formulas:
        return {"Covariance": "H(t) = Sigma"}

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        noise = self.family.mean_model.sizes * rng.standard_normal((2 * len(self.series) + 8, len(self.series)))
        return {"Sigma": noise.T @ noise / len(noise)}

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        return {"a positive definite Sigma": condition(p.Sigma, zeros(len(p.Sigma)), np.ones(len(p.Sigma))).pivots}

    def violation(self, theta: Floats) -> str | None:
        return None if np.linalg.eigvalsh(theta[self.indices])[0] > 0 else "Sigma is not positive definite"

    def transform(self, transform: Transform) -> None:
        for index, sd in zip(np.diag(self.indices), self.family.mean_model.sizes, strict=True):
            transform.entry(index, EXP, scale=sd**2)
        correlation_transform(transform, self.indices)

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        given = condition(p.Sigma, e, sample.is_open)
        return FilteredDay(p.Sigma, given.quadratic, given.log_determinant, zeros(0))

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        return cholesky(p.Sigma) @ shocks, p.Sigma

    def resting_state(self, theta: Floats) -> Floats:
        return np.zeros(0)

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

    def make_parts(self) -> list[Part]:
        return [ConstantCovariance(self), Errors(self)]

    def final_state(self, theta: Floats) -> Floats:
        return np.zeros(0)

    @cached_property
    def _is_regression(self) -> bool:
        is_linear = self.options.mean in ("constant", "var") and not self.options.threshold
        return is_linear and self.table.days > 0 and not np.isnan(self.table.values).any()

    @cached_property
    def _design(self) -> Floats:
        return design(self.table.values, self.conditioning_days)

    @cached_property
    def _slopes(self) -> Ints:
        """(K, N) the indices in theta of the regression's B."""
        lags = (self.layout.indices(f"Phi{lag + 1}").T for lag in range(self.conditioning_days))
        return np.vstack([self.layout.indices("mu"), *lags])

    def expected_draws(self, thetas: Floats, days: slice) -> Floats:
        if not self._is_regression:
            return super().expected_draws(thetas, days)
        return self._design[days] @ thetas[:, self._slopes]

    def filter_draws(self, thetas: Floats, days: slice) -> Filtered:
        residuals = self.mean_model.returns[days] - self.expected_draws(thetas, days)
        shape = (*residuals.shape, len(self.series))
        return Filtered(residuals, np.broadcast_to(thetas[:, None, self.variance.indices], shape))

    def filter(self, theta: Floats) -> Filtered:
        residuals, covariances = self.filter_draws(self._checked(theta)[None], slice(None))
        return Filtered(residuals[0], covariances[0].copy())

    def mean_covariances(self, thetas: Floats) -> Floats:
        return thetas[:, self.variance.indices]

    def pointwise_draws(self, thetas: Floats, days: slice) -> Floats:
        if self.is_skewed or not self._is_regression:
            return super().pointwise_draws(thetas, days)
        root = np.linalg.cholesky(thetas[:, self.variance.indices])
        z = np.linalg.solve(root, self.filter_draws(thetas, days).residuals.mT)
        log_determinant = 2 * np.log(np.einsum("dii->di", root)).sum(axis=1)
        errors = errors_of(Coefficients(self.layout, thetas))
        return errors.log_density((z * z).sum(axis=1).T, log_determinant, {len(self.series): 1.0}, 0.0).T

    def likeliest(self, thetas: Floats) -> Floats:
        return thetas[self.pointwise_draws(thetas, slice(None)).sum(axis=1).argmax()]

    def exact_posterior(self) -> Callable[[np.random.Generator, int], Floats] | None:
        is_flat = self.space.is_free.all() and not self.options.priors
        return self._draw if self._is_regression and is_flat and self.options.errors == "normal" else None

    def exact_density(self, thetas: Floats) -> Floats:
        posterior = RegressionPosterior(self._design, self.mean_model.returns)
        return posterior.log_likelihood(thetas[:, self._slopes], thetas[:, self.variance.indices])

    def _are_admissible(self, thetas: Floats) -> Bools:
        inside = np.asarray(((self.box.lower <= thetas) & (thetas <= self.box.upper)).all(axis=1))
        phi = Coefficients(self.layout, thetas).lags("Phi")
        return inside & are_stationary(phi) if phi else inside

    def _draw(self, rng: np.random.Generator, count: int) -> Floats:
        """The regression's draws, less those that the prior rules out: so the posterior is the sampler's."""
        posterior = RegressionPosterior(self._design, self.mean_model.returns)
        kept, found, tried = [np.empty((0, self.layout.size))], 0, 0
        while found < count:
            if tried >= _TRIAL and found < _LEAST_SHARE * tried:
                raise InputError(
                    f"Only {found} of {tried:,} draws of this VAR are stationary and within the prior's bounds. "
                    "The data look explosive: model their changes, or take more days."
                )
            wanted = math.ceil((count - found) * (tried + 1) / (found + 1))
            thetas = np.empty((min(wanted, _TRIAL, _BATCH_NUMBERS // len(self._slopes) ** 2 + 1), self.layout.size))
            thetas[:, self._slopes], thetas[:, self.variance.indices] = posterior.draw(rng, len(thetas))
            kept.append(thetas[self._are_admissible(thetas)])
            found, tried = found + len(kept[-1]), tried + len(thetas)
        return np.concatenate(kept)[:count]
