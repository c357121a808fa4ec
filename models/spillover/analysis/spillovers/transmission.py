"""Who sends volatility to whom, how much, and for how long."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.analysis.answers import (
    DRAWS,
    LINK,
    SERIES,
    between,
    posterior,
    require_count,
    some_series,
    where_defined,
)
from spillover.analysis.caveats import given_a_response, mean_misfit, size_is_no_evidence
from spillover.analysis.declaration import DYNAMICS, SEVERAL, ZONES, analysis
from spillover.analysis.fit import LEVEL, Fit
from spillover.analysis.spillovers.measures import Measures
from spillover.analysis.spillovers.variance_decomposition import margins
from spillover.families.dynamics import Dynamics

Sign = Literal["either", "rise", "fall"]
_SIGNS = {"either": 0, "rise": 1, "fall": -1}
_MOST_TIMED = 150  # series, as each pair has some hundred lags
_TIE = 1e-9  # relative responses that differ by less are equal


def sign_of(sign: str) -> int:
    if sign not in _SIGNS:
        raise InputError(f'sign is "rise", "fall" or "either", not "{sign}".')
    return _SIGNS[sign]


def _definition(dynamics: Dynamics) -> str:
    effect = f"{dynamics.quantity} when {dynamics.impulse}"
    caveat = "" if dynamics.is_exact else " The recursion is linearised at the average covariance."
    return f"A response is the change in the target's expected {effect} alone is one unit higher.{caveat}"


def _first_impacts(responses: Floats) -> Floats:
    """(N, N) the first response that is not zero, along the first axis; NaN if all are."""
    first = np.take_along_axis(responses, (responses != 0).argmax(axis=0)[None], axis=0)[0]
    return where_defined(first, first != 0)


def _presence(dynamics: Dynamics, responses: Floats) -> dict[str, Bools]:
    """Under `select`, whether a shock reaches the target at all, directly or by way of other series."""
    return {"probability_response": np.any(responses != 0, axis=0)} if dynamics.family.selection else {}


def _about_responses(fit: Fit, sign: Sign, conditional: str) -> dict[str, Any]:
    """`conditional` names what a response of 0 lacks."""
    dynamics = fit.dynamics
    sizes = size_is_no_evidence(dynamics, "A response") if dynamics.has_positive_weights else []
    notes = sizes + given_a_response(fit.family, conditional) + dynamics.caveats
    return {"sign": sign, "definition": _definition(dynamics), "notes": notes, "warnings": mean_misfit(fit)}


@analysis(DYNAMICS)
def impulse_responses(
    fit: Fit,
    *,
    horizon: int = 50,
    sign: Sign = "either",
    series: Sequence[str] | None = None,
    draws: int = DRAWS,
    level: float = LEVEL,
) -> xr.Dataset:
    """Each variance's response to a volatility innovation in each series, absolute and relative.

    Conrad and Weber (2013), Definitions 1 and 2. `relative` divides by the first response that is not zero.
    `series` keeps the sources and the targets to those, which is much faster in a wide model.
    """
    require_count("horizon", horizon)
    first, direction, some = int(not fit.dynamics.same_day), sign_of(sign), some_series(fit.family, series)

    def at(theta: Floats) -> dict[str, Any]:
        responses = fit.dynamics.propagation(theta).signed(direction).among(some).responses(horizon)[first:]
        relative = responses / _first_impacts(responses)
        return {"response": responses, "relative": relative} | _presence(fit.dynamics, responses)

    dims, lags = [("lag", *LINK), LINK], {"lag": range(first, horizon + 1)} | between(fit.family, some)
    about = _about_responses(fit, sign, "a relative size")
    return posterior(fit, at, dims, lags, draws=draws, level=level, ratios=["relative"], **about)


def _halving(lags: Any, responses: Floats) -> dict[str, Floats]:
    """The peak of each (lags, N, N) course, and when its size last falls through half of that."""
    sizes, (rows, columns) = np.abs(responses), np.indices(responses.shape[1:])
    top = sizes.argmax(axis=0)
    half = sizes[top, rows, columns] / 2
    last = len(lags) - 1 - (sizes >= half)[::-1].argmax(axis=0)
    after = np.minimum(last + 1, len(lags) - 1)
    above, below = sizes[last, rows, columns], sizes[after, rows, columns]
    crossing = lags[last] + (lags[after] - lags[last]) * np.log(above / half) / np.log(above / below)
    return {
        "peak": responses[top, rows, columns],
        "peak_lag": where_defined(lags[top], half > 0),
        "half_life": where_defined(np.where(after > last, crossing - lags[top], math.inf), half > 0),
    }


def _median_lag(lags: Any, responses: Floats) -> Floats:
    """(N, N) the lag by which half of the summed size of each course has come; infinite if it does not die out."""
    sizes, strides = np.abs(responses), np.diff(lags)[:, None, None]
    stretches = ((strides - 1) * sizes[:-1] + (strides + 1) * sizes[1:]) / 2
    sums = np.cumsum(np.concatenate([sizes[:1], stretches]), axis=0)
    missing = np.clip((sums[-1] / 2 - sums[:-1]) / stretches, 0, 1)
    median = (strides * np.nan_to_num(missing)).sum(axis=0)
    return where_defined(np.where(sums[-1] - sums[-2] > 1e-3 * sums[-1], math.inf, median), sums[-1] > 0)


@analysis(DYNAMICS)
def half_lives(
    fit: Fit,
    *,
    sign: Sign = "either",
    series: Sequence[str] | None = None,
    draws: int = DRAWS,
    level: float = LEVEL,
) -> xr.Dataset:
    """Each response's peak, its half-life in days from that peak, and its sum over all lags.

    Between lags the decay is taken as geometric, so that a response b^k has ln ½ / ln b: Jane and Ding (2009),
    eq. 14. A peak beyond lag 64 is placed to within 3% of its lag. By `median_lag`, half of the whole
    effect has come: it shows a slow decay that follows a brief spike, which the half-life hides.
    """
    direction, some = sign_of(sign), some_series(fit.family, series)
    if len(some) > _MOST_TIMED:
        raise InputError(
            f"half_lives takes up to {_MOST_TIMED} series at once. Name those of interest in `series`."
        )

    def at(theta: Floats) -> dict[str, Any]:
        propagation = fit.dynamics.propagation(theta).signed(direction).among(some)
        lags, responses = propagation.whole_course()
        total = np.where(responses.any(axis=0), propagation.total(), 0.0)  # solving leaves rounding in a zero
        sums = {"median_lag": _median_lag(lags, responses), "cumulative": total}
        return _halving(lags, responses) | sums | _presence(fit.dynamics, responses)

    about = _about_responses(fit, sign, "a peak_lag, a half_life and a median_lag")
    ratios = ["half_life", "median_lag", "cumulative"]
    return posterior(fit, at, [LINK], between(fit.family, some), draws=draws, level=level, ratios=ratios, **about)


def _own_outlasts(responses: Floats) -> Floats:
    """Conrad and Weber (2013), Definition 3, with each course counted from its own first impact."""
    n, start = responses.shape[1], (responses != 0).argmax(axis=0)
    steps = np.arange(len(responses) - start.max())[:, None, None]
    relative = np.take_along_axis(responses, start + steps, axis=0) / _first_impacts(responses)
    own = np.diagonal(relative, axis1=1, axis2=2)[:, :, None]
    counts = np.logical_and.accumulate(own > 1e-200, axis=0)
    holds = counts[:2].all(axis=0) & ((own * (1 + _TIE) >= relative) | ~counts).all(axis=0)
    return where_defined(holds, np.isfinite(relative[0] * own[0]) & ~np.eye(n, dtype=bool))


@analysis(DYNAMICS, SEVERAL)
def outlasting(
    fit: Fit, *, horizon: int = 250, sign: Sign = "either", series: Sequence[str] | None = None, draws: int = DRAWS
) -> xr.Dataset:
    """The probability that the target's own shock outlasts one from the source.

    `probability` tests Conrad and Weber's (2013) Definition 3 lag by lag. For two series and one lag,
    `probability_condition` is that of their theorems' condition: a + b ≤ 0 in a GARCH, and b ≤ 0 in an EGARCH.
    Both are given that the source's shock has an effect. The attribute `imposed` is 1 where the model's form or its
    constraint favours one answer on any data.
    """
    require_count("horizon", horizon, least=2)
    direction, some = sign_of(sign), some_series(fit.family, series)
    has_theorem = not (fit.dynamics.same_day or fit.dynamics.has_matrix_recursion)

    def at(theta: Floats) -> dict[str, Any]:
        propagation = fit.dynamics.propagation(theta).signed(direction).among(some)
        outlasts = _own_outlasts(responses := propagation.responses(horizon))
        found = {"probability": outlasts}
        if has_theorem and len(propagation.transition) == len(some) == 2:
            found["probability_condition"] = where_defined(propagation.transition <= 0, np.isfinite(outlasts))
        return found | _presence(fit.dynamics, responses)

    imposed = fit.dynamics.estimates_links and not fit.dynamics.allows_negative_memory
    notes = given_a_response(fit.family, "a duration") + fit.dynamics.caveats
    warnings = mean_misfit(fit) + [_imposed_order(fit.dynamics)] * imposed
    about: dict[str, Any] = {"sign": sign, "horizon": horizon, "imposed": int(imposed)}
    return posterior(
        fit,
        at,
        [LINK],
        between(fit.family, some),
        draws=draws,
        level=LEVEL,
        **about,
        notes=notes,
        warnings=warnings,
    )


def _imposed_order(dynamics: Dynamics) -> str:
    consequence = (
        "Where B is diagonal, all shocks fade at the target's own rate, and that tie counts as outlasting."
        if dynamics.logarithmic
        else "So a shock from elsewhere is fed while it lasts at its source, and tends to outlast one's own."
    )
    return (
        f"This model lets no variance lower another's. {consequence} These probabilities follow from that, and are "
        "no finding. They need a full B whose signs are free."
    )


def _shares(dynamics: Dynamics, theta: Floats, horizon: int) -> Floats:
    """(N, N + 1) `error_variances` in percent. A target that no shock moves has received nothing."""
    parts = dynamics.error_variances(theta, horizon)
    parts[:, :-1] += np.diag(~parts.any(axis=1))
    return 100 * (parts / parts.sum(axis=1, keepdims=True))


def _about_shares(fit: Fit, horizon: int) -> dict[str, Any]:
    dynamics = fit.dynamics
    definition = (
        f"A share is the percentage of the error variance in a {horizon}-step forecast of the target's "
        f"conditional {dynamics.quantity} that comes from the source's shocks. Shocks are "
        "taken as independent, normal and of their usual size, so the correlation of returns does not count."
        + " What the series share has a share of its own, and the total counts the links alone."
        * dynamics.has_common
        + " A shock is the surprise in a realised variance." * fit.family.options.takes_realized
        + " A product of two series' shocks is credited half to each." * dynamics.has_matrix_recursion
        + " The recursion is linearised at the average covariance." * (not dynamics.is_exact)
    )
    notes = size_is_no_evidence(dynamics, "A share") + dynamics.caveats
    return {"horizon": horizon, "definition": definition, "notes": notes, "warnings": mean_misfit(fit)}


@analysis(DYNAMICS, SEVERAL)
def spillover_table(fit: Fit, *, horizon: int = 10, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """The percentage of each variance's forecast error variance due to each series; to, from, net and total.

    `to_others` and `from_others` sum a series' shares off the diagonal, and `total` is the mean of `from_others`.
    Under `common`, each target's shares and its `common` share sum to 100, and `total_common` is that one's mean.
    A series that neither sends nor receives is no net sender and no net receiver. With [model] groups,
    `group_...` are the same between those, and `total_internal` and `total_external` split the total.
    """
    require_count("horizon", horizon)
    grouped = Measures(fit.series, groups=fit.family.options.setting("groups"))

    def at(theta: Floats) -> dict[str, Any]:
        shares = _shares(fit.dynamics, theta, horizon)
        shares, common = shares[:, :-1], {"common": shares[:, -1], "total_common": shares[:, -1].mean()}
        found = margins(shares) | (common if fit.dynamics.has_common else {})
        directions = {"probability_net_sender": found["net"] > 0, "probability_net_receiver": found["net"] < 0}
        return {"share": shares, **found, **directions, **grouped.of_groups(shares)}

    groups = grouped.axes("group_share") | grouped.axes("group_net")
    return posterior(
        fit, at, [LINK, SERIES], groups, draws=draws, level=level, named=grouped.axes, **_about_shares(fit, horizon)
    )


@analysis(ZONES, SEVERAL)
def heat_wave(fit: Fit, *, horizon: int = 10, draws: int = DRAWS, level: float = LEVEL) -> xr.Dataset:
    """Each zone's split, in percent, between heat wave (its own shocks) and meteor shower (the other zones').

    `heat_wave` and `meteor_shower` split its forecast error variance, as in `spillover_table`. `level_own`,
    `level_others` and `level_constant` split its long-run variance among the terms of its equation.

    With several assets, all shocks of a series' own zone count as its heat wave. `other_assets` is the share of
    the other assets' shocks, from any zone.
    """
    require_count("horizon", horizon)
    zone = fit.dynamics.zone
    home, asset = zone[:, None] == zone, np.arange(len(zone)) % np.sum(zone == 0)

    def at(theta: Floats) -> dict[str, Any]:
        shares, equation = _shares(fit.dynamics, theta, horizon)[:, :-1], fit.dynamics.family.equation(theta)
        own, long_run = shares.sum(axis=1, where=home), equation.level
        crossing = {"other_assets": shares.sum(axis=1, where=asset[:, None] != asset)} if asset.any() else {}
        terms = 100 * sum(equation[1:]) * long_run / long_run[:, None]
        return {
            "heat_wave": own,
            "meteor_shower": 100 - own,
            "probability_meteor_shower": own < 50,
            "level_own": terms.sum(axis=1, where=home),
            "level_others": terms.sum(axis=1, where=~home),
            "level_constant": 100 * equation.k / long_run,
        } | crossing

    return posterior(fit, at, [SERIES], draws=draws, level=level, **_about_shares(fit, horizon))
