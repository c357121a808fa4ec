"""Clayton, Gumbel, Frank and Joe pair copulas, written so that no tail is lost.

Each family takes ln(−ln u) and ln(−ln v), and gives ln c(u, v) and ln(−ln h), where h = ∂C/∂v. All four are
exchangeable, and a rotation only changes the signs of the normal scores on the way in and out.
"""

import math
from typing import NamedTuple

from demcmc.vectors.elementary import NEGLIGIBLE, exp, expm1, log, log1p, log_expm1, log_softplus, softplus
from demcmc.vectors.lanes import WIDTH, Lanes, broadcast, inlined, inner, load, magnitude, store, where
from spillover.distributions.elliptical import Pair
from spillover.distributions.maps import CloglogMaps, cloglog_from_score, score_from_cloglog
from spillover.distributions.pairs import CLAYTON, GUMBEL, JOE

# Bits for the arrays of a `Pair` that go straight from one of these families to another. They hold ln(−ln u) in
# place of normal scores, which saves two look-ups.
DIRECT_A, DIRECT_B, DIRECT_A_GIVEN_B, DIRECT_B_GIVEN_A = 1, 2, 4, 8


class _Theta(NamedTuple):
    """θ > 0, and what would otherwise be computed again for every vector."""

    value: float
    inverse: float
    log: float
    log_plus_one: float
    log_less_one: float
    log_frank: float  # ln(θ (1 − e^−θ))


@inner
def _excess(log_x: Lanes, log_y: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """x, y, and s = ln(e^x + e^y − 1) − y with its own logarithm."""
    x, y = exp(log_x), exp(log_y)
    lesser, gap = -expm1(-where(x < y, x, y)), x - y
    s = where(gap > 0.0, gap, 0.0) + log1p(lesser * exp(-magnitude(gap)))
    log_s = log(where(gap < NEGLIGIBLE, lesser, s)) + where(gap < NEGLIGIBLE, gap, 0.0)
    return x, y, s, where(log_x < NEGLIGIBLE, log_x - y, log_s)


@inlined
def _clayton(g_u: Lanes, g_v: Lanes, theta: _Theta) -> tuple[Lanes, Lanes]:
    """C = (u^−θ + v^−θ − 1)^(−1/θ). With x = −θ ln u and y = −θ ln v, −ln h = (1 + 1/θ) s."""
    x, y, s, log_s = _excess(g_u + theta.log, g_v + theta.log)
    log_c = theta.log_plus_one + (1 + theta.inverse) * x - y - (2 + theta.inverse) * s
    return log_c, log_s + (theta.log_plus_one - theta.log)


@inlined
def _gumbel(g_u: Lanes, g_v: Lanes, theta: _Theta) -> tuple[Lanes, Lanes]:
    """C = e^−A with A = (x^θ + y^θ)^(1/θ), x = −ln u, y = −ln v. With d = ln(A / y), −ln h = A − y + (θ − 1) d."""
    if theta.value == 1:
        return broadcast(0.0), g_u
    w, rest = theta.value * (g_u - g_v), theta.value - 1
    d = softplus(w) * theta.inverse
    a = exp(g_v + d)
    gap, log_sum = -a * expm1(-d), log(a + rest)
    log_c = exp(g_u) - gap + rest * (g_u - g_v - 2.0 * d) + log_sum - (g_v + d)
    return log_c, where(w < NEGLIGIBLE, w - theta.log + log_sum, log(gap + rest * d))


@inlined
def _joe(g_u: Lanes, g_v: Lanes, theta: _Theta) -> tuple[Lanes, Lanes]:
    """C = 1 − S^(1/θ), S = p + q − p q, p = (1 − u)^θ, q = (1 − v)^θ; and h = (1 − p)(S / q)^(1/θ − 1).

    Unlike the others it takes ln(−ln(1 − u)) and ln(−ln(1 − v)).
    """
    y, x, s, log_s = _excess(g_v + theta.log, g_u + theta.log)  # s = ln(S / q)
    odds = -log_expm1(x, g_u + theta.log)
    g = log_softplus(odds, softplus(odds))  # ln(−ln(1 − p))
    if theta.value == 1:
        return broadcast(0.0), g
    log_c = (theta.inverse - 1) * (s + x) + softplus(theta.log_less_one + y - s)
    other = log_s + (theta.log_less_one - theta.log)
    return log_c, where(g > other, g, other) + softplus(-magnitude(g - other))


@inlined
def _frank(g_u: Lanes, g_v: Lanes, theta: _Theta) -> tuple[Lanes, Lanes]:
    """(1 − h) / h = e^(θ v) (1 − e^(−θ (1 − u))) / (e^(θ u) − 1), and c = ∂h/∂u."""
    log_u = -exp(g_u)
    x, rest, y = theta.value * exp(log_u), -theta.value * expm1(log_u), theta.value * exp(-exp(g_v))
    below = log_expm1(x, theta.log + log_u)
    odds = y + where(g_u < NEGLIGIBLE, theta.log + g_u, log(-expm1(-rest))) - below
    s = softplus(odds)
    return theta.log_frank + x + y - 2.0 * (below + s), log_softplus(odds, s)


@inner
def _density(family: int, g_u: Lanes, g_v: Lanes, theta: _Theta) -> tuple[Lanes, Lanes]:
    if family == CLAYTON:
        return _clayton(g_u, g_v, theta)
    if family == GUMBEL:
        return _gumbel(g_u, g_v, theta)
    if family == JOE:
        return _joe(g_u, g_v, theta)
    return _frank(g_u, g_v, theta)


@inner
def archimedean_pair(pair: Pair, family: int, rotation: int, direct: int, par: float, maps: CloglogMaps) -> None:
    """Rotations are pyvinecopulib's: 90 turns the first zone over, 270 the second, 180 both."""
    sign_a = -1.0 if rotation == 90 or rotation == 180 or par < 0 else 1.0
    sign_b = -1.0 if rotation >= 180 else 1.0
    inward, t = -1.0 if family == JOE else 1.0, max(abs(par), 1e-30)
    theta = _Theta(t, 1 / t, math.log(t), math.log1p(t), math.log(t - 1), math.log(-t * math.expm1(-t)))
    for at in range(0, len(pair.logs), WIDTH):
        a, b = load(pair.a, at), load(pair.b, at)
        if not direct & DIRECT_A:
            a = cloglog_from_score(inward * sign_a * a, maps)
        if not direct & DIRECT_B:
            b = cloglog_from_score(inward * sign_b * b, maps)
        if len(pair.a_given_b) or not len(pair.b_given_a):
            log_c, g = _density(family, a, b, theta)
            store(pair.logs, at, log_c)
            if len(pair.a_given_b):
                store(pair.a_given_b, at, g if direct & DIRECT_A_GIVEN_B else sign_a * score_from_cloglog(g, maps))
        if len(pair.b_given_a):
            log_c, g = _density(family, b, a, theta)
            store(pair.logs, at, log_c)
            store(pair.b_given_a, at, g if direct & DIRECT_B_GIVEN_A else sign_b * score_from_cloglog(g, maps))
