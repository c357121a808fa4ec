"""The entries of a model's links, and their sizes in the draws, which are sparse under `select`."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from demcmc.arrays import Bools, Ints
from spillover.families.family import Family
from spillover.parameters.selection import Entries, link_entries


def possible(family: Family[Any], entries: Entries) -> Entries:
    """Without those that are pinned at 0."""
    return entries[(family.space.is_free | (family.space.theta != 0))[entries.at]]


def entries_of(family: Family[Any]) -> Entries:
    """Those of links and asymmetric terms."""
    return possible(family, link_entries(family.link_terms(), family.options.setting("slab_scale")))


def between_series(family: Family[Any]) -> Entries:
    entries = entries_of(family)
    return entries[entries.target != entries.source]


def is_present(thetas: csc_array, indices: Ints) -> Bools:
    """(n,) whether any of these entries is not zero, for (n, size) draws."""
    return (thetas[:, indices] != 0).sum(axis=1) > 0


def sizes(thetas: csc_array, entries: Entries, sets: Ints, count: int) -> csc_array:
    """(n, count) the length of each set of entries in units of the slab's scale. `sets` has a number an entry."""
    members = csc_array((entries.scale**-2, (np.arange(len(sets)), sets)), (len(sets), count))
    return (thetas[:, entries.at].power(2) @ members).sqrt()


def link_sizes(thetas: csc_array, entries: Entries, n: int) -> csc_array:
    """(n, targets × sources) `sizes` of each link between so many series."""
    return sizes(thetas, entries, entries.target * n + entries.source, n * n)
