"""Whether one series' past enters another's mean."""

import itertools
import math

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats
from spillover.analysis.fit import Fit

_DRAWS, _DRAWS_A_COEFFICIENT = 4000, 20


def granger_p_values(fit: Fit) -> Floats:
    """(target, source) for all of a link's free entries of Phi and MA being zero; NaN where it has none.

    It is Wald's test, from the posterior's mean and covariance.
    """
    family, thetas = fit.family, fit.sample(_DRAWS)
    n, (lags, _, ma_lags) = len(family.series), family.options.mean_orders
    names = [*(f"Phi{lag + 1}" for lag in range(lags)), *(f"MA{lag + 1}" for lag in range(ma_lags))]
    indices, found = np.array([family.layout.indices(name) for name in names]), np.full((n, n), math.nan)
    for i, j in itertools.permutations(range(n), 2):
        free = [at for at in indices[:, i, j] if at >= 0 and family.space.is_free[at]]
        if free and len(thetas) >= _DRAWS_A_COEFFICIENT * len(free) and np.ptp(thetas[:, free], axis=0).all():
            mean = thetas[:, free].mean(axis=0)
            centred = thetas[:, free] - mean
            wald = (len(thetas) - len(free) - 2) * mean @ np.linalg.solve(centred.T @ centred, mean)
            found[i, j] = chdtrc(len(free), wald)
    return found
