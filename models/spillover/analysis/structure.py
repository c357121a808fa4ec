"""The long run of a fitted model: persistence, ARCH(∞) weights, and how shocks depend on each other."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr

from demcmc.arrays import Floats
from spillover.analysis.fit import LEVEL
from spillover.analysis.study import (
    ARCH_FORM,
    DRAWS,
    DYNAMICS,
    LINK,
    SEVERAL,
    needs,
    opened,
    pairs,
    posterior,
    require_count,
)
from spillover.analysis.transmission import Sign, sign_of

CORNERS = ("both low", "low, high", "high, low", "both high")


@needs(DYNAMICS)
def persistence(result: Any, *, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """The largest root of the expected variances' recursion, its half-life, and the long-run variances.

    For an EGARCH, `long_run_variance` is exp E ln h. Draws that are not stationary have none, and are left out.
    """
    fit, dynamics = opened(result, persistence)

    def at(theta: Floats) -> dict[str, Any]:
        radius = dynamics.propagation(theta).radius
        return {
            "persistence": radius,
            "half_life": np.log(0.5) / np.log(radius) if radius < 1 else math.inf,
            "probability_stationary": radius < 1,
            "long_run_variance": dynamics.level(theta) if radius < 1 else np.full(dynamics.n, math.nan),
        }

    answer = posterior(fit, at, {"long_run_variance": ("series",)}, draws=draws, level=level)
    if fit.family.table.days:
        answer["sample_variance"] = ("series", np.diag(dynamics.usual(fit.theta[0, 0])))
    return answer


@needs(DYNAMICS, ARCH_FORM)
def arch_weights(
    result: Any, *, horizon: int = 50, sign: Sign = "either", draws: int = DRAWS, level: float = LEVEL
) -> xr.Dataset:
    """The ARCH(∞) weights of each series' past shocks in each variance: Conrad and Karanasos (2008), Lemma 2."""
    fit, dynamics = opened(result, arch_weights)
    require_count("horizon", horizon)
    first, direction = int(not dynamics.same_day), sign_of(sign)

    def at(theta: Floats) -> dict[str, Any]:
        weights = dynamics.weights(theta).signed(direction).responses(horizon)[first:]
        return {"weight": weights, "probability_any_negative": (weights < 0).any(axis=0)}

    dims = {"weight": ("lag", *LINK), "probability_any_negative": LINK}
    return posterior(fit, at, dims, {"lag": range(first, horizon + 1)}, draws=draws, level=level, sign=sign)


@needs(DYNAMICS, SEVERAL)
def correlations(result: Any, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """The long-run correlation of the shocks; for zones their Σ, beside what overlapping hours alone imply.

    `overlap` is Masuhr's (2017) eq. 9. It is given where the data were cut from intraday bars.
    """
    fit, dynamics = opened(result, correlations)
    (indices, labels), overlap = pairs(fit.family), fit.family.table.overlap

    def at(theta: Floats) -> dict[str, Any]:
        values = dynamics.correlation(theta)[indices]
        beyond = {} if overlap is None else {"probability_above_overlap": values > overlap[indices]}
        return {"correlation": values} | beyond

    dims = dict.fromkeys(["correlation", "probability_above_overlap"], ("pair",))
    answer = posterior(fit, at, dims, {"pair": labels}, draws=draws, level=level)
    return answer if overlap is None else answer.assign(overlap=("pair", overlap[indices]))


def _elliptical_tails(rho: Floats, nu: float) -> Floats:
    """(pairs, 4) λ = 2 T_{ν+1}(−sqrt((ν + 1)(1 − ρ) / (1 + ρ))), with −ρ where the tails are opposite."""
    signed = rho[:, None] * [1, -1, -1, 1]
    if math.isinf(nu):
        return np.zeros_like(signed)
    return 2 * stdtr(nu + 1, -np.sqrt((nu + 1) * (1 - signed) / (1 + signed)))


@needs(DYNAMICS, SEVERAL)
def tail_dependence(result: Any, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """Kendall's tau of the shocks, and the limiting chance that one is extreme given that the other is.

    A vine gives them for each edge, so that "a,c|b" is conditional on b. Other models give them for each pair,
    at the long-run correlation.
    """
    fit, dynamics = opened(result, tail_dependence)
    family, (indices, labels) = dynamics.family, pairs(fit.family)

    def at(theta: Floats) -> dict[str, Any]:
        if dynamics.has_vine:
            taus, tails = [c.tau for c in family.pair_copulas(theta)], family.tail_dependence(theta).reshape(-1, 4)
        else:
            rho = dynamics.correlation(theta)[indices]
            taus, tails = 2 / np.pi * np.arcsin(rho), _elliptical_tails(rho, family.degrees_of_freedom(theta))
        return {"kendall_tau": taus, "tail_dependence": tails}

    coords = {"pair": [edge.label for edge in family.edges] if dynamics.has_vine else labels, "corner": CORNERS}
    dims = {"kendall_tau": ("pair",), "tail_dependence": ("pair", "corner")}
    return posterior(fit, at, dims, coords, draws=draws, level=level)
