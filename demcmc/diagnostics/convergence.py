"""R-hat and effective sample sizes of one parameter, from a few chains at a time.

Masuhr (2017), eq. 19; and the rank-normalised split forms of Vehtari, Gelman, Simpson, Carpenter and Bürkner
(2021), which are ArviZ's.
"""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy import fft

from demcmc.arrays import Bools, Floats

# Beyond so many values, ranks and quantiles come from an evenly thinned sample, and memory stays flat.
HELD = 2**17
_TRANSFORMED = 2**14  # values at once: their spectra then stay in the CPU's cache


class Diagnosis(NamedTuple):
    mean: float
    sd: float
    lower: float  # 2.5%
    median: float
    upper: float  # 97.5%
    rhat: float
    rhat_plain: float
    ess_bulk: float
    ess_tail: float


def _quick_length(least: int) -> int:
    """One that has only small factors, for a transform."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15))


def _normal_quantiles(shares: Floats) -> Floats:
    """Importing scipy for this would cost a rank more time and memory than all its checks."""
    return np.fromiter(map(NormalDist().inv_cdf, shares), float, len(shares))


class Moments:
    """The means and variances of chains, and the sum of their power spectra.

    Chains are (chains, ..., length). Any axes between hold further quantities, each with an ESS of its own.
    """

    def __init__(self, length: int, spectrum: bool = True) -> None:
        self.length, self._padded = length, _quick_length(2 * length) if spectrum else 0
        self.means: list[Any] = []
        self.variances: list[Any] = []
        self._power: Any = 0.0

    def add(self, chains: Floats | Bools) -> None:
        step = max(1, _TRANSFORMED // chains[0].size)
        for first in range(0, len(chains), step):
            self._add_few(chains[first : first + step].astype(float))

    def _add_few(self, chains: Floats) -> None:
        mean = chains.mean(axis=-1)
        gaps = chains - mean[..., None]
        self.means += mean.tolist()
        self.variances += ((gaps * gaps).sum(axis=-1) / (self.length - 1)).tolist()
        if self._padded:
            transform = fft.rfft(gaps, self._padded)
            self._power += (transform.real**2 + transform.imag**2).sum(axis=0)

    def _within_and_pooled(self) -> tuple[Any, Any]:
        within = np.mean(self.variances, axis=0)
        return within, (self.length - 1) / self.length * within + np.var(self.means, axis=0, ddof=1)

    def rhat(self) -> float:
        within, pooled = self._within_and_pooled()
        return float(np.sqrt(pooled / within))

    def between_superchains(self, count: int) -> float:
        """The variance of the superchains' means, over the mean variance within one."""
        means = np.reshape(self.means, (count, -1))
        within = means.var(axis=1, ddof=1).mean() + np.mean(self.variances)
        return float(means.mean(axis=1).var(ddof=1) / within)

    def ess(self, *, within_chains: bool = False) -> Floats:
        """By Geyer's initial monotone sequence. `within_chains` leaves out how the chains' means differ."""
        within, pooled = (each[..., None] for each in self._within_and_pooled())
        count, pooled = self.length * len(self.means), within if within_chains else pooled
        rho = 1 - (within - fft.irfft(self._power, self._padded)[..., : self.length] / count) / pooled
        rho[..., 0] = 1
        pairs = rho[..., : 2 * max(1, (self.length - 1) // 2)].reshape(*rho.shape[:-1], -1, 2).sum(axis=-1)
        lags = np.arange(pairs.shape[-1])
        end = ((pairs <= 0) | (lags == lags[-1])).argmax(axis=-1, keepdims=True)
        rest = np.take_along_axis(rho, 2 * end, -1).clip(
            np.where(np.take_along_axis(pairs, end, -1) < 0, 0, -np.inf)
        )
        time = 2 * np.minimum.accumulate(pairs, axis=-1).sum(axis=-1, where=lags < end) - 1 + rest[..., 0]
        return np.where(pooled[..., 0] == 0, count, count / np.maximum(time, 1 / math.log10(count)))


@functools.lru_cache(maxsize=1)
def _scores(count: int) -> Floats:
    """The normal scores of the ranks 1, 1.5, 2, ..., count."""
    lower = _normal_quantiles(np.linspace(5 / 8 / (count + 1 / 4), 1 / 2, count))
    return np.concatenate([lower, -lower[-2::-1]])


def _normalise(values: Floats) -> Floats:
    """Normal scores of the ranks. Ties, which every rejection makes, share their average rank."""
    order = np.argsort(values, axis=None)
    ordered = values.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores = np.empty(values.size)
    scores[order] = np.repeat(_scores(values.size)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(values.shape)


def _normaliser(sample: Floats) -> Callable[[Floats], Floats]:
    """`_normalise` for values that are ranked against a sample of them all."""
    ordered = np.sort(sample, axis=None)
    ranks = np.unique([int(NormalDist().cdf(z) * len(ordered)) for z in np.linspace(-4.5, 4.5, 512)])
    scores = _normal_quantiles((ranks + 5 / 8) / (len(ordered) + 1 / 4))
    below, through = np.searchsorted(ordered, 0), np.searchsorted(ordered, 0, side="right")
    if through - below < 2:
        return lambda values: np.interp(values, ordered[ranks], scores)
    spike = NormalDist().inv_cdf((below + through) / (2 * len(ordered)))  # exact zeros share their average rank
    return lambda values: np.where(values == 0, spike, np.interp(values, ordered[ranks], scores))


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def diagnose(
    read: Callable[[slice], Floats],
    chains: int,
    draws: int,
    held: int | None = HELD,
    superchains: int | None = None,
) -> Diagnosis:
    """`read(which)` gives the draws of a slice of the chains. R-hat and ESS are NaN below four draws.

    A parameter that is exactly 0 throughout, as an absent link is, has an R-hat of 1. With `superchains`, `rhat`
    is the nested one (Margossian and others 2024), and the bulk ESS is no more than their means bear out.
    """
    whole = held is None or chains * draws <= held
    step = chains if held is None else max(1, held // draws)
    groups = [slice(first, first + step) for first in range(0, chains, step)]
    every = 1 if held is None else math.ceil(chains * draws / held)
    sample = np.vstack([read(group)[:, ::every].copy() for group in groups])
    lower, tail_low, median, tail_high, upper = np.quantile(sample, [0.025, 0.05, 0.5, 0.95, 0.975])
    if draws < 4:
        return Diagnosis(sample.mean(), sample.std(ddof=1), lower, median, upper, *[math.nan] * 4)
    centre = np.median(_halves(sample)) if whole else median  # as ArviZ rounds it, which decides a tie
    rank, rank_folded = (_normalise,) * 2 if whole else (_normaliser(sample), _normaliser(np.abs(sample - centre)))

    plain, folded = Moments(draws, spectrum=False), Moments(draws // 2, spectrum=False)
    bulk, low, high = (Moments(draws // 2, spectrum=True) for _ in range(3))
    nested, nested_folded = (Moments(draws, spectrum=False) for _ in range(2))
    for group in groups:
        values = sample if whole else read(group)
        halves = _halves(values)
        plain.add(values)
        bulk.add(rank(halves))
        folded.add(rank_folded(np.abs(halves - centre)))
        low.add(halves <= tail_low)
        high.add(halves <= tail_high)
        if superchains:
            nested.add(rank(values))
            nested_folded.add(rank_folded(np.abs(values - centre)))
    squares = (draws - 1) * np.sum(plain.variances) + draws * chains * np.var(plain.means)
    with np.errstate(all="ignore"):  # chains that never moved have no variance
        rhats, ess = [np.maximum(bulk.rhat(), folded.rhat()), plain.rhat()], float(bulk.ess())
        if superchains:
            ratios = np.array([moments.between_superchains(superchains) for moments in (nested, nested_folded)])
            rhats[0], ess = np.sqrt(1 + ratios.max()), float(np.fmin(ess, superchains * (1 + 1 / ratios[0])))
        rhat, rhat_plain = (1.0 if median == 0 and math.isnan(value) else float(value) for value in rhats)
        return Diagnosis(
            float(np.mean(plain.means)),
            math.sqrt(squares / (chains * draws - 1)),
            lower,
            median,
            upper,
            rhat,
            rhat_plain,
            ess,
            min(float(low.ess()), float(high.ess())),
        )
