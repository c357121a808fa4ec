"""Diebold and Yilmaz's tables for a VAR mean, with credible bands, and its responses to shocks."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.limits import NUMBERS, require_within
from spillover.analysis.answers import DRAWS, LINK
from spillover.analysis.declaration import DATA, SEVERAL, Need, analysis
from spillover.analysis.fit import LEVEL, STATISTICS, Fit, Windows, summary_along
from spillover.analysis.spillovers import variance_decomposition as decomposition
from spillover.analysis.spillovers.granger import granger_p_values
from spillover.analysis.spillovers.measures import Measures, Method, propagated, table_of
from spillover.analysis.spillovers.time_varying import time_varying
from spillover.families.family import Family
from spillover.families.var.family import Var
from spillover.families.var.orders import granger_by_least_squares
from spillover.families.var.regression import Regression
from spillover.means.responses import moving_average
from spillover.parameters.coefficients import Coefficients

LEAST_SQUARES = "_least_squares"  # ends the name of a measure's counterpart
_MOST_NUMBERS = 1_000_000  # in one array of responses
_MOST_HELD = 10_000_000  # values of one measure over the draws, unless that leaves fewer than _LEAST_DRAWS
_LEAST_DRAWS = 50
_ROUNDING = 1e-9  # points. It is all that is left of `net` where a draw has no links.
_FIRST = ("window", "source", "target")  # of an answer's dimensions

_LINEAR_MEAN = Need(
    lambda family: family.options.mean_orders[0] and not family.options.mean_orders[1],
    'it needs lags in the mean, as with mean = "var", and no threshold',
)


def is_shrunk(family: Family[Any]) -> bool:
    return bool(family.options.setting("prior") == "shrinkage")


def _is_plain(family: Family[Any]) -> bool:
    """Then links are tested by least squares, as shrinkage would upset the test's size."""
    return isinstance(family, Var) and bool(family.regression) and not (family.options.fix or family.options.priors)


def _definition(measures: Measures, family: Family[Any]) -> str:
    order = "orthogonalised in the series' order" if measures.method == "cholesky" else "generalised"
    noise = "" if is_shrunk(family) else ", and so does the noise in estimated lags"
    return (
        f"A share is the percentage of the error variance in a {measures.horizon}-step forecast of the target "
        f"itself that goes with the source's shocks. Shocks are {order}, so correlation within the day counts as "
        f"spillover{noise}: a band above zero is no evidence that anything passes."
    )


def _pieces(count: int, numbers_each: int) -> list[slice]:
    step = max(_MOST_NUMBERS // numbers_each, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def _some_draws(fit: Fit, draws: int, numbers_each: int) -> Floats:
    return fit.sample(min(draws, max(_MOST_HELD // numbers_each, _LEAST_DRAWS)))


def _responses(family: Family[Any], thetas: Floats, impacts: Floats, horizon: int) -> Floats:
    """(..., horizon, target, source)."""
    if isinstance(family, Var) and family.regression:
        return propagated(family.lag_matrices(thetas), impacts, horizon)
    p = Coefficients(family.mean_model.layout, thetas)
    if family.options.mean in ("varma", "arfima"):
        return moving_average(p, len(family.series), horizon) @ impacts[:, None]
    return propagated(np.concatenate(p.lags("Phi"), axis=2), impacts, horizon)


def _regressions(fit: Fit) -> list[Regression]:
    """That of each window, or the one; none unless the model is a regression."""
    if not (isinstance(family := fit.family, Var) and family.regression):
        return []
    if isinstance(fit, Windows):
        tables = (table.with_regressors(family.options.regressors) for table in fit.tables)
        return [Regression.of(table.values, family.conditioning_days, table.regressors) for table in tables]
    return [family.regression]


def _with_least_squares(family: Any, thetas: Floats, regressions: list[Regression]) -> tuple[Floats, Floats, Any]:
    """These, and then of regressions their least-squares estimate; the covariances; and where it is lacking."""
    is_lacking = None
    if regressions:
        estimate = np.reshape([family.least_squares(each) for each in regressions], thetas.shape[1:])
        is_lacking = np.isnan(estimate[..., 0])
        thetas = np.concatenate([thetas, np.where(is_lacking[..., None], thetas[:1], estimate)])
    covariances = thetas[:, family.variance.indices] if family.is_time_varying else family.mean_covariances(thetas)
    return thetas, covariances, is_lacking


def _variables(
    stacks: Mapping[str, Floats], is_lacking: Any, dims: Mapping[str, Sequence[str]], level: float
) -> dict[str, xr.Variable]:
    """The summaries of the draws, which are followed by the least-squares estimate unless `is_lacking` is None."""
    found = {}
    for name, values in stacks.items():
        own = sorted(dims[name], key=lambda dim: _FIRST.index(dim) if dim in _FIRST else len(_FIRST))
        values = values.transpose(0, *(1 + dims[name].index(dim) for dim in own))
        found[name] = summary_along(values if is_lacking is None else values[:-1], own, level)
        if is_lacking is not None:
            found[name + LEAST_SQUARES] = xr.Variable(own, np.where(is_lacking, math.nan, values[-1].T).T)
    return found


@functools.lru_cache(maxsize=1)
def _coordinates(*axes: tuple[str, tuple[Any, ...]]) -> xr.Coordinates:
    """The windows of a study share them, and making them takes as long as a window's tables."""
    return xr.Coordinates({dim: list(labels) for dim, labels in (*axes, ("statistic", STATISTICS))})


def _day_by_day(fit: Fit, draws: int, measures: Measures, level: float) -> xr.Dataset:
    family, days, n = fit.family, fit.days, len(fit.series)
    thetas = _some_draws(fit, draws, len(days) * n * n // 4)
    psi = _responses(family, thetas, np.eye(n)[None], measures.horizon)[:, None]
    covariances, parts = family.filter_draws(thetas, slice(None)).covariances, []
    for some in _pieces(len(days), psi.size // 4):
        table = table_of(decomposition.shares(psi @ measures.impacts(covariances[:, some])[:, :, None]))
        bands = {f"daily_{k}": summary_along(v, ["day", *measures.axes(k)], level) for k, v in table.items()}
        parts.append(xr.Dataset(bands, {"day": days[some]}))
    return xr.concat(parts, "day").transpose("source", "target", ...)


@analysis(
    SEVERAL, _LINEAR_MEAN, DATA, takes_many=lambda given, family: _is_plain(family) and not given.get("daily")
)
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

    pairwise_index     what two series share with each other, in percent of that and their own shares.
    portfolio          the weights of the portfolio of least connectedness.
    total_on_impact    the total at a horizon of 1, which correlation alone gives.
    total_at_mean      that at the posterior mean.
    total_corrected    the total less the bias of a flat prior: about twice its excess over `total_at_mean`.
    granger_p_value    of the test that the source's past does not enter the target's mean.
    ..._least_squares  of a `var`, each measure at the least-squares estimate, as papers report it.
    group_...          with [model] groups, between those; and total_internal and total_external.
    band_...           with `bands` = [5, 20], for the frequencies above π / 5, down to π / 20, and below.
    daily_...          with `daily`, at each day's own H_t.

    For tvp-var each day has its own table, from few `draws`, and the others are their means. It gives
    daily_... unless `daily` is false, and the published filter adds `total_for_noise`.
    """
    family, n = fit.family, len(fit.series)
    measures = Measures(fit.series, horizon, method, bands, family.options.setting("groups"))
    if family.is_time_varying:
        return time_varying(fit, measures, daily, draws, level)
    draws = DRAWS if draws is None else draws
    count = len(sample := _some_draws(fit, draws, n * n * len(measures.axes("band_total")["band"])))
    regressions, windows = _regressions(fit), ["window"] * isinstance(fit, Windows)
    *given, is_lacking = _with_least_squares(family, sample, regressions)
    thetas, covariances = (np.concatenate([each, each[:count].mean(axis=0)[None]]) for each in given)
    parts = [
        measures.of_responses(_responses(family, thetas[some], measures.impacts(covariances[some]), horizon))
        for some in _pieces(len(thetas), horizon * covariances[0].size)
    ]
    at_mean = parts[-1]["total"][-1]
    stacks = {name: np.concatenate([part.pop(name) for part in parts])[:-1] for name in list(parts[0])}
    axes, total = {name: measures.axes(name) for name in stacks}, stacks["total"][:count]
    variables: dict[str, Any] = _variables(stacks, is_lacking, {k: [*windows, *axes[k]] for k in axes}, level)
    bias = 0 if is_shrunk(family) else 2 * (total.mean(axis=0) - at_mean)
    variables["total_corrected"] = summary_along(total - bias, windows, level)
    variables["total_at_mean"] = (windows, at_mean)
    variables["probability_net_sender"] = ((*windows, "series"), (stacks["net"][:count] > _ROUNDING).mean(axis=0))
    tests = [granger_by_least_squares(each) for each in regressions] if _is_plain(family) else granger_p_values(fit)
    variables["granger_p_value"] = ((*windows, *LINK[::-1]), np.reshape(tests, covariances.shape[1:]).mT)
    labels = {dim: tuple(each) for own in axes.values() for dim, each in own.items()}
    attrs: dict[str, Any] = {"level": level, "draws": count, "horizon": horizon, "method": method}
    attrs |= {"definition": _definition(measures, family)} | ({"prior": "shrinkage"} if is_shrunk(family) else {})
    answer = xr.Dataset(variables, _coordinates(*labels.items()), attrs)
    return answer.assign(_day_by_day(fit, draws, measures, level)) if daily else answer


@analysis(_LINEAR_MEAN, DATA)
def mean_responses(
    fit: Fit, horizon: int = 10, method: Method = "generalized", *, draws: int = DRAWS, level: float = LEVEL
) -> xr.Dataset:
    """`response` of each series itself to a shock of one standard deviation in each source, from lag 0 on.

    `method` is as in `connectedness`, whose shares are these responses' squares. A `var` has
    `response_least_squares` too. Those of tvp-var are the last day's.
    """
    family, n = fit.family, len(fit.series)
    measures = Measures(fit.series, horizon, method)
    count = len(sample := _some_draws(fit, draws, (horizon + 1) * n * n))
    require_within(NUMBERS, draws=count, horizon=horizon, pairs_of_series=n * n)
    thetas, covariances, is_lacking = _with_least_squares(family, sample, _regressions(fit))
    found = {"response": _responses(family, thetas, measures.impacts(covariances), horizon + 1)}
    labels = _coordinates(*((dim, fit.series) for dim in LINK), ("lag", tuple(range(horizon + 1))))
    attrs = {"level": level, "draws": count, "method": method}
    return xr.Dataset(_variables(found, is_lacking, {"response": ("lag", *LINK)}, level), labels, attrs)
