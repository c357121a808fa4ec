"""The slow, obvious twin of the zones likelihood, made of scipy and pyvinecopulib."""

import itertools

import numpy as np
import pyvinecopulib as pv
from arch.univariate import SkewStudent
from scipy import special, stats

NAMES = ("tokyo", "london", "new_york", "sydney", "frankfurt")


def variances(residuals, params, presample="backcast", regressors=None):
    """Eq. 12, one zone after another. NaN is a closed zone, whose h stands in for r²."""
    days, zones = residuals.shape
    a, same, b, g = (np.asarray(params.get(name, np.zeros((zones, zones)))) for name in ("A", "A_same", "B", "G"))
    constants = np.tile(params["k"], (days, 1)) + (
        0 if regressors is None else regressors @ np.transpose(params["D"])
    )
    h, squares = np.zeros((2, days + 1, zones))
    h[0] = squares[0] = np.nanmean(residuals**2, axis=0)
    for t, i in itertools.product(range(1, days + 1), range(zones)):
        h[t, i] = constants[t - 1, i] + a[i] @ h[t - 1] + same[i] @ h[t] + b[i] @ squares[t] + g[i] @ squares[t - 1]
        if t == 1 and presample == "first":
            h[t, i] = h[0, i]
        squares[t, i] = h[t, i] if np.isnan(residuals[t - 1, i]) else residuals[t - 1, i] ** 2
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


def pointwise(residuals, params, margins, families, presample="backcast", regressors=None):
    h = variances(residuals, params, presample, regressors)
    jacobian = -0.5 * (np.log(h) * ~np.isnan(residuals)).sum(axis=1)
    return log_densities(residuals / np.sqrt(h), params, margins, families) + jacobian
