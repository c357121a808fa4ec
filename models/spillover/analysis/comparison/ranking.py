"""Choosing among models of the same returns."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.limits import NUMBERS, require_within
from spillover.analysis.caveats import BAD_SHAPE, unequal_information
from spillover.analysis.comparison import bridge_fit
from spillover.analysis.comparison.candidates import Candidate, OwnFit, shared_days, volatility_models
from spillover.analysis.declaration import objection
from spillover.analysis.fit import Fit
from spillover.analysis.risk.day_ahead import log_scores
from spillover.analysis.risk.held_out import extended_table

_DAYS_AT_ONCE = 500
_LEAST_DRAWS = 100
_BRIDGE_FACTOR = 8  # how many times as many draws the evidence takes as the scores
_BAD_ERROR = 0.5  # a log evidence's standard error above this is itself a guess


def _psis(x: Floats, log_likelihood: Floats) -> tuple[Floats, Floats, float]:
    """ArviZ's elpd and Pareto k for each day, and its effective number of parameters. It serves 0.23 and 1.x."""
    with warnings.catch_warnings(action="ignore"):  # it warns of large k, which the caller counts
        import arviz

        groups = {}
        for name, values in (("posterior", x), ("log_likelihood", log_likelihood)):
            coords = zip(("chain", "draw", "entry"), map(np.arange, values.shape), strict=True)
            groups[name] = xr.DataArray(values, list(coords)).to_dataset(name="values")
        if arviz.__version__.startswith("0."):
            old = arviz.loo(arviz.InferenceData(**groups), pointwise=True, scale="log")
            return old.loo_i.values, old.pareto_k.values, float(old.p_loo)
        new = arviz.loo(xr.DataTree.from_dict(groups), pointwise=True)
        return new.elpd_i.values, new.pareto_k.values, float(new.p)


def leave_one_out(
    fit: Candidate, draws: int = 2000, days: Ints | slice = slice(None)
) -> tuple[Floats, Floats, float]:
    """PSIS-LOO of each day's term given the days before: (T,) elpd, (T,) Pareto k, and p_loo."""
    if isinstance(fit, Fit) and fit.family.is_time_varying:  # its forecasts have left each day out already
        scores = fit.family.pointwise(fit.pooled[0])[days]
        return scores, np.zeros(len(scores)), math.nan
    if isinstance(fit, OwnFit):
        x, terms = fit.x, fit.terms
    else:
        thetas = fit.by_chain(max(draws, 4 * len(fit.theta)))
        require_within(3 * NUMBERS, draws=math.prod(thetas.shape[:2]), days=len(fit.days))
        x, terms = thetas[..., fit.family.space.free], np.empty((*thetas.shape[:2], len(fit.days)))
        for chain, own in enumerate(thetas):
            terms[chain] = fit.family.pointwise_draws(own, slice(None))
    if math.prod(x.shape[:2]) < _LEAST_DRAWS or x.shape[1] < 4:
        raise InputError(
            f"PSIS-LOO needs at least {_LEAST_DRAWS} draws, and four a chain. Let the run go on; or in a study, "
            "raise [study] keep or max_size."
        )
    chosen = np.arange(terms.shape[2])[days]
    pieces = np.array_split(chosen, math.ceil(len(chosen) / _DAYS_AT_ONCE))
    elpd, shapes, sizes = zip(*(_psis(x, terms[..., piece]) for piece in pieces), strict=True)
    return np.concatenate(elpd), np.concatenate(shapes), sum(sizes)


def _scores(name: str, days: Floats) -> dict[str, Floats]:
    """Totals of (models, days) scores, their distance from the best, and the standard errors of both."""
    with np.errstate(invalid="ignore"):
        gaps = days - days[days.sum(axis=1).argmax()]
        root = math.sqrt(days.shape[1])
        columns = {"": days.sum(1), "_se": root * days.std(1), "_diff": gaps.sum(1), "_diff_se": root * gaps.std(1)}
    return {name + ending: values for ending, values in columns.items()}


def _evidences(fits: Mapping[str, Fit], draws: int, seed: int, cautions: list[str]) -> dict[str, Floats]:
    found = xr.concat([bridge_fit.evidence(fit, draws=draws, seed=seed) for fit in fits.values()], "model")
    values, errors = found["log_evidence"].values, found["log_evidence_error"].values
    for name, error in zip(fits, errors, strict=True):
        if not math.isfinite(error):
            cautions.append(f"{name} has no evidence: bridge sampling found no proposal that overlaps its draws.")
        elif error > _BAD_ERROR:
            cautions.append(f"The evidence of {name} is rough, and its error may be too small. Raise `draws`.")
    return {"log_evidence": values, "log_evidence_error": errors, "probability": softmax(values)}


def _held_out(fits: Mapping[str, Fit], data: Any, draws: int) -> dict[str, Floats]:
    if not fits:
        raise InputError("Held-out days need volatility models: a result of your own model cannot forecast them.")
    scores = [log_scores(fit, extended_table(fit, data), draws) for fit in fits.values()]
    days = min(map(len, scores))  # those after the last day that any was fitted to
    return _scores("held_out", np.array([own[-days:] for own in scores]))


def rank(
    candidates: Mapping[str, Candidate], *, overlap: bool, held_out: Any, evidence: bool, draws: int, seed: int
) -> xr.Dataset:
    """As `spillover.compare`. `overlap` lets the models be fitted to different spans of the same data."""
    places, fits = shared_days(candidates, overlap=overlap), volatility_models(candidates)
    later = {} if held_out is None else _held_out(fits, held_out, draws)
    cautions = [caution for each in candidates.values() for caution in each.cautions]
    cautions += unequal_information(fits.values())
    found = [leave_one_out(each, draws, at) for each, at in zip(candidates.values(), places, strict=True)]
    elpd, shapes, sizes = map(np.array, zip(*found, strict=True))
    columns = _scores("elpd_loo", elpd) | {"p_loo": sizes, "unreliable_days": (shapes > BAD_SHAPE).sum(axis=1)}
    for (name, each), ks, at in zip(candidates.items(), shapes, places, strict=True):
        if ks.max() > BAD_SHAPE:
            worst = each.days[at[ks.argmax()]]
            cautions.append(f"PSIS-LOO of {name} is unreliable on some days, most of all on day {worst}.")
    columns |= later
    if evidence and not fits:
        cautions.append("There is no evidence for a model of your own, whose prior's constant is not known.")
    elif evidence and any(len(fit.days) > elpd.shape[1] for fit in fits.values()):
        cautions.append(f"The scores are of the {elpd.shape[1]:,} days that all share. The evidence would not be.")
    elif evidence and any(objection(bridge_fit.evidence, fit.family) for fit in fits.values()):
        cautions.append(
            "A shrunk VAR or a separable eccc has no evidence, so the models are compared by their forecasts alone."
        )
    elif evidence:
        columns |= _evidences(fits, _BRIDGE_FACTOR * draws, seed, cautions)
    dataset = xr.Dataset({name: ("model", v) for name, v in columns.items()}, {"model": list(candidates)})
    return dataset.sortby(-dataset["elpd_loo"]).assign_attrs(days=elpd.shape[1], cautions=cautions)
