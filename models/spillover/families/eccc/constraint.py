"""The admissible set of `eccc` for the sampler, and the normal of its edge, off which trajectories bounce."""

from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.trace.routine import Routine, evaluate
from spillover.families.eccc.positivity import NEVER, Workspace, negative_lag
from spillover.families.lags.constraint import LagIndices, gather, has_stable_roots
from spillover.filtering.kernels import Data, shared_support
from spillover.parameters.space import Space, collect, scatter
from spillover.parameters.stability import has_stable_root, unit_root_vectors


class Constraint(NamedTuple):
    in_sample: bool
    indices: LagIndices
    arch: Floats  # (q, N, N) work array; (q, N, 2 N) if asymmetric, with the weights on falls after those on rises
    garch: Floats  # (p, N, N) work array
    matrix: Floats  # (N, N) work array
    floor: Floats  # (N, 1) work array
    positivity: Workspace
    news: Routine  # from theta to whether it is within the prior's bounds, and the `news_means`
    news_means: Floats  # (2 N,) work array: E|z|^power, then 2 E|min(z, 0)|^power. Empty where all are 1


@bare_kernel
def unit_free_lags(indices: LagIndices, arch: Floats, garch: Floats) -> None:
    """The gathered coefficients as `negative_lag` takes them."""
    n, a, g, b = len(indices.omega), indices.values[0], indices.values[1], indices.values[2]
    for i in range(n):
        for j in range(n):
            ratio = indices.units[j] / indices.units[i]
            for lag in range(len(garch)):
                garch[lag, i, j] = b[lag, i, j] * ratio
            for lag in range(len(arch)):
                arch[lag, i, j] = a[lag, i, j] * ratio
                if arch.shape[2] > n:
                    arch[lag, i, n + j] = (a[lag, i, j] + g[lag, i, j]) * ratio


@inner_kernel
def _solve_in_place(matrix: Floats, sides: Floats) -> float:
    """Replace (N, K) `sides` by matrix⁻¹ sides, by Gauss-Jordan elimination. Returns |det|, and spoils `matrix`."""
    n, determinant = len(matrix), 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(matrix[i, k]) > abs(matrix[best, k]) else best
        determinant *= abs(matrix[best, k])
        inverse = 1 / matrix[best, k]
        for j in range(n):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] * inverse
        for j in range(sides.shape[1]):
            sides[best, j], sides[k, j] = sides[k, j], sides[best, j] * inverse
        for i in range(n):
            factor = matrix[i, k]
            if i != k and factor != 0:
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]
                for j in range(sides.shape[1]):
                    sides[i, j] -= factor * sides[k, j]
    return determinant


@inner_kernel
def _has_positive_floor(theta: Floats, indices: LagIndices, garch: Floats, matrix: Floats, floor: Floats) -> bool:
    """Theorem 1 (a): (I - Σ B_l)⁻¹ omega > 0, with the regressors at their means."""
    for i in range(len(matrix)):
        floor[i, 0] = theta[indices.omega[i]] / indices.units[i]
        for k in range(len(indices.mean_regressors)):
            floor[i, 0] += theta[indices.loadings[i, k]] * indices.mean_regressors[k] / indices.units[i]
        for j in range(len(matrix)):
            matrix[i, j] = 1.0 if i == j else 0.0
            for lag in range(len(garch)):
                matrix[i, j] -= garch[lag, i, j]
    positive = _solve_in_place(matrix, floor) > 0
    for i in range(len(matrix)):
        positive &= floor[i, 0] > 0
    return positive


@inner_kernel
def _is_nonnegative(theta: Floats, indices: LagIndices) -> bool:
    """Whether omega is positive, and no gathered coefficient negative."""
    found = len(indices.mean_regressors) == 0
    for index in indices.omega:
        found &= theta[index] > 0
    for k in range(indices.values.size):
        found = found and not indices.values.flat[k] < 0
    return found


@inner_kernel
def _fill_persistence(indices: LagIndices, matrix: Floats) -> None:
    """Σ_l (A_l + G_l / 2 + B_l) of the gathered coefficients, free of units."""
    values = indices.values
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            total = 0.0
            for lag in range(values.shape[1]):
                total += values[0, lag, i, j] + values[1, lag, i, j] / 2 + values[2, lag, i, j]
            matrix[i, j] = total * indices.units[j] / indices.units[i]


@inner_kernel
def _weigh_news(values: Floats, news_means: Floats) -> None:
    """Multiply each column of the gathered A and G by its entry of `news_means`."""
    n = values.shape[3]
    for k in range(len(news_means)):
        for lag in range(values.shape[1]):
            for i in range(n):
                values[k // n, lag, i, k % n] *= news_means[k]


@bare_kernel
def support(x: Floats, space: Space, data: Data) -> bool:
    """The constraint beyond the box. Non-negative coefficients pass Theorem 1 at once."""
    in_sample, indices, arch, garch, matrix, floor, positivity, news, news_means = data.constraint
    theta = space.theta
    if not shared_support(x, space, data.shared):
        return False
    if len(news_means) and not evaluate(news, theta, news_means) > 0:
        return False
    if in_sample:
        return True
    gather(theta, indices)
    unit_free_lags(indices, arch, garch)
    _weigh_news(indices.values, news_means)
    if _is_nonnegative(theta, indices):
        _fill_persistence(indices, matrix)
        return has_stable_root(matrix)
    return (
        _has_positive_floor(theta, indices, garch, matrix, floor)
        and has_stable_roots(indices, 1.0, 0.5)
        and has_stable_roots(indices, 0.0, 0.0)
        and negative_lag(arch, garch, positivity, False) == NEVER
    )


@bare_kernel
def support_normal(x: Floats, out: Floats, space: Space, data: Data) -> None:
    """The gradient of the largest root of Σ_l (A_l + G_l / 2 + B_l); roughly, if the news are weighted."""
    indices, matrix, slopes = data.constraint.indices, data.constraint.matrix, space.u
    left, right = indices.powers[0, 0], indices.powers[1, 0]
    scatter(x, space.theta, space)
    gather(space.theta, indices)
    if len(data.constraint.news_means):
        evaluate(data.constraint.news, space.theta, data.constraint.news_means)
        _weigh_news(indices.values, data.constraint.news_means)
    _fill_persistence(indices, matrix)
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
