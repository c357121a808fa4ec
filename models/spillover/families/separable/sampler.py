"""The sampler of a separable `eccc`. docs/reference/separable.md states the prior."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints, aligned_zeros
from demcmc.sampling.streams import Stream, next_word
from demcmc.trace.function import Function
from spillover.families.separable.errors import (
    draw_covariance,
    draw_slopes,
    fill_chi_squares,
    is_stationary,
    propose_tails,
)
from spillover.families.separable.jumps import SIZES
from spillover.families.separable.market import Terms, Work, new_work
from spillover.families.separable.shares import ALWAYS, ASYMMETRY, COMMON, KINDS, draw_shares
from spillover.families.separable.sweep import SLOPE_SD, Chain, Returns, fill_persistence, fill_shocks, sweep


class Places(NamedTuple):
    """The indices in theta, with −1 where it has none; and what turns the sampler's units into the data's."""

    size: int
    terms: Ints  # (N, S)
    term_units: Floats
    memory: Ints  # (N,)
    slopes: Ints  # (N, K)
    sds: Floats  # (N,)
    centres: Floats  # (N,) taken from the returns
    regressor_sds: Floats  # (K,)
    regressor_centres: Floats
    correlations: Ints  # (N, N)
    nu: int
    chances: Ints  # (N, sizes of jumps)
    shares: Ints  # in the order of `SHARES`


class Priors(NamedTuple):
    share_weights: Floats  # each share is Beta(1, this)
    nu_limits: tuple[float, float]
    intercepts: Floats  # (N,) the means of the means' constants
    intercept_precision: float


class SeparableSampler:
    """A `demcmc.model.OwnSampler`."""

    warmup = 300

    def __init__(
        self, terms: Terms, returns: Returns, places: Places, priors: Priors, traced: tuple[Function, Function]
    ) -> None:
        self.terms, self.returns, self.places, self.priors, self._traced = terms, returns, places, priors, traced
        self._days, self._closed = np.flatnonzero(returns.is_day), np.flatnonzero(returns.is_open < returns.is_day)
        self._possible = np.bincount(terms.kinds[terms.kinds >= 0], minlength=KINDS)
        n = len(terms.kinds)
        self._own_columns = np.nonzero(returns.kinds == ALWAYS)[1].reshape(n, -1).T
        shapes = {
            **dict.fromkeys(("levels", "gaps"), (n,)),
            **dict.fromkeys(("weights", "ease", "presence", "sizes"), terms.kinds.shape),
            "slopes": returns.kinds.shape,
            "correlations": (n, n),
            "chances": (n, len(SIZES)),
            "nu": (),
            "shares": places.shares.shape,
            "closed": self._closed.shape,  # the shocks that closed markets would have had
        }
        self.state = np.dtype(
            [*((name, float, shape) for name, shape in shapes.items()), ("jumps", np.uint8, returns.values.shape)]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return SeparableSampler, (self.terms, self.returns, self.places, self.priors, self._traced)

    @cached_property
    def _work(self) -> tuple[Work, Floats, Floats, Floats]:
        """With room for some rows of days, for the residuals' scales and for z."""
        n, points = self.returns.values.shape
        return new_work(self.terms, *self._traced), *(
            aligned_zeros(rows, points) for rows in (6 + len(SIZES), n, n)
        )  # type: ignore[return-value]

    def start(self, streams: Stream) -> Floats:
        states, kinds, values = np.zeros(len(streams), self.state), self.terms.kinds, self.returns.values
        n, sample = len(kinds), values @ values.T / self.returns.is_day.sum()
        is_usual = (kinds == ALWAYS) | (kinds == ASYMMETRY) | (kinds == COMMON)
        for state, stream in zip(states, streams, strict=True):
            rng = np.random.default_rng(next_word(stream))
            chances = np.where(is_usual, rng.uniform(0.2, 0.8), rng.uniform(0, 1.5) / n) * (kinds >= 0)
            weights = rng.exponential(size=kinds.shape) * ((kinds == ALWAYS) | (rng.random(kinds.shape) < chances))
            state["weights"], state["sizes"] = weights / weights.sum(axis=1, keepdims=True), 0.12
            state["levels"], state["gaps"] = rng.uniform(-0.7, 0, n), 10 ** rng.uniform(-1.5, -0.3, n)
            state["presence"], state["shares"] = kinds == ALWAYS, 1 / (1 + self.priors.share_weights)
            covariance = sample + rng.uniform(0.05, 1) * np.eye(n)
            state["correlations"] = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
            state["chances"][:, 1:] = rng.uniform(0.05, 0.5, (n, 1)) / SIZES[1:] ** 3 * (self.places.chances >= 0)
            state["chances"][:, 0] = 1 - state["chances"].sum(axis=1)
            state["nu"] = 2 + np.exp(rng.uniform(1, 3.3))
            while not is_stationary(self._persistence(state), np.ones(n), np.empty((n, n))):
                state["levels"] -= 0.1
        return states.view(float).reshape(len(streams), self.state.itemsize // 8)

    def advance(self, states: Floats, streams: Stream, count: int, age: int | None) -> Floats:
        points = np.zeros((len(states), self.places.size + 1))
        for state, stream, point in zip(states.view(self.state)[:, 0], streams, points, strict=True):
            for _ in range(count):
                self._sweep(state, stream, age is not None)
            point[:] = self._point(state)
        return points

    def summaries(self, xs: Floats) -> dict[str, Floats]:
        places, kinds = self.places, self.terms.kinds
        found = {
            "the number of terms": np.count_nonzero(xs[..., places.terms[kinds > ALWAYS]], axis=-1).astype(float),
            "the mean memory": xs[..., places.memory].mean(axis=-1),
            "the mean correlation": xs[..., places.correlations[places.correlations >= 0]].mean(axis=-1),
        }
        return found | ({"nu": xs[..., places.nu]} if places.nu >= 0 else {})

    def _persistence(self, state: Any) -> Floats:
        fill_persistence(self.terms, _chain(state), found := np.empty(state["correlations"].shape))
        return found

    def _shocks(self, state: Any) -> Floats:
        work, _, scales, z = self._work
        fill_shocks(self.terms, self.returns, _chain(state), work, scales, z)
        z.flat[self._closed] = state["closed"]
        return z

    def _sweep(self, state: Any, stream: Stream, is_learning: bool) -> None:
        rng, (work, days, scales, _) = np.random.default_rng(next_word(stream)), self._work
        z, persistence = self._shocks(state), self._persistence(state)
        day_weights, factors = self._draw_errors(state, stream, z, persistence)
        z *= factors**-0.5
        scales *= factors**-0.5
        persistence *= factors
        precision, inverse = np.linalg.inv([state["correlations"], np.eye(len(z)) - persistence.T])
        for columns in self._own_columns:
            regressors, at = scales * self.returns.regressors[columns], (range(len(z)), columns)
            centres, prior = (
                (0.0, SLOPE_SD**-2) if columns[0] else (self.priors.intercepts, self.priors.intercept_precision)
            )
            step = draw_slopes(rng, regressors, day_weights, precision, z, state["slopes"][at] - centres, prior)
            state["slopes"][at] += step
            z -= regressors * step[:, None]

        counts = np.array(
            [np.bincount(self.terms.kinds[state["weights"] > 0], minlength=KINDS), self._possible], float
        )
        draw_shares(stream, state["shares"], self.priors.share_weights, counts, chances := np.full(KINDS, 0.5))
        work.log_odds[1:] = np.log(chances[1:] / (1 - chances[1:]) * self.terms.slopes[1:])
        lags = state["slopes"][self.returns.kinds > ALWAYS]
        lag_share = rng.beta(1 + (present := np.count_nonzero(lags)), len(z) + len(lags) - present)
        given = day_weights, precision, persistence, inverse, math.log(lag_share / (1 - lag_share)), is_learning
        sweep(stream, self.terms, self.returns, _chain(state), work, days, z, *given)
        state["closed"] = z.flat[self._closed]

    def _draw_errors(self, state: Any, stream: Stream, z: Floats, persistence: Floats) -> tuple[Floats, Floats]:
        """ν, the correlations and the levels. Returns the days' weights, and the (N, 1) factors on the levels."""
        precision, day_weights = np.linalg.inv(state["correlations"]), self.returns.is_day.copy()
        levels, factor = state["levels"], 1.0
        if self.places.nu >= 0:
            quadratics = np.einsum("it,it->t", z, precision @ z)[self._days]
            for along_nu in (False, True):
                nu, rise = propose_tails(
                    stream, along_nu, state["nu"], quadratics / factor, levels, self.priors.nu_limits
                )
                if is_stationary(
                    persistence, np.full(len(z), factor * math.exp(rise)), np.empty(persistence.shape)
                ):
                    state["nu"], factor = nu, factor * math.exp(rise)
                    levels += rise
            fill_chi_squares(stream, state["nu"] + len(z), drawn := np.empty(len(quadratics)))
            day_weights[self._days] = drawn / (state["nu"] - 2 + quadratics / factor)
        weighted = z * np.sqrt(day_weights / factor)
        covariance = draw_covariance(
            stream, precision, weighted @ weighted.T, len(self._days), levels, persistence * factor
        )
        variances = np.diag(covariance)
        state["correlations"] = covariance / np.sqrt(np.outer(variances, variances))
        levels += np.log(variances)
        return day_weights, factor * variances[:, None]

    def _point(self, state: Any) -> Floats:
        """theta, and the log-likelihood given the jumps, with the shocks drawn for closed markets as data."""
        places, point = self.places, np.zeros(self.places.size + 1)  # what theta lacks goes to the last entry
        sizes = np.exp(state["levels"]) * state["gaps"]
        point[places.terms], point[places.memory] = (
            state["weights"] * sizes[:, None] * places.term_units,
            1 - state["gaps"],
        )
        slopes = state["slopes"] * np.outer(places.sds, 1 / places.regressor_sds)
        slopes[:, 0] += places.centres - slopes @ places.regressor_centres
        overlap = state["chances"] @ SIZES / np.sqrt(state["chances"] @ SIZES**2)
        point[places.slopes], point[places.chances] = slopes, state["chances"][:, 1:]
        point[places.correlations] = state["correlations"] * np.outer(overlap, overlap)
        point[places.shares], point[places.nu] = state["shares"], (nu := state["nu"])

        z, root, days = self._shocks(state), np.linalg.cholesky(state["correlations"]), len(self._days)
        quadratics, n = np.square(np.linalg.inv(root) @ z).sum(axis=0), len(z)
        logs = -2 * np.log(self._work[2] / places.sds[:, None] + (1 - self.returns.is_open)).sum()
        if places.nu < 0:
            density = -(quadratics.sum() + days * n * math.log(2 * math.pi)) / 2
        else:
            density = days * (
                math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) - n / 2 * math.log(math.pi * (nu - 2))
            )
            density -= (nu + n) / 2 * np.log1p(quadratics / (nu - 2)).sum()
        point[-1] = density - logs / 2 - days * np.log(np.diag(root)).sum()
        return point


def _chain(state: Any) -> Chain:
    return Chain(*(state[name] for name in Chain._fields))
