"""Which links the data cannot tell from a common driver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.families.family import Family
from spillover.parameters.selection import link_entries

SURE = 0.9
_NAMED = 5  # pairs, in a warning


def _is_one_way(family: Family[Any], thetas: Floats) -> Bools:
    """[target, source] where a link, given that it is present, is surely larger than the link back."""
    sizes = np.zeros((len(thetas), *[len(family.series)] * 2), np.float32)
    for entry in link_entries(family.link_terms()):
        sizes[:, entry.target, entry.source] += (thetas[:, entry.at] / entry.scale) ** 2
    return np.asarray((sizes > sizes.mT).sum(axis=0) > SURE * (sizes > 0).sum(axis=0))


def may_be_shared(family: Family[Any], thetas: Floats) -> Bools:
    """[target, source]. Between two series, equal links both ways are the same thing as a common driver."""
    if family.options.setting("common"):
        return ~_is_one_way(family, thetas)
    return np.zeros([len(family.series)] * 2, bool)


def open_questions(series: Sequence[str], undecided: Bools, cannot_tell: bool) -> list[str]:
    """The warning."""
    pairs = [f"{series[i]} and {series[j]}" for i, j in np.argwhere(np.triu(undecided | undecided.T))]
    if not (pairs or cannot_tell):
        return []
    more = f"; and {len(pairs) - _NAMED} more pairs" * (len(pairs) > _NAMED)
    where = f" between {'; '.join(pairs[:_NAMED])}{more}" * bool(pairs)
    return [f"The data cannot tell links from volatility that the series only share{where}. No direction follows."]
