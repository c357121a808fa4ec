"""The admissible set, and the coordinates in which the samplers move."""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.core import space as curves
from spillover.core.space import Space, place
from spillover.distributions.lanes import inner
from spillover.zones.recursion import A_SAME, A, Places

# numba would compile `place` again for each plain integer.
_LINEAR: Any = np.int64(curves.LINEAR)
_SQUARE: Any = np.int64(curves.SQUARE)
_LOGISTIC: Any = np.int64(curves.LOGISTIC)
_LEAST_ROOM = 0.05  # about the distance from 1 within which a coefficient of A is hard to tell from 1


class Chart(NamedTuple):
    places: Places
    stationary: bool  # whether the constraint asks for it, and so for links that are not negative
    size: Floats  # (N,) the mean of r²
    regressors: Floats  # (2, K) their means and standard deviations
    bounded: Ints  # the places of the margins' and the copula's parameters
    box: Floats  # (2, len(bounded)) their limits
    system: Floats  # (N, N + 1) work array


@inner
def _set_system(theta: Floats, chart: Chart) -> None:
    """Write I − A − A_same − B − G, with k + D x̄ beside it."""
    zones, links, system = len(chart.size), chart.places.links, chart.system
    for i in range(zones):
        for j in range(zones):
            value = 1.0 if i == j else 0.0
            for m in range(4):
                if links[m, i, j] >= 0:
                    value -= theta[links[m, i, j]]
            system[i, j] = value
        system[i, zones] = theta[chart.places.k[i]] + _regression(theta, chart, i)


@inner
def _regression(theta: Floats, chart: Chart, i: int) -> float:
    value = 0.0
    for j in range(chart.regressors.shape[1]):
        value += theta[chart.places.slopes[i, j]] * chart.regressors[0, j]
    return value


@inner
def _solve(system: Floats) -> float:
    """Leave the level of eq. 17 in the last column. Returns the determinant, or 0 unless the model is stationary.

    For links that are not negative, the roots of (I − A_same − B)⁻¹(A + G) are inside the unit circle just
    when the system is an M-matrix, which is when every pivot is positive. So no eigenvalue is needed.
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
def is_admissible(theta: Floats, chart: Chart) -> bool:
    """For a theta inside the prior's box. The likelihood itself asks that every h in the sample be positive."""
    if not chart.stationary:
        return True
    _set_system(theta, chart)
    admissible = _solve(chart.system) > 0
    for i in range(len(chart.size)):
        admissible &= chart.system[i, -1] > 0
    return admissible


@inner
def _place_memory(space: Space, at: int, forward: bool) -> float:
    """As `place`, for a = 1 − exp(−u²) with u > 0. It stretches both ends of [0, 1), where a piles up."""
    if not space.is_free[at]:
        return 0.0
    if not forward:
        space.u[at] = math.sqrt(-math.log1p(-space.theta[at]))
        return 0.0
    u = space.u[at]
    space.theta[at] = -math.expm1(-u * u)
    return math.log(max(2 * u, 0.0)) - u * u


@inner
def free_chart(space: Space, chart: Chart, forward: bool) -> float:
    """The coordinates of the `auto` scheme; see `spillover.core.space`.

    The data tell the long-run effect of another zone's variance, its coefficient over 1 − a_ii, much better than
    they tell a_ii. A shock's coefficient shrinks more slowly, with the root of 1 − a_ii. Those ratios are the
    coordinates, under a square root since many pile up at zero. In k's place stands the level that h would settle
    on if all that drives it stayed at its sample mean. That is near the mean of r² whatever the other
    parameters, while the level of eq. 17 runs off to infinity as the persistence nears 1.
    """
    theta, links, size, log_jacobian = space.theta, chart.places.links, chart.size, 0.0
    for i in range(len(size)):
        own, room = links[A, i, i], 1.0
        if own >= 0 and chart.stationary:
            log_jacobian += _place_memory(space, own, forward)
            room = 1 - theta[own]
        elif own >= 0:
            log_jacobian += place(space, own, _LINEAR, 0.0, 1.0, forward)
            room = math.hypot(1 - theta[own], _LEAST_ROOM)
        origin = size[i] * (1 - room - (theta[own] if own >= 0 else 0.0))
        for m in range(4):
            for j in range(len(size)):
                at = links[m, i, j]
                if at >= 0 and at != own:
                    curve = _SQUARE if chart.stationary else _LINEAR
                    scale = (room if m <= A_SAME else math.sqrt(room)) * size[i] / size[j]
                    log_jacobian += place(space, at, curve, 0.0, scale, forward)
                    origin -= theta[at] * size[j]
        for j in range(chart.regressors.shape[1]):
            scale = room * size[i] / chart.regressors[1, j]
            log_jacobian += place(space, chart.places.slopes[i, j], _LINEAR, 0.0, scale, forward)
        origin -= _regression(theta, chart, i)
        log_jacobian += place(space, chart.places.k[i], _LINEAR, origin, room * size[i], forward)
    for n, at in enumerate(chart.bounded):
        log_jacobian += place(space, at, _LOGISTIC, chart.box[0, n], chart.box[1, n] - chart.box[0, n], forward)
    return log_jacobian


@inner
def level_to_k(theta: Floats, chart: Chart) -> float:
    """Where theta holds the level in k's place, put k there. Returns ln |det(I − A − A_same − B − G)|, or -inf."""
    zones, k, system = len(chart.size), chart.places.k, chart.system
    _set_system(theta, chart)
    for i in range(zones):
        system[i, zones] = -_regression(theta, chart, i)
        for j in range(zones):
            system[i, zones] += system[i, j] * theta[k[j]]
    for i in range(zones):
        theta[k[i]] = system[i, zones]
    return math.log(_solve(system))


@inner
def k_to_level(theta: Floats, chart: Chart) -> None:
    _set_system(theta, chart)
    _solve(chart.system)
    for i in range(len(chart.size)):
        theta[chart.places.k[i]] = chart.system[i, -1]
