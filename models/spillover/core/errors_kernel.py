"""The compiled side of the error distributions: normal, and multivariate t scaled so that H_t is the covariance.

Both see a day only through q_t = e' H⁻¹ e, ln det H and the number n of markets, all taken over the open markets:

    normal   −(n/2) ln 2π − ½ ln det H − q/2
    t        ln Γ((ν + n)/2) − ln Γ(ν/2) − (n/2) ln π(ν − 2) − ½ ln det H − ((ν + n)/2) ln(1 + q/(ν − 2))
"""

import math
from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import kernel
from spillover.core.logsum import sum_log_affine
from spillover.core.space import LOGISTIC, Space, place


class Errors(NamedTuple):
    nu: int  # the place of `nu` in theta; -1 for normal errors
    lower: float  # the prior's limits on `nu`
    upper: float
    markets: Ints  # (T,) how many are open on each day
    days_with: Ints  # (N + 1,) on how many days 0, 1, ..., N markets are open
    partial_days: Ints  # the days on which some market is closed


@kernel
def _log_constant(theta: Floats, errors: Errors, n: int) -> float:
    if errors.nu < 0:
        return -0.5 * n * math.log(2 * math.pi)
    nu = theta[errors.nu]
    return math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) - 0.5 * n * math.log(math.pi * (nu - 2))


@kernel(fastmath={"reassoc"})
def _sum(values: Floats) -> float:
    total = 0.0
    for t in range(len(values)):
        total += values[t]
    return total


@kernel
def log_likelihood(theta: Floats, errors: Errors, quadratic: Floats, log_determinants: float) -> float:
    """The log-likelihood, from the (T,) forms q_t and Σ_t ln det H_t. Anything that is not finite gives -inf."""
    total, series = -0.5 * log_determinants, len(errors.days_with) - 1
    for n in range(1, series + 1):
        if errors.days_with[n]:
            total += errors.days_with[n] * _log_constant(theta, errors, n)
    if errors.nu < 0:
        total -= 0.5 * _sum(quadratic)
    else:
        nu = theta[errors.nu]
        total -= 0.5 * (nu + series) * sum_log_affine(quadratic, 1.0, 1 / (nu - 2))
        for t in errors.partial_days:
            total += 0.5 * (series - errors.markets[t]) * math.log1p(quadratic[t] / (nu - 2))
    return total if math.isfinite(total) else -math.inf


@kernel
def day_log_likelihoods(
    theta: Floats, errors: Errors, quadratic: Floats, log_determinants: Floats, out: Floats
) -> None:
    """Fill the (T,) `out` with each day's term, from (T,) q_t and ln det H_t."""
    nu, last, constant = theta[errors.nu], -1, 0.0
    for t in range(len(out)):
        n = errors.markets[t]
        if n != last:
            last, constant = n, _log_constant(theta, errors, n)
        distance = quadratic[t] if errors.nu < 0 else (nu + n) * math.log1p(quadratic[t] / (nu - 2))
        value = constant - 0.5 * (log_determinants[t] + distance)
        out[t] = value if math.isfinite(value) else -math.inf


@kernel
def errors_chart(space: Space, errors: Errors, forward: bool) -> float:
    """The logit of `nu` in its box: near a logarithm for heavy tails, and without a wall for light ones."""
    return place(space, errors.nu, LOGISTIC, errors.lower, errors.upper - errors.lower, forward)
