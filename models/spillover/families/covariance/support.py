"""What the sampler asks of the constraints, for all five models."""

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.routine import evaluate
from spillover.families.covariance.constraints import (
    NO_FAULT,
    indefinite_matrix,
    is_mean_reverting,
    normalise,
    scale_losses,
    wrong_sign,
)
from spillover.families.covariance.terms import load
from spillover.filtering.kernels import Data
from spillover.means.constraint import mean_support
from spillover.parameters.space import Space, scatter


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta, (mean, terms, limits) = space.theta, data.constraint
    scatter(x, theta, space)
    normalise(theta, terms, limits.anchor)
    if wrong_sign(theta, limits.signs) != NO_FAULT or not mean_support(theta, mean):
        return False
    if limits.in_sample:
        return True
    load(theta, terms)
    if len(limits.loss_scales):
        evaluate(limits.losses, theta, limits.loss_scales)
        scale_losses(terms, limits.loss_scales)
    return indefinite_matrix(terms, limits.matrix) == NO_FAULT and is_mean_reverting(terms, limits)
