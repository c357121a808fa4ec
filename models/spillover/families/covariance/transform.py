"""The sampler's coordinates for the parameters of H_t. None of them has units.

Posteriors pile up against the edges of the admissible set: a variance's intercept at 0, a vech matrix at rank
one, the GDC at |ρ| + |ψ| = 1. In the square root of the distance from an edge, such a pile is nearly normal. So
a variance is a square, and what lies between two edges is a sine.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import atan2, cos, hypot, maximum, sin, sqrt, tanh, where
from demcmc.trace.graph import Value
from demcmc.trace.linalg import zeros
from spillover.families.covariance.terms import ARCH, ELEMENTWISE, FACTOR, GARCH, LEVERAGE, OMEGA, PSI, RHO, Terms
from spillover.parameters.transforms import QUARTER_TURN, SINE, SQUARE, Transform

_SOFTNESS = 0.05  # the share of a variance below which the length of a row of C stops following A and B
_PRODUCT_ERROR = 0.1  # about how well the data tell the product of two rows, relative to their lengths

Aim = Callable[[int, Value], tuple[Value, Value]]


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
            root[i, j] = where(
                root[j, j], (transform[indices[i, j]] - centre) / where(root[j, j], root[j, j], 1.0), 0.0
            )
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


def _polar(transform: Transform, row: Ints, scale: float, centre: Value, aim: Aim | None) -> None:
    """A row of C as angles and a length, which is scale (centre + u) and has the diagonal's index.

    With `aim`, tan(angle) = a + b tan(u). That leaves the quarter turns, and so the walls, where they are.
    """
    theta, u, (*angles, last) = transform.theta, transform.u, row
    if not transform.forward:
        length = theta[last]
        for j, index in reversed(list(enumerate(angles))):
            rest, length = length, hypot(theta[index], length)
            a, b = aim(j, length / scale) if aim else (0.0, 1.0)
            u[index] = atan2((theta[index] - a * rest) / b, rest)
        u[last] = length / scale - centre
        return
    length = scale * (centre + u[last])
    transform.stretch(scale)
    for j, index in enumerate(angles):
        transform.stretch(where(abs(u[index]) < math.pi, length, 0.0))
        sine, cosine = sin(u[index]), cos(u[index])
        if aim:
            a, b = aim(j, length / scale)
            norm = hypot(sine := a * cosine + b * sine, cosine)
            transform.stretch(b / norm**2)
            sine, cosine = sine / norm, cosine / norm
        theta[index], length = length * sine, length * cosine
    theta[last] = length
    if angles:  # where the diagonal entry is 0
        transform.walls[:, angles[-1]] = -QUARTER_TURN, QUARTER_TURN


def _root(transform: Transform, indices: Ints, scale: Floats, unexplained: Value) -> None:
    """C, given what the terms leave of the sample covariance. A row with a pinned entry stays linear.

    The data tell a row's length far better than its direction, and tie its square to that remainder. So C lies on
    curved shells, which these coordinates flatten. The product of two rows is tied likewise. A mixture can follow
    that bend, but a single mass matrix cannot, so in a wide model the angles follow it.
    """
    left = unexplained / np.outer(scale, scale)
    centres = [sqrt((own + hypot(own, _SOFTNESS)) / 2) for own in np.diag(left)]

    def aim(i: int, j: int, length: Value) -> tuple[Value, Value]:
        """From a normal guess at entry (i, j)'s share of the `length` that its row has left."""
        error = _PRODUCT_ERROR * centres[i] * centres[j]
        done = sum(transform[indices[i, k]] * transform[indices[j, k]] for k in range(j)) / (scale[i] * scale[j])
        lever = transform[indices[j, j]] / scale[j] * length / error
        precision = lever**2 + 3  # 3 is that of a uniform share
        angle = 1.2 * tanh(lever * (left[i, j] - done) / (error * precision))
        return sin(angle) / cos(angle), 4 / sqrt(precision)

    for i, centre in enumerate(centres):
        if transform.is_free[row := indices[i, : i + 1]].all():
            _polar(transform, row, scale[i], centre, functools.partial(aim, i) if transform.wide else None)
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
