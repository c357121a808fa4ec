"""The compiled posterior of `eccc`."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core.correlation_batch import Batch
from spillover.core.correlation_coordinates import Chart
from spillover.core.correlation_kernel import Correlation, correlate, correlation_support
from spillover.core.correlation_lags import (
    MEMORY,
    SIGN,
    SIZE,
    Lags,
    gather,
    has_stable_roots,
    mean_intercept,
    solve_in_place,
)
from spillover.core.errors_kernel import Errors, log_likelihood
from spillover.core.mean_kernel import Mean, mean_support
from spillover.core.space import Space, log_prior, scatter
from spillover.eccc.positivity import NEVER, Workspace, negative_lag
from spillover.eccc.recursion import standardize


class Data(NamedTuple):
    in_sample: bool
    mean: Mean
    errors: Errors
    lags: Lags
    correlation: Correlation
    chart: Chart
    batch: Batch
    arch: Floats  # (q, N, N) work array; (q, N, 2 N) if asymmetric, with the weights on falls after those on rises
    garch: Floats  # (p, N, N) work array
    positivity: Workspace


@kernel(_nrt=False, inline="always")
def loglik(theta: Floats, data: Data) -> float:
    variances = standardize(theta, data.mean, data.lags, data.correlation)
    if math.isnan(variances):
        return -math.inf
    correlations = correlate(theta, data.correlation)
    return log_likelihood(theta, data.errors, data.correlation.quadratic, variances + correlations)


@bare_kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    theta = space.theta
    scatter(x, theta, space)
    return loglik(theta, data) + log_prior(theta, space)


@bare_kernel
def unit_free_lags(lags: Lags, arch: Floats, garch: Floats) -> None:
    """The gathered coefficients as `negative_lag` takes them."""
    n = len(lags.omega)
    for i in range(n):
        for j in range(n):
            ratio = lags.units[j] / lags.units[i]
            for lag in range(lags.p):
                garch[lag, i, j] = lags.values[MEMORY, lag, i, j] * ratio
            for lag in range(lags.q):
                arch[lag, i, j] = lags.values[SIZE, lag, i, j] * ratio
                if arch.shape[2] > n:
                    arch[lag, i, n + j] = (lags.values[SIZE, lag, i, j] + lags.values[SIGN, lag, i, j]) * ratio


@inner_kernel
def _has_positive_floor(theta: Floats, lags: Lags, garch: Floats, matrix: Floats, floor: Floats) -> bool:
    """Theorem 1 (a): (I - Σ B_l)⁻¹ omega > 0."""
    for i in range(len(matrix)):
        floor[i, 0] = mean_intercept(theta, lags, i) / lags.units[i]
        for j in range(len(matrix)):
            matrix[i, j] = 1.0 if i == j else 0.0
            for lag in range(len(garch)):
                matrix[i, j] -= garch[lag, i, j]
    positive = solve_in_place(matrix, floor) > 0
    for i in range(len(matrix)):
        positive &= floor[i, 0] > 0
    return positive


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    """The constraint beyond the box. Non-negative coefficients, which the box sees to, pass Theorem 1 at once."""
    theta, lags = space.theta, data.lags
    scatter(x, theta, space)
    if not (mean_support(theta, data.mean) and correlation_support(theta, data.correlation)):
        return False
    if data.in_sample:
        return True
    gather(theta, lags)
    unit_free_lags(lags, data.arch, data.garch)
    return (
        _has_positive_floor(theta, lags, data.garch, data.chart.work[0], data.chart.column)
        and has_stable_roots(lags, 1.0, 0.5)
        and has_stable_roots(lags, 0.0, 0.0)
        and negative_lag(data.arch, data.garch, data.positivity, False) == NEVER
    )
