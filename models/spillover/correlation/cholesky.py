"""Conrad and Karanasos (2008), Example 2 and footnote 9, after Tsay (2002), for any number of series.

    H_t = L_t diag(g_t) L_t',        e_t = L_t η_t,        L_t unit lower triangular with the entries q_ij
    q_ij,t = gamma0_ij + gamma1_ij q_ij,t-1 + gamma2_ij e_i,t-1

g_t follows the variance equation in η. Below, q is the (N, N) matrix L − I.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.trace.days import advance, last, state
from demcmc.trace.functions import hypot, log, sqrt
from demcmc.trace.graph import Graph, Value
from demcmc.trace.linalg import cholesky, solve, symmetric, zeros
from spillover.correlation.constant import correlation_of
from spillover.correlation.part import Correlation, Sample
from spillover.distributions.errors import FilteredDay
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Verdict, Verdicts
from spillover.parameters.transforms import Transform

_BEND = 0.01  # the distance of gamma1 from 1 within which the data no longer see the mean of q
_COLLINEAR = 1e-10


def next_slopes(p: Coefficients, q: Value, e: Value) -> Value:
    return p.gamma0 + p.gamma1 * q + p.gamma2 * e[:, None]


def orthogonal(q: Value, e: Value) -> Value:
    """η."""
    return solve(np.eye(len(q)) + q, e)[0]


def composed(q: Value, g: Value) -> Value:
    """H."""
    lower = np.eye(len(q)) + q
    return symmetric(len(q), lambda i, j: sum(lower[i] * g * lower[j]))


def decomposed(covariance: Value) -> tuple[Value, Value]:
    """q and g."""
    sds = np.diag(root := cholesky(covariance))
    return np.tril(root / sds, -1), sds * sds


class CholeskyCorrelation(Correlation):
    """Its state holds the entries of q, row by row."""

    letters = ("η", "g")

    @cached_property
    def _below(self) -> Bools:
        return np.tri(len(self.series), k=-1, dtype=bool)

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return int(self._below.sum())

    @cached_property
    def _sample(self) -> tuple[Floats, Floats, Floats]:
        """The sample's q, orthogonal shocks and sds."""
        if len(self.series) < 2:
            raise InputError('A cholesky model needs two series or more. For one, use name = "eccc".')
        self.table.require_open('name = "cholesky"', "each orthogonal shock needs the returns before it")
        e = self.family.mean_model.centred_returns
        covariance = e.T @ e / len(e) if len(e) > len(self.series) else np.diag(self.table.scale**2)
        if not (np.diag(covariance).all() and np.linalg.eigvalsh(correlation_of(covariance))[0] > _COLLINEAR):
            raise InputError("A series is constant, or follows exactly from the others. Leave it out.")
        q = decomposed(covariance)[0].astype(float)
        return q, np.linalg.solve(np.eye(len(q)) + q, e.T).T, np.sqrt(np.diag(covariance))

    @cached_property
    def sample_shocks(self) -> Floats:
        return self._sample[1]

    @cached_property
    def sample_variances(self) -> Floats:
        shocks, sds = self._sample[1:]
        return (shocks**2).mean(axis=0) if len(shocks) else sds**2

    @cached_property
    def _slope_units(self) -> tuple[Floats, Floats]:
        """(N, N) those of q, and of gamma2."""
        sds = self._sample[2]
        units = np.outer(sds, 1 / np.sqrt(self.sample_variances))
        return units, units / sds[:, None]

    def fields(self) -> list[Field]:
        labels, (units, news), soft = link_labels(self.series), self._slope_units, (True, True)
        return [
            make_field("gamma0", labels, -3 * units, 3 * units, mask=self._below, soft=soft),
            make_field("gamma1", labels, -1, 1, mask=self._below),
            make_field("gamma2", labels, -news, news, mask=self._below, soft=soft),
        ]

    def formulas(self) -> Formulas:
        return {
            "Covariance": "H(t) = L(t) diag(g(t)) L(t)′, with L(t) unit lower triangular and η(t) = L(t)⁻¹ e(t)",
            "Slopes": "L(t)[i,j] = gamma0[i,j] + gamma1[i,j] L(t−1)[i,j] + gamma2[i,j] e(t−1)[i], for j < i",
        }

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        (units, news), shape = self._slope_units, self._below.shape
        gap = 10 ** rng.uniform(-2, 0, shape)
        return {
            "gamma0": gap * (self._sample[0] + 0.1 * units * rng.standard_normal(shape)),
            "gamma1": 1 - gap,
            "gamma2": 0.1 * np.sqrt(gap) * news * rng.standard_normal(shape),
        }

    def transform(self, transform: Transform) -> None:
        """gamma0 by the mean that it gives to q, and gamma2 by the spread."""
        indices, (units, news) = [self.layout.indices(f"gamma{k}") for k in range(3)], self._slope_units
        for at in zip(*np.nonzero(self._below), strict=True):
            intercept, memory, response = (index[at] for index in indices)
            transform.within_bounds(memory)
            gap = 1 - transform[memory]
            transform.entry(intercept, origin=gap * self._sample[0][at], scale=units[at] * hypot(gap, _BEND))
            transform.entry(response, scale=news[at] * sqrt(hypot(gap * (2 - gap), _BEND)))

    def violation(self, theta: Floats) -> str | None:
        stable = (abs(theta[self.layout.slices["gamma1"]]) < 1).all()
        return None if stable else "gamma1 must lie strictly between -1 and 1"

    def mean_slopes(self, theta: Floats) -> Floats:
        """(N, N) E q."""
        p = Coefficients(self.layout, theta)
        return p.gamma0 / (1 - p.gamma1)

    def resting_state(self, theta: Floats) -> Floats:
        return self.mean_slopes(theta)[self._below]

    def _slopes(self, graph: Graph, first: Value) -> Value:
        """q on each day, for the caller to `advance`."""
        q = zeros(*self._below.shape)
        q[self._below] = state(graph, first)
        return q

    def filter_day(
        self, p: Coefficients, sample: Sample, e: Value, variances_of: Callable[..., Any]
    ) -> FilteredDay:
        """Before the first day, q is that of the mean of e e', and e is 0."""
        n, below = len(e), self._below
        before, g = decomposed(symmetric(n, lambda i, j: sample.total(e[i] * e[j]) / sample.open_days[0]))
        first = before if self.options.presample == "first" else next_slopes(p, before, zeros(n))
        q = self._slopes(sample.graph, first[below])
        advance(q[below], next_slopes(p, q, e)[below])
        recursion = variances_of(eta := orthogonal(q, e), g)
        g, final = recursion.variances, np.append(recursion.state, last(q[below]))
        return FilteredDay(composed(q, g), sum(eta * eta / g), sum(log(g)), final)

    def simulate_day(
        self, graph: Graph, p: Coefficients, first: Value, shocks: Value, variances: Value
    ) -> tuple[Value, Value, Value]:
        q, eta = self._slopes(graph, first), sqrt(variances) * shocks
        advance(q[self._below], next_slopes(p, q, e := eta + q @ eta)[self._below])
        return eta, e, composed(q, variances)

    def step(
        self, p: Coefficients, resting: Value, e: Value, covariance: Value, next_variances: Callable[..., Value]
    ) -> Value:
        q, g = decomposed(covariance)
        return composed(next_slopes(p, q, e), next_variances(orthogonal(q, e), g))

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        """Those on g, amended by what q adds."""
        p, found = Coefficients(self.layout, theta), dict(earlier)
        for name in ("stationary", "second_moments", "fourth_moments"):
            holds, reason = earlier[name]
            found[name] = Verdict(holds, reason := f"for the orthogonal shocks, {reason}")
            if flaw := self.violation(theta):
                found[name] = Verdict(False, flaw)
            elif holds and p.gamma2.any() and not (name == "stationary" and self._contracts(theta, p)):
                found[name] = Verdict(None, f"{reason}; but q feeds on its own product with those shocks")
        at = self.layout.indices("gamma1")
        idle = (p.gamma2 == 0) & (at >= 0) & self.family.space.is_free[at]
        if idle.any() and earlier["identified"].holds is not False:
            reason = (
                f"where gamma2 is 0, q is constant and {self.layout.labels[at[idle][0]]} trades off with gamma0"
            )
            found["identified"] = Verdict(False, reason)
        return found

    def _contracts(self, theta: Floats, p: Coefficients) -> bool:
        """A row of q follows q_t = (diag gamma1 + gamma2 η') q_{t-1} + …, with a random matrix.

        It is stationary if the log of that matrix's norm has a negative mean. Jensen's inequality bounds the mean,
        given E η² = E g. In the second row the two terms add as squares.
        """
        if getattr(self.family.variance, "fixed_power", None) != 2:
            return False  # the bound needs an equation that is linear in g
        sds = np.sqrt(abs(self.family.variance.long_run_variances(theta)))
        memory, news = abs(p.gamma1).max(axis=1), abs(p.gamma2) @ sds
        return bool(np.hypot(memory[1], news[1]) < 1 and (memory[2:] + news[2:] < 1).all())
