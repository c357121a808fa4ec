"""The steps that concern all markets at once: the means, the tails, the correlations and the levels.

Shocks tell a variance times a correlation far better than either. So each step draws a covariance of the
standardised shocks, and hands its scale on to the markets' levels, whose logarithms are standard normal a priori.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.streams import Stream, chi_square, normal, uniform
from spillover.families.separable.market import add_to
from spillover.families.var.slices import inner, outer, slice_sampler, sum_of_logs
from spillover.parameters.stability import has_stable_root

_MOST_STEPS, _FEW = 4, 300  # of the covariance in a sweep: fewer as they grow dear, and one from so many series on


@outer
def is_stationary(persistence: Floats, factors: Floats, room: Floats) -> bool:
    """With each row multiplied by its factor."""
    for i in range(len(room)):
        for j in range(len(room)):
            room[i, j] = factors[i] * persistence[i, j]
    return has_stable_root(room)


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


@inner
def _log_weight(
    factor: Floats, root: Floats, days: int, levels: Floats, persistence: Floats, variances: Floats, rooms: Floats
) -> float:
    """What the normal law of `_slice_factor` leaves out. It fills `rooms[0]` with the factor's inverse."""
    n, inverse, found = len(factor), rooms[0], 0.0
    for i in range(n):
        for j in range(n):
            inverse[i, j] = (i == j) / factor[i, i]
        for k in range(i):
            add_to(-factor[i, k] / factor[i, i], inverse[k, : k + 1], inverse[i])
        variances[i] = 0.0
        for j in range(i + 1):
            variances[j] += inverse[i, j] ** 2
    for i in range(n):
        chi, freedom = factor[i, i] / root[i, i], days + n - i
        found += freedom * math.log(chi) - math.sqrt(freedom) * chi - (levels[i] + math.log(variances[i])) ** 2 / 2
    return found if is_stationary(persistence, variances, rooms[1]) else -math.inf


@outer
def _slice_factor(
    stream: Stream, factor: Floats, root: Floats, days: int, levels: Floats, persistence: Floats, rooms: Floats
) -> None:
    """Of a Wishart matrix: `root` times Bartlett's triangle, with normal variables in the chi ones' place."""
    n, old, new, variances = len(factor), rooms[2], rooms[3], rooms[4, 0]
    now = _log_weight(factor, root, days, levels, persistence, variances, rooms)
    for _ in range(max(min(_FEW // n, _MOST_STEPS), 1)):
        for i in range(n):
            for j in range(i + 1):
                old[i, j], new[i, j] = factor[i, j] - root[i, j] * math.sqrt(days + n - j), 0.0
                rooms[1, i, j] = normal(stream)
            for k in range(i + 1):
                add_to(root[i, k], rooms[1, k, : k + 1], new[i])
        least, angle = now + math.log(uniform(stream)), 2 * math.pi * uniform(stream)
        low, high = angle - 2 * math.pi, angle
        for _ in range(100):
            cosine, sine = math.cos(angle), math.sin(angle)
            for i in range(n):
                for j in range(i + 1):
                    factor[i, j] = root[i, j] * math.sqrt(days + n - j) + cosine * old[i, j] + sine * new[i, j]
            now = _log_weight(factor, root, days, levels, persistence, variances, rooms)
            if now >= least:
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * uniform(stream)


def draw_covariance(
    stream: Stream, precision: Floats, squares: Floats, days: int, levels: Floats, persistence: Floats
) -> Floats:
    """Of shocks with this sum of weighted squares, whose correlations have the inverse `precision`.

    Each correlation is uniform a priori (Barnard, McCulloch and Meng 2000), which is a mixture of inverse Wishart
    laws. An elliptical slice step (Murray, Adams and MacKay 2010) is then an independent draw where the levels'
    prior and stationarity do not interfere, and a shorter step where they do.
    """
    n = len(precision)
    fill_chi_squares(stream, n + 1.0, scales := np.empty(n))
    root = np.linalg.cholesky(np.linalg.inv(squares + np.diag(scales / np.diag(precision))))
    factor, rooms = np.asarray(np.linalg.cholesky(precision), float), np.zeros((5, n, n))
    _slice_factor(stream, factor, root, days, levels, persistence, rooms)
    return rooms[0].T @ rooms[0]


@outer
def fill_chi_squares(stream: Stream, freedom: float, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = chi_square(stream, freedom)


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
