"""Portfolio weights: the user's own, those of least variance, and hedge ratios."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.analysis.declaration import analysis, by_pair_and_day
from spillover.analysis.fit import LEVEL, Fit, summarise

Weights = Sequence[float] | Mapping[str, float] | None


def weight_vector(weights: Weights, series: Sequence[str]) -> Floats:
    """(N,) weights as given, in order, or by name with 0 for the rest; by default equal ones that sum to 1."""
    if weights is None:
        return np.full(len(series), 1 / len(series))
    if hasattr(weights, "items"):
        named = dict(weights.items())
        for name in (name for name in named if name not in series):
            raise InputError(f'weights: there is no series "{name}". {suggest(str(name), series)}')
        weights = [named.get(name, 0.0) for name in series]
    vector = np.asarray(weights, dtype=float)
    if vector.shape != (len(series),) or not np.isfinite(vector).all() or not vector.any():
        raise InputError(f"weights: give one finite number for each of {', '.join(series)}, and not all zero.")
    return vector


def _variance_removed(before: Floats, after: Floats) -> Floats:
    """Along the first axis, on the days when `after` is known."""
    is_known = ~np.isnan(after + before)
    both = np.array(np.broadcast_arrays(before, after))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for markets never open together
        old, new = both.var(axis=1, where=is_known)
        return 1 - new / old


@analysis(by_pair_and_day("`forecast` gives the covariances of the days to come"))
def hedging(fit: Fit, *, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """Each day's portfolio of least variance and hedge ratios, and how much variance they remove.

    For each day of the sample, from its covariance H_t:

    weight        H⁻¹1 / 1'H⁻¹1, the portfolio of least variance; it may hold short positions.
    volatility    that portfolio's standard deviation.
    hedge_ratio   h_ij / h_jj, how much of `hedge` j to sell for each unit held of `series` i.

    And over the sample, as the share of the variance of a series' returns that is removed (Ederington 1979):

    effectiveness             by hedging `series` with `hedge` at each day's ratio, on the days when both are open.
    portfolio_effectiveness   by holding the portfolio of least variance in its place, when all are open.

    The parameters have seen these days, so both flatter the hedge a little.
    """
    fit = fit.with_drawn_moments(draws)
    returns = fit.family.table.values[fit.family.conditioning_days :]

    def quantities(theta: Floats) -> dict[str, Floats]:
        h = fit.family.filter(theta).covariances
        holdings = np.linalg.solve(h, np.ones((*h.shape[:2], 1)))[..., 0]
        precision = holdings.sum(axis=1)
        ratios = h / np.einsum("tjj->tj", h)[:, None]
        weights, hedged = holdings / precision[:, None], returns[:, :, None] - ratios * returns[:, None]
        return {
            "weight": weights,
            "volatility": precision**-0.5,
            "hedge_ratio": ratios,
            "effectiveness": _variance_removed(returns[:, :, None], hedged),
            "portfolio_effectiveness": _variance_removed(returns, (weights * returns).sum(axis=1, keepdims=True)),
        }

    axes = [("day", fit.days), ("series", fit.series), ("hedge", fit.series)]
    stacks = fit.evaluate(quantities, draws)
    summaries = {
        name: summarise(values, dict(axes[name.endswith("effectiveness") :][: values.ndim - 1]), level=level)
        for name, values in stacks.items()
    }
    return xr.Dataset(summaries, attrs=summaries["weight"].attrs)
