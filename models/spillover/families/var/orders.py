"""How many lags a VAR needs, and whose past enters whose equation: tests that heteroskedasticity does not upset."""

import math

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from demcmc.arrays import Floats
from spillover.families.var.regression import Regression

_MOST_LAGS, _MOST_COEFFICIENTS = 10, 30_000
_LEVEL = 0.02  # of all tests together


def needed_lags(values: Floats, regressors: Floats) -> int:
    """The longest lag that adds to the shorter ones, by one clear coefficient or by all of them together.

    It looks as far back as leaves half of the complete days as degrees of freedom.
    """
    days, n = values.shape
    most = min(_MOST_LAGS, days // (2 * n + 1), _MOST_COEFFICIENTS // n**2)
    for lag in range(most, 1, -1):
        x, y = Regression.of(values, lag, regressors).complete
        if len(y) < 2 * n * lag:
            continue
        (basis, triangle), first = np.linalg.qr(x), x.shape[1] - n
        own, errors = slice(first, first + n), y - basis[:, :first] @ (basis[:, :first].T @ y)
        single = _scores(basis[:, own] @ np.linalg.pinv(triangle[own, own]).T, errors, first)
        together = _scores(basis[:, own], np.linalg.qr(errors)[0], first)
        p_value = min(2 * n * n * ndtr(-abs(single).max()), chdtrc(n * n, np.square(together).sum()))
        if p_value < _LEVEL / (2 * (most - 1)):
            return lag
    return 1


def _scores(x: Floats, errors: Floats, used: int) -> Floats:
    """t statistics for the products of all pairs of columns, from both of which so many others were taken out."""
    return x.T @ errors / np.sqrt((x**2).T @ errors**2) * math.sqrt(1 - used / len(x))


def granger_by_least_squares(regression: Regression) -> Floats:
    """(target, source) p-values of Wald's test, with MacKinnon and White's (1985) covariance HC3.

    All are NaN where there is no least-squares estimate.
    """
    x, n, lags = regression.complete[0], regression.y.shape[1], regression.lags
    days, k = x.shape
    found = np.full((n, n), math.nan)
    if (fitted := regression.least_squares) is None or days < k + 2 * n:
        return found
    weights = fitted.spread @ (x @ fitted.spread).T
    squares = np.square(fitted.residuals / (1 - np.einsum("tk,kt->t", x, weights))[:, None])
    for source in range(n):
        own, slopes = (each[regression.fixed + source :: n] for each in (weights, fitted.slopes))
        covariances = ((own[:, None] * own).reshape(-1, days) @ squares).T.reshape(n, lags, lags)
        wald = np.einsum("li,il->i", slopes, np.linalg.solve(covariances, slopes.T[..., None])[..., 0])
        found[:, source] = fdtrc(lags, days - k, wald / lags)
    np.fill_diagonal(found, math.nan)
    return found
