"""The sampler's coordinates for the parameters of H_t. None of them has units.

Posteriors pile up against the walls of the admissible set: a variance's intercept at 0, a vech matrix at rank
one, the GDC at |ρ| + |ψ| = 1. In the square root of the distance from a wall, such a pile is nearly normal. So
a variance is a square, and what lies between two walls is a sine.
"""

import math

from demcmc.arrays import Floats, Ints
from demcmc.jit import kernel
from spillover.core.space import LINEAR, SQUARE, Space, place
from spillover.covariance.constraints import Limits
from spillover.covariance.recursion import (
    ELEMENTWISE,
    FACTOR,
    LOSSES,
    MEMORY,
    NEWS,
    OMEGA,
    PSI,
    RHO,
    Recursion,
    add_term,
    load,
)

_SOFTNESS = 0.05  # the share of a variance below which the length of a row of C stops following A and B


@kernel
def _cosine(u: float) -> float:
    """The slope of the sine, and 0 outside the half period on which it rises."""
    return math.cos(u) if abs(u) < math.pi / 2 else 0.0


@kernel
def _between(space: Space, i: int, centre: float, radius: float, forward: bool) -> float:
    """As `place`, for theta[i] = centre + radius sin(u)."""
    if not space.is_free[i]:
        return 0.0
    if not forward:
        space.u[i] = math.asin((space.theta[i] - centre) / radius)
        return 0.0
    space.theta[i] = centre + radius * math.sin(space.u[i])
    return math.log(radius * _cosine(space.u[i]))


@kernel
def _linear(space: Space, places: Ints, rows: Floats, columns: Floats, forward: bool) -> float:
    """Entry [i][j] in units of rows[i] columns[j]. An entry that stands in several places counts once."""
    total, last = 0.0, -1
    for i in range(places.shape[0]):
        for j in range(places.shape[1]):
            if places[i, j] > last:
                last = places[i, j]
                total += place(space, last, LINEAR, 0.0, rows[i] * columns[j], forward)
    return total


@kernel
def _semidefinite(space: Space, places: Ints, sd: Floats, root: Floats, forward: bool) -> float:
    """The roots of the diagonal, in units of `sd`, and partial correlations. `root` is an (N, N) work array."""
    total = 0.0
    for i in range(len(places)):
        total += place(space, places[i, i], SQUARE, 0.0, sd[i] ** 2, forward)
        rest = space.theta[places[i, i]]
        for j in range(i):
            centre = 0.0
            for k in range(j):
                centre += root[i, k] * root[j, k]
            total += _between(space, places[i, j], centre, root[j, j] * math.sqrt(rest), forward)
            root[i, j] = (space.theta[places[i, j]] - centre) / root[j, j] if root[j, j] > 0 else 0.0
            rest = max(rest - root[i, j] ** 2, 0.0)
        root[i, i] = math.sqrt(rest)
    return total


@kernel
def _diamond(space: Space, rho: int, psi: int, forward: bool) -> float:
    """|ρ| + |ψ| <= 1, which every pair of series must meet, is a square in ρ + ψ and ρ − ψ."""
    theta, u = space.theta, space.u
    if not (space.is_free[rho] and space.is_free[psi]):
        free, pinned = (rho, psi) if space.is_free[rho] else (psi, rho)
        return _between(space, free, 0.0, 1 - abs(theta[pinned]), forward)
    if not forward:
        u[rho], u[psi] = math.asin(theta[rho] - theta[psi]), math.asin(theta[rho] + theta[psi])
        return 0.0
    difference, total = math.sin(u[rho]), math.sin(u[psi])
    theta[rho], theta[psi] = (total + difference) / 2, (total - difference) / 2
    return math.log(_cosine(u[rho]) * _cosine(u[psi]) / 2)


@kernel
def _polar(space: Space, row: Ints, scale: float, centre: float, forward: bool) -> float:
    """A row of C as angles and a length, which is scale (centre + u) and has the diagonal's place."""
    theta, u, last = space.theta, space.u, len(row) - 1
    if not forward:
        length = theta[row[last]]
        for j in range(last - 1, -1, -1):
            u[row[j]], length = math.atan2(theta[row[j]], length), math.hypot(theta[row[j]], length)
        u[row[last]] = length / scale - centre
        return 0.0
    length, total = scale * (centre + u[row[last]]), math.log(scale)
    for j in range(last):
        if not (length > 0 and abs(u[row[j]]) < math.pi):
            return -math.inf
        total += math.log(length)
        theta[row[j]], length = length * math.sin(u[row[j]]), length * math.cos(u[row[j]])
    theta[row[last]] = length
    return total


@kernel
def _root(space: Space, recursion: Recursion, limits: Limits, scale: Floats, forward: bool) -> float:
    """C, once the terms are placed. A row with a pinned entry stays linear.

    The data tell a row's length far better than its direction, and tie its square to what the terms leave of the
    sample variance. So C lies on curved shells, which these coordinates flatten.
    """
    explained, total = limits.matrix, 0.0
    load(space.theta, recursion)
    for i in range(len(explained)):
        for j in range(i + 1):
            explained[i, j] = 0.0
    add_term(recursion, LOSSES, limits.reference, explained)
    for i in range(len(explained)):
        explained[i, i] /= 2
    for term in (NEWS, MEMORY):
        add_term(recursion, term, limits.reference, explained)
    for i in range(len(explained)):
        row, whole = recursion.places[OMEGA, i, : i + 1], True
        for at in row:
            whole &= space.is_free[at]
        if whole:
            left = (limits.reference[i, i] - explained[i, i]) / scale[i] ** 2
            total += _polar(space, row, scale[i], math.sqrt((left + math.hypot(left, _SOFTNESS)) / 2), forward)
        else:
            for at in row:
                total += place(space, at, LINEAR, 0.0, scale[i], forward)
    return total


@kernel
def variance_chart(space: Space, recursion: Recursion, limits: Limits, units: Floats, forward: bool) -> float:
    """The rows of `units` are the series' scales to the powers −1, 0, 1 and 2, and the regressors' to −1."""
    places, in_sample, work, n = recursion.places, limits.in_sample, limits.matrix, len(limits.matrix)
    inverse, ones, scale, squares, total = units[0], units[1], units[2], units[3], 0.0
    total += _linear(space, recursion.effects, squares, units[4], forward)
    for term in range(3):
        if recursion.kinds[term] == FACTOR:
            total += place(space, places[term, 0, 0], SQUARE, 0.0, 1.0, forward)
        elif recursion.kinds[term] != ELEMENTWISE:
            total += _linear(space, places[term], inverse, scale, forward)
        elif in_sample:
            total += _linear(space, places[term], ones, ones, forward)
        else:
            total += _semidefinite(space, places[term], ones, work, forward)
    if recursion.rooted:
        total += _root(space, recursion, limits, scale, forward)
    elif in_sample:
        total += _linear(space, places[OMEGA], scale, scale, forward)
    else:
        total += _semidefinite(space, places[OMEGA], scale, work, forward)
    for i in range(n):
        total += place(space, recursion.factor[0, i], LINEAR, 0.0, scale[i] / scale[0], forward)
        total += place(space, recursion.factor[1, i], LINEAR, 0.0, scale[0] / scale[i], forward)
    if in_sample:
        total += _linear(space, places[RHO], ones, ones, forward)
        total += _linear(space, places[PSI], ones, ones, forward)
    elif recursion.correlated:
        for i in range(n):
            for j in range(i):
                total += _diamond(space, places[RHO, i, j], places[PSI, i, j], forward)
    return total
