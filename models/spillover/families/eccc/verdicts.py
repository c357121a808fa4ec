"""What holds of an `eccc` model at given parameters, and why."""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.families.eccc.constraint import unit_free_lags
from spillover.families.eccc.moments import fourth_moments, news_products
from spillover.families.eccc.norms import has_moments
from spillover.families.eccc.positivity import HORIZON, LATE, NEVER, negative_lag
from spillover.families.lags.identification import identified
from spillover.families.lags.variances import solve_at_one
from spillover.parameters.part import Verdict
from spillover.parameters.roots import companion, largest_root

EcccVariances = Any  # the part, which builds on this module

_MOST_STATES = 40  # N P, beyond which E[C ⊗ C] is too large to decompose


def check(variances: EcccVariances, theta: Floats) -> dict[str, Verdict]:
    stationary, positive = _stationary(variances, theta), _positive(variances, theta)
    if positive.holds and variances.options.regressors:
        positive = _with_regressors(variances, theta)
    if has_squares := variances.fixed_power == 2:
        second = _second_moments(variances, theta, stationary)
    else:
        second = has_moments(variances, theta, 2, stationary)
    if second.holds is False:
        fourth = Verdict(False, "it has no second moments")
    elif has_squares and not variances.family.is_skewed:
        fourth = _fourth_moments(variances, theta)
    else:
        fourth = has_moments(variances, theta, 4, stationary)
    return {
        "stationary": stationary,
        "positive": positive,
        "identified": identified(variances, theta),
        "second_moments": second,
        "fourth_moments": fourth,
    }


def violation(variances: EcccVariances, theta: Floats) -> str | None:
    """Why theta fails `constraint = "unrestricted"` or `"nonnegative"`."""
    if variances.options.constraint == "nonnegative":
        terms, omega, loadings = variances.indices[:3]
        indices = np.concatenate([omega, terms[terms >= 0], loadings.ravel()])
        if len(negative := indices[theta[indices] < 0]):
            return f"{variances.layout.labels[negative[0]]} is negative"
    for judge in (_stationary, _positive):
        if not (verdict := judge(variances, theta)).holds:
            return verdict.reason
    return None


def _stationary(variances: EcccVariances, theta: Floats) -> Verdict:
    """Assumption 3."""
    if variances.has_plain_news:
        return variances.stationarity(theta, "A + G/2 + B" if variances.options.asymmetric else "A + B")
    if not variances.family.tail_index(theta) > (power := variances.power(theta)) > 0:
        return Verdict(False, f"|z|^power has a mean only if the power, {power:.4g}, lies between 0 and nu")
    if not np.isfinite(variances.news_means(theta)).all():
        return Verdict(False, "these parameters give the shocks no distribution")
    falls = f" + G E|min(z, 0)|^{power:.4g}" * variances.options.asymmetric
    return variances.stationarity(theta, f"A E|z|^{power:.4g}{falls} + B")


def _positive(variances: EcccVariances, theta: Floats) -> Verdict:
    """Theorem 1."""
    if reason := variances.correlation.violation(theta):
        return Verdict(False, reason)
    data = variances.family.support_data.constraint
    values, intercept = variances.terms(theta), variances.intercept(theta)
    unit_free_lags(data.indices, data.arch, data.garch)
    if (data.arch >= 0).all() and (data.garch >= 0).all() and (intercept > 0).all():
        return Verdict(True, "omega is positive, and no shock or variance has a negative coefficient")
    if (lag := negative_lag(data.arch, data.garch, data.positivity, True)) != NEVER:
        return Verdict(False, _negative_weight(variances, lag))
    if not (radius := largest_root(values.garch)) < 1:
        return Verdict(False, f"B has a root of modulus {radius:.6g}, so the variances have no ARCH(∞) form")
    floor = solve_at_one(values.garch, intercept)
    if not (floor > 0).all():
        i = int(np.argmin(floor))
        return Verdict(False, f"(I - B)⁻¹ omega is {floor[i]:.4g} for {variances.series[i]}, which is not positive")
    return Verdict(True, "(I - B)⁻¹ omega is positive, and no ARCH(∞) weight is negative (Conrad and Karanasos)")


def _negative_weight(variances: EcccVariances, lag: int) -> str:
    (i, column), n = variances.family.support_data.constraint.positivity.culprit, len(variances.series)
    weight = f"the ARCH(∞) weight {variances.link(i, column % n)}" + (" after a fall" if column >= n else "")
    when = f"at some lag beyond {HORIZON:,}" if lag == LATE else f"first at lag {lag}"
    roots = np.linalg.eigvals(companion(variances.family.support_data.constraint.garch))
    dominant = max(roots, key=lambda root: abs(root) + 1e-9 * root.real)
    turns = bool(abs(np.angle(dominant)) > 1e-5 and abs(dominant))
    return f"{weight} is negative {when}" + "; B's largest root is not real and positive" * turns


def _with_regressors(variances: EcccVariances, theta: Floats) -> Verdict:
    """The variances that no shock at all would leave must be positive along the regressors' own path."""
    garch, indices = variances.terms(theta).garch, variances.indices
    past = np.tile(solve_at_one(garch, variances.intercept(theta)), (len(garch), 1))
    for day, intercept in enumerate(theta[indices.omega] + variances.family.regressors @ theta[indices.loadings].T):
        past = np.vstack([intercept + np.einsum("lij,lj->i", garch, past), past[:-1]])
        if (past[0] <= 0).any():
            name, row = variances.series[np.argmin(past[0])], day + variances.family.conditioning_days + 1
            return Verdict(
                False, f"after calm days, the regressors of row {row} make the variance of {name} negative"
            )
    return Verdict(
        True, "no ARCH(∞) weight is negative, and the regressors' share is positive on every day of the data"
    )


def _second_moments(variances: EcccVariances, theta: Floats, stationary: Verdict) -> Verdict:
    """Lemma 3."""
    if not variances.family.tail_index(theta) > 2:
        return Verdict(False, "nu is not above 2")
    if not stationary.holds:
        return Verdict(False, "it is not stationary")
    level = variances.mean_state(theta)
    if not (level > 0).all():
        i = int(np.argmin(level))
        return Verdict(False, f"the unconditional variance of {variances.series[i]} would be {level[i]:.4g}")
    return Verdict(True, f"the unconditional variances are {_listed(level)}")


def _fourth_moments(variances: EcccVariances, theta: Floats) -> Verdict:
    """Eqs. A3 and A4. DCC is judged by the constant correlations that are worst and best for it."""
    if not (nu := variances.family.tail_index(theta)) > 4:
        return Verdict(False, f"nu = {nu:.4g} is not above 4")
    n, units = len(variances.series), variances.units
    values = variances.coefficients(theta) * np.outer(1 / units, units)
    intercept = variances.intercept(theta) / units
    if n * values.shape[1] > _MOST_STATES:
        return Verdict(None, f"not computed where the series times the lags exceed {_MOST_STATES}")
    correlation = np.ones((n, n)) if variances.correlation.is_dynamic else variances.correlation.long_run(theta)
    radius, kurtosis = fourth_moments(values, intercept, news_products(correlation, nu))
    if variances.correlation.is_dynamic:
        if radius < 1:
            return Verdict(True, f"the largest root of E[C ⊗ C] is {radius:.6g} even under perfect correlation")
        radius, _ = fourth_moments(values, intercept, news_products(np.eye(n), nu, least=True))
        if radius < 1:
            return Verdict(None, "they exist under low correlations but not under high ones, and DCC passes both")
    if math.isinf(kurtosis[0]):
        return Verdict(False, f"the largest root of E[C ⊗ C] is {radius:.6g}, which is not below 1")
    if not (kurtosis > 0).all():
        return Verdict(False, f"the kurtoses would be {_listed(kurtosis)}")
    held = " with the regressors at their means" if variances.options.regressors else ""
    return Verdict(
        True, f"the largest root of E[C ⊗ C] is {radius:.6g}; the kurtoses are {_listed(kurtosis)}{held}"
    )


def _listed(numbers: Floats) -> str:
    return ", ".join(f"{number:.4g}" for number in numbers)
