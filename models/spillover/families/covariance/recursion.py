"""The part that the five models of Kroner and Ng's family share: a recursion for the whole of H_t."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.days import advance, last, state
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import minimum, sqrt, where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import cholesky, outer, unvech, vech
from demcmc.trace.routine import LANES
from spillover.correlation.constant import correlation_of, unit_diagonal
from spillover.distributions.conditional import condition, expected_losses
from spillover.distributions.errors import FilteredDay, errors_of
from spillover.families.covariance import constraints, moments, parameters, verdicts
from spillover.families.covariance.constraints import Limits
from spillover.families.covariance.dynamics import CovarianceDynamics
from spillover.families.covariance.terms import ABSENT, ARCH, FACTOR, FULL, GARCH, LEVERAGE, OMEGA, Terms, load
from spillover.families.covariance.transform import covariance_transform
from spillover.families.elliptical import EllipticalOptions
from spillover.filtering.covariances import (
    CovarianceEquation,
    conditional_shocks,
    following,
    mean_shocks,
    observed_shocks,
    sample_shocks,
)
from spillover.filtering.sample import Sample
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import AnyFamily, Part, Verdicts
from spillover.parameters.transforms import Transform


class CovarianceOptions(EllipticalOptions):
    constraint: Literal["stationary", "in-sample"] = "stationary"
    regressors: list[str] = Field(default_factory=list)


class Covariances(Part):
    """An `elliptical.Recursion`, with the correlations and the level in it."""

    equation: CovarianceEquation
    kinds: tuple[int, int, int]  # of the terms in e e', in d d' and in H
    least_days = 0
    support = staticmethod(constraints.support)

    def __init__(self, family: AnyFamily) -> None:
        super().__init__(family)
        self.in_sample, self.sample_covariance = self.options.constraint == "in-sample", family.sample_covariance

    def sign_groups(self) -> parameters.SignGroups:
        """As `parameters.sign_rules` takes them."""
        return {}

    @cached_property
    def terms(self) -> Terms:
        n, layout = len(self.series), self.layout
        rooted = "C" in layout.fields
        terms = ("alpha", "F", "beta") if self.kinds[ARCH] == FACTOR else ("A", "F", "B")
        names = (*terms, "C" if rooted else "Omega", "R", "Psi")
        return Terms(
            kinds=np.array(self.kinds),
            rooted=rooted,
            correlated="R" in layout.fields,
            indices=np.array([np.broadcast_to(layout.indices(name), (n, n)) for name in names]),
            factor=np.array([layout.indices(name, (n,)) for name in ("lambda", "w")]),
            effects=layout.indices("D", (n, 0)),
            values=np.zeros((6, n, n)),
            mixing=np.zeros((3, n, n)),
        )

    @cached_property
    def mean_regressors(self) -> Floats:
        """(K,) their sample means; 0 where there are no days."""
        return self.table.regressors.sum(axis=0) / max(self.table.days, 1)

    @cached_property
    def _sign_rules(self) -> list[parameters.SignRule]:
        family = self.family
        selected = family.selection.indices.tolist() if family.selection else []
        return parameters.sign_rules(self.layout, family.space, family.box, self.sign_groups(), selected)

    @cached_property
    def limits(self) -> Limits:
        n, graph = len(self.series), Graph(varying_inputs=False)
        p = Coefficients(self.layout, graph.inputs(self.layout.size))
        scales = self.loss_scales(p, self.sample_covariance) if self.has_skewed_losses else []
        return Limits(
            in_sample=self.in_sample,
            signs=np.reshape([rule.form for rule in self._sign_rules], (-1, self.layout.size)),
            anchor=self.family.anchor,
            reference=self.sample_covariance.copy(),
            operators=np.zeros((2, *(n * (n + 1) // 2 * (self.kinds[ARCH] == FULL),) * 2)),
            matrix=np.zeros((n, n)),
            losses=Function(assemble(graph, [0.0, *scales], width=1)).routine(),
            loss_scales=np.zeros(len(scales)),
        )

    @property
    def has_skewed_losses(self) -> bool:
        """Whether E d d' matters, and is not that of elliptical errors."""
        return self.family.is_skewed and self.kinds[LEVERAGE] != ABSENT

    def loss_scales(self, p: Coefficients, covariance: Value) -> Value:
        """(N,) the roots of 2 E min(z, 0)². Scaled by these, the E d d' of elliptical errors serves skewed ones."""
        if not self.has_skewed_losses:
            return np.ones(len(self.series))
        return sqrt(2 * errors_of(p).margins(unit_diagonal(covariance)).news_means(2)[1])

    def expected_terms(self, theta: Floats, covariance: Floats) -> Terms:
        """As `loaded`, but a copy, and with the `loss_scales` in F."""
        terms = self.loaded(theta)
        terms = terms._replace(values=terms.values.copy(), mixing=terms.mixing.copy())
        if self.has_skewed_losses:
            scales = self.loss_scales(Coefficients(self.layout, theta), covariance)
            constraints.scale_losses(terms, scales.astype(float))
        return terms

    def support_data(self) -> tuple[Terms, Limits]:
        return self.terms, self.limits

    def dynamics(self) -> CovarianceDynamics:
        return CovarianceDynamics(self.family)

    def transform(self, transform: Transform) -> None:
        def unexplained(theta: Value) -> Value:
            p, usual = Coefficients(self.layout, theta), self.sample_covariance
            p["C"] = np.zeros(usual.shape)
            return np.diag(usual - self.equation.step(p, mean_shocks(usual, usual / 2), usual))

        scales = self.table.scale, parameters.regressor_scales(self.table)
        covariance_transform(transform, self.terms, *scales, self.in_sample, unexplained)

    def blocks(self) -> list[list[str]]:
        """One for what acts on each series' variance, and one for the rest."""
        n, blocks = len(self.series), dict[int, list[str]]()
        for f in self.fields():
            for name, index in zip(f.entry_names, np.argwhere(f.mask), strict=True):
                if len(index) < 2 or (f.symmetric and index[0] != index[1]):
                    target = n
                else:
                    target = int(index[0] if f.name in ("C", "D") else index[1])
                blocks.setdefault(target, []).append(name)
        return [blocks[target] for target in sorted(blocks)]

    def start_of_intercept(self, shares: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """Omega, C and D for an intercept that is about the (N,) `shares` of each variance."""
        variances = shares * np.diag(self.sample_covariance)
        correlation = parameters.random_correlation(correlation_of(self.sample_covariance), rng)
        omega = np.sqrt(np.outer(variances, variances)) * correlation
        effects = np.outer(variances, 1 / parameters.regressor_scales(self.table))
        return {"Omega": omega, "C": np.linalg.cholesky(omega), "D": effects * rng.random(effects.shape) ** 2}

    def loaded(self, theta: Floats) -> Terms:
        """The recursion at theta. Its arrays are work arrays, which hold until the next call of any method."""
        load(np.array(theta, dtype=float), self.terms)
        return self.terms

    def canonical(self, theta: Floats) -> Floats:
        theta = np.array(theta, dtype=float)
        for rule in self._sign_rules:
            theta[rule.turned] *= -1 if rule.form @ theta < 0 else 1
        return theta

    def review(self, thetas: Floats) -> Sequence[str]:
        warnings = (rule.warning(thetas, self.layout.labels) for rule in self._sign_rules)
        return list(filter(None, warnings))

    def irregularity(self, theta: Floats) -> str | None:
        """The likelihood is even in the entries whose sign it cannot see."""
        for rule in self._sign_rules:
            if not theta[rule.turned].any():
                name = self.layout.labels[rule.turned[0]].partition("[")[0]
                return f"{name} enters as a square, and its score vanishes at 0"
        return None

    def violation(self, theta: Floats) -> str | None:
        """Signs play no part: the sampler keeps to one choice of them, but each is a valid model."""
        if self.in_sample:
            return None
        if fault := verdicts.positivity_fault(self.loaded(theta)):
            return fault
        persistence = self.persistence(theta)
        return None if persistence < 1 else f"the persistence, {persistence:.6g}, is not below 1"

    def filter_day(self, p: Coefficients, sample: Sample, e: Value) -> FilteredDay:
        before, is_open = sample_shocks(sample, e), sample.is_open
        first = before.e.matrix
        if self.options.presample == "backcast":
            first = following(self.equation, p, before, first, sample.first_regressors)
        today = state(sample.graph, vech(first))
        given = condition(covariance := unvech(today), e, is_open)
        factor = errors_of(p, self.options.errors).variance_factor(given.quadratic, len(e) - sample.closed)
        shocks = conditional_shocks(given, factor, is_open)
        advance(today, vech(following(self.equation, p, shocks, covariance, sample.next_regressors)))
        quadratic = given.quadratic
        if self.in_sample:  # nothing else keeps the closed markets' part of H_t positive definite
            pivots = condition(given.covariance, 0 * e, where(is_open, 0.0, 1.0)).pivots
            quadratic += where(functools.reduce(minimum, pivots), 0.0, math.nan)
        return FilteredDay(covariance, quadratic, given.log_determinant, last(today))

    def simulate_day(
        self, graph: Graph, p: Coefficients, shocks: Value, next_regressors: Value
    ) -> tuple[Value, Value]:
        today = state(graph, graph.inputs(math.comb(len(shocks) + 1, 2)))
        e = cholesky(covariance := unvech(today)) @ shocks
        advance(today, vech(following(self.equation, p, observed_shocks(e), covariance, next_regressors)))
        return e, covariance

    def resting_state(self, theta: Floats) -> Floats:
        return vech(self.long_run(theta))

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        return verdicts.check(self, np.array(theta, dtype=float))

    def _without_data(self) -> tuple[Graph, Coefficients, int]:
        graph = Graph()
        return graph, Coefficients(self.layout, graph.inputs(self.layout.size)), math.comb(len(self.series) + 1, 2)

    @cached_property
    def _step(self) -> Function:
        graph, p, entries = self._without_data()
        shocks, today = observed_shocks(graph.daily_inputs(len(self.series))), unvech(graph.daily_inputs(entries))
        tomorrow = following(self.equation, p, shocks, today, array(self.mean_regressors))
        return Function(assemble(graph, [], vech(tomorrow), width=LANES))

    @cached_property
    def _drift(self) -> Function:
        """H after some days with all news at its expectation."""
        graph, p, entries = self._without_data()
        today = state(graph, graph.inputs(entries))
        scales = self.loss_scales(p, covariance := unvech(today))
        shocks = mean_shocks(covariance, expected_losses(covariance) * outer(scales))
        advance(today, vech(following(self.equation, p, shocks, covariance, array(self.mean_regressors))))
        return Function(assemble(graph, last(today), width=1))

    def step(self, theta: Floats, shocks: ArrayLike, covariance: ArrayLike) -> Floats:
        """(..., N, N) tomorrow's H for today's residuals (..., N) and H (..., N, N), which broadcast.

        Regressors stay at their sample means.
        """
        n, e, today = len(self.series), np.asarray(shocks, float), np.asarray(covariance, float)
        cases = np.broadcast_shapes(e.shape[:-1], today.shape[:-2])
        given = np.concatenate([np.broadcast_to(x, (*cases, x.shape[-1])) for x in (e, vech(today))], axis=-1)
        return unvech(self._step.cases(theta, given.reshape(-1, given.shape[-1]))).reshape(*cases, n, n)

    @property
    def is_linear(self) -> bool:
        """Whether H_t is linear in e e' and H_{t-1}, so that E H_{t+k} follows from the vec form alone."""
        return self.kinds[LEVERAGE] == ABSENT and not self.terms.correlated

    def vec_form(self, theta: Floats) -> moments.VecForm:
        """The recursion as matrices. The GDC and ADC have none."""
        if self.terms.correlated:
            raise InputError(f"{self.family.name} is not linear in e e' and H, so it has no vec form.")
        terms = self.loaded(theta)
        intercept = terms.values[OMEGA] + np.diag(theta[terms.effects] @ self.mean_regressors)
        return moments.VecForm(intercept.ravel(), *(moments.vec_matrix(terms, k) for k in (ARCH, LEVERAGE, GARCH)))

    def level(self, theta: Floats, days: int) -> Floats:
        """(N, N) where the recursion stands after so many days with all news at its expectation."""
        variances = 20 * np.abs(np.diag(self.loaded(theta).values[OMEGA]))
        level = np.diag(np.where(variances > 0, variances, self.table.scale**2))
        return unvech(self._drift.after(np.append(theta, vech(level)), days))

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
        if self.is_linear and self.kinds[ARCH] < FULL:
            values = self.loaded(theta).values
            return float(np.abs(values[ARCH] + values[GARCH]).max())
        limits, is_local = self.limits, self.has_skewed_losses or (self.kinds[ARCH] == FULL and not self.is_linear)
        reference = self.long_run(theta) if is_local and not self.table.days else limits.reference
        terms = self.expected_terms(theta, reference)
        if self.kinds[ARCH] != FULL:
            return constraints.own_persistence(terms)
        constraints.expected_recursion(terms, reference, limits.operators)
        return float(np.abs(np.linalg.eigvals(limits.operators[0])).max())
