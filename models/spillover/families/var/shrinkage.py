"""The Gibbs sampler of a VAR whose shrinkage is learnt. docs/reference/connectedness.md states the prior."""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.sampling.streams import Stream, next_word
from spillover.families.var.classes import correlation_classes
from spillover.families.var.error_step import draw_precision, draw_tails
from spillover.families.var.lag_step import OWN, Effects, draw_lags, work_for
from spillover.families.var.regression import EXPLOSIVE, Regression
from spillover.families.var.slices import fill_noise
from spillover.means.responses import are_stationary

_MOST_NUMBERS = 2_000_000  # in the companion matrices that are tested at once
_MOST_TRIES = 1000  # sweeps in a row without a stationary draw


class Places(NamedTuple):
    """The indices in theta."""

    slopes: Ints  # (K, N) of the regression's B
    covariance: Ints  # (N, N)
    nu: int  # −1 under normal errors


class _Moments(NamedTuple):
    """Of the weighted days, for each chain, with the constant and the regressors Z partialled out."""

    spread: Floats  # the inverse of the root of Z'Z
    explained: Floats  # that times Z'[X Y]
    sizes: Floats  # the eigenvalues of X'X
    axes: Floats  # its eigenvectors, in columns
    cross: Floats  # Y'X along them
    squares: Floats  # Y'Y


def _effects(n: int, lags: int, has_market: bool) -> Effects:
    """The market, which is the series' average, is one more receiver, and one more sender at each lag."""
    lag = np.append(np.repeat(np.arange(lags), n), np.arange(lags * has_market))
    sender = np.append(np.tile(np.arange(n), lags), np.full(lags * has_market, n))
    receiver = np.arange(n + has_market)[:, None]
    kinds = np.where((receiver == sender) & (receiver < n), OWN, 4 * lag + 2 * (receiver == n) + (sender == n))
    return Effects(kinds, np.outer(np.arange(1.0, lags + 1) ** 2, [n * n, n, n, 1]).ravel(), lag.astype(float) + 1)


class ShrunkSampler:
    """A `demcmc.model.OwnSampler`. It works on centred series, in units of their own autoregressions' residuals.

    The first axis of every array runs over chains, which do not affect each other.
    """

    warmup = 30

    def __init__(self, regression: Regression, places: Places) -> None:
        x, y, self._fixed, self._lags = regression.x, regression.y, regression.fixed, regression.lags
        (days, n), residuals = y.shape, regression.own_residuals()
        self._places, self._units = places, np.sqrt(np.mean(residuals**2, axis=0))
        self._classes = correlation_classes(residuals.T @ residuals / days / np.outer(*[self._units] * 2), days)
        # A lag's regressors are divided by it, so that one prior variance serves all lags.
        lagged = np.outer(np.arange(1, self._lags + 1), self._units).ravel()
        self._divisors = np.concatenate([[1], x[:, 1 : self._fixed].std(axis=0), lagged, self._units])
        self._centres = np.concatenate([[0], x[:, 1:].mean(axis=0), y.mean(axis=0)])
        self._data = (np.hstack([x, y]) - self._centres) / self._divisors
        self._effects = _effects(n, self._lags, has_market := n > 2)
        self._receivers = np.vstack([np.eye(n), *[self._classes.signs] * has_market])
        self._market = np.kron(np.eye(self._lags), self._receivers[n:] / n)
        shapes = {
            **dict.fromkeys(("spread", "weight", "nu"), ()),
            "large": self._effects.kinds.shape,
            "levels": (self._classes.of_pairs.max() + 1,),
            **dict.fromkeys(("scales", "sizes"), (n,)),  # the latter are the precision's eigenvalues
            "axes": (n, n),
            "days": (days,),  # their weights, under t errors
        }
        self._state = np.dtype([(name, float, shape) for name, shape in shapes.items()])
        self._unweighted = self._moments(np.ones((1, days))) if places.nu < 0 else None
        self._size = int(max(places.covariance.max(), places.slopes.max(), places.nu)) + 1

    def start(self, streams: Stream) -> Floats:
        states = np.zeros(len(streams), self._state)
        for state, stream in zip(states, streams, strict=True):
            rng, n = np.random.default_rng(next_word(stream)), len(self._units)
            state["spread"], state["weight"], state["nu"] = np.exp(rng.uniform([-5, 1, 1], [-2, 7, 4]))
            state["levels"], state["axes"], state["days"] = rng.uniform(0, 0.5), np.eye(n), 1
            state["scales"], state["sizes"] = np.exp(rng.uniform(-0.3, 0.3, (2, n)))
        return states.view(float).reshape(len(streams), -1)

    def advance(self, states: Floats, streams: Stream, count: int, age: int | None) -> Floats:
        if age is None:
            return self.sweeps(states, streams, count)[:, -1]
        named = states.view(self._state)[:, 0]
        for _ in range(count - 1):
            self._sweep(named, streams)
        return self._sweeps(named, streams, 1)[0][:, 0]

    def sweeps(self, states: Floats, streams: Stream, count: int) -> Floats:
        """The chain passes over draws that are not stationary, which leaves the posterior that is cut to those."""
        draws, named = np.empty((len(states), count, self._size + 1)), states.view(self._state)[:, 0]
        step = max(_MOST_NUMBERS // (len(states) * self._data.shape[1] ** 2), 1)
        for first in range(0, count, step):
            draws[:, first : first + step] = self._stationary_sweeps(named, streams, min(step, count - first))
        return draws

    def _stationary_sweeps(self, named: Any, streams: Stream, count: int) -> Floats:
        draws, is_kept = self._sweeps(named, streams, count)
        for chain in np.flatnonzero(~is_kept.all(axis=1)):
            kept, own, tries = list(draws[chain, is_kept[chain]]), slice(chain, chain + 1), 0
            while len(kept) < count:
                more, is_stationary = self._sweeps(named[own], streams[own], count - len(kept))
                kept, tries = [*kept, *more[is_stationary]], 0 if is_stationary.any() else tries + more.shape[1]
                if tries >= _MOST_TRIES:
                    raise InputError(f"None of {tries:,} draws in a row of this VAR is stationary. {EXPLOSIVE}")
            draws[chain] = kept
        return draws

    def summaries(self, xs: Floats) -> dict[str, Floats]:
        """The two sums of squares of which connectedness consists."""
        n, covariance = len(self._units), xs[..., self._places.covariance]
        variances = np.einsum("...ii->...i", covariance)
        weights = np.tile((1 - np.eye(n)) * np.outer(self._units, 1 / self._units) ** 2, (self._lags, 1))
        found = {
            "the lags' size": (xs[..., self._places.slopes[self._fixed :]] ** 2 * weights).sum(axis=(-2, -1)),
            "the correlations' size": (covariance**2 / variances[..., None] / variances[..., None, :]).sum(
                (-2, -1)
            ),
        }
        return dict(list(found.items())[not self._lags :]) if n > 1 else {}

    def _sweeps(self, state: Any, streams: Stream, count: int) -> tuple[Floats, Any]:
        """(chains, count, theta and the log-likelihood) in the data's units, and which of them are stationary."""
        found = zip(*(self._sweep(state, streams) for _ in range(count)), strict=True)
        slopes, roots, nu, logliks = (np.stack(each, axis=1) for each in found)
        (chains, _, n, k), places = slopes.shape, self._places
        phi = slopes[..., self._fixed :].reshape(chains * count, n, self._lags, n)
        lags = [phi[:, :, lag] / (lag + 1) for lag in range(self._lags)]
        is_stationary = are_stationary(lags) if lags else np.ones(len(phi), bool)
        slopes *= self._units[:, None] / self._divisors[:k]
        slopes[..., 0] += self._centres[k:] - slopes @ self._centres[:k]
        draws, roots = np.empty((chains, count, self._size + 1)), roots * self._units[:, None]
        if places.nu >= 0:
            draws[..., places.nu], roots = nu, roots * np.sqrt(nu / (nu - 2))[..., None, None]
        draws[..., places.slopes.T], draws[..., places.covariance] = slopes, roots @ roots.mT
        draws[..., -1] = logliks - len(self._data) * np.log(self._units).sum()
        return draws, is_stationary.reshape(chains, count)

    def _moments(self, weights: Floats) -> _Moments:
        q, k = self._fixed, self._lags * len(self._units)
        whole = np.array([(weighted := self._data * root[:, None]).T @ weighted for root in np.sqrt(weights)])
        spread = whole[:, :1, :1] ** -0.5 if q == 1 else np.linalg.inv(np.linalg.cholesky(whole[:, :q, :q]))
        explained = spread @ whole[:, :q, q:]
        rest = whole[:, q:, q:] - explained.mT @ explained
        sizes, axes = np.linalg.eigh(rest[:, :k, :k])
        return _Moments(
            spread, explained, np.maximum(sizes, 0)[:, None], axes, rest[:, k:, :k] @ axes, rest[:, k:, k:]
        )

    def _sweep(self, state: Any, streams: Stream) -> tuple[Floats, Floats, Floats, Floats]:
        """(N, K) B', a root of the errors' scale matrix, ν and the log-likelihood."""
        moments, (days, n) = self._unweighted or self._moments(state["days"]), (len(self._data), len(self._units))
        along = self._draw_lags(state, streams, moments)
        half = along @ (moments.sizes * along / 2 - moments.cross).mT
        self._draw_precision(state, streams, moments.squares + half + half.mT)
        sizes, axes, nu, lagged = state["sizes"], state["axes"], state["nu"], along @ moments.axes.mT
        roots, noise = axes / np.sqrt(sizes)[:, None], np.empty((len(state), n, self._fixed))
        fill_noise(streams, noise)
        left = moments.explained[..., -n:].mT - lagged @ moments.explained[..., :-n].mT
        slopes = np.concatenate([(left + roots @ noise) @ moments.spread, lagged], axis=2)
        whiten = axes.mT * np.sqrt(sizes)[..., None]
        whiten, logliks = np.concatenate([-whiten @ slopes, whiten], axis=2), days / 2 * np.log(sizes).sum(axis=1)
        for c, (stream, weights) in enumerate(zip(streams, state["days"], strict=True)):
            distances = np.square(whiten[c] @ self._data.T).sum(axis=0)
            if self._unweighted:
                logliks[c] -= (distances.sum() + days * n * math.log(2 * math.pi)) / 2
                continue
            nu[c], factor, rest = draw_tails(stream, distances, nu[c], n, weights)
            logliks[c] += rest
            sizes[c] *= factor
            state["scales"][c] /= math.sqrt(factor)
        return slopes, axes / np.sqrt(sizes)[:, None], nu.copy(), logliks

    def _draw_lags(self, state: Any, streams: Stream, moments: _Moments) -> Floats:
        """(N, K) along the eigenvectors of X'X."""
        axes, sizes, large, spread = state["axes"], state["sizes"][..., None], state["large"], state["spread"]
        receivers, senders = self._receivers @ axes, np.concatenate([moments.axes, self._market @ moments.axes], 1)
        coefficients, information = receivers.mT @ large @ senders, sizes * moments.sizes
        score = sizes * (axes.mT @ moments.cross) - information * coefficients
        work = tuple(work_for(self._effects, *score.shape[1:]))
        for c in range(len(streams) * bool(self._lags)):
            given = receivers[c], senders[c % len(senders)], information[c], score[c], coefficients[c]
            spread[c] = draw_lags(streams[c], large[c], spread[c], tuple(self._effects), *given, work)
        return axes @ coefficients

    def _draw_precision(self, state: Any, streams: Stream, squares: Floats) -> None:
        weight, levels, scales = state["weight"], state["levels"], state["scales"]
        days, precision = float(len(self._data) - self._fixed), np.zeros(squares.shape)
        work = np.empty((3, *squares.shape[1:]))
        for c, stream in enumerate(streams):
            prior = weight[c], levels[c], scales[c], tuple(self._classes)
            weight[c] = draw_precision(stream, squares[c], days, *prior, precision[c], work)
        state["sizes"], state["axes"] = np.linalg.eigh(precision)
