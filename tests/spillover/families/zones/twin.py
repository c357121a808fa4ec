"""The slow, obvious twin of the zones likelihood, made of scipy and pyvinecopulib."""

import itertools

import numpy as np
import pyvinecopulib as pv
from arch.univariate import SkewStudent
from scipy import special, stats

NAMES = ("tokyo", "london", "new_york", "sydney", "frankfurt", "zurich")


def variances(residuals, params, presample="backcast", regressors=None, realized=None):
    """Eq. 12, one zone after another. NaN is a closed zone, whose expected news stands in."""
    days, zones = residuals.shape
    a, same, b, g = (np.asarray(params.get(name, np.zeros((zones, zones)))) for name in ("A", "A_same", "B", "G"))
    constants = np.tile(params["k"], (days, 1)) + (
        0 if regressors is None else regressors @ np.transpose(params["D"])
    )
    h, squares = np.zeros((2, days + 1, zones))
    news = residuals**2 if realized is None else realized
    h[0], squares[0] = np.nanmean(residuals**2, axis=0), np.nanmean(news, axis=0)
    for t, i in itertools.product(range(1, days + 1), range(zones)):
        h[t, i] = constants[t - 1, i] + a[i] @ h[t - 1] + same[i] @ h[t] + b[i] @ squares[t] + g[i] @ squares[t - 1]
        if t == 1 and presample == "first":
            h[t, i] = h[0, i]
        squares[t, i] = h[t, i] * squares[0, i] / h[0, i] if np.isnan(residuals[t - 1, i]) else news[t - 1, i]
    return h[1:]


def margin(eta, name, nu=None, skew=None):
    """ln f and F."""
    if name == "normal":
        return stats.norm.logpdf(eta), stats.norm.cdf(eta)
    if name == "t":
        scale = np.sqrt((nu - 2) / nu)
        return stats.t.logpdf(eta, nu, scale=scale), stats.t.cdf(eta, nu, scale=scale)
    hansen = SkewStudent()
    return hansen.loglikelihood([nu, skew], eta, np.ones(len(eta)), individual=True), hansen.cdf(eta, [nu, skew])


def bicops(families, params):
    """pyvinecopulib's copula for each edge, from names such as "clayton180"."""
    copulas = []
    for e, text in enumerate(families):
        rotation = next((turn for turn in (90, 180, 270) if text.endswith(str(turn))), 0)
        name = text.removesuffix(str(rotation)) if rotation else text
        copula = pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=rotation)
        keys = ("copula_par", "copula_nu" if name == "student" else "copula_par2", "copula_par3")
        if name != "indep":
            copula.parameters = np.array([[params[key][e]] for key in keys[: len(copula.parameters)]], float)
        copulas.append(copula)
    return copulas


def dvine(zones, copulas):
    """The library's D-vine on the order 1, …, N. Fewer copulas than edges truncate it."""
    trees = []
    while copulas:
        count = zones - 1 - len(trees)
        trees, copulas = [*trees, copulas[:count]], copulas[count:]
    structure = pv.DVineStructure(list(range(1, zones + 1)), len(trees))
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=trees)


def log_copula(u, vine, nodes=160):
    """ln c for each row of u, where NaN entries are integrated out on a fixed grid of normal scores."""
    logs = np.empty(len(u))
    whole = ~np.isnan(u).any(axis=1)
    logs[whole] = np.log(vine.pdf(u[whole]))
    z = np.linspace(-6.3, 6.3, nodes)
    for t in np.flatnonzero(~whole):
        closed = np.flatnonzero(np.isnan(u[t]))
        grid = np.array(list(itertools.product(z, repeat=len(closed))))
        points = np.tile(u[t], (len(grid), 1))
        points[:, closed] = special.ndtr(grid)
        logs[t] = np.log(vine.pdf(points) @ (stats.norm.pdf(grid) * (z[1] - z[0])).prod(axis=1))
    return logs


def log_densities(eta, params, margins, families):
    """(T,) ln of the joint density of η."""
    zones = eta.shape[1]
    nu, skew = (params.get(name, [None] * zones) for name in ("nu", "skew"))
    parts = [margin(np.nan_to_num(eta[:, i]), margins[i], nu[i], skew[i]) for i in range(zones)]
    logs, u = np.where(np.isnan(eta), np.nan, np.transpose(parts, (1, 2, 0)))
    return np.nansum(logs, axis=1) + (log_copula(u, dvine(zones, bicops(families, params))) if families else 0)


def pointwise(residuals, params, margins, families, presample="backcast", regressors=None, realized=None):
    h = variances(residuals, params, presample, regressors, realized)
    jacobian = -0.5 * (np.log(h) * ~np.isnan(residuals)).sum(axis=1)
    return log_densities(residuals / np.sqrt(h), params, margins, families) + jacobian


def quantile(z, name, nu, skew):
    """Of a margin, at normal scores. Each tail is taken from its own end."""
    if name == "normal":
        return z
    lower, upper = (SkewStudent().ppf(special.ndtr(-abs(z)), [nu, side * skew]) for side in (1, -1))
    return np.where(z < 0, lower, -upper)


def _given(copula, u, v, of_first=False):
    """∂C/∂u; or ∂C/∂v, the law `of_first`. The library's own clip at 1e-10, which a rule's outer nodes pass."""
    name, (par, nu, *_) = copula.family.name, [*copula.parameters.ravel(), 0, 0]
    if name not in ("student", "clayton", "gumbel", "frank", "joe"):
        return (copula.hfunc2 if of_first else copula.hfunc1)(np.column_stack([u, v]))
    sides = [(u, copula.rotation in (90, 180)), (v, copula.rotation >= 180)][:: -1 if of_first else 1]
    (u, v), is_turned = (np.clip(1 - x if turned else x, 1e-300, 1 - 1e-16) for x, turned in sides), sides[1][1]
    if name == "student":
        x, y = special.stdtrit(nu, u), special.stdtrit(nu, v)
        h = special.stdtr(nu + 1, (y - par * x) * np.sqrt((nu + 1) / ((nu + x * x) * (1 - par**2))))
    elif name == "clayton":
        h = (1 + (u / v) ** par - u**par) ** (-1 - 1 / par)
    elif name == "gumbel":
        a = ((-np.log(u)) ** par + (-np.log(v)) ** par) ** (1 / par)
        h = np.exp(-a) / u * (-np.log(u) / a) ** (par - 1)
    elif name == "frank":
        h = np.exp(-par * u) * np.expm1(-par * v) / (np.expm1(-par) + np.expm1(-par * u) * np.expm1(-par * v))
    else:
        p, q = (1 - u) ** par, (1 - v) ** par
        h = (1 - q) * (1 + q / p - q) ** (1 / par - 1)
    return 1 - h if is_turned else h


def _solved(copula, u, target):
    """The v that `_given` takes to the target, by halving."""
    z = np.zeros(len(u))
    for width in 4.0 * 0.5 ** np.arange(40):
        z += width * np.sign(target - _given(copula, u, special.ndtr(z)))
    return special.ndtr(z)


def rule_correlation(params, margins, families, rule):
    """Σ from nodes and weights for independent normals, each zone drawn given those before it."""
    (nodes, weights), zones = rule, len(margins)
    ends = [(i, i + tree) for tree in range(1, zones) for i in range(zones - tree)]
    copulas, given_later, scores = dict(zip(ends, bicops(families, params), strict=True)), [], []
    for j, v in enumerate(special.ndtr(nodes.T)):
        for i in range(j):
            v = _solved(copulas[i, j], given_later[i], v)
            given_later[i] = _given(copulas[i, j], given_later[i], v, of_first=True)
        given_later.append(v)
        scores.append(special.ndtri(v))
    nu, skew = (params.get(name, np.zeros(zones)) for name in ("nu", "skew"))
    eta = np.transpose([quantile(*each) for each in zip(scores, margins, nu, skew, strict=True)])
    moments = (eta.T * weights) @ eta
    return moments / np.sqrt(np.outer(np.diag(moments), np.diag(moments)))


def mixed_loglik(residuals, params, margins, families, rule):
    """Eqs. 10 to 14 and the likelihood of section 5.2, day by day, with the Cholesky roots of section 4.4."""
    root = np.linalg.cholesky(rule_correlation(params, margins, families, rule))
    sds = np.sqrt(variances(residuals, params))
    maps = [root @ np.linalg.inv(np.linalg.cholesky(params["M"] * np.outer(sd, sd))) for sd in sds]
    eta = np.einsum("tij,tj->ti", maps, residuals)
    return log_densities(eta, params, margins, families).sum() + np.log(np.linalg.det(maps)).sum()
