"""Which pairs of series the shrunk VAR's prior takes to be alike in their correlation."""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.families.var.error_step import Classes


def correlation_classes(correlation: Floats, days: int) -> Classes:
    """Class 0 holds all pairs, but for those within a cluster that stands out beyond doubt.

    Clusters are joined by average linkage. One stands out if it is far tighter than that which it next becomes a
    part of. Only the clearest count, since each costs the sampler some factorisations.
    """
    n = len(correlation)
    bar = math.sqrt(4 * math.log(n)) + 0.5  # in standard errors: above the largest of n² by chance
    sums, sizes, signs = correlation.copy(), np.ones(n), np.ones(n)
    cluster, levels, barred, clear = np.arange(n), np.zeros(n), np.eye(n, dtype=bool), []
    for _ in range(n - 1):
        means = np.arctanh(np.clip(sums / np.outer(sizes, sizes), -0.9999, 0.9999))
        is_opposed = means * np.sqrt(days * np.add.outer(sizes, sizes) / 2) < -bar
        closeness = np.where(barred, -np.inf, np.where(is_opposed, -means, means))
        a, b = divmod(int(closeness.argmax()), n)
        for part in (a, b):
            if (
                sizes[part] > 1
                and (gap := (levels[part] - closeness[a, b]) * math.sqrt(days * sizes[part] / 2)) > bar
            ):
                clear.append((gap, np.flatnonzero(cluster == part)))
        sign = -1 if is_opposed[a, b] else 1
        signs[cluster == b] *= sign
        sums[a] = sums[:, a] = sums[a] + sign * sums[b]
        cluster[cluster == b], sizes[a], levels[a] = a, sizes[a] + sizes[b], closeness[a, b]
        barred[b] = barred[:, b] = True
    clearest = [members for _, members in sorted(clear, key=lambda each: -each[0])[: max(4, 400 // n)]]
    of_pairs = np.zeros((n, n), np.int64)
    for number, members in enumerate(sorted(clearest, key=len, reverse=True), 1):
        of_pairs[np.ix_(members, members)] = number
    return Classes(of_pairs, signs)
