"""The compiled posterior of `egarch`."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel, kernel
from spillover.core import correlation_kernel
from spillover.core.correlation_kernel import Correlation, correlate, correlation_support
from spillover.core.correlation_lags import (
    SIGN,
    SIZE,
    Lags,
    gather,
    has_stable_roots,
    intercept_chart,
    memory_chart,
)
from spillover.core.errors_kernel import Errors, errors_chart, log_likelihood
from spillover.core.mean_kernel import Mean, mean_chart, mean_support
from spillover.core.space import LINEAR, Space, collect, expand, log_prior, place, scatter
from spillover.egarch.recursion import standardize

_FEEDBACK = 0.4  # a rise in ln h lowers the next |z| by E|z| / 2


class Data(NamedTuple):
    in_sample: bool
    mean: Mean
    errors: Errors
    lags: Lags
    correlation: Correlation


@kernel
def loglik(theta: Floats, data: Data) -> float:
    logs = standardize(theta, data.mean, data.errors, data.lags, data.correlation)
    return log_likelihood(theta, data.errors, data.correlation.quadratic, logs + correlate(theta, data.correlation))


@kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    theta = expand(x, space)
    return loglik(theta, data) + log_prior(theta, space)


@kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta = expand(x, space)
    gather(theta, data.lags)
    stationary = data.in_sample or has_stable_roots(data.lags, 0.0, 0.0)
    return stationary and mean_support(theta, data.mean) and correlation_support(theta, data.correlation)


@inner_kernel
def _recursion_chart(space: Space, lags: Lags, forward: bool) -> float:
    """A and Theta relative to the root of B's distance from a unit root, which holds the variance of ln h."""
    total = 0.0
    for i in range(len(lags.omega)):
        jacobian, gap = memory_chart(space, lags, i, forward)
        total += jacobian + place(space, lags.delta[i], LINEAR, 0.0, 1.0, forward)
        for term in range(SIZE, SIGN + (lags.delta[i] < 0)):
            for lag in range(lags.q):
                for j in range(len(lags.omega)):
                    total += place(space, lags.places[term, lag, i, j], LINEAR, 0.0, math.sqrt(gap), forward)
    return total + intercept_chart(space, lags, _FEEDBACK, 0.0, forward)


@kernel
def _chart(space: Space, data: Data, forward: bool) -> float:
    shared = mean_chart(space, data.mean, forward) + errors_chart(space, data.errors, forward)
    return (
        shared
        + _recursion_chart(space, data.lags, forward)
        + correlation_kernel.chart(space, data.correlation, forward)
    )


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
