"""The fitted volatilities, and whether the model describes the data."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from demcmc.arrays import Floats
from spillover.analysis.answers import LINK, dataset, posterior, require_count
from spillover.analysis.declaration import CONSTANT, DATA, analysis
from spillover.analysis.fit import LEVEL, Fit, summarise
from spillover.analysis.properties.fourth_moments import lagged_correlations

FEATURES = ("standard deviation", "skewness", "kurtosis", "largest move", "clustering", "co-movement")
_CLUSTER_LAGS = 5


@analysis(DATA)
def volatilities(fit: Fit, *, draws: int = 200, level: float = LEVEL) -> xr.Dataset:
    """Each series' fitted conditional standard deviation on each day."""

    def at(theta: Floats) -> dict[str, Floats]:
        variances = fit.dynamics.variances(theta) if fit.dynamics else fit.family.margins(theta)[1]
        return {"volatility": np.sqrt(variances)}

    return posterior(fit, at, [("day", "series")], draws=draws, level=level)


def _shape(values: Floats) -> list[Floats]:
    """The standard deviation, skewness and kurtosis of each column. NaN marks a missing value."""
    days, gaps = np.isfinite(values).sum(axis=0), np.nan_to_num(values - np.nanmean(values, axis=0))
    squares = gaps * gaps
    variance = squares.sum(axis=0) / days
    third, fourth = ((squares * other).sum(axis=0) / days for other in (gaps, squares))
    return [np.sqrt(variance), third / variance**1.5, fourth / variance**2]


def _ljung_box(values: Floats, horizon: int) -> Floats:
    """(N, N) p-values for lags 1 to `horizon` of column j in column i, from the days on which both are known."""
    known = np.isfinite(values).astype(float)
    overlaps = np.array([known[lag:].T @ known[:-lag] for lag in range(1, horizon + 1)])
    days = known.sum(axis=0)
    weights = np.sqrt(np.outer(days * (days + 2), days * (days + 2))) / np.maximum(overlaps, 1)
    return chdtrc(horizon, (weights * lagged_correlations(values, horizon)[1:] ** 2).sum(axis=0))


@analysis(DATA)
def residual_checks(fit: Fit, *, horizon: int = 10) -> xr.Dataset:
    """Moments of the standardised residuals, and Ljung–Box tests on them and their squares.

    `p_value_levels` and `p_value_squares` ask whether the source's last `horizon` days still predict the target.
    `p_value_sizes` asks it of the ranks of the squares, and so holds its level under heavy tails.
    All is at the posterior mean, and no degrees of freedom are taken off for the parameters.
    """
    require_count("horizon", horizon, most=max(len(fit.days) - 2, 1))
    z = fit.family.standardised(fit.estimate)
    moments = zip(["mean", "sd", "skewness", "kurtosis"], [np.nanmean(z, axis=0), *_shape(z)], strict=True)
    variables: dict[str, Any] = {f"residual_{name}": ("series", values) for name, values in moments}
    tested = {"levels": z, "squares": z**2, "sizes": pd.DataFrame(z**2).rank().to_numpy()}
    variables |= {f"p_value_{name}": (LINK, _ljung_box(values, horizon)) for name, values in tested.items()}
    return dataset(fit, variables, horizon=horizon)


def _features(returns: Floats) -> Floats:
    """(6, N) in the order of FEATURES."""
    sizes, n = abs(returns - np.nanmean(returns, axis=0)), returns.shape[1]
    lagged = lagged_correlations(sizes, _CLUSTER_LAGS)
    others = (lagged[0].sum(axis=0) - 1) / (n - 1) if n > 1 else [math.nan]
    return np.array([*_shape(returns), np.nanmax(sizes, axis=0), np.diag(lagged[1:].mean(axis=0)), others])


def tail_probability(observed: Floats, samples: Floats) -> Floats:
    """The chance of a value above `observed`, from the samples along the first axis, however far beyond them it is.

    Past the largest sample it takes the top tenth's excesses as exponential, on a scale that is logarithmic in the
    tails, and allows for their mean being estimated. That is right for a power law and too high for thinner tails.
    """
    count, (low, centre, high) = len(samples), np.quantile(samples, [0.25, 0.5, 0.75], axis=0)
    top, counted = count // 10, (1 + (samples >= observed).sum(axis=0)) / (1 + count)
    with np.errstate(all="ignore"):
        value, ordered = (np.arcsinh((x - centre) / (high - low)) for x in (observed, np.sort(samples, axis=0)))
        excesses = (ordered[count - top :] - ordered[-top - 1]).sum(axis=0)
        beyond = (top + 1) / (count + 1) * (1 + (value - ordered[-top - 1]) / excesses) ** -top
    return np.where(
        np.isnan(observed + centre), math.nan, np.where(value > ordered[-1], np.fmin(beyond, counted), counted)
    )


@analysis(DATA, CONSTANT)
def predictive_checks(fit: Fit, *, seed: int = 1, draws: int = 400, level: float = LEVEL) -> xr.Dataset:
    """Features of the data beside those of samples simulated from the posterior, with the same days closed.

    "clustering" is the mean autocorrelation of absolute deviations over five lags, and "co-movement" their mean
    correlation with the other series'. `probability_above` is the share of samples above the data, and `p_value`
    is two-sided. Samples whose variance turned negative or infinite are left out, and counted in the attribute
    `failed`. Where the returns have no variance, as in an EGARCH with t errors, two of the means are left blank.
    """
    family, returns, rng = fit.family, fit.family.table.values, np.random.default_rng(seed)
    observed, thetas = _features(returns), fit.sample(draws)
    with np.errstate(all="ignore"):
        samples = [_features(each + 0 * returns) for each in family.simulate_draws(thetas, len(returns), rng)]
    stack, dims = np.array(samples or [observed * math.nan]), ("feature", "series")
    above = np.where(np.isnan(stack + observed).all(axis=0), math.nan, (stack > observed).mean(axis=0))
    nearer = np.minimum(tail_probability(observed, stack), tail_probability(-observed, -stack))
    replicated = summarise(stack, {"feature": FEATURES, "series": fit.series}, level=level)
    if fit.dynamics and (fit.dynamics.has_expected_variances(fit.centre, 2) == 0).any():
        replicated.loc[["standard deviation", "largest move"], :, "mean"] = math.nan
    variables = {
        "observed": (dims, observed),
        "replicated": replicated,
        "probability_above": (dims, above),
        "p_value": (dims, np.minimum(2 * nearer, 1)),
    }
    failed = len(thetas) - len(samples)
    warnings = [
        f"In {failed} of {len(thetas)} samples simulated from the posterior, a variance turned negative or "
        "infinite. They are left out of the predictive checks."
    ] * bool(failed)
    answer = dataset(fit, variables, level=level, draws=len(thetas), failed=failed, warnings=warnings)
    return answer if len(fit.series) > 1 else answer.isel(feature=slice(-1))
