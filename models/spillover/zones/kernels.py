"""What the sampler calls, with args = (space, data).

A part of `Data` that a model lacks is None. numba drops the code behind it where it arrives as an argument, so
each job compiles only what it uses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import kernel
from demcmc.vectors.elementary import LN_2, log
from demcmc.vectors.lanes import inlined, inner, lean, load, total, where
from spillover.core import mean_kernel
from spillover.core.mean_kernel import Mean
from spillover.core.space import Space, collect, log_prior, scatter
from spillover.distributions.density import Density, log_likelihood
from spillover.distributions.gaussian import normal_log_likelihood
from spillover.distributions.vine import Vine
from spillover.zones.charts import LONG_RUN, Chart, free_chart, is_admissible, k_to_level, level_to_k
from spillover.zones.recursion import Recursion, find_starts, run_recursion, set_residuals, sweep
from spillover.zones.sweep import LEAST, MANTISSA, NORMAL, POWER, PRODUCTS

# numba would compile a chart once for each plain boolean.
_FORWARD: Any = np.True_
_BACK: Any = np.False_


class Data(NamedTuple):
    chart: Chart
    recursion: Recursion
    vine: Vine
    density: Density | None  # None where η is normal and no zone is ever closed
    mean: Mean | None  # None for a zero mean


@kernel(_nrt=True, forceinline=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _subtract_mean(theta: Floats, mean: Mean | None, recursion: Recursion) -> None:
    if mean is not None:
        set_residuals(recursion, mean_kernel.residuals(theta, mean))


@lean
def filter_variances(theta: Floats, recursion: Recursion, mean: Mean | None) -> None:
    _subtract_mean(theta, mean, recursion)
    run_recursion(theta, recursion)


@inner
def _log_likelihood(theta: Floats, recursion: Recursion, vine: Vine, density: Density | None) -> float:
    """NaN unless every variance is positive."""
    if density is None:
        find_starts(theta, recursion)
        sweep(recursion.sweeps[NORMAL], theta, recursion)
        sums = recursion.sums
        logs = log(load(sums[MANTISSA], 0)) + LN_2 * load(sums[POWER], 0)
        logs = where(load(sums[LEAST], 0) > 0.0, logs, math.nan)
        return normal_log_likelihood(theta, vine, recursion.days, sums[PRODUCTS:]) - 0.5 * total(logs)
    run_recursion(theta, recursion)
    rows, counted, student, cloglog, library, gaps, nodes = density
    r, h = recursion.residuals, recursion.variances
    return log_likelihood(theta, vine, r, h, rows, counted, student, cloglog, library, gaps, nodes)


@lean
def log_density(x: Floats, space: Space, data: Data) -> float:
    """-inf unless every variance in the sample is positive."""
    theta, recursion = space.theta, data.recursion
    scatter(x, theta, space)
    _subtract_mean(theta, data.mean, recursion)
    value = _log_likelihood(theta, recursion, data.vine, data.density)
    return value + log_prior(theta, space) if math.isfinite(value) else -math.inf


@inlined
def _mean_support(theta: Floats, mean: Mean | None) -> bool:
    if mean is None:
        return True
    return mean_kernel.mean_support(theta, mean)


@inner
def _mean_chart(space: Space, mean: Mean | None, forward: bool) -> float:
    if mean is None:
        return 0.0
    return mean_kernel.mean_chart(space, mean, forward)


@lean
def support(x: Floats, space: Space, data: Data) -> bool:
    scatter(x, space.theta, space)
    return is_admissible(space, data.chart) and _mean_support(space.theta, data.mean)


@lean
def to_natural(u: Floats, x: Floats, space: Space, data: Data) -> float:
    scatter(u, space.u, space)
    log_jacobian = _mean_chart(space, data.mean, _FORWARD) + free_chart(space, data.chart, _FORWARD)
    collect(space.theta, x, space)
    return log_jacobian if math.isfinite(log_jacobian) else -math.inf


@lean
def from_natural(x: Floats, u: Floats, space: Space, data: Data) -> None:
    scatter(x, space.theta, space)
    _mean_chart(space, data.mean, _BACK)
    free_chart(space, data.chart, _BACK)
    collect(space.u, u, space)


@lean
def from_level(u: Floats, x: Floats, space: Space, data: Data) -> float:
    """Masuhr's coordinates: natural ones, with the level in k's place. All of k must be free."""
    scatter(u, space.theta, space)
    log_jacobian = level_to_k(space.theta, space.theta, data.chart, LONG_RUN)
    collect(space.theta, x, space)
    return log_jacobian


@lean
def to_level(x: Floats, u: Floats, space: Space, data: Data) -> None:
    scatter(x, space.theta, space)
    k_to_level(space.theta, space.theta, data.chart, LONG_RUN)
    collect(space.theta, u, space)
