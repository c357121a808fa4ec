"""The entries of a model's links, and their sizes in the draws, which are sparse under `select`."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from demcmc.arrays import Bools, Floats, Ints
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


def is_present(thetas: Floats, entries: Entries) -> Bools:
    """(n,) whether any of the entries is not zero, for (n, size) draws."""
    return np.asarray((thetas != 0).take(entries.at, axis=1).any(axis=1))


def sizes(thetas: Floats, entries: Entries, sets: Ints, count: int) -> csr_array:
    """(n, count) the length of each set of entries in units of the slab's scale. `sets` has a number an entry."""
    rows, k = np.nonzero((thetas != 0).take(entries.at, axis=1))
    squares = (thetas[rows, entries.at[k]] / entries.scale[k]) ** 2
    return csr_array((squares, (rows, sets[k])), (len(thetas), count)).sqrt()


def link_sizes(thetas: Floats, entries: Entries, n: int) -> csr_array:
    """(n, targets × sources) `sizes` of each link between so many series."""
    return sizes(thetas, entries, entries.target * n + entries.source, n * n)
