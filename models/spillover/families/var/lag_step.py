"""The shrunk VAR's lag coefficients, given the errors' precision P.

They are a sum of many small effects, each N(0, λ²), and a few large ones under a spike and slab, as in Zhou,
Carbonetto and Stephens (2013). Along the eigenvectors of P and of X'X the likelihood is a product over entries,
with the information p g in each. There the small effects are integrated out while λ and the large ones are drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.sampling.streams import Stream, chi_square, normal, uniform
from spillover.families.var.error_step import NEAR_ZERO, effective
from spillover.families.var.slices import dot, factorise, inner, outer, slice_sampler, solve_transposed, sum_of_logs

OWN = -1  # the kind of a series' own lag, which is always present
_LEAST_SPREAD, _SPREAD = 1e-4, 0.2  # between these, the prior of ln λ rises as λ to the NEAR_ZERO; then it falls
_SLAB, _SLAB_DEGREES = 0.3, 4.0  # of the slab's variance, which is scaled inverse chi-square


class Effects(NamedTuple):
    """The prior of the large effects, by (receiver, sender)."""

    kinds: Ints  # those of a kind share their probability of being present
    rarity: Floats  # (kinds,) that probability is Beta(1, rarity)
    widths: Floats  # (senders,) the slab's variance, relative to that at the first lag


class Work(NamedTuple):
    """Room for the kernel. Arrays of (N, K) lie along the eigenvectors."""

    information: Floats  # (N, K) about the large effects
    score: Floats  # (N, K) of them
    rows: Floats  # (4, senders)
    odds: Floats  # (2, kinds)
    present: Ints  # (senders,)
    matrix: Floats  # (senders, senders)


def work_for(effects: Effects, n: int, k: int) -> Work:
    senders = len(effects.widths)
    rows, odds = np.zeros((4, senders)), np.zeros((2, len(effects.rarity)))
    return Work(
        np.zeros((n, k)), np.zeros((n, k)), rows, odds, np.zeros(senders, int), np.zeros((senders, senders))
    )


@slice_sampler
def _draw_log_spread(log_spread: float, information: Any, score: Any, bonus: float) -> float:
    spread, fit, cost = math.exp(log_spread), 0.0, 0.0
    variance = effective(spread, len(score)) ** 2
    for a in range(len(score)):
        cost += sum_of_logs(variance, information[a])
        for b in range(score.shape[1]):
            fit += score[a, b] ** 2 / (1 + variance * information[a, b])
    prior = NEAR_ZERO * log_spread - math.log1p((spread / _SPREAD) ** 2) + bonus * (variance == 0)
    return (variance * fit - cost) / 2 + prior if spread > _LEAST_SPREAD else -math.inf


@inner
def _draw_slab(stream: Stream, large: Floats, effects: Effects, odds: Floats) -> float:
    """Its variance. `odds[0]` becomes each kind's prior odds of presence."""
    squares, degrees = _SLAB_DEGREES * _SLAB**2, _SLAB_DEGREES
    for kind in range(odds.shape[1]):
        odds[0, kind], odds[1, kind] = 1, effects.rarity[kind]
    for j in range(large.shape[0]):
        for k in range(large.shape[1]):
            if effects.kinds[j, k] != OWN and large[j, k] == 0:
                odds[1, effects.kinds[j, k]] += 1
            elif effects.kinds[j, k] != OWN:
                odds[0, effects.kinds[j, k]] += 1
                squares, degrees = squares + large[j, k] ** 2 / effects.widths[k], degrees + 1
    for kind in range(odds.shape[1]):
        odds[0, kind] = chi_square(stream, 2 * odds[0, kind]) / chi_square(stream, 2 * odds[1, kind])
    return squares / chi_square(stream, degrees)


@inner
def _count_links(large: Floats, kinds: Ints) -> int:
    count = 0
    for j in range(large.shape[0]):
        for k in range(large.shape[1]):
            count += kinds[j, k] != OWN and large[j, k] != 0
    return count


@inner
def _shift(large: Floats, k: int, step: float, senders: Floats, rows: Floats) -> None:
    large[k] += step
    for b in range(senders.shape[1]):
        rows[0, b] -= step * rows[1, b] * senders[k, b]
        rows[2, b] += step * senders[k, b]


@inner
def _draw_receiver(
    stream: Stream,
    large: Floats,
    kinds: Ints,
    widths: Floats,
    slab: float,
    senders: Floats,
    work: Work,
    links: int,
    bonus: float,
) -> int:
    """Each effect's presence in turn, and then the sizes of those present together.

    It returns the new number of `links` of all receivers. The log prior of none has a `bonus`.

    `work.rows` holds this receiver's score, its information, and the change in its effects.
    """
    score, information, count = work.rows[0], work.rows[1], 0
    for k in range(len(large)):
        if kinds[k] != OWN:
            slope = curvature = 0.0
            for b in range(senders.shape[1]):
                slope += senders[k, b] * score[b]
                curvature += senders[k, b] ** 2 * information[b]
            slope, prior = slope + curvature * large[k], slab * widths[k]
            variance = prior / (1 + curvature * prior)
            links -= large[k] != 0
            fit = slope**2 * variance / 2 - bonus * (links == 0)
            odds = work.odds[0, kinds[k]] * math.sqrt(variance / prior) * math.exp(fit)
            if uniform(stream) * (1 + odds) > 1:
                links += 1
                _shift(
                    large, k, slope * variance + math.sqrt(variance) * normal(stream) - large[k], senders, work.rows
                )
            elif large[k]:
                _shift(large, k, -large[k], senders, work.rows)
        if kinds[k] == OWN or large[k]:
            work.present[count], count = k, count + 1
    root, steps = work.matrix, work.rows[3, :count]
    for i in range(count):
        k = work.present[i]
        for j in range(i + 1):
            total, other = 0.0, senders[work.present[j]]
            for b in range(len(other)):
                total += senders[k, b] * information[b] * other[b]
            root[i, j] = total
        prior = 1.0 if kinds[k] == OWN else slab * widths[k]
        root[i, i] += 1 / prior
        steps[i] = dot(senders[k], score) - large[k] / prior
    factorise(root, count)
    for i in range(count):
        steps[i] = (steps[i] - dot(steps[:i], root[i])) / root[i, i]
    for i in range(count):
        steps[i] += normal(stream)
    solve_transposed(root, steps)
    for i in range(count):
        _shift(large, work.present[i], steps[i], senders, work.rows)
    return links


@outer
def draw_lags(
    stream: Stream,
    large: Floats,
    spread: float,
    prior: Any,
    bonus: float,
    receivers: Floats,
    senders: Floats,
    information: Floats,
    score: Floats,
    coefficients: Floats,
    room: Any,
) -> tuple[float, bool]:
    """Renews the `large` effects. Returns a new λ, and whether there is no link at all.

    bonus                on the log prior of that
    prior, room          `Effects` and `Work` as plain tuples, which numba takes far quicker
    receivers, senders   (·, N) and (·, K): the rows and columns of `large`, along the eigenvectors
    information, score   (N, K) of the likelihood there, at the large effects
    coefficients         (N, K) the large effects there, which become the sum of all effects
    """
    (n, width), effects, work = information.shape, Effects(*prior), Work(*room)
    links = _count_links(large, effects.kinds)
    drawn = math.exp(_draw_log_spread(stream, math.log(spread), 8.0, information, score, bonus * (links == 0)))
    spread = effective(drawn, n)
    bonus *= spread == 0
    for a in range(n):
        for b in range(width):
            left = 1 / (1 + spread**2 * information[a, b])
            work.information[a, b], work.score[a, b] = left * information[a, b], left * score[a, b]
    for _ in range(2):  # presence is what mixes slowest, and a pass costs less than the eigenvectors
        slab = _draw_slab(stream, large, effects, work.odds)
        for j in range(len(large)):
            for b in range(width):
                work.rows[0, b] = work.rows[1, b] = work.rows[2, b] = 0
            for a in range(n):
                for b in range(width):
                    work.rows[0, b] += receivers[j, a] * work.score[a, b]
                    work.rows[1, b] += receivers[j, a] ** 2 * work.information[a, b]
            links = _draw_receiver(
                stream, large[j], effects.kinds[j], effects.widths, slab, senders, work, links, bonus
            )
            for a in range(n):
                for b in range(width):
                    coefficients[a, b] += receivers[j, a] * work.rows[2, b]
                    work.score[a, b] -= work.information[a, b] * receivers[j, a] * work.rows[2, b]
    for a in range(n):
        for b in range(width):
            noise = normal(stream) / math.sqrt(1 + spread**2 * information[a, b])
            coefficients[a, b] += spread * (spread * work.score[a, b] + noise)
    return drawn, spread == 0 and links == 0
