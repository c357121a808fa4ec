"""What the analyses share: checks of their options, and the form of their answers."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from demcmc.errors import InputError, suggest
from demcmc.limits import NUMBERS, Limit, require_within
from spillover.analysis.caveats import has_no_mean
from spillover.analysis.fit import STATISTICS, Fit, summarise
from spillover.families.family import Family
from spillover.parameters.layout import pair_labels

DRAWS = 1000
MOST_LAGS = 10_000
_MOST = {"horizon": MOST_LAGS, "draws": 1_000_000, "paths": 1_000_000}
_LIST = Limit(1_000, "values", "Ask for fewer.")
LINK, SERIES, PAIR = ("target", "source"), ("series",), ("pair",)
_OVER_SERIES = ("series", "target", "source")


def require_count(name: str, value: int, least: int = 1, most: int = MOST_LAGS) -> None:
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value}.")


def require_sizes(options: Mapping[str, Any], family: Family[Any] | None = None) -> None:
    """The limits that hold wherever an option has that name. Some depend on the model's size."""
    for name, value in options.items():
        if name in _MOST and value is not None:
            require_count(name, value, most=_MOST[name])
        elif isinstance(value, list | tuple | range) or getattr(value, "shape", None):
            _LIST.check(len(value), name)
    if family:
        require_within(NUMBERS // 2, horizon=options.get("horizon") or 1, series_squared=len(family.series) ** 2)
        require_within(NUMBERS, draws=options.get("draws") or 1, parameters=family.layout.size)


def pairs(family: Family[Any], diagonal: bool = False) -> tuple[Any, list[str]]:
    """The indices above (or also on) the diagonal, and their labels "a,b"."""
    indices, labels = np.triu_indices(len(family.series), int(not diagonal)), pair_labels(family.series)
    return indices, [labels[i][j] for i, j in zip(*indices, strict=True)]


def some_series(family: Family[Any], names: Sequence[str] | None) -> list[int]:
    """Their indices; for None, all."""
    listed = family.series if names is None else [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in family.series:
            raise InputError(f'There is no series "{name}". {suggest(str(name), family.series)}')
    if not listed:
        raise InputError("Name one series or more.")
    return [family.series.index(name) for name in dict.fromkeys(listed)]


def chosen_series(family: Family[Any], names: Sequence[str]) -> list[int]:
    """The indices of two different series, or of the only one."""
    if (
        not len(indices := some_series(family, names) if len(names) else [])
        == len(names)
        == min(len(family.series), 2)
    ):
        raise InputError("Name two different series.")
    return indices


def between(family: Family[Any], indices: Sequence[int]) -> dict[str, Any]:
    """The `coords` of links among some of the series."""
    return dict.fromkeys(LINK, tuple(family.series[i] for i in indices))


def dataset(
    fit: Fit, variables: Mapping[str, Any], coords: Mapping[str, Any] | None = None, **attrs: Any
) -> xr.Dataset:
    """Variables as xarray takes them, with "source" first. Series, pairs, days and statistics need no `coords`."""
    answer = xr.Dataset(variables, attrs=attrs)
    usual = {
        "pair": pairs(fit.family)[1] if "pair" in answer.dims else (),
        "day": fit.days,
        "statistic": STATISTICS,
    }
    labels: dict[str, Any] = {**dict.fromkeys(_OVER_SERIES, fit.series), **usual, **(coords or {})}
    answer = answer.assign_coords({dim: list(labels[dim]) for dim in labels if dim in answer.dims})
    return answer.transpose("source", "target", ..., missing_dims="ignore")


def posterior(
    fit: Fit,
    function: Callable[[Floats], Mapping[str, ArrayLike]],
    dims: Sequence[Sequence[str]],
    coords: Mapping[str, Any] | None = None,
    *,
    draws: int,
    level: float,
    ratios: Sequence[str] = (),
    named: Callable[[str], Iterable[str]] = lambda name: (),
    **attrs: Any,
) -> xr.Dataset:
    """The bands of each array that `function(theta)` names, along the entry of `dims` that fits its rank.

    `named` gives the dimensions of an array for which that will not do.

    An array whose name starts with "probability" holds truth values, or NaN, and yields their mean alone. Those
    named in `ratios` may have no posterior mean, which is then left blank.
    """
    with np.errstate(all="ignore"):
        stacks = fit.evaluate(function, draws)
    variables, meanless = {}, []
    for name, values in stacks.items():
        own = tuple(named(name)) or next(tuple(each) for each in ((), *dims) if len(each) == values.ndim - 1)
        if name.startswith("probability"):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where no draw defines it
                variables[name] = xr.Variable(own, np.nanmean(values, axis=0))
        else:
            axes = {dim: range(size) for dim, size in zip(own, values.shape[1:], strict=True)}
            band = summarise(values, axes, level=level)
            if name in ratios and (heavy := has_no_mean(values)).any():
                band.values[..., STATISTICS.index("mean")][heavy] = math.nan
                meanless.append(name)
            variables[name] = band.variable
        attrs |= {"level": level, "draws": len(values)}
    if meanless:
        note = f"A mean of {' or '.join(meanless)} is left blank where the posterior's tail is too heavy for one."
        attrs["notes"] = [*attrs.get("notes", ()), f"{note} Read the median and the band."]
    return dataset(fit, variables, coords, **attrs)


def where_defined(values: ArrayLike, defined: ArrayLike) -> Floats:
    return np.where(defined, values, math.nan)
