"""The recursion that `eccc` and `egarch` share.

    x_t = omega + D r_t + Σ_l (size_l f(e_{t-l}) + sign_l g(e_{t-l}) + memory_l x_{t-l})

             x       size   f              sign     g             memory
    eccc     h       A      e²             G        min(e, 0)²    B
    egarch   ln h    A      |z| - E|z|     Theta    z             B

r_t are the regressors.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core.errors_kernel import Errors
from spillover.core.mean_kernel import Mean, residuals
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
    values: Floats  # (3, P, N, N) work array, see `gather`
    history: Floats  # (3, N, P + T) work array: f, g and x
    powers: Floats  # (2, N P, N P) work array


@kernel(_nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def update_residuals(theta: Floats, mean: Mean) -> None:
    """Fill `mean.residuals`. Returning an array needs reference counts, which the callers do without."""
    residuals(theta, mean)


@bare_kernel
def gather(theta: Floats, lags: Lags) -> None:
    """Put the coefficients in `values`."""
    for k in range(len(lags.links)):
        term, lag, i, j = lags.links[k, 0], lags.links[k, 1], lags.links[k, 2], lags.links[k, 3]
        value = theta[lags.places[term, lag, i, j]]
        lags.values[term, lag, i, j] = (
            value * theta[lags.delta[j]] if term == SIGN and lags.delta[j] >= 0 else value
        )


@bare_kernel
def mean_size(theta: Floats, errors: Errors) -> float:
    """E|z| for a normal or t variable of unit variance."""
    if errors.nu < 0:
        return math.sqrt(2 / math.pi)
    nu = theta[errors.nu]
    return math.sqrt((nu - 2) / math.pi) * math.exp(math.lgamma((nu - 1) / 2) - math.lgamma(nu / 2))


@kernel(_nrt=False, fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def shock_moments(y: Floats, centre: float, days: float) -> tuple[float, float]:
    """The means of e² and of min(e, 0)² over `days`, for e = y - centre."""
    squares = falls = 0.0
    for t in range(len(y)):
        e = y[t] - centre
        squares, falls = squares + e * e, falls + (e * e if e < 0 else 0.0)
    return squares / days, falls / days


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
def solve_in_place(matrix: Floats, sides: Floats) -> float:
    """Replace (N, K) `sides` by matrix⁻¹ sides, by Gauss-Jordan elimination. Returns |det|, and spoils `matrix`."""
    n, determinant = len(matrix), 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(matrix[i, k]) > abs(matrix[best, k]) else best
        determinant *= abs(matrix[best, k])
        inverse = 1 / matrix[best, k]
        for j in range(n):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] * inverse
        for j in range(sides.shape[1]):
            sides[best, j], sides[k, j] = sides[k, j], sides[best, j] * inverse
        for i in range(n):
            factor = matrix[i, k]
            if i != k and factor != 0:
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]
                for j in range(sides.shape[1]):
                    sides[i, j] -= factor * sides[k, j]
    return determinant
