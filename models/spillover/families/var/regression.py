"""A VAR as the regression Y = X B + E, and its posterior under normal errors and a flat prior on B and Σ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError

EXPLOSIVE = "The data look explosive: model their changes, or take more days."
_DEPENDENT = "A series or regressor is constant, or follows exactly from the others and the lags. Leave it out."
_COLLINEAR = 1e-10  # the share of a column's length that the columns before it leave unexplained


def design(values: Floats, lags: int) -> Floats:
    """(T − lags, 1 + N lags) X: a constant, the day before, the day before that, and so on."""
    days = len(values) - lags
    return np.hstack([np.ones((days, 1)), *(values[lags - lag :][:days] for lag in range(1, lags + 1))])


class LeastSquares(NamedTuple):
    slopes: Floats  # (K, N)
    residuals: Floats  # (T, N)
    spread: Floats  # a root of (X'X)⁻¹
    triangle: Any  # of the QR decomposition of [X Y]


@dataclass(frozen=True, eq=False)
class Regression:
    x: Floats  # (T, K) the `design`, with any regressors after its constant
    y: Floats  # (T, N)
    lags: int

    @classmethod
    def of(cls, values: Floats, lags: int, regressors: Floats) -> "Regression":
        """Of all rows but the first `lags`."""
        x = design(values, lags)
        return cls(np.hstack([x[:, :1], regressors[lags:], x[:, 1:]]), values[lags:], lags)

    @property
    def fixed(self) -> int:
        """How many columns come before the lags."""
        return self.x.shape[1] - self.lags * self.y.shape[1]

    @cached_property
    def least_squares(self) -> LeastSquares | None:
        """None with too few days for the slopes and a covariance, or where columns follow from each other."""
        k, both = self.x.shape[1], np.hstack([self.x, self.y])
        if len(both) < both.shape[1] or _are_dependent(both, triangle := np.asarray(np.linalg.qr(both, mode="r"))):
            return None
        spread = np.linalg.inv(triangle[:k, :k])
        slopes = spread @ triangle[:k, k:]
        return LeastSquares(slopes, self.y - self.x @ slopes, spread, triangle)

    def own_residuals(self) -> Floats:
        """(T, N) of each series on the fixed columns and its own lags."""
        n, fixed = self.y.shape[1], self.x[:, : self.fixed]
        own = [np.column_stack([fixed, self.x[:, self.fixed + i :: n], self.y[:, i]]) for i in range(n)]
        basis, triangle = np.linalg.qr(own)
        if _are_dependent(np.array(own), triangle):
            raise InputError(_DEPENDENT)
        return (basis[..., -1] * triangle[:, -1, -1:]).T


def _are_dependent(columns: Floats, triangle: Any) -> bool:
    return bool((abs(np.einsum("...ii->...i", triangle)) <= _COLLINEAR * np.linalg.norm(columns, axis=-2)).any())


class RegressionPosterior:
    """Σ is inverse Wishart with scale E'E and T − K − N − 1 degrees of freedom, for least-squares residuals E.

    Given Σ, B is normal about its least-squares estimate, with covariance Σ ⊗ (X'X)⁻¹.
    """

    def __init__(self, regression: Regression) -> None:
        x, y, lags = regression.x, regression.y, regression.lags
        (days, k), n = x.shape, y.shape[1]
        self._degrees = days - k - n - 1
        if self._degrees < n:
            raise InputError(
                f"{days} days are too few for a VAR of {n} series with {lags} lags: it needs at least "
                f'{k + 2 * n + 1}, or prior = "shrinkage".'
            )
        if regression.least_squares is None:
            raise InputError(_DEPENDENT)
        self._days, (self._estimate, _, self._spread, self._triangle) = days, regression.least_squares
        self._scale_root = self._triangle[k:, k:]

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
