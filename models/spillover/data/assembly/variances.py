"""A day's variance from its range, or from the prices within it."""

import datetime as dt
import math

import numpy as np
import pandas as pd

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from spillover.data.assembly.returns import Place, in_sample
from spillover.data.cells.clocks import Times
from spillover.data.log import Log, count, listing, quoted, when
from spillover.data.options import DataOptions

USUAL_INTERVAL = dt.timedelta(minutes=5)
_MOST_MARKS = 200_000  # ends of intervals that are looked up at once


def parkinson(high: pd.Series, low: pd.Series) -> pd.Series:
    """As in Diebold and Yilmaz (2012), who round the factor to 0.361."""
    return np.log(high / low) ** 2 / (4 * math.log(2))


def garman_klass(first: pd.Series, high: pd.Series, low: pd.Series, last: pd.Series) -> pd.Series:
    """As in Diebold and Yilmaz (2009)."""
    up, down, close = (np.log(price / first) for price in (high, low, last))
    return 0.511 * (up - down) ** 2 - 0.019 * (close * (up + down) - 2 * up * down) - 0.383 * close**2


def realized(
    ends: Times, closes: Floats, first: Ints, opening: Floats, hours: Times, interval: dt.timedelta
) -> Floats:
    """(T,) the sum of squared log returns over each session, between the last prices of successive intervals.

    `ends` and `closes` are those of all bars. A session has its `first` bar, its `opening` price, and in the (2, T)
    `hours` its opening and its close.
    """
    step, sums = np.timedelta64(interval), np.empty(len(first))
    offsets = step * np.arange(1, np.ceil((hours[1] - hours[0]) / step).max(initial=1).astype(int) + 1)
    for days in np.array_split(np.arange(len(first)), 1 + len(first) * len(offsets) // _MOST_MARKS):
        last = np.searchsorted(ends, np.minimum(hours[0, days, None] + offsets, hours[1, days, None]), "right") - 1
        prices = np.where(last < first[days, None], opening[days, None], closes[last])
        sums[days] = (np.diff(np.log(prices), prepend=np.log(opening[days, None])) ** 2).sum(axis=1)
    return sums


def without_zeros(variances: pd.DataFrame, options: DataOptions, place: Place, log: Log) -> pd.DataFrame:
    """A variance of zero has no logarithm, and mostly marks a day without trade."""
    used = variances[in_sample(variances.index, options)]
    for row, column in np.argwhere(used.to_numpy() < 0)[:1]:
        name = used.columns[column]
        raise InputError(
            f"{place(name, used.index[row])}: {used.iat[row, column]:g} in {quoted(name)} is no variance. If these "
            'are logarithms already, [data] kind = "returns" takes them as they are; else set columns.'
        )
    zero = used == 0
    for name in variances.columns[zero.any()]:
        days = used.index[zero[name]]
        log.warn(
            f"{quoted(name)} did not move on {count(len(days), 'day')} ({listing(map(when, days), 3)}). A variance "
            "of 0 has no logarithm, so it counts as missing."
        )
    return variances.mask(variances == 0)
