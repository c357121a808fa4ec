"""The Gibbs sampler of a VAR whose shrinkage is learnt. docs/reference/connectedness.md states the prior."""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.sampling.streams import Stream, next_word
from spillover.families.var.classes import correlation_classes
from spillover.families.var.closed import draw_closed
from spillover.families.var.error_step import draw_precision, draw_tails
from spillover.families.var.lag_step import OWN, Effects, draw_lags, work_for
from spillover.families.var.regression import EXPLOSIVE, Regression
from spillover.families.var.slices import fill_noise
from spillover.families.var.volatilities import own_volatilities
from spillover.means.responses import are_stationary

_WARMUP, _CLOSED_WARMUP = 30, 300  # sweeps; the latter times the largest share of days on which a market is closed
_MOST_NUMBERS = 2_000_000  # in the companion matrices that are tested at once
_DIAGONAL_BONUS = 1.4  # on the log prior of no correlation at all, which makes it about as likely as some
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


def _cross_products(rows: Floats, weights: Floats) -> Floats:
    """For each chain's weights of the days. One chain at a time stays in the CPU's cache."""
    rows = np.broadcast_to(rows, (len(weights), *rows.shape[-2:]))
    return np.array([(both := own * root) @ both.T for own, root in zip(rows, np.sqrt(weights), strict=True)])


def _roots(errors: Any) -> Floats:
    return errors["axes"] / np.sqrt(errors["sizes"])[:, None]


def _t_log_likelihoods(residuals: Floats, roots: Floats, nu: Floats) -> Floats:
    """For each chain, under the scale matrix of these roots."""
    (_, n, days), distances = residuals.shape, np.square(np.linalg.inv(roots) @ residuals).sum(axis=1)
    constants = np.array(
        [math.lgamma((v + n) / 2) - math.lgamma(v / 2) - n / 2 * math.log(math.pi * v) for v in nu]
    )
    return days * (constants - np.linalg.slogdet(roots)[1]) - (nu + n) / 2 * np.log1p(distances / nu[:, None]).sum(
        axis=1
    )


class ShrunkSampler:
    """A `demcmc.model.OwnSampler`. It works on centred series, in units of their own autoregressions' residuals.

    The first axis of every array runs over chains, which do not affect each other.

    Under t errors, where the series' volatilities move, each sweep draws a second set of errors' parameters for the
    residuals over those volatilities. That gives the draw its correlations, and nothing feeds back from it.
    """

    def __init__(self, regression: Regression, places: Places) -> None:
        x, y, self._fixed, self._lags = regression.x, regression.y, regression.fixed, regression.lags
        (days, n), residuals = y.shape, regression.own_residuals()
        self._places, self._units = places, np.sqrt(np.nanmean(residuals**2, axis=1))
        self._volatilities = own_volatilities(regression.shocks(residuals)) if places.nu >= 0 and n > 1 else None
        residuals = np.nan_to_num(residuals if self._volatilities is None else residuals / self._volatilities)
        self._classes = correlation_classes(np.atleast_2d(np.corrcoef(residuals)), days)
        closed = regression.closed[self._lags :]
        self._closed = np.array(closed.nonzero())
        self.warmup = _WARMUP + round(_CLOSED_WARMUP * closed.mean(axis=0).max())
        # A lag's regressors are divided by it, so that one prior variance serves all lags.
        lagged = np.outer(np.arange(1, self._lags + 1), self._units).ravel()
        self._divisors = np.concatenate([[1], x[:, 1 : self._fixed].std(axis=0), lagged, self._units])
        self._centres = np.concatenate([[0], x[:, 1:].mean(axis=0), y.mean(axis=0)])
        self._data = ((np.hstack([x, y]) - self._centres) / self._divisors).T.copy()
        self._effects = _effects(n, self._lags, has_market := n > 2)
        # On the log prior of no connectedness at all: it has a chance of about 10%, however many links could be.
        kinds, rarity = self._effects.kinds, self._effects.rarity
        self._bonus = -1 + np.log1p(np.bincount(kinds[kinds != OWN], minlength=len(rarity)) / rarity).sum()
        self._receivers = np.vstack([np.eye(n), *[self._classes.signs] * has_market])
        self._market = np.kron(np.eye(self._lags), self._receivers[n:] / n)
        sets = 1 if self._volatilities is None else 2
        shapes = {
            **dict.fromkeys(("weight", "nu", "is_diagonal"), ()),
            "levels": (self._classes.of_pairs.max() + 1,),
            **dict.fromkeys(("scales", "sizes"), (n,)),  # the latter are the precision's eigenvalues
            "axes": (n, n),
            "days": (days,),  # their weights, under t errors
        }
        self._state = np.dtype(
            [
                ("spread", float),
                ("is_unlinked", float),
                ("large", float, self._effects.kinds.shape),
                ("closed", float, self._closed.shape[1:]),  # the values less their first guesses
                ("errors", [(name, float, shape) for name, shape in shapes.items()], (sets,)),
            ]
        )
        self._unweighted = None if places.nu >= 0 or closed.any() else self._moments(self._data, np.ones((1, days)))
        self._size = int(max(places.covariance.max(), places.slopes.max(), places.nu)) + 1

    def start(self, streams: Stream) -> Floats:
        states = np.zeros(len(streams), self._state)
        for state, stream in zip(states, streams, strict=True):
            rng, n, errors = np.random.default_rng(next_word(stream)), len(self._units), state["errors"]
            state["spread"], errors["weight"], errors["nu"] = np.exp(rng.uniform([-5, 1, 1], [-2, 7, 4]))
            errors["levels"], errors["axes"], errors["days"] = rng.uniform(0, 0.5), np.eye(n), 1
            errors["scales"], errors["sizes"] = np.exp(rng.uniform(-0.3, 0.3, (2, n)))
        states["is_unlinked"] = not self._lags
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
        step = max(_MOST_NUMBERS // (len(states) * len(self._data) ** 2), 1)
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
        draws[..., -1] = logliks - self._data.shape[1] * np.log(self._units).sum()
        return draws, is_stationary.reshape(chains, count)

    def _completed(self, closed: Floats) -> Floats:
        """(K + N, T) the data; with closed markets, for each chain."""
        if not closed.size:
            return self._data
        (n, days), data = (len(self._units), self._data.shape[1]), np.tile(self._data, (len(closed), 1, 1))
        day, series = self._closed
        data[:, series - n, day] += closed
        for lag in range(1, self._lags + 1):
            some = day + lag < days
            data[:, self._fixed + (lag - 1) * n + series[some], day[some] + lag] += closed[:, some] / lag
        return data

    def _moments(self, data: Floats, weights: Floats) -> _Moments:
        q, k, whole = self._fixed, self._lags * len(self._units), _cross_products(data, weights)
        spread = whole[:, :1, :1] ** -0.5 if q == 1 else np.linalg.inv(np.linalg.cholesky(whole[:, :q, :q]))
        explained = spread @ whole[:, :q, q:]
        rest = whole[:, q:, q:] - explained.mT @ explained
        sizes, axes = np.linalg.eigh(rest[:, :k, :k])
        return _Moments(
            spread, explained, np.maximum(sizes, 0)[:, None], axes, rest[:, k:, :k] @ axes, rest[:, k:, k:]
        )

    def _sweep(self, state: Any, streams: Stream) -> tuple[Floats, Floats, Floats, Floats]:
        """(N, K) B', a root of the errors' scale matrix, ν, and the log-likelihood of the completed data."""
        errors, data, n = state["errors"][:, 0], self._completed(state["closed"]), len(self._units)
        moments = self._unweighted or self._moments(data, errors["days"])
        along = self._draw_lags(state, errors, streams, moments)
        half = along @ (moments.sizes * along / 2 - moments.cross).mT
        self._draw_precision(state, errors, streams, moments.squares + half + half.mT)
        lagged, noise = along @ moments.axes.mT, np.empty((len(state), n, self._fixed))
        fill_noise(streams, noise)
        left = moments.explained[..., -n:].mT - lagged @ moments.explained[..., :-n].mT
        slopes = np.concatenate([(left + _roots(errors) @ noise) @ moments.spread, lagged], axis=2)
        residuals = data[..., -n:, :] - slopes @ data[..., :-n, :]
        logliks, roots = self._draw_tails(errors, streams, residuals), _roots(errors)
        if self._volatilities is not None:
            second, shocks = state["errors"][:, 1], residuals / self._volatilities
            self._draw_precision(state, second, streams, _cross_products(shocks, second["days"]))
            self._draw_tails(second, streams, shocks)
            sds, roots = np.linalg.norm(roots, axis=2), _roots(second)
            roots *= (sds / np.linalg.norm(roots, axis=2))[..., None]
            logliks = _t_log_likelihoods(residuals, roots, errors["nu"])
        if self._closed.size:
            self._draw_closed(state["closed"], errors, streams, lagged, residuals)
        return slopes, roots, errors["nu"].copy(), logliks

    def _draw_tails(self, errors: Any, streams: Stream, residuals: Floats) -> Floats:
        """Returns the log-likelihoods."""
        (_, n, days), sizes, nu, weights = residuals.shape, errors["sizes"], errors["nu"], errors["days"]
        distances = (sizes[:, None] @ np.square(errors["axes"].mT @ residuals))[:, 0]
        logliks, factors = days / 2 * np.log(sizes).sum(axis=1), np.empty((len(errors), 1))
        if self._places.nu < 0:
            return logliks - (distances.sum(axis=1) + days * n * math.log(2 * math.pi)) / 2
        for c, stream in enumerate(streams):
            nu[c], factors[c], rest = draw_tails(stream, distances[c], nu[c], n, weights[c])
            logliks[c] += rest
        sizes *= factors
        errors["scales"] /= np.sqrt(factors)
        return logliks

    def _draw_closed(self, closed: Floats, errors: Any, streams: Stream, lagged: Floats, residuals: Floats) -> None:
        n, whiten = len(self._units), errors["axes"] * np.sqrt(errors["sizes"])[:, None]
        later = (lagged.mT @ whiten).reshape(len(closed), self._lags, n, n)
        effects = np.concatenate([whiten[:, None], later / -np.arange(1, self._lags + 1)[:, None, None]], axis=1)
        for c, z in enumerate(whiten.mT @ residuals):
            draw_closed(streams[c], self._closed, effects[c], errors["days"][c], z, closed[c])

    def _draw_lags(self, state: Any, errors: Any, streams: Stream, moments: _Moments) -> Floats:
        """(N, K) along the eigenvectors of X'X."""
        axes, sizes, large, spread = errors["axes"], errors["sizes"][..., None], state["large"], state["spread"]
        receivers, senders = self._receivers @ axes, np.concatenate([moments.axes, self._market @ moments.axes], 1)
        coefficients, information = receivers.mT @ large @ senders, sizes * moments.sizes
        score = sizes * (axes.mT @ moments.cross) - information * coefficients
        work = tuple(work_for(self._effects, *score.shape[1:]))
        is_unlinked, bonus = state["is_unlinked"], self._bonus * errors["is_diagonal"]
        for c in range(len(streams) * bool(self._lags)):
            given = receivers[c], senders[c % len(senders)], information[c], score[c], coefficients[c]
            spread[c], is_unlinked[c] = draw_lags(
                streams[c], large[c], spread[c], tuple(self._effects), bonus[c], *given, work
            )
        return axes @ coefficients

    def _draw_precision(self, state: Any, errors: Any, streams: Stream, squares: Floats) -> None:
        weight, levels, scales = errors["weight"], errors["levels"], errors["scales"]
        days, precision = float(self._data.shape[1] - self._fixed), np.zeros(squares.shape)
        work, is_diagonal = np.empty((3, *squares.shape[1:])), errors["is_diagonal"]
        bonus = self._bonus * state["is_unlinked"] + _DIAGONAL_BONUS
        for c, stream in enumerate(streams):
            prior = weight[c], levels[c], scales[c], tuple(self._classes), bonus[c]
            weight[c], is_diagonal[c] = draw_precision(stream, squares[c], days, *prior, precision[c], work)
        errors["sizes"], errors["axes"] = np.linalg.eigh(precision)
