"""What the sampler calls, for all five models. Each function takes (space, data) last."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import kernel
from spillover.core.errors_kernel import Errors, errors_chart, log_likelihood
from spillover.core.logsum import sum_log
from spillover.core.mean_kernel import Mean, mean_chart, mean_support, residuals
from spillover.core.space import Space, collect, expand, log_prior, scatter
from spillover.covariance.batch import Batch, lane_log_likelihood, put_recursion, put_residuals, run_lanes
from spillover.covariance.chart import variance_chart
from spillover.covariance.constraints import (
    NO_FAULT,
    Limits,
    indefinite_matrix,
    is_mean_reverting,
    normalise,
    wrong_sign,
)
from spillover.covariance.density import solve
from spillover.covariance.filtering import Sample, run
from spillover.covariance.recursion import Recursion, entry, load
from spillover.covariance.sweep import MU, TAIL_SCALE


class Data(NamedTuple):
    mean: Mean
    errors: Errors
    recursion: Recursion
    sample: Sample
    limits: Limits
    batch: Batch
    units: Floats  # (5, max(N, K)) as `variance_chart` takes them
    quadratic: Floats  # (T,) what `loglik` leaves behind, as `solve` describes them
    factors: Floats  # (1 or N, T)


@kernel
def covariances(theta: Floats, data: Data) -> Floats:
    """Fill the sample's path with H_t, and return the (N, T) residuals."""
    e, errors = residuals(theta, data.mean), data.errors
    load(theta, data.recursion)
    nu = theta[errors.nu] if errors.nu >= 0 else math.inf
    run(theta, data.recursion, data.sample, e, data.mean.is_open, errors.partial_days, nu)
    return e


@kernel
def loglik(theta: Floats, data: Data) -> float:
    e, sample, log_determinants = covariances(theta, data), data.sample, 0.0
    solve(sample.path, e, data.mean.is_open, data.errors.partial_days, data.quadratic, data.factors, sample.shocks)
    for i in range(len(data.factors)):
        log_determinants += sum_log(data.factors[i])
    return log_likelihood(theta, data.errors, data.quadratic, log_determinants)


@kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    theta = expand(x, space)
    normalise(theta, data.recursion, data.limits.anchor)
    return loglik(theta, data) + log_prior(theta, space)


@kernel
def batch_density(xs: Floats, out: Floats, space: Space, data: Data) -> None:
    """`log_density` of up to eight rows, to rounding."""
    batch, errors = data.batch, data.errors
    for lane in range(len(xs)):
        theta = expand(xs[lane], space)
        normalise(theta, data.recursion, data.limits.anchor)
        load(theta, data.recursion)
        put_recursion(data.recursion, batch, lane)
        if batch.own_residuals:
            put_residuals(residuals(theta, data.mean), batch, lane)
        for i in range(len(data.mean.mu)):
            batch.constants[MU, i, lane] = entry(theta, data.mean.mu[i])
        batch.constants[TAIL_SCALE, 0, lane] = 1 / (entry(theta, errors.nu) - 2)
        out[lane] = log_prior(theta, space) + log_likelihood(theta, errors, data.quadratic[:0], 0.0)
    run_lanes(batch, len(xs))
    for lane in range(len(xs)):
        nu = 2 + 1 / batch.constants[TAIL_SCALE, 0, lane] if errors.nu >= 0 else math.inf
        out[lane] += lane_log_likelihood(batch, lane, nu)


@kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta, recursion, limits = expand(x, space), data.recursion, data.limits
    normalise(theta, recursion, limits.anchor)
    if wrong_sign(theta, limits.signs) != NO_FAULT or not mean_support(theta, data.mean):
        return False
    if limits.in_sample:
        return True
    load(theta, recursion)
    return indefinite_matrix(recursion, limits.matrix) == NO_FAULT and is_mean_reverting(recursion, limits)


@kernel
def _chart(space: Space, data: Data, forward: bool) -> float:
    total = variance_chart(space, data.recursion, data.limits, data.units, forward)
    return total + mean_chart(space, data.mean, forward) + errors_chart(space, data.errors, forward)


@kernel
def to_natural(u: Floats, x: Floats, space: Space, data: Data) -> float:
    scatter(u, space.u, space)
    log_jacobian = _chart(space, data, len(u) >= 0)  # a literal True would compile the chart a second time
    collect(space.theta, x, space)
    return log_jacobian if math.isfinite(log_jacobian) else -math.inf


@kernel
def from_natural(x: Floats, u: Floats, space: Space, data: Data) -> None:
    expand(x, space)
    _chart(space, data, len(u) < 0)
    collect(space.u, u, space)
