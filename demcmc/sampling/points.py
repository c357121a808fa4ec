"""A point is one row: x (d), then two logarithms, then the sampler's coordinates u (d).

`x_of`, `logs_of` and `u_of` are views. In NumPy they take points along the last axis, in compiled code one point.
"""

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.columns import named_columns, side_columns

LOGS = ("density", "jacobian")  # the model's log density, and ln |det dx/du|

x_of = side_columns(len(LOGS), right=False)
logs_of = named_columns(np.float64, *LOGS, middle=True)
u_of = side_columns(len(LOGS), right=True)


def point_width(d: int) -> int:
    return 2 * d + len(LOGS)


def points_at(u: Floats) -> Floats:
    """Points of which only u is filled in."""
    points = np.zeros((*u.shape[:-1], point_width(u.shape[-1])))
    u_of(points)[:] = u
    return points


def log_posterior_of(points: Floats) -> Floats:
    """The log posterior of u, and -inf where it is not finite."""
    with np.errstate(invalid="ignore"):
        total = points[..., x_of(points).shape[-1] : -u_of(points).shape[-1]].sum(axis=-1)
    return np.where(np.isfinite(total), total, -np.inf)
