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
from spillover.families.separable.jumps import SIZES, draw_jumps, mean_square
from spillover.families.separable.market import (
    INPUTS,
    Market,
    Terms,
    Work,
    add_to,
    fill_variances,
    point_of,
    update_market,
)
from spillover.families.separable.shares import ALWAYS

SLOPE_SD = 0.2  # of a lag that is present, with each series in its own units
_LOOKED_AT = 0.33  # the share of the other series' lags that a visit may add or drop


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
    chances: Floats  # (N, sizes) of the jumps
    jumps: Floats  # (N, points) the index of each shock's size


@inner_kernel
def _market(terms: Terms, chain: Chain, i: int) -> Market:
    return Market(
        terms.columns[i], terms.kinds[i], chain.weights[i], chain.ease[i], chain.presence[i], chain.sizes[i]
    )


@inner_kernel
def _add_rows(factors: Floats, scale: float, rows: Floats, out: Floats) -> None:
    """Four at a time, which spares most of the writing."""
    for j in range(0, len(rows) - 3, 4):
        a, b, c, d = scale * factors[j], scale * factors[j + 1], scale * factors[j + 2], scale * factors[j + 3]
        for t in range(0, len(out), WIDTH):
            first = load(out, t) + a * load(rows[j], t) + b * load(rows[j + 1], t)
            store(out, t, first + c * load(rows[j + 2], t) + d * load(rows[j + 3], t))
    for j in range(len(rows) // 4 * 4, len(rows)):
        add_to(scale * factors[j], rows[j], out)


@inner_kernel
def _fill_residuals(returns: Returns, slopes: Floats, i: int, e: Floats) -> None:
    for t in range(len(e)):
        e[t] = returns.values[i, t]
    for k in range(len(slopes)):
        if slopes[k]:
            add_to(-slopes[k], returns.regressors[k], e)


@inner_kernel
def _fill_scales(returns: Returns, chain: Chain, i: int, h: Floats, out: Floats) -> None:
    """What turns a residual into z: 0 where the market is closed. `out` may be `h`."""
    variance, jumps = mean_square(chain.chances[i]), chain.jumps[i]
    for t in range(len(h)):
        size = SIZES[0] if jumps[t] < 1 else SIZES[1] if jumps[t] < 2 else SIZES[2] if jumps[t] < 3 else SIZES[3]
        out[t] = returns.is_open[i, t] * math.sqrt(variance / (h[t] * size * size))


@bare_kernel
def fill_shocks(terms: Terms, returns: Returns, chain: Chain, work: Work, scales: Floats, z: Floats) -> None:
    for i in range(len(z)):
        row, scale = z[i], scales[i]
        fill_variances(terms, _market(terms, chain, i), chain.levels[i], chain.gaps[i], work, scale)
        _fill_scales(returns, chain, i, scale, scale)
        _fill_residuals(returns, chain.slopes[i], i, row)
        for t in range(len(row)):
            row[t] *= scale[t]


@inner_kernel
def _regress(x: Floats, slope: float, precisions: Floats, errors: Floats) -> tuple[float, float, float]:
    """The mean and the sd of a slope that now has this value, and the log Bayes factor for its presence."""
    squares, products = broadcast(0.0), broadcast(0.0)
    for t in range(0, len(x), WIDTH):
        weighted = load(precisions, t) * load(x, t)
        squares, products = squares + weighted * load(x, t), products + weighted * load(errors, t)
    sd = 1 / math.sqrt(total(squares) + SLOPE_SD**-2)
    mean = (total(products) + slope * total(squares)) * sd * sd
    return mean, sd, (mean / sd) ** 2 / 2 + math.log(sd / SLOPE_SD)


@inner_kernel
def _draw_lags(
    stream: Stream, returns: Returns, i: int, slopes: Floats, log_odds: float, precisions: Floats, errors: Floats
) -> None:
    """Gibbs steps of a weighted regression: whether another series' lag is present, and which has its place."""
    kinds, x, count, chosen = returns.kinds[i], returns.regressors, 0, -1
    for k in range(len(slopes)):
        if kinds[k] > ALWAYS and uniform(stream) < _LOOKED_AT:
            mean, sd, evidence = _regress(x[k], slopes[k], precisions, errors)
            is_present = uniform(stream) * (1 + math.exp(evidence + log_odds)) > 1
            new = mean + sd * normal(stream) if is_present else 0.0
            if new != slopes[k]:
                add_to(slopes[k] - new, x[k], errors)
                slopes[k] = new
        if kinds[k] > ALWAYS and slopes[k] != 0:
            count += 1
            chosen = k if uniform(stream) * count < 1 else chosen
    if count:
        add_to(slopes[chosen], x[chosen], errors)
        slopes[chosen], best, new = 0.0, -math.inf, 0.0
        for k in range(len(slopes)):
            if kinds[k] > ALWAYS and slopes[k] == 0:
                mean, sd, evidence = _regress(x[k], 0.0, precisions, errors)
                evidence -= math.log(-math.log(uniform(stream)))  # Gumbel's way to draw in proportion
                if evidence > best:
                    chosen, best, new = k, evidence, mean + sd * normal(stream)
        slopes[chosen] = new


@inner_kernel
def _renew_feedback(terms: Terms, market: Market, level: float, row: Floats, inverse: Floats, i: int) -> None:
    """`inverse` is (I − W)'⁻¹, for the matrix W of which `row` was the i-th. Only its later rows are renewed."""
    for j in range(len(row)):
        row[j] = -row[j]
    for term in range(len(market.weights)):
        if market.weights[term] > 0:
            add_to(math.exp(level) * market.weights[term], terms.reach[market.columns[term]], row)
    slack = 1 - dot(row, inverse[i])
    for j in range(i + 1, len(row)):
        add_to(dot(row, inverse[j]) / slack, inverse[i], inverse[j])


@bare_kernel
def fill_persistence(terms: Terms, chain: Chain, out: Floats) -> None:
    """(N, N) W: a lasting rise of the column's variance raises the row's by so much, in their own units."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = 0.0
        for term in range(chain.weights.shape[1]):
            if chain.weights[i, term] > 0:
                add_to(
                    math.exp(chain.levels[i]) * chain.weights[i, term], terms.reach[terms.columns[i, term]], out[i]
                )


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
    """It keeps z up to date, and spoils `persistence` and `inverse`. `days` is room for some rows."""
    h, e, means, precisions, scales, spare, densities = (
        days[0],
        days[1],
        days[2],
        days[3],
        days[4],
        days[5],
        days[6:],
    )
    points, now, inputs = z.shape[1], point_of(work.now), work.inputs
    for i in range(len(z)):
        market, is_open, own = _market(terms, chain, i), returns.is_open[i], precision[i, i]
        for t in range(0, points, WIDTH):
            store(precisions, t, own * load(day_weights, t))
            store(means, t, load(z[i], t))
        _add_rows(precision[i], -1 / own, z, means)
        for j in range(len(z)):
            work.feedback[j] = inverse[i, j] / inverse[i, i]

        fill_variances(terms, market, chain.levels[i], chain.gaps[i], work, h)
        _fill_residuals(returns, chain.slopes[i], i, e)
        for t in range(0, points, WIDTH):
            store(inputs, INPUTS * t + WIDTH, load(is_open, t))
        for t in range(points):
            spare[t] = is_open[t] * z[i, t] * math.sqrt(h[t])
        for t in range(0, points, WIDTH):
            weighted = load(precisions, t) * load(spare, t)
            store(inputs, INPUTS * t + 2 * WIDTH, weighted * load(spare, t))
            store(inputs, INPUTS * t + 3 * WIDTH, -2.0 * weighted * load(means, t))
        now.level, now.gap, now.days = chain.levels[i], chain.gaps[i], dot(is_open, is_open)
        update_market(stream, terms, market, work, is_learning)

        fill_variances(terms, market, now.level, now.gap, work, h)
        chain.levels[i], chain.gaps[i] = now.level, now.gap
        if chain.chances[i, 1] > 0:
            variance = mean_square(chain.chances[i])
            for t in range(points):
                spare[t] = e[t] * math.sqrt(variance / h[t])
            chain.levels[i] = draw_jumps(
                stream,
                chain.chances[i],
                chain.jumps[i],
                now.level,
                -math.log(now.pull),
                spare,
                means,
                precisions,
                is_open,
                densities,
            )
            rise = math.exp(chain.levels[i] - now.level)
            for t in range(points):
                h[t] *= rise
        _renew_feedback(terms, market, chain.levels[i], persistence[i], inverse, i)

        _fill_scales(returns, chain, i, h, scales)
        if len(returns.regressors) > 1:
            for t in range(points):
                spare[t], h[t] = (
                    precisions[t] * scales[t] * scales[t],
                    e[t] - means[t] / (scales[t] + 1 - is_open[t]),
                )
            _draw_lags(stream, returns, i, chain.slopes[i], lag_odds, spare, h)
            _fill_residuals(returns, chain.slopes[i], i, e)
        for t in range(points):
            z[i, t] = e[t] * scales[t]
        for t in range(points * (now.days < dot(returns.is_day, returns.is_day))):
            if is_open[t] < returns.is_day[t]:
                z[i, t] = means[t] + normal(stream) / math.sqrt(precisions[t])
