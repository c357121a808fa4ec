"""Fourth moments, and the correlations of squared errors that they bring."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import LINK, SERIES, posterior, require_count
from spillover.analysis.caveats import normal_errors_misfit
from spillover.analysis.declaration import DYNAMICS, analysis, at_most
from spillover.analysis.fit import LEVEL, Fit
from spillover.families.dynamics import Dynamics, MomentForm

_DAYS = 100_000  # of a simulated path
_FEW = at_most(30, "`predictive_checks` has the kurtosis and the clustering of any number")


class Squares(NamedTuple):
    """The moments of e²."""

    exist: bool | None
    mean: Floats  # (N,)
    covariances: Floats  # (horizon + 1, N, N) of the target's e²_t with the source's e²_{t-lag}


def has_fourth_moments(form: MomentForm) -> bool | None:
    """None where that is not known."""
    return None if (stable := form.radius < 1) and not form.is_finite else stable


def _simulated(family: Any, theta: Floats, horizon: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    errors = theta.copy()
    for field in family.mean_model.fields():
        errors[family.layout.slices[field.name]] = 0
    squares = family.simulate(errors, _DAYS, rng) ** 2
    gaps = squares - squares.mean(axis=0)
    lagged = [gaps[lag:].T @ gaps[: _DAYS - lag] / _DAYS for lag in range(horizon + 1)]
    return squares.mean(axis=0), np.array(lagged)


def _squares(dynamics: Dynamics, theta: Floats, horizon: int, rng: np.random.Generator) -> Squares:
    """In closed form where there is one, else from a long path. NaN where the moments do not exist."""
    form, n = dynamics.moment_form(theta, rng), dynamics.n
    exist = dynamics.family.check(theta)["fourth_moments"].holds if form is None else has_fourth_moments(form)
    missing = Squares(exist, np.full(n, math.nan), np.full((horizon + 1, n, n), math.nan))
    if exist is not None and not exist:
        return missing
    try:
        moments = form.squares(horizon) if form else _simulated(dynamics.family, theta, horizon, rng)
        return Squares(exist, *moments)
    except InputError:  # a simulated variance turned negative
        return missing._replace(exist=None)


def _draws(fit: Fit, asked: int | None) -> int:
    """By default, fewer where each needs a long path."""
    if asked is not None:
        return asked
    return 200 if fit.dynamics.moment_form(fit.centre, np.random.default_rng(0)) else 50


def _existence(squares: Squares) -> dict[str, Any]:
    return {"probability_finite": bool(squares.exist), "probability_undecided": squares.exist is None}


def _warnings(fit: Fit, answer: xr.Dataset, lacking: str) -> list[str]:
    """`lacking` says what becomes of a draw without fourth moments."""
    undecided, warnings = float(answer["probability_undecided"]), normal_errors_misfit(fit)
    if (infinite := 1 - float(answer["probability_finite"]) - undecided) > 1e-9:
        warnings.append(f"In {infinite:.1%} of the draws there are no fourth moments. {lacking}")
    if undecided:
        warnings.append(
            f"In {undecided:.1%} of the draws it is not known whether there are fourth moments. Their figures are "
            "those of a simulation, which are finite even where the moments are not."
        )
    return warnings


@analysis(DYNAMICS, _FEW)
def fourth_moments(fit: Fit, *, seed: int = 1, draws: int | None = None, level: float = LEVEL) -> xr.Dataset:
    """The probability that the errors have fourth moments, and their kurtosis (infinite where they do not)."""
    rng, draws = np.random.default_rng(seed), _draws(fit, draws)

    def at(theta: Floats) -> dict[str, Any]:
        squares = _squares(fit.dynamics, theta, 0, rng)
        kurtosis = 1 + np.diag(squares.covariances[0]) / squares.mean**2
        finite = squares.exist or squares.exist is None
        return _existence(squares) | {"kurtosis": kurtosis if finite else np.full(fit.dynamics.n, math.inf)}

    answer = posterior(fit, at, [SERIES], draws=draws, level=level, ratios=["kurtosis"])
    return answer.assign_attrs(warnings=_warnings(fit, answer, "Their kurtosis counts as infinite."))


@analysis(DYNAMICS, _FEW)
def squared_correlations(
    fit: Fit, *, horizon: int = 50, seed: int = 1, draws: int | None = None, level: float = LEVEL
) -> xr.Dataset:
    """The auto- and cross-correlations of squared errors that the model implies, beside the sample's.

    Conrad and Karanasos's (2008) r_ij(m): of the target's e²_t with the source's e²_{t-lag}. Draws without fourth
    moments have none, and are left out.
    """
    require_count("horizon", horizon)
    rng, draws = np.random.default_rng(seed), _draws(fit, draws)
    drawn = fit.with_drawn_moments(draws)

    def at(theta: Floats) -> dict[str, Any]:
        squares = _squares(drawn.dynamics, theta, horizon, rng)
        sd = np.sqrt(np.diag(squares.covariances[0]))
        return _existence(squares) | {"correlation": squares.covariances / np.outer(sd, sd)}

    dims, lags = [("lag", *LINK)], {"lag": range(horizon + 1)}
    answer = posterior(drawn, at, dims, lags, draws=draws, level=level)
    if fit.family.table.days:
        sample = lagged_correlations(fit.family.margins(fit.centre)[0] ** 2, horizon)
        answer["sample"] = (("source", "target", "lag"), sample.T)
    return answer.assign_attrs(warnings=_warnings(fit, answer, "They have no such correlations, and are left out."))


def lagged_correlations(values: Floats, horizon: int) -> Floats:
    """(horizon + 1, N, N) of column i on day t with column j on day t − lag. NaN marks a missing value."""
    gaps = np.nan_to_num(values - np.nanmean(values, axis=0))
    gaps /= np.linalg.norm(gaps, axis=0)
    return np.array([gaps[lag:].T @ gaps[: max(len(gaps) - lag, 0)] for lag in range(horizon + 1)])
