"""What an analysis says where a number follows from the prior, a constraint or a known misfit.

A result's `notes` hold for any data under its model. Its `warnings` concern this fit.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.analysis.fit import Fit
from spillover.data.log import listing
from spillover.families.dynamics import Dynamics
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.families.lead_lag import WARY, failing_pairs, standardised

PREDICTION = (
    "Volatility that the series merely share also lets one series' past predict another's variance. So this is no "
    "evidence that anything passes between them, or of a direction. An eccc with select = true and common = true "
    "tells the two apart."
)
SESSIONS = (
    "These are the sessions of one asset, so a link measures what one session predicts of the next. Volatility "
    "that just lasts through the day does that too."
)
STAND_IN = (
    "Under own_tails a day's density has no closed form. A multivariate t of about the same kurtosis stands in for "
    "it, so the model's scores are rough."
)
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


def unequal_information(fits: Iterable[Fit]) -> list[str]:
    """The caution for scores of models that do not know the same of a day."""
    return list(dict.fromkeys(text for fit in fits for text in _knowledge(fit)))


def _knowledge(fit: Fit) -> list[str]:
    family, is_cut = fit.family, fit.job.get("data", {}).get("realized_until") == "next-open"
    if family.options.setting("filter") == "published":
        return ["The published filter takes its mean and its prior from fitted days, which flatters their scores."]
    if family.options.setting("own_tails"):
        return [STAND_IN]
    if family.is_time_varying:
        return [
            "tvp-var is scored by forecasts from earlier days alone, and goes on learning from held-out ones. "
            "PSIS-LOO lets a constant model see later days too, so compare with one on held-out days or windows."
        ]
    if is_cut or not (family.options.takes_realized and "B" in family.layout.fields):
        return []
    return [
        "Under news = \"realized\", a zone's return is scored given the realised variances of the day's earlier "
        "zones. Where their hours overlap, those hold some of its own moves, so part of a gain is no forecast. "
        "Zones that do not overlap, or links without B, compare forecasts alone."
    ]


def mean_misfit(fit: Fit) -> list[str]:
    """The warning for figures of what passes between series."""
    return [fit.lead_lag.warning] if fit.lead_lag else []


def leads(family: Family[Any]) -> Bools:
    """(source, target) where a return predicts another's of the next row, as that of a market which closes later.

    Such returns share some hours, so the one also tells of the other's variance, though nothing passes. Zones have
    hours of their own, and are exempt.
    """
    values, dynamics = family.table.values, family.dynamics()
    if len(values) < 2 or dynamics is None or dynamics.same_day:
        return np.zeros((len(family.series),) * 2, bool)
    correlations, _, fails = failing_pairs(standardised(values - np.nanmean(values, axis=0)), 1, WARY)
    return (fails & (correlations > 0))[0].T


def closing_hours(family: Family[Any]) -> list[str]:
    """The warning for directions."""
    if not (later := leads(family).any(axis=1)).any():
        return []
    return [
        f"Returns of {listing(np.array(family.series)[later].tolist(), 4)} predict others of the next "
        "row, as where a market closes later. Those hours alone make it look like a sender, so such a link does "
        "not count as supported, and its share and net spillover show no direction. Returns that end at the same "
        "hour, or `zones`, can tell."
    ]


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
