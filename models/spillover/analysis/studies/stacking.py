"""Any analysis of one fit, along the dimensions of a study."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.storage.records import Entry
from spillover.analysis.fit import Fit, with_draws
from spillover.analysis.studies.reading import Study
from spillover.analysis.studies.samples import length_warnings, overlap_warnings
from spillover.data.log import listing

TIE = 1e-3  # points. Where a shrunk VAR draws no connectedness at all, rounding leaves less than this.
_MOST_BYTES = 1.25e9  # of all answers, which are held twice while they are stacked


def along(
    study: Study,
    analysis: Callable[[Fit], xr.Dataset],
    takes_many: Callable[[Any], object] = lambda family: False,
    **labels: Any,
) -> xr.Dataset:
    """The answers for all fits, or for those with these labels.

    Where a fit has no draws, or the analysis refuses it, they are NaN. It gets `Windows` of a family that it
    `takes_many` of.
    """
    answers: dict[str, xr.Dataset] = {}
    refusals: list[tuple[Entry, InputError]] = []
    draws: dict[str, dict[str, xr.DataArray]] = {}
    answered: list[Entry] = []
    attrs: dict[str, Any] = {}
    for (entry, *others), fit in study.lots(takes_many, **labels):
        try:
            if "period" in study.dims:
                answers[entry.key], draws[entry.key] = with_draws(functools.partial(analysis, fit))
            else:
                answers[entry.key] = analysis(fit)
        except InputError as error:
            refusals += [(each, error.with_traceback(None)) for each in (entry, *others)]
            continue
        answered += [entry, *others]
        attrs |= {each.name: answers[entry.key].attrs for each in (entry, *others)}
        if len(answers) == 1:
            _refuse_if_too_large(study, entry, answers[entry.key])
    if not answers:
        raise refusals[0][1] if refusals else InputError(f"{study.path} holds no fit with draws yet.")

    answers = _numbered_grids(answers)
    parts, warnings = {_place(study, entry): answers[entry.key] for entry in answered if entry.key in answers}, []
    stacked = _stack(study, study.dims, parts)
    if "total" in stacked and any("prior" not in answer.attrs for answer in answers.values()):  # not all are shrunk
        warnings += length_warnings(answered, is_corrected="total_corrected" in stacked)
    if "period" in study.dims and (rises := _rises(study, draws, answers)):
        warnings += overlap_warnings(answered)
        stacked = stacked.merge(_stack(study, ("period", "since", *study.dims[1:]), rises), join="left")
    stacked.attrs = _attributes(attrs)
    if refusals:
        warnings.append(f"No answer for {listing([entry.name for entry, _ in refusals], 1)}: {refusals[0][1]}")
    stacked.attrs["warnings"] = study.cautions + stacked.attrs["warnings"] + warnings
    chosen = study.select(**labels)[0].labels
    return stacked.isel({dim: study.coords[dim].index(chosen[dim]) for dim in labels}, drop=True)


def _refuse_if_too_large(study: Study, entry: Entry, answer: xr.Dataset) -> None:
    """Judged by one fit's answer, before the others are found. The stack gives every fit every day."""
    a_day = sum(8 * each.size / each.sizes["day"] for each in answer.data_vars.values() if each.sizes.get("day"))
    days, fits = study.table(entry).days, len(study.entries)
    if a_day and study.table(entry).dates is None:  # each fit then numbers its own days
        days = max(len(range(days)[each.rows or slice(None)]) for each in study.entries)
    if (size := max(a_day * days, answer.nbytes / answer.sizes.get("window", 1)) * fits) > _MOST_BYTES:
        raise InputError(
            f"An answer for {f'each of {days:,} days in ' * bool(a_day)}each of {fits:,} fits would take "
            f"{size / 1e9:,.1f} GB. Ask one fit at a time, from `demcmc extract` or `study.fits()`, or "
            + (
                "leave out what is by day, such as `daily`."
                if a_day
                else "ask for a shorter horizon or fewer bands."
            )
        )


def _place(study: Study, entry: Entry) -> tuple[Any, ...]:
    return tuple(entry.labels[dim] for dim in study.dims)


def _numbered_grids(answers: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """A grid that differs between fits is joined by position, and its points become the variable DIM_value."""
    grids: dict[Any, set[bytes]] = {}
    for answer in answers.values():
        for dim in answer.dims:
            if dim in answer.variables and answer.variables[dim].dtype.kind == "f":
                grids.setdefault(dim, set()).add(answer.variables[dim].values.tobytes())
    moving = [dim for dim, found in grids.items() if len(found) > 1]

    def numbered(answer: xr.Dataset) -> xr.Dataset:
        own = [dim for dim in moving if dim in answer.dims]
        return answer.assign({f"{dim}_value": (dim, answer[dim].values) for dim in own}).drop_vars(own)

    return {key: numbered(answer) if moving else answer for key, answer in answers.items()}


def _stack(study: Study, dims: Sequence[str], parts: Mapping[tuple[Any, ...], xr.Dataset]) -> xr.Dataset:
    """Labels are joined in the order in which they come. xarray's join would sort them, and is far slower.

    A part that has windows begins at its place.
    """
    outer = {dim: study.coords["period" if dim == "since" else dim] for dim in dims}
    places = {dim: {label: i for i, label in enumerate(labels)} for dim, labels in outer.items()}
    axes: dict[Any, dict[Any, int]] = {}
    for part in parts.values():
        for dim, labels in _labels(part).items():
            known = axes.setdefault(dim, {})
            for label in labels:
                known.setdefault(label, len(known))
    stacks: dict[Any, tuple[Any, Any]] = {}
    for place, part in parts.items():
        at: Any = tuple(places[dim][label] for dim, label in zip(dims, place, strict=True))
        if count := part.sizes.get("window"):
            at = (slice(at[0], at[0] + count), *at[1:])
        indices = {dim: [axes[dim][label] for label in own] for dim, own in _labels(part).items()}
        is_whole = all(own == list(range(len(axes[dim]))) for dim, own in indices.items())
        for name, variable in part.variables.items():
            if name in indices:
                continue
            inner = variable.dims[bool(count) :]
            if name not in stacks:
                shape = [*map(len, outer.values()), *(len(axes[dim]) for dim in inner)]
                kind = float if variable.dtype.kind in "fiub" else object
                stacks[name] = ((*dims, *inner), np.full(shape, np.nan, kind))
            where = () if is_whole else np.ix_(*(indices[dim] for dim in inner))
            stacks[name][1][*at, *where] = variable.values
    if isinstance(outer.get("window", [0])[0], str):
        outer["window"] = list(np.array(outer["window"], "datetime64"))
    return xr.Dataset(stacks, outer | {dim: list(labels) for dim, labels in axes.items()})


def _labels(part: xr.Dataset) -> dict[Any, list[Any]]:
    variables = part.variables
    return {
        dim: list(variables[dim].values) if dim in variables else list(range(size))
        for dim, size in part.sizes.items()
        if dim != "window"
    }


def _attributes(named: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Those on which all fits agree; one that does not, by the name of the fit; and the warnings, each once."""
    attrs: dict[str, Any] = {}
    for key in dict.fromkeys(itertools.chain(*named.values())):
        values = {name: own[key] for name, own in named.items() if key in own}
        attrs[key] = next(iter(values.values())) if len(set(map(repr, values.values()))) == 1 else values
    warned: dict[str, list[str]] = {}
    for name, own in named.items():
        for text in own.get("warnings", ()):
            warned.setdefault(text, []).append(name)
    return attrs | {"warnings": [f"{listing(names, 1)}: {text}" for text, names in warned.items()]}


def probability_above(later: Floats, earlier: Floats) -> Floats:
    """Over all pairs of draws, which lie along the first axis: two periods' posteriors are independent.

    A tie is no rise, and a draw that is NaN is left out.
    """
    shares = np.full(later.shape[1:], np.nan)
    for index in np.ndindex(shares.shape):
        new, old = (values[~np.isnan(values)] for values in (later[:, *index], earlier[:, *index]))
        if len(new) and len(old):
            shares[index] = np.searchsorted(np.sort(old), new).mean() / len(old)
    return shares


def _rises(
    study: Study, draws: Mapping[str, Mapping[str, xr.DataArray]], answers: Mapping[str, xr.Dataset]
) -> dict[tuple[Any, ...], xr.Dataset]:
    """By (period, since, variant): the probability that each quantity is higher in the first than in the second.

    Quantities of single days, or on a grid of the period's own, have no counterpart in another. A single
    value, as from the published TVP-VAR, gives no probability.
    """
    found = {}
    for later, earlier in itertools.permutations((entry for entry in study.entries if entry.key in draws), 2):
        if later.variant != earlier.variant:
            continue
        rises = {}
        for name, values in draws[later.key].items():
            old = draws[earlier.key].get(name)
            if old is not None and len(old) > 1 and "day" not in old.dims and values.coords.equals(old.coords):
                shares = probability_above(values.values - TIE * ("prior" in answers[later.key].attrs), old.values)
                rises[f"probability_rose_{name}"] = values.isel(draw=0).copy(data=shares)
        if rises:
            period, *variant = _place(study, later)
            found[period, earlier.labels["period"], *variant] = xr.Dataset(rises)
    return found
