"""The simulator that `eccc` and `egarch` share."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE


class Process(NamedTuple):
    """A model at given parameters, and where it stands before day 1. See `spillover.core.correlation_lags`."""

    logarithmic: bool  # whether x is ln h
    mean_size: float  # E|z|
    values: Floats  # (3, P, N, N) coefficients
    intercepts: Floats  # (days, N)
    past: Floats  # (3, P, N): f, g and x, the latest first
    a: float  # 0 for constant correlations, as is b
    b: float
    target: Floats  # (N, N) Q̄, or R
    q: Floats  # (N, N) Q on day 1


@bare_kernel
def fill_paths(
    process: Process, shocks: Floats, residuals: Floats, covariances: Floats, past: Floats, work: Floats
) -> None:
    """Turn spherical (paths, days, N) shocks into residuals and H_t. A path that fails is left from that day on.

    `past` is a work array like the process's, and `work` is (3, N + 1, N).
    """
    n = shocks.shape[2]
    q, root, correlation, x, z = work[0], work[1], work[2], work[0, n], work[1, n]
    for path in range(len(shocks)):
        for k in range(past.size):
            past.flat[k] = process.past.flat[k]
        for k in range(n * n):
            q.flat[k] = process.q.flat[k]
        for t in range(shocks.shape[1]):
            if not (_next_state(process, t, past, x) and _draw(q, shocks[path, t], correlation, root, z)):
                break
            deviations = work[2, n]
            for i in range(n):
                deviations[i] = math.exp(x[i] / 2) if process.logarithmic else math.sqrt(x[i])
                residuals[path, t, i] = deviations[i] * z[i]
                for j in range(i + 1):
                    covariance = correlation[i, j] * deviations[i] * deviations[j]
                    covariances[path, t, i, j] = covariances[path, t, j, i] = covariance
            _record(process, past, x, z)
            for i in range(n):
                for j in range(i + 1):
                    news = process.a * (z[i] * z[j] - process.target[i, j])
                    q[i, j] = process.target[i, j] + news + process.b * (q[i, j] - process.target[i, j])


@inner_kernel
def _next_state(process: Process, t: int, past: Floats, x: Floats) -> bool:
    """The day's x, and whether its variances are positive and finite."""
    valid = True
    for i in range(len(x)):
        x[i] = process.intercepts[t, i]
        for term in range(3):
            for lag in range(past.shape[1]):
                for j in range(len(x)):
                    x[i] += process.values[term, lag, i, j] * past[term, lag, j]
        valid &= abs(x[i]) < 700 if process.logarithmic else 0 < x[i] < 1e300
    return valid


@inner_kernel
def _draw(q: Floats, shock: Floats, correlation: Floats, root: Floats, z: Floats) -> bool:
    """z = L shock, where L L' is Q scaled to a unit diagonal. False unless that is positive definite."""
    for i in range(len(z)):
        z[i] = 0.0
        for j in range(i + 1):
            rest = correlation[i, j] = q[i, j] / math.sqrt(q[i, i] * q[j, j])
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest) if i == j else rest / root[j, j]
            z[i] += root[i, j] * shock[j]
        if not root[i, i] > 0:
            return False
    return True


@inner_kernel
def _record(process: Process, past: Floats, x: Floats, z: Floats) -> None:
    for i in range(len(x)):
        for term in range(3):
            for lag in range(past.shape[1] - 1, 0, -1):
                past[term, lag, i] = past[term, lag - 1, i]
        past[MEMORY, 0, i] = x[i]
        if process.logarithmic:
            past[SIZE, 0, i], past[SIGN, 0, i] = abs(z[i]) - process.mean_size, z[i]
        else:
            past[SIZE, 0, i], past[SIGN, 0, i] = x[i] * z[i] ** 2, x[i] * min(z[i], 0.0) ** 2
