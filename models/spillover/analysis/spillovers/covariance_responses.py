"""Hafner and Herwartz's volatility impulse responses: E[H_{t+k} | a shock at t] − E[H_{t+k}], both from one H_t."""

import math
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.limits import NUMBERS, require_within
from spillover.analysis.answers import DRAWS, pairs, posterior, require_count
from spillover.analysis.declaration import MATRIX, analysis
from spillover.analysis.fit import LEVEL, Fit

_SIMULATED_DRAWS = 100
_CORRELATED = (
    "A shock moves all returns that correlate with it, so a variance responds to another series' shock even "
    "without a link."
)


def _exact(family: Any, theta: Floats, covariance: Floats, shocks: Floats, horizon: int) -> Floats:
    """(horizon, shocks, N, N): V_1 = news vec(e e' − H), and V_k = (news + memory) V_{k-1}."""
    form, responses = family.vec_form(theta), np.empty((horizon, len(shocks), covariance.size))
    responses[0] = (shocks[:, :, None] * shocks[:, None, :] - covariance).reshape(len(shocks), -1) @ form.news.T
    for lag in range(1, horizon):
        responses[lag] = responses[lag - 1] @ (form.news + form.memory).T
    return responses.reshape(horizon, len(shocks), *covariance.shape)


def _simulated(family: Any, theta: Floats, covariance: Floats, shocks: Floats, noise: Floats) -> Floats:
    """As `_exact`, from paths that share their (horizon, paths, N) noise with a baseline. NaN if a path fails."""
    today, responses = np.broadcast_to(covariance, (len(shocks) + 1, noise.shape[1], *covariance.shape)), []
    for lag, z in enumerate(noise):
        try:
            residuals = (np.linalg.cholesky(today) @ z[..., None])[..., 0]
        except np.linalg.LinAlgError:
            return np.full((len(noise), len(shocks), *covariance.shape), math.nan)
        if lag == 0:
            residuals[1:] = shocks[:, None]
        today = family.step(theta, residuals, today)
        responses.append((today[1:] - today[0]).mean(axis=1))
    return np.array(responses)


def _balanced_noise(family: Any, theta: Floats, horizon: int, paths: int, rng: np.random.Generator) -> Floats:
    """Errors with exactly the identity as each day's covariance; symmetric ones with their mirror images."""
    count = paths if family.is_skewed else paths // 2
    noise = family.errors(theta).draw((horizon, count, len(family.series)), rng)
    roots = np.linalg.cholesky(noise.transpose(0, 2, 1) @ noise / count)
    noise = noise @ np.linalg.inv(roots).transpose(0, 2, 1)
    return noise if family.is_skewed else np.concatenate([noise, -noise], axis=1)


def _index_of(fit: Fit, day: Any) -> int:
    days, text = fit.days, day.isoformat()[:10] if hasattr(day, "isoformat") else str(day)
    try:
        return list(days).index(np.datetime64(text) if days.dtype.kind == "M" else int(text))
    except ValueError:
        span = f", which run from {days[0]} to {days[-1]}" if len(days) else ""
        raise InputError(f"{day} is not among the days of the fit{span}.") from None


@analysis(MATRIX)
def covariance_responses(
    fit: Fit,
    *,
    horizon: int = 20,
    shock: float | None = None,
    day: str | int | None = None,
    paths: int = 500,
    seed: int = 1,
    draws: int | None = None,
    level: float = LEVEL,
) -> xr.Dataset:
    """Hafner and Herwartz's responses of all variances and covariances, to an independent or a historical shock.

    By default e = H^½ z at the usual H, with the symmetric root, and z is `shock` (−2) in one series and 0 in the
    others. With `day`, e and H are that day's. A model that is not linear is simulated, over `paths` paths.
    """
    family, n, rng = fit.family, fit.dynamics.n, np.random.default_rng(seed)
    require_count("horizon", horizon, most=1000)
    require_count("paths", paths, least=4 * n, most=200_000)
    require_within(NUMBERS, horizon=horizon, series_cubed=n**3)
    if not fit.dynamics.is_exact:
        require_within(NUMBERS, paths=paths, horizon=horizon, series=n)
        require_within(NUMBERS, paths=paths, series_cubed=n**3)
    if shock is not None and (day is not None or not math.isfinite(shock)):
        raise InputError("Give a shock in standard deviations, such as -2, or a day, but not both.")
    index, size = None if day is None else _index_of(fit, day), -2.0 if shock is None else shock
    (rows, columns), labels = pairs(family, diagonal=True)

    def at(theta: Floats) -> dict[str, Floats]:
        if index is None:
            covariance = fit.dynamics.usual(theta)
            values, vectors = np.linalg.eigh(covariance)
            shocks = size * (vectors * np.sqrt(values)) @ vectors.T
        else:
            residuals, covariances = family.filter(theta)
            covariance, shocks = covariances[index], residuals[index : index + 1]
            if np.isnan(shocks).any():
                raise InputError(f"A market was closed on {day}, so that day has no whole shock.")
        if fit.dynamics.is_exact:
            responses = _exact(family, theta, covariance, shocks, horizon)
        else:
            noise = _balanced_noise(family, theta, horizon, paths, rng)
            responses = _simulated(family, theta, covariance, shocks, noise)
        return {"response": responses[:, :, rows, columns].transpose(1, 2, 0)}

    dims, coords = [("source", "pair", "lag")], {"pair": labels, "lag": range(1, horizon + 1)}
    if index is not None:
        dims, coords["day"] = [("day", "pair", "lag")], [fit.days[index]]
    if draws is None:
        draws = DRAWS if fit.dynamics.is_exact else _SIMULATED_DRAWS
    method = "closed form" if fit.dynamics.is_exact else f"simulation of {paths} paths a draw"
    return posterior(fit, at, dims, coords, draws=draws, level=level, method=method, notes=[_CORRELATED])
