"""`own_tails`: now and then one market's shock is several times its usual size, while the others' are not.

A multivariate t has one weight a day for all markets. Among many, each is then as good as normal given the others,
and whatever preceded its wildest days passes for a link.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel
from demcmc.sampling.streams import Stream, normal, uniform
from demcmc.sampling.target import dot
from demcmc.vectors.elementary import exp, log
from demcmc.vectors.lanes import WIDTH, broadcast, load, store, total, where

SIZES = np.array([1.0, 2.0, 4.0, 10.0])  # the first is an ordinary day's
SHAPE = 0.3  # the prior of a jump's chance is as chance^(SHAPE − 1), while most days are ordinary
_JOINT, _ROUNDS = 3, 6  # steps that change the sd too; and steps of each chance alone


@inner_kernel
def mean_square(chances: Floats) -> float:
    found = 0.0
    for k in range(len(SIZES)):
        found += chances[k] * SIZES[k] ** 2
    return found


@inner_kernel
def _fill_densities(scale: float, shocks: Floats, means: Floats, precisions: Floats, densities: Floats) -> None:
    for k in range(len(SIZES)):
        for t in range(0, len(shocks), WIDTH):
            gap = load(shocks, t) * (scale / SIZES[k]) - load(means, t)
            power = -0.5 * load(precisions, t) * gap * gap
            store(densities[k], t, exp(where(power > -600.0, power, -600.0)) * (1 / SIZES[k]))


@inner_kernel
def _log_likelihood(chances: Floats, densities: Floats, is_open: Floats) -> float:
    found = broadcast(0.0)
    for t in range(0, len(is_open), WIDTH):
        mixture = broadcast(0.0)
        for k in range(len(SIZES)):
            mixture += chances[k] * load(densities[k], t)
        found += load(is_open, t) * log(mixture)
    return total(found)


@inner_kernel
def draw_jumps(
    stream: Stream,
    chances: Floats,
    sizes: Floats,
    level: float,
    most_level: float,
    shocks: Floats,
    means: Floats,
    precisions: Floats,
    is_open: Floats,
    densities: Floats,
) -> float:
    """The chances with the days' sizes summed out, and then the index of each day's size. Returns the level.

    `shocks` are in units of an ordinary day's sd. Over its size, a shock is normal with these means and precisions.
    Twofold jumps can stand in for a larger sd, so the first steps change both. In the others the sd stays.
    """
    scale, days = 1.0, dot(is_open, is_open)
    _fill_densities(scale, shocks, means, precisions, densities)
    now = _log_likelihood(chances, densities, is_open)
    for step in range(_JOINT + _ROUNDS * (len(SIZES) - 1)):
        k, before = 1 + step % (len(SIZES) - 1) * (step >= _JOINT), mean_square(chances)
        if step == _JOINT:
            _fill_densities(scale, shocks, means, precisions, densities)
        old, ordinary = chances[k], chances[0]
        chances[k] = abs(old**SHAPE + normal(stream) * 0.03 * 5 ** uniform(stream)) ** (1 / SHAPE)  # a flat prior
        chances[0] += old - chances[k]
        if chances[0] > 0.5:
            shrink = math.exp((chances[k] - old) * (0.5 + 0.5 * uniform(stream))) if step < _JOINT else 1.0
            if step < _JOINT:
                _fill_densities(scale * shrink, shocks, means, precisions, densities)
            new = _log_likelihood(chances, densities, is_open) + days * math.log(scale * shrink)
            raised = level + math.log(mean_square(chances) / before / shrink**2)
            log_ratio = new - now + (level**2 - raised**2) / 2
            if raised < most_level and math.log(uniform(stream)) < log_ratio:
                now, level, scale = new, raised, scale * shrink
                continue
        chances[k], chances[0] = old, ordinary
    for t in range(len(shocks)):
        first = chances[0] * densities[0, t]
        second = first + chances[1] * densities[1, t]
        third = second + chances[2] * densities[2, t]
        mark = uniform(stream) * (third + chances[3] * densities[3, t])
        sizes[t] = (mark > first) + (mark > second) + (mark > third)
    return level
