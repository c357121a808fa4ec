"""The recursion that `eccc` and `egarch` share, and the sampler's coordinates for it.

    x_t = omega + D r_t + Σ_l (size_l f(e_{t-l}) + sign_l g(e_{t-l}) + memory_l x_{t-l})

             x       size   f              sign     g             memory
    eccc     h       A      e²             G        min(e, 0)²    B
    egarch   ln h    A      |z| - E|z|     Theta    z             B

r_t are the regressors.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.core.space import LINEAR, Space, place
from spillover.core.stability import is_stable

SIZE, SIGN, MEMORY = range(3)


class Lags(NamedTuple):
    """N series, T days, K regressors; P is the longest lag."""

    p: int  # lags of B, at least 1
    q: int  # lags of A
    first: bool  # whether the recursion starts on day 1, not before it
    places: Ints  # (3, P, N, N) in theta, or -1
    links: Ints  # (links, 4): term, lag, i and j of each entry that the model has, by rising i
    omega: Ints  # (N,) places in theta
    loadings: Ints  # (N, K) places of D
    delta: Ints  # (N,) places, or -1; Theta = A diag(delta)
    regressors: Floats  # (K, T)
    regressor_moments: Floats  # (2, K) means and standard deviations
    units: Floats  # (N,) the size of a change in x
    typical: Floats  # (N,) the mean of x in the sample, roughly
    curves: Ints  # (3, P, N, N), see `spillover.core.space`
    bend: float  # the distance of B from a unit root within which its coordinate is linear
    values: Floats  # (3, P, N, N) work array, see `gather`
    history: Floats  # (3, N, P + T) work array: f, g and x
    powers: Floats  # (2, N P, N P) work array
    square: Floats  # (2, N, N) work array


@bare_kernel
def gather(theta: Floats, lags: Lags) -> None:
    """Put the coefficients in `values`."""
    for k in range(len(lags.links)):
        term, lag, i, j = lags.links[k, 0], lags.links[k, 1], lags.links[k, 2], lags.links[k, 3]
        value = theta[lags.places[term, lag, i, j]]
        lags.values[term, lag, i, j] = (
            value * theta[lags.delta[j]] if term == SIGN and lags.delta[j] >= 0 else value
        )


@inner_kernel
def add_multiple(values: Floats, slope: float, other: Floats) -> None:
    for t in range(len(values)):
        values[t] += slope * other[t]


@inner_kernel
def start_series(theta: Floats, lags: Lags, i: int, before: float, shift: float) -> None:
    """Set x_i to `before` up to day 0, and to omega + shift + D r_t from day 1."""
    depth, x = lags.places.shape[1], lags.history[MEMORY, i]
    constant = theta[lags.omega[i]] + shift
    for t in range(len(x)):
        x[t] = constant
    for t in range(depth):
        x[t] = before
    for k in range(len(lags.regressors)):
        add_multiple(x[depth:], theta[lags.loadings[i, k]], lags.regressors[k])


@bare_kernel
def mean_intercept(theta: Floats, lags: Lags, i: int) -> float:
    """omega_i, with the regressors at their sample means."""
    total = theta[lags.omega[i]]
    for k in range(len(lags.regressors)):
        total += theta[lags.loadings[i, k]] * lags.regressor_moments[0, k]
    return total


@inner_kernel
def has_stable_roots(lags: Lags, size: float, sign: float) -> bool:
    """Whether the matrices size A_l + sign G_l + B_l have all inverse roots inside the unit circle."""
    n, values, companion = len(lags.omega), lags.values, lags.powers[0]
    for row in range(len(companion)):
        for column in range(len(companion)):
            companion[row, column] = 1.0 if column == row - n else 0.0
    for i in range(n):
        for lag in range(values.shape[1]):
            for j in range(n):
                entry = size * values[SIZE, lag, i, j] + sign * values[SIGN, lag, i, j] + values[MEMORY, lag, i, j]
                companion[i, lag * n + j] = entry * lags.units[j] / lags.units[i]
    return is_stable(lags.powers)


@inner_kernel
def _value(space: Space, at: int) -> float:
    return space.theta[at] if at >= 0 else 0.0


@inner_kernel
def memory_chart(space: Space, lags: Lags, i: int, forward: bool) -> tuple[float, float]:
    """Place row i of B. Returns the log Jacobian, and the row's distance from a unit root, kept from 0 by `bend`.

    The data see the row's sum best, and see it on the scale of that distance. So the own first lag is placed
    last, as 1 - the sum = bend sinh(u): a logarithm that carries on through the unit root.
    """
    total, others, own = 0.0, 0.0, lags.places[MEMORY, 0, i, i]
    for lag in range(lags.p):
        for j in range(len(lags.omega)):
            at, ratio = lags.places[MEMORY, lag, i, j], lags.units[i] / lags.units[j]
            if at != own:
                total += place(space, at, lags.curves[MEMORY, lag, i, j], 0.0, ratio, forward)
                others += _value(space, at) / ratio
    if own >= 0 and space.is_free[own]:
        if forward:
            space.theta[own] = 1 - others - lags.bend * math.sinh(space.u[own])
            total += math.log(lags.bend * math.cosh(space.u[own]))
        else:
            space.u[own] = math.asinh((1 - others - space.theta[own]) / lags.bend)
    return total, math.sqrt((1 - others - _value(space, own)) ** 2 + lags.bend**2)


@inner_kernel
def intercept_chart(space: Space, lags: Lags, feedback: float, weight: float, forward: bool) -> float:
    """Place D and omega by where they put the sample mean of x, which the data pin down even near a unit root.

    That mean is `typical` if omega = (I - B - weight (A + G / 2)) typical - D r̄, and a change in omega moves it
    by M⁻¹, with M = I - B + feedback A. So omega is placed about that value, along the Cholesky factor of M M'.
    """
    n, total, units, pull, root = len(lags.omega), 0.0, lags.units, lags.square[0], lags.square[1]
    for i in range(n):
        origin = lags.typical[i]
        for j in range(n):
            pull[i, j] = 1.0 if i == j else 0.0
            for lag in range(lags.places.shape[1]):
                size, memory = (
                    _value(space, lags.places[SIZE, lag, i, j]),
                    _value(space, lags.places[MEMORY, lag, i, j]),
                )
                origin -= (
                    memory + weight * (size + _value(space, lags.places[SIGN, lag, i, j]) / 2)
                ) * lags.typical[j]
                pull[i, j] += (feedback * size - memory) * units[j] / units[i]
        for j in range(i + 1):
            entry = 1e-6 if i == j else 0.0
            for k in range(n):
                entry += pull[i, k] * pull[j, k] - (root[i, k] * root[j, k] if k < j else 0.0)
            root[i, j] = math.sqrt(entry) if i == j else entry / root[j, j]
        for k in range(len(lags.regressors)):
            total += place(
                space, lags.loadings[i, k], LINEAR, 0.0, units[i] / lags.regressor_moments[1, k], forward
            )
            origin -= space.theta[lags.loadings[i, k]] * lags.regressor_moments[0, k]
        for j in range(i):
            origin += units[i] * root[i, j] * space.u[lags.omega[j]] if space.is_free[lags.omega[j]] else 0.0
        total += place(space, lags.omega[i], LINEAR, origin, units[i] * root[i, i], forward)
    return total
