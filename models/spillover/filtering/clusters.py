"""Which series might share volatility beyond what all do: the branches of a tree on their volatilities."""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage

from spillover.data.table import Table

_WINDOW = 20  # rows, over which the size of a return is averaged
_LEAST = 3  # series: a pair's common volatility would only be a link both ways


def find_clusters(table: Table, *, few: bool = False) -> list[list[str]]:
    """Largest first, by average linkage on the correlations of the logarithms of smoothed absolute returns.

    With `few`, a cluster has at most half the series of any that holds it.
    """
    n, returns = len(table.names), pd.DataFrame(table.values[: table.fitted_days])
    if n <= _LEAST:
        return []
    sizes = (returns - returns.mean()).abs().rolling(_WINDOW, min_periods=_WINDOW // 2).mean()
    distances = 1 - np.log(sizes.where(sizes > 0)).corr().fillna(0).to_numpy()
    branches = [[i] for i in range(n)]
    for left, right in linkage(distances[np.triu_indices(n, 1)].clip(0), "average")[:-1, :2].astype(int):
        branches.append(sorted(branches[left] + branches[right]))
    kept, room = [], np.full(n, n // 2 if few else n)
    for branch in reversed(branches):
        if _LEAST <= len(branch) <= room[branch[0]]:
            kept.append([table.names[i] for i in branch])
            room[branch] = len(branch) // 2 if few else n
    return kept
