"""The settings that `spillover.fit` chooses where the user has not, each with its reason."""

import typing
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.job import Job
from demcmc.studies.variants import combinations, varied
from spillover.analysis.network.unlinked import crossing_entries
from spillover.data.log import count
from spillover.data.table import Table
from spillover.families.building import parse_model
from spillover.families.family import Family
from spillover.families.lead_lag import failing_pairs
from spillover.families.source import table_of

_MOST_LAGS, _LEAST_DAYS = 3, 30
_HALF_LIFE = 10  # rows, of the average that stands in for a variance
_STRICTNESS = 0.8  # below that of the warning after a run, since a needless lag costs less than a missing one


class Choice(NamedTuple):
    keys: dict[str, Any]
    reason: str

    def __str__(self) -> str:
        return f"{', '.join(f'{key}={value!r}' for key, value in self.keys.items())}: {self.reason}"


def _is_open(family: Family[Any], key: str, value: Any = None) -> bool:
    """Whether the model has the key, takes the value, and was given none."""
    field, given = type(family.options).model_fields.get(key), family.options.model_fields_set
    if field is None or key in given:
        return False
    return typing.get_origin(field.annotation) is not typing.Literal or value in typing.get_args(field.annotation)


def _standardised(residuals: Floats) -> Floats:
    """Over a rough volatility of the day before, so that a few wild days do not decide."""
    squares = pd.DataFrame(np.vstack([np.nanmean(residuals**2, axis=0), residuals[:-1] ** 2]))
    variances = squares.ewm(halflife=_HALF_LIFE, adjust=False, ignore_na=True).mean().to_numpy()
    return residuals / np.sqrt(0.95 * variances + 0.05 * variances[0])


def _var_residuals(returns: Floats, lags: int) -> Floats:
    """By least squares, weighted against heteroskedasticity."""
    gaps = returns - np.nanmean(returns, axis=0)
    if not lags:
        return gaps
    past = np.nan_to_num(np.hstack([gaps[lags - lag : -lag] for lag in range(1, lags + 1)]))
    weights = np.nan_to_num(_standardised(gaps) / np.where(gaps == 0, np.nan, gaps))[lags:]
    slopes = [
        np.linalg.lstsq(past * w[:, None], np.nan_to_num(y) * w)[0]
        for y, w in zip(gaps[lags:].T, weights.T, strict=True)
    ]
    return gaps[lags:] - past @ np.transpose(slopes)


def _mean(family: Family[Any]) -> Iterator[Choice]:
    """The fewest lags that leave no lead or lag between the series."""
    table, options = family.table, family.options
    if not _is_open(family, "mean", "var") or options.mean_orders[0] or len(table.names) < 2:
        return
    lags, reason = 0, ""
    while lags < _MOST_LAGS and table.days >= _LEAST_DAYS:
        z = _standardised(_var_residuals(table.values, lags))
        correlations, _, fails = failing_pairs(z, _MOST_LAGS, _STRICTNESS)
        if not fails.any():
            break
        if not lags:
            lag, i, j = at = np.unravel_index((abs(correlations) * fails).argmax(), fails.shape)
            reason = (
                f"the return of {table.names[j]} predicts that of {table.names[i]} {count(lag + 1, 'row')} later "
                f"(correlation {correlations[at]:.2f}), which would pass for a spillover"
            )
        lags += 1
    if lags:
        yield Choice({"mean": "var"} | ({"lags": lags} if lags > 1 else {}), reason)


def _errors(family: Family[Any]) -> Iterator[Choice]:
    """A model whose posterior is known under normal errors keeps them."""
    if _is_open(family, family.errors_key, "t") and family.exact_posterior() is None:
        yield Choice({family.errors_key: "t"}, "under normal errors a few large days can pass for a link")


def _links(family: Family[Any]) -> Iterator[Choice]:
    n, options = len(family.series), family.options
    if n < 3 or "spillovers" not in dict(options):
        return
    has_own_memory = any(name.startswith("B") and "->" in name for name in (*options.fix, *options.priors))
    wants_signs = "constraint" in options.model_fields_set and options.setting("constraint") != "nonnegative"
    if _is_open(family, "spillovers", "arch") and not (has_own_memory or wants_signs):
        reason = f"with {n} series, links in both shocks and variances are hard to tell apart"
        yield Choice({"spillovers": "arch"}, reason)
    needs_signs = options.setting("regressors") or options.setting("asymmetric")
    if _is_open(family, "constraint", "nonnegative") and not needs_signs:
        reason = f"with {n} series, the region that allows negative links is slow to sample"
        yield Choice({"constraint": "nonnegative"}, reason)


def _selection(family: Family[Any]) -> Iterator[Choice]:
    if _is_open(family, "select") and crossing_entries(family):
        yield Choice({"select": True}, "each link may be absent, and gets a probability")


def choose(model: Mapping[str, Any], table: Table) -> list[Choice]:
    """What to add to a [model] table. A choice that clashes with the user's own keys is left out."""
    keys, choices = dict(model), []
    for key in ("prior_share", "slab_scale"):
        if keys.get(key) is not None and "select" not in keys:
            choices.append(Choice({"select": True}, f"{key} needs it"))
            keys["select"] = True
    if keys.get("lags") and "mean" not in keys and not parse_model({"name": keys["name"]})[1].mean_orders[0]:
        choices.append(Choice({"mean": "var"}, "lags needs it"))
        keys["mean"] = "var"
    family = _first_family(keys, table)
    for rule in (_mean, _errors, _links, _selection):
        for choice in list(rule(family)):
            try:
                family = _first_family(keys | choice.keys, table)
            except InputError:
                continue
            keys |= choice.keys
            choices.append(choice)
    return choices


def _first_family(model: Mapping[str, Any], table: Table) -> Family[Any]:
    """Without the settings for parameters that only a later choice may bring, such as a prior for `nu`."""
    later = ("nu", "link_share", "asymmetric_link_share", "asymmetry_share", "Phi")
    kept = {
        key: {name: value for name, value in model[key].items() if not str(name).startswith(later)}
        for key in ("fix", "priors")
        if isinstance(model.get(key), Mapping)
    }
    kind, options = parse_model({**model, **kept})
    return kind.bind(options, table)


def models_of(job: Job) -> list[Job]:
    """A job for each pair of [data] and [model] among a study's variants; otherwise the job itself."""
    jobs = (varied(job, values) for _, values in combinations(job.study.vary)) if job.study else [job]
    return list({repr((own.data, own.model)): own for own in jobs}.values())


def with_defaults(job: Job) -> tuple[Job, list[Choice]]:
    """The job with the choices on which all its variants agree, and those. Its data may be files or in memory."""
    found = [choose(own.model, table_of(own, own.model.get("regressors", ()))) for own in models_of(job)]
    agreed = [choice for choice in found[0] if all(choice.keys in [each.keys for each in own] for own in found)]
    chosen = {key: value for choice in agreed for key, value in choice.keys.items()}
    return replace(job, model=job.model | chosen), agreed
