"""What every fit takes for the keys that its job leaves out, each with its reason.

An option's own default is the plain model, which `make_family` builds. A rule here, or a family's `own_choices`,
departs from that. A job that resumes a result is asked no rule, and takes the choices that the result has stored.
"""

import contextlib
import gc
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.job import Choice, Job
from demcmc.studies.samples import window_rows
from spillover.data.log import count
from spillover.families.hubs import find_hubs
from spillover.families.lead_lag import HALF_LIFE, WARY, failing_pairs, standardised
from spillover.families.posterior import has_unselected_links
from spillover.families.source import table_of
from spillover.filtering.clusters import find_clusters
from spillover.filtering.common import COMMON_PARAMETERS
from spillover.means.model import MOST_LAG_ENTRIES
from spillover.parameters.part import AnyFamily
from spillover.parameters.selection import SHARES

_MOST_LAGS, _LEAST_DAYS = 3, 30
_HUGE = 100_000  # parameters, with which a family takes hundreds of megabytes
_ASYMMETRY_LEVEL = 0.004  # for all series together
_LARGEST_SHOCK = 4.0  # in standard deviations, to which the test for asymmetry cuts larger ones
_NEEDS = {"prior_share": "select", "slab_scale": "select", "hubs": "select", "clusters": "common"}
# Parameters that only a choice may bring. Their priors wait until all choices are made.
_BROUGHT = ("nu", "copula_nu", "Phi", *SHARES, *COMMON_PARAMETERS)
_ONCE_CHOSEN = ("mean", "lags", "errors", "margins", "spillovers", "constraint", "select")  # without a record


def is_open(family: AnyFamily, key: str, value: Any = None) -> bool:
    """Whether the model has the key, takes the value, and was given none."""
    field, given = type(family.options).model_fields.get(key), family.options.model_fields_set
    if field is None or key in given:
        return False
    return typing.get_origin(field.annotation) is not typing.Literal or value in typing.get_args(field.annotation)


def _var_residuals(returns: Floats, lags: int) -> Floats:
    """By least squares, weighted against heteroskedasticity."""
    gaps = returns - np.nanmean(returns, axis=0)
    if not lags:
        return gaps
    past = np.nan_to_num(np.hstack([gaps[lags - lag : -lag] for lag in range(1, lags + 1)]))
    weights = np.nan_to_num(standardised(gaps) / np.where(gaps == 0, np.nan, gaps))[lags:]
    slopes = []
    for y, w in zip(gaps[lags:].T, weights.T, strict=True):
        squares = (weighted := past * w[:, None]).T @ weighted  # many times as fast as a factorisation of the days
        squares += np.diag(1e-10 * squares.diagonal() + 1e-300)
        slopes.append(np.linalg.solve(squares, weighted.T @ (np.nan_to_num(y) * w)))
    return gaps[lags:] - past @ np.transpose(slopes)


def _returns(family: AnyFamily) -> Iterable[Choice]:
    """Levels need a mean that suits them, which is no default's to guess."""
    values = family.table.values
    if is_open(family, "mean", "var") and len(values) >= _LEAST_DAYS and family.dynamics():
        is_level = (np.nanmin(values, axis=0) > 0) & (
            np.nanstd(np.diff(values, axis=0), axis=0) < np.nanstd(values, axis=0) / 2
        )
        for name in np.compress(is_level, family.series):
            raise InputError(
                f'"{name}" is always positive and moves slowly, so it holds no returns. [data] kind = "prices" '
                'takes log returns, and kind = "levels" first differences. To fit it as it is, state [model] mean.'
            )
    return ()


def _mean(family: AnyFamily) -> Iterator[Choice]:
    """The fewest lags that leave no lead or lag between the series."""
    table, options = family.table, family.options
    if (
        not (is_open(family, "mean", "var") and is_open(family, "lags"))
        or options.mean_orders[0]
        or len(table.names) < 2
    ):
        return
    lags, reason = 0, ""
    while lags < min(_MOST_LAGS, MOST_LAG_ENTRIES // len(table.names) ** 2) and table.days >= _LEAST_DAYS:
        z = standardised(_var_residuals(table.values, lags))
        correlations, _, fails = failing_pairs(z, _MOST_LAGS, WARY)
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


def _errors(family: AnyFamily) -> Iterator[Choice]:
    """A model whose posterior is known under normal errors keeps them."""
    if is_open(family, family.errors_key, "t") and family.exact_posterior() is None:
        yield Choice({family.errors_key: "t"}, "under normal errors a few large days can pass for a link")


def _links(family: AnyFamily) -> Iterator[Choice]:
    n, options = len(family.series), family.options
    if n < 3 or "spillovers" not in dict(options):
        return
    has_own_memory = any(name.startswith("B") and "->" in name for name in (*options.fix, *options.priors))
    wants_signs = "constraint" in options.model_fields_set and options.setting("constraint") != "nonnegative"
    if is_open(family, "spillovers", "arch") and not (has_own_memory or wants_signs):
        reason = f"with {n} series, links in both shocks and variances are hard to tell apart"
        yield Choice({"spillovers": "arch"}, reason)
    needs_signs = options.setting("regressors") or options.setting("asymmetric")
    if is_open(family, "constraint", "nonnegative") and not needs_signs:
        reason = f"with {n} series, the region that allows negative links is slow to sample"
        yield Choice({"constraint": "nonnegative"}, reason)


def leverage_statistics(z: Floats) -> Floats:
    """(N + 1,) t statistics for falls being followed by larger moves than rises: of each series, and of all.

    Without asymmetry a shock's sign is independent of all sizes, so the terms of each sum are uncorrelated.
    """
    z = np.clip(z, -_LARGEST_SHOCK, _LARGEST_SHOCK)
    sizes = pd.DataFrame(np.nan_to_num(abs(z) - np.nanmean(abs(z), axis=0))[::-1])
    ahead = sizes.ewm(halflife=HALF_LIFE / 2).mean().to_numpy()[::-1]
    terms = -np.nan_to_num(z[:-1] - np.nanmean(z, axis=0)) * ahead[1:]
    terms = np.column_stack([terms, terms.sum(axis=1)])
    return terms.sum(axis=0) / np.linalg.norm(terms, axis=0)


def _asymmetry(family: AnyFamily) -> Iterator[Choice]:
    table = family.table
    if is_open(family, "asymmetric") and table.days >= _LEAST_DAYS:
        statistics = leverage_statistics(standardised(_var_residuals(table.values, 0)))
        if ndtr(-statistics.max()) * len(statistics) < _ASYMMETRY_LEVEL:
            name = (*table.names, "the series")[statistics.argmax()]
            yield Choice({"asymmetric": True}, f"falls of {name} raise the volatility more than rises do")


def _selection(family: AnyFamily) -> Iterator[Choice]:
    if is_open(family, "select") and has_unselected_links(family):
        yield Choice({"select": True}, "each link may be absent, and gets a probability")


def _common(family: AnyFamily) -> Iterator[Choice]:
    if is_open(family, "common") and family.selection and family.selection.links:
        yield Choice({"common": True}, "volatility that the series share would pass for links")


def _own_tails(family: AnyFamily) -> Iterator[Choice]:
    options = family.options
    if is_open(family, "own_tails") and options.separable and options.common and options.errors == "t":
        yield Choice({"own_tails": True}, "what precedes one series' wildest days would pass for a link")


def _clusters(family: AnyFamily) -> Iterator[Choice]:
    is_wanted = family.options.setting("common") and is_open(family, "clusters") and not family.options.groups
    if is_wanted and (found := find_clusters(family.table, few=family.options.setting("separable"))):
        yield Choice({"clusters": found}, "their volatilities move together, so each may have a common part")


def _hubs(family: AnyFamily) -> Iterator[Choice]:
    is_wanted = family.options.setting("common") and family.selection and is_open(family, "hubs")
    if is_wanted and family.table.days >= _LEAST_DAYS and (found := find_hubs(family.table)):
        yield Choice({"hubs": found}, "such a series seems to lead all others, which could pass for a common part")


def _own(family: AnyFamily) -> Iterable[Choice]:
    return family.own_choices()


# Each sees the choices of those before it.
_RULES = (_own, _returns, _mean, _errors, _links, _asymmetry, _selection, _common, _own_tails, _clusters, _hubs)


def _bound(kind: Any, job: Job) -> AnyFamily:
    """To a study's first window where that can be done, so that no choice looks ahead."""
    kept = {
        key: {name: value for name, value in job.model[key].items() if not str(name).startswith(_BROUGHT)}
        for key in ("fix", "priors")
        if isinstance(job.model.get(key), Mapping)
    }
    options = kind.parse_options(job.model | kept)
    is_reread = any(choice.section == "data" for choice in job.choices or ())
    table = table_of(job, options.setting("regressors", ()), quiet=is_reread)
    if job.study and job.study.window:
        with contextlib.suppress(InputError):
            return kind.bind(options, table.rows(window_rows(job.study, 0)))
    return kind.bind(options, table)


def _needed(kind: Any, model: Mapping[str, Any]) -> list[Choice]:
    """What the job's own keys cannot do without."""
    wanting = {needed: key for key, needed in _NEEDS.items() if model.get(key) is not None and needed not in model}
    found = [Choice({needed: True}, f"{key} needs it") for needed, key in wanting.items()]
    if model.get("lags") and "mean" not in model and not kind.parse_options({"name": model["name"]}).mean_orders[0]:
        found.append(Choice({"mean": "var"}, "lags needs it"))
    return found


def _fresh(kind: Any, job: Job) -> list[Choice]:
    """A choice that clashes with the job's own keys is left out. So are all under `truth`, which fits one model."""
    job = job.completed(_needed(kind, job.model))
    if job.model.get("truth") is None or job.model.get("separable"):
        job = job.completed(list(kind.first_choices(job, table_of(job, job.model.get("regressors") or ()))))
    family = _bound(kind, job)
    for rule in () if job.model.get("truth") is not None else _RULES:
        for choice in [each for each in rule(family) if not each.keys.keys() & getattr(job, each.section)]:
            with contextlib.suppress(InputError):
                family, job = _bound(kind, completed := job.completed([choice])), completed
            if family.layout.size > _HUGE:
                gc.collect()  # the family before, which its parts refer to
    return [*(job.choices or ()), *_unstated(job, family.own_lengths(job))]


def _unstated(job: Job, made: Iterable[Choice]) -> list[Choice]:
    left = [
        choice._replace(keys={k: v for k, v in choice.keys.items() if k not in job.stated(choice.section)})
        for choice in made
    ]
    return [choice for choice in left if choice.keys]


def _kept(kind: Any, job: Job, stored: Mapping[str, Any]) -> list[Choice]:
    """Those of a stored result. One that does not say which they were gives all that its release could choose."""
    if "defaults" in stored:
        made = [Choice(**choice) for choice in stored["defaults"]["choices"]]
    else:
        plain, model = kind.parse_options({"name": job.model["name"]}), stored["model"]
        keys = {key: model[key] for key in _ONCE_CHOSEN if key in model and model[key] != plain.setting(key)}
        made = [Choice(keys, "the stored result was made so")]
    return _unstated(job, made)


def choices(kind: Any, job: Job, stored: Mapping[str, Any] | None) -> list[Choice]:
    """For a job of the family `kind`. `stored` is the record of the result that the job will resume.

    A job that has dropped a key since then, or does not go with the result's choices, is another job.
    """
    if stored and stored["model"].get("name") == kind.name:
        with contextlib.suppress(InputError):
            if job.model.keys() >= set(stored.get("defaults", {}).get("stated", ())):
                kind.parse_options(job.completed(kept := _kept(kind, job, stored)).model)
                return kept
    with np.errstate(all="ignore"):  # a window may be flat
        return _fresh(kind, job)
