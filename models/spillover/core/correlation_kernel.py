"""The compiled side of constant (Bollerslev 1990) and dynamic (Engle 2002) conditional correlations.

Both take the standardised residuals z, and give each day's z' R⁻¹ z and det R over the open markets. Symmetric
matrices are packed by rows of the lower triangle, with the days along the last axis, so that every step but the
recursion for Q is a vectorised pass over a run of days.
"""

import math
from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core.correlation_chart import correlation_root
from spillover.core.logsum import sum_log


class Correlation(NamedTuple):
    """N series, T days, M = N (N + 1) / 2 packed entries; the days are taken in runs of L."""

    dynamic: bool
    places: Ints  # (N, N) of R in theta
    a: int  # places in theta, or -1
    b: int
    is_open: Bools  # (N, T)
    partial_days: Ints  # the days on which some market is closed
    given_target: bool  # whether `target` is the user's
    target: Floats  # (M,) Q̄
    z: Floats  # (N, T), 0 where closed; the variance model fills it
    quadratic: Floats  # (T,)
    determinants: Floats  # (T,)
    q: Floats  # (M + 2, L + 1): Q_t over one run and the day after it; two spare rows
    factor: Floats  # (M + N + 1, L) work array
    square: Floats  # (N + 2, N) work array


@kernel(inline="always")
def packed(i: int, j: int) -> int:
    """The place of entry (i, j), for j <= i."""
    return i * (i + 1) // 2 + j


@bare_kernel
def correlation_support(theta: Floats, corr: Correlation) -> bool:
    if corr.dynamic:
        return theta[corr.a] >= 0 and theta[corr.b] >= 0 and theta[corr.a] + theta[corr.b] < 1
    return correlation_root(theta, corr.places, corr.square)


@bare_kernel
def correlate(theta: Floats, corr: Correlation) -> float:
    """Fill `quadratic` and `determinants` from `z`. Returns Σ ln det R_t; NaN unless all are positive definite."""
    n, days = corr.z.shape
    if not corr.dynamic and len(corr.partial_days) == 0:
        return _constant(theta, corr)
    if corr.dynamic and not corr.given_target:
        _sample_target(corr)
    for i in range(n):
        for j in range(i + 1):
            entry = corr.target[packed(i, j)] if corr.dynamic else 1.0 if i == j else theta[corr.places[i, j]]
            for t in range(1 if corr.dynamic else corr.q.shape[1]):
                corr.q[packed(i, j), t] = entry
    run, partial = corr.factor.shape[1], 0
    for start in range(0, days, run):
        length = min(run, days - start)
        if corr.dynamic:
            partial = _advance(theta[corr.a], theta[corr.b], corr, start, length, partial)
        _load(corr, start, length)
        _eliminate(corr, start, length)
    return sum_log(corr.determinants)


@inner_kernel
def _constant(theta: Floats, corr: Correlation) -> float:
    """One Cholesky factor serves all days: z' R⁻¹ z is the squared length of L⁻¹ z, which replaces z."""
    z, root, quadratic = corr.z, corr.square, corr.quadratic
    if not correlation_root(theta, corr.places, root):
        return math.nan
    determinant = 1.0
    for t in range(len(quadratic)):
        quadratic[t] = z[0, t] * z[0, t]
    for i in range(1, len(z)):
        row = z[i]
        for j in range(i - 1):
            slope, other = root[i, j], z[j]
            for t in range(len(row)):
                row[t] -= slope * other[t]
        slope, other, shrink = root[i, i - 1], z[i - 1], 1 / root[i, i]
        for t in range(len(row)):
            row[t] = (row[t] - slope * other[t]) * shrink
            quadratic[t] += row[t] * row[t]
        determinant *= root[i, i] ** 2
    for t in range(len(quadratic)):
        corr.determinants[t] = determinant
    return len(quadratic) * math.log(determinant)


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@inner_kernel
def _sample_target(corr: Correlation) -> None:
    """Q̄ = mean of z z'. With closed markets each pair's correlation comes from the days that it shares."""
    z, is_open, squares = corr.z, corr.is_open, corr.square[0]
    for i in range(len(z)):
        squares[i], days = dot(z[i], z[i]), z.shape[1]
        for t in corr.partial_days:
            days -= not is_open[i, t]
        corr.target[packed(i, i)] = squares[i] / days
        for j in range(i):
            shared_i, shared_j = squares[i], squares[j]
            for t in corr.partial_days:
                shared_i -= z[i, t] ** 2 * (not is_open[j, t])
                shared_j -= z[j, t] ** 2 * (not is_open[i, t])
            scale = corr.target[packed(i, i)] * corr.target[packed(j, j)] / max(shared_i * shared_j, 1e-12)
            corr.target[packed(i, j)] = dot(z[i], z[j]) * math.sqrt(scale)


@inner_kernel
def _advance(a: float, b: float, corr: Correlation, start: int, length: int, partial: int) -> int:
    """Q_t = (1 - a - b) Q̄ + a z z' + b Q_{t-1} over one run. `partial` counts the partial days before it."""
    q, entries = corr.q, len(corr.target)
    for i in range(len(corr.z)):
        for j in range(i + 1):
            m, first, second = packed(i, j), corr.z[i, start:], corr.z[j, start:]
            if start:
                q[m, 0] = q[m, q.shape[1] - 1]
            constant, following = (1 - a - b) * corr.target[m], q[m, 1:]
            for t in range(length):
                following[t] = constant + a * first[t] * second[t]
    done = 0
    while done < length:
        gap = corr.partial_days[partial] - start if partial < len(corr.partial_days) else length
        stop = min(gap, length)
        for m in range(0, entries, 3):
            _remember(b, q[m, done : stop + 1], q[m + 1, done:], q[m + 2, done:])
        if gap < length:
            _expect_products(a, corr, start + gap, gap)
            partial += 1
        done = stop
    return partial


@kernel(_nrt=False, fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _remember(b: float, first: Floats, second: Floats, third: Floats) -> None:
    """x_t += b x_{t-1}, three entries at once: each waits on its own last value, so they share the wait."""
    x, y, w = first[0], second[0], third[0]
    for t in range(1, len(first)):
        x, y, w = first[t] + b * x, second[t] + b * y, third[t] + b * w
        first[t], second[t], third[t] = x, y, w


@inner_kernel
def _expect_products(a: float, corr: Correlation, day: int, t: int) -> None:
    """Add a E[z z' | the open markets] to Q_{t+1}, for the entries that concern a closed one.

    This is the regression on the open markets plus its residual covariance, which keeps Q positive definite.
    """
    n, q, is_open = len(corr.z), corr.q, corr.is_open
    rest, expected, slopes = corr.square, corr.square[n], corr.square[n + 1]
    for i in range(n):
        expected[i], slopes[i] = 0.0, 1 / math.sqrt(q[packed(i, i), t])
        for j in range(i + 1):
            rest[i, j] = rest[j, i] = q[packed(i, j), t] * slopes[i] * slopes[j]
    for k in range(n):
        if is_open[k, day]:
            surprise, variance = corr.z[k, day] - expected[k], rest[k, k]
            for i in range(n):
                slopes[i] = rest[i, k] / variance
            for i in range(n):
                expected[i] += slopes[i] * surprise
                for j in range(n):
                    rest[i, j] -= slopes[i] * slopes[j] * variance
    for i in range(n):
        for j in range(i + 1):
            if not (is_open[i, day] and is_open[j, day]):
                q[packed(i, j), t + 1] += a * (expected[i] * expected[j] + rest[i, j])


@inner_kernel
def _load(corr: Correlation, start: int, length: int) -> None:
    """Copy Q into `factor`, closed markets uncorrelated, and after it w = z sqrt(diag Q): z' R⁻¹ z = w' Q⁻¹ w."""
    for i in range(len(corr.z)):
        for j in range(i):
            source, entry = corr.q[packed(i, j)], corr.factor[packed(i, j)]
            first, second = corr.is_open[i, start:], corr.is_open[j, start:]
            for t in range(length):
                entry[t] = source[t] * (first[t] & second[t])
        source, entry = corr.q[packed(i, i)], corr.factor[packed(i, i)]
        z, w = corr.z[i, start:], corr.factor[len(corr.target) + i]
        for t in range(length):
            entry[t], w[t] = source[t], z[t] * math.sqrt(source[t])


@kernel(_nrt=False, fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _subtract_product(values: Floats, first: Floats, second: Floats) -> None:
    for t in range(len(values)):
        values[t] -= first[t] * second[t]


@inner_kernel
def _eliminate(corr: Correlation, start: int, length: int) -> None:
    """Q = L D L' for all days of a run at once. det R is the product of D / diag Q."""
    n, factor, entries = len(corr.z), corr.factor, len(corr.target)
    quadratic, determinants, slope = corr.quadratic[start:], corr.determinants[start:], factor[entries + n]
    z = corr.z[0, start:]
    for t in range(length):
        quadratic[t], determinants[t] = z[t] * z[t], 1.0
    for k in range(n):
        pivot, whole, w = factor[packed(k, k)], corr.q[packed(k, k)], factor[entries + k]
        for t in range(length if k else 0):
            quadratic[t] += w[t] * w[t] / pivot[t]
            determinants[t] *= max(pivot[t] / whole[t], 0.0)
        for i in range(k + 1, n):
            entry = factor[packed(i, k)]
            for t in range(length):
                slope[t] = entry[t] / pivot[t]
            _subtract_product(factor[entries + i, :length], slope, w)
            for j in range(k + 1, i + 1):
                _subtract_product(factor[packed(i, j), :length], slope, factor[packed(j, k)])
