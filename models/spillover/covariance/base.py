"""What the five models of Kroner and Ng's family share."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import demcmc
from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.core.elliptical import BURN_IN, EllipticalFamily, EllipticalOptions
from spillover.core.errors_kernel import day_log_likelihoods
from spillover.core.family import Filtered, Kernels, Verdict
from spillover.core.mean import observed_residuals
from spillover.covariance import constraints, kernels, moments, parameters, simulation, verdicts
from spillover.covariance.batch import MOST_SERIES, make_batch
from spillover.covariance.constraints import Limits
from spillover.covariance.filtering import UNROLLED, Sample
from spillover.covariance.recursion import ABSENT, FACTOR, FULL, LOSSES, MEMORY, NEWS, OMEGA, Recursion, load
from spillover.covariance.sweep import Structure


class CovarianceOptions(EllipticalOptions):
    constraint: Literal["stationary", "in-sample"] = "stationary"
    regressors: list[str] = Field(default_factory=list)


OptionsT = TypeVar("OptionsT", bound=CovarianceOptions)


class CovarianceFamily(EllipticalFamily[OptionsT]):
    @property
    @abstractmethod
    def kinds(self) -> tuple[int, int, int]:
        """The kinds of the terms in e e', in d d' and in H."""

    @property
    def in_sample(self) -> bool:
        return self.options.constraint == "in-sample"

    def sign_groups(self) -> parameters.SignGroups:
        """As `parameters.sign_rules` takes them."""
        return {}

    @cached_property
    def recursion(self) -> Recursion:
        n, layout = len(self.series), self.layout
        rooted = "C" in layout.fields
        terms = ("alpha", "F", "beta") if self.kinds[NEWS] == FACTOR else ("A", "F", "B")
        names = (*terms, "C" if rooted else "Omega", "R", "Psi")
        return Recursion(
            kinds=np.array(self.kinds),
            rooted=rooted,
            correlated="R" in layout.fields,
            places=np.array([np.broadcast_to(layout.places(name), (n, n)) for name in names]),
            factor=np.array([layout.places(name, (n,)) for name in ("lambda", "w")]),
            effects=layout.places("D", (n, 0)),
            values=np.zeros((6, n, n)),
            mixing=np.zeros((3, n, n)),
            work=np.zeros(n),
        )

    @cached_property
    def mean_regressors(self) -> Floats:
        """(K,) their sample means; 0 where there are no days."""
        return self.table.regressors.sum(axis=0) / max(self.table.days, 1)

    @cached_property
    def sample_covariance(self) -> Floats:
        """(N, N) about the sample mean, or about 0 for a zero mean; the identity where there are no days."""
        values = self.table.values
        if not len(values):
            return np.eye(len(self.series))
        centred = np.nan_to_num(values - (self.options.mean != "zero") * np.nanmean(values, axis=0))
        centred /= np.sqrt(np.isfinite(values).sum(axis=0))
        return centred.T @ centred

    @cached_property
    def _sign_rules(self) -> list[parameters.SignRule]:
        return parameters.sign_rules(self.layout, self.space, self.box, self.sign_groups())

    def make_data(self) -> kernels.Data:
        (n, days), k = self.mean.is_open.shape, len(self.mean_regressors)
        m = n * (n + 1) // 2
        sample = Sample(
            backcast=self.options.presample == "backcast",
            regressors=np.vstack([self.table.regressors[self.conditioning_days :], self.mean_regressors]),
            days_open=np.maximum(self.mean.is_open.sum(axis=1), 1.0),
            path=np.zeros((m, days + 1)),
            shocks=np.zeros((3, n, days)),
            memory=np.zeros((1 + m * (n <= UNROLLED or self.kinds[MEMORY] >= FULL), m)),
            matrices=np.zeros((4, n, n)),
            vectors=np.zeros((3, n)),
        )
        limits = Limits(
            in_sample=self.in_sample,
            signs=np.reshape([rule.form for rule in self._sign_rules], (-1, self.layout.size)),
            anchor=self.anchor,
            reference=self.sample_covariance.copy(),
            operators=np.zeros((2, *(m * (self.kinds[NEWS] == FULL),) * 2)),
            matrix=np.zeros((n, n)),
        )
        units = np.ones((5, max(n, k)))
        units[:4, :n] = self.table.scale ** np.arange(-1, 3)[:, None]
        units[4, :k] = 1 / parameters.regressor_scales(self.table)
        factors = np.zeros((1 if n == 2 else n, days))
        batch = make_batch(self._batch_structure, self.table.values[self.conditioning_days :])
        parts = (self.mean, self.errors, self.recursion, sample, limits, batch)
        return kernels.Data(*parts, units, np.zeros(days), factors)

    @property
    def _batch_structure(self) -> Structure | None:
        """None where the lanes do not serve this model."""
        n, options = len(self.series), self.options
        if n > MOST_SERIES or self.table.regressor_names or not (self.mean.complete and self.table.days):
            return None
        backcast, student = options.presample == "backcast", bool(self.errors.nu >= 0)
        return Structure(n, self.kinds, self.recursion.correlated, backcast, student, any(options.mean_orders))

    def kernels(self) -> Kernels:
        coordinates = demcmc.Coordinates(kernels.to_natural, kernels.from_natural)
        batch_density = kernels.batch_density if self._batch_structure else None
        return Kernels(kernels.log_density, kernels.support, coordinates, batch_density=batch_density)

    def variance_blocks(self) -> list[list[str]]:
        """One for what acts on each series' variance, and one for the rest."""
        n, blocks = len(self.series), dict[int, list[str]]()
        for f in self.variance_fields():
            for name, place in zip(f.entry_names, np.argwhere(f.mask), strict=True):
                if len(place) < 2 or (f.symmetric and place[0] != place[1]):
                    target = n
                else:
                    target = int(place[0] if f.name in ("C", "D") else place[1])
                blocks.setdefault(target, []).append(name)
        return [blocks[target] for target in sorted(blocks)]

    def start_of_intercept(self, shares: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """Omega, C and D for an intercept that is about the (N,) `shares` of each variance."""
        variances = shares * np.diag(self.sample_covariance)
        correlation = parameters.random_correlation(parameters.correlation_of(self.sample_covariance), rng)
        omega = np.sqrt(np.outer(variances, variances)) * correlation
        effects = np.outer(variances, 1 / parameters.regressor_scales(self.table))
        return {"Omega": omega, "C": np.linalg.cholesky(omega), "D": effects * rng.random(effects.shape) ** 2}

    def loaded(self, theta: Floats) -> Recursion:
        """The recursion at theta. Its arrays are work arrays, which hold until the next call of any method."""
        load(np.array(theta, dtype=float), self.recursion)
        return self.recursion

    def canonical(self, theta: Floats) -> Floats:
        theta = np.array(theta, dtype=float)
        for rule in self._sign_rules:
            theta[rule.turned] *= -1 if rule.form @ theta < 0 else 1
        return theta

    def review(self, thetas: Floats) -> Sequence[str]:
        warnings = (rule.warning(thetas, self.layout.labels) for rule in self._sign_rules)
        return [warning for warning in warnings if warning]

    def irregularity(self, theta: Floats) -> str | None:
        """The likelihood is even in the entries whose sign it cannot see."""
        for rule in self._sign_rules:
            if not theta[rule.turned].any():
                name = self.layout.labels[rule.turned[0]].partition("[")[0]
                return f"{name} enters as a square, and its score vanishes at 0"
        return None

    def variance_violation(self, theta: Floats) -> str | None:
        """Signs play no part: the sampler keeps to one choice of them, but each is a valid model."""
        if self.in_sample:
            return None
        if fault := verdicts.positivity_fault(self.loaded(theta)):
            return fault
        persistence = self.persistence(theta)
        return None if persistence < 1 else f"the persistence, {persistence:.6g}, is not below 1"

    def loglik(self, theta: Floats) -> float:
        return kernels.loglik(np.array(theta, dtype=float), self.data)

    def pointwise(self, theta: Floats) -> Floats:
        theta, data = np.array(theta, dtype=float), self.data
        kernels.loglik(theta, data)
        out, log_determinants = (
            np.empty_like(data.quadratic),
            np.log(np.where(data.factors > 0, data.factors, np.nan)),
        )
        day_log_likelihoods(theta, self.errors, data.quadratic, log_determinants.sum(axis=0), out)
        return out

    def _covariances(self, theta: Floats) -> Floats:
        """(T + 1, N, N) H_t over the sample, and for the day after it."""
        kernels.covariances(np.array(theta, dtype=float), self.data)
        places = np.zeros((len(self.series),) * 2, dtype=np.int64)
        places[np.tril_indices_from(places)] = np.arange(len(self.data.sample.path))
        return self.data.sample.path.T[:, np.maximum(places, places.T)]

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(observed_residuals(np.array(theta, dtype=float), self.mean), self._covariances(theta)[:-1])

    def residual_paths(self, theta: Floats, shocks: Floats, from_end: bool) -> tuple[Floats, Floats]:
        paths, days, n = shocks.shape
        residuals, covariances = np.full(shocks.shape, np.nan), np.full((paths, days + 1, n, n), np.nan)
        covariances[:, 0] = self._covariances(theta)[-1] if from_end else self.long_run(theta)
        shocks = np.ascontiguousarray(shocks)
        regressors = np.tile(self.mean_regressors, (days + 1, 1))
        if self.table.days and not from_end:
            regressors[BURN_IN:] = np.resize(self.table.regressors, regressors[BURN_IN:].shape)
        theta, recursion, _ = self._stepping(theta)
        simulation.simulate(theta, recursion, regressors, shocks, residuals, covariances, self.data.sample.matrices)
        return residuals, np.where(np.isnan(residuals[..., None]), np.nan, covariances[:, :-1])

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.check(self, np.array(theta, dtype=float))

    def _stepping(self, theta: Floats) -> tuple[Floats, Recursion, Floats]:
        return np.array(theta, dtype=float), self.loaded(theta), self.mean_regressors

    def step(self, theta: Floats, shocks: ArrayLike, covariance: ArrayLike) -> Floats:
        """(..., N, N) tomorrow's H for today's residuals (..., N) and H (..., N, N), which broadcast.

        Regressors stay at their sample means.
        """
        n, e, today = len(self.series), np.asarray(shocks, float), np.asarray(covariance, float)
        cases = np.broadcast_shapes(e.shape[:-1], today.shape[:-2])
        e = np.array(np.broadcast_to(e, (*cases, n)), order="C").reshape(-1, n)
        out = np.array(np.broadcast_to(today, (*cases, n, n)), order="C")
        simulation.step(*self._stepping(theta), e, out.reshape(-1, n, n), self.data.sample.matrices)
        return out

    @property
    def is_linear(self) -> bool:
        """Whether H_t is linear in e e' and H_{t-1}, so that E H_{t+k} follows from the vec form alone."""
        return self.kinds[LOSSES] == ABSENT and not self.recursion.correlated

    def vec_form(self, theta: Floats) -> moments.VecForm:
        """The recursion as matrices. The GDC and ADC have none."""
        if self.recursion.correlated:
            raise InputError(f"{self.name} is not linear in e e' and H, so it has no vec form.")
        recursion = self.loaded(theta)
        intercept = recursion.values[OMEGA] + np.diag(theta[recursion.effects] @ self.mean_regressors)
        return moments.VecForm(
            intercept.ravel(), *(moments.vec_matrix(recursion, k) for k in (NEWS, LOSSES, MEMORY))
        )

    def level(self, theta: Floats, days: int) -> Floats:
        """(N, N) where the recursion stands after so many days with all news at its expectation."""
        variances = 20 * np.abs(np.diag(self.loaded(theta).values[OMEGA]))
        level = np.diag(np.where(variances > 0, variances, self.table.scale**2))
        simulation.drift(*self._stepping(theta), days, level, self.data.sample.matrices)
        return level

    def long_run(self, theta: Floats) -> Floats:
        """(N, N) the level at which the expected recursion settles; an early one if it explodes or fails."""
        early, late, last = (self.level(theta, days) for days in (20, 2500, 5000))
        if np.isfinite(last).all() and np.all((np.diag(last) > 0) & (np.diag(last) < 1.9 * np.diag(late))):
            return last
        return early if np.isfinite(early).all() and np.all(np.diag(early) > 0) else self.level(theta, 0)

    def persistence(self, theta: Floats) -> float:
        """The spectral radius of H_t → E H_{t+1}.

        Where that map is not linear, it is linearised at the sample covariance, or without data at `long_run`.
        """
        if self.is_linear and self.kinds[NEWS] < FULL:
            values = self.loaded(theta).values
            return float(np.abs(values[NEWS] + values[MEMORY]).max())
        if self.kinds[NEWS] != FULL:
            return constraints.own_persistence(self.loaded(theta))
        limits = self.data.limits
        reference = limits.reference if self.table.days or self.is_linear else self.long_run(theta)
        constraints.expected_recursion(self.loaded(theta), reference, limits.operators)
        return float(np.abs(np.linalg.eigvals(limits.operators[0])).max())
