"""Each day's posterior predictive distribution given the days before it: its density and its lower tail.

A table is the fit's own, whose days are then forecast; or that and some `held_out` rows, which then are.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, ndtr, ndtri, stdtr, stdtrit

from demcmc.arrays import Floats, Ints
from demcmc.limits import NUMBERS, require_within
from spillover.analysis.fit import Fit
from spillover.analysis.risk.forecast import tail_risk
from spillover.analysis.risk.portfolio import Weights, weight_vector
from spillover.data.table import Table
from spillover.families.family import Family

RISK_DRAWS, PATHS = 40, 1000
_MOST_NUMBERS = 10_000_000
_MOST_STEPS, _TOLERANCE = 200, 1e-13  # of the search for a quantile, in probability


class Risks(NamedTuple):
    """Along the days. Losses are positive, and NaN where there is no forecast."""

    portfolio_return: Floats
    value_at_risk: Floats  # (days, alpha)
    expected_shortfall: Floats
    paths: Ints  # how many were simulated; in closed form, each draw counts as one
    failed_paths: Ints  # those without a positive variance, which are left out


def _on(fit: Fit, table: Table) -> tuple[Family[Any], range]:
    """The family on the table, and the days of its likelihood that are forecast."""
    family = fit.family if table is fit.family.table else fit.family.with_table(table)
    days = table.days - family.conditioning_days
    return family, range(days - (table.held_out or days), days)


def log_densities(fit: Fit, table: Table, draws: int) -> Floats:
    """(draws, days) ln p(y_t | earlier days, θ)."""
    family, days = _on(fit, table)
    terms = family.pointwise_draws(fit.sample(draws), slice(days.start, None))
    return np.where(np.isnan(terms), -np.inf, terms)


def log_scores(fit: Fit, table: Table, draws: int = 1000) -> Floats:
    """For each day, ln of the posterior mean of that density."""
    terms = log_densities(fit, table, draws)
    return logsumexp(terms, axis=0) - np.log(len(terms))


class _Errors:
    """Normal errors, or t with a column of degrees of freedom. `unit` is the scale that gives a variance of 1."""

    def __init__(self, nu: Floats) -> None:
        self.nu = None if np.isinf(nu).all() else nu
        self.unit = np.sqrt(1 - 2 / nu)

    def cdf(self, z: Floats) -> Floats:
        return ndtr(z) if self.nu is None else stdtr(self.nu, z)

    def quantile(self, share: float) -> Floats:
        return ndtri(share) if self.nu is None else stdtrit(self.nu, share)

    def density(self, z: Floats) -> Floats:
        if (nu := self.nu) is None:
            return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.exp(-(nu + 1) / 2 * np.log1p(z * z / nu) - betaln(nu / 2, 0.5)) / np.sqrt(nu)

    def mean_excess(self, z: Floats) -> Floats:
        """E max(z − Z, 0)."""
        return z * self.cdf(z) + self.density(z) * (1 if self.nu is None else (self.nu + z * z) / (self.nu - 1))


def mixture_tail(means: Floats, sds: Floats, nu: Floats, alpha: float) -> tuple[Floats, Floats]:
    """(days,) value at risk and shortfall of equal mixtures over (draws, days), leaving out sds that are NaN.

    The quantile lies between its components' own. Newton's steps find it, or halving where they leave that range.
    """
    errors, valid = _Errors(nu[:, None]), np.isfinite(means + sds)
    scales, counts = sds * errors.unit, np.where(valid.any(axis=0), valid.sum(axis=0), np.nan)

    def average(values: Floats) -> Floats:
        return values.sum(axis=0, where=valid) / counts

    own = means + scales * errors.quantile(alpha)
    low, high, x = np.fmin.reduce(own), np.fmax.reduce(own), average(own)
    for _ in range(_MOST_STEPS):
        z = (x - means) / scales
        miss = average(errors.cdf(z)) - alpha
        if not (moving := abs(miss) > _TOLERANCE).any():
            break
        low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
        with np.errstate(divide="ignore"):
            newton = x - miss / average(errors.density(z) / scales)
        x = np.where(moving, np.where((low < newton) & (newton < high), newton, (low + high) / 2), x)
    return -x, average(scales * errors.mean_excess((x - means) / scales)) / alpha - x


def _in_closed_form(
    family: Family[Any], thetas: Floats, days: range, held: Floats, alpha: Sequence[float]
) -> tuple[Any, ...]:
    chosen = slice(days.start, days.stop)
    means = np.einsum("dti,ti->dt", np.where(held != 0, family.expected_draws(thetas, chosen), 0), held)
    variances = np.einsum("ti,dtij,tj->dt", held, family.filter_draws(thetas, chosen).covariances, held)
    sds = np.sqrt(np.where(variances > 0, variances, np.nan))
    nu = np.array([family.degrees_of_freedom(theta) for theta in thetas])
    tails = np.stack([mixture_tail(means, sds, nu, share) for share in alpha], axis=-1)
    return *tails, np.full(len(days), len(thetas)), np.isnan(means + sds).sum(axis=0)


def _by_simulation(
    family: Family[Any],
    thetas: Floats,
    days: range,
    held: Floats,
    alpha: Sequence[float],
    paths: int,
    seed: Sequence[int],
) -> tuple[Any, ...]:
    """The likelihood's first day has no day before it to simulate from, and so no forecast."""
    returns, later = np.full((len(thetas), paths, len(days)), np.nan), range(max(days.start, 1), days.stop)
    skipped = len(days) - len(later)
    for k, theta in enumerate(thetas if later else ()):
        rng = np.random.default_rng([*seed, k])
        returns[k, :, skipped:] = family.one_day_portfolios(theta, later, held[skipped:], paths, rng).T
    ordered = np.sort(returns.reshape(-1, len(days)), axis=0)
    alive, total = np.isfinite(ordered).sum(axis=0), len(ordered) * (np.array(days) > 0)
    return *tail_risk(ordered, alive, alpha), total, total - alive


def day_ahead_risks(
    fit: Fit, table: Table, weights: Weights, alpha: Sequence[float], *, draws: int, paths: int, seed: Sequence[int]
) -> Risks:
    """In closed form where a day's returns are normal or t; otherwise from `paths` paths for each of `draws`.

    A market that is closed on a day is left out of that day's portfolio.
    """
    require_within(NUMBERS, draws=draws, paths=paths)
    (family, days), thetas = _on(fit, table), fit.sample(draws)
    returns, paths = table.values[-len(days) :], paths * (draws // len(thetas))
    held = weight_vector(weights, family.series) * ~np.isnan(returns)
    is_elliptical, parts = family.degrees_of_freedom(thetas[0]) is not None, []
    step = max(_MOST_NUMBERS // (len(thetas) * (len(family.series) ** 2 if is_elliptical else paths)), 1)
    for first in range(0, len(days), step):
        piece = family, thetas, days[first : first + step], held[first : first + step], alpha
        parts.append(_in_closed_form(*piece) if is_elliptical else _by_simulation(*piece, paths, seed))
    value_at_risk, shortfall, total, failed = map(np.concatenate, zip(*parts, strict=True))
    idle = ~held.any(axis=1)
    value_at_risk[idle] = shortfall[idle] = failed[idle] = 0
    return Risks((np.nan_to_num(returns) * held).sum(axis=1), value_at_risk, shortfall, total, failed)
