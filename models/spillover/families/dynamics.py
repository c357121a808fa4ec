"""A variance equation as a linear system. Every matrix here is indexed [target, source]."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints

_BLOCK = 32  # lags between two doublings of the stride
_LAST_LAG = 2**20

SKEWED_FALLS = (
    "A series' standardised shock mixes several skewed ones. What a fall adds on average is taken from the "
    "Hansen's t that is closest to it."
)

_AT_A_GIVEN_LEVEL = (
    "Responses, persistence and long-run variances are those of the variance equation with the common and the own "
    "slow level held still. So they leave out the volatility that the series only share."
)


def _powers(transition: Floats, start: Floats, count: int) -> Floats:
    """(count, S, M) start, transition start, transition² start, ..., by doubling."""
    states = start[None]
    while len(states) < count:
        states = np.concatenate([states, transition @ states[: count - len(states)]])
        transition = transition @ transition
    return states


class Propagation(NamedTuple):
    """M kinds of shock, and a state of S numbers whose first N are the variances.

    The variances answer with `same_day` at lag 0, and with transition^(k-1) impact at lag k.
    Unless said otherwise M = 2 N: the size of each series' shock, then that size times its sign.
    """

    transition: Floats  # (S, S)
    impact: Floats  # (S, M)
    same_day: Floats  # (N, M)

    @property
    def radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.transition)).max())

    def signed(self, sign: int) -> "Propagation":
        """M = N: for a rise (1), a fall (-1), or the mean of the two (0)."""
        n = len(self.same_day)
        return Propagation(self.transition, *(m[:, :n] + sign * m[:, n:] for m in self[1:]))

    def among(self, series: Sequence[int]) -> "Propagation":
        """Of one that is `signed`: the shocks and the variances of these series alone, with the whole state."""
        some = np.array(series)
        order = np.append(some, np.setdiff1d(np.arange(len(self.transition)), some))
        return Propagation(
            self.transition[order][:, order], self.impact[order][:, some], self.same_day[some][:, some]
        )

    def responses(self, horizon: int) -> Floats:
        """(horizon + 1, N, M) from lag 0."""
        later = _powers(self.transition, self.impact, horizon)[:, : len(self.same_day)]
        return np.concatenate([self.same_day[None], later])

    def whole_course(self) -> tuple[Ints, Floats]:
        """Lags and the responses at them until they have died out: daily at first, then ever further apart."""
        n, end = len(self.same_day), min(12 / max(1 - self.radius, 1e-9), _LAST_LAG)
        lags, courses = [np.arange(2 * _BLOCK + 1)], [self.same_day[None]]
        step, stride, states = self.transition, 1, _powers(self.transition, self.impact, 2 * _BLOCK)
        courses.append(states[:, :n])
        while lags[-1][-1] < end and np.abs(states).max() < 1e50:
            step, stride = step @ step, 2 * stride
            states = _powers(step, step @ states[-1], _BLOCK)
            lags.append(lags[-1][-1] + stride * np.arange(1, _BLOCK + 1))
            courses.append(states[:, :n])
        return np.concatenate(lags), np.concatenate(courses)

    def total(self) -> Floats:
        """(N, M) the sum of the responses over all lags; NaN unless they die out."""
        if not self.radius < 1:
            return np.full(self.same_day.shape, math.nan)
        later = np.linalg.solve(np.eye(len(self.transition)) - self.transition, self.impact)
        return self.same_day + later[: len(self.same_day)]


class MomentForm(NamedTuple):
    """x_{t+1} = constant + C_t x_t and e²_t = Q_t x_t, where J_t stacks C_t on Q_t and is new each day."""

    constant: Floats  # (S,)
    mean: Floats  # (S + N, S) E J
    square: Floats  # ((S + N)², S²) takes E[x x'] to E[(J x)(J x)'], both ravelled
    is_finite: bool = True  # False where `square` comes from draws, and may stand for an infinite mean

    @property
    def _own_square(self) -> Floats:
        """(S², S²) E C ⊗ C."""
        size, rows = len(self.constant), len(self.mean)
        return self.square.reshape(rows, rows, -1)[:size, :size].reshape(size**2, -1)

    @property
    def radius(self) -> float:
        """Of E C ⊗ C. Below 1, e has fourth moments: Conrad and Karanasos (2008), eqs. A3 and A4."""
        return float(np.abs(np.linalg.eigvals(self._own_square)).max())

    def squares(self, horizon: int) -> tuple[Floats, Floats]:
        """(N,) E e², and (horizon + 1, N, N) the covariances of e²_t with e²_{t-lag}, if they exist."""
        size, rows = len(self.constant), len(self.mean)
        carry, readout = self.mean[:size], self.mean[size:]
        state = np.linalg.solve(np.eye(size) - carry, self.constant)
        joint = self.mean @ state
        known = np.outer(state, state) - np.outer(joint[:size], joint[:size])
        second = np.linalg.solve(np.eye(size**2) - self._own_square, known.ravel())
        covariance = (self.square @ second).reshape(rows, rows) - np.outer(joint, joint)
        covariances, ahead = [covariance[size:, size:]], covariance[:size, size:]
        for _ in range(horizon):
            covariances.append(readout @ ahead)
            ahead = carry @ ahead
        return joint[size:], np.array(covariances)


class Dynamics(ABC):
    """The attributes say what a model has; `spillover.analysis.declaration` turns them into messages."""

    logarithmic = False  # whether the state is ln h, and a shock's size |z|
    asymmetric = False  # whether a shock's sign can matter to the variances
    has_asymmetric_correlations = False  # whether it can to the correlations
    same_day = False  # whether a series can move another's variance within the day
    has_vine = False  # whether the family has `edges`, `pair_copulas` and `tail_dependence`
    is_exact = True  # False where the propagation is a linearisation
    has_arch_form = True  # whether the variances are a weighted sum of past shocks
    has_matrix_recursion = False  # whether H_t as a whole is the state, and `step` is exact

    def __init__(self, family: Any) -> None:
        self.family, self.variance, self.n = family, family.variance, len(family.series)

    @property
    def zone(self) -> Ints:
        """(N,) each series' session, counted in the order in which they open within a day."""
        return np.zeros(self.n, int)

    @property
    def quantity(self) -> str:
        """The state, in words."""
        return "log variance" if self.logarithmic else "variance"

    @property
    def impulse(self) -> str:
        """What a response is to."""
        return "the size of the source's standardised shock" if self.logarithmic else "the source's squared shock"

    @property
    def caveats(self) -> list[str]:
        """What a reader of the responses and of the long run must know about this model."""
        return [_AT_A_GIVEN_LEVEL] * self.has_common

    @property
    @abstractmethod
    def links(self) -> Ints:
        """(matrices, N, N) the indices in theta of the coefficients that act from one series on another, or -1."""

    @property
    def estimates_links(self) -> bool:
        """Whether a coefficient between two different series is free."""
        return bool(self._is_free(self.links[:, ~np.eye(self.n, dtype=bool)]).any())

    @property
    def is_constrained(self) -> bool:
        """Whether the prior admits only stationary models, with conditions that keep the variances positive."""
        return self.family.options.setting("constraint", "in-sample") != "in-sample"

    @property
    def has_positive_weights(self) -> bool:
        """Whether that keeps every ARCH(∞) weight, and so every response, from being negative."""
        return self.is_constrained and not self.logarithmic

    @property
    def sign_terms(self) -> Bools:
        """(N, N) where the model estimates a term by which a shock's sign acts on the next day's variance."""
        return np.full((self.n, self.n), self.asymmetric)

    @property
    def free_signs(self) -> Bools:
        """(N, N) where the prior lets a rise weigh more than a fall, as well as less."""
        return self.sign_terms

    @property
    def allows_negative_memory(self) -> bool:
        """Whether the prior lets one variance lower another's later on."""
        return not self.is_constrained

    def _is_free(self, indices: Ints) -> Bools:
        return (indices >= 0) & self.family.space.is_free[indices]

    def _changes_sign(self, indices: Ints) -> Bools:
        """Where the prior lets these entries of theta be positive as well as negative."""
        box = self.family.box
        return self._is_free(indices) & (box.lower[indices] < 0) & (box.upper[indices] > 0)

    def has_expected_variances(self, theta: Floats, horizon: int) -> Floats:
        """(horizon, N) 1 where E h is finite on each of the days after the sample, 0 where not, NaN if unknown."""
        return np.ones((horizon, self.n))

    @abstractmethod
    def propagation(self, theta: Floats) -> Propagation:
        """Of volatility innovations: e² − h, or |z| − E|z|."""

    @abstractmethod
    def weights(self, theta: Floats) -> Propagation:
        """Of the shocks themselves, with all later ones held fixed: the ARCH(∞) form."""

    @abstractmethod
    def level(self, theta: Floats) -> Floats:
        """(N,) the long-run variances of a stationary theta."""

    @abstractmethod
    def correlation(self, theta: Floats) -> Floats:
        """(N, N) of the standardised shocks, in the long run."""

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """(cases, N, N) tomorrow's H after (cases, N) residuals, on a day that began with `covariance`."""
        return self.variance.step(theta, shocks, covariance)

    def is_positive(self, theta: Floats) -> bool | None:
        """Whether every path keeps its covariances positive."""
        return self.family.check(theta)["positive"].holds

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """None where the fourth moments have no closed form, or the errors have none."""
        return None

    def variances(self, theta: Floats) -> Floats:
        """(T, N) over the days of the likelihood."""
        return self.family.margins(theta)[1]

    def states(self, theta: Floats) -> Floats:
        """(T, N) the variances that the links join."""
        return self.variances(theta)

    def usual(self, theta: Floats) -> Floats:
        """(N, N) the covariance of an ordinary day: the sample's, or the model's own where there are no data."""
        if self.family.table.days:
            return self.family.sample_covariance
        sd = np.sqrt(self.level(theta))
        return self.correlation(theta) * np.outer(sd, sd)

    def channels(self, theta: Floats) -> tuple[Propagation, Floats]:
        """The propagation of M uncorrelated innovations of unit variance, and the (M, N) series' shares in them.

        Shocks are taken as independent and normal, with their usual variances.
        """
        (transition, impact, same_day), sds = self.propagation(theta), self.innovation_sds(theta).ravel()
        return Propagation(transition, impact * sds, same_day * sds), np.tile(np.eye(self.n), (2, 1))

    @property
    def has_common(self) -> bool:
        return bool(self.family.options.setting("common"))

    def error_variances(self, theta: Floats, horizon: int) -> Floats:
        """(N, N + 1) of a forecast of each target's state: from each source's shocks, and from the common news."""
        propagation, owners = self.channels(theta)
        responses, (own, common) = propagation.responses(horizon), self.level_surprises(theta, horizon)
        responses[1:, range(self.n), range(self.n)] += own
        return np.column_stack([(responses**2).sum(axis=0) @ owners, common])

    def level_surprises(self, theta: Floats, horizon: int) -> tuple[Floats, Floats]:
        """`Level.surprises` in the state's units: (horizon, N) and (N,)."""
        return np.zeros((horizon, self.n)), np.zeros(self.n)

    def innovation_sds(self, theta: Floats) -> Floats:
        """(2, N) z² and z² sign(z) have the variances 2 and 3, and |z| and z have 1 − 2/π and 1."""
        if self.logarithmic:
            return np.outer([math.sqrt(1 - 2 / math.pi), 1.0], np.ones(self.n))
        return np.outer(np.sqrt([2, 3]), np.diag(self.usual(theta)))
