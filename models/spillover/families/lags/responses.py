"""Coordinates for a full B, in which the posterior stays near elliptical even if two variances move alike.

Let P = I - B, and W = P⁻¹ A the total response to a shock. The data determine W, and P in the directions in which
W lets the variances move. Where W is nearly singular, P is free in the remaining direction, which turns with W:
in A and B that is a thin, twisted sheet. So W is given by its Gaussian elimination, W ≈ L R, whose last pivot says
how singular it is; and P by Z = L⁻¹ P L, whose last column is the free one. The larger that column, the less room
the data leave for the last rows of R and Z. Those are scaled by its length, which straightens the funnel.

The series stand in the order of the pivots. R keeps the eliminated entries below its diagonal.
"""

import math

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel
from demcmc.trace.external import Procedure
from demcmc.trace.functions import hypot, log, sqrt
from demcmc.trace.graph import Value
from demcmc.trace.linalg import invert, product

_LEAST_PIVOT = 0.05  # keeps L bounded
_LEAST_LENGTH = 0.7  # a column of Z that the data determine is much shorter, and so scales nothing


def pivot_order(returns: Floats) -> Ints:
    """The series by how much of a variance of their own they have, for (T, N) returns; ties keep their order.

    A regression of squared returns on their recent averages gives a rough W, which is pivoted on its diagonal.
    """
    days, n = returns.shape
    if days < 50:
        return np.arange(n)
    shocks = returns - np.nanmean(returns, axis=0)
    news = np.nan_to_num(np.minimum(shocks**2 / np.maximum(np.nanmean(shocks**2, axis=0), 1e-300), 25) - 1)
    recent = np.transpose([np.convolve(series, 0.1 * 0.9 ** np.arange(40))[: days - 1] for series in news.T])
    response, order = np.linalg.lstsq(recent, news[1:])[0].T, list[int]()
    for _ in range(n):
        k = max((i for i in range(n) if i not in order), key=lambda i: round(response[i, i], 9))
        response = response - np.outer(response[:, k], response[k]) / math.hypot(response[k, k], _LEAST_PIVOT)
        order.append(k)
    return np.array(order)


@bare_kernel
def _eliminate(w: Floats, r: Floats, n: int) -> None:
    """R from W: subtract multiples of each row from the rows below it, to the right of its pivot."""
    for k in range(n * n):
        r[k] = w[k]
    for k in range(n):
        for i in range(k + 1, n):
            slope = r[i * n + k] / math.hypot(r[k * n + k], _LEAST_PIVOT)
            for j in range(k + 1, n):
                r[i * n + j] -= slope * r[k * n + j]


def _multipliers(r: Value) -> Value:
    """L − I."""
    return np.tril(r * (1 / hypot(np.diag(r), _LEAST_PIVOT)), -1)


def flatten(w: Value, p: Value) -> tuple[Value, Value]:
    """The coordinates of traced (N, N) W and P."""
    r = Procedure(_eliminate, w.size, (len(w),))(w[0, 0].graph, w.ravel()).reshape(w.shape)
    lower = np.eye(len(w)) + _multipliers(r)
    z = product(invert(lower)[0], product(p, lower))
    _stretch(r, z, 1)
    return r, z


def unflatten(r: Value, z: Value) -> tuple[Value, Value, Value]:
    """W, P and the log Jacobian, to which the elimination adds nothing. It spoils its arguments."""
    log_jacobian, multipliers = _stretch(r, z, -1), _multipliers(r)
    lower = np.eye(len(r)) + multipliers
    return r + product(multipliers, np.triu(r, 1)), product(product(lower, z), invert(lower)[0]), log_jacobian


def _stretch(r: Value, z: Value, sign: int) -> Value:
    """Multiply or divide row i of R from the diagonal on, and of Z before it, by the length of Z's column i."""
    log_volume = 0.0
    for i in range(len(r)):
        factor = sqrt(_LEAST_LENGTH**2 + sum(z[: i + 1, i] ** 2)) ** sign
        z[i, :i] *= factor
        r[i, i:] *= factor
        log_volume += log(factor)
    return len(r) * log_volume
