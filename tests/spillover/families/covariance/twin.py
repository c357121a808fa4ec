"""Slow twins of Kroner and Ng's family: the equations as the manual prints them, one day at a time."""

import numpy as np
from scipy import stats

from spillover.data.table import Table
from spillover.families.covariance.family import Adc, Bekk, Factor, Gdc, Vech

FAMILIES = {family.name: family for family in (Vech, Bekk, Factor, Gdc, Adc)}

VARIANTS = [
    ("vech", {}),
    ("factor", {}),
    ("bekk", {}),
    ("bekk", {"asymmetric": True}),
    ("bekk", {"form": "diagonal", "asymmetric": True}),
    ("bekk", {"form": "scalar"}),
    ("gdc", {}),
    ("adc", {}),
    ("adc", {"memory": "elementwise"}),
    ("adc", {"form": "diagonal"}),
]


def build(name, table, **options):
    family = FAMILIES[name]
    return family(family.options_type.parse(options, "model"), table)


def names(n):
    return tuple("abcdefghijkl"[:n])


def random_table(n, days, rng, blank=0.0, regressors=0):
    """Correlated, heavy-tailed returns of unlike sizes. No day is wholly blank."""
    values = (rng.standard_t(6, (days, n)) + rng.standard_normal((days, 1))) * np.geomspace(0.5, 2, n) + 0.05
    closed = rng.random((days, n)) < blank
    values[closed & ~closed.all(axis=1, keepdims=True)] = np.nan
    labels = tuple(f"x{k}" for k in range(regressors))
    return Table(values, names(n), regressors=rng.random((days, regressors)), regressor_names=labels)


def admissible(family, rng):
    """A starting point inside the constraints."""
    for _ in range(2000):
        theta = family.theta(family.start(rng)[family.space.free])
        if family.violation(theta) is None:
            return theta
    raise AssertionError("no admissible start")


def next_covariance(name, p, news, losses, covariance, x=None, memory="quadratic"):
    if name == "vech":
        theta = p["Omega"] + p["A"] * news + p["B"] * covariance
    elif name == "factor":
        w = p["w"]
        theta = p["Omega"] + np.outer(p["lambda"], p["lambda"]) * (
            w @ (p["beta"] * covariance + p["alpha"] * news) @ w
        )
    else:
        theta = (p["C"] @ p["C"].T if name == "bekk" else p["Omega"]) + p["A"].T @ news @ p["A"]
        theta = theta + (p["B"] * covariance if memory == "elementwise" else p["B"].T @ covariance @ p["B"])
        if "F" in p:
            theta = theta + p["F"].T @ losses @ p["F"]
    if "D" in p:
        theta = theta + np.diag(p["D"] @ x)
    if "R" not in p:
        return theta
    return p["R"] * np.sqrt(np.outer(np.diag(theta), np.diag(theta))) + p["Psi"] * theta


def expected_news(e, covariance, nu):
    """E[e e'] and the manual's stand-in for d d', given the entries of e that are not NaN."""
    seen = ~np.isnan(e)
    if seen.all():
        return np.outer(e, e), np.outer(np.minimum(e, 0), np.minimum(e, 0))
    inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
    centre = covariance[:, seen] @ inverse @ e[seen]
    rest = (covariance - covariance[:, seen] @ inverse @ covariance[seen]) * np.outer(~seen, ~seen)
    if nu is not None:
        rest = rest * (nu - 2 + e[seen] @ inverse @ e[seen]) / (nu - 2 + seen.sum())
    loss, ratio = np.minimum(centre, 0), np.zeros(len(e))
    for i in np.flatnonzero(~seen):
        sd = np.sqrt(rest[i, i])
        chance = stats.norm.cdf(-centre[i] / sd)
        mean, variance = stats.truncnorm.stats(-np.inf, -centre[i] / sd, loc=centre[i], scale=sd)
        loss[i] = chance * mean
        ratio[i] = np.sqrt(chance * (variance + mean**2) - loss[i] ** 2) / sd
    return np.outer(centre, centre) + rest, np.outer(loss, loss) + np.outer(ratio, ratio) * rest


def covariances(name, p, e, x, presample="backcast", memory="quadratic"):
    """(T, N, N) H_t for (T, N) residuals and (T, K) regressors."""
    scaled = np.nan_to_num(e) / np.sqrt(np.isfinite(e).sum(axis=0))
    sample, losses = scaled.T @ scaled, np.minimum(scaled, 0).T @ np.minimum(scaled, 0)
    path = [next_covariance(name, p, sample, losses, sample, x[0], memory) if presample == "backcast" else sample]
    for t in range(1, len(e)):
        news = expected_news(e[t - 1], path[-1], p.get("nu"))
        path.append(next_covariance(name, p, *news, path[-1], x[t], memory))
    return np.array(path)


def log_densities(e, path, nu=None):
    terms = []
    for shock, covariance in zip(e, path, strict=True):
        seen = ~np.isnan(shock)
        block = covariance[np.ix_(seen, seen)]
        if nu is None:
            terms.append(stats.multivariate_normal.logpdf(shock[seen], cov=block))
        else:
            terms.append(stats.multivariate_t.logpdf(shock[seen], shape=block * (nu - 2) / nu, df=float(nu)))
    return np.array(terms)
