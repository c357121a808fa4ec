"""One market's variance equation given all the others. A proposal costs one pass over the days.

    h = exp(level) Σ_m weight_m x_m

x_m is the exponential average, with the decay B, of a source that has the mean 1. The weights sum to 1, and the
first is the constant's. A link that comes takes its weight from other terms, and one that goes gives it back.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints, aligned_zeros
from demcmc.jit import inner_kernel
from demcmc.sampling.columns import named_columns
from demcmc.sampling.streams import Stream, below, chi_square, normal, uniform
from demcmc.sampling.target import clear, copy, dot
from demcmc.trace.function import Function
from demcmc.trace.routine import Routine, evaluate
from demcmc.vectors.lanes import WIDTH, broadcast, load, store
from spillover.families.separable.shares import ALWAYS, ASYMMETRIC_HUB, LINK

INPUTS = 4  # of the traced block on each day: the weighted sources, 1 if open, and the factors of 1 / h and 1 / √h
_LEARNING = 0.05  # the weight of the latest outcome in what warm-up learns
_KNOWN_SWAPS = 6  # for each link in a visit
_SHAPE = 3.0  # of the gamma law of a new term's weight

point_of = named_columns(
    np.float64, "level", "gap", "best_level", "logs", "squares", "products", "density", "days", "pull"
)


class Terms(NamedTuple):
    """What each of the N markets may have in its equation, out of M sources."""

    sources: Floats  # (M, points)
    reach: Floats  # (M, N) the mean of a source is this times the series' mean variances
    columns: Ints  # (N, S) among the sources
    kinds: Ints  # (N, S) −1 where a market has no such term
    slopes: Floats  # (kinds,) one over the slab's mean, for (1 − B) weight


class Market(NamedTuple):
    """A row of each array in a chain's state."""

    columns: Ints
    kinds: Ints
    weights: Floats
    ease: Floats  # how often a term's coming or going is accepted
    presence: Floats
    sizes: Floats  # its usual weight when present


class Work(NamedTuple):
    block: Routine  # B → Σ ln h, and the two sums of the quadratic form
    inputs: Floats  # its input k of the points from t on lies at INPUTS t + k WIDTH
    variances: Routine  # B → h on each day
    variance_inputs: Floats
    variance_outputs: Floats
    present: Ints  # (S + 1,) the terms that are, and then one that might be
    now: Floats  # see `point_of`
    trial: Floats
    numbers: Floats  # (4,) into and out of the block
    intake: Floats  # (points,) the weighted sum of the sources
    old: Floats  # the weights of those present
    new: Floats
    pulls: Floats  # the equations are stationary while exp(level) Σ weight pull < 1
    feedback: Floats  # (N,) what comes back to each series of a rise in this one's variance
    rates: Floats  # (S,) of proposing each term, summed up
    log_odds: Floats  # (kinds,) with the slab's constant


def new_work(terms: Terms, block: Function, variances: Function) -> Work:
    (n, size), points = terms.kinds.shape, terms.sources.shape[1]
    traced = block.routine(), block.arrays["daily_inputs"].ravel(), variances.routine()
    daily = variances.arrays["daily_inputs"].ravel(), variances.arrays["daily_outputs"].ravel()
    rooms = map(aligned_zeros, (9, 9, 4, points, size + 1, size + 1, size + 1, n, size, len(terms.slopes)))
    return Work._make([*traced, *daily, np.zeros(size + 1, np.int64), *rooms])


@inner_kernel
def add_to(factor: float, x: Floats, out: Floats) -> None:
    for k in range(len(x)):
        out[k] += factor * x[k]


@inner_kernel
def fill_variances(terms: Terms, market: Market, level: float, gap: float, work: Work, out: Floats) -> None:
    """`gap` is 1 − B. It leaves the weighted sources in `work.intake`."""
    points = len(out)
    clear(work.intake)
    for term in range(len(market.weights)):
        if market.weights[term] > 0:
            add_to(market.weights[term], terms.sources[market.columns[term]], work.intake)
    inputs, found = work.variance_inputs, work.variance_outputs
    for t in range(0, points, WIDTH):
        store(inputs, INPUTS * t, load(work.intake, t))
    work.numbers[0] = 1 - gap
    evaluate(work.variances, work.numbers[:1], work.numbers[:0])
    scale = broadcast(math.exp(level))
    for t in range(0, points, WIDTH):
        store(out, t, scale * load(found, t))


@inner_kernel
def _run_block(work: Work) -> None:
    """At the trial's B, for a level of 0. Any other level only scales the three sums."""
    trial = point_of(work.trial)
    work.numbers[0] = 1 - trial.gap
    trial.logs = evaluate(work.block, work.numbers[:1], work.numbers[1:3])
    a, b = work.numbers[1], work.numbers[2] / 4
    trial.squares, trial.products = a, 4 * b
    trial.best_level = 2 * math.log((b + math.sqrt(b * b + a * trial.days)) / trial.days)


@inner_kernel
def _log_density(terms: Terms, market: Market, work: Work, count: int) -> float:
    """Of the trial's level, B and weights."""
    trial = point_of(work.trial)
    gap, root, pull, found, size = trial.gap, math.exp(-trial.level / 2), 0.0, 0.0, 1
    for k in range(1, count):
        if work.new[k] > 0:
            kind = market.kinds[work.present[k]]
            found += work.log_odds[kind] - terms.slopes[kind] * gap * work.new[k]
            pull, size = pull + work.pulls[k] * work.new[k], size + 1
    trial.pull = pull
    if not pull < root * root:
        return -math.inf
    quadratic = (trial.squares * root + trial.products) * root
    return found + size * math.log(gap) - (trial.level**2 + trial.days * trial.level + trial.logs + quadratic) / 2


@inner_kernel
def _decide(stream: Stream, terms: Terms, market: Market, work: Work, count: int, log_ratio: float) -> float:
    """Metropolis' rule. It returns the chance of acceptance, negated if the trial is refused."""
    now, trial = point_of(work.now), point_of(work.trial)
    trial.density = _log_density(terms, market, work, count)
    log_ratio += trial.density - now.density
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio > -30 else 0.0
    if not uniform(stream) < chance:
        return -chance
    copy(work.trial, work.now)
    copy(work.new, work.old[:count])
    return chance


@inner_kernel
def _try(
    stream: Stream, terms: Terms, market: Market, work: Work, count: int, change: tuple[float, ...], j: int, k: int
) -> float:
    """Scale all weights, and then give new ones to the j-th and k-th terms. The level follows its best value."""
    factor, first, second, gap, log_ratio = change
    now, trial, points = point_of(work.now), point_of(work.trial), len(work.intake)
    for m in range(count):
        work.new[m] = factor * work.old[m]
    more, rest = first - work.new[j], (second - work.new[k]) * (j != k)
    work.new[k], work.new[j] = second, first
    one, other = terms.sources[market.columns[work.present[j]]], terms.sources[market.columns[work.present[k]]]
    inputs = work.inputs
    for t in range(0, points, WIDTH):
        store(inputs, INPUTS * t, factor * load(work.intake, t) + more * load(one, t) + rest * load(other, t))
    trial.gap = gap
    _run_block(work)
    trial.level = now.level + trial.best_level - now.best_level
    chance = _decide(stream, terms, market, work, count, log_ratio)
    if chance > 0:
        for t in range(0, points, WIDTH):
            store(work.intake, t, load(inputs, INPUTS * t))
    return chance


@inner_kernel
def _spread(stream: Stream, least: float, most: float) -> float:
    """A normal step, of a size that is itself drawn. So nothing needs tuning."""
    return normal(stream) * least * math.exp(uniform(stream) * math.log(most / least))


@inner_kernel
def _transfer(stream: Stream, terms: Terms, market: Market, work: Work, count: int) -> None:
    j = below(stream, count)
    k = (j + 1 + below(stream, count - 1)) % count
    both = work.old[j] + work.old[k]
    share = 1 - abs((work.old[j] / both + _spread(stream, 0.06, 0.6)) % 2 - 1)
    if 0 < share < 1:
        change = 1.0, both * share, both * (1 - share), point_of(work.now).gap, 0.0
        _try(stream, terms, market, work, count, change, j, k)


@inner_kernel
def _stretch(stream: Stream, terms: Terms, market: Market, work: Work, count: int) -> None:
    """B, and with it the odds of one term against all others. A short memory leaves more to the constant."""
    step, j = _spread(stream, 0.15, 0.8), below(stream, count) * (uniform(stream) < 0.4)
    gap, tilt = point_of(work.now).gap * math.exp(step), step * (uniform(stream) - 0.5 * (j > 0))
    factor = 1 / (1 + work.old[j] * math.expm1(tilt))
    if gap < 1:
        weight = work.old[j] * math.exp(tilt) * factor
        change = factor, weight, weight, gap, step + tilt + count * math.log(factor)
        _try(stream, terms, market, work, count, change, j, j)


@inner_kernel
def _relevel(stream: Stream, terms: Terms, market: Market, work: Work, count: int) -> None:
    """It needs no pass over the days."""
    copy(work.now, work.trial)
    copy(work.old, work.new[:count])
    trial = point_of(work.trial)
    trial.level += 2.5 * normal(stream) / math.sqrt(trial.days)
    _decide(stream, terms, market, work, count, 0.0)


@inner_kernel
def _enter(terms: Terms, market: Market, work: Work, k: int, term: int) -> None:
    work.present[k], work.old[k] = term, 0.0
    work.pulls[k] = dot(work.feedback, terms.reach[market.columns[term]])


@inner_kernel
def _leave(work: Work, k: int, last: int) -> None:
    work.present[k], work.old[k], work.pulls[k] = work.present[last], work.old[last], work.pulls[last]


@inner_kernel
def _proposed(stream: Stream, work: Work) -> int:
    mark, low, high = uniform(stream) * work.rates[-1], 0, len(work.rates) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if work.rates[middle] < mark else (low, middle)
    return low


@inner_kernel
def _place(work: Work, count: int, term: int) -> int:
    """Among those that are present; or `count`."""
    k = 0
    while k < count and work.present[k] != term:
        k += 1
    return k


@inner_kernel
def _log_gamma(weight: float, mean: float) -> float:
    x = _SHAPE * weight / mean
    return _SHAPE * math.log(x) - x - math.log(weight) - math.lgamma(_SHAPE)


@inner_kernel
def _flip(stream: Stream, terms: Terms, market: Market, work: Work, count: int, learning: float) -> int:
    """Add a term or drop it. Its weight comes from one other term, or from all alike. Returns the new count."""
    term = _proposed(stream, work)
    j = _place(work, count, term)
    is_new, gap = j == count, point_of(work.now).gap
    others = count if is_new else count - 1
    k = j if uniform(stream) < 0.3 else (j + 1 + below(stream, others)) % (others + 1)
    weight = market.sizes[term] * chi_square(stream, 2 * _SHAPE) / (2 * _SHAPE) if is_new else work.old[j]
    chance = 0.0
    if not is_new or weight < (1.0 if k == j else work.old[k]):
        factor = 1 - weight if k == j else 1.0
        log_ratio = (others - 1) * math.log(factor) - _log_gamma(weight, market.sizes[term])
        if is_new:
            _enter(terms, market, work, j, term)
            change = factor, weight, work.old[k] - weight, gap, log_ratio
        else:
            change = 1 / factor, 0.0, work.old[k] + weight, gap, -log_ratio
        chance = _try(stream, terms, market, work, others + 1, change, j, k)
    market.ease[term] += learning * (abs(chance) - market.ease[term])
    if chance > 0 and not is_new:
        _leave(work, j, others)
    return others + is_new if chance > 0 else count


@inner_kernel
def _replace(
    stream: Stream,
    terms: Terms,
    market: Market,
    work: Work,
    count: int,
    k: int,
    term: int,
    shift: float,
    back: float,
) -> float:
    """The k-th term by one that is absent, with its odds times about exp(shift). Returns the chance it had."""
    _enter(terms, market, work, count, term)
    step = shift + 0.3 * normal(stream)
    factor = 1 / (1 + work.old[k] * math.expm1(step))
    weight, log_ratio = work.old[k] * math.exp(step) * factor, back + step + count * math.log(factor)
    chance = _try(
        stream, terms, market, work, count + 1, (factor, weight, 0.0, point_of(work.now).gap, log_ratio), count, k
    )
    if chance > 0:
        _leave(work, k, count)
    return abs(chance)


@inner_kernel
def _swap(
    stream: Stream, terms: Terms, market: Market, work: Work, count: int, k: int, term: int, learning: float
) -> None:
    """The k-th term for one that was proposed at the rate that warm-up has learnt."""
    going, rates = work.present[k], work.rates
    if _place(work, count, term) == count and market.kinds[going] != ALWAYS:
        back = math.log((rates[going] - rates[going - 1]) / (rates[term] - rates[term - 1]))
        shift = math.log(market.sizes[term] / market.sizes[going])
        chance = _replace(stream, terms, market, work, count, k, term, shift, back)
        market.ease[term] += learning * chance
        market.ease[going] += learning * chance


@inner_kernel
def _is_link(market: Market, term: int) -> bool:
    return LINK <= market.kinds[term] <= ASYMMETRIC_HUB


@inner_kernel
def _redirect(stream: Stream, terms: Terms, market: Market, work: Work, count: int, learning: float) -> None:
    """The links get other sources. A sure link has no other way to a stand-in that this chain has not met."""
    size = len(market.kinds)
    for attempt in range(count * (_KNOWN_SWAPS + size // 4)):
        k = below(stream, count)
        if _is_link(market, work.present[k]):
            is_known = attempt < count * _KNOWN_SWAPS
            term = _proposed(stream, work) if is_known else below(stream, size)
            if is_known and _is_link(market, term):
                _swap(stream, terms, market, work, count, k, term, learning)
            elif _is_link(market, term) and _place(work, count, term) == count:
                market.ease[term] += learning * _replace(stream, terms, market, work, count, k, term, 0.0, 0.0)


@inner_kernel
def _rate(ease: float, presence: float, is_learning: bool) -> float:
    """Proposals in a visit. Most go to a term that is in doubt, and yet seldom comes or goes."""
    in_doubt = min(3 * presence * (1 - presence) / (ease + 0.005), 15.0)
    return (0.15 if is_learning else 0.03) + min(30 * ease, 1.5) + presence / 2 + in_doubt


@inner_kernel
def update_market(stream: Stream, terms: Terms, market: Market, work: Work, is_learning: bool) -> None:
    """From the level, gap and days in `work.now`, with the block's other inputs and `work.intake` in place.

    How many moves of each kind it makes follows from what warm-up has learnt, and not from the terms now present.
    """
    count, total, usual, learning = 0, 0.0, 0.0, _LEARNING * is_learning
    for term in range(len(market.weights)):
        if market.weights[term] > 0:
            _enter(terms, market, work, count, term)
            work.old[count] = work.new[count] = market.weights[term]
            count, market.weights[term] = count + 1, 0.0
        if market.kinds[term] > ALWAYS:
            total += _rate(market.ease[term], market.presence[term], is_learning)
        work.rates[term], usual = total, usual + market.presence[term]
    copy(work.now, work.trial)
    inputs = work.inputs
    for t in range(0, len(work.intake), WIDTH):
        store(inputs, INPUTS * t, load(work.intake, t))
    _run_block(work)
    point_of(work.trial).density = _log_density(terms, market, work, count)
    copy(work.trial, work.now)

    flips, swaps, transfers, stretches = total, total / 2, 5 * usual, 12.0
    moves = flips + swaps + transfers + stretches
    for _ in range(int(moves)):
        mark = moves * uniform(stream)
        if mark < flips:
            count = _flip(stream, terms, market, work, count, learning)
        elif mark < flips + swaps:
            _swap(stream, terms, market, work, count, below(stream, count), _proposed(stream, work), learning)
        elif mark < moves - stretches:
            _transfer(stream, terms, market, work, count)
        else:
            _stretch(stream, terms, market, work, count)
            _relevel(stream, terms, market, work, count)
    _redirect(stream, terms, market, work, count, learning)

    whole = 0.0
    for k in range(count):
        whole += work.old[k]
    for k in range(count):
        term = work.present[k]
        market.weights[term] = work.old[k] / whole
        market.sizes[term] += 2 * learning * (work.old[k] - market.sizes[term])
    for term in range(len(market.weights) * is_learning):
        market.presence[term] += learning / 3 * ((market.weights[term] > 0) - market.presence[term])
