"""Clayton, Gumbel, Frank and Joe pair copulas, in logarithms throughout so that no tail is lost.

Each family takes normal scores a and b, for u and v, and gives ln c(u, v) and ln(−ln h), where h = ∂C/∂v.
All four are exchangeable, and a rotation only changes the signs of the scores.
"""

import math

from spillover.distributions.elementary import exp, log_add_exp, log_expm1, log_softplus, softplus
from spillover.distributions.elliptical import Pair
from spillover.distributions.lanes import WIDTH, Lanes, inner, load, spread, store
from spillover.distributions.maps import CloglogMaps, cloglog_from_score, score_from_cloglog

CLAYTON, GUMBEL, FRANK, JOE = range(3, 7)


@inner
def _excess(g_u: Lanes, g_v: Lanes, log_theta: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """x = −θ ln u, y = −θ ln v, and s = ln(1 + (e^x − 1) e^−y) with its own logarithm."""
    x, y = exp(g_u + log_theta), exp(g_v + log_theta)
    w = log_expm1(x, g_u + log_theta) - y
    s = softplus(w)
    return x, y, s, log_softplus(w, s)


@inner
def _clayton(a: Lanes, b: Lanes, theta: float, log_theta: float, maps: CloglogMaps) -> tuple[Lanes, Lanes]:
    """C = (u^−θ + v^−θ − 1)^(−1/θ), so that −ln h = (1 + 1/θ) s."""
    x, y, s, log_s = _excess(cloglog_from_score(a, maps), cloglog_from_score(b, maps), log_theta)
    shift = math.log1p(theta)
    return shift + (1 + 1 / theta) * x - y - (2 + 1 / theta) * s, log_s + (shift - log_theta)


@inner
def _gumbel(a: Lanes, b: Lanes, theta: float, log_theta: float, maps: CloglogMaps) -> tuple[Lanes, Lanes]:
    """C = e^−A with A = (x^θ + y^θ)^(1/θ), x = −ln u, y = −ln v. With d = ln(A / y), −ln h = A − y + (θ − 1) d."""
    log_x, log_y = cloglog_from_score(a, maps), cloglog_from_score(b, maps)
    w = theta * (log_x - log_y)
    s = softplus(w)
    d, log_d = s * (1 / theta), log_softplus(w, s) - log_theta
    log_gap = log_y + log_expm1(d, log_d)  # ln(A − y)
    log_c = exp(log_x) - exp(log_gap) + (theta - 1) * (log_x - log_y - 2.0 * d)
    if theta > 1:
        log_rest = math.log(theta - 1)
        log_c += softplus(log_rest - log_y - d)
        log_gap = log_add_exp(log_gap, log_d + log_rest)
    return log_c, log_gap


@inner
def _joe(a: Lanes, b: Lanes, theta: float, log_theta: float, maps: CloglogMaps) -> tuple[Lanes, Lanes]:
    """C = 1 − S^(1/θ), S = p + q − p q, p = (1 − u)^θ, q = (1 − v)^θ; and h = (1 − p)(S / q)^(1/θ − 1)."""
    g_p = cloglog_from_score(-a, maps)
    y, x, s, log_s = _excess(cloglog_from_score(-b, maps), g_p, log_theta)  # s = ln(S / q)
    odds = -log_expm1(x, g_p + log_theta)
    g = log_softplus(odds, softplus(odds))  # ln(−ln(1 − p))
    if theta == 1:
        return spread(0.0), g
    log_rest = math.log(theta - 1)
    log_c = (1 / theta - 1) * (s + x) + softplus(log_rest + y - s)
    return log_c, log_add_exp(g, log_s + (log_rest - log_theta))


@inner
def _frank(a: Lanes, b: Lanes, theta: float, log_theta: float, maps: CloglogMaps) -> tuple[Lanes, Lanes]:
    """For θ > 0: (1 − h) / h = e^(θ v) (1 − e^(−θ (1 − u))) / (e^(θ u) − 1), and c = ∂h/∂u."""
    log_x, log_rest = log_theta - exp(cloglog_from_score(a, maps)), log_theta - exp(cloglog_from_score(-a, maps))
    x, rest, y = exp(log_x), exp(log_rest), theta * exp(-exp(cloglog_from_score(b, maps)))
    below = log_expm1(x, log_x)
    odds = y + log_expm1(rest, log_rest) - rest - below
    s = softplus(odds)
    return log_theta + math.log(-math.expm1(-theta)) + x + y - 2.0 * (below + s), log_softplus(odds, s)


@inner
def _density(
    family: int, a: Lanes, b: Lanes, theta: float, log_theta: float, maps: CloglogMaps
) -> tuple[Lanes, Lanes]:
    if family == CLAYTON:
        return _clayton(a, b, theta, log_theta, maps)
    if family == GUMBEL:
        return _gumbel(a, b, theta, log_theta, maps)
    if family == JOE:
        return _joe(a, b, theta, log_theta, maps)
    return _frank(a, b, theta, log_theta, maps)


@inner
def archimedean_pair(pair: Pair, family: int, rotation: int, theta: float, maps: CloglogMaps) -> None:
    """Rotations are pyvinecopulib's: 90 turns the first zone over, 270 the second, 180 both."""
    sign_a = -1.0 if rotation == 90 or rotation == 180 or theta < 0 else 1.0
    sign_b = -1.0 if rotation >= 180 else 1.0
    theta = max(abs(theta), 1e-30)
    log_theta = math.log(theta)
    if not len(pair.a_given_b):  # the density comes with the one conditional score that is needed
        pair, sign_a, sign_b = Pair(pair.b, pair.a, pair.b_given_a, pair.a_given_b, pair.logs), sign_b, sign_a
    for at in range(0, len(pair.logs), WIDTH):
        a, b = sign_a * load(pair.a, at), sign_b * load(pair.b, at)
        log_c, g = _density(family, a, b, theta, log_theta, maps)
        store(pair.logs, at, log_c)
        if len(pair.a_given_b):
            store(pair.a_given_b, at, sign_a * score_from_cloglog(g, maps))
        if len(pair.b_given_a):
            g = _density(family, b, a, theta, log_theta, maps)[1]
            store(pair.b_given_a, at, sign_b * score_from_cloglog(g, maps))
