"""exp and log of `Lanes` for the sampler's mixture, to a few units of 1e-15. NaN stays NaN."""

import math

from demcmc.vectors.lanes import (
    Lanes,
    inlined,
    into_exponent,
    polynomial,
    split,
    where,
)
from demcmc.vectors.polynomials import economised

LN_2 = math.log(2)
_LN_2_HEAD, _LN_2_REST = 0.6931471803691238, 1.9082149292705877e-10  # the head times an exponent is exact
_ROUND = 1.5 * 2**52 + 1023  # adding it rounds to a whole number, and leaves the biased exponent in the low bits
NEGLIGIBLE = -37.0  # 1 + exp(this) rounds to 1


_ATANH = economised([2 / (2 * n + 1) for n in range(12)], 0, (3 - math.sqrt(8)) ** 2, 7)  # 2 atanh(s) / s, in s²
_EXPREL = economised([1 / math.factorial(n + 1) for n in range(14)], -LN_2 / 2, LN_2 / 2, 10)  # (e^r − 1) / r


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for x > 0, from ln m = 2 atanh((m − 1) / (m + 1)). It is NaN at infinity."""
    m, exponent = split(x, 0.7071067811865476)
    s = (m - 1.0) / (m + 1.0)
    return s * polynomial(s * s, _ATANH) + (exponent * LN_2 + 0.0 * x)


@inlined
def exp(x: Lanes) -> Lanes:
    """2^n e^r for x = n ln 2 + r, with x held within the range of a double's exponent."""
    x = where(x < -700.0, -700.0, where(x > 700.0, 700.0, x))
    shifted = x * (1 / LN_2) + _ROUND
    n = shifted - _ROUND
    r = x - n * _LN_2_HEAD - n * _LN_2_REST
    power = into_exponent(shifted)
    return power * (r * polynomial(r, _EXPREL)) + power
