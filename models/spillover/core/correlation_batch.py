"""The density of eight proposals at once: two or three series of order (1, 1), all open, without regressors."""

import math
from typing import Any, NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from spillover.core import correlation_sweep as rows
from spillover.core.correlation_kernel import Correlation, packed
from spillover.core.correlation_lags import (
    MEMORY,
    SIGN,
    SIZE,
    Lags,
    gather,
    mean_size,
    shock_moments,
    update_residuals,
)
from spillover.core.correlation_sweep import sweep
from spillover.core.errors_kernel import Errors, log_likelihood
from spillover.core.mean_kernel import Mean
from spillover.core.space import Space, log_prior, scatter
from spillover.core.tracing import LANES
from spillover.distributions.lanes import aligned_zeros

BATCHED_SERIES = (2, 3)


class Batch(NamedTuple):
    """The last axis of each work array runs over the lanes."""

    returns: Floats  # (N, T), which the lanes share
    residuals: Floats  # (T, N, LANES); without days unless the mean has lags
    z: Floats  # (T, N, LANES); without days unless correlations are dynamic
    terms: Floats  # (3, N, N, LANES)
    constants: Floats  # (5, 6, LANES), see `spillover.core.correlation_sweep`
    sums: Floats  # (7, LANES), the result


def make_batch(returns: Floats, *, has_lags: bool, dynamic: bool) -> Batch:
    n, days = returns.shape
    own, z = (aligned_zeros(days * needed, n, LANES) for needed in (has_lags, dynamic))
    return Batch(
        returns, own, z, aligned_zeros(3, n, n, LANES), aligned_zeros(5, 6, LANES), aligned_zeros(7, LANES)
    )


@bare_kernel
def batch_density(xs: Floats, out: Floats, space: Space, data: Any) -> None:
    """`log_density` of up to eight rows, to rounding."""
    theta, batch, errors = space.theta, data.batch, data.errors
    e = data.mean.residuals if len(batch.residuals) else batch.returns
    for lane in range(len(xs)):
        scatter(xs[lane], theta, space)
        if len(batch.residuals):
            update_residuals(theta, data.mean)
        _put_variances(theta, e, data.mean, errors, data.lags, data.chart.logarithmic, batch, lane)
        _put_correlations(theta, data.correlation, batch, lane)
        out[lane] = log_prior(theta, space) + log_likelihood(theta, errors, data.correlation.quadratic[:0], 0.0)
    _run(batch, data.chart.logarithmic, data.lags.places[SIGN, 0, 0, 0] >= 0, data.correlation, errors.nu >= 0, out)


@inner_kernel
def _put_variances(
    theta: Floats, e: Floats, mean: Mean, errors: Errors, lags: Lags, logarithmic: bool, batch: Batch, lane: int
) -> None:
    """Copy the recursion into a lane, with its x on day 1."""
    gather(theta, lags)
    constants, values, own = batch.constants, lags.values, len(batch.residuals) > 0
    constants[rows.NUMBERS, rows.MEAN_SIZE, lane] = mean_size(theta, errors)
    constants[rows.NUMBERS, rows.TAIL_SCALE, lane] = 1 / (theta[errors.nu] - 2)
    constants[rows.NUMBERS, rows.INVERSE_DAYS, lane] = 1 / e.shape[1]
    for i in range(len(e)):
        constants[rows.OMEGA, i, lane] = constants[rows.FIRST, i, lane] = theta[lags.omega[i]]
    for j in range(len(e)):
        constants[rows.MU, j, lane] = mu = 0.0 if own or mean.mu[j] < 0 else theta[mean.mu[j]]
        for t in range(len(batch.residuals)):
            batch.residuals[t, j, lane] = e[j, t]
        squares, falls = shock_moments(e[j], mu, mean.days_together[j, j])
        before = (0.0, 0.0, math.log(squares)) if logarithmic else (squares, falls, squares)
        for i in range(len(e)):
            for term in (SIZE, SIGN, MEMORY):
                batch.terms[term, i, j, lane] = values[term, 0, i, j]
                constants[rows.FIRST, i, lane] += 0.0 if lags.first else values[term, 0, i, j] * before[term]
        if lags.first:
            constants[rows.FIRST, j, lane] = before[MEMORY]


@inner_kernel
def _put_correlations(theta: Floats, corr: Correlation, batch: Batch, lane: int) -> None:
    batch.constants[rows.NUMBERS, rows.DCC_A, lane] = theta[corr.a]
    batch.constants[rows.NUMBERS, rows.DCC_B, lane] = theta[corr.b]
    for i in range(len(corr.places)):
        for j in range(i + 1):
            entry = corr.target[packed(i, j)] if corr.dynamic else 1.0 if i == j else theta[corr.places[i, j]]
            batch.constants[rows.TARGET, packed(i, j), lane] = entry


@inner_kernel
def _run(batch: Batch, logarithmic: bool, signed: bool, corr: Correlation, student: bool, out: Floats) -> None:
    """Sweep, and add to `out` each lane's log-likelihood less its constant."""
    flags = (logarithmic, signed, corr.dynamic, not corr.given_target, student, len(batch.residuals) > 0)
    if len(batch.returns) == 2:
        sweep(2, flags, batch)
    else:
        sweep(3, flags, batch)
    for lane in range(len(out)):
        sums = batch.sums[:, lane]
        logs = sums[rows.LOGS] + math.log(sums[rows.DETERMINANT]) + math.log(2) * sums[rows.DETERMINANT_POWER]
        distance = sums[rows.QUADRATIC]
        valid = sums[rows.MARGIN] > 0 and math.isfinite(logs + distance)
        if student:
            nu = 2 + 1 / batch.constants[rows.NUMBERS, rows.TAIL_SCALE, lane]
            distance = (nu + len(batch.returns)) * (
                math.log(sums[rows.TAILS]) + math.log(2) * sums[rows.TAILS_POWER]
            )
        out[lane] = out[lane] - (logs + distance) / 2 if valid else -math.inf
