"""Which links the data cannot tell from a common driver. Arrays are [target, source]."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from demcmc.arrays import Bools
from spillover.analysis.network.entries import between_series, link_sizes
from spillover.analysis.network.unlinked import Unlinked
from spillover.families.building import make_family
from spillover.families.family import Family
from spillover.filtering.clusters import find_clusters

SURE, LEAST_BAYES_FACTOR = 0.9, 3.0
_SIGNIFICANCE = 0.05  # of the check against a common level, for all links together
_NAMED = 5  # pairs, in a warning


def is_likely(probability: float, bayes_factor: float) -> bool:
    """Of any link at all."""
    return bool(bayes_factor > LEAST_BAYES_FACTOR and probability > 0.5)


def lacks_direction(family: Family[Any], thetas: csc_array) -> Bools:
    """Under `common`, where a link that is present is not surely larger than the link back.

    Between two series, equal links both ways are the same thing as a common driver.
    """
    n = len(family.series)
    sizes, back = link_sizes(thetas, between_series(family), n), np.arange(n * n).reshape(n, n).T.ravel()
    return ((sizes > sizes[:, back]).sum(axis=0) <= SURE * (sizes > 0).sum(axis=0)).reshape(n, n)


def needs_check(family: Family[Any]) -> bool:
    """Whether the family cannot have a common part. The sessions of one asset are meant to share their news."""
    if family.options.setting("common") is not None or not family.table.days:
        return False
    zone = family.dynamics().zone  # type: ignore[union-attr]
    return len(set(zone)) < len(zone)


@functools.lru_cache(maxsize=2)
def fails_check(family: Family[Any]) -> Bools:
    """Where neither of two Lagrange multiplier tests finds a link beside a common level.

    One is that of an `eccc` with `common`. The other is the family's own, on the returns over that model's level.
    It sees what a product of two shocks does, but not a coefficient that enters only as a square.
    """
    table = family.table
    keys = {"spillovers": "arch", "constraint": "nonnegative", "common": True, "clusters": find_clusters(table)}
    beside = Unlinked.of(make_family("eccc", replace(table, regressor_names=()), **keys))
    level = beside.family.variance.level_path(beside.estimate.theta)
    level = np.pad(level, [(table.days - len(level), 0), (0, 0)], mode="edge")
    realized = None if table.realized is None else table.realized / level
    mean = np.nanmean(table.values, axis=0)
    flat = replace(table, values=mean + (table.values - mean) / np.sqrt(level), realized=realized)
    own = Unlinked.of(family.without_selection().with_table(flat))
    least = np.fmin(*(test.link_p_values(beside_others=False) for test in (beside, own)))
    return ~(2 * len(own.links) * least.T < _SIGNIFICANCE)


def open_questions(series: Sequence[str], undecided: Bools, cannot_tell: bool) -> list[str]:
    """The warning."""
    pairs = [f"{series[i]} and {series[j]}" for i, j in np.argwhere(np.triu(undecided | undecided.T))]
    if not (pairs or cannot_tell):
        return []
    more = f"; and {len(pairs) - _NAMED} more pairs" * (len(pairs) > _NAMED)
    where = f" between {'; '.join(pairs[:_NAMED])}{more}" * bool(pairs)
    return [f"The data cannot tell links{where} from volatility that the series only share."]
