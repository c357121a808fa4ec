"""What a comparison takes of each model, and the days on which the models can be compared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.model import Variable
from demcmc.storage.result import Result, path_of
from spillover.analysis.fit import Fit, days_of, is_volatility_model, open_fit, unconverged
from spillover.data.table import Table
from spillover.families.family import Family
from spillover.families.record import different_days


@dataclass(frozen=True, eq=False)
class OwnFit:
    """A fit of a user's own model, known by its draws and the terms of its `pointwise`."""

    x: Floats  # (chains, draws, size)
    terms: Floats  # (chains, draws, observations)
    observed: Mapping[str, Variable]
    path: Path | None = None
    cautions: Sequence[str] = ()

    @property
    def days(self) -> list[int]:
        return list(range(1, self.terms.shape[2] + 1))


Candidate = Fit | OwnFit


def no_terms(name: object) -> InputError:
    return InputError(
        f"{name} holds no log-likelihood of each observation. Give the model `pointwise`, and run it with "
        "log_likelihood = true in [output]."
    )


def open_candidate(result: Any, draws: int) -> Candidate:
    """A volatility model's fit; or about `draws` draws of another model."""
    if isinstance(result, OwnFit):
        return result
    if not isinstance(getattr(result, "family", None), Family):
        with Result(path_of(result)) as file:
            if not is_volatility_model(file.description):
                file.require_draws()
                if not file.has("log_likelihood"):
                    raise no_terms(file.path)
                picks = slice(None, None, math.ceil(file.chains * file.draws / max(draws, 4 * file.chains)))
                terms, cautions = file.log_likelihood(picks), unconverged(file.path, file.attrs)
                return OwnFit(file.rows(draws=picks), terms, file.observed, file.path, cautions)
    return open_fit(result)


def _same_values(first: Any, second: Any) -> bool:
    if np.shape(first) != np.shape(second) or np.asarray(first).dtype.kind != "f":
        return np.array_equal(first, second)
    return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def shared_rows(tables: Mapping[str, Table], rows: Sequence[Ints]) -> list[Ints]:
    """The positions, among each table's `rows`, of the days that all have. Their values must agree."""
    labels = [days_of(table)[own].astype(str) for table, own in zip(tables.values(), rows, strict=True)]
    common = list(set.intersection(*map(set, labels)))
    places = [np.flatnonzero(np.isin(own, common)) for own in labels]
    if not common:
        raise InputError(f"{' and '.join(tables)} have no day in common to be compared on.")
    first, reference = next(iter(tables.items()))
    for (name, table), own, at in zip(tables.items(), rows, places, strict=True):
        if sorted(table.names) != sorted(reference.names):
            raise InputError(f"{first} and {name} cannot be compared, as they model different series.")
        values = table.values[own[at]][:, [table.names.index(series) for series in reference.names]]
        if not _same_values(values, reference.values[rows[0][places[0]]]):
            raise InputError(f"{first} and {name} cannot be compared, as their data differ in value or in units.")
    return places


def _check_observations(candidates: Mapping[str, Candidate]) -> None:
    (first, reference), *others = sorted(candidates.items(), key=lambda item: isinstance(item[1], Fit))
    assert isinstance(reference, OwnFit)
    for name, other in others:
        if len(other.days) != len(reference.days):
            raise InputError(f"{first} has {len(reference.days)} observations, and {name} {len(other.days)}.")
        observed = other.observed if isinstance(other, OwnFit) else {}
        for key in list(observed.keys() & list(reference.observed)[:1]):  # the array that the terms are of
            if not _same_values(observed[key].values, reference.observed[key].values):
                raise InputError(f"{first} and {name} are not fitted to the same data: their {key} differ.")


def volatility_models(candidates: Mapping[str, Candidate]) -> dict[str, Fit]:
    """All of them, or none if one is a user's own."""
    fits = {name: each for name, each in candidates.items() if isinstance(each, Fit)}
    return fits if len(fits) == len(candidates) else {}


def shared_days(candidates: Mapping[str, Candidate], *, overlap: bool) -> list[Ints]:
    """The positions among each one's days of those that all share.

    Without `overlap`, the days may differ only by the first ones, which longer lags use up.
    """
    everything = [np.arange(len(each.days)) for each in candidates.values()]
    if not (fits := volatility_models(candidates)):
        _check_observations(candidates)
        return everything
    (first, reference), *others = fits.items()
    reasons = {name: different_days(reference.family, fit.family) for name, fit in others}
    if not any(reasons.values()):
        return everything
    for name, fit in () if overlap else others:
        by_lags = fit.family.table.days == reference.family.table.days and len(fit.days) != len(reference.days)
        if reasons[name] and not by_lags:
            raise InputError(f"{first} and {name} are not fitted to the same days: {reasons[name]}.")
    rows = [own + fit.family.conditioning_days for own, fit in zip(everything, fits.values(), strict=True)]
    return shared_rows({name: fit.family.table for name, fit in fits.items()}, rows)
