"""Realised variances as the news that B and G act on: Clements, Hurn and Volkov (2015).

The likelihood takes them as given. Simulations and forecasts draw them from the law

    RV_it = ratio_i h_it (weight_i z_it² + 1 − weight_i) u_it,

where u is log-normal with mean 1, new each day and independent of z. So E RV = ratio h. At a weight of 1 and
without u, RV is r². In the equation RV / ratio stands for r², and B and G are multiplied by the ratio in return.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy  # loads its parts on first use, which spares a sampling run
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.data.table import Table
from spillover.families.record import day_labels

LEAST_DAYS = 30  # from which a law is estimated
HOW_TO_GIVE = "set [model] realized_law, as in { weight = 0.2, sd = 0.6 }"
_WRONG_UNITS = 20.0  # a ratio that no noise in the prices explains


class NewsLaw(NamedTuple):
    """Of the news over h."""

    weight: Floats  # (N,)
    noise: Floats  # (N, N) the covariance of ln u

    @classmethod
    def estimate(cls, z: Floats, news: Floats) -> Self:
        """By least squares on the logarithms, from (T, N) z and news over h. A NaN or a 0 there is left out."""
        weights, errors, known = np.empty(z.shape[1]), np.zeros(z.shape), news > 0
        if known.sum(axis=0).min() < LEAST_DAYS:
            raise InputError(
                f"The law of the realised variances is estimated from {LEAST_DAYS} days or more on which they and "
                f"the variances are positive. Without those, give it: {HOW_TO_GIVE}."
            )
        for i, days in enumerate(known.T):
            weights[i], errors[days, i] = _fit_weight(z[days, i] ** 2, np.log(news[days, i]))
        errors /= np.sqrt(known.sum(axis=0))
        return cls(weights, errors.T @ errors)

    def roots(self, z: Floats, rng: np.random.Generator, known: ArrayLike = ()) -> Floats:
        """The root of the news over h, drawn for (..., N) z. It takes z's place in the variance equation.

        For (paths, days, N), it may be `known` for the first series on the first day.
        """
        count = np.size(known)
        if (self.weight == 1).all() and not self.noise.any() and not count:
            return z
        expected, logs = self.weight * z * z + 1 - self.weight, np.zeros(z.shape)
        if self.noise.any():
            logs = rng.multivariate_normal(-0.5 * np.diag(self.noise), self.noise, z.shape[:-1], method="eigh")
        if count and self.noise.any():  # a normal draw is conditioned by adding the regression on what it missed
            missed = np.log(np.square(known) / expected[:, 0, :count]) - logs[:, 0, :count]
            logs[:, 0] += missed @ np.linalg.pinv(self.noise[:count, :count]) @ self.noise[:count]
        roots = np.sqrt(expected * np.exp(logs))
        if count:
            roots[:, 0, :count] = known
        return roots

    @property
    def normal_variance(self) -> Floats:
        """(N,) the variance of the news over h, if z is normal."""
        return (1 + 2 * self.weight**2) * np.exp(np.diag(self.noise)) - 1


def _fit_weight(squares: Floats, logs: Floats) -> tuple[float, Floats]:
    def errors(weight: float) -> Floats:
        gaps = logs - np.log(weight * squares + 1 - weight)
        return gaps - gaps.mean()

    weight = scipy.optimize.minimize_scalar(lambda w: np.square(errors(w)).sum(), bounds=(0, 1), method="bounded").x
    return weight, errors(weight)


def checked_realized(table: Table) -> Floats:
    """(T, N) the table's realised variances, with NaN just where a market is closed."""
    if not table.days:
        return table.values
    if table.realized is None:
        raise InputError(
            '[model] news = "realized" needs each session\'s realised variance. Cut the zones from bars with '
            '[data] kind = "intraday", or name its columns in [data] realized.'
        )
    if table.realized.shape != table.values.shape:
        raise InputError(f"The realised variances must have the returns' shape, {table.values.shape}.")
    is_open = ~np.isnan(table.values)
    for day, i in np.argwhere(is_open & ~(np.isfinite(table.realized) & (table.realized >= 0)))[:1]:
        raise InputError(
            f"{table.names[i]} has a return on day {day_labels(table)[day]}, but its realised variance is "
            f"{'missing' if np.isnan(value := table.realized[day, i]) else value}. Fill it in, or blank the return."
        )
    return np.where(is_open, table.realized, np.nan)


def sample_ratio(table: Table, realized: Floats) -> Floats:
    """(N,) the mean of RV over that of r², on the fitted days; 1 where there are too few to tell."""
    fitted = slice(table.fitted_days)
    if table.fitted_days < LEAST_DAYS:
        return np.ones(len(table.names))
    ratio = np.nansum(realized[fitted], axis=0) / np.nansum(table.values[fitted] ** 2, axis=0)
    for i in np.flatnonzero(~((ratio > 1 / _WRONG_UNITS) & (ratio < _WRONG_UNITS)))[:1]:
        raise InputError(
            f"The realised variances of {table.names[i]} are on average {ratio[i]:.3g} times its squared returns. "
            "They must be variances, in the square of the returns' units, and in the order of the series."
        )
    return ratio
