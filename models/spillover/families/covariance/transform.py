"""The sampler's coordinates for the parameters of H_t. None of them has units.

Posteriors pile up against the edges of the admissible set: a variance's intercept at 0, a vech matrix at rank
one, the GDC at |ρ| + |ψ| = 1. In the square root of the distance from an edge, such a pile is nearly normal. So
a variance is a square, and what lies between two edges is a sine.
"""

import math
from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import atan2, cos, hypot, maximum, sin, sqrt, where
from demcmc.trace.graph import Value
from demcmc.trace.linalg import zeros
from spillover.families.covariance.terms import ARCH, ELEMENTWISE, FACTOR, GARCH, LEVERAGE, OMEGA, PSI, RHO, Terms
from spillover.parameters.transforms import QUARTER_TURN, SINE, SQUARE, Transform

_SOFTNESS = 0.05  # the share of a variance below which the length of a row of C stops following A and B


def _linear(transform: Transform, indices: Ints, scales: Value) -> None:
    """An entry that stands at several positions counts once."""
    for index, first in zip(*np.unique(indices, return_index=True), strict=True):
        transform.entry(index, scale=np.broadcast_to(scales, indices.shape).flat[first])


def _semidefinite(transform: Transform, indices: Ints, sd: Floats) -> None:
    """The roots of the diagonal, in units of `sd`, and partial correlations."""
    root = zeros(*indices.shape)
    for i in range(len(indices)):
        transform.entry(indices[i, i], SQUARE, scale=sd[i] ** 2)
        rest = transform[indices[i, i]]
        for j in range(i):
            centre = sum(root[i, :j] * root[j, :j])
            transform.entry(indices[i, j], SINE, centre, root[j, j] * sqrt(rest))
            excess = transform[indices[i, j]] - centre
            root[i, j] = where(root[j, j], excess / where(root[j, j], root[j, j], 1.0), 0.0)
            rest = maximum(rest - root[i, j] ** 2, 0.0)
        root[i, i] = sqrt(rest)


def _diamond(transform: Transform, rho: int, psi: int) -> None:
    """|ρ| + |ψ| <= 1, which every pair of series must meet, is a square in ρ + ψ and ρ − ψ."""
    theta, u = transform.theta, transform.u
    if not (transform.is_free[rho] and transform.is_free[psi]):
        free, pinned = (rho, psi) if transform.is_free[rho] else (psi, rho)
        transform.entry(free, SINE, scale=1 - abs(theta[pinned]))
    elif transform.forward:
        difference, total = sin(u[rho]), sin(u[psi])
        theta[rho], theta[psi] = (total + difference) / 2, (total - difference) / 2
        transform.stretch(SINE.slope(u[rho]) * SINE.slope(u[psi]) / 2)
    else:
        u[rho], u[psi] = SINE.inverse(theta[rho] - theta[psi]), SINE.inverse(theta[rho] + theta[psi])


def _polar(transform: Transform, row: Ints, scale: float, centre: Value) -> None:
    """A row of C as angles and a length, which is scale (centre + u) and has the diagonal's index."""
    theta, u, (*angles, last) = transform.theta, transform.u, row
    if not transform.forward:
        length = theta[last]
        for index in reversed(angles):
            u[index], length = atan2(theta[index], length), hypot(theta[index], length)
        u[last] = length / scale - centre
        return
    length = scale * (centre + u[last])
    transform.stretch(scale)
    for index in angles:
        transform.stretch(where(abs(u[index]) < math.pi, length, 0.0))
        theta[index], length = length * sin(u[index]), length * cos(u[index])
    theta[last] = length
    if angles:  # where the diagonal entry is 0
        transform.walls[:, angles[-1]] = -QUARTER_TURN, QUARTER_TURN


def _root(transform: Transform, indices: Ints, scale: Floats, unexplained: Value) -> None:
    """C, given what the terms leave of the sample variances. A row with a pinned entry stays linear.

    The data tell a row's length far better than its direction, and tie its square to that remainder. So C lies on
    curved shells, which these coordinates flatten.
    """
    for i, left in enumerate(unexplained / scale**2):
        if transform.is_free[row := indices[i, : i + 1]].all():
            _polar(transform, row, scale[i], sqrt((left + hypot(left, _SOFTNESS)) / 2))
        else:
            _linear(transform, row, scale[i])


def covariance_transform(
    transform: Transform,
    terms: Terms,
    scale: Floats,
    regressor_scales: Floats,
    in_sample: bool,
    unexplained: Callable[[Value], Value],
) -> None:
    """`scale` is the series' own. `unexplained(theta)` is as `_root` takes it, and does not depend on C."""

    def semidefinite(indices: Ints, sd: Floats) -> None:
        _linear(transform, indices, np.outer(sd, sd)) if in_sample else _semidefinite(transform, indices, sd)

    _linear(transform, terms.effects, np.outer(scale**2, 1 / regressor_scales))
    for term in (ARCH, LEVERAGE, GARCH):
        if terms.kinds[term] == FACTOR:
            transform.entry(terms.indices[term, 0, 0], SQUARE)
        elif terms.kinds[term] == ELEMENTWISE:
            semidefinite(terms.indices[term], np.ones(len(scale)))
        else:
            _linear(transform, terms.indices[term], np.outer(1 / scale, scale))
    if terms.rooted:
        _root(transform, terms.indices[OMEGA], scale, unexplained(transform.theta))
    else:
        semidefinite(terms.indices[OMEGA], scale)
    _linear(transform, terms.factor, np.array([scale / scale[0], scale[0] / scale]))
    if in_sample:
        _linear(transform, terms.indices[[RHO, PSI]], 1.0)
    elif terms.correlated:
        for i, j in zip(*np.tril_indices(len(scale), -1), strict=True):
            _diamond(transform, terms.indices[RHO, i, j], terms.indices[PSI, i, j])
