"""The two covariance matrices of the estimates."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.estimation.hessian import hessian
from spillover.estimation.objective import Objective

_FLAT = 1e-4  # curvature, as a share of the outer product's, below which a direction is not identified


class Covariances(NamedTuple):
    """Along x, with zeros for the entries that are held on a bound."""

    plain: Floats  # H⁻¹, where H is minus the Hessian
    robust: Floats  # H⁻¹ (Σ s s') H⁻¹, Bollerslev and Wooldridge (1992)


def covariances(objective: Objective, x: Floats, inside: Bools) -> Covariances | None:
    """Of the entries `inside` the box; None unless the Hessian is negative definite.

    Differences are taken along axes that are a standard error long and uncorrelated, since inverting a Hessian
    taken entry by entry would magnify its error. Axis k moves no entry before k, so only the first axes move the
    mean, which is where the kinks are.
    """
    if not inside.any():
        return Covariances(*np.zeros((2, len(x), len(x))))
    axes = np.zeros((inside.sum(), len(x)))
    reverse = np.linalg.cholesky(objective.information(x)[np.ix_(inside, inside)][::-1, ::-1])
    axes[:, inside] = np.triu(np.linalg.inv(reverse)[::-1, ::-1])
    curvature = hessian(objective.likelihood, x, axes)
    if not np.isfinite(curvature).all() or (np.linalg.eigvalsh(curvature) < _FLAT).any():
        return None
    plain = axes.T @ np.linalg.solve(curvature, axes)
    return Covariances(plain, plain @ objective.outer_product(x) @ plain)
