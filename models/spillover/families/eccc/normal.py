"""The normal of the stationary region's edge, off which the Hamiltonian move bounces."""

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.routine import evaluate
from spillover.families.eccc.constraint import fill_persistence, weigh_news
from spillover.families.lags.constraint import gather
from spillover.filtering.kernels import Data
from spillover.parameters.space import Space, collect, scatter
from spillover.parameters.stability import unit_root_vectors


@bare_kernel
def support_normal(x: Floats, out: Floats, space: Space, data: Data) -> None:
    """The gradient of the largest root of Σ_l (A_l + G_l / 2 + B_l); roughly, if the news are weighted."""
    indices, matrix, slopes = data.constraint.indices, data.constraint.matrix, space.u
    left, right = indices.powers[0, 0], indices.powers[1, 0]
    scatter(x, space.theta, space)
    gather(space.theta, indices)
    if len(data.constraint.news_means):
        evaluate(data.constraint.news, space.theta, data.constraint.news_means)
        weigh_news(indices.values, data.constraint.news_means)
    fill_persistence(indices, matrix)
    unit_root_vectors(matrix, left, right)
    for k in range(len(slopes)):
        slopes[k] = 0.0
    for term in range(3):
        for lag in range(indices.terms.shape[1]):
            for i in range(len(matrix)):
                for j in range(len(matrix)):
                    at = indices.terms[term, lag, i, j]
                    if at >= 0:
                        weight = indices.units[j] / indices.units[i] * (0.5 if term == 1 else 1.0)
                        slopes[at] = weight * left[i] * right[j]
    collect(slopes, out, space)
