"""Series whose connectedness is known."""

import numpy as np


def garch_noise(rng, days, n):
    """Independent GARCH(1,1) series with t(5) errors."""
    values, h = np.sqrt(0.6) * rng.standard_t(5, (days, n)), np.ones(n)
    for y in values:
        y *= np.sqrt(h)
        h = 0.02 + 0.1 * y**2 + 0.88 * h
    return values


def var_path(rng, *stretches):
    """A VAR(1) through stretches of (days, Phi, Sigma)."""
    values = [np.zeros(len(stretches[0][1]))]
    for days, phi, sigma in stretches:
        for e in rng.standard_normal((days, len(phi))) @ np.linalg.cholesky(sigma).T:
            values.append(phi @ values[-1] + e)
    return np.array(values[1:])


def true_shares(phi, sigma, horizon=10):
    """Diebold and Yilmaz's (2012) table of a VAR(1), in percent."""
    weights = sum((np.linalg.matrix_power(phi, h) @ sigma) ** 2 for h in range(horizon)) / np.diag(sigma)
    return 100 * weights / weights.sum(axis=1, keepdims=True)


def true_total(phi, sigma):
    return 100 - np.trace(true_shares(phi, sigma)) / len(phi)
