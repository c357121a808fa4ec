"""The total spillover that a posterior shows when no link exists.

A share is a sum of squares, so uncertainty about a link counts as spillover; a prior that keeps links above zero
adds to that.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from demcmc.arrays import Floats
from spillover.analysis.fit import Fit
from spillover.analysis.network.unlinked import Unlinked
from spillover.analysis.spillovers.transmission import spillover_table

_SWEEPS = 30


def truncated_normal(
    precision: Floats, shifts: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """For each row s of `shifts`, a draw from exp(s'x − x' precision x / 2) within a box, by Gibbs sampling."""
    x = np.clip(np.linalg.solve(precision, shifts.T).T, lower, upper)
    for k in np.tile(np.arange(len(precision)), _SWEEPS):
        sd = precision[k, k] ** -0.5
        mean = x[:, k] + (shifts[:, k] - x @ precision[k]) * sd**2
        side = np.where(mean < lower[k], -1, 1)  # the normal's distribution function is exact only in its left tail
        ends = ndtr(side * (np.array([[lower[k]], [upper[k]]]) - mean) / sd)
        quantiles = ends[0] + rng.random(len(x)) * (ends[1] - ends[0])
        x[:, k] = np.clip(mean + side * sd * ndtri(quantiles), lower[k], upper[k])
    return x


def spurious_total(unlinked: Unlinked, *, draws: int, level: float, seed: int = 1) -> Floats:
    """The mean, median and band of the total in percent, over samples without links and their posteriors.

    Each sample is a draw of the links' scores. Its posterior is the normal one of large samples, under a flat prior
    cut to the default box, with the other parameters at their best values given the links.
    """
    family, rng = unlinked.family, np.random.default_rng(seed)
    lower, upper = (bound[family.space.free] for bound in (family.box.lower, family.box.upper))
    units = unlinked.directions[np.arange(len(unlinked.tested)), unlinked.tested]
    least, most = lower[unlinked.tested] / units, upper[unlinked.tested] / units
    precision = unlinked.information + np.diag(12 / (most - least) ** 2)
    scores = rng.multivariate_normal(np.zeros(len(units)), unlinked.information, draws, method="eigh")
    steps = truncated_normal(precision, scores, least, most, rng) @ unlinked.directions
    thetas = family.theta(np.clip(unlinked.point + steps, lower, upper))
    return spillover_table(Fit.at(family, thetas), draws=draws, level=level)["total"].values
