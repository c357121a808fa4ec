"""The admissible set, and the coordinates in which the samplers move."""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.vectors.lanes import inner
from spillover.core import space as curves
from spillover.core.space import Space, place
from spillover.zones.recursion import A_SAME, A, B, G, Places

# numba would compile a function again for each plain integer or boolean that it is called with.
_LINEAR: Any = np.int64(curves.LINEAR)
_SQUARE: Any = np.int64(curves.SQUARE)
_LOGISTIC: Any = np.int64(curves.LOGISTIC)
# Two levels of h: eq. 17's, and the one that h would settle on if every r² stayed at its sample mean.
LONG_RUN: Any = np.False_
SAMPLE: Any = np.True_

_LEAST_ROOM = 0.05  # about the distance from 1 within which a coefficient of A is hard to tell from 1
_LEAST_SHARE = 0.1  # keeps `_place_link` a square root near zero in a zone that no shock drives


class Chart(NamedTuple):
    places: Places
    stationary: bool  # whether the constraint asks for it, and so for links that are not negative
    has_level: bool  # whether a level can stand in for k: the model is stationary and no entry of k is pinned
    size: Floats  # (N,) the mean of r²
    regressors: Floats  # (2, K) their means and standard deviations
    bounded: Ints  # the places of the margins' and the copula's parameters
    box: Floats  # (2, len(bounded)) their limits
    system: Floats  # (N, N + 1) work array


@inner
def _set_system(theta: Floats, chart: Chart, in_sample: bool) -> None:
    """Write M and c side by side, where M level = k + c. For eq. 17, M = I − A − A_same − B − G and c = D x̄."""
    zones, links, system = len(chart.size), chart.places.links, chart.system
    for i in range(zones):
        constant = 0.0
        for j in range(chart.regressors.shape[1]):
            constant += theta[chart.places.slopes[i, j]] * chart.regressors[0, j]
        for j in range(zones):
            value = 1.0 if i == j else 0.0
            for m in range(4):
                if links[m, i, j] >= 0 and in_sample and m >= B:
                    constant += theta[links[m, i, j]] * chart.size[j]
                elif links[m, i, j] >= 0:
                    value -= theta[links[m, i, j]]
            system[i, j] = value
        system[i, zones] = constant


@inner
def _solve(system: Floats) -> float:
    """Solve for the last column, in place. Returns the determinant, or 0 unless every pivot is positive.

    For links that are not negative, the roots of (I − A_same − B)⁻¹(A + G) are inside the unit circle just
    when eq. 17's matrix is an M-matrix, which is when every pivot is positive. So no eigenvalue is needed.
    """
    zones, determinant = len(system), 1.0
    for k in range(zones):
        pivot = system[k, k]
        if not pivot > 0:
            return 0.0
        determinant *= pivot
        for j in range(k, zones + 1):
            system[k, j] /= pivot
        for i in range(zones):
            factor = system[i, k] if i != k else 0.0
            for j in range(k, zones + 1):
                system[i, j] -= factor * system[k, j]
    return determinant


@inner
def k_to_level(theta: Floats, level: Floats, chart: Chart, in_sample: bool) -> bool:
    """Write the level into k's places in `level`, which runs along theta. False if there is none."""
    k, system = chart.places.k, chart.system
    _set_system(theta, chart, in_sample)
    for i in range(len(k)):
        system[i, -1] += theta[k[i]]
    exists = _solve(system) > 0
    for i in range(len(k)):
        level[k[i]] = system[i, -1] / (chart.size[i] if in_sample else 1.0)
    return exists


@inner
def level_to_k(theta: Floats, level: Floats, chart: Chart, in_sample: bool) -> float:
    """The reverse. Returns ln |det dk / d level|, or -inf. The sample's level is in units of the mean of r²."""
    k, system, log_units = chart.places.k, chart.system, 0.0
    _set_system(theta, chart, in_sample)
    for i in range(len(k)):
        system[i, -1] *= -1
        for j in range(len(k)):
            system[i, -1] += system[i, j] * level[k[j]] * (chart.size[j] if in_sample else 1.0)
    for i in range(len(k)):
        theta[k[i]] = system[i, -1]
        log_units += math.log(chart.size[i]) if in_sample else 0.0
    return log_units + math.log(_solve(system))


@inner
def is_admissible(space: Space, chart: Chart) -> bool:
    """For a theta inside the prior's box. The likelihood itself asks that every h in the sample be positive."""
    if not chart.stationary:
        return True
    admissible = k_to_level(space.theta, space.u, chart, LONG_RUN)
    for at in chart.places.k:
        admissible &= space.u[at] > 0
    return admissible


@inner
def _place_memory(space: Space, at: int, forward: bool) -> float:
    """As `place`, for a = tanh² u with u > 0. It stretches both ends of [0, 1), where a piles up."""
    if not space.is_free[at]:
        return 0.0
    if not forward:
        space.u[at] = math.atanh(math.sqrt(space.theta[at]))
        return 0.0
    root = math.tanh(space.u[at])
    space.theta[at] = root * root
    return math.log(max(2 * root * (1 - root * root), 0.0))


@inner
def _place_link(space: Space, at: int, scale: float, c: float, forward: bool) -> float:
    """As `place`, for a coefficient `scale` w with (c + w)⁴ − c⁴ = (sinh(u) / 2)² and u > 0.

    Near zero, where w may pile up, u goes as its square root. Further out u is the logarithm of c + w, the whole
    share of the zone's variance that is not constant, which the data tell far better than its parts.
    """
    if not space.is_free[at]:
        return 0.0
    if not forward:
        w = space.theta[at] / scale
        space.u[at] = math.asinh(2 * math.sqrt(w * (2 * c + w) * (c * c + (c + w) ** 2)))
        return 0.0
    y = 0.5 * math.sinh(space.u[at])
    whole = math.sqrt(math.sqrt(c**4 + y * y))
    space.theta[at] = scale * y * y / ((whole + c) * (whole * whole + c * c))
    return math.log(max(scale * y * math.sqrt(0.25 + y * y) / (2 * whole**3), 0.0))


@inner
def _zone_chart(space: Space, chart: Chart, i: int, forward: bool) -> float:
    """Zone i's coefficients, each in units of what its own memory a_ii leaves over; shocks in the root of that."""
    theta, links, size = space.theta, chart.places.links, chart.size
    own, room, log_jacobian = links[A, i, i], 1.0, 0.0
    if own >= 0 and chart.stationary:
        log_jacobian = _place_memory(space, own, forward)
        room = 1 - theta[own]
    elif own >= 0:
        log_jacobian = place(space, own, _LINEAR, 0.0, 1.0, forward)
        room = math.hypot(1 - theta[own], _LEAST_ROOM)
    driven = 0.0  # what the terms placed so far add to h, on average
    for m in (B, G, A, A_SAME):
        for j in range(len(size)):
            at = links[m, i, j]
            if at < 0 or at == own:
                continue
            scale = (math.sqrt(room) if m >= B else room) * size[i] / size[j]
            if chart.stationary and m < B:
                log_jacobian += _place_link(space, at, scale, _LEAST_SHARE + driven / (room * size[i]), forward)
            else:
                log_jacobian += place(space, at, _SQUARE if chart.stationary else _LINEAR, 0.0, scale, forward)
            driven += theta[at] * size[j]
    for j, at in enumerate(chart.places.slopes[i]):
        log_jacobian += place(space, at, _LINEAR, 0.0, room * size[i] / chart.regressors[1, j], forward)
        driven += theta[at] * chart.regressors[0, j]
    if not chart.has_level:  # then k is measured from the value that makes the mean of h that of r²
        origin = size[i] * (1 - (theta[own] if own >= 0 else 0.0)) - driven
        log_jacobian += place(space, chart.places.k[i], _LINEAR, origin, room * size[i], forward)
    return log_jacobian


@inner
def free_chart(space: Space, chart: Chart, forward: bool) -> float:
    """The coordinates of the `auto` scheme, in which the posterior is nearer to normal; see `core.space`.

    In k's place stands the sample's level. That is near the mean of r² whatever the other parameters, while the
    level of eq. 17 runs off to infinity as the persistence nears 1.
    """
    log_jacobian = 0.0
    for i in range(len(chart.size)):
        log_jacobian += _zone_chart(space, chart, i, forward)
    if chart.has_level and forward:
        log_jacobian += level_to_k(space.theta, space.u, chart, SAMPLE)
    elif chart.has_level:
        k_to_level(space.theta, space.u, chart, SAMPLE)
    for n, at in enumerate(chart.bounded):
        log_jacobian += place(space, at, _LOGISTIC, chart.box[0, n], chart.box[1, n] - chart.box[0, n], forward)
    return log_jacobian
