"""The TVP-VAR of Antonakakis, Chatziantoniou and Gabauer (2020), as the R package ConnectednessApproach runs it.

It is a Kalman filter of b, the rows of A in x_t = A z_t + e_t, for the lags z_t of the demeaned data. Its mean and
its prior come from days that it has not reached.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgesv

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.families.var.regression import design

_SQUARINGS = 8


class Path(NamedTuple):
    """Each day's estimates, given that day too."""

    phi: Floats  # (T, N, N lags)
    covariance: Floats  # (T, N, N)
    mean: Floats  # (N,)


def _prior(values: Floats, lags: int) -> tuple[Floats, Floats, Floats]:
    """A, V and S by least squares. V has no residual variance, so it depends on the data's units."""
    x, y = design(values, lags), values[lags:]
    slopes, _, rank, _ = np.linalg.lstsq(x, y)
    residuals = y - x @ slopes
    if rank < x.shape[1] or np.linalg.matrix_rank(residuals) < y.shape[1]:
        raise InputError(
            "Within prior_window a series is constant, or follows exactly from the others. Leave it out, or "
            "lengthen the window."
        )
    variance = np.kron(np.eye(y.shape[1]), np.linalg.inv(x.T @ x)[1:, 1:])
    return np.asarray(slopes[1:].T, float), variance, residuals.T @ residuals / len(y)


def _is_stable(companion: Floats) -> bool:
    """A power with a norm below 1 shows it, mostly after a product or two and far faster than the eigenvalues."""
    power = companion
    for _ in range(_SQUARINGS):
        if (size := np.vdot(power, power)) < 1:
            return True
        if size > 1e100:
            break
        power = power.dot(power)
    return bool(abs(np.linalg.eigvals(companion)).max() <= 1)


def published_path(values: Floats, lags: int, kappa: Sequence[float], prior_window: int, fitted: int) -> Path:
    """The mean is that of the first `fitted` rows. Z = I ⊗ z' is never formed, and V is updated in place."""
    mean, (days, n), k = values[:fitted].mean(axis=0), values.shape, values.shape[1] * lags
    x, (state, v, s) = values - mean, _prior(values[: prior_window - lags], lags)
    phi, covariance = np.tile(state, (days, 1, 1)), np.tile(s, (days, 1, 1))
    for t in range(1, lags + 1):
        covariance[t] = s = kappa[1] * s + 0.1 * (1 - kappa[1]) * np.outer(x[t], x[t])
    latest, companion = state, np.eye(k, k, -n)
    for t, z in enumerate(np.ascontiguousarray(design(x, lags)[:, 1:]), lags):
        growth = 1.0
        if t > lags:
            e, growth = x[t] - latest.dot(z), 1 / kappa[0]
            covariance[t] = s = kappa[1] * s + (1 - kappa[1]) * e[:, None] * e
        # V Z' and Z V are found apart: taking one for the other's transpose lets rounding errors grow as 1 / κ1^t.
        pz, zp = v.reshape(-1, k).dot(growth * z).reshape(-1, n), growth * z @ v.reshape(n, k, -1)
        gain = pz.dot(dgesv(s + zp.reshape(-1, k).dot(z).reshape(n, n), np.eye(n))[2])
        v = dgemm(-1.0, zp.T, gain.T, growth, v.T, overwrite_c=True).T
        companion[:n] = latest = state + gain.dot(x[t] - state.dot(z)).reshape(n, k)
        phi[t], state = (latest, latest) if _is_stable(companion) else (phi[t - 1], 0.99 * state)
    return Path(phi, covariance, mean)
