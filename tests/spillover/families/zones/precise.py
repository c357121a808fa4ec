"""A twin for the far tails, which pyvinecopulib clips: the textbook formulas with 1,500 digits."""

import re

import mpmath as mp

DIGITS = 1500


def _by_tail(x, tail):
    """The distribution function of a symmetric law. Only the subtraction needs all the digits."""
    with mp.workdps(30):
        small = tail(abs(+x))
    return small if x < 0 else 1 - small


def _normal_tail(x):
    return mp.ncdf(-x)


def _student_tail(nu):
    return lambda x: mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2


def _quantile(u, tail, nu=None):
    small = min(u, 1 - u)
    with mp.workdps(30):
        target = mp.log(small)
        high = mp.log(-2 * target) / 2 if nu is None else 2 - target / nu
        root = mp.findroot(
            lambda s: mp.log(-mp.log(tail(mp.exp(s))) / -target),
            (high - 9, high),
            solver="illinois",
            maxsteps=200,
            tol=1e-26,
        )
        return mp.exp(root) * (-1 if u < 0.5 else 1)


def _student_density(x, nu):
    with mp.workdps(30):
        return (1 + x * x / nu) ** (-(nu + 1) / 2) / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5))


def _pair(name, u, v, t, nu):
    """c(u, v) and ∂C/∂v."""
    if name == "gaussian":
        x, y = _quantile(u, _normal_tail), _quantile(v, _normal_tail)
        c = mp.exp(-(t * t * (x * x + y * y) - 2 * t * x * y) / (2 * (1 - t * t))) / mp.sqrt(1 - t * t)
        return c, _by_tail((x - t * y) / mp.sqrt(1 - t * t), _normal_tail)
    if name == "student":
        x, y = _quantile(u, _student_tail(nu), nu), _quantile(v, _student_tail(nu), nu)
        joint = (1 + (x * x - 2 * t * x * y + y * y) / (nu * (1 - t * t))) ** (-(nu + 2) / 2)
        c = joint / (2 * mp.pi * mp.sqrt(1 - t * t) * _student_density(x, nu) * _student_density(y, nu))
        return c, _by_tail((x - t * y) / mp.sqrt((nu + y * y) * (1 - t * t) / (nu + 1)), _student_tail(nu + 1))
    if name == "clayton":
        s = u**-t + v**-t - 1
        return (1 + t) * (u * v) ** (-1 - t) * s ** (-2 - 1 / t), v ** (-1 - t) * s ** (-1 - 1 / t)
    if name == "gumbel":
        x, y = -mp.log(u), -mp.log(v)
        a = (x**t + y**t) ** (1 / t)
        return mp.exp(-a) / (u * v) * (x * y) ** (t - 1) * a ** (1 - 2 * t) * (a + t - 1), mp.exp(-a) / v * (
            y / a
        ) ** (t - 1)
    if name == "joe":
        p, q = (1 - u) ** t, (1 - v) ** t
        s = p + q - p * q
        return s ** (1 / t - 2) * p * q / ((1 - u) * (1 - v)) * (t - 1 + s), s ** (1 / t - 1) * q / (1 - v) * (
            1 - p
        )
    p, q, whole = mp.exp(-t * u) - 1, mp.exp(-t * v) - 1, mp.exp(-t) - 1
    return -t * whole * (p + 1) * (q + 1) / (whole + p * q) ** 2, (q + 1) * p / (whole + p * q)


def _rotated(text, u, v, par, nu, swap):
    """c and the h-function of u given v, or with `swap` of v given u."""
    name, rotation = re.fullmatch(r"(\D+)(\d*)", text).groups()
    sides = [(u, rotation in ("90", "180")), (v, rotation in ("180", "270"))][:: -1 if swap else 1]
    c, h = _pair(name, *(1 - w if turned else w for w, turned in sides), mp.mpf(par), mp.mpf(nu))
    return c, 1 - h if sides[0][1] else h


def _margin(eta, name, nu, skew):
    """f and F; the skewed t is Hansen's (1994)."""
    if name == "normal":
        return mp.npdf(eta), _by_tail(eta, _normal_tail)
    skew, stretch = mp.mpf(skew if name == "skew-t" else 0), mp.sqrt(nu / (nu - 2))
    a = 4 * skew * _student_density(0, nu) * stretch * (nu - 2) / (nu - 1)
    b = mp.sqrt(1 + 3 * skew**2 - a**2)
    width = 1 - skew if b * eta + a < 0 else 1 + skew
    x = stretch * (b * eta + a) / width
    small = width * _by_tail(-abs(x), _student_tail(nu))
    return b * stretch * _student_density(x, nu), small if x < 0 else 1 - small


def log_density(eta, params, margins, families):
    """ln of the joint density of three zones' η."""
    with mp.workdps(DIGITS):
        parts = zip(map(mp.mpf, eta), margins, map(mp.mpf, params["nu"]), params["skew"], strict=True)
        densities, u = zip(*(_margin(*part) for part in parts), strict=True)
        edges = list(zip(params["copula_par"], params["copula_nu"], strict=True))
        first, earlier = _rotated(families[0], u[0], u[1], *edges[0], swap=False)
        second, later = _rotated(families[1], u[1], u[2], *edges[1], swap=True)
        third, _ = _rotated(families[2], earlier, later, *edges[2], swap=False)
        return float(mp.log(mp.fprod([*densities, first, second, third])))
