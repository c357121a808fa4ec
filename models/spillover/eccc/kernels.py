"""The compiled posterior of `eccc`."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel
from spillover.core import correlation_kernel
from spillover.core.correlation_kernel import Correlation, correlate, correlation_support
from spillover.core.correlation_lags import (
    MEMORY,
    SIGN,
    SIZE,
    Lags,
    gather,
    has_stable_roots,
    intercept_chart,
    mean_intercept,
    memory_chart,
)
from spillover.core.errors_kernel import Errors, errors_chart, log_likelihood
from spillover.core.mean_kernel import Mean, mean_chart, mean_support
from spillover.core.space import SQUARE, Space, collect, expand, log_prior, place, scatter
from spillover.eccc.positivity import NEVER, Workspace, negative_lag
from spillover.eccc.recursion import standardize

UNRESTRICTED, NONNEGATIVE, IN_SAMPLE = range(3)


class Data(NamedTuple):
    constraint: int
    mean: Mean
    errors: Errors
    lags: Lags
    correlation: Correlation
    arch: Floats  # (q, N, N) work array; (q, N, 2 N) if asymmetric, with the weights on falls after those on rises
    garch: Floats  # (p, N, N) work array
    system: Floats  # (N, N + 1) work array
    positivity: Workspace


@kernel
def loglik(theta: Floats, data: Data) -> float:
    variances = standardize(theta, data.mean, data.lags, data.correlation)
    if math.isnan(variances):
        return -math.inf
    correlations = correlate(theta, data.correlation)
    return log_likelihood(theta, data.errors, data.correlation.quadratic, variances + correlations)


@kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    theta = expand(x, space)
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
def _has_positive_floor(theta: Floats, lags: Lags, garch: Floats, system: Floats) -> bool:
    """Theorem 1 (a): (I - Σ B_l)⁻¹ omega > 0, by Gauss-Jordan elimination with row pivots."""
    n = len(system)
    for i in range(n):
        system[i, n] = mean_intercept(theta, lags, i) / lags.units[i]
        for j in range(n):
            system[i, j] = 1.0 if i == j else 0.0
            for lag in range(len(garch)):
                system[i, j] -= garch[lag, i, j]
    for k in range(n):
        for i in range(k + 1, n):
            if abs(system[i, k]) > abs(system[k, k]):
                for j in range(k, n + 1):
                    system[i, j], system[k, j] = system[k, j], system[i, j]
        for i in range(n):
            if i != k and system[i, k] != 0:
                factor = system[i, k] / system[k, k]
                for j in range(k, n + 1):
                    system[i, j] -= factor * system[k, j]
    positive = True
    for i in range(n):
        positive &= system[i, n] * system[i, i] > 0
    return positive


@kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    """The constraint beyond the box. Non-negative coefficients, which the box sees to, pass Theorem 1 at once."""
    theta, lags = expand(x, space), data.lags
    if not (mean_support(theta, data.mean) and correlation_support(theta, data.correlation)):
        return False
    if data.constraint == IN_SAMPLE:
        return True
    gather(theta, lags)
    unit_free_lags(lags, data.arch, data.garch)
    return (
        _has_positive_floor(theta, lags, data.garch, data.system)
        and has_stable_roots(lags, 1.0, 0.5)
        and has_stable_roots(lags, 0.0, 0.0)
        and negative_lag(data.arch, data.garch, data.positivity, False) == NEVER
    )


@inner_kernel
def _news_chart(space: Space, lags: Lags, constraint: int, i: int, gap: float, forward: bool) -> float:
    """Row i of A and G, relative to the row of B's distance from a unit root; by square roots where 0 is a wall."""
    total = 0.0
    for lag in range(lags.q):
        for j in range(len(lags.omega)):
            size, sign = lags.places[SIZE, lag, i, j], lags.places[SIGN, lag, i, j]
            scale = gap * lags.units[i] / lags.units[j]
            total += place(space, size, lags.curves[SIZE, lag, i, j], 0.0, scale, forward)
            if constraint == UNRESTRICTED:
                total += place(space, sign, SQUARE, -space.theta[size], scale, forward)
            else:
                total += place(space, sign, lags.curves[SIGN, lag, i, j], 0.0, scale, forward)
    return total


@kernel
def _chart(space: Space, data: Data, forward: bool) -> float:
    total = mean_chart(space, data.mean, forward) + errors_chart(space, data.errors, forward)
    for i in range(len(data.lags.omega)):
        jacobian, gap = memory_chart(space, data.lags, i, forward)
        total += jacobian + _news_chart(space, data.lags, data.constraint, i, gap, forward)
    total += intercept_chart(space, data.lags, 0.0, 1.0, forward)
    return total + correlation_kernel.chart(space, data.correlation, forward)


@kernel
def to_natural(u: Floats, x: Floats, space: Space, data: Data) -> float:
    scatter(u, space.u, space)
    total = _chart(space, data, True)
    collect(space.theta, x, space)
    return total if math.isfinite(total) else -math.inf


@kernel
def from_natural(x: Floats, u: Floats, space: Space, data: Data) -> None:
    expand(x, space)
    _chart(space, data, False)
    collect(space.u, u, space)
