"""What stands in for the shock of a closed market: its expectation, given the markets that were open.

Putting h_ij for every product that involves a closed market could make H_t indefinite. The conditional
expectation of e e' cannot, and it is h for a market that is uncorrelated with the open ones.
"""

import math

from demcmc.arrays import Bools, Floats
from demcmc.jit import inner_kernel
from spillover.covariance.recursion import LOSSES, NEWS


@inner_kernel
def _condition(covariance: Floats, centre: Floats, k: int, value: float) -> float:
    """Condition a normal vector on its entry k, in place. Returns that entry's squared standardised surprise."""
    variance, surprise = covariance[k, k], value - centre[k]
    if not variance > 0:
        return math.nan
    for i in range(len(centre)):
        if i != k:
            slope = covariance[i, k] / variance
            centre[i] += slope * surprise
            for j in range(len(centre)):
                covariance[i, j] -= slope * covariance[k, j]
            covariance[i, k] = 0.0
    centre[k] = value
    for j in range(len(centre)):
        covariance[k, j] = 0.0
    return surprise * surprise / variance


@inner_kernel
def _loss_moments(mean: float, variance: float) -> tuple[float, float]:
    """The mean of min(e, 0) for a normal e, and its standard deviation over that of e."""
    sd = math.sqrt(variance)
    z = mean / sd
    below, density = 0.5 * math.erfc(z / math.sqrt(2.0)), math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    first = z * below - density
    return sd * first, math.sqrt(max((z * z + 1) * below - z * density - first * first, 0.0))


@inner_kernel
def expected_news(
    shock: Floats, is_open: Bools, covariance: Floats, nu: float, asymmetric: bool, out: Floats, work: Floats
) -> bool:
    """Fill out[NEWS] and out[LOSSES] with the expectations of e e' and d d'. False unless H is positive definite.

    `shock` and `is_open` are (N,). `covariance` holds H and is overwritten; `work` is (3, N); `nu` is inf for
    normal errors. The moments of d treat a closed shock as normal, and two closed markets' losses as being as
    correlated as their shocks.
    """
    n, centre, loss, ratio = len(shock), work[0], work[1], work[2]
    quadratic, markets = 0.0, 0
    for i in range(n):
        centre[i] = 0.0
    for i in range(n):
        if is_open[i]:
            quadratic += _condition(covariance, centre, i, shock[i])
            markets += 1
    spread = (nu - 2 + quadratic) / (nu - 2 + markets) if nu < math.inf else 1.0
    for i in range(n):
        loss[i], ratio[i] = min(centre[i], 0.0), 0.0
        if asymmetric and not is_open[i]:
            loss[i], ratio[i] = _loss_moments(centre[i], spread * covariance[i, i])
    for i in range(n):
        for j in range(n):
            out[NEWS, i, j] = centre[i] * centre[j] + spread * covariance[i, j]
            out[LOSSES, i, j] = loss[i] * loss[j] + ratio[i] * ratio[j] * spread * covariance[i, j]
    for i in range(n):
        if not is_open[i]:
            quadratic += _condition(covariance, centre, i, centre[i])
    return quadratic >= 0
