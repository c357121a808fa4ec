"""The recursion over the sample.

All but the memory term is known beforehand, so it is added in passes over the days, which vectorise. What is
left for the serial loop is one small matrix product a day.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import inner_kernel, kernel
from spillover.covariance.closed import expected_news
from spillover.covariance.recursion import (
    ABSENT,
    FULL,
    LOSSES,
    MEMORY,
    NEWS,
    OMEGA,
    PSI,
    RHO,
    Recursion,
    add_term,
    advance,
    packed,
    vech_matrix,
)

UNROLLED = 3  # up to so many series, H stays in registers from day to day
_FIRST_DAY: Any = np.int64(0)  # for the reason given with NEWS

fused_kernel = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"contract"})
summing_kernel = kernel(
    _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"contract", "reassoc"}
)


class Sample(NamedTuple):
    """T days of N series and K regressors. M = N (N + 1) / 2."""

    backcast: bool
    regressors: Floats  # (T + 1, K) the day after the sample holds their means
    days_open: Floats  # (N,)
    path: Floats  # (M, T + 1) the lower triangles of H_1 ... H_{T+1}, read row by row
    shocks: Floats  # (3, N, T) work array: P' e, P' d and d
    memory: Floats  # (M + 1, M) work array; (1, M) beyond UNROLLED series if the memory is entry by entry
    matrices: Floats  # (4, N, N) work array
    vectors: Floats  # (3, N) work array


@summing_kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total


@inner_kernel
def first_covariance(theta: Floats, recursion: Recursion, sample: Sample, e: Floats) -> None:
    """Put H_1 in the path, and d in `shocks`. Dividing by sqrt(T_i T_j) keeps S positive where markets close."""
    n, moments, losses = len(e), sample.matrices, sample.shocks[2]
    asymmetric = recursion.kinds[LOSSES] != ABSENT
    for i in range(n):
        if asymmetric:
            shock, loss = e[i], losses[i]
            for t in range(len(shock)):
                loss[t] = shock[t] if shock[t] < 0 else 0.0
        for j in range(i + 1):
            days = math.sqrt(sample.days_open[i] * sample.days_open[j])
            moments[NEWS, i, j] = moments[NEWS, j, i] = _dot(e[i], e[j]) / days
            moments[MEMORY, i, j] = moments[MEMORY, j, i] = moments[3, i, j] = moments[NEWS, i, j]
            if asymmetric:
                moments[LOSSES, i, j] = moments[LOSSES, j, i] = _dot(losses[i], losses[j]) / days
    if sample.backcast:
        advance(theta, recursion, moments, sample.regressors[0], moments[3])
    _store(moments[3], sample.path, _FIRST_DAY)


@inner_kernel
def _store(matrix: Floats, path: Floats, t: int) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            path[packed(i, j), t] = matrix[i, j]


@inner_kernel
def _fetch(path: Floats, t: int, matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = path[packed(i, j), t]


@fused_kernel
def _mix(mixing: Floats, shocks: Floats, out: Floats) -> None:
    """P' e for every day, two series to a pass."""
    n = len(shocks)
    for i in range(n):
        total, first, last = out[i], shocks[0], shocks[n - 1]
        a, b = mixing[0, i], mixing[n - 1, i] if n > 1 else 0.0
        for t in range(len(total)):
            total[t] = a * first[t] + b * last[t]
        for j in range(1, n - 1):
            a, other = mixing[j, i], shocks[j]
            for t in range(len(total)):
                total[t] += a * other[t]


@fused_kernel
def _news(values: Floats, u: Floats, v: Floats, asymmetric: bool, path: Floats) -> None:
    """Omega + W ∘ u u' + W ∘ v v', for days 2 to T + 1."""
    for i in range(len(u)):
        for j in range(i + 1):
            out, ui, uj, vi, vj = path[i * (i + 1) // 2 + j, 1:], u[i], u[j], v[i], v[j]
            omega, a, f = values[OMEGA, i, j], values[NEWS, i, j], values[LOSSES, i, j]
            if asymmetric:
                for t in range(len(out)):
                    out[t] = omega + a * ui[t] * uj[t] + f * vi[t] * vj[t]
            else:
                for t in range(len(out)):
                    out[t] = omega + a * ui[t] * uj[t]


@inner_kernel
def _known_terms(theta: Floats, recursion: Recursion, sample: Sample, e: Floats) -> None:
    """Fill the path from day 2 with Θ_t less its memory term, taking a closed market's shock as 0."""
    u, v = e, sample.shocks[2]
    if recursion.kinds[NEWS] >= FULL:
        _mix(recursion.mixing[NEWS], u, sample.shocks[NEWS])
        u = sample.shocks[NEWS]
    if recursion.kinds[LOSSES] >= FULL:
        _mix(recursion.mixing[LOSSES], v, sample.shocks[LOSSES])
        v = sample.shocks[LOSSES]
    _news(recursion.values, u, v, recursion.kinds[LOSSES] != ABSENT, sample.path)
    for i in range(len(e)):
        variance = sample.path[packed(i, i)]
        for k in range(sample.regressors.shape[1]):
            effect = theta[recursion.effects[i, k]]
            for t in range(1, len(variance)):
                variance[t] += effect * sample.regressors[t, k]


@fused_kernel
def _remember_two(memory: Floats, values: Floats, correlated: bool, path: Floats, start: int, stop: int) -> None:
    """The loop waits on latency. So in the GDC the covariance, which waits for a root, enters each sum last."""
    first, cross, second = path[0, start + 1 : stop + 1], path[1, start + 1 :], path[2, start + 1 :]
    a, b, c = path[0, start], path[1, start], path[2, start]
    aa, ab, ac = memory[0, 0], memory[0, 1], memory[0, 2]
    ba, bb, bc = memory[1, 0], memory[1, 1], memory[1, 2]
    ca, cb, cc = memory[2, 0], memory[2, 1], memory[2, 2]
    rho, psi = values[RHO, 1, 0], values[PSI, 1, 0]
    for t in range(len(first)):
        a, b, c = (
            first[t] + aa * a + ac * c + ab * b,
            cross[t] + ba * a + bc * c + bb * b,
            second[t] + ca * a + cc * c + cb * b,
        )
        if correlated:
            b = rho * math.sqrt(a * c) + psi * b
        first[t], cross[t], second[t] = a, b, c


@fused_kernel
def _row(row: Floats, known: float, h: tuple[float, ...]) -> float:
    variances = known + row[0] * h[0] + row[2] * h[2] + row[5] * h[5]
    return variances + (row[1] * h[1] + row[3] * h[3] + row[4] * h[4])


@fused_kernel
def _remember_three(memory: Floats, values: Floats, correlated: bool, path: Floats, start: int, stop: int) -> None:
    h = (path[0, start], path[1, start], path[2, start], path[3, start], path[4, start], path[5, start])
    days = path[:, start + 1 : stop + 1]
    for t in range(days.shape[1]):
        a, ab = _row(memory[0], days[0, t], h), _row(memory[1], days[1, t], h)
        b, ac = _row(memory[2], days[2, t], h), _row(memory[3], days[3, t], h)
        bc, c = _row(memory[4], days[4, t], h), _row(memory[5], days[5, t], h)
        if correlated:
            ab = values[RHO, 1, 0] * math.sqrt(a * b) + values[PSI, 1, 0] * ab
            ac = values[RHO, 2, 0] * math.sqrt(a * c) + values[PSI, 2, 0] * ac
            bc = values[RHO, 2, 1] * math.sqrt(b * c) + values[PSI, 2, 1] * bc
        h = (a, ab, b, ac, bc, c)
        days[0, t], days[1, t], days[2, t], days[3, t], days[4, t], days[5, t] = h


@summing_kernel
def _remember_many(memory: Floats, values: Floats, correlated: bool, path: Floats, start: int, stop: int) -> None:
    """The last row of `memory` is room for the day before. If it is the only row, the term is W ∘ H."""
    n, before = values.shape[1], memory[-1]
    for t in range(start + 1, stop + 1):
        for k in range(len(before)):
            before[k] = path[k, t - 1]
        k = 0
        for i in range(n):
            for j in range(i + 1):
                total = 0.0 if len(memory) > 1 else values[MEMORY, i, j] * before[k]
                for m in range(len(memory) - 1):
                    total += memory[k, m] * before[m]
                path[k, t] += total
                k += 1
        for i in range(n * correlated):
            for j in range(i):
                root, k = math.sqrt(path[i * (i + 3) // 2, t] * path[j * (j + 3) // 2, t]), i * (i + 1) // 2 + j
                path[k, t] = values[RHO, i, j] * root + values[PSI, i, j] * path[k, t]


@inner_kernel
def _remember(recursion: Recursion, sample: Sample, start: int, stop: int) -> None:
    """Finish H in the path's columns start + 1 to stop, given the one in column `start`."""
    arguments = (sample.memory, recursion.values, recursion.correlated, sample.path, start, stop)
    if len(sample.days_open) == 2:
        _remember_two(*arguments)
    elif len(sample.days_open) == 3:
        _remember_three(*arguments)
    else:
        _remember_many(*arguments)


@inner_kernel
def _stand_in(recursion: Recursion, sample: Sample, e: Floats, is_open: Bools, t: int, nu: float) -> bool:
    """Add to the next day what the expected news of day t has over news in which closed markets' shocks are 0."""
    moments, following, asymmetric = sample.matrices, sample.matrices[3], recursion.kinds[LOSSES] != ABSENT
    _fetch(sample.path, t, moments[MEMORY])
    if not expected_news(e[:, t], is_open[:, t], moments[MEMORY], nu, asymmetric, moments, sample.vectors):
        return False
    for i in range(len(e)):
        for j in range(len(e)):
            if is_open[i, t] and is_open[j, t]:
                moments[NEWS, i, j] = moments[LOSSES, i, j] = 0.0
    _fetch(sample.path, t + 1, following)
    for term in range(1 + asymmetric):
        add_term(recursion, term, moments[term], following)
    _store(following, sample.path, t + 1)
    return True


@inner_kernel
def run(
    theta: Floats, recursion: Recursion, sample: Sample, e: Floats, is_open: Bools, partial_days: Ints, nu: float
) -> None:
    """Fill the path from (N, T) residuals. It is NaN from a partial day whose H is not positive definite."""
    first_covariance(theta, recursion, sample, e)
    _known_terms(theta, recursion, sample, e)
    if len(sample.memory) > 1:
        vech_matrix(recursion, MEMORY, sample.memory)
    start = _FIRST_DAY
    for t in partial_days:
        _remember(recursion, sample, start, t)
        if not _stand_in(recursion, sample, e, is_open, t, nu):
            for k in range(len(sample.path)):
                sample.path[k, t] = math.nan
        start = t
    _remember(recursion, sample, start, e.shape[1])
