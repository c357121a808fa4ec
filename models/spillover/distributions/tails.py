"""Normal and Student t tails in logarithms, one number at a time: slow, and exact however far out.

They fill the tables of `maps`, and stand in for them where a value lies beyond. A t value x goes by ln |x|,
since 40 normal standard deviations are 1e165 under 2.1 degrees of freedom.
"""

import math

from demcmc.vectors.lanes import inner, lean

LN_2, LN_2PI = math.log(2), math.log(2 * math.pi)
_ERFC_LIMIT = 35.0  # erfc underflows a little further out


@inner
def log1p_exp(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@lean
def normal_log_tail(z: float) -> float:
    """ln Φ(−z), for z ≥ 0."""
    if z < _ERFC_LIMIT:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    w = 1 / (z * z)
    series = w * (-1 + w * (3 + w * (-15 + w * (105 - 945 * w))))
    return -0.5 * (z * z + LN_2PI) - math.log(z) + math.log1p(series)


@lean
def normal_distance(log_tail: float) -> float:
    """The z ≥ 0 with that ln Φ(−z). The tail is log-concave, so Newton's steps come down on it steadily."""
    square = -2 * (log_tail + LN_2)
    z = math.sqrt(max(square - math.log1p(square), 0.0))
    for _ in range(20):
        here = normal_log_tail(z)
        slope = math.exp(-0.5 * (z * z + LN_2PI) - here) if z < _ERFC_LIMIT else z + 1 / z
        step = (here - log_tail) / slope
        z += step
        if not abs(step) > 1e-9:
            break
    return z


@lean
def cloglog_of_score(z: float) -> float:
    """ln(−ln Φ(z))."""
    log_tail = normal_log_tail(abs(z))
    if z < 0:
        return math.log(-log_tail)
    return log_tail if log_tail < -37 else math.log(-math.log1p(-math.exp(log_tail)))


@lean
def score_of_cloglog(g: float) -> float:
    """The z with ln(−ln Φ(z)) = g."""
    x = math.exp(g)
    if x > LN_2:
        return -normal_distance(-x)
    return normal_distance(g if g < -37 else math.log(-math.expm1(-x)))


@inner
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function (DLMF 8.17.22), by its three-term recurrence."""
    older, ratio, value = 0.0, 1.0, 1.0  # the last two numerators and the older denominator, over the newer
    for m in range(2000):
        before = value
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        top, bottom = value + odd * older, 1 + odd * ratio
        scale = 1 / (bottom + even)
        older, ratio, value = top * scale, bottom * scale, (top + even * value) * scale
        if not abs(value - before) > 4e-16 * abs(value):
            break
    return value


@inner
def student_log_constant(nu: float) -> float:
    """ln of the t density at zero."""
    return math.lgamma(0.5 * (nu + 1)) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu * math.pi)


@inner
def _student_tail(log_x: float, nu: float) -> tuple[float, float]:
    """ln T(−x) and ln(x f(x)), from T(−x) = I_w(ν/2, 1/2) / 2 with w = 1 / (1 + x²/ν)."""
    log_w = -log1p_exp(2 * log_x - math.log(nu))
    front = student_log_constant(nu) + log_x + 0.5 * (nu + 1) * log_w
    if log_x > 0.5:
        return front + math.log(_beta_fraction(0.5 * nu, 0.5, math.exp(log_w)) / nu), front
    return math.log(0.5 - math.exp(front) * _beta_fraction(0.5, 0.5 * nu, -math.expm1(log_w))), front


@lean
def student_to_score(log_x: float, nu: float) -> float:
    """The z ≥ 0 with Φ(z) = T_ν(x), given ln x."""
    return normal_distance(_student_tail(log_x, nu)[0])


@lean
def score_to_student(z: float, nu: float) -> float:
    """ln x with T_ν(x) = Φ(z), for z ≥ 0. Newton's method starts from z² ≈ (ν − 1/2) ln(1 + x²/ν)."""
    z = max(z, 1e-12)
    target, y = normal_log_tail(z), z * z / (nu - 0.5)
    log_x = 0.5 * (math.log(nu) + y + math.log(-math.expm1(-y)))
    for _ in range(20):
        log_tail, front = _student_tail(log_x, nu)
        step = (log_tail - target) * math.exp(log_tail - front)
        log_x += step
        if not abs(step) > 1e-8:
            break
    return log_x
