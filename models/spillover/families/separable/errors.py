"""The steps that concern all markets at once: the means, the tails, the correlations and the levels.

Shocks tell a variance times a correlation far better than either. So each step draws a covariance of the
standardised shocks, and hands its scale on to the markets' levels, whose logarithms are standard normal a priori.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.streams import Stream
from spillover.families.var.slices import outer, slice_sampler, sum_of_logs


def is_stationary(persistence: Floats) -> bool:
    """Whether a matrix without negative entries has all its roots inside the unit circle."""
    n = len(persistence)
    return persistence.sum(axis=1).max() < 1 or np.linalg.solve(np.eye(n) - persistence, np.ones(n)).min() > 0


def _tails(
    x: float, along_nu: bool, nu: float, quadratics: Floats, levels: Floats, limits: tuple[float, float]
) -> float:
    """With the levels raised by x; or else with ln ν raised by x, at the same scale of the t law."""
    n, days, new = len(levels), len(quadratics), nu * math.exp(x * along_nu)
    if not limits[0] < new < limits[1]:
        return -math.inf
    rise = math.log(new / (new - 2) * (nu - 2) / nu) if along_nu else x
    found, spread = x * along_nu, math.exp(rise) * (new - 2)
    for level in levels:
        found -= (level + rise) ** 2 / 2
    found += days * (math.lgamma((new + n) / 2) - math.lgamma(new / 2) - n / 2 * math.log(spread))
    return found - (new + n) / 2 * sum_of_logs(1 / spread, quadratics)


_slice_tails = slice_sampler(_tails)


@outer
def propose_tails(
    stream: Stream, along_nu: bool, nu: float, quadratics: Floats, levels: Floats, limits: tuple[float, float]
) -> tuple[float, float]:
    """ν and the rise of all levels, with the days' weights integrated out. It leaves stationarity to the caller."""
    width = (30 if along_nu else 5) / math.sqrt(len(quadratics))
    x = _slice_tails(stream, 0.0, width, along_nu, nu, quadratics, levels, limits)
    new = nu * math.exp(x * along_nu)
    return new, math.log(new / (new - 2) * (nu - 2) / nu) if along_nu else x


def draw_covariance(
    rng: np.random.Generator, precision: Floats, squares: Floats, days: int, levels: Floats, persistence: Floats
) -> Floats:
    """Of shocks with this sum of weighted squares, whose correlations have the inverse `precision`.

    Each correlation is uniform a priori (Barnard, McCulloch and Meng 2000), which is a mixture of inverse Wishart
    laws. An elliptical slice step (Murray, Adams and MacKay 2010) on Bartlett's factor is then an independent draw
    where the levels' prior and stationarity do not interfere, and a shorter step where they do.
    """
    n = len(precision)
    root = np.linalg.cholesky(np.linalg.inv(squares + np.diag(rng.chisquare(n + 1, n) / np.diag(precision))))
    freedom = days + n - np.arange(n)  # less 1
    centre = root * np.sqrt(freedom)
    old, new = np.linalg.cholesky(precision) - centre, root @ np.tril(rng.standard_normal((n, n)))

    def log_weight(factor: Floats, variances: Floats) -> float:
        pivots = np.diag(factor) / np.diag(root)  # chi variables, for which normal ones have stood in
        if not (pivots.min() > 0 and is_stationary(variances[:, None] * persistence)):
            return -math.inf
        return (
            freedom @ np.log(pivots) - np.sqrt(freedom) @ pivots - np.square(levels + np.log(variances)).sum() / 2
        )

    least, angle = log_weight(centre + old, np.ones(n)) - rng.exponential(), rng.uniform(0, 2 * math.pi)
    low, high = angle - 2 * math.pi, angle
    while True:
        inverse = np.linalg.inv(factor := centre + math.cos(angle) * old + math.sin(angle) * new)
        if log_weight(factor, np.square(inverse).sum(axis=0)) >= least or high - low < 1e-12:
            return inverse.T @ inverse
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)


def draw_slopes(
    rng: np.random.Generator,
    x: Floats,
    day_weights: Floats,
    precision: Floats,
    z: Floats,
    slopes: Floats,
    prior: float,
) -> Floats:
    """The change of one slope in each market's mean. `x` is scaled as z is, and `prior` is a precision about 0."""
    weighted = x * day_weights
    information = precision * (weighted @ x.T) + prior * np.eye(len(x))
    score = (precision * (weighted @ z.T)).sum(axis=1) - prior * slopes
    return np.linalg.solve(information, score + np.linalg.cholesky(information) @ rng.standard_normal(len(x)))
