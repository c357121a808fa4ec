"""Moments of the skewed t. They take numbers or traced values.

With x a spherical t of unit variance, y_i is (1 + λ_i) |x_i| with probability (1 + λ_i) / 2, and else
−(1 − λ_i) |x_i|. That is Bauwens and Laurent's (2005) construction, in Hansen's (1994) parameter.
Below, m = E|x_i|.
"""

import math
from collections.abc import Callable

import numpy as np

from demcmc.trace.functions import asin, exp, log, maximum, minimum, sqrt, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import cholesky, symmetric

_MOST_SKEW = 0.999
# Gauss and Legendre's rule on (0, 1), whose nodes are squared to smooth a power's kink at 0.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SHORT = list(zip(((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2, strict=True))
# A double-exponential rule on (0, ∞).
_LONG = [(math.exp(math.sinh(t)), math.exp(math.sinh(t)) * math.cosh(t) / 5) for t in np.arange(-16, 23) / 5]


def two_piece_covariance(skew: Value, m: Value) -> Value:
    """(N, N) of y. The entries of x share their scale, so two sizes correlate: E|x_i x_j| = 2 / π."""
    return symmetric(
        len(skew),
        lambda i, j: (
            1 + (3 - 4 * m * m) * skew[i] ** 2 if i == j else 4 * (2 / math.pi - m * m) * skew[i] * skew[j]
        ),
    )


def raised(size: Value, power: Value) -> Value:
    """size^power, for a size that is not negative. It is flat at 0, where the derivative may not exist."""
    if isinstance(power, int | float) and power in (1, 2):
        return size ** int(power)
    return exp(power * log(maximum(size, 1e-150)))


def tail_moments(
    density: Callable[[Value], Value], skew: Value, m: Value, power: Value, symmetric_moment: Value
) -> tuple[Value, Value]:
    """E max(z, 0)^power and E max(−z, 0)^power, for Hansen's z with one skew.

    `density` is that of x_i, and `symmetric_moment` is E|x_i|^power.
    """
    wide, narrow, mean = 1 + abs(skew), 1 - abs(skew), 2 * abs(skew) * m
    variance = two_piece_covariance([skew], m)[0, 0]
    # The side of the mean on which the mode lies, first as far as the mode; and the side of the long tail.
    near = mean * sum(w * raised(mean * x, power) * density(mean * (1 - x) / wide) for x, w in _SHORT)
    if isinstance(power, int | float) and power == 1:
        far = near = near + narrow * (mean + narrow * m) / 2
    elif isinstance(power, int | float) and power == 2:
        near += narrow * (mean**2 + 2 * mean * narrow * m + narrow**2) / 2
        far = variance - near
    else:  # relative to the symmetric moment, which takes out what the rule misses of a heavy tail
        scale = symmetric_moment / 2 / sum(w * raised(x, power) * density(x) for x, w in _LONG)
        near += scale * narrow * sum(w * raised(mean + narrow * x, power) * density(x) for x, w in _LONG)
        far = scale * wide * sum(w * raised(x, power) * density(x + mean / wide) for x, w in _LONG)
        far *= raised(wide, power)
    unit = raised(sqrt(variance), power)
    return where(skew, far, near) / unit, where(skew, near, far) / unit


def margin_skews(skew: Value, m: Value, correlation: Value) -> Value:
    """(N,) the skews of the Hansen's t that stand in for the entries of chol(R) η, which mix several shocks.

    They give the right E min(z_i, 0)² to the second order in `skew`, and exactly for one series.
    """

    def slope(c: Value) -> Value:
        """Of E z|z| in the skew of a shock that has the weight c in z."""
        angle, rest = asin(c), sqrt(1 - c * c)
        return 2 / math.pi * ((1 + 2 * c * c) * angle + 3 * c * rest) - 4 * c * m * m

    weights = minimum(maximum(cholesky(correlation), -1.0), 1.0)
    mixed = array([sum(slope(c) * own for c, own in zip(row, skew, strict=True)) for row in weights]) / slope(1.0)
    return minimum(maximum(mixed, -_MOST_SKEW), _MOST_SKEW)
