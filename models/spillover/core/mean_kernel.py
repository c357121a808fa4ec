"""The compiled side of the mean models.

    E_{t-1} y_t = mu + Σ_l Phi_l y_{t-l} + Σ_l Gamma_l min(y_{t-l}, 0) + Σ_l MA_l e_{t-l}

Where a market is closed its residual is 0, and its expected return stands in for the return.
"""

from typing import NamedTuple

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import kernel
from spillover.core.space import LINEAR, Space, place
from spillover.core.stability import is_stable

# The first axis of `Mean.slopes`.
PHI, GAMMA, MA = range(3)


class Mean(NamedTuple):
    """N series over the T days of the likelihood. P is the longest lag."""

    residuals: Floats  # (N, T) what `residuals` writes; 0 where closed. Do not write to it.
    is_open: Bools  # (N, T)
    complete: bool  # whether every market is open on every day
    serial: bool  # whether a day's mean needs the residuals before it
    history: Floats  # (3, N, P + T) work array: y, min(y, 0) and e, after P days that only condition
    mu: Ints  # (N,) places in theta, or -1
    slopes: Ints  # (3, P, N, N) places in theta, or -1
    moments: Floats  # (4, N): the sample means of the three rows of `history`, then the standard deviations
    days_together: Floats  # (N, N) on how many days both markets are open
    companion: Floats  # (2, N P, N P) work array


@kernel
def residuals(theta: Floats, mean: Mean) -> Floats:
    """(N, T) e_t = y_t − mean_t, and 0 where a market is closed. It is a work array: copy it to keep it."""
    if mean.serial:
        _day_by_day(theta, mean)
    elif mean.mu[0] >= 0:
        for i in range(len(mean.mu)):
            _whole_series(theta, mean, i)
    return mean.residuals


@kernel
def _whole_series(theta: Floats, mean: Mean, i: int) -> None:
    """One pass over the days for each coefficient, so that every pass vectorises."""
    depth, days = mean.slopes.shape[1], mean.residuals.shape[1]
    e, y, mu = mean.residuals[i], mean.history[PHI, i, depth:], theta[mean.mu[i]]
    if not mean.complete:
        is_open = mean.is_open[i]
        for t in range(days):
            e[t] = (y[t] - mu) * is_open[t]
        return
    for t in range(days):
        e[t] = y[t] - mu
    for term in range(MA):
        for lag in range(depth):
            for j in range(len(mean.mu)):
                if mean.slopes[term, lag, i, j] >= 0:
                    slope, past = theta[mean.slopes[term, lag, i, j]], mean.history[term, j, depth - 1 - lag :]
                    for t in range(days):
                        e[t] -= slope * past[t]


@kernel(inline="always")
def _expected(theta: Floats, mu: Ints, slopes: Ints, history: Floats, i: int, t: int) -> float:
    total = theta[mu[i]]
    for term in range(3):
        for lag in range(slopes.shape[1]):
            for j in range(len(mu)):
                if slopes[term, lag, i, j] >= 0:
                    total += theta[slopes[term, lag, i, j]] * history[term, j, t - 1 - lag]
    return total


@kernel
def _day_by_day(theta: Floats, mean: Mean) -> None:
    history, depth = mean.history, mean.slopes.shape[1]
    for t in range(depth, history.shape[2]):
        for i in range(len(mean.mu)):
            expected = _expected(theta, mean.mu, mean.slopes, history, i, t)
            if not mean.is_open[i, t - depth]:
                history[PHI, i, t], history[GAMMA, i, t] = expected, min(expected, 0.0)
            history[MA, i, t] = mean.residuals[i, t - depth] = history[PHI, i, t] - expected


@kernel
def add_mean(theta: Floats, mean: Mean, history: Floats, paths: Floats) -> None:
    """Turn (paths, days, N) residuals into returns, in place. `history` is (3, N, P + days), its first P set."""
    depth = mean.slopes.shape[1]
    for path in range(len(paths)):
        for t in range(depth, history.shape[2]):
            for i in range(len(mean.mu)):
                e = paths[path, t - depth, i]
                y = paths[path, t - depth, i] = e + _expected(theta, mean.mu, mean.slopes, history, i, t)
                history[PHI, i, t], history[GAMMA, i, t], history[MA, i, t] = y, min(y, 0.0), e


@kernel(fastmath={"reassoc", "contract"})
def mean_product(mean: Mean, i: int, j: int) -> float:
    """S_ij, the mean of e_i e_j over the days on which both are open. Call `residuals` first."""
    first, second, total = mean.residuals[i], mean.residuals[j], 0.0
    for t in range(len(first)):
        total += first[t] * second[t]
    return total / max(mean.days_together[i, j], 1.0)


@kernel
def _has_stable_roots(theta: Floats, mean: Mean, phi: float, gamma: float, ma: float) -> bool:
    """Whether the lag polynomial with coefficients phi Phi_l + gamma Gamma_l + ma MA_l is stable."""
    n, work, weights = len(mean.mu), mean.companion, (phi, gamma, ma)
    largest = 0.0
    for i in range(n):
        row = 0.0
        for column in range(work.shape[1]):
            lag, j, value = column // n, column % n, 0.0
            for term in range(3):
                if mean.slopes[term, lag, i, j] >= 0:
                    value += weights[term] * theta[mean.slopes[term, lag, i, j]]
            work[0, i, column] = value * mean.moments[3, j] / mean.moments[3, i]
            row += abs(work[0, i, column])
        largest = max(largest, row)
    if largest < 1:  # a contraction, as nearly all are for returns
        return True
    for i in range(n, work.shape[1]):
        for column in range(work.shape[1]):
            work[0, i, column] = 1.0 if column == i - n else 0.0
    return is_stable(work)


@kernel
def mean_support(theta: Floats, mean: Mean) -> bool:
    """Whether the mean is stationary, after gains and after losses, and its moving average invertible."""
    return mean.slopes.shape[1] == 0 or (
        _has_stable_roots(theta, mean, 1.0, 0.0, 0.0)
        and (mean.slopes[GAMMA, 0, 0, 0] < 0 or _has_stable_roots(theta, mean, 1.0, 1.0, 0.0))
        and (mean.slopes[MA, 0, 0, 0] < 0 or _has_stable_roots(theta, mean, 0.0, 0.0, -1.0))
    )


@kernel
def mean_chart(space: Space, mean: Mean, forward: bool) -> float:
    """Slopes in units of the series' spreads; `mu` as the distance from the one that centres the residuals."""
    total, spread = 0.0, mean.moments[3]
    for i in range(len(mean.mu)):
        centre = mean.moments[PHI, i]
        for term in range(3):
            for lag in range(mean.slopes.shape[1]):
                for j in range(len(mean.mu)):
                    at = mean.slopes[term, lag, i, j]
                    if at >= 0:
                        total += place(space, at, LINEAR, 0.0, spread[i] / spread[j], forward)
                        centre -= space.theta[at] * mean.moments[term, j]
        total += place(space, mean.mu[i], LINEAR, centre, spread[i], forward)
    return total
