"""Dynamic conditional correlations (Engle 2002): Q_t = (1 − a − b) Q̄ + a z z' + b Q_{t-1}, scaled to R_t."""

import math
from functools import cached_property

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.trace.days import advance, last, state
from demcmc.trace.functions import log_where, maximum, sqrt, where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import symmetric, unvech, vech, zeros
from spillover.correlation.constant import correlation_of, unit_diagonal
from spillover.correlation.constraint import CorrelationConstraint, correlation_support, no_correlations
from spillover.correlation.part import Correlation, Sample
from spillover.correlation.target import TARGET, draw_target, target_field
from spillover.distributions.conditional import condition
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.transforms import LOGISTIC, Transform


def mean_outer(z: Value, sample: Sample) -> Value:
    """The mean of z z'. With closed markets, each pair's correlation comes from the days that it shares."""
    is_open, total, open_days, squares = sample.is_open, sample.total, sample.open_days, sample.total(z * z)

    def entry(i: int, j: int) -> Value:
        shared = [squares[k] - total(where(is_open[i + j - k], 0.0, z[k] * z[k])) for k in (i, j)]
        if i == j or shared[0] is squares[i]:
            return total(z[i] * z[j]) / math.sqrt(open_days[i] * open_days[j])
        scale = squares[i] * squares[j] / (open_days[i] * open_days[j]) / maximum(shared[0] * shared[1], 1e-12)
        return total(z[i] * z[j]) * sqrt(scale)

    return symmetric(len(z), entry)


class Dcc(Correlation):
    """Its state holds the matrices that make the intercept, the `targets`, of which Q̄ is the last; and then Q."""

    is_dynamic = True
    names: tuple[str, ...] = ("a", "b")  # each lies between 0 and 1
    news: tuple[str, ...] = ("a",)  # those without which Q would not move
    target_count = 1

    def fields(self) -> list[Field]:
        if len(self.series) < 2:
            raise InputError(f'[model] correlation = "{self.options.correlation}" needs two series or more.')
        return [make_field(name, None, 0, 1) for name in self.names]

    def start(self, rng: np.random.Generator) -> dict[str, float]:
        forgetting = 10 ** rng.uniform(-1.7, -0.1)
        return {"a": forgetting * rng.uniform(0.02, 0.6), "b": 1 - forgetting}

    def transform(self, transform: Transform) -> None:
        """The logits of b and of a / (1 − b)."""
        transform.entry(self.constraint.b, LOGISTIC)
        transform.entry(self.constraint.a, LOGISTIC, scale=1 - transform[self.constraint.b])

    @cached_property
    def constraint(self) -> CorrelationConstraint:
        return no_correlations()._replace(a=int(self.layout.indices("a")), b=int(self.layout.indices("b")))

    def violation(self, theta: Floats) -> str | None:
        return None if correlation_support(theta, self.constraint) else "DCC needs a >= 0, b >= 0 and a + b < 1"

    def is_idle(self, theta: Floats) -> bool:
        """Whether no news moves the correlations."""
        return not any(theta[self.layout.indices(name)] for name in self.news)

    def irregularity(self, theta: Floats) -> str | None:
        if self.is_idle(theta) and self.family.space.is_free[self.constraint.b]:
            return f"DCC's b is not identified at {' = '.join(self.news)} = 0"
        return None

    def written(self) -> tuple[str, str]:
        """The recursion, and what its letters mean."""
        target = "the sample's mean of z z′" if self.moment_count else "the given target"
        return "Q(t) = (1 − a − b) S + a z(t−1) z(t−1)′ + b Q(t−1)", f"with z = e / √h, and S {target}"

    def formulas(self) -> Formulas:
        return {
            "Covariance": "H(t)[i,j] = R(t)[i,j] √(h(t)[i] h(t)[j]), where R(t) is Q(t) scaled to a unit diagonal",
            "Correlation": ", ".join(self.written()),
        }

    @property
    def moment_count(self) -> int:  # type: ignore[override]
        is_sampled = self.options.target is None and TARGET not in self.layout.fields
        return is_sampled * math.comb(len(self.series), 2)

    def sample_moments(self, theta: Floats) -> dict[str, Floats]:
        return {"R": self.long_run(theta)} if self.moment_count else {}

    def news_weight(self, p: Coefficients) -> float:
        """How much of a day's z z' reaches the next Q."""
        return float(p.a)

    def drawn_moments(self, thetas: Floats, rng: np.random.Generator) -> tuple[list[Field], Floats]:
        targets = []
        for theta in thetas:
            (residuals, covariances), p = self.family.filter(theta), Coefficients(self.layout, theta)
            z, a = residuals / np.sqrt(np.einsum("tii->ti", covariances)), self.news_weight(p)
            targets.append(vech(draw_target(self.targets(theta)[-1], z, correlation_of(covariances), a, p.b, rng)))
        return [target_field(self.series)], np.array(targets)

    @cached_property
    def _given_target(self) -> Floats:
        n, rows = len(self.series), self.options.target
        if rows is None:
            return np.eye(n)
        target = np.array(rows if [len(row) for row in rows] == [n] * n else [[math.nan]])
        if not (np.isfinite(target).all() and (target == target.T).all() and np.linalg.eigvalsh(target)[0] > 0):
            raise InputError(f"[model] target must be a symmetric, positive definite matrix of {n} rows.")
        return target

    def given_targets(self) -> Floats:
        """(targets, N, N) for a Q̄ that is not the sample's: the option `target`, else the identity."""
        return self._given_target[None]

    def sample_targets(self, p: Coefficients, sample: Sample, z: Value) -> Value:
        """(targets, N, N) the sample's, unless a Q̄ has been drawn."""
        return array([p[TARGET] if TARGET in p else mean_outer(z, sample)])

    def targets(self, theta: Floats) -> Floats:
        """(targets, N, N) at theta."""
        if TARGET in self.layout.fields and self.target_count == 1:
            return Coefficients(self.layout, theta)[TARGET][None]
        if self.options.target is not None or not self.table.days:
            return self.given_targets()
        return self._matrices(self.family.final_state(theta)[-self.state_size :])[:-1]

    def long_run(self, theta: Floats) -> Floats:
        return correlation_of(self.targets(theta)[-1])

    def typical(self, p: Coefficients) -> Value:
        shocks = self.sample_shocks
        return correlation_of(shocks.T @ shocks if self.table.days else self._given_target)

    @property
    def state_size(self) -> int:  # type: ignore[override]
        return (self.target_count + 1) * math.comb(len(self.series) + 1, 2)

    def _matrices(self, state: Value) -> Value:
        return unvech(state.reshape(self.target_count + 1, -1))

    def resting_state(self, theta: Floats) -> Floats:
        """Q at Q̄, and all scaled so that this has a unit diagonal."""
        sd = np.sqrt(np.diag((targets := self.targets(theta))[-1]))
        return vech(np.array([*targets, targets[-1]]) / np.outer(sd, sd)).ravel()

    def first_state(self, p: Coefficients, sample: Sample, z: Value) -> Value:
        targets = self.sample_targets(p, sample, z) if self.options.target is None else self.given_targets()
        return vech(array([*targets, targets[-1]])).ravel()

    def next_q(self, p: Coefficients, targets: Value, q: Value, z: Value, unseen: Value, is_open: Value) -> Value:
        """`z` and `unseen` are the shocks' mean and covariance given the open markets."""
        a, b, target = p.a, p.b, targets[-1]
        return symmetric(
            len(z), lambda i, j: (1 - a - b) * target[i, j] + a * z[i] * z[j] + a * unseen[i, j] + b * q[i, j]
        )

    def barrier(self, p: Coefficients, targets: Value) -> Value:
        """0, or NaN where these targets make the parameters inadmissible."""
        return 0.0

    def next_matrix(self, p: Coefficients, state: Value, z: Value) -> Value:
        *targets, q = self._matrices(state)
        return unit_diagonal(self.next_q(p, targets, q, z, zeros(len(z), len(z)), np.ones(len(z))))

    def recursion(self, graph: Graph, p: Coefficients, first: Value) -> "_Moving":
        return _Moving(graph, self, p, self._matrices(first))


class _Moving:
    """Q from day to day."""

    def __init__(self, graph: Graph, dcc: Dcc, p: Coefficients, first: Value) -> None:
        self._dcc, self._p, self._targets, self._q = dcc, p, first[:-1], state(graph, vech(first[-1]))
        self.matrix = unit_diagonal(unvech(self._q))

    @property
    def state(self) -> Value:
        """The targets, and Q on the day after the last."""
        return np.append(vech(self._targets), last(self._q))

    def observe(self, z: Value, is_open: Value) -> tuple[Value, Value]:
        """z' R⁻¹ z and ln det R over the open markets, from Q itself: z sqrt(diag Q) has that covariance.

        For a closed market, E[z z' | the open ones] is the news, which keeps Q positive definite.
        """
        q = unvech(self._q)
        sd = sqrt(np.diag(q))
        given = condition(q, z * sd, is_open)
        unseen = symmetric(len(z), lambda i, j: given.covariance[i, j] / sd[i] / sd[j])
        seen = where(is_open, z, given.mean / sd)
        advance(self._q, vech(self._dcc.next_q(self._p, self._targets, q, seen, unseen, is_open)))
        log_determinant = given.log_determinant - sum(map(log_where, is_open, np.diag(q)))
        return given.quadratic, log_determinant + self._dcc.barrier(self._p, self._targets)
