"""Whether one series' return still predicts another's, which a variance equation would take for a spillover."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from demcmc.arrays import Bools, Floats
from spillover.parameters.part import AnyFamily

HALF_LIFE = 10  # rows, of the average that stands in for a variance
WARY = 0.8  # the strictness where a needless lag costs less than a missing one
_LEVEL = 0.001  # for all pairs and lags together
_LEAST = 0.1  # a smaller correlation carries under 1% of a variance


class LeadLag(NamedTuple):
    source: str
    target: str
    lag: int
    correlation: float
    p_value: float  # with Bonferroni's correction for all pairs and lags
    others: int  # how many more pairs fail
    mean: dict[str, Any]  # the [model] keys of a mean that has this lag
    has_variances: bool = True  # whether the model has a variance equation

    @property
    def warning(self) -> str:
        lag = "a row" if self.lag == 1 else f"{self.lag} rows"
        others = f", as do {self.others} more pairs" if self.others > 1 else ", as does one more pair" * self.others
        remedy = f'mean = "{self.mean["mean"]}"' + f" and lags = {self.mean['lags']}" * (self.mean["lags"] > 1)
        if not self.has_variances:
            return (
                f"The VAR leaves a lagged cross-correlation: the residual of {self.source} predicts that of "
                f"{self.target} {lag} later (correlation {self.correlation:.2f}){others}. Its tables miss that "
                f'link. Fit the model with {remedy}, or lags = "auto".'
            )
        return (
            f"The mean leaves a lagged cross-correlation: the return of {self.source} predicts that of "
            f"{self.target} {lag} later (correlation {self.correlation:.2f}){others}. This is usual where markets "
            "close at different hours. The variance equation takes it for a volatility spillover, which may then "
            f"be far too large or not exist at all. Fit the model with {remedy}."
        )


def standardised(residuals: Floats) -> Floats:
    """Over a rough volatility of the day before, so that a few wild days do not decide."""
    squares = pd.DataFrame(np.vstack([np.nanmean(residuals**2, axis=0), residuals[:-1] ** 2]))
    variances = squares.ewm(halflife=HALF_LIFE, adjust=False, ignore_na=True).mean().to_numpy()
    return residuals / np.sqrt(0.95 * variances + 0.05 * variances[0])


def lead_lag_statistics(z: Floats, lags: int) -> tuple[Floats, Floats]:
    """(lags, N, N) correlations of column i with column j so many rows before, and their t statistics.

    Each sum of products is scaled by the root of their squares, so heteroskedasticity does no harm. NaN marks a
    missing value.
    """
    gaps = np.nan_to_num(z - np.nanmean(z, axis=0))
    squares, norms = gaps**2, np.linalg.norm(gaps, axis=0)
    sums, variances = (np.array([x[lag:].T @ x[:-lag] for lag in range(1, lags + 1)]) for x in (gaps, squares))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(sums / np.outer(norms, norms)), np.nan_to_num(sums / np.sqrt(variances))


def failing_pairs(z: Floats, lags: int, strictness: float = 1.0) -> tuple[Floats, Floats, Bools]:
    """(lags, N, N) the correlations, their p-values for all pairs and lags together, and which ones matter.

    A `strictness` below 1 lets weaker ones count.
    """
    n, (correlations, statistics) = z.shape[1], lead_lag_statistics(z, lags)
    p_values = 2 * ndtr(-abs(statistics)) * lags * n * (n - 1)
    fails = (p_values < _LEVEL**strictness) & (abs(correlations) > _LEAST * strictness) & ~np.eye(n, dtype=bool)
    return correlations, p_values, fails


def lead_lag(family: AnyFamily, theta: Floats) -> LeadLag | None:
    """The largest lagged cross-correlation of the standardised residuals that chance does not explain.

    It looks one lag further back than the mean does.
    """
    n, own = len(family.series), family.options.mean_orders[0]
    if n < 2:
        return None
    correlations, p_values, fails = failing_pairs(family.standardised(theta), own + 1)
    if not fails.any():
        return None
    lag, i, j = at = np.unravel_index((abs(correlations) * fails).argmax(), fails.shape)
    kind = family.options.setting("mean")
    crosses = kind in ("var", "varma")
    mean = {"mean": kind if crosses else "var", "lags": max(own + crosses, int(lag) + 1)}
    others = int(fails.any(axis=0).sum()) - 1
    sizes = float(correlations[at]), float(p_values[at])
    return LeadLag(family.series[j], family.series[i], int(lag) + 1, *sizes, others, mean, family.name != "var")


def lead_lag_in_draws(family: AnyFamily, thetas: Floats) -> LeadLag | None:
    """At the likeliest of a few of them."""
    return lead_lag(family, family.likeliest(thetas[:: math.ceil(len(thetas) / 50)]))
