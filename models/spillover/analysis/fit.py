"""A family with its posterior draws: what every analysis starts from."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array, hstack

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.limits import NUMBERS, require_within
from demcmc.storage.result import Result, path_of
from demcmc.summary import LEVEL as LEVEL
from spillover.data.table import Table
from spillover.families.building import parse_model
from spillover.families.dynamics import Dynamics
from spillover.families.family import Family
from spillover.families.lead_lag import LeadLag, lead_lag_in_draws
from spillover.families.record import restore_table
from spillover.families.values import inadmissible, to_theta
from spillover.parameters.selection import SHARES

STATISTICS = ("mean", "median", "lower", "upper")
_REVIEWED = 4000  # draws
_THINNED = "is_thinned"  # among the attributes: whether memory held fewer draws than those
_KEPT_DRAWS = 20_000
_MOST_NUMBERS = 10_000_000  # that a summary holds at once, unless that leaves it fewer than _LEAST_DRAWS
_LEAST_DRAWS, _FEW_DRAWS = 50, 200
_FILTERING, _LEAST_FILTERED = 10**9, 40  # draws × days × N², and the draws, of a check that is made unasked

# While this holds a list, `summarise` adds each summary to it, with its draws.
_SUMMARISED: ContextVar[list[tuple[xr.Variable, Floats]] | None] = ContextVar("summarised", default=None)


@dataclass(frozen=True, eq=False)
class Fit:
    """theta  (chains, draws, size) whole parameter vectors; a long run is evenly thinned.
    truth  the theta that simulated the data, if one did.
    attrs  the result file's attributes, among them `status`.
    job    the resolved job, by section.
    """

    family: Family[Any]
    theta: Floats
    truth: Floats | None = None
    path: Path | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    job: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        (chains, draws, _), family = self.theta.shape, self.family
        where = f", {self.attrs.get('status', 'stored')} in {self.path}" if self.path else ""
        return f"<Fit of {family.name} to {family.table.description}: {chains} × {draws:,} draws{where}>"

    @classmethod
    def at(cls, family: Family[Any], values: Mapping[str, Any] | ArrayLike) -> Self:
        """A fit from parameters by name, or from thetas shaped (size,), (draws, size) or (chains, draws, size)."""
        theta = to_theta(family, values) if isinstance(values, Mapping) else values
        draws = np.array(theta, dtype=float, ndmin=3, order="C")
        if draws.ndim != 3 or draws.shape[2] != family.layout.size or not draws.size:
            raise InputError(f"Each draw must hold the {family.layout.size} entries of the model's parameters.")
        return cls(family, draws)

    @property
    def series(self) -> tuple[str, ...]:
        return self.family.series

    @property
    def days(self) -> NDArray[Any]:
        """The likelihood's days: dates, or row numbers from 1."""
        return days_of(self.family.table)[self.family.conditioning_days :]

    @cached_property
    def dynamics(self) -> Dynamics:
        """How its variances move; None for a model without a variance equation."""
        return cast(Dynamics, self.family.dynamics())

    @property
    def cautions(self) -> list[str]:
        """What a reader of any analysis should be told first."""
        return unconverged(self.path, self.attrs)

    @property
    def pooled(self) -> Floats:
        """(chains × draws, size) all the thetas."""
        return self.theta.reshape(-1, self.theta.shape[2])

    def sample(self, count: int = 1000) -> Floats:
        """(count, size) thetas evenly spaced over all chains, or all if there are fewer."""
        if count < 1:
            raise InputError("An analysis needs at least one draw.")
        return self.pooled[_spaced(len(self.pooled), count)]

    def affordable(self, draws: int) -> int:
        """So many draws, for work that runs the filter at each; or fewer, of a wide model."""
        work = max(self.family.table.days, 1) * len(self.series) ** 2
        return min(draws, max(_FILTERING // work, _LEAST_FILTERED))

    def by_chain(self, count: int) -> Floats:
        """(chains, draws, size), about `count` thetas in all, evenly spaced within each chain."""
        chains, draws, _ = self.theta.shape
        return np.ascontiguousarray(self.theta[:, _spaced(draws, math.ceil(count / chains))])

    @cached_property
    def centre(self) -> Floats:
        """The posterior mean; or, where that is not admissible, the draw nearest to it."""
        flat = self.pooled
        mean = np.where(np.ptp(flat, axis=0) > 0, flat.mean(axis=0), flat[0])  # exact for a pinned entry
        if not inadmissible(self.family, mean) and math.isfinite(self.family.loglik(mean)):
            return mean
        sd = flat.std(axis=0)
        return flat[(((flat - mean) / np.where(sd > 0, sd, 1)) ** 2).sum(axis=1).argmin()]

    @cached_property
    def estimate(self) -> Floats:
        """The posterior mean; or the likeliest of some draws, if most are likelier than it, as between modes."""
        thetas = self.sample(self.affordable(200))
        logliks = [self.family.loglik(theta) for theta in thetas]
        return self.centre if self.family.loglik(self.centre) >= np.median(logliks) else thetas[np.argmax(logliks)]

    @cached_property
    def networks(self) -> csc_array:
        """(draws, size) sparse thetas, for what may be absent under `select`.

        Where a wide model's draws had to be thinned, these are more, if the file is still the same. They then lack
        the parameters that are never absent.
        """
        family, layout = self.family, self.family.layout
        if self.attrs.get(_THINNED) and self.path and family.selection and family.space.is_free.all():
            with contextlib.suppress(InputError), Result(self.path) as file:
                if all(str(file.attrs.get(key)) == str(self.attrs.get(key)) for key in ("run", "saves", "job")):
                    names = {
                        name for name, at in layout.slices.items() if (family.selection.switch_of[at] >= 0).any()
                    }
                    return _sparse_draws(
                        file, names | {*SHARES, *(name for name in layout.slices if name.startswith("Phi"))}
                    )
        return csc_array(self.pooled)

    @property
    def reviewed(self) -> Floats:
        """The draws in which its faults are sought. They are no copy, if they are all."""
        return self.pooled if len(self.pooled) <= _REVIEWED else self.sample(_REVIEWED)

    @cached_property
    def lead_lag(self) -> LeadLag | None:
        """What the mean leaves of one series' return predicting another's."""
        with np.errstate(all="ignore"):
            return lead_lag_in_draws(self.family, self.reviewed) if self.family.table.days else None

    def with_drawn_moments(self, draws: int) -> Self:
        """About `draws` draws, each with its own draw of what the model takes from the sample, such as DCC's Q̄.

        The posterior is conditional on that, so its own bands leave out that uncertainty. A point estimate stays
        as it is.
        """
        if not self.family.is_targeted or len(thetas := self.sample(draws)) == 1:
            return self
        family, thetas = self.family.with_drawn_moments(thetas, np.random.default_rng(0))
        return replace(self, family=family, theta=thetas[None], truth=None)

    def evaluate(
        self, function: Callable[[Floats], Mapping[str, ArrayLike]], draws: int = 1000
    ) -> dict[str, Floats]:
        """Each array that `function(theta)` names, stacked over draws; over fewer where the arrays are large."""
        first = {name: np.array(value, float) for name, value in function(self.sample(min(draws, 1))[0]).items()}
        size = max(sum(value.size for value in first.values()), 1)
        rows = _spaced(len(self.pooled), min(draws, max(_MOST_NUMBERS // size, _LEAST_DRAWS)))
        require_within(3 * NUMBERS, draws=len(rows), values_in_the_answer=size)
        stacks = {name: np.empty((len(rows), *value.shape)) for name, value in first.items()}
        for i, row in enumerate(rows):
            for name, value in (function(self.pooled[row].copy()) if i else first).items():
                stacks[name][i] = value
        return stacks

    def summarise(
        self,
        function: Callable[[Floats], ArrayLike],
        coords: Mapping[str, Iterable[Any]] | None = None,
        *,
        name: str | None = None,
        draws: int = 1000,
        level: float = LEVEL,
    ) -> xr.DataArray:
        """The posterior of `function(theta)`, whose axes `coords` names and labels, in order."""
        values = self.evaluate(lambda theta: {"": function(theta)}, draws)[""]
        return summarise(values, coords, name=name, level=level)


@dataclass(frozen=True, eq=False, repr=False)
class Windows(Fit):
    """Many fits of one model, for an analysis that takes them at once and answers along a first axis "window".

    The family is the first one's, and theta is (windows, draws, size).
    """

    tables: Sequence[Table] = ()

    def sample(self, count: int = 1000) -> Floats:
        """(count, windows, size)"""
        return self.theta.swapaxes(0, 1)[_spaced(self.theta.shape[1], count)]


def _sparse_draws(file: Result, names: Container[str]) -> csc_array:
    """(draws, size) of x, with 0 for all but the parameters of those names."""
    picks = _spaced(file.draws, math.ceil(_REVIEWED / file.chains))
    parts = [
        csc_array(
            file.block(band, draws=picks).reshape(band.width, -1).T
            if band.name in names
            else (file.chains * len(picks), band.width)
        )
        for band in file.bands
    ]
    return hstack(parts, "csc")


def days_of(table: Table) -> NDArray[Any]:
    return np.arange(1, table.days + 1) if table.dates is None else table.dates


def unconverged(path: Path | None, attrs: Mapping[str, Any]) -> list[str]:
    if attrs.get("status", "converged") == "converged":
        return []
    return [f'{path} has not converged (its status is "{attrs["status"]}"), so treat this as provisional.']


def _spaced(total: int, count: int) -> Any:
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def band_shares(level: float) -> tuple[float, float]:
    """The quantiles at which an equal-tailed band ends."""
    if not 0 < level < 1:
        raise InputError(f"The level of a credible band lies between 0 and 1, as in 0.9, and {level} does not.")
    return (1 - level) / 2, (1 + level) / 2


def statistics(values: Floats, level: float) -> Floats:
    """Mean, median and equal-tailed band over the first axis, along a new last one.

    A draw that is NaN, because the quantity is not defined there, is left out; one that is infinite counts.
    """
    shares = np.array([0.5, *band_shares(level)])
    if np.isfinite(values).all():  # sorting and interpolating takes a tenth of the time of np.quantile
        ordered, places = values.reshape(len(values), -1).T.astype(float, order="C"), shares * (len(values) - 1)
        if len(values) < _FEW_DRAWS:  # the k-th of n draws has k / (n + 1) below it; else the band is too narrow
            places = np.clip(shares * (len(values) + 1) - 1, 0, len(values) - 1)
        ordered.sort()
        low, high = ordered[:, places.astype(int)], ordered[:, np.ceil(places).astype(int)]
        table = np.column_stack([values.mean(axis=0).ravel(), low + places % 1 * (high - low)])
        return table.reshape(*values.shape[1:], len(STATISTICS))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for an entry that no draw defines
        bands = np.nanquantile(
            values, shares, axis=0, method="inverted_cdf" if np.isinf(values).any() else "linear"
        )
        return np.stack([np.nanmean(values, axis=0), *bands], axis=-1)


def summary_along(values: Floats, dims: Sequence[str], level: float) -> xr.Variable:
    """`statistics` along `dims` and "statistic", without labels."""
    summary = xr.Variable((*dims, "statistic"), statistics(values, level), {"level": level, "draws": len(values)})
    if (summarised := _SUMMARISED.get()) is not None:
        summarised.append((summary, values))
    return summary


def summarise(
    values: Floats,
    coords: Mapping[str, Iterable[Any]] | None = None,
    *,
    name: str | None = None,
    level: float = LEVEL,
) -> xr.DataArray:
    """Mean, median and equal-tailed band over the first axis, along a last dimension "statistic".

    A draw that is NaN is left out; one that is infinite counts.
    """
    labels = {dim: list(axis) for dim, axis in (coords or {}).items()}
    return xr.DataArray(
        summary_along(values, list(labels), level), labels | {"statistic": list(STATISTICS)}, name=name
    )


def with_draws(analyse: Callable[[], xr.Dataset]) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
    """The answer, and the draws of each variable that still is their summary, or a transposed view of it."""
    summarised: list[tuple[xr.Variable, Floats]] = []
    token, found = _SUMMARISED.set(summarised), {}
    try:
        answer = analyse()
    finally:
        _SUMMARISED.reset(token)
    for (name, variable), (band, values) in itertools.product(answer.data_vars.items(), summarised):
        is_view = variable.size == band.size and np.may_share_memory(variable.values, band.values)
        if is_view and set(variable.dims) == set(band.dims):
            dims = band.dims[:-1]
            draws = xr.DataArray(values, {dim: variable[dim].values for dim in dims}, ("draw", *dims))
            found[str(name)] = draws.transpose("draw", *(dim for dim in variable.dims if dim in dims))
    return answer, found


def is_volatility_model(description: Mapping[str, Any] | None) -> bool:
    """By the description that a result has stored."""
    return (description or {}).get("package") == "spillover"


def stored_model(path: Path, description: Any) -> tuple[type[Family[Any]], Any]:
    """The class of family that a result describes, and its options."""
    if not is_volatility_model(description):
        raise InputError(
            f"{path} is not a fit of a volatility model. `demcmc summary` and ArviZ work on any result."
        )
    return parse_model(description["model"])


def stored_fit(
    path: Path, family: Family[Any], labels: Sequence[str], x: Floats, truth: Any, attrs: Any, job: Any
) -> Fit:
    """From (chains, draws, size) draws of the free entries, which a result calls `labels`."""
    if [family.layout.labels[i] for i in family.space.free] != labels:
        raise InputError(f"{path} has other parameters than this version gives its model. Run it again.")
    theta = x if family.space.is_free.all() else family.theta(x)
    return Fit(family, theta, None if truth is None else family.theta(np.array(truth)), path, attrs, job)


def open_fit(result: Any, *, draws: int = _KEPT_DRAWS) -> Fit:
    """The fit in a result file, or in what `demcmc.sample` or `optimize` returned. A `Fit` passes through.

    It keeps about `draws` draws, or fewer of a very large model, and the file is closed again.
    """
    if isinstance(result, Fit):
        return result
    if isinstance(getattr(result, "family", None), Family):
        return Fit.at(result.family, result.theta)
    with Result(path_of(result)) as file:
        kind, options = stored_model(file.path, file.description)
        file.require_draws()
        x = file.rows(draws=_spaced(file.draws, math.ceil(min(draws, file.most_draws) / file.chains)))
        family = kind(options, restore_table(file.observed, file.coords))
        attrs = file.attrs | {_THINNED: file.most_draws < min(draws, _REVIEWED, file.chains * file.draws)}
        return stored_fit(file.path, family, file.labels, x, file.truth, attrs, file.job)
