"""The sampler's coordinates for `eccc` and `egarch`.

Entry by entry, each row of B is placed by its distance from a unit root, A in proportion to that distance, and
omega by the mean that it gives to x. That serves every model. A full B of either sign, with nothing pinned, has
better coordinates: see `spillover.core.correlation_responses`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.core import space as curves
from spillover.core.correlation_chart import correlation_chart
from spillover.core.correlation_kernel import Correlation
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE, Lags, solve_in_place
from spillover.core.correlation_responses import flatten, pivot_order, unflatten
from spillover.core.errors_kernel import errors_chart
from spillover.core.layout import Layout
from spillover.core.mean_kernel import mean_chart
from spillover.core.space import Space, collect, place, scatter

# NumPy's scalars, since numba compiles a function anew for each plain constant that it is given.
LINEAR, LOGISTIC = np.array([curves.LINEAR, curves.LOGISTIC])
FORWARD, BACKWARD = np.array([True, False])

_DISCOUNT = 0.98  # keeps the responses finite at a unit root


class Chart(NamedTuple):
    logarithmic: bool
    by_responses: bool
    order: Ints  # (N,) see `spillover.core.correlation_responses`
    typical: Floats  # (N,) the mean of x in the sample, roughly
    curves: Ints  # (3, P, N, N) for each coefficient, see `spillover.core.space`
    bend: float  # the distance of B from a unit root within which its coordinate is linear
    work: Floats  # (3, N, N)
    column: Floats  # (N, 1) work array


def make_chart(
    lags: Lags, layout: Layout, space: Space, typical: Floats, returns: Floats, *, logarithmic: bool
) -> Chart:
    """Square roots for coefficients that pile up at a wall at 0, unless Theorem 1's slanted walls pass close by."""
    n, places = len(typical), lags.places
    walled = ((layout.gather("lower") == 0) & ~layout.gather("wide_lower"))[places]
    full = n > 1 and bool((places[MEMORY, 0] >= 0).all())
    slanted = full and not walled[MEMORY, 0, 0, 0]
    leading = np.concatenate([places[SIZE, 0].ravel(), places[MEMORY, 0].ravel(), lags.omega])
    return Chart(
        logarithmic,
        slanted and bool(space.is_free[leading].all()),
        pivot_order(returns) if slanted else np.arange(n),
        typical,
        np.where(walled & (not slanted), curves.SQUARE, curves.LINEAR),
        0.02 if full else 0.002,
        np.zeros((3, n, n)),
        np.zeros((n, 1)),
    )


@bare_kernel
def to_natural(u: Floats, x: Floats, space: Space, data: Any) -> float:
    scatter(u, space.u, space)
    total = mean_chart(space, data.mean, FORWARD) + errors_chart(space, data.errors, FORWARD)
    total += _variance_chart(space, data.lags, data.chart, data.correlation, FORWARD)
    collect(space.theta, x, space)
    return total if math.isfinite(total) else -math.inf


@bare_kernel
def from_natural(x: Floats, u: Floats, space: Space, data: Any) -> None:
    scatter(x, space.theta, space)
    mean_chart(space, data.mean, BACKWARD)
    errors_chart(space, data.errors, BACKWARD)
    _variance_chart(space, data.lags, data.chart, data.correlation, BACKWARD)
    collect(space.u, u, space)


@inner_kernel
def _variance_chart(space: Space, lags: Lags, chart: Chart, corr: Correlation, forward: bool) -> float:
    """R takes partial correlations; DCC the logits of b and of a / (1 - b)."""
    total = place(space, corr.b, LOGISTIC, 0.0, 1.0, forward)
    total += place(space, corr.a, LOGISTIC, 0.0, 1 - _value(space, corr.b), forward)
    total += 0.0 if corr.dynamic else correlation_chart(space, corr.places, corr.square, forward)
    for i in range(len(lags.omega)):
        total += _row_chart(space, lags, chart, i, forward)
    if chart.by_responses:
        total += _by_responses(space, lags, chart, forward)
    return total + _intercept_chart(space, lags, chart, forward)


@inner_kernel
def _value(space: Space, at: int) -> float:
    return space.theta[at] if at >= 0 else 0.0


@inner_kernel
def _row_chart(space: Space, lags: Lags, chart: Chart, i: int, forward: bool) -> float:
    """Place row i of the matrices, and of D, but for what `_by_responses` places.

    The data see the row's sum in B best, and on the scale of its distance from 1. So the own first lag comes
    last, as 1 - the sum = bend sinh(u): a logarithm that carries on through the unit root. A in proportion to
    that distance keeps the mean of h; in proportion to its root, the variance of ln h.
    """
    n, skipped, own, distance = len(lags.omega), int(chart.by_responses), lags.places[MEMORY, 0, i, i], 1.0
    total = place(space, lags.delta[i], LINEAR, 0.0, 1.0, forward)
    for k in range(len(lags.regressors)):
        total += place(
            space, lags.loadings[i, k], LINEAR, 0.0, lags.units[i] / lags.regressor_moments[1, k], forward
        )
    for lag in range(skipped, lags.p):
        for j in range(n):
            at, ratio = lags.places[MEMORY, lag, i, j], lags.units[i] / lags.units[j]
            if at != own:
                total += place(space, at, chart.curves[MEMORY, lag, i, j], 0.0, ratio, forward)
                distance -= _value(space, at) / ratio
    if own >= 0 and space.is_free[own] and not skipped:
        if forward:
            space.theta[own] = distance - chart.bend * math.sinh(space.u[own])
            total += math.log(chart.bend * math.cosh(space.u[own]))
        else:
            space.u[own] = math.asinh((distance - space.theta[own]) / chart.bend)
    gap = 0.1 if skipped else math.sqrt((distance - _value(space, own)) ** 2 + chart.bend**2)
    for term in range(SIZE, SIGN + (lags.delta[i] < 0)):
        for lag in range(skipped if term == SIZE else 0, lags.q):
            for j in range(n):
                scale = math.sqrt(gap) if chart.logarithmic else gap * lags.units[i] / lags.units[j]
                total += place(
                    space, lags.places[term, lag, i, j], chart.curves[term, lag, i, j], 0.0, scale, forward
                )
    return total


@inner_kernel
def _by_responses(space: Space, lags: Lags, chart: Chart, forward: bool) -> float:
    """Place the first lags of A and B by W = P⁻¹ A and P = I - B, each summed over the lags and free of units."""
    n, order, theta, u = len(lags.omega), chart.order, space.theta, space.u
    response, pull, spare = chart.work[0], chart.work[1], chart.work[2]
    for row in range(n):
        for column in range(n):
            i, j = order[row], order[column]
            size, memory, ratio = (
                lags.places[SIZE, 0, i, j],
                lags.places[MEMORY, 0, i, j],
                lags.units[j] / lags.units[i],
            )
            if forward:
                response[row, column], pull[row, column] = u[size], u[memory]
            else:
                response[row, column] = (theta[size] + _later_news(space, lags, chart, i, j)) * ratio
                pull[row, column] = (i == j) - _DISCOUNT * _lag_sum(space, lags.places[MEMORY], i, j) * ratio
                spare[row, column] = pull[row, column]
    total = 0.0
    if forward:
        total = unflatten(response, pull)
    else:
        solve_in_place(spare, response)
        flatten(response, pull)
    for row in range(n):
        for column in range(n):
            i, j = order[row], order[column]
            size, memory, ratio = (
                lags.places[SIZE, 0, i, j],
                lags.places[MEMORY, 0, i, j],
                lags.units[i] / lags.units[j],
            )
            if forward:
                product = 0.0
                for k in range(n):
                    product += pull[row, k] * response[k, column]
                theta[size] = product * ratio - _later_news(space, lags, chart, i, j)
                theta[memory] = ((i == j) - pull[row, column]) / _DISCOUNT * ratio
                theta[memory] -= _lag_sum(space, lags.places[MEMORY, 1:], i, j)
            else:
                u[size], u[memory] = response[row, column], pull[row, column]
    return total + n * math.log(solve_in_place(pull, response) / _DISCOUNT**n)


@inner_kernel
def _lag_sum(space: Space, places: Ints, i: int, j: int) -> float:
    total = 0.0
    for lag in range(len(places)):
        total += _value(space, places[lag, i, j])
    return total


@inner_kernel
def _later_news(space: Space, lags: Lags, chart: Chart, i: int, j: int) -> float:
    """What else a shock adds on average, beside the first lag of A."""
    falls = 0.0 if chart.logarithmic else _value(space, lags.places[SIGN, 0, i, j]) / 2
    return falls + _lag_sum(space, lags.places[SIZE, 1:], i, j)


@inner_kernel
def _intercept_chart(space: Space, lags: Lags, chart: Chart, forward: bool) -> float:
    """Place omega by where it puts the sample mean of x, which the data pin down even near a unit root.

    One value of omega makes that mean `typical`, and a change moves it by M⁻¹, where M = I - B; in EGARCH a rise
    in ln h also lowers |z|, by E|z| / 2, which adds 0.4 A. Entry by entry, the length of M's row stands in for M.
    """
    n, total, units, pull, column = len(lags.omega), 0.0, lags.units, chart.work[0], chart.column
    for i in range(n):
        origin, length = chart.typical[i], 1e-6
        for k in range(len(lags.regressors)):
            origin -= space.theta[lags.loadings[i, k]] * lags.regressor_moments[0, k]
        for j in range(n):
            memory = _lag_sum(space, lags.places[MEMORY], i, j)
            size = _value(space, lags.places[SIZE, 0, i, j]) + _later_news(space, lags, chart, i, j)
            origin -= (memory if chart.logarithmic else memory + size) * chart.typical[j]
            slope = (
                memory - 0.4 * size if chart.logarithmic else memory * (_DISCOUNT if chart.by_responses else 1.0)
            )
            pull[i, j] = (i == j) - slope * units[j] / units[i]
            length += pull[i, j] ** 2
        if not chart.by_responses:
            total += place(space, lags.omega[i], LINEAR, origin, units[i] * math.sqrt(length), forward)
        elif forward:
            for j in range(n):
                origin += units[i] * pull[i, j] * space.u[lags.omega[j]]
            space.theta[lags.omega[i]] = origin
            total += math.log(units[i])
        column[i, 0] = (space.theta[lags.omega[i]] - origin) / units[i]
    if chart.by_responses:
        total += math.log(solve_in_place(pull, column))
        for i in range(0 if forward else n):
            space.u[lags.omega[i]] = column[i, 0]
    return total
