"""The mean of a separable model, and the first estimate of it, whose residuals are the variances' news."""

from functools import cached_property

import numpy as np

from demcmc.arrays import Floats
from spillover.families.lead_lag import standardised
from spillover.families.var.paths import add_lags
from spillover.means.equation import expected_returns
from spillover.means.model import MeanModel
from spillover.means.responses import are_stationary
from spillover.parameters.coefficients import Coefficients

_NU, _ROUNDS = 10.0, 3  # the t law by which the first estimate weighs the days, and how often it does
_CLEAR = 3.5  # the t statistic with which another series' lag enters the first estimate


def forward_selection(
    gram: Floats, products: Floats, is_forced: Floats, is_allowed: Floats, least: float
) -> Floats:
    """Least squares on the forced regressors, and on one more while that lowers the sum of squares by `least`."""
    chosen, slopes = list(np.flatnonzero(is_forced)), np.zeros(len(gram))
    while True:
        explained = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], gram[chosen])[0]
        slopes[chosen] = np.linalg.lstsq(gram[np.ix_(chosen, chosen)], products[chosen])[0]
        left = np.diag(gram) - (explained * gram[chosen]).sum(axis=0)
        gains = is_allowed * (products - slopes[chosen] @ gram[chosen]) ** 2 / (left + 1e-6 * gram[0, 0])
        if not gains.max() > least:
            return slopes
        chosen.append(gains.argmax())


def _day_weights(y: Floats, errors: str) -> Floats:
    """(T, 1) roughly those that the likelihood gives: less for a day in a volatile time, and for a wild one."""
    z, n = np.nan_to_num(standardised(y)), y.shape[1]
    with np.errstate(invalid="ignore"):
        precisions = np.median(np.nan_to_num(z / y, nan=1.0) ** 2, axis=1, keepdims=True)
    distances = (z @ np.linalg.pinv(z.T @ z / len(z), hermitian=True) * z).sum(axis=1, keepdims=True)
    return precisions if errors == "normal" else precisions * (_NU + n) / (_NU + distances)


class SeparableMean(MeanModel):
    """The sample mean stands in for the lag of a closed market. All of it is array code."""

    @cached_property
    def centre(self) -> Floats:
        return self._centres[0] * (self.options.mean != "zero")

    @cached_property
    def history(self) -> Floats:
        """(lags, T + 1, N) the returns so many days before each of the likelihood's days, and before the next."""
        filled, days = np.where(np.isnan(self.table.values), self.centre, self.table.values), len(self.returns) + 1
        filled = filled if len(filled) else np.tile(self.centre, (self.depth, 1))
        lags = [filled[self.depth - lag :][:days] for lag in range(1, self.depth + 1)]
        return np.reshape(lags, (self.depth, days, len(self.sd)))

    @cached_property
    def regressors(self) -> Floats:
        """(T, K) the constant, and the lags in their own units."""
        return np.hstack([np.ones((len(self.returns), 1)), *((self.history[:, :-1] - self.centre) / self.sizes)])

    @cached_property
    def indices(self) -> Floats:
        """(N, K) in theta."""
        lags = (self.layout.indices(f"Phi{lag + 1}") for lag in range(self.depth))
        return np.column_stack([self.layout.indices("mu", self.sd.shape), *lags])

    @cached_property
    def is_own(self) -> Floats:
        """(N, K) the terms that are never absent."""
        return np.column_stack([np.ones(n := len(self.sd), bool), *[np.eye(n, dtype=bool)] * self.depth])

    @cached_property
    def first_residuals(self) -> Floats:
        """(T, N) by weighted least squares on the fitted days. NaN where a market is closed."""
        y, x = (self.returns - self.centre) / self.sizes, self.regressors
        if self.options.mean == "zero" or self.is_fitted.sum() < 2:
            return y * self.sizes
        residuals, known, past = y, np.nan_to_num(y[self.is_fitted]), x[self.is_fitted]
        for _ in range(_ROUNDS):
            weights = _day_weights(residuals[self.is_fitted], self.options.errors)
            gram, least = (past * weights).T @ past, _CLEAR**2 * (weights * known**2).mean(axis=0)
            products, slopes = (known * weights).T @ past, []
            for i, is_closed in enumerate(~self.is_open[self.is_fitted].T):
                own = gram - (past[is_closed] * weights[is_closed]).T @ past[is_closed] if is_closed.any() else gram
                given = self.is_own[i], self.indices[i] >= 0, least[i] / (1 - is_closed.mean())
                slopes.append(forward_selection(own, products[i], *given))
            residuals = y - x @ np.transpose(slopes)
        return residuals * self.sizes

    def expected(self, theta: Floats) -> Floats:
        p, past = Coefficients(self.layout, theta), self.history[:, :-1]
        p["mu"] = p.get("mu", np.zeros(len(self.sd)))[:, None]
        return np.broadcast_to(expected_returns(p, list(past.mT), []).T, past.shape[1:])

    def residuals(self, theta: Floats) -> Floats:
        return self.returns - self.expected(theta)

    def violation(self, theta: Floats) -> str | None:
        phi = Coefficients(self.layout, theta[None]).lags("Phi")
        return super().violation(theta) if phi and not are_stationary(phi)[0] else None

    def returns_from(self, theta: Floats, residuals: Floats, *, from_end: bool) -> Floats:
        if not self.depth:
            return super().returns_from(theta, residuals, from_end=from_end)
        (paths, _, n), p = residuals.shape, Coefficients(self.layout, theta)
        past = self.history[::-1, -1] if from_end else np.zeros((self.depth, n))
        y = np.concatenate([np.broadcast_to(past, (paths, self.depth, n)), residuals + p.mu], axis=1)
        add_lags(np.hstack(p.lags("Phi")[::-1]), y.reshape(paths, -1))
        return y[:, self.depth :]
