"""The density of eight proposals at once: up to 16 series of order (1, 1), all open, without regressors."""

import math
from typing import Any, NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.vectors.lanes import aligned_zeros
from demcmc.vectors.routines import LANES, NARROW, Routine, run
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
from spillover.core.correlation_sweep import Structure, row_length, sweep_for
from spillover.core.errors_kernel import Errors, log_likelihood
from spillover.core.mean_kernel import Mean
from spillover.core.space import Space, log_prior, scatter

MOST_SERIES = 16  # the code grows as the cube


class Batch(NamedTuple):
    """The last axis of each work array runs over the lanes. `spillover.core.correlation_sweep` names the rows."""

    wide: Routine
    narrow: Routine
    own_residuals: bool  # whether the mean has lags
    returns: Floats  # (N, T)
    shocks: Floats  # (T, N, LANES) residuals, or (T, N, 1) returns that the lanes share
    z: Floats  # (T, N, LANES); without days unless correlations are dynamic
    terms: Floats  # (3, N, N, LANES)
    constants: Floats
    sums: Floats  # (7, LANES), the result


def make_batch(structure: Structure | None, returns: Floats) -> Batch:
    """For (T, N) returns. Without a structure it only fills its place."""
    (days, n), own = returns.shape if structure else (0, 1), bool(structure and structure.own_residuals)
    shocks = aligned_zeros(days, n, LANES if own else 1)
    shocks[...] = returns[:days, :n, None]
    wide, narrow = (sweep_for(structure, width) if structure else Routine(0) for width in (LANES, NARROW))
    z, terms = aligned_zeros(days * bool(structure and structure.dynamic), n, LANES), aligned_zeros(3, n, n, LANES)
    constants, sums = aligned_zeros(5, row_length(n), LANES), aligned_zeros(7, LANES)
    return Batch(wide, narrow, own, shocks[..., 0].T.copy(), shocks, z, terms, constants, sums)


@bare_kernel
def batch_density(xs: Floats, out: Floats, space: Space, data: Any) -> None:
    """`log_density` of up to eight rows, to rounding."""
    theta, batch, errors = space.theta, data.batch, data.errors
    e = data.mean.residuals if batch.own_residuals else batch.returns
    for lane in range(len(xs)):
        scatter(xs[lane], theta, space)
        if batch.own_residuals:
            update_residuals(theta, data.mean)
        _put_variances(theta, e, data.mean, errors, data.lags, data.chart.logarithmic, batch, lane)
        _put_correlations(theta, data.correlation, batch, lane)
        out[lane] = log_prior(theta, space) + log_likelihood(theta, errors, data.correlation.quadratic[:0], 0.0)
    _run(batch, errors.nu >= 0, out[: len(xs)])


@inner_kernel
def _put_variances(
    theta: Floats, e: Floats, mean: Mean, errors: Errors, lags: Lags, logarithmic: bool, batch: Batch, lane: int
) -> None:
    """Copy the recursion into a lane, with its x on day 1."""
    gather(theta, lags)
    constants, values, own = batch.constants, lags.values, batch.own_residuals
    constants[rows.NUMBERS, rows.MEAN_SIZE, lane] = mean_size(theta, errors)
    constants[rows.NUMBERS, rows.TAIL_SCALE, lane] = 1 / (theta[errors.nu] - 2)
    constants[rows.NUMBERS, rows.INVERSE_DAYS, lane] = 1 / e.shape[1]
    for i in range(len(e)):
        constants[rows.OMEGA, i, lane] = constants[rows.FIRST, i, lane] = theta[lags.omega[i]]
    for j in range(len(e)):
        constants[rows.MU, j, lane] = mu = 0.0 if own or mean.mu[j] < 0 else theta[mean.mu[j]]
        for t in range(len(batch.shocks) if own else 0):
            batch.shocks[t, j, lane] = e[j, t]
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
def _run(batch: Batch, student: bool, out: Floats) -> None:
    """Sweep, and add to `out` each lane's log-likelihood less its constant."""
    arguments = (len(batch.shocks), batch.shocks, batch.z, batch.terms, batch.constants, batch.sums)
    run(batch.narrow if len(out) <= NARROW else batch.wide, arguments)
    for lane in range(len(out)):
        sums = batch.sums[:, lane]
        logs = sums[rows.LOGS] + math.log(sums[rows.DETERMINANT]) + math.log(2) * sums[rows.DETERMINANT_POWER]
        distance = sums[rows.QUADRATIC]
        valid = sums[rows.MARGIN] > 0 and math.isfinite(logs + distance + sums[rows.TAILS_POWER])
        if student:
            nu = 2 + 1 / batch.constants[rows.NUMBERS, rows.TAIL_SCALE, lane]
            distance = (nu + len(batch.returns)) * (
                math.log(sums[rows.TAILS]) + math.log(2) * sums[rows.TAILS_POWER]
            )
        out[lane] = out[lane] - (logs + distance) / 2 if valid else -math.inf
