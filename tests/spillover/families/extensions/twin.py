"""Slow, obvious twins of `power`, ARFIMA, ADCC, `cholesky` and the skewed t, which combine freely."""

import itertools

import numpy as np
from scipy import integrate, special, stats

from tests.spillover.families import correlation_twin
from tests.spillover.families.covariance import twin as covariance_twin
from tests.spillover.families.zones import twin as zones_twin
from tests.spillover.families.zones.cases import twin_names
from tests.spillover.means.test_mean import slow_residuals


def residuals(p, y, lags):
    if "d" not in p:
        return slow_residuals({"mu": np.zeros(y.shape[1])} | p, y, lags)
    k = np.arange(len(y))[:, None]
    weights = special.binom(p["d"], k) * (-1.0) ** k
    u = np.array([(weights[: t + 1] * (y - p["mu"])[t::-1]).sum(axis=0) for t in range(len(y))])
    return np.array(
        [u[t] - sum(p[f"Phi{lag}"] @ u[t - lag] for lag in range(1, lags + 1)) for t in range(lags, len(y))]
    )


def unit_t(nu):
    return stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()


def absolute_moment(nu, power):
    density = unit_t(nu).pdf
    return 2 * integrate.quad(lambda z: z**power * density(z), 0, np.inf, epsabs=1e-13, epsrel=1e-13)[0]


def power_variances(family, p, e, x, first=None):
    power, n = p.get("power", family.options.power or 2), e.shape[1]
    sizes, falls = abs(e) ** power, abs(np.minimum(e, 0)) ** power
    mean = absolute_moment(p.get("nu"), power) if np.isnan(e).any() else np.nan
    before = np.nanmean(sizes, 0), np.nanmean(falls, 0), np.nanmean(e**2, 0) ** (power / 2)
    past, found = [before] * max(family.options.order), []
    for t in range(len(e)):
        s = p["omega"] + p.get("D", np.zeros((n, 0))) @ x[t]
        for lag, (kind, letter) in itertools.product(range(1, max(family.options.order) + 1), enumerate("AGB")):
            s = s + p.get(letter + str(lag) * (lag > 1), np.zeros((n, n))) @ past[-lag][kind]
        if t == 0 and family.options.presample == "first":
            s = before[2] if first is None else first ** (power / 2)
        closed = np.isnan(e[t])
        past.append((np.where(closed, mean * s, sizes[t]), np.where(closed, mean * s / 2, falls[t]), s))
        found.append(s ** (2 / power))
    return np.array(found)


def _mean_outer(z):
    """With closed markets, a pair's correlation comes from the days that it shares."""
    found = np.empty((z.shape[1],) * 2)
    for i, j in np.ndindex(found.shape):
        x, y = z[~np.isnan(z[:, i] + z[:, j])][:, [i, j]].T
        found[i, j] = x @ y * np.sqrt(np.nanmean(z[:, i] ** 2) * np.nanmean(z[:, j] ** 2) / (x @ x * (y @ y)))
    return found


def adcc_correlations(family, p, z):
    """At most one market may be closed on a day."""
    losses, centred = np.minimum(z, 0), family.options.loss_target != "mean"
    target, means = _mean_outer(z), np.nanmean(losses, 0)
    loss_target = _mean_outer(losses) - centred * np.outer(means, means)
    q, found = target, []
    for day in z:
        r, seen = q / np.sqrt(np.outer(np.diag(q), np.diag(q))), ~np.isnan(day)
        slopes = r[:, seen] @ np.linalg.inv(r[seen][:, seen])
        mean, rest = slopes @ day[seen], r - slopes @ r[seen]
        n, spread = np.minimum(mean, 0), np.zeros(len(q))
        for i in np.flatnonzero(~seen):
            law = stats.truncnorm(-np.inf, -mean[i] / np.sqrt(rest[i, i]), mean[i], np.sqrt(rest[i, i]))
            chance = stats.norm.cdf(law.args[1])
            n[i] = chance * law.mean()
            spread[i] = chance * (law.var() + law.mean() ** 2) - n[i] ** 2
        news = p["a"] * (np.outer(mean, mean) + rest) + p["g"] * (np.outer(n, n) + np.diag(spread))
        q = (1 - p["a"] - p["b"]) * target - p["g"] * loss_target + news + p["b"] * q
        found.append(r)
    return np.array(found)


def cholesky_covariances(family, p, e, x):
    root, unit, lowers = np.linalg.cholesky(e.T @ e / len(e)), np.eye(e.shape[1]), []
    q, before = root / np.diag(root) - unit, np.zeros(len(unit))
    for t, day in enumerate(e):
        if t or family.options.presample == "backcast":
            q = p["gamma0"] + p["gamma1"] * q + np.diag(before) @ p["gamma2"]
        lowers.append(unit + q)
        before = day
    g = power_variances(family, p, np.linalg.solve(lowers, e[..., None])[..., 0], x, np.diag(root) ** 2)
    return np.array([lower @ np.diag(day) @ lower.T for lower, day in zip(lowers, g, strict=True)])


def skewed_log_densities(e, covariances, nu, skew):
    """A mixture over the orthants. The moments of y come from those of the signs and of the sizes."""
    n, size = len(skew), absolute_moment(nu, 1)
    sizes = np.where(np.eye(n), 1, 2 / np.pi)
    signs = np.array(list(itertools.product([-1, 1], repeat=n)))
    chances, factors = ((1 + signs * skew) / 2).prod(axis=1), signs + skew
    mean = size * chances @ factors
    root = np.linalg.cholesky(sizes * (factors.T * chances @ factors) - np.outer(mean, mean))
    whitening = root @ np.linalg.inv(np.linalg.cholesky(covariances))
    y = mean + (whitening @ e[..., None])[..., 0]
    spherical = stats.multivariate_t(shape=np.eye(n) * (1 - 2 / nu), df=nu)
    return spherical.logpdf(y / (1 + np.sign(y) * skew)) + np.linalg.slogdet(whitening)[1]


def _egarch_variances(family, p, e, x):
    """Under skewed errors, E|z| is Hansen's: so centre it at the t's, and move the difference into omega."""
    if "skew" not in p:
        return correlation_twin.variances(family, p, e, x)
    from arch.univariate import SkewStudent

    sizes = np.array([-2 * SkewStudent().partial_moment(1, 0, [p["nu"], skew]) for skew in p["skew"]])
    shift = p["A"] @ (absolute_moment(p["nu"], 1) - sizes)
    later = np.hstack([x, np.arange(len(e))[:, None] > 0])  # the presample has no news to centre
    loadings = np.column_stack([p.get("D", np.zeros((len(shift), 0))), shift])
    return correlation_twin.variances(family, p | {"D": loadings}, e, later)


def covariances(family, p, e, x):
    if family.name == "cholesky":
        return cholesky_covariances(family, p, e, x)
    if family.name == "var":
        return np.tile(p["Sigma"], (len(e), 1, 1))
    if family.name not in ("eccc", "egarch"):
        return covariance_twin.covariances(family.name, p, e, x, family.options.presample, "quadratic")
    sd = np.sqrt((power_variances if family.name == "eccc" else _egarch_variances)(family, p, e, x))
    correlations = (adcc_correlations if "g" in p else correlation_twin.correlations)(family, p, e / sd)
    return correlations * sd[:, :, None] * sd[:, None, :]


def loglik(family, theta):
    p, first = family.layout.unpack(theta), family.conditioning_days
    e, x = residuals(p, family.table.values, first), family.table.regressors[first:]
    if family.name == "zones":
        return zones_twin.pointwise(e, p, *twin_names(family), family.options.presample, None).sum()
    path = covariances(family, p, e, x)
    if "skew" in p:
        return skewed_log_densities(e, path, p["nu"], p["skew"]).sum()
    return covariance_twin.log_densities(e, path, p.get("nu")).sum()
