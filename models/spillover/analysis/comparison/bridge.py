"""The normalising constant of a density from its draws: Meng and Wong's (1996) optimal bridge.

Half of the chains shape a proposal, a mixture of Student t densities; the other half cross the bridge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.mixture.em import first_mixture, log_densities, refit, with_components

_ROUNDS = 2  # of fitting the mixture
_EFFECTIVE_SHARE = 0.25  # of the draws, which are taken to be worth so many independent ones
_BATCHES = 20
_FAR = 1e3  # a score that no proposal reaches


class Integral(NamedTuple):
    """The logarithm of an integral, and that logarithm's standard error."""

    value: float
    error: float


class _Warp:
    """A rising map of each coordinate, linear between many knots, that makes the points' margins about normal."""

    def __init__(self, points: Floats) -> None:
        coarse, fine = np.linspace(-2.8, 2.8, 11), np.linspace(-2.8, 2.8, 101)
        quantiles = np.quantile(points, special.ndtr(coarse), axis=0) + 1e-6 * np.outer(coarse, points.std(axis=0))
        knots = interpolate.PchipInterpolator(coarse, quantiles)(fine)
        slopes = np.diff(quantiles, axis=0)[[0, -1]] / (coarse[1] - coarse[0])
        self.scores = np.concatenate([[fine[0] - _FAR], fine, [fine[-1] + _FAR]])
        self.knots = np.vstack([knots[0] - _FAR * slopes[0], knots, knots[-1] + _FAR * slopes[1]]).T

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """The points' scores, and ln |d scores / d points|."""
        scores, log_jacobian = np.empty_like(points), np.zeros(len(points))
        for i, knots in enumerate(self.knots):
            piece = np.searchsorted(knots, points[:, i]).clip(1, len(knots) - 1) - 1
            slope = (np.diff(self.scores) / np.diff(knots))[piece]
            scores[:, i] = self.scores[piece] + slope * (points[:, i] - knots[piece])
            log_jacobian += np.log(slope)
        return scores, log_jacobian

    def back(self, scores: Floats) -> Floats:
        return np.column_stack([np.interp(z, self.scores, k) for z, k in zip(scores.T, self.knots, strict=True)])


class _Proposal:
    """The sampler's mixture, fitted to the points' normal scores."""

    def __init__(self, points: Floats, rng: np.random.Generator) -> None:
        self.warp = _Warp(points)
        scores = self.warp.forward(points)[0]
        mean, covariance = scores.mean(axis=0), np.atleast_2d(np.cov(scores.T))
        self.mixture = with_components(
            first_mixture(mean, scores.std(axis=0)), np.ones(1), mean[None], covariance[None]
        )
        as_one_chain, effective = (scores[None], np.ones((1, len(scores)))), _EFFECTIVE_SHARE * len(scores)
        for _ in range(_ROUNDS):
            self.mixture = refit(self.mixture, *as_one_chain, lambda rows: rows[0], effective, rng)

    def log_density(self, points: Floats) -> Floats:
        scores, log_jacobian = self.warp.forward(points)
        return log_densities(self.mixture, scores) + log_jacobian

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        q, size = self.mixture, self.mixture.mean.shape[1]
        scores = [
            mean + rng.standard_normal((n, size)) @ root[:, :size] / np.sqrt(rng.chisquare(nu, (n, 1)) / nu)
            for mean, root, nu, n in zip(q.mean, q.root, q.nu, rng.multinomial(count, q.weight), strict=True)
        ]
        return self.warp.back(np.vstack(scores))


def _solve(own: Floats, proposed: Floats) -> Integral:
    """From ln(density / proposal) at (chains, draws) of the density, and at as many draws of the proposal.

    The error is Frühwirth-Schnatter's (2004), with the chains' share taken from the means of batches.
    """

    def imbalance(value: float) -> float:
        return float(special.expit(proposed - value).mean() - special.expit(value - own).mean())

    if not np.isfinite(proposed).any():
        return Integral(math.nan, math.inf)
    ratios = np.append(own, proposed[np.isfinite(proposed)])
    value = optimize.brentq(imbalance, ratios.min() - 50, ratios.max() + 50)
    there, here = special.expit(proposed - value), special.expit(value - own)
    pieces = np.array_split(here, min(math.ceil(_BATCHES / len(here)), here.shape[1]), axis=1)
    batches = np.concatenate([piece.mean(axis=1) for piece in pieces])
    variance = (there.var() / len(there) + batches.var(ddof=1) / len(batches)) / here.mean() ** 2
    return Integral(value, math.sqrt(variance))


def bridge(log_density: Callable[[Floats], float], draws: Floats, rng: np.random.Generator) -> Integral:
    """ln ∫ exp(log_density), from (chains, draws, size) draws of it. The density may be -inf anywhere."""
    if len(draws) == 1:
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    shaping, crossing = draws[::2].reshape(-1, draws.shape[2]), draws[1::2]
    points = crossing.reshape(-1, draws.shape[2])
    if len(points) < 50 + 5 * draws.shape[2] or not shaping.std(axis=0).all():
        raise InputError(
            "There are too few distinct draws for bridge sampling. Let the run go on; or in a study, raise "
            "[study] keep or max_size."
        )
    proposal = _Proposal(shaping, rng)

    def log_ratios(rows: Floats) -> Floats:
        values = np.array([log_density(row) for row in np.ascontiguousarray(rows)])
        return np.where(np.isnan(values), -np.inf, values) - proposal.log_density(rows)

    own = log_ratios(points).reshape(crossing.shape[:2])
    if not np.isfinite(own).all():
        raise InputError("Some draws have no density under this version's model. Run the job again.")
    return _solve(own, log_ratios(proposal.draw(len(points), rng)))
