"""The log variances: Conrad and Weber (2013), eq. 22, with the sign terms of Jane and Ding (2009), eqs. 8 and 9.

    ln h_t = omega + D r_t + Σ_l A_l (|z_{t-l}| - E|z|) + Σ_l Theta_l z_{t-l} + Σ_l B_l ln h_{t-l}

Each day waits for the exponential of the day before, so the time goes in latency. The usual sizes keep their
state in registers, and the exponential is a short polynomial that is compiled in line.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core.correlation_kernel import Correlation, dot
from spillover.core.correlation_lags import (
    MEMORY,
    SIGN,
    SIZE,
    Lags,
    gather,
    mean_size,
    start_series,
    update_residuals,
)
from spillover.core.correlation_sweep import HALVINGS, LARGEST, ROUND, TAYLOR
from spillover.core.errors_kernel import Errors
from spillover.core.mean_kernel import Mean

_serial = kernel(_nrt=False, fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    def shift_into_exponent(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), shift_into_exponent


@kernel(_nrt=False, fastmath={"contract"}, forceinline=True)
def standardized(e: float, x: float) -> float:
    """e exp(-x / 2) for |x| < LARGEST, in Estrin's order."""
    rounded = x * HALVINGS + ROUND
    r, c = x * HALVINGS - (rounded - ROUND), TAYLOR
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    return (low + middle * r4 + high * (r4 * r4)) * (e * _power_of_two(rounded))


@bare_kernel
def standardize(theta: Floats, mean: Mean, errors: Errors, lags: Lags, corr: Correlation) -> float:
    """Fill ln h in `lags.history`, and `corr.z`. Returns Σ ln h over the open markets, or NaN on overflow."""
    update_residuals(theta, mean)
    e, depth = mean.residuals, lags.places.shape[1]
    x, z = lags.history[MEMORY], corr.z
    gather(theta, lags)
    _add_intercepts(theta, mean, mean_size(theta, errors), lags, corr)
    if depth == 1 and len(e) == 2:
        _two(lags.values, e, x, z)
    elif depth == 1 and len(e) == 3:
        _three(lags.values, e, x, z)
    else:
        _any(lags, e, z)
    total = 0.0
    for i in range(len(e)):
        total += _sum(x[i, depth:])
        for t in corr.partial_days:
            total -= 0.0 if corr.is_open[i, t] else x[i, depth + t]
    return total


@inner_kernel
def _add_intercepts(theta: Floats, mean: Mean, size: float, lags: Lags, corr: Correlation) -> None:
    """Set ln h to what does not depend on z, -A E|z| among it, and complete day 1.

    Before day 1, ln h = ln diag S. There is no news then, or from a closed market: z is 0, and E|z| is put back.
    """
    n, depth, x, values = len(lags.omega), lags.places.shape[1], lags.history[MEMORY], lags.values
    for i in range(n):
        shift = 0.0
        for lag in range(depth):
            for j in range(n):
                shift -= values[SIZE, lag, i, j] * size
        start_series(
            theta, lags, i, math.log(dot(mean.residuals[i], mean.residuals[i]) / mean.days_together[i, i]), shift
        )
    for k in range(-depth, len(corr.partial_days)):
        day = k if k < 0 else corr.partial_days[k]
        for j in range(n):
            if day < 0 or not corr.is_open[j, day]:
                for lag in range(max(-1 - day, 0), min(depth, corr.z.shape[1] - 1 - day)):
                    for i in range(n):
                        x[i, depth + day + 1 + lag] += values[SIZE, lag, i, j] * size
    for i in range(n):
        for lag in range(depth):
            for j in range(n):
                x[i, depth] += values[MEMORY, lag, i, j] * x[j, 0]
        if lags.first:
            x[i, depth] = x[i, 0]


@kernel(_nrt=False, fastmath={"reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _sum(x: Floats) -> float:
    total = 0.0
    for t in range(len(x)):
        total += x[t] if abs(x[t]) < LARGEST else math.nan
    return total


@_serial
def _any(lags: Lags, e: Floats, z: Floats) -> None:
    depth, history, values, n = lags.places.shape[1], lags.history, lags.values, len(e)
    diagonal = n == 1 or lags.places[MEMORY, 0, 0, 1] < 0
    for t in range(e.shape[1]):
        for i in range(n):
            total, sizes, signs = history[MEMORY, i, depth + t], 0.0, 0.0
            for lag in range(lags.p if t else 0):
                for j in range(i if diagonal else 0, i + 1 if diagonal else n):
                    total += values[MEMORY, lag, i, j] * history[MEMORY, j, depth + t - 1 - lag]
            for lag in range(min(lags.q, t)):
                for j in range(n):
                    shock = z[j, t - 1 - lag]
                    sizes, signs = (
                        sizes + values[SIZE, lag, i, j] * abs(shock),
                        signs + values[SIGN, lag, i, j] * shock,
                    )
            total += sizes + signs
            history[MEMORY, i, depth + t], z[i, t] = total, standardized(e[i, t], total)


@kernel(_nrt=False, fastmath={"contract"}, forceinline=True)
def _link(values: Floats, i: int, j: int) -> tuple[float, float, float]:
    return values[SIZE, 0, i, j], values[SIGN, 0, i, j], values[MEMORY, 0, i, j]


@kernel(_nrt=False, fastmath={"contract"}, forceinline=True)
def _slope(link: tuple[float, float, float], e: float) -> float:
    """A |z| + Theta z is this times z. The sign of z is that of e, which is known before the wait."""
    return link[0] * math.copysign(1.0, e) + link[1]


@_serial
def _two(values: Floats, e: Floats, x: Floats, z: Floats) -> None:
    l00, l01, l10, l11 = _link(values, 0, 0), _link(values, 0, 1), _link(values, 1, 0), _link(values, 1, 1)
    x0, x1, last = x[0, 1], x[1, 1], e.shape[1] - 1
    for t in range(last + 1):
        e0, e1 = e[0, t], e[1, t]
        z[0, t], z[1, t] = z0, z1 = standardized(e0, x0), standardized(e1, x1)
        if t < last:
            x[0, t + 2], x[1, t + 2] = x0, x1 = (
                x[0, t + 2] + l00[2] * x0 + l01[2] * x1 + _slope(l00, e0) * z0 + _slope(l01, e1) * z1,
                x[1, t + 2] + l10[2] * x0 + l11[2] * x1 + _slope(l10, e0) * z0 + _slope(l11, e1) * z1,
            )


@kernel(_nrt=False, fastmath={"contract"}, forceinline=True)
def _row_of_three(row: Any, constant: float, x: Any, e: Any, z: Any) -> float:
    known = constant + row[0][2] * x[0] + row[1][2] * x[1] + row[2][2] * x[2]
    return known + _slope(row[0], e[0]) * z[0] + _slope(row[1], e[1]) * z[1] + _slope(row[2], e[2]) * z[2]


@_serial
def _three(values: Floats, e: Floats, x: Floats, z: Floats) -> None:
    first = _link(values, 0, 0), _link(values, 0, 1), _link(values, 0, 2)
    second = _link(values, 1, 0), _link(values, 1, 1), _link(values, 1, 2)
    third = _link(values, 2, 0), _link(values, 2, 1), _link(values, 2, 2)
    now, last = (x[0, 1], x[1, 1], x[2, 1]), e.shape[1] - 1
    for t in range(last + 1):
        shocks = e[0, t], e[1, t], e[2, t]
        news = standardized(shocks[0], now[0]), standardized(shocks[1], now[1]), standardized(shocks[2], now[2])
        z[0, t], z[1, t], z[2, t] = news
        if t < last:
            x[0, t + 2], x[1, t + 2], x[2, t + 2] = now = (
                _row_of_three(first, x[0, t + 2], now, shocks, news),
                _row_of_three(second, x[1, t + 2], now, shocks, news),
                _row_of_three(third, x[2, t + 2], now, shocks, news),
            )
