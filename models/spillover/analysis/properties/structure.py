"""The long run of a fitted model: persistence, ARCH(∞) weights, and how shocks depend on each other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr

from demcmc.arrays import Floats
from spillover.analysis.answers import (
    DRAWS,
    LINK,
    PAIR,
    SERIES,
    between,
    pairs,
    posterior,
    require_count,
    some_series,
    where_defined,
)
from spillover.analysis.caveats import normal_errors_misfit
from spillover.analysis.declaration import ARCH_FORM, DATA, DYNAMICS, SEVERAL, Need, analysis, by_pair_and_day
from spillover.analysis.fit import LEVEL, Fit
from spillover.analysis.spillovers.transmission import Sign, sign_of
from spillover.correlation.constant import correlation_of
from spillover.families.dynamics import Dynamics

CORNERS = ("both low", "low, high", "high, low", "both high")
_UNSKEWED = Need(
    lambda family: family.options.setting("errors") != "skew-t", "its skewed t errors have no closed form for it"
)
_NO_JUMPS = Need(lambda family: not family.options.setting("own_tails"), "own_tails leaves it no closed form")
_DAILY_MATRICES = by_pair_and_day("Its correlations are constant, so take `volatilities` and `correlations`")
_PRESSING = 0.01  # the share of draws within a tenth of a standard deviation of a unit root
_MIXED = (
    "The data tell Σ from M only as far as the innovations are not elliptical. Where they nearly are, Σ and the "
    'difference follow from the prior. `demcmc compare` weighs this model against correlation = "copula".'
)


def _long_run_warnings(dynamics: Dynamics, thetas: Floats) -> list[str]:
    radii, warnings = np.array([dynamics.propagation(theta).radius for theta in thetas]), []
    if dynamics.is_constrained and np.mean(1 - radii < 0.1 * radii.std()) > _PRESSING:
        warnings.append(
            "The persistence presses against 1, which the constraint forbids. So the upper ends of its band, of "
            "the half-life's and of the long-run variances' come from the constraint, and not from the data."
        )
    if (share := np.mean(radii >= 1)) > 0:
        warnings.append(f"{share:.1%} of the draws are not stationary. long_run_variance is that of the others.")
    if any((dynamics.has_expected_variances(theta, 2) == 0).any() for theta in thetas[:: 1 + len(thetas) // 20]):
        warnings.append(
            "With t errors this model's returns have no unconditional variance, as the exponential of a t has no "
            "mean. long_run_variance is the geometric mean of h."
        )
    return warnings


@analysis(DYNAMICS)
def persistence(fit: Fit, *, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """The largest root of the expected variances' recursion, its half-life, and the long-run variances.

    For an EGARCH, `long_run_variance` is exp E ln h. Draws that are not stationary have none, and are left out.
    """

    def at(theta: Floats) -> dict[str, Any]:
        radius = fit.dynamics.propagation(theta).radius
        return {
            "persistence": radius,
            "half_life": np.log(0.5) / np.log(radius) if radius < 1 else math.inf,
            "probability_stationary": radius < 1,
            "long_run_variance": fit.dynamics.level(theta) if radius < 1 else np.full(fit.dynamics.n, math.nan),
        }

    notes = [
        "The prior admits only stationary models, so probability_stationary is 1 whatever the data. Under "
        'constraint = "in-sample" it is a finding.'
    ] * fit.dynamics.is_constrained
    notes += ["long_run_variance is exp E ln h, which lies below the mean of h."] * fit.dynamics.logarithmic
    notes += fit.dynamics.caveats
    ratios, warnings = ["half_life", "long_run_variance"], _long_run_warnings(fit.dynamics, fit.sample(draws))
    answer = posterior(fit, at, [SERIES], draws=draws, level=level, ratios=ratios, notes=notes, warnings=warnings)
    if fit.family.table.days:
        answer["sample_variance"] = ("series", np.diag(fit.dynamics.usual(fit.theta[0, 0])))
    return answer


@analysis(DYNAMICS, ARCH_FORM)
def arch_weights(
    fit: Fit,
    *,
    horizon: int = 50,
    sign: Sign = "either",
    series: Sequence[str] | None = None,
    draws: int = DRAWS,
    level: float = LEVEL,
) -> xr.Dataset:
    """The ARCH(∞) weights of each series' past shocks in each variance: Conrad and Karanasos (2008), Lemma 2."""
    require_count("horizon", horizon)
    first, direction, some = int(not fit.dynamics.same_day), sign_of(sign), some_series(fit.family, series)

    def at(theta: Floats) -> dict[str, Any]:
        weights = fit.dynamics.weights(theta).signed(direction).among(some).responses(horizon)[first:]
        return {"weight": weights, "probability_any_negative": (weights < 0).any(axis=0)}

    dims, lags = [("lag", *LINK), LINK], {"lag": range(first, horizon + 1)} | between(fit.family, some)
    notes = [
        "The model's constraint keeps every weight from being negative. So probability_any_negative is 0 whatever "
        "the data, and a band above 0 is no evidence of a link."
    ] * fit.dynamics.has_positive_weights
    return posterior(fit, at, dims, lags, draws=draws, level=level, sign=sign, notes=notes + fit.dynamics.caveats)


def _is_mixed(dynamics: Dynamics) -> bool:
    """Whether the shocks are a mixture of the innovations that the vine joins."""
    return dynamics.has_vine and "M" in dynamics.family.layout.fields


def _fixed_correlations(fit: Fit) -> list[str]:
    given = fit.family.options.setting("target") is not None
    return ["The long-run correlations are those of `target`, and were not estimated."] * given


@analysis(DYNAMICS, SEVERAL)
def correlations(fit: Fit, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """The long-run correlation of the shocks; for zones their Σ, beside what overlapping hours alone imply.

    `overlap` is Masuhr's (2017) eq. 9. It is given where the data were cut from intraday bars, for the pairs of one
    asset. With a free M, `correlation` is M, `copula_correlation` is Σ, and `difference` is M − Σ.
    """
    fit = fit.with_drawn_moments(draws)
    indices, overlap = pairs(fit.family)[0], fit.family.table.overlap

    def at(theta: Floats) -> dict[str, Any]:
        values = fit.dynamics.correlation(theta)[indices]
        found = {"correlation": values}
        if overlap is not None:
            found["probability_above_overlap"] = where_defined(values > overlap[indices], overlap[indices] >= 0)
        if _is_mixed(fit.dynamics):
            sigma = fit.dynamics.family.sigma(theta)[indices]
            found |= {"copula_correlation": sigma, "difference": values - sigma}
        return found

    notes = _fixed_correlations(fit) + [_MIXED] * _is_mixed(fit.dynamics)
    answer = posterior(fit, at, [PAIR], draws=draws, level=level, notes=notes)
    return answer if overlap is None else answer.assign(overlap=("pair", overlap[indices]))


@analysis(SEVERAL, DATA, _DAILY_MATRICES)
def conditional_correlations(fit: Fit, *, draws: int = 200, level: float = LEVEL) -> xr.Dataset:
    """Each pair's fitted correlation on each day."""
    fit = fit.with_drawn_moments(draws)
    rows, columns = pairs(fit.family)[0]

    def at(theta: Floats) -> dict[str, Floats]:
        return {"correlation": correlation_of(fit.family.filter(theta).covariances)[:, rows, columns]}

    notes = [
        "The model decides whether correlations move: one that lets them shows some movement on any data, and one "
        "that does not shows none. `demcmc compare` weighs the two."
    ]
    return posterior(fit, at, [("day", "pair")], draws=draws, level=level, notes=notes)


@analysis(DATA, _DAILY_MATRICES)
def conditional_covariances(fit: Fit, *, draws: int = 200, level: float = LEVEL) -> xr.Dataset:
    """Each series' fitted variance and each pair's covariance on each day."""
    fit = fit.with_drawn_moments(draws)
    (rows, columns), labels = pairs(fit.family, diagonal=True)

    def at(theta: Floats) -> dict[str, Floats]:
        return {"covariance": fit.family.filter(theta).covariances[:, rows, columns]}

    return posterior(fit, at, [("day", "pair")], {"pair": labels}, draws=draws, level=level)


def _elliptical_tails(rho: Floats, nu: float) -> Floats:
    """(pairs, 4) λ = 2 T_{ν+1}(−sqrt((ν + 1)(1 − ρ) / (1 + ρ))), with −ρ where the tails are opposite."""
    signed = rho[:, None] * [1, -1, -1, 1]
    if math.isinf(nu):
        return np.zeros_like(signed)
    return 2 * stdtr(nu + 1, -np.sqrt((nu + 1) * (1 - signed) / (1 + signed)))


@analysis(DYNAMICS, SEVERAL, _UNSKEWED, _NO_JUMPS)
def tail_dependence(fit: Fit, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """Kendall's tau of the shocks, and the limiting chance that one is extreme given that the other is.

    A vine gives them for each edge, so that "a,c|b" is conditional on b. Other models give them for each pair,
    at the long-run correlation.
    """
    fit = fit.with_drawn_moments(draws)
    family, (indices, labels) = fit.dynamics.family, pairs(fit.family)

    def at(theta: Floats) -> dict[str, Any]:
        if fit.dynamics.has_vine:
            taus, tails = [c.tau for c in family.pair_copulas(theta)], family.tail_dependence(theta).reshape(-1, 4)
        else:
            rho = fit.dynamics.correlation(theta)[indices]
            taus, tails = 2 / np.pi * np.arcsin(rho), _elliptical_tails(rho, family.degrees_of_freedom(theta))
        return {"kendall_tau": taus, "tail_dependence": tails}

    coords = {"pair": [edge.label for edge in family.edges] if fit.dynamics.has_vine else labels, "corner": CORNERS}
    dims, warnings = [PAIR, ("pair", "corner")], normal_errors_misfit(fit)
    notes = [
        "The copula's family, and not the data, decides in which corners the coefficient is 0."
        if fit.dynamics.has_vine
        else "The errors' distribution, and not the data, decides whether the tails are dependent: under normal "
        "errors they never are, and under t errors always, in rises as in falls.",
        *_fixed_correlations(fit),
        *["These are of the innovations η, and not of the returns, which mix them."] * _is_mixed(fit.dynamics),
    ]
    return posterior(fit, at, dims, coords, draws=draws, level=level, notes=notes, warnings=warnings)
