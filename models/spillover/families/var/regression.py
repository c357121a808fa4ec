"""A VAR as the regression Y = X B + E, and its posterior under normal errors and a flat prior on B and Σ."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError

_COLLINEAR = 1e-10  # the share of a column's length that the columns before it leave unexplained


def design(values: Floats, lags: int) -> Floats:
    """(T − lags, 1 + N lags) X: a constant, the day before, the day before that, and so on."""
    days = len(values) - lags
    return np.hstack([np.ones((days, 1)), *(values[lags - lag :][:days] for lag in range(1, lags + 1))])


class RegressionPosterior:
    """Σ is inverse Wishart with scale E'E and T − K − N − 1 degrees of freedom, for least-squares residuals E.

    Given Σ, B is normal about its least-squares estimate, with covariance Σ ⊗ (X'X)⁻¹.
    """

    def __init__(self, x: Floats, y: Floats) -> None:
        (days, k), n = x.shape, y.shape[1]
        self._degrees = days - k - n - 1
        if self._degrees < n:
            raise InputError(
                f"{days} days are too few for a VAR of {n} series with {(k - 1) // n} lags: it needs at least "
                f"{k + 2 * n + 1}."
            )
        both = np.hstack([x, y])
        triangle = np.asarray(np.linalg.qr(both, mode="r"))
        if (abs(np.diag(triangle)) <= _COLLINEAR * np.linalg.norm(both, axis=0)).any():
            raise InputError("A series is constant, or follows exactly from the others and the lags. Leave it out.")
        self._days, self._triangle = days, triangle
        self._spread = np.linalg.inv(triangle[:k, :k])  # a root of (X'X)⁻¹
        self._estimate, self._scale_root = self._spread @ triangle[:k, k:], triangle[k:, k:]

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """B (count, K, N) and Σ (count, N, N), by Bartlett's decomposition of a Wishart matrix."""
        n = len(self._scale_root)
        bartlett = np.tril(rng.standard_normal((count, n, n)), -1)
        bartlett[:, range(n), range(n)] = np.sqrt(rng.chisquare(self._degrees - np.arange(n), (count, n)))
        root = np.linalg.inv(bartlett) @ self._scale_root
        noise = rng.standard_normal((count, *self._estimate.shape))
        return self._estimate + self._spread @ noise @ root, root.mT @ root

    def log_likelihood(self, slopes: Floats, sigma: Floats) -> Floats:
        """Of such draws. The triangle of [X Y] stands for all the days."""
        k, n = self._estimate.shape
        errors = self._triangle[:, k:] - self._triangle[:, :k] @ slopes
        squares = np.trace(np.linalg.solve(sigma, errors.mT @ errors), axis1=1, axis2=2)
        return -(self._days * (n * np.log(2 * np.pi) + np.linalg.slogdet(sigma)[1]) + squares) / 2
