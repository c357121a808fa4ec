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
from demcmc.trace.functions import hypot, sqrt
from demcmc.trace.graph import Value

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


def flatten(w: Value, p: Value) -> None:
    """Turn (N, N) W and P into their coordinates, in place."""
    for k in range(len(w)):
        _eliminate(w, p, k, 1)
    _stretch(w, p, 1)


def unflatten(w: Value, p: Value) -> Value:
    """The reverse of `flatten`. Returns the N-th root of the Jacobian, to which the eliminations add nothing."""
    volume = _stretch(w, p, -1)
    for k in reversed(range(len(w))):
        _eliminate(w, p, k, -1)
    return volume


def _eliminate(w: Value, p: Value, k: int, sign: int) -> None:
    """Subtract multiples of row k from the rows below it, and change P's basis to match; or undo that."""
    inverse = sign / hypot(w[k, k], _LEAST_PIVOT)
    for i in range(k + 1, len(w)):
        slope = w[i, k] * inverse
        w[i, k + 1 :] -= slope * w[k, k + 1 :]
        p[i] -= slope * p[k]
        p[:, k] += slope * p[:, i]


def _stretch(r: Value, z: Value, sign: int) -> Value:
    """Multiply or divide row i of R from the diagonal on, and of Z before it, by the length of Z's column i."""
    volume = 1.0
    for i in range(len(r)):
        factor = sqrt(_LEAST_LENGTH**2 + sum(z[: i + 1, i] ** 2)) ** sign
        z[i, :i] *= factor
        r[i, i:] *= factor
        volume *= factor
    return volume
