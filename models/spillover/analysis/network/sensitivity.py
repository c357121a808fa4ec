"""How the findings move with the scale of the links' prior, by reweighting the draws."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csc_array
from scipy.special import softmax
from scipy.stats import genpareto

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import DRAWS, LINK, dataset
from spillover.analysis.caveats import BAD_SHAPE, mean_misfit
from spillover.analysis.declaration import DYNAMICS, Need, analysis
from spillover.analysis.fit import LEVEL, STATISTICS, Fit
from spillover.analysis.network.entries import between_series, is_present, sizes
from spillover.analysis.network.links import link_probabilities
from spillover.analysis.spillovers.transmission import spillover_table
from spillover.families.family import Family

_LINKED = Need(
    lambda family: family.space.is_free[between_series(family).at].any(),
    "it has no free link between two series",
)
_FEWEST_DRAWS, _FEWEST_LINKED = 200, 50  # effective ones
_WITH_SLAB = "Each factor multiplies the mean size that the prior gives to a present link."
_WITHOUT_SLAB = (
    "This fit has no slab, so each entry of a link is given an exponential prior on its size, with the mean "
    "that select = true would use times the factor. No link is absent under it, so the total stays above 0."
)


def _log_weights(family: Family[Any], thetas: csc_array, factor: float) -> Floats:
    """Of a slab that is `factor` times as wide. A fit without one gets it in addition to its own prior."""
    if selection := family.selection:
        entries = selection.entries[selection.entries.target != selection.entries.source]
        each = sizes(thetas, entries, selection.switch_of[entries.at], len(selection.heads))
        return each.sum(axis=1) * (1 - 1 / factor) - (each > 0).sum(axis=1) * math.log(factor)
    entries = between_series(family)
    return -abs(thetas[:, entries.at]) @ (1 / entries.scale) / factor


def _is_spread(weights: Floats) -> bool:
    """For the draws with a link. Those without one keep equal weights, and would hide that these rest on a few."""
    return bool(weights.sum() ** 2 > min(_FEWEST_LINKED, 0.9 * len(weights)) * (weights @ weights))


def _is_reliable(weights: Floats) -> bool:
    """Whether enough draws carry the weight, and its upper tail is light enough for their mean to settle."""
    effective = 1 / (weights @ weights)
    if effective < _FEWEST_DRAWS or effective > 0.9 * len(weights):
        return bool(effective > 0.9 * len(weights))
    cut, *tail = np.sort(weights)[-math.ceil(3 * math.sqrt(len(weights))) :]
    above = np.array([weight - cut for weight in tail if weight > cut])
    return len(above) < 20 or bool(genpareto.fit(above / above.mean(), floc=0)[0] < BAD_SHAPE)


@analysis(DYNAMICS, _LINKED)
def prior_sensitivity(
    fit: Fit,
    *,
    factors: Sequence[float] = (0.25, 0.5, 1.0, 2.0, 4.0),
    horizon: int = 10,
    draws: int = DRAWS,
    level: float = LEVEL,
) -> xr.Dataset:
    """The total spillover, and each link's probability, under slabs that are narrower or wider by these factors.

    A factor for which reweighting is not `reliable` gets NaN: run the job with that `slab_scale` instead.
    """
    if not (len(factors) and all(not isinstance(factor, str) and 0 < factor < math.inf for factor in factors)):
        raise InputError(f"The factors must be positive numbers, as in 0.5 and 2, not {list(factors)}.")
    family, thetas, n = fit.family, csc_array(fit.pooled), len(fit.series)
    weights = np.array([softmax(_log_weights(family, thetas, factor)) for factor in factors])
    linked = is_present(thetas, between_series(family).at)
    reliable = np.array([_is_reliable(row) and _is_spread(row[linked]) for row in weights])
    total, each = np.full((len(factors), len(STATISTICS)), math.nan), np.full((len(factors), n, n), math.nan)
    anything = np.full(len(factors), math.nan)
    for k in np.flatnonzero(reliable):
        picks = np.searchsorted(np.cumsum(weights[k]), (np.arange(draws) + 0.5) / draws)  # systematic resampling
        resampled = Fit.at(family, fit.pooled[picks])
        total[k] = spillover_table(resampled, horizon=horizon, draws=draws, level=level)["total"]
        each[k], anything[k] = link_probabilities(family, thetas, weights[k])
    scales = np.multiply(factors, family.options.setting("slab_scale") or family.link_terms()[0].scale)
    variables: dict[str, Any] = {
        "slab_scale": ("factor", scales),
        "reliable": ("factor", reliable),
        "effective_draws": ("factor", 1 / (weights**2).sum(axis=1)),
        "total": (("factor", "statistic"), total),
    }
    if family.selection:
        variables |= {"probability_any": ("factor", anything), "probability": (("factor", *LINK), each)}
    advice = "that slab_scale" if family.selection else "select = true and that slab_scale"
    warnings = mean_misfit(fit) + [
        f"The draws say too little about a slab_scale of {', '.join(f'{scale:g}' for scale in scales[~reliable])}, "
        f"so the findings there are left blank. Run the job with {advice}."
    ] * (not reliable.all())
    about: dict[str, Any] = {"definition": _WITH_SLAB if family.selection else _WITHOUT_SLAB, "warnings": warnings}
    return dataset(fit, variables, {"factor": factors}, level=level, horizon=horizon, **about)
