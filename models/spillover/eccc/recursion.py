"""The variances: Conrad and Karanasos (2008), eq. 3, with an asymmetric term and regressors.

    h_t = omega + D r_t + Σ_l A_l e²_{t-l} + G min(e_{t-1}, 0)² + Σ_l B_l h_{t-l}

All but the last sum is known beforehand, and is added up in vectorised passes. Only that sum is serial.
"""

import math

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core.correlation_kernel import Correlation
from spillover.core.correlation_lags import (
    MEMORY,
    SIGN,
    SIZE,
    Lags,
    add_multiple,
    gather,
    shock_moments,
    start_series,
    update_residuals,
)
from spillover.core.logsum import sum_log
from spillover.core.mean_kernel import Mean

_serial = kernel(_nrt=False, fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@bare_kernel
def standardize(theta: Floats, mean: Mean, lags: Lags, corr: Correlation) -> float:
    """Fill `lags.history` and `corr.z`. Returns Σ ln h over the open markets, or NaN unless every h is positive."""
    update_residuals(theta, mean)
    e, depth = mean.residuals, lags.places.shape[1]
    gather(theta, lags)
    _add_news(theta, e, mean.days_together, lags)
    day = 1 if lags.first else 0
    for gap in corr.partial_days:
        _add_memory(lags, depth + day, depth + gap + 1)
        day = gap + 1
        for j in range(len(e)):
            if not corr.is_open[j, gap]:
                _add_expected_news(lags, j, depth + gap)
    _add_memory(lags, depth + day, lags.history.shape[2])
    return _divide(e, lags, corr)


@inner_kernel
def _add_news(theta: Floats, e: Floats, days_open: Floats, lags: Lags) -> None:
    """Set h to all but its memory. Before day 1, each term stands at its sample mean."""
    depth, history = lags.places.shape[1], lags.history
    for j in range(len(e)):
        shocks, squares, falls = e[j], history[SIZE, j, depth:], history[SIGN, j, depth:]
        for t in range(len(shocks)):
            squares[t] = shocks[t] * shocks[t]
        for t in range(len(shocks) if lags.places[SIGN, 0, j, j] >= 0 else 0):
            falls[t] = squares[t] if shocks[t] < 0 else 0.0
        variance, fall = shock_moments(shocks, 0.0, days_open[j, j])
        for t in range(depth):
            history[SIZE, j, t], history[SIGN, j, t] = variance, fall
        start_series(theta, lags, j, variance, 0.0)
    for k in range(len(lags.links)):
        term, lag, i, j = lags.links[k, 0], lags.links[k, 1], lags.links[k, 2], lags.links[k, 3]
        if term != MEMORY:
            add_multiple(
                history[MEMORY, i, depth:], lags.values[term, lag, i, j], history[term, j, depth - 1 - lag :]
            )
    for i in range(len(e) if lags.first else 0):
        history[MEMORY, i, depth] = history[MEMORY, i, 0]


@inner_kernel
def _add_expected_news(lags: Lags, j: int, t: int) -> None:
    """Market j is closed at t: h stands in for its e², and h / 2 for its min(e, 0)²."""
    h = lags.history[MEMORY]
    for lag in range(min(lags.q, h.shape[1] - 1 - t)):
        for i in range(len(h)):
            h[i, t + 1 + lag] += (lags.values[SIZE, lag, i, j] + lags.values[SIGN, lag, i, j] / 2) * h[j, t]


@_serial
def _add_memory(lags: Lags, start: int, stop: int) -> None:
    """h_t += Σ_l B_l h_{t-l} for start <= t < stop. The usual sizes keep h in registers."""
    h, b, n = lags.history[MEMORY], lags.values[MEMORY], len(lags.omega)
    diagonal = n == 1 or lags.places[MEMORY, 0, 0, 1] < 0
    if lags.p == 1 and n == 2:
        _two(b[0], h[0, start - 1 : stop], h[1, start - 1 : stop])
    elif lags.p == 1 and n == 3 and not diagonal:
        _three(b[0], h[0, start - 1 : stop], h[1, start - 1 : stop], h[2, start - 1 : stop])
    elif lags.p == 1 and diagonal:
        for i in range(n):
            _one(b[0, i, i], h[i, start - 1 : stop])
    else:
        for t in range(start, stop):
            for i in range(n):
                total = h[i, t]
                for lag in range(lags.p - 1, -1, -1):
                    for j in range(i if diagonal else 0, i + 1 if diagonal else n):
                        total += b[lag, i, j] * h[j, t - 1 - lag]
                h[i, t] = total


@_serial
def _one(b: float, h: Floats) -> None:
    """Two days a step, by b²: the wait for the last value is what takes the time."""
    x = h[0]
    for step in range((len(h) - 1) // 2):
        t = 2 * step + 1
        h[t], x = h[t] + b * x, (h[t + 1] + b * h[t]) + (b * b) * x
        h[t + 1] = x
    if len(h) % 2 == 0:
        h[len(h) - 1] += b * x


@_serial
def _two(b: Floats, first: Floats, second: Floats) -> None:
    b00, b01, b10, b11 = b[0, 0], b[0, 1], b[1, 0], b[1, 1]
    x, y = first[0], second[0]
    for t in range(1, len(first)):
        x, y = first[t] + b00 * x + b01 * y, second[t] + b10 * x + b11 * y
        first[t], second[t] = x, y


@_serial
def _three(b: Floats, first: Floats, second: Floats, third: Floats) -> None:
    b00, b01, b02, b10, b11, b12 = b[0, 0], b[0, 1], b[0, 2], b[1, 0], b[1, 1], b[1, 2]
    b20, b21, b22 = b[2, 0], b[2, 1], b[2, 2]
    x, y, w = first[0], second[0], third[0]
    for t in range(1, len(first)):
        x, y, w = (
            first[t] + b00 * x + b01 * y + b02 * w,
            second[t] + b10 * x + b11 * y + b12 * w,
            third[t] + b20 * x + b21 * y + b22 * w,
        )
        first[t], second[t], third[t] = x, y, w


@inner_kernel
def _divide(e: Floats, lags: Lags, corr: Correlation) -> float:
    total, depth = 0.0, lags.places.shape[1]
    for i in range(len(e)):
        h, shocks, z, closed = lags.history[MEMORY, i, depth:], e[i], corr.z[i], 1.0
        for t in range(len(z)):
            z[t] = shocks[t] / math.sqrt(h[t])
        total += sum_log(h)
        for t in corr.partial_days:
            closed *= 1.0 if corr.is_open[i, t] else h[t]
            if not 1e-150 < closed < 1e150:
                total, closed = total - math.log(closed), 1.0
        total -= math.log(closed)
    return total
