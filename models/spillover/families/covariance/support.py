"""What the sampler asks of the constraints, for all five models."""

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.routine import evaluate
from spillover.families.covariance.constraints import (
    NO_FAULT,
    expected_recursion,
    indefinite_matrix,
    is_mean_reverting,
    normalise,
    scale_losses,
    wrong_sign,
)
from spillover.families.covariance.terms import ARCH, GARCH, LEVERAGE, load, packed
from spillover.filtering.kernels import Data, shared_support
from spillover.parameters.space import Space, collect, scatter
from spillover.parameters.stability import unit_root_vectors


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    theta, (terms, limits) = space.theta, data.constraint
    if not shared_support(x, space, data.shared):
        return False
    normalise(theta, terms, limits.anchor)
    if wrong_sign(theta, limits.signs) != NO_FAULT:
        return False
    if limits.in_sample:
        return True
    load(theta, terms)
    if len(limits.loss_scales):
        evaluate(limits.losses, theta, limits.loss_scales)
        scale_losses(terms, limits.loss_scales)
    return indefinite_matrix(terms, limits.matrix) == NO_FAULT and is_mean_reverting(terms, limits)


@bare_kernel
def support_normal(x: Floats, out: Floats, space: Space, data: Data) -> None:
    """The gradient of the persistence, for terms P' X P. It takes E d d' as H / 2."""
    theta, (terms, limits) = space.theta, data.constraint
    scatter(x, theta, space)
    load(theta, terms)
    expected_recursion(terms, limits.reference, limits.operators)
    left, right, slopes, n = limits.operators[1, 0], limits.operators[1, 1], space.u, len(limits.matrix)
    unit_root_vectors(limits.operators[0], left, right)
    for i in range(len(slopes)):
        slopes[i] = 0.0
    for term in (ARCH, LEVERAGE, GARCH):
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    for m in range(n):
                        weight = left[packed(max(m, j), min(m, j))] * (1.0 if m == j else 0.5)
                        total += right[packed(max(i, k), min(i, k))] * terms.mixing[term, k, m] * weight
                if terms.indices[term, i, j] >= 0:
                    slopes[terms.indices[term, i, j]] = total * (0.5 if term == LEVERAGE else 1.0)
    collect(slopes, out, space)
