"""Choosing among models of the same returns."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis import bridge_fit
from spillover.analysis.backtest import extended_table
from spillover.analysis.day_ahead import log_scores
from spillover.analysis.fit import Fit, open_fit
from spillover.families.record import different_days

_DAYS_AT_ONCE = 500
_LEAST_DRAWS = 100
_BRIDGE_FACTOR = 8  # how many times as many draws the evidence takes as the scores
_BAD_SHAPE = 0.7  # a Pareto k above this marks a day whose importance weights cannot be trusted
_BAD_ERROR = 0.5  # and a log evidence's standard error above this is itself a guess


def _psis(x: Floats, log_likelihood: Floats) -> tuple[Floats, Floats, float]:
    """ArviZ's elpd and Pareto k for each day, and its effective number of parameters. It serves 0.23 and 1.x."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of large k, which the caller counts
        import arviz

        def group(values: Floats) -> xr.Dataset:
            coords = {dim: range(n) for dim, n in zip(("chain", "draw", "entry"), values.shape, strict=True)}
            return xr.Dataset({"values": xr.DataArray(values, coords, tuple(coords))})

        groups = {"posterior": group(x), "log_likelihood": group(log_likelihood)}
        if arviz.__version__.startswith("0."):
            old = arviz.loo(arviz.InferenceData(**groups), pointwise=True, scale="log")
            return old.loo_i.values, old.pareto_k.values, float(old.p_loo)
        new = arviz.loo(xr.DataTree.from_dict(groups), pointwise=True)
        return new.elpd_i.values, new.pareto_k.values, float(new.p)


def leave_one_out(fit: Fit, draws: int = 2000) -> tuple[Floats, Floats, float]:
    """PSIS-LOO of each day's term given the days before: (T,) elpd, (T,) Pareto k, and p_loo."""
    thetas = fit.by_chain(draws)
    if math.prod(thetas.shape[:2]) < _LEAST_DRAWS or thetas.shape[1] < 4:
        raise InputError(f"PSIS-LOO needs at least {_LEAST_DRAWS} draws, and four a chain. Let the run go on.")
    terms = np.empty((*thetas.shape[:2], len(fit.days)))
    for index in np.ndindex(thetas.shape[:2]):
        terms[index] = fit.family.pointwise(thetas[index])
    pieces = np.array_split(terms, math.ceil(terms.shape[2] / _DAYS_AT_ONCE), axis=2)
    elpd, shapes, sizes = zip(*(_psis(thetas[..., fit.family.space.free], piece) for piece in pieces), strict=True)
    return np.concatenate(elpd), np.concatenate(shapes), sum(sizes)


def _named(results: Sequence[Any] | Mapping[str, Any]) -> dict[str, Fit]:
    """Fits by name: the files' stems, or else their paths, or else their indices."""
    if isinstance(results, Mapping):
        return {str(name): open_fit(result) for name, result in results.items()}
    fits = [open_fit(result) for result in (results if isinstance(results, list | tuple) else [results])]
    stems = [fit.path.stem if fit.path else fit.family.name for fit in fits]
    paths = [str(fit.path or fit.family.name) for fit in fits]
    indices = [f"{stem} ({i + 1})" for i, stem in enumerate(stems)]
    names = next(names for names in (stems, paths, indices) if len(set(names)) == len(fits))
    return dict(zip(names, fits, strict=True))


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


def compare(
    results: Sequence[Any] | Mapping[str, Any],
    *,
    held_out: Any = None,
    evidence: bool = True,
    draws: int = 2000,
    seed: int = 1,
) -> xr.Dataset:
    """Score fits to the same days, along `model`, the best by PSIS-LOO first. Higher is better throughout.

    elpd_loo       with p_loo, and `unreliable_days`: how many have a Pareto k above 0.7.
    held_out       the log predictive score of the later days in `held_out`, a table, a frame or a path.
    log_evidence   by bridge sampling, with the models' posterior `probability` at equal prior odds.

    Each score has its _se, its _diff from the best, and that difference's _se. The attribute `cautions` lists
    what not to trust.
    """
    fits = _named(results)
    if not fits:
        raise InputError("There are no results to compare.")
    first, *others = fits
    for name in others:
        if reason := different_days(fits[first].family, fits[name].family):
            raise InputError(f"{first} and {name} are not fitted to the same days: {reason}.")
    tables = [] if held_out is None else [extended_table(fit, held_out) for fit in fits.values()]
    cautions = [caution for fit in fits.values() for caution in fit.cautions]
    elpd, shapes, sizes = zip(*(leave_one_out(fit, draws) for fit in fits.values()), strict=True)
    unreliable = (np.array(shapes) > _BAD_SHAPE).sum(axis=1)
    columns = _scores("elpd_loo", np.array(elpd)) | {"p_loo": np.array(sizes), "unreliable_days": unreliable}
    for name, ks, fit in zip(fits, shapes, fits.values(), strict=True):
        if ks.max() > _BAD_SHAPE:
            cautions.append(
                f"PSIS-LOO of {name} is unreliable on some days, most of all on day {fit.days[ks.argmax()]}."
            )
    if tables:
        columns |= _scores(
            "held_out", np.array([log_scores(*pair, draws) for pair in zip(fits.values(), tables, strict=True)])
        )
    if evidence:
        columns |= _evidences(fits, _BRIDGE_FACTOR * draws, seed, cautions)
    dataset = xr.Dataset({name: ("model", values) for name, values in columns.items()}, {"model": list(fits)})
    return dataset.sortby(-dataset["elpd_loo"]).assign_attrs(days=len(elpd[0]), cautions=cautions)
