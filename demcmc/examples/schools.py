"""Rubin's (1981) eight schools.

y_j ~ N(mu + tau z_j, sigma_j), z_j ~ N(0, 1), mu ~ N(0, 5), tau ~ half-Cauchy(5).
"""

import numba
import numpy as np

import demcmc


@numba.njit  # optional: plain Python works too, more slowly
def log_density(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
    mu, tau, z = x[0], x[1], x[2:]
    prior = -0.5 * (mu / 5) ** 2 - np.log1p((tau / 5) ** 2) - 0.5 * np.sum(z**2)
    return prior - 0.5 * np.sum(((y - mu - tau * z) / sigma) ** 2)


model = demcmc.Model(
    log_density,
    [demcmc.Parameter("mu"), demcmc.Parameter("tau", lower=0), demcmc.Parameter("z", shape=(8,))],
    args=(np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])),
    blocks=[["mu", "tau"], ["z"]],
)
