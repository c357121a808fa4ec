"""Which series look like senders to all others. That only sets their prior; the fit then judges each link."""

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from spillover.data.table import Table

_HALF_LIVES = (4, 15, 60)  # rows
_CLEAR = 4.0  # a t statistic, for up to ten series. The largest of more is larger by chance


def hub_statistics(returns: Floats) -> Floats:
    """(N,) t statistics for a series' recent volatility predicting the sizes of the others' returns.

    Each other series' size is first cleared of its own volatility and of the mean one, at three speeds.
    """
    e = (returns - np.nanmean(returns, axis=0)) / np.nanstd(returns, axis=0)
    squares = pd.DataFrame(np.vstack([np.ones(e.shape[1]), e[:-1] ** 2]))
    fast, middle, slow = (squares.ewm(halflife=rows, adjust=False, ignore_na=True).mean() for rows in _HALF_LIVES)
    logs = np.log([fast + 0.3 * slow, middle, slow])
    sizes, terms = np.log(abs(e) + np.sqrt((middle + slow).to_numpy() / 8)), np.zeros(e.shape)
    for i, is_open in enumerate(np.isfinite(e).T):
        known = np.column_stack([np.ones(len(e)), *logs[:, :, i], *logs.mean(axis=2)])[is_open]
        rest = np.column_stack([sizes[:, i], logs[0]])[is_open]
        rest -= known @ np.linalg.lstsq(known, rest)[0]
        terms[is_open] += rest[:, :1] * rest[:, 1:] * (np.arange(e.shape[1]) != i)
    return terms.sum(axis=0) / np.linalg.norm(terms, axis=0)


def find_hubs(table: Table) -> list[str]:
    if len(table.names) < 3:
        return []
    statistics = hub_statistics(table.values[: table.fitted_days])
    least = _CLEAR + np.log(max(len(statistics) / 10, 1))
    return [name for name, statistic in zip(table.names, statistics, strict=True) if statistic > least]
