"""A visit to each market in turn, for its variance equation, its mean and the days on which it was closed.

Given the weight w of each day under t errors, and P = R⁻¹, market i's shock z is normal with the precision
w P_ii and the mean −m / P_ii, where m = Σ P_ij z_j over the other markets.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.streams import Stream, normal, uniform
from demcmc.sampling.target import dot
from demcmc.vectors.lanes import WIDTH, broadcast, load, store, total
from spillover.families.separable.market import (
    ALWAYS,
    INPUTS,
    Market,
    Terms,
    Work,
    fill_variances,
    point_of,
    update_market,
)

SLOPE_SD = 0.2  # of a lag that is present, with each series in its own units
_LOOKED_AT = 0.25  # the share of the other series' lags that a visit may add or drop


class Returns(NamedTuple):
    """In each series' own units, and 0 where a point is no day."""

    values: Floats  # (N, points)
    is_open: Floats  # (N, points)
    is_day: Floats  # (points,)
    regressors: Floats  # (K, points) the constant, and the centred lags
    kinds: Ints  # (N, K) −1 where a mean has no such term, 0 where it always has, and 1 where that is selected


class Chain(NamedTuple):
    """The parts of a state that a sweep changes."""

    levels: Floats
    gaps: Floats
    weights: Floats
    ease: Floats
    presence: Floats
    sizes: Floats
    slopes: Floats  # (N, K) of the means


@inner_kernel
def _market(terms: Terms, chain: Chain, i: int) -> Market:
    return Market(terms.columns[i], terms.kinds[i], chain.weights[i], chain.ease[i], chain.presence[i], chain.sizes[i])


@inner_kernel
def _add(factor: float, x: Floats, out: Floats) -> None:
    for t in range(len(out)):
        out[t] += factor * x[t]


@inner_kernel
def _fill_residuals(returns: Returns, slopes: Floats, i: int, e: Floats) -> None:
    for t in range(len(e)):
        e[t] = returns.values[i, t]
    for k in range(len(slopes)):
        if slopes[k]:
            _add(-slopes[k], returns.regressors[k], e)


@bare_kernel
def fill_shocks(terms: Terms, returns: Returns, chain: Chain, work: Work, e: Floats, h: Floats, z: Floats) -> None:
    """h, and z where a market is open. `e` is room for a row."""
    for i in range(len(z)):
        fill_variances(terms, _market(terms, chain, i), chain.levels[i], chain.gaps[i], work, h[i])
        _fill_residuals(returns, chain.slopes[i], i, e)
        for t in range(len(e)):
            z[i, t] = returns.is_open[i, t] * e[t] / math.sqrt(h[i, t])


@inner_kernel
def _draw_slopes(
    stream: Stream, returns: Returns, i: int, slopes: Floats, log_odds: float, precisions: Floats, errors: Floats
) -> None:
    """Gibbs steps of a weighted regression, with a spike at zero for the other series' lags."""
    for k in range(len(slopes)):
        kind, x = returns.kinds[i, k], returns.regressors[k]
        may_flip = kind > ALWAYS and uniform(stream) < _LOOKED_AT
        if may_flip or kind == ALWAYS or slopes[k] != 0:
            squares, products, prior = broadcast(0.0), broadcast(0.0), SLOPE_SD**-2 if k else 1.0
            for t in range(0, len(x), WIDTH):
                weighted = load(precisions, t) * load(x, t)
                squares, products = squares + weighted * load(x, t), products + weighted * load(errors, t)
            precision = total(squares) + prior
            mean = (total(products) + slopes[k] * total(squares)) / precision
            evidence = log_odds + (mean * mean * precision + math.log(prior / precision)) / 2
            is_absent = may_flip and uniform(stream) * (1 + math.exp(evidence)) < 1
            new = 0.0 if is_absent else mean + normal(stream) / math.sqrt(precision)
            if new != slopes[k]:
                _add(slopes[k] - new, x, errors)
                slopes[k] = new


@inner_kernel
def _renew_feedback(terms: Terms, market: Market, level: float, row: Floats, inverse: Floats, i: int) -> None:
    """`inverse` is (I − W)'⁻¹, for the matrix W of which `row` was the i-th. Only its later rows are renewed."""
    for j in range(len(row)):
        row[j] = -row[j]
    for term in range(len(market.weights)):
        if market.weights[term] > 0:
            _add(math.exp(level) * market.weights[term], terms.reach[market.columns[term]], row)
    slack = 1 - dot(row, inverse[i])
    for j in range(i + 1, len(row)):
        _add(dot(row, inverse[j]) / slack, inverse[i], inverse[j])


@bare_kernel
def fill_persistence(terms: Terms, chain: Chain, out: Floats) -> None:
    """(N, N) W: a lasting rise of the column's variance raises the row's by so much, in their own units."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = 0.0
        for term in range(chain.weights.shape[1]):
            if chain.weights[i, term] > 0:
                _add(math.exp(chain.levels[i]) * chain.weights[i, term], terms.reach[terms.columns[i, term]], out[i])


@bare_kernel
def sweep(
    stream: Stream,
    terms: Terms,
    returns: Returns,
    chain: Chain,
    work: Work,
    days: Floats,
    z: Floats,
    day_weights: Floats,
    precision: Floats,
    persistence: Floats,
    inverse: Floats,
    lag_odds: float,
    is_learning: bool,
) -> None:
    """It keeps z up to date, and spoils `persistence` and `inverse`."""
    h, e, m, spare, points, now = days[0], days[1], days[2], days[3], z.shape[1], point_of(work.now)
    inputs = work.inputs
    for i in range(len(z)):
        market, is_open, own = _market(terms, chain, i), returns.is_open[i], precision[i, i]
        for t in range(points):
            m[t] = 0.0
        for j in range(len(z)):
            _add(precision[i, j] * (i != j), z[j], m)
            work.feedback[j] = inverse[i, j] / inverse[i, i]
        fill_variances(terms, market, chain.levels[i], chain.gaps[i], work, h)
        _fill_residuals(returns, chain.slopes[i], i, e)
        for t in range(0, points, WIDTH):
            weighted = load(is_open, t) * load(day_weights, t) * load(e, t)
            store(inputs, INPUTS * t + WIDTH, load(is_open, t))
            store(inputs, INPUTS * t + 2 * WIDTH, own * weighted * load(e, t))
            store(inputs, INPUTS * t + 3 * WIDTH, 2.0 * weighted * load(m, t))
        now.level, now.gap, now.days = chain.levels[i], chain.gaps[i], dot(is_open, is_open)
        update_market(stream, terms, market, work, is_learning)
        chain.levels[i], chain.gaps[i] = now.level, now.gap
        _renew_feedback(terms, market, now.level, persistence[i], inverse, i)

        fill_variances(terms, market, now.level, now.gap, work, h)
        for t in range(points):
            h[t] = 1 / math.sqrt(h[t])
            spare[t] = is_open[t] * day_weights[t] * own * h[t] * h[t]
            e[t] += m[t] / (own * h[t])
        _draw_slopes(stream, returns, i, chain.slopes[i], lag_odds, spare, e)
        for t in range(points):
            z[i, t] = is_open[t] * (e[t] * h[t] - m[t] / own)
        for t in range(points * (now.days < dot(returns.is_day, returns.is_day))):
            if is_open[t] < returns.is_day[t]:
                z[i, t] = normal(stream) / math.sqrt(day_weights[t] * own) - m[t] / own
