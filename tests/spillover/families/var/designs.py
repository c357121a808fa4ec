"""Processes whose connectedness is known, and the band that a fit gives to it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, toeplitz

import spillover
from demcmc.sampling.streams import chain_streams
from spillover import Table
from spillover.analysis.fit import with_draws
from spillover.analysis.studies.stacking import TIE, probability_above


class Design(NamedTuple):
    phi: np.ndarray  # (lags, N, N)
    sigma: np.ndarray
    is_garch: bool = False  # each shock then follows a GARCH(1, 1) of its own, with t errors
    closed: float = 0.0  # the share of values that are missing

    @property
    def total(self):
        """The generalised total at a horizon of 10, by powers of the companion matrix."""
        lags, n, _ = self.phi.shape
        companion = np.vstack([np.hstack(self.phi), np.eye(n * (lags - 1), n * lags)])
        weights = sum((np.linalg.matrix_power(companion, h)[:n, :n] @ self.sigma) ** 2 for h in range(10))
        weights = weights / np.diag(self.sigma)
        return 100 - 100 * np.mean(np.diag(weights) / weights.sum(axis=1))

    def sample(self, days, seed):
        (lags, n, _), rng = self.phi.shape, np.random.default_rng(seed)
        y = rng.standard_normal((days + 200, n)) @ np.linalg.cholesky(self.sigma).T
        if self.is_garch:  # correlated series share their t's scale
            scales = rng.chisquare(5, (len(y), 1 if np.triu(self.sigma, 1).any() else n))
            y, variance = y * np.sqrt(3 / scales), np.ones(n)
            for shock in y:
                shock *= np.sqrt(variance)
                variance = 0.02 + 0.08 * shock**2 + 0.9 * variance
        backwards = np.hstack(self.phi[::-1])
        for t in range(lags, len(y)) if self.phi.any() else ():
            y[t] += backwards @ y[t - lags : t].ravel()
        y[rng.random(y.shape) < self.closed] = np.nan
        return y[200:]


def equal(n, rho):
    return rho + (1 - rho) * np.eye(n)


def links(n, own, pairs, lags=1):
    phi = np.zeros((lags, n, n))
    phi[0] = own * np.eye(n)
    for *at, size in pairs:
        phi[tuple(at)] = size
    return phi


def nothing(n, lags, is_garch):
    return Design(np.zeros((lags, n, n)), np.eye(n), is_garch)


_RNG = np.random.default_rng(0)
_FEW = [(0, 1, 0, 0.4), (0, 3, 2, 0.35), (0, 5, 4, -0.3), (0, 7, 6, 0.4), (0, 9, 0, 0.3)]
_LOADINGS = np.linspace(0.2, 0.85, 10) * np.resize([1, 1, -1], 10)
_BLOCKS = block_diag(equal(5, 0.6), equal(5, 0.6)) * 0.9 + 0.1
DESIGNS = {
    "equal correlations": Design(links(10, 0.2, []), equal(10, 0.3)),
    "those and five large links": Design(links(10, 0.2, _FEW), equal(10, 0.3)),
    "those with GARCH-t shocks": Design(links(10, 0.2, _FEW), equal(10, 0.3), True),
    "those with closed markets": Design(links(10, 0.2, _FEW), equal(10, 0.3), closed=0.05),
    "two blocks with GARCH-t shocks": Design(links(10, 0.2, []), _BLOCKS, True),
    "five large links alone": Design(links(10, 0.2, _FEW), np.eye(10)),
    "two blocks": Design(links(10, 0.2, []), _BLOCKS),
    "three correlated pairs": Design(links(10, 0.2, _FEW[:2]), block_diag(*[equal(2, 0.6)] * 3, np.eye(4))),
    "a chain": Design(links(8, 0.3, [(0, i + 1, i, 0.25) for i in range(7)]), toeplitz(0.5 ** np.arange(8))),
    "a hub": Design(links(8, 0.3, [(0, i, 0, 0.3) for i in range(1, 8)]), equal(8, 0.2)),
    "one factor, dense links": Design(
        links(10, 0.3, []) + 0.06 * _RNG.standard_normal((10, 10)),
        np.outer(_LOADINGS, _LOADINGS) + np.diag(1 - _LOADINGS**2),
    ),
    "weak dense links alone": Design(links(10, 0.2, []) + 0.05 * _RNG.standard_normal((10, 10)), np.eye(10)),
    "weak mixed correlations": Design(links(6, 0.2, _FEW[:1]), np.corrcoef(_RNG.standard_normal((6, 40)))),
    "equal links, four lags": Design(
        np.array([0.3 / 2**lag * np.eye(4) + 0.08 * (1 - np.eye(4)) * (not lag) for lag in range(4)]), equal(4, 0.3)
    ),
    "persistent, second-lag links": Design(links(5, 0.8, [(1, 1, 0, 0.15), (1, 3, 2, -0.2)], 2), equal(5, 0.4)),
    "twenty series, sparse": Design(links(20, 0.2, _FEW), equal(20, 0.15)),
}


def shrunk_family(y, lags, **options):
    table = Table(y, tuple(f"s{i}" for i in range(y.shape[1])))
    return spillover.make_family("var", table, **{"prior": "shrinkage", "errors": "t", "lags": lags} | options)


def shrunk_draws(family, count, seed, chains=4):
    """(chains, count, size) as a fit makes them, but without its files."""
    sampler, streams = family.own_sampler(), chain_streams(seed, range(chains))
    return sampler.sweeps(warmed_up(sampler, streams), streams, count)[..., :-1]


def warmed_up(sampler, streams):
    sampler.advance(states := sampler.start(streams), streams, sampler.warmup, 0)
    return states


def totals(design, days, seed, count=75):
    """Of one sample: the default fit's draws of the total, and that of least squares."""
    family = shrunk_family(design.sample(days, seed), len(design.phi))
    fit = spillover.Fit.at(family, shrunk_draws(family, count, seed))
    found, draws = with_draws(lambda: spillover.connectedness(fit))
    return draws["total"].values, found["total_least_squares"].item()


def probability_of_a_rise(design, seed):
    """From a period of 2,000 days to one of 200."""
    return float(probability_above(totals(design, 200, seed)[0] - TIE, totals(design, 2000, seed + 10_000)[0]))
