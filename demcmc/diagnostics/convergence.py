"""R-hat and effective sample sizes: of many entries at once, or of a long one from a few chains at a time.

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
_APART = 1.5  # an R-hat that chance does not give even to an entry with a spike at zero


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


# Of a table. `present` is the share of draws that are not 0, and the last two are what the stopping rule judges.
COLUMNS = (*Diagnosis._fields, "q5", "q95", "present", "judged_rhat", "judged_ess")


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
        self._means: list[Floats] = []
        self._variances: list[Floats] = []
        self._power: Any = 0.0

    @property
    def means(self) -> Floats:
        return np.concatenate(self._means)

    @property
    def variances(self) -> Floats:
        return np.concatenate(self._variances)

    def add(self, chains: Floats | Bools) -> None:
        step = max(1, _TRANSFORMED // chains[0].size)
        for first in range(0, len(chains), step):
            self._add_few(chains[first : first + step].astype(float, order="C"))

    def _add_few(self, chains: Floats) -> None:
        mean = chains.mean(axis=-1)
        gaps = chains - mean[..., None]
        self._means.append(mean)
        self._variances.append((gaps * gaps).sum(axis=-1) / (self.length - 1))
        if self._padded:
            transform = fft.rfft(gaps, self._padded)
            self._power += (transform.real**2 + transform.imag**2).sum(axis=0)

    def _within_and_pooled(self) -> tuple[Any, Any]:
        within = np.mean(self.variances, axis=0)
        return within, (self.length - 1) / self.length * within + np.var(self.means, axis=0, ddof=1)

    def rhat(self) -> Floats:
        within, pooled = self._within_and_pooled()
        return np.sqrt(pooled / within)

    def between_superchains(self, count: int) -> Floats:
        """The variance of the superchains' means, over the mean variance within one."""
        means = self.means.reshape(count, -1, *self._means[0].shape[1:])
        within = means.var(axis=1, ddof=1).mean(axis=0) + self.variances.mean(axis=0)
        return means.mean(axis=1).var(axis=0, ddof=1) / within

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
    """Normal scores of the ranks within each row. Ties, which every rejection makes, share their average rank."""
    count = values[0].size
    order = np.argsort(values.reshape(-1, count)) + np.arange(0, values.size, count)[:, None]
    ordered, is_new = values.ravel()[order], np.ones(order.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    lengths, scores = np.diff(np.flatnonzero(is_new), append=values.size), np.empty(values.size)
    scores[order.ravel()] = np.repeat(_scores(count)[2 * is_new.nonzero()[1] + lengths - 1], lengths)
    return scores.reshape(values.shape)


def _normaliser(sample: Floats) -> Callable[[Floats], Floats]:
    """`_normalise` for one row, whose values are ranked against a sample of them all."""
    ordered = np.sort(sample, axis=None)
    ranks = np.unique([int(NormalDist().cdf(z) * len(ordered)) for z in np.linspace(-4.5, 4.5, 512)])
    scores = _normal_quantiles((ranks + 5 / 8) / (len(ordered) + 1 / 4))
    below, through = np.searchsorted(ordered, 0), np.searchsorted(ordered, 0, side="right")
    if through - below < 2:
        return lambda values: np.interp(values, ordered[ranks], scores)
    spike = NormalDist().inv_cdf((below + through) / (2 * len(ordered)))  # exact zeros share their average rank
    return lambda values: np.where(values == 0, spike, np.interp(values, ordered[ranks], scores))


def _halves(values: Floats) -> Floats:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def diagnose(
    read: Callable[[slice], Floats],
    chains: int,
    draws: int,
    held: int | None = HELD,
    superchains: int | None = None,
) -> Diagnosis:
    """Of one parameter. `read(which)` gives the draws of a slice of the chains."""
    row = diagnose_many(lambda which: read(which)[None], chains, draws, held, superchains)[0]
    return Diagnosis(*row[: len(Diagnosis._fields)].tolist())


def diagnose_many(
    read: Callable[[slice], Floats],
    chains: int,
    draws: int,
    held: int | None = HELD,
    superchains: int | None = None,
    rare: float | None = None,
) -> Floats:
    """(entries, COLUMNS). `read(which)` gives (entries, chains, draws) of a slice of the chains.

    R-hat and ESS are NaN below four draws. An entry that is 0 throughout, as an absent link is, has an R-hat of 1.
    With `superchains`, `rhat` is the nested one (Margossian and others 2024), and the bulk ESS is no more than
    their means bear out.

    With `rare`, an entry with a spike at zero is judged by its Monte Carlo errors. One that is present in a smaller
    share of the draws, which must be under 2.5%, passes without an R-hat or an ESS.
    """
    if held and chains * draws > held and len(read(slice(1))) == 1:
        return _diagnose(read, chains, draws, held, superchains, rare is not None)
    values = read(slice(None))
    table, wanted = np.zeros((len(values), len(COLUMNS))), np.arange(len(values))
    if rare is not None:
        column, count = dict(zip(COLUMNS, table.T, strict=True)), chains * draws
        column["present"][:] = (values != 0).sum(axis=(1, 2)) / count
        column["mean"][:] = values.sum(axis=(1, 2)) / count
        squares = np.einsum("ijk,ijk->i", values, values) - count * column["mean"] ** 2
        column["sd"][:] = np.sqrt(squares.clip(0) / (count - 1))
        column["judged_rhat"][:], column["judged_ess"][:] = 1, math.inf
        table[:, COLUMNS.index("rhat") : len(Diagnosis._fields)] = math.nan
        wanted = np.flatnonzero(column["present"] >= rare)
    step = max(1, HELD // (chains * draws))
    for rows in (wanted[first : first + step] for first in range(0, len(wanted), step)):
        some = functools.partial(lambda rows, which: values[rows, which], rows)
        table[rows] = _diagnose(some, chains, draws, held, superchains, rare is not None)
    return table


def _diagnose(
    read: Callable[[slice], Floats],
    chains: int,
    draws: int,
    held: int | None,
    superchains: int | None,
    spikes: bool,
) -> Floats:
    whole = held is None or chains * draws <= held
    step = chains if held is None else max(1, held // draws)
    groups = [slice(first, first + step) for first in range(0, chains, step)]
    every = 1 if held is None else math.ceil(chains * draws / held)
    sample = np.concatenate([read(group)[..., ::every].copy() for group in groups], axis=1)
    ordered = np.sort(sample.reshape(len(sample), -1))
    lower, q5, median, q95, upper = np.quantile(ordered, [0.025, 0.05, 0.5, 0.95, 0.975], axis=1)
    if draws < 4:
        found = [ordered.mean(axis=1), ordered.std(axis=1, ddof=1), lower, median, upper, *[math.nan] * 4, q5, q95]
        return np.column_stack(np.broadcast_arrays(*found, (ordered != 0).mean(axis=1), math.nan, math.nan))
    # As ArviZ rounds it, which decides a tie.
    centre = (np.median(_halves(sample), axis=(1, 2)) if whole else median)[:, None, None]
    rank, rank_folded = (_normalise,) * 2 if whole else (_normaliser(sample), _normaliser(np.abs(sample - centre)))

    plain, nested, nested_folded = (Moments(draws, spectrum=False) for _ in range(3))
    bulk, low, high, presence = (Moments(draws // 2) for _ in range(4))
    folded, present = Moments(draws // 2, spectrum=False), np.zeros(len(sample))
    spikes = spikes and not ordered.all()
    for group in groups:
        values = sample if whole else read(group)
        halves = _halves(values)
        present += np.count_nonzero(values, axis=(1, 2))
        series = {plain: values, bulk: rank(halves), folded: rank_folded(np.abs(halves - centre))}
        series |= {low: halves <= q5[:, None, None], high: halves <= q95[:, None, None]}
        series |= {presence: halves != 0} if spikes else {}
        series |= {nested: rank(values), nested_folded: rank_folded(np.abs(values - centre))} if superchains else {}
        for moments, each in series.items():
            moments.add(each.swapaxes(0, 1))
    squares = (draws - 1) * plain.variances.sum(axis=0) + draws * chains * plain.means.var(axis=0)
    mean, variance, present = plain.means.mean(axis=0), squares / (chains * draws - 1), present / (chains * draws)
    with np.errstate(all="ignore"):  # chains that never moved have no variance
        rhat, ess, tail = np.maximum(bulk.rhat(), folded.rhat()), bulk.ess(), np.minimum(low.ess(), high.ess())
        if superchains:
            ratios = np.array([moments.between_superchains(superchains) for moments in (nested, nested_folded)])
            rhat, ess = np.sqrt(1 + ratios.max(axis=0)), np.fmin(ess, superchains * (1 + 1 / ratios[0]))
        rhat, rhat_plain = (np.where((median == 0) & np.isnan(each), 1.0, each) for each in (rhat, plain.rhat()))
        judged = [rhat, np.minimum(ess, tail)]
        if spikes:
            worth = _worth_of_spike(mean, variance, present, ess, presence.ess())
            judged = list(np.where(present < 1, [np.where(rhat < _APART, 1, rhat), worth], judged))
    found = [mean, np.sqrt(variance), lower, median, upper, rhat, rhat_plain, ess, tail, q5, q95, present]
    return np.column_stack([*found, *judged])


def _worth_of_spike(mean: Floats, variance: Floats, present: Floats, ess: Floats, presence_ess: Floats) -> Floats:
    """The independent draws that would give its probability as precisely, were that one half; and so its mean."""
    share = np.maximum(present, 0.5) / present
    usual = share * (variance + mean**2) - (share * mean) ** 2
    return np.minimum(ess * usual / variance, presence_ess / (4 * present * (1 - present)))
