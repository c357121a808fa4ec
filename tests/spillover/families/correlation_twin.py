"""The slow, obvious twin of `eccc` and `egarch`, and the cases on which both families are tried."""

import numpy as np
from scipy import stats

import spillover
from spillover.data.table import Table
from spillover.families.eccc.family import Eccc
from spillover.families.egarch.family import Egarch
from tests.support import real_data

FAMILIES = {"eccc": Eccc, "egarch": Egarch}


def build(name, table, **options):
    family = FAMILIES[name]
    return family(family.options_type.parse(options, "model"), table)


def random_table(n, days=150, blank=0.0, regressors=(), seed=0):
    """Correlated, heavy-tailed returns in unlike units."""
    rng = np.random.default_rng(seed)
    values = (rng.standard_t(6, (days, n)) + rng.standard_normal((days, 1)) + 0.1) * 10 ** rng.uniform(-1, 1, n)
    closed = rng.random((days, n)) < blank
    closed[[0, 1, -1], 0] = blank > 0
    closed[closed.all(axis=1), -1] = False
    names = tuple(f"y{i + 1}" for i in range(n))
    columns = rng.random((days, len(regressors)))
    return Table(np.where(closed, np.nan, values), names, regressors=columns, regressor_names=tuple(regressors))


def admissible_start(family, rng):
    for _ in range(100):
        theta = family.theta(family.start(rng)[family.space.free])
        if family.violation(theta) is None and np.isfinite(family.loglik(theta)):
            return theta
    raise AssertionError("no admissible start")


def conrad_and_weber(name, **options):
    """The Gaussian QML fit of their section 3, and its free entries of omega, A and B."""
    table = spillover.read_table(real_data("returns/french_size_weekly.csv"), columns=["large", "small"])
    family = build(name, table, mean="var", **options)
    estimate = spillover.optimize(family)
    wanted = [i for i in family.space.free if family.layout.labels[i].startswith(("omega", "A", "B"))]
    return estimate, estimate.theta[wanted]


def _lag(values, letter, lag, n):
    return values.get(letter + (str(lag) if lag > 1 else ""), np.zeros((n, n)))


def variances(family, values, e, regressors):
    """(T, N) h_t for residuals that are NaN where a market is closed."""
    (days, n), depth, logarithmic = e.shape, max(family.options.order), family.name == "egarch"
    s, nu = np.nanmean(e**2, axis=0), values.get("nu")
    mean_size = stats.t(nu, scale=np.sqrt(1 - 2 / nu)).expect(abs) if nu else np.sqrt(2 / np.pi)
    before = (np.zeros(n), np.zeros(n), np.log(s)) if logarithmic else (s, np.nanmean(np.minimum(e, 0) ** 2, 0), s)
    past, found = [before] * depth, []
    for t in range(days):
        x = values["omega"] + values.get("D", np.zeros((n, 0))) @ regressors[t]
        for lag in range(1, depth + 1):
            a, sign = _lag(values, "A", lag, n), _lag(values, "Theta" if logarithmic else "G", lag, n)
            sign = a @ np.diag(values["delta"]) if "delta" in values else sign
            x = x + a @ past[-lag][0] + sign @ past[-lag][1] + _lag(values, "B", lag, n) @ past[-lag][2]
        if t == 0 and family.options.presample == "first":
            x = before[2]
        h, closed = np.exp(x) if logarithmic else x, np.isnan(e[t])
        z = e[t] / np.sqrt(h)
        if logarithmic:
            past.append((np.where(closed, 0, abs(z) - mean_size), np.where(closed, 0, z), x))
        else:
            past.append((np.where(closed, h, e[t] ** 2), np.where(closed, h / 2, np.minimum(e[t], 0) ** 2), x))
        found.append(h)
    return np.array(found)


def correlations(family, values, z):
    """(T, N, N) R_t."""
    days, n = z.shape
    if "a" not in values:
        return np.tile(values.get("R", np.eye(1)), (days, 1, 1))
    target = np.empty((n, n))
    for i, j in np.ndindex(n, n):
        x, y = z[~np.isnan(z[:, i] + z[:, j])][:, [i, j]].T
        target[i, j] = x @ y * np.sqrt(np.nanmean(z[:, i] ** 2) * np.nanmean(z[:, j] ** 2) / (x @ x * (y @ y)))
    q = target = target if family.options.target is None else np.array(family.options.target)
    found = []
    for t in range(days):
        r, seen = q / np.sqrt(np.outer(np.diag(q), np.diag(q))), ~np.isnan(z[t])
        slopes = r[:, seen] @ np.linalg.inv(r[seen][:, seen])
        products = np.outer(slopes @ z[t, seen], slopes @ z[t, seen]) + r - slopes @ r[seen]
        q = (1 - values["a"] - values["b"]) * target + values["a"] * products + values["b"] * q
        found.append(r)
    return np.array(found)


def twin(family, theta):
    """Each day's log-likelihood and H_t, for a zero or constant mean or a VAR(1) without closed markets."""
    values, y, regressors = family.layout.unpack(theta), family.table.values, family.table.regressors
    e = y - values.get("mu", 0)
    if "Phi1" in values:
        e, regressors = e[1:] - y[:-1] @ values["Phi1"].T, regressors[1:]
    deviations = np.sqrt(variances(family, values, e, regressors))
    covariances = correlations(family, values, e / deviations) * deviations[:, :, None] * deviations[:, None, :]
    terms = []
    for shock, covariance in zip(e, covariances, strict=True):
        seen, nu = ~np.isnan(shock), values.get("nu")
        part = covariance[seen][:, seen]
        density = (
            stats.multivariate_t(shape=part * (1 - 2 / nu), df=nu) if nu else stats.multivariate_normal(cov=part)
        )
        terms.append(density.logpdf(shock[seen]))
    return np.array(terms), covariances
