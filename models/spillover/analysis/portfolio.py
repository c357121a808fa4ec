"""Portfolio weights: the user's own, those of least variance, and hedge ratios."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.analysis.fit import LEVEL, open_fit, summarise
from spillover.analysis.study import with_drawn_moments

Weights = Sequence[float] | Mapping[str, float] | None


def _by_series(values: Mapping[str, float], series: Sequence[str]) -> list[float]:
    """Numbers by name, put in the series' order. A series that is left out gets 0."""
    for name in values:
        if name not in series:
            raise InputError(f'weights: there is no series "{name}". {suggest(str(name), series)}')
    return [values.get(name, 0.0) for name in series]


def weight_vector(weights: Weights, series: Sequence[str]) -> Floats:
    """(N,) weights as given, in order or by name; by default equal ones that sum to 1."""
    if weights is None:
        return np.full(len(series), 1 / len(series))
    given = _by_series(dict(weights.items()), series) if hasattr(weights, "items") else weights
    vector = np.asarray(given, dtype=float)
    if vector.shape != (len(series),) or not np.isfinite(vector).all() or not vector.any():
        raise InputError(f"weights: give one finite number for each of {', '.join(series)}, and not all zero.")
    return vector


def hedging(result: Any, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """For each day of the sample, from its covariance H_t:

    weight        H⁻¹1 / 1'H⁻¹1, the portfolio of least variance; it may hold short positions.
    volatility    that portfolio's standard deviation.
    hedge_ratio   h_ij / h_jj, how much of `hedge` j to sell for each unit held of `series` i.
    """
    fit = with_drawn_moments(open_fit(result), draws)

    def quantities(theta: Floats) -> dict[str, Floats]:
        h = fit.family.filter(theta).covariances
        holdings = np.linalg.solve(h, np.ones((*h.shape[:2], 1)))[..., 0]
        precision = holdings.sum(axis=1)
        ratios = h / np.einsum("tjj->tj", h)[:, None]
        return {"weight": holdings / precision[:, None], "volatility": precision**-0.5, "hedge_ratio": ratios}

    axes = [("day", fit.days), ("series", fit.family.series), ("hedge", fit.family.series)]
    stacks = fit.evaluate(quantities, draws)
    summaries = {name: summarise(v, dict(axes[: v.ndim - 1]), level=level) for name, v in stacks.items()}
    return xr.Dataset(summaries, attrs=summaries["weight"].attrs)
