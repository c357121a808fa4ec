"""The admissible set of `egarch`, for the sampler."""

from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from spillover.correlation.constraint import CorrelationConstraint, correlation_support
from spillover.families.lags.constraint import LagIndices, gather, has_stable_roots
from spillover.filtering.kernels import Data
from spillover.means.constraint import MeanConstraint, mean_support
from spillover.parameters.space import Space, scatter


class Constraint(NamedTuple):
    in_sample: bool
    mean: MeanConstraint
    correlation: CorrelationConstraint
    indices: LagIndices


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta, (in_sample, mean, correlation, indices) = space.theta, data.constraint
    scatter(x, theta, space)
    gather(theta, indices)
    stationary = in_sample or has_stable_roots(indices, 0.0, 0.0)
    return stationary and mean_support(theta, mean) and correlation_support(theta, correlation)
