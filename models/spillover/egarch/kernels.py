"""The compiled posterior of `egarch`."""

from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, kernel
from spillover.core.correlation_batch import Batch
from spillover.core.correlation_coordinates import Chart
from spillover.core.correlation_kernel import Correlation, correlate, correlation_support
from spillover.core.correlation_lags import Lags, gather, has_stable_roots
from spillover.core.errors_kernel import Errors, log_likelihood
from spillover.core.mean_kernel import Mean, mean_support
from spillover.core.space import Space, log_prior, scatter
from spillover.egarch.recursion import standardize


class Data(NamedTuple):
    in_sample: bool
    mean: Mean
    errors: Errors
    lags: Lags
    correlation: Correlation
    chart: Chart
    batch: Batch


@kernel(_nrt=False, inline="always")
def loglik(theta: Floats, data: Data) -> float:
    logs = standardize(theta, data.mean, data.errors, data.lags, data.correlation)
    return log_likelihood(theta, data.errors, data.correlation.quadratic, logs + correlate(theta, data.correlation))


@bare_kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    theta = space.theta
    scatter(x, theta, space)
    return loglik(theta, data) + log_prior(theta, space)


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta = space.theta
    scatter(x, theta, space)
    gather(theta, data.lags)
    stationary = data.in_sample or has_stable_roots(data.lags, 0.0, 0.0)
    return stationary and mean_support(theta, data.mean) and correlation_support(theta, data.correlation)
