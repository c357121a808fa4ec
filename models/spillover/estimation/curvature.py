"""The Hessian at a maximum, and the two covariance matrices of the estimates."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.estimation.surface import Surface

# In standard errors. The fine step gives five digits; the coarse one averages over kinks.
_FINE, _COARSE = 2e-3, 0.5
_FLAT = 1e-4  # curvature, as a share of the outer product's, below which a direction is not identified


class Curvature(NamedTuple):
    """Along x, with zeros for the entries that are held on a bound."""

    covariance: Floats  # H⁻¹, where H is minus the Hessian
    robust_covariance: Floats  # H⁻¹ (Σ s s') H⁻¹, Bollerslev and Wooldridge (1992)


def _bend(surface: Surface, x: Floats, centre: float, step: Floats) -> float:
    return 2 * centre - surface.value(x + step) - surface.value(x - step)


def _step_sizes(surface: Surface, x: Floats, centre: float, axes: Floats) -> Floats:
    """Fine steps, except for the axes up to the last on which a kink lies near x."""
    sizes = np.full(len(axes), _FINE)
    for k, axis in enumerate(axes):
        near, far = (_bend(surface, x, centre, size * axis) / size**2 for size in (_FINE, 4 * _FINE))
        if abs(near - far) > 0.02 * max(abs(near), 1) and math.isfinite(_bend(surface, x, centre, _COARSE * axis)):
            sizes[: k + 1] = _COARSE
    return sizes


def _hessian(surface: Surface, x: Floats, axes: Floats) -> Floats:
    """Minus the second derivatives along the rows of `axes`."""
    centre = surface.value(x)
    sizes = _step_sizes(surface, x, centre, axes)
    steps = axes * sizes[:, None]
    bends = np.diag([_bend(surface, x, centre, step) for step in steps])
    for i, j in itertools.combinations(range(len(axes)), 2):
        along, across = (_bend(surface, x, centre, steps[i] + sign * steps[j]) for sign in (1, -1))
        bends[i, j] = bends[j, i] = (along - across) / 4
    return bends / np.outer(sizes, sizes)


def curvature(surface: Surface, x: Floats, inside: Bools) -> Curvature | None:
    """The covariances of the entries `inside` the box; None unless the Hessian is negative definite.

    Differences are taken along axes that are a standard error long and uncorrelated, since inverting a Hessian
    taken entry by entry would magnify its error. Axis k moves no entry before k, so only the first axes move the
    mean, which is where the kinks are.
    """
    within = np.ix_(inside, inside)
    axes = np.zeros((inside.sum(), len(x)))
    reverse = np.linalg.cholesky(surface.information(x)[within][::-1, ::-1])
    axes[:, inside] = np.linalg.inv(reverse)[::-1, ::-1]
    with np.errstate(invalid="ignore"):
        hessian = _hessian(surface, x, axes)
    if not np.isfinite(hessian).all() or (np.linalg.eigvalsh(hessian) < _FLAT).any():
        return None
    covariance = axes.T @ np.linalg.solve(hessian, axes)
    return Curvature(covariance, covariance @ surface.outer_product(x) @ covariance)
