"""A VAR as the regression Y = X B + E, and its posterior under normal errors and a flat prior on B and Σ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.families.var.closed import guessed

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
    closed: Bools  # (lags + T, N) the values that are only `guessed`

    @classmethod
    def of(cls, values: Floats, lags: int, regressors: Floats) -> "Regression":
        """Of all rows but the first `lags`."""
        if (closed := np.isnan(values)).any():
            values = guessed(values, lags)
        x = design(values, lags)
        return cls(np.hstack([x[:, :1], regressors[lags:], x[:, 1:]]), values[lags:], lags, closed)

    @property
    def fixed(self) -> int:
        """How many columns come before the lags."""
        return self.x.shape[1] - self.lags * self.y.shape[1]

    @cached_property
    def complete(self) -> tuple[Floats, Floats]:
        """X and Y on the days whose values and lags are all known."""
        if not self.closed.any():
            return self.x, self.y
        is_kept = np.convolve(self.closed.any(axis=1), np.ones(self.lags + 1), "valid") == 0
        return self.x[is_kept], self.y[is_kept]

    @cached_property
    def least_squares(self) -> LeastSquares | None:
        """On the complete days. None if they are too few for a covariance, or if columns follow from each other."""
        (x, y), k, both = self.complete, self.x.shape[1], np.hstack(self.complete)
        if len(both) < both.shape[1] or _are_dependent(both, triangle := np.asarray(np.linalg.qr(both, mode="r"))):
            return None
        spread = np.linalg.inv(triangle[:k, :k])
        slopes = spread @ triangle[:k, k:]
        return LeastSquares(slopes, y - x @ slopes, spread, triangle)

    def own_residuals(self) -> Floats:
        """(N, T) of each series on the fixed columns and its own lags; NaN where it is closed."""
        n, fixed, closed = self.y.shape[1], self.x[:, : self.fixed], self.closed[self.lags :].T
        own = np.array([np.column_stack([fixed, self.x[:, self.fixed + i :: n], self.y[:, i]]) for i in range(n)])
        own[closed] = 0
        basis, triangle = np.linalg.qr(own)
        if _are_dependent(own, triangle):
            raise InputError(_DEPENDENT + " Or a market is too seldom open on days in a row." * bool(closed.any()))
        return np.where(closed, np.nan, basis[..., -1] * triangle[:, -1, -1:])

    def shocks(self, own_residuals: Floats) -> Floats:
        """Those, or with days enough the least-squares ones, in which no lagged shock passes for volatility."""
        if self.least_squares is None or len(self.least_squares.residuals) < 3 * self.x.shape[1]:
            return own_residuals
        return np.where(np.isnan(own_residuals), np.nan, (self.y - self.x @ self.least_squares.slopes).T)

    def expected(self, slopes: Floats, days: slice) -> Floats:
        """(draws, days, N) for (draws, K, N) B. As a lag, a closed market's expected value stands in for it."""
        if not (closed := self.closed[self.lags :]).any():
            return self.x[days] @ slopes
        count, n = self.y.shape
        found, phi = self.x @ slopes, slopes[:, self.fixed :].reshape(len(slopes), self.lags, n, n)
        for day in np.flatnonzero(closed.any(axis=1)):
            changes = (found[:, day] - self.y[day])[:, closed[day]]
            later = phi[:, : count - day - 1, closed[day]]
            found[:, day + 1 : day + 1 + self.lags] += np.einsum("dc,dlcn->dln", changes, later)
        return found[:, days]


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
