"""What the sampler calls, for every family, with args = (space, data). Workers load little else."""

import math
from typing import Any, NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.trace.routine import Routine, evaluate, put, run, take, width
from spillover.correlation.constraint import CorrelationConstraint, correlation_support
from spillover.means.constraint import MeanConstraint, mean_support
from spillover.parameters.space import CompiledTransform, Space, add_prior_gradient, log_prior, scatter
from spillover.parameters.stability import inlined_kernel


class SharedConstraint(NamedTuple):
    """What all families ask of their parameters."""

    mean: MeanConstraint
    correlation: CorrelationConstraint
    has_conditions: bool
    conditions: Routine  # x → whether the parts' `conditions` hold


class Data(NamedTuple):
    """The routines take x, and give the log-likelihood. They differ in their width, and give the same bits."""

    single: Routine
    narrow: Routine
    wide: Routine
    gradient: Routine
    transform: CompiledTransform
    shared: SharedConstraint
    constraint: Any  # what the variance equation's own `support` needs


@inner_kernel
def finite(value: float) -> float:
    return value if math.isfinite(value) else -math.inf


@inner_kernel
def _with_prior(log_likelihood: float, x: Floats, space: Space) -> float:
    if len(space.shaped) == 0 or not math.isfinite(log_likelihood):
        return finite(log_likelihood)
    scatter(x, space.theta, space)
    return log_likelihood + log_prior(space.theta, space)


@inner_kernel
def _run_rows(routine: Routine, xs: Floats) -> None:
    """Spare lanes repeat the last row: a stale one could be slow to compute, as with subnormal numbers."""
    for lane in range(width(routine)):
        put(routine, xs[min(lane, len(xs) - 1)], lane, len(xs[:0]))
    run(routine)


@bare_kernel
def log_density(x: Floats, space: Space, data: Data) -> float:
    return _with_prior(evaluate(data.single, x, x[:0]), x, space)


@bare_kernel
def batch_density(xs: Floats, out: Floats, space: Space, data: Data) -> None:
    routine = data.single if len(xs) == 1 else data.narrow if len(xs) <= width(data.narrow) else data.wide
    for row in range(len(xs)):
        lane = row % width(routine)
        if lane == 0:
            _run_rows(routine, xs[row:])
        out[row] = _with_prior(take(routine, out[:0], lane), xs[row], space)


@bare_kernel
def gradient(x: Floats, out: Floats, space: Space, data: Data) -> float:
    for lane in range(width(data.gradient)):
        put(data.gradient, x, lane, len(x[:0]))
    run(data.gradient)
    value = take(data.gradient, out, len(x[:0]))
    add_prior_gradient(x, space, out)
    return _with_prior(value, x, space)


@bare_kernel
def batch_gradient(xs: Floats, values: Floats, out: Floats, space: Space, data: Data) -> None:
    for row in range(len(xs)):
        lane = row % width(data.gradient)
        if lane == 0:
            _run_rows(data.gradient, xs[row:])
        values[row] = _with_prior(take(data.gradient, out[row], lane), xs[row], space)
        add_prior_gradient(xs[row], space, out[row])


@bare_kernel
def to_natural(u: Floats, x: Floats, space: Space, data: Data) -> float:
    return finite(evaluate(data.transform.to_natural, u, x))


@bare_kernel
def from_natural(x: Floats, u: Floats, space: Space, data: Data) -> None:
    evaluate(data.transform.from_natural, x, u)


@bare_kernel
def pull_back(u: Floats, slope: Floats, out: Floats, space: Space, data: Data) -> None:
    put(data.transform.pull_back, slope, len(u[:0]), len(u))
    evaluate(data.transform.pull_back, u, out)


@inlined_kernel
def shared_support(x: Floats, space: Space, shared: SharedConstraint) -> bool:
    """For an x inside the prior's box. It fills `space.theta`."""
    scatter(x, space.theta, space)
    return (
        mean_support(space.theta, shared.mean)
        and correlation_support(space.theta, shared.correlation)
        and (not shared.has_conditions or evaluate(shared.conditions, x, x[:0]) > 0)
    )


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    return shared_support(x, space, data.shared)
