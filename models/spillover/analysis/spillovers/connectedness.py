"""Diebold and Yilmaz's tables for a VAR mean, with credible bands."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import DRAWS, LINK, dataset, require_count
from spillover.analysis.declaration import DATA, SEVERAL, Need, analysis
from spillover.analysis.fit import LEVEL, Fit, summarise
from spillover.analysis.spillovers import variance_decomposition as decomposition
from spillover.analysis.spillovers.granger import granger_p_values
from spillover.analysis.spillovers.measures import Measures
from spillover.analysis.spillovers.time_varying import time_varying
from spillover.analysis.spillovers.variance_decomposition import margins
from spillover.means.responses import moving_average
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Layout

Method = Literal["generalized", "cholesky"]
_MOST_NUMBERS = 4_000_000  # in one array of responses
_MOST_HELD = 40_000_000  # entries of H_t over the draws and days
_LEAST_DRAWS, _TEST_DRAWS = 50, 4000
_MOST_HORIZON = 1000
_DIMS = {"share": LINK, "net_pairwise": LINK, "total": (), "total_on_impact": (), "total_corrected": ()}

_LINEAR_MEAN = Need(
    lambda family: family.options.mean_orders[0] and not family.options.mean_orders[1],
    'it needs lags in the mean, as with mean = "var", and no threshold',
)


def _definition(method: str, horizon: int) -> str:
    order = "Shocks are orthogonalised in the series' order" if method == "cholesky" else "Shocks are generalised"
    return (
        f"A share is the percentage of the error variance in a {horizon}-step forecast of the target itself that "
        f"goes with the source's shocks. {order}, so correlation within the day counts as spillover, and so does "
        "the noise in estimated lags: a band above zero is no evidence that anything passes."
    )


def _cuts(bands: Sequence[float] | None, horizon: int) -> list[float]:
    try:
        cuts = [] if bands is None else [float(cut) for cut in np.ravel(bands)]
    except (TypeError, ValueError):
        cuts = [math.nan]
    if not all(a < b for a, b in itertools.pairwise([1, *cuts, math.inf])):
        raise InputError(f"bands are rising numbers of days above 1, as in 5 and 20, not {bands}.")
    if cuts and cuts[-1] >= horizon:
        raise InputError(
            f"A horizon of {horizon} cannot tell what lasts over {cuts[-1]:g} days from what does not. "
            f"Set horizon to {5 * math.ceil(cuts[-1])} or so."
        )
    return cuts


def _band_labels(cuts: Sequence[float]) -> list[str]:
    return [*(f"{a:g} to {b:g}" for a, b in itertools.pairwise([1, *cuts])), f"over {cuts[-1]:g}"]


def _table(shares: Floats) -> dict[str, Floats]:
    """`net_pairwise` is what the source sends to the target, less what it gets back."""
    return {"share": shares, **margins(shares), "net_pairwise": shares - shares.mT}


def _summaries(
    stacks: Mapping[str, Floats], series: Sequence[str], level: float, prefix: str = "", **leading: Iterable[Any]
) -> dict[str, xr.DataArray]:
    return {
        prefix + name: summarise(values, leading | dict.fromkeys(_DIMS.get(name, ("series",)), series), level=level)
        for name, values in stacks.items()
    }


def _pieces(count: int, numbers_each: int) -> list[slice]:
    step = max(_MOST_NUMBERS // numbers_each, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _whole_sample(
    layout: Layout, thetas: Floats, covariances: Floats, horizon: int, method: str, cuts: Sequence[float] = ()
) -> list[Floats]:
    """Each draw's shares, those on impact, and those by band if there are cuts. `layout` is the mean's."""
    n, found = covariances.shape[1], []
    kernels = decomposition.band_kernels(cuts, horizon) if cuts else None
    for some in _pieces(len(thetas), horizon * n * n):
        impacts = decomposition.IMPACTS[method](covariances[some])[:, None]
        responses = moving_average(Coefficients(layout, thetas[some]), n, horizon) @ impacts
        by_band = [] if kernels is None else [decomposition.band_shares(responses, kernels)]
        found.append([decomposition.shares(responses), decomposition.shares(impacts), *by_band])
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def _day_by_day(fit: Fit, draws: int, horizon: int, method: str, level: float) -> xr.Dataset:
    family, days, n = fit.family, fit.days, len(fit.series)
    thetas = fit.sample(min(draws, max(_MOST_HELD // (len(days) * n * n), _LEAST_DRAWS)))
    psi = moving_average(Coefficients(family.mean_model.layout, thetas), n, horizon)[:, None]
    covariances, parts = family.filter_draws(thetas, slice(None)).covariances, []
    for some in _pieces(len(days), psi.size):
        shares = decomposition.shares(psi @ decomposition.IMPACTS[method](covariances[:, some])[:, :, None])
        parts.append(xr.Dataset(_summaries(_table(shares), family.series, level, "daily_", day=days[some])))
    return xr.concat(parts, "day")


@analysis(SEVERAL, _LINEAR_MEAN, DATA)
def connectedness(
    fit: Fit,
    horizon: int = 10,
    method: Method = "generalized",
    *,
    bands: Sequence[float] | None = None,
    daily: bool | None = None,
    draws: int | None = None,
    level: float = LEVEL,
) -> xr.Dataset:
    """Diebold and Yilmaz's table of the mean's forecast error variance; to, from, net, net pairwise and total.

    `method` is "generalized" (2012) or "cholesky" (2009). Where H_t moves, the table is at its sample mean.

    total_on_impact   the total at a horizon of 1, which correlation alone gives.
    total_at_mean     that at the posterior mean, comparable with published totals from least squares.
    total_corrected   the total less twice its mean's excess over `total_at_mean`: noise raises the estimate's total
                      above the truth by about that excess, and the draws' by as much again.
    granger_p_value   of the test that the source's past does not enter the target's mean.
    band_...          with `bands` = [5, 20], for the frequencies above π / 5, down to π / 20, and below.
    daily_...         with `daily`, at each day's own H_t.

    For tvp-var each day has its own table, from 100 `draws` by default, and the others are their means. It gives
    daily_... unless `daily` is false, and the published filter adds `total_for_noise`.
    """
    if fit.family.is_time_varying:
        measures = Measures(fit.series, horizon, method, bands, fit.family.options.setting("groups"))
        return time_varying(fit, measures, daily, draws, level)
    draws = DRAWS if draws is None else draws
    require_count("horizon", horizon, most=_MOST_HORIZON)
    if method not in decomposition.IMPACTS:
        raise InputError(f'method is "generalized" or "cholesky", not "{method}".')
    series, cuts, thetas = fit.series, _cuts(bands, horizon), fit.sample(draws)
    layout, covariances = fit.family.mean_model.layout, fit.family.mean_covariances(thetas)
    shares, on_impact, *by_band = _whole_sample(layout, thetas, covariances, horizon, method, cuts)
    at_mean = _whole_sample(layout, thetas.mean(axis=0)[None], covariances.mean(axis=0)[None], horizon, method)[0]
    stacks = _table(shares) | {"total_on_impact": margins(on_impact)["total"]}
    total_at_mean = margins(at_mean[0])["total"]
    stacks["total_corrected"] = stacks["total"] - 2 * (stacks["total"].mean() - total_at_mean)
    variables: dict[str, Any] = _summaries(stacks, series, level)
    variables["probability_net_sender"] = ("series", (stacks["net"] > 0).mean(axis=0))
    variables["granger_p_value"] = (LINK, granger_p_values(fit.family, fit.sample(_TEST_DRAWS)))
    variables["total_at_mean"] = total_at_mean
    if cuts:
        variables |= _summaries(_table(by_band[0]), series, level, "band_", band=_band_labels(cuts))
    if daily:
        variables |= {str(name): v for name, v in _day_by_day(fit, draws, horizon, method, level).items()}
    attrs: dict[str, Any] = {"horizon": horizon, "method": method, "definition": _definition(method, horizon)}
    return dataset(fit, variables, level=level, draws=len(thetas), **attrs)
