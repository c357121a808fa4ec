"""What an analysis says where a number follows from the prior, a constraint or a known misfit.

A result's `notes` hold for any data under its model. Its `warnings` concern this fit.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.analysis.fit import Fit
from spillover.families.dynamics import Dynamics
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.families.lead_lag import lead_lag

BAD_SHAPE = 0.7  # the Pareto shape from which a mean of draws is unreliable (Vehtari and others, 2024)
_LEAST_DRAWS = 100  # for judging a tail


def size_is_no_evidence(dynamics: Dynamics, quantity: str) -> list[str]:
    """The note for a quantity that a link of either sign makes positive. `select` needs none."""
    if dynamics.family.selection or not dynamics.estimates_links:
        return []
    return [
        f"{quantity} is never negative, and the prior gives no link the value 0. So a band above 0 arises without "
        "any spillover too, and so can a direction. Fit with select = true for each link's probability, or see "
        "`spillover-test`."
    ]


def given_a_response(family: Family[Any], quantities: str) -> list[str]:
    """The note for what a response of 0 does not have."""
    if not family.selection:
        return []
    return [
        f"Only a response that is not 0 has {quantities}. Such figures come from the draws that have one, whose "
        "share is probability_response."
    ]


def unequal_information(families: Iterable[Family[Any]]) -> list[str]:
    """The caution for scores of models that do not know the same of a day."""
    return list(dict.fromkeys(text for family in families for text in _knowledge(family)))


def _knowledge(family: Family[Any]) -> list[str]:
    if family.options.setting("filter") == "published":
        return ["The published filter takes its mean and its prior from fitted days, which flatters their scores."]
    if family.is_time_varying:
        return [
            "tvp-var is scored by forecasts from earlier days alone, and goes on learning from held-out ones. "
            "PSIS-LOO lets a constant model see later days too, so compare with one on held-out days or windows."
        ]
    if not (family.options.takes_realized and "B" in family.layout.fields):
        return []
    return [
        "Under news = \"realized\", a zone's return is scored given the realised variances of the day's earlier "
        "zones. Where their hours overlap, those hold some of its own moves, so part of a gain is no forecast. "
        "Zones that do not overlap, or links without B, compare forecasts alone."
    ]


def mean_misfit(fit: Fit) -> list[str]:
    """The warning for figures of what passes between series."""
    with np.errstate(all="ignore"):
        left = lead_lag(fit.family, fit.centre) if fit.family.table.days else None
    return [left.warning] if left else []


def normal_errors_misfit(fit: Fit) -> list[str]:
    """The warning for figures of the tails."""
    with np.errstate(all="ignore"):
        heavy = heavy_tails(fit.family, fit.centre) if fit.family.table.days else None
    if heavy is None:
        return []
    return [
        f"The model's errors are normal, but the residuals of {', '.join(heavy.series)} have heavier tails. So it "
        f'understates extreme events, and its bands are too narrow. Fit it with {heavy.key} = "t".'
    ]


def has_no_mean(values: Floats) -> Bools:
    """Where the draws along the first axis have too heavy a tail for a mean, by Hill's estimate of its shape.

    That is the lot of a ratio whose denominator can come near 0. Zeros and infinite draws are not counted.
    """
    sizes = -np.sort(-np.where(np.isfinite(values), abs(values), 0.0), axis=0)
    counts = np.count_nonzero(sizes, axis=0)
    tail = np.minimum(counts / 5, 3 * np.sqrt(counts)).astype(int)
    with np.errstate(all="ignore"):
        excess = np.log(sizes / np.take_along_axis(sizes, tail[None], axis=0))
        return (counts >= _LEAST_DRAWS) & (np.where(excess > 0, excess, 0.0).sum(axis=0) > BAD_SHAPE * tail)
