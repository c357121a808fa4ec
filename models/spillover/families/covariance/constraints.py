"""The admissible set: signs, positivity and persistence. The sampler asks `support` and `support_normal`."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.trace.routine import Routine, evaluate
from spillover.families.covariance.terms import (
    ABSENT,
    ARCH,
    ELEMENTWISE,
    FACTOR,
    FULL,
    GARCH,
    LEVERAGE,
    OMEGA,
    PSI,
    RHO,
    Terms,
    load,
    packed,
    vech_matrix,
)
from spillover.filtering.kernels import Data, shared_support
from spillover.parameters.space import Space, collect, scatter
from spillover.parameters.stability import is_definite, is_stable, unit_root_vectors

NO_FAULT = -1
_ROUNDING = 1e-12


class Limits(NamedTuple):
    """N series. M = N (N + 1) / 2, or 0 where no term mixes them."""

    in_sample: bool  # whether only the signs are asked for
    signs: Floats  # (rules, len(theta)) linear forms that must not be negative
    anchor: int  # the index of the entry that makes w' λ = 1, or -1
    reference: Floats  # (N, N) the covariance at which the ADC's roots and losses are linearised
    operators: Floats  # (2, M, M) work array
    matrix: Floats  # (N, N) work array
    losses: Routine  # from theta to 0 and the `loss_scales`
    loss_scales: Floats  # (N,) work array; empty where they are 1, or the model has no F


@bare_kernel
def normalise(theta: Floats, terms: Terms, anchor: int) -> None:
    """Set the factor's one dependent entry, so that w' λ = 1."""
    if anchor < 0:
        return
    factor, rest, partner = terms.factor, 1.0, 1.0
    for i in range(factor.shape[1]):
        if anchor in (factor[0, i], factor[1, i]):
            partner = theta[factor[0, i] + factor[1, i] - anchor]
        else:
            rest -= theta[factor[0, i]] * theta[factor[1, i]]
    theta[anchor] = rest / partner


@inner_kernel
def _is_semidefinite(matrix: Floats, shift: float, work: Floats) -> bool:
    """Whether matrix + shift I is positive semi-definite, to rounding and in any units."""
    for i in range(len(matrix)):
        for j in range(i):
            work[i, j] = matrix[i, j]
        work[i, i] = matrix[i, i] + shift + _ROUNDING * abs(matrix[i, i]) + _ROUNDING * abs(shift) + 1e-300
    return is_definite(work)


@inner_kernel
def _correlations_fit(values: Floats, work: Floats) -> bool:
    """Whether λ_min(R) + λ_min(Psi) >= 0: bisection for a c that leaves R − c I and Psi + c I semi-definite."""
    low, high = 0.0, 1.0
    for _ in range(48):
        middle = (low + high) / 2
        below, above = _is_semidefinite(values[RHO], -middle, work), _is_semidefinite(values[PSI], middle, work)
        if below == above:
            return below
        low, high = (middle, high) if below else (low, middle)
    return False


@bare_kernel
def indefinite_matrix(terms: Terms, work: Floats) -> int:
    """Which matrix breaks the conditions that keep every H_t positive (PSI for the pair R, Psi), or NO_FAULT."""
    if not (terms.rooted or _is_semidefinite(terms.values[OMEGA], 0.0, work)):
        return OMEGA
    for term in range(3):
        kind = terms.kinds[term]
        if kind in (ELEMENTWISE, FACTOR) and not _is_semidefinite(terms.values[term], 0.0, work):
            return term
    if terms.correlated and not _correlations_fit(terms.values, work):
        return PSI
    return NO_FAULT


@bare_kernel
def loss_tangent(correlation: float) -> tuple[float, float]:
    """(slope, bend) in E d_i d_j = slope h_ij + bend sqrt(h_ii h_jj), which holds for any elliptical errors."""
    r = min(max(correlation, -1.0), 1.0)
    return 0.25 + math.asin(r) / (2 * math.pi), math.sqrt(1 - r * r) / (2 * math.pi)


@inner_kernel
def _add_losses(losses: Floats, reference: Floats, total: Floats) -> None:
    """Add to `total` the action of the asymmetric term on H, through the tangent of E d d'."""
    for i in range(len(reference)):
        for j in range(i + 1):
            ratio = math.sqrt(reference[j, j] / reference[i, i])
            slope, bend = (0.5, 0.0) if i == j else loss_tangent(reference[i, j] / (ratio * reference[i, i]))
            for row in range(len(total)):
                weight = losses[row, packed(i, j)]
                total[row, packed(i, j)] += weight * slope
                total[row, packed(i, i)] += weight * bend * ratio / 2
                total[row, packed(j, j)] += weight * bend / ratio / 2


@bare_kernel
def scale_losses(terms: Terms, scales: Floats) -> None:
    """Make the loaded F act on the E d d' of symmetric errors as it does on that of skewed ones."""
    for i in range(len(scales)):
        for j in range(len(scales)):
            terms.mixing[LEVERAGE, i, j] *= scales[i]


@bare_kernel
def expected_recursion(terms: Terms, reference: Floats, operators: Floats) -> None:
    """Fill operators[0] with the Jacobian of H_t → E H_{t+1} at `reference`, on lower triangles.

    sqrt(h_ii h_jj) is replaced by its tangent, (h_ii s_j / s_i + h_jj s_i / s_j) / 2.
    """
    total, part, values = operators[0], operators[1], terms.values
    vech_matrix(terms, ARCH, total)
    vech_matrix(terms, GARCH, part)
    for row in range(len(total)):
        for column in range(len(total)):
            total[row, column] += part[row, column]
    if terms.kinds[LEVERAGE] != ABSENT:
        vech_matrix(terms, LEVERAGE, part)
        _add_losses(part, reference, total)
    if terms.correlated:
        for i in range(len(reference)):
            for j in range(i):
                ratio, row = math.sqrt(reference[j, j] / reference[i, i]), total[packed(i, j)]
                for k in range(len(row)):
                    root = (total[packed(i, i), k] * ratio + total[packed(j, j), k] / ratio) / 2
                    row[k] = values[PSI, i, j] * row[k] + values[RHO, i, j] * root


@bare_kernel
def own_persistence(terms: Terms) -> float:
    """The persistence of a model in which each variance, or the factor's, depends on its own past alone."""
    values, mixing, largest, factor = terms.values, terms.mixing[ARCH], 0.0, 0.0
    for i in range(len(mixing)):
        losses = values[LEVERAGE, i, i] * terms.mixing[LEVERAGE, i, i] ** 2
        largest = max(largest, values[ARCH, i, i] + losses / 2 + values[GARCH, i, i])
        for j in range(len(mixing)):
            factor += mixing[i, 0] * (values[ARCH, i, j] + values[GARCH, i, j]) * mixing[j, 0]
    return factor if terms.kinds[ARCH] == FACTOR else largest


@inner_kernel
def is_mean_reverting(terms: Terms, limits: Limits) -> bool:
    """Whether the persistence, the spectral radius of `expected_recursion`, is below 1."""
    if terms.kinds[ARCH] != FULL:
        return own_persistence(terms) < 1
    expected_recursion(terms, limits.reference, limits.operators)
    return is_stable(limits.operators)


@bare_kernel
def wrong_sign(theta: Floats, signs: Floats) -> int:
    """The first rule on signs that theta breaks, or NO_FAULT."""
    for rule in range(len(signs)):
        total = 0.0
        for i in range(len(theta)):
            total += signs[rule, i] * theta[i]
        if total < 0:
            return rule
    return NO_FAULT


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
