"""The admissible region in the plane of two parameters: Conrad and Karanasos (2008), Figures 1 and 2."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from spillover.analysis.answers import dataset, require_count
from spillover.analysis.declaration import DYNAMICS, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.properties.fourth_moments import has_fourth_moments
from spillover.families.dynamics import Dynamics
from spillover.families.values import inadmissible

_PROPERTIES = ("admissible", "positive", "stationary", "fourth_moments")
_REACH = 6  # posterior standard deviations on either side


def _free_indices(fit: Fit, names: Sequence[str] | None) -> list[int]:
    """By default, the last two coefficients that link different series, or failing those any others."""
    family, dynamics = fit.family, fit.dynamics
    free = {family.layout.labels[i]: int(i) for i in family.space.free}
    if names is None:
        crossing = dynamics.links[:, ~np.eye(dynamics.n, dtype=bool)]
        order = np.concatenate([family.space.free, dynamics.links.ravel(), crossing.ravel()])[::-1]
        order = order[np.isin(order, family.space.free)]
        names = [family.layout.labels[i] for i in list(dict.fromkeys(order.tolist()))[1::-1]]
    for name in names:
        if name not in free:
            raise InputError(f'This model has no free entry "{name}". {suggest(name, free)}')
    if not len(set(names)) == len(names) == 2:
        raise InputError('Name two different entries, such as "B[a->b]" and "B[b->a]".')
    return [free[name] for name in names]


def _axes(draws: Floats, centre: Floats, limits: Sequence[float] | None, points: int) -> Floats:
    if limits is None:
        if_fixed = np.where(centre, 2 * abs(centre), 1)
        reach = np.where(np.ptp(draws, axis=0) > 0, _REACH * draws.std(axis=0), if_fixed)
        return np.linspace(centre - reach, centre + reach, points).T
    if not (len(limits) == 4 and np.isfinite(limits).all() and limits[0] < limits[1] and limits[2] < limits[3]):
        raise InputError("limits are four numbers: the first parameter's lower and upper, then the second's.")
    return np.linspace(limits[::2], limits[1::2], points).T


def _judge(dynamics: Dynamics, theta: Floats) -> list[float]:
    """1, 0, or NaN where it is not known, for each of _PROPERTIES."""
    admissible = not inadmissible(dynamics.family, theta)
    try:
        stationary = dynamics.propagation(theta).radius < 1
        form = dynamics.moment_form(theta, np.random.default_rng(0)) if stationary and admissible else None
        fourth = has_fourth_moments(form) if form else None if stationary else False
        verdicts = [admissible, dynamics.is_positive(theta), stationary, fourth]
    except np.linalg.LinAlgError:  # far outside the region, there may be no usual covariance
        verdicts = [admissible, None, None, None]
    return [math.nan if verdict is None else float(verdict) for verdict in verdicts]


@analysis(DYNAMICS)
def admissible_region(
    fit: Fit, *, parameters: Sequence[str] | None = None, limits: Sequence[float] | None = None, points: int = 31
) -> xr.Dataset:
    """Where two parameters keep the model admissible, positive and stationary, the rest at their posterior mean.

    Each property is 1 or 0 on the grid of `first` and `second`. `fourth_moments` is judged at admissible points of
    models with a closed form. `posterior` is the share of draws in each cell. `limits` are the grid's four ends.
    """
    require_count("points", points, least=2, most=501)
    family, indices = fit.family, _free_indices(fit, parameters)
    draws = fit.theta[..., indices].reshape(-1, 2)
    first, second = axes = _axes(draws, fit.centre[indices], limits, points)
    verdicts, theta = np.empty((len(_PROPERTIES), points, points)), fit.centre.copy()
    with np.errstate(all="ignore"):
        for i, j in np.ndindex(points, points):
            theta[indices] = first[i], second[j]
            verdicts[:, i, j] = _judge(fit.dynamics, family.theta(theta[family.space.free]))
    edges = [np.append(axis, 2 * axis[-1] - axis[-2]) - (axis[1] - axis[0]) / 2 for axis in axes]
    grids = dict(zip(_PROPERTIES, verdicts, strict=True))
    grids["posterior"] = np.histogram2d(draws[:, 0], draws[:, 1], edges)[0] / len(draws)
    variables = {name: (("first", "second"), grid) for name, grid in grids.items()}
    names = [family.layout.labels[i] for i in indices]
    notes = ["The prior keeps every draw admissible, so that the posterior lies inside the region is no finding."]
    return dataset(fit, variables, {"first": first, "second": second}, parameters=names, notes=notes)
