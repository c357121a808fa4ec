"""Elementary functions of `Lanes`, each within a few units of 1e-15, relatively. NaN stays NaN."""

import math

from numpy.polynomial import Chebyshev, Polynomial

from demcmc.vectors.lanes import (
    Lanes,
    inlined,
    inner,
    into_exponent,
    magnitude,
    polynomial,
    rough_rsqrt,
    split,
    where,
)

LN_2 = math.log(2)
LN_2PI = math.log(2 * math.pi)
_LN_2_HEAD, _LN_2_REST = 0.6931471803691238, 1.9082149292705877e-10  # the head times an exponent is exact
_ROUND = 1.5 * 2**52 + 1023  # adding it rounds to a whole number, and leaves the biased exponent in the low bits
NEGLIGIBLE = -37.0  # 1 + exp(this) rounds to 1


def _economised(taylor: list[float], lower: float, upper: float, terms: int) -> tuple[float, ...]:
    """A shorter polynomial that is as good on an interval, by cutting its Chebyshev series."""
    series = Polynomial(taylor).convert(domain=[lower, upper], kind=Chebyshev)
    return tuple(map(float, series.truncate(terms).convert(kind=Polynomial).coef))


_ATANH = _economised([2 / (2 * n + 1) for n in range(12)], 0, (3 - math.sqrt(8)) ** 2, 7)  # 2 atanh(s) / s, in s²
_EXPREL = _economised([1 / math.factorial(n + 1) for n in range(14)], -LN_2 / 2, LN_2 / 2, 10)  # (e^r − 1) / r


@inlined
def rsqrt(x: Lanes) -> Lanes:
    """1 / sqrt(x) for x > 0, by two steps of the series for (1 − e)^(−1/2). The divider is twice as slow."""
    y = rough_rsqrt(x)
    e = 1.0 - x * y * y
    y += y * e * (0.5 + e * (0.375 + e * 0.3125))
    e = 1.0 - x * y * y
    return y + y * e * (0.5 + e * 0.375)


@inlined
def log(x: Lanes) -> Lanes:
    """ln x for x > 0, from ln m = 2 atanh((m − 1) / (m + 1)). It is NaN at infinity."""
    m, exponent = split(x, 0.7071067811865476)
    s = (m - 1.0) / (m + 1.0)
    return s * polynomial(s * s, _ATANH) + (exponent * LN_2 + 0.0 * x)


@inlined
def _reduced_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^n, e^r − 1) for x = n ln 2 + r, with x held within the range of a double's exponent."""
    x = where(x < -700.0, -700.0, where(x > 700.0, 700.0, x))
    shifted = x * (1 / LN_2) + _ROUND
    n = shifted - _ROUND
    r = x - n * _LN_2_HEAD - n * _LN_2_REST
    return into_exponent(shifted), r * polynomial(r, _EXPREL)


@inlined
def exp(x: Lanes) -> Lanes:
    power, rest = _reduced_exp(x)
    return power * rest + power


@inlined
def expm1(x: Lanes) -> Lanes:
    power, rest = _reduced_exp(x)
    return power * rest + (power - 1.0)


@inlined
def log1p(x: Lanes) -> Lanes:
    """ln(1 + x) for 0 ≤ x ≤ 1. The second term puts back what the sum rounded off."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0))


@inner
def softplus(x: Lanes) -> Lanes:
    """ln(1 + e^x)."""
    return where(x > 0.0, x, 0.0) + log1p(exp(-magnitude(x)))


@inlined
def log_softplus(x: Lanes, value: Lanes) -> Lanes:
    """ln `value`, where value = softplus(x), also where that underflows."""
    return where(x < NEGLIGIBLE, x, log(value))


@inner
def log_expm1(x: Lanes, log_x: Lanes) -> Lanes:
    """ln(e^x − 1) for x > 0, also where x underflows or e^x overflows."""
    return where(log_x < NEGLIGIBLE, log_x, x + log(-expm1(-x)))
