"""VARs at known parameters, simulated by a plain loop."""

import numpy as np

import spillover
from spillover import Fit, Table

TRUTH = {
    "mu": [0.5, -1.0, 0.0],
    "Phi1": [[0.5, 0.2, 0.0], [0.3, 0.3, -0.2], [0.1, 0.25, 0.4]],
    "Phi2": [[0.1, 0.0, 0.15], [0.0, 0.2, 0.0], [0.1, 0.0, 0.1]],
    "Sigma": [[1.0, 0.8, 0.15], [0.8, 4.0, -0.3], [0.15, -0.3, 0.25]],
}
NOTHING = {"mu": [0, 0, 0], "Phi1": 0.5 * np.eye(3), "Phi2": 0.2 * np.eye(3), "Sigma": np.eye(3)}


def simulated(days, seed=1, params=TRUTH):
    rng, (mu, first, second, sigma) = np.random.default_rng(seed), map(np.array, params.values())
    y = mu + rng.multivariate_normal(0 * mu, sigma, days + 200)
    for t in range(2, len(y)):
        y[t] += first @ y[t - 1] + second @ y[t - 2]
    return Table(y[200:], ("a", "b", "c"))


def exact_fit(table, draws=1000, seed=1, lags=2):
    family = spillover.make_family("var", table, lags=lags)
    return Fit.at(family, family.exact_posterior()(np.random.default_rng(seed), draws))


def least_squares(values, lags):
    """The parameters by name, with the covariance that maximises the likelihood."""
    n, y = values.shape[1], values[lags:]
    x = np.array([[1, *values[t - lags : t][::-1].ravel()] for t in range(lags, len(values))])
    slopes = np.linalg.lstsq(x, y)[0]
    phi = {f"Phi{lag + 1}": slopes[1 + n * lag :][:n].T for lag in range(lags)}
    return {"mu": slopes[0], **phi, "Sigma": np.cov((y - x @ slopes).T, bias=True)}
