"""Clayton, Gumbel, Frank and Joe pair copulas, written so that no tail is lost.

Each family takes ln(−ln u) and ln(−ln v), and gives ln c(u, v) and ln(−ln h), where h = ∂C/∂v. All four are
exchangeable, and a rotation only changes the signs of the normal scores on the way in and out.
"""

from typing import NamedTuple

from demcmc.trace.functions import exp, expm1, log, log1p, maximum, minimum, where
from demcmc.trace.graph import Value
from spillover.distributions.pairs import PairFamily
from spillover.distributions.scores import Pair, Uniform

_NEGLIGIBLE = -37.0  # 1 + exp(this) rounds to 1
_NEAR_ZERO = 1e-6  # below this θ the formulas cancel, so Clayton and Frank go on to independence in a straight line


class _Theta(NamedTuple):
    value: Value  # θ > 0
    inverse: Value
    log: Value
    less_one: Value  # θ − 1, but never 0


def _exp(x: Value) -> Value:
    """Finite and positive, even in a branch that is not taken."""
    return exp(minimum(maximum(x, -700.0), 700.0))


def _softplus(x: Value) -> Value:
    """ln(1 + e^x)."""
    return maximum(x, 0.0) + log1p(_exp(-abs(x)))


def _log_softplus(x: Value, value: Value) -> Value:
    """ln `value`, where value = softplus(x), also where that underflows."""
    return where(x < _NEGLIGIBLE, x, log(value))


def _log_expm1(x: Value, log_x: Value) -> Value:
    """ln(e^x − 1) for x > 0, also where x underflows or e^x overflows."""
    return where(log_x < _NEGLIGIBLE, log_x, x + log(-expm1(-x)))


def _excess(log_x: Value, log_y: Value) -> tuple[Value, Value, Value, Value]:
    """x, y, and s = ln(e^x + e^y − 1) − y with its own logarithm."""
    x, y = _exp(log_x), _exp(log_y)
    lesser, gap = -expm1(-minimum(x, y)), x - y
    s = maximum(gap, 0.0) + log1p(lesser * _exp(-abs(gap)))
    log_s = log(where(gap < _NEGLIGIBLE, lesser, s)) + where(gap < _NEGLIGIBLE, gap, 0.0)
    return x, y, s, where(log_x < _NEGLIGIBLE, log_x - y, log_s)


def _clayton(g_u: Value, g_v: Value, theta: _Theta) -> tuple[Value, Value]:
    """C = (u^−θ + v^−θ − 1)^(−1/θ). With x = −θ ln u and y = −θ ln v, −ln h = (1 + 1/θ) s."""
    x, y, s, log_s = _excess(g_u + theta.log, g_v + theta.log)
    log_c = log1p(theta.value) + (1 + theta.inverse) * x - y - (2 + theta.inverse) * s
    return log_c, log_s + (log1p(theta.value) - theta.log)


def _gumbel(g_u: Value, g_v: Value, theta: _Theta) -> tuple[Value, Value]:
    """C = e^−A with A = (x^θ + y^θ)^(1/θ), x = −ln u, y = −ln v. With d = ln(A / y), −ln h = A − y + (θ − 1) d."""
    w, rest = theta.value * (g_u - g_v), theta.less_one
    d = _softplus(w) * theta.inverse
    a = _exp(g_v + d)
    gap, log_sum = -a * expm1(-d), log(a + rest)
    log_c = _exp(g_u) - gap + rest * (g_u - g_v - 2.0 * d) + log_sum - (g_v + d)
    return log_c, where(w < _NEGLIGIBLE, w - theta.log + log_sum, log(gap + rest * d))


def _joe(g_u: Value, g_v: Value, theta: _Theta) -> tuple[Value, Value]:
    """C = 1 − S^(1/θ), S = p + q − p q, p = (1 − u)^θ, q = (1 − v)^θ; and h = (1 − p)(S / q)^(1/θ − 1).

    Unlike the others it takes ln(−ln(1 − u)) and ln(−ln(1 − v)).
    """
    y, x, s, log_s = _excess(g_v + theta.log, g_u + theta.log)  # s = ln(S / q)
    odds = -_log_expm1(x, g_u + theta.log)
    g = _log_softplus(odds, _softplus(odds))  # ln(−ln(1 − p))
    log_c = (theta.inverse - 1) * (s + x) + _softplus(log(theta.less_one) + y - s)
    other = log_s + (log(theta.less_one) - theta.log)
    return log_c, maximum(g, other) + _softplus(-abs(g - other))


def _frank(g_u: Value, g_v: Value, theta: _Theta) -> tuple[Value, Value]:
    """(1 − h) / h = e^(θ v) (1 − e^(−θ (1 − u))) / (e^(θ u) − 1), and c = ∂h/∂u."""
    log_u = -_exp(g_u)
    x, rest, y = theta.value * _exp(log_u), -theta.value * expm1(log_u), theta.value * _exp(-_exp(g_v))
    below = _log_expm1(x, theta.log + log_u)
    odds = y + where(g_u < _NEGLIGIBLE, theta.log + g_u, log(-expm1(-rest))) - below
    s = _softplus(odds)
    return log(-theta.value * expm1(-theta.value)) + x + y - 2.0 * (below + s), _log_softplus(odds, s)


_FAMILIES = {"clayton": _clayton, "gumbel": _gumbel, "joe": _joe, "frank": _frank}


def archimedean_pair(family: PairFamily, par: Value, a: Uniform, b: Uniform, *, needs_a_given_b: bool) -> Pair:
    """Rotations are pyvinecopulib's: 90 turns the first zone over, 270 the second, 180 both."""
    sign_a = where(par < 0, -1.0, 1.0) if family.name == "frank" else -1.0 if family.rotation in (90, 180) else 1.0
    sign_b, inward = -1.0 if family.rotation >= 180 else 1.0, -1.0 if family.name == "joe" else 1.0
    value = maximum(abs(par), _NEAR_ZERO)
    theta = _Theta(value, 1 / value, log(value), (value - 1) + 1e-290)
    g_a, g_b, density = a.cloglog(inward * sign_a), b.cloglog(inward * sign_b), _FAMILIES[family.name]
    (one, a_given_b), (other, b_given_a) = density(g_a, g_b, theta), density(g_b, g_a, theta)
    if family.name in ("clayton", "frank"):
        share = minimum(abs(par) / _NEAR_ZERO, 1.0)
        one, other = share * one, share * other
        a_given_b, b_given_a = g_a + share * (a_given_b - g_a), g_b + share * (b_given_a - g_b)
    given = Uniform(a.graph, cloglog=a_given_b, sign=sign_a), Uniform(a.graph, cloglog=b_given_a, sign=sign_b)
    return Pair(one if needs_a_given_b else other, *given)
