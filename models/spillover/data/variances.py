"""A day's variance from its range, or from the prices within it."""

import datetime as dt
import math

import numpy as np
import pandas as pd

from demcmc.arrays import Floats
from spillover.data.clocks import Times
from spillover.data.log import Log, count, listing, quoted, when

USUAL_INTERVAL = dt.timedelta(minutes=5)


def parkinson(high: pd.Series, low: pd.Series) -> pd.Series:
    """As in Diebold and Yilmaz (2012), who round the factor to 0.361."""
    return np.log(high / low) ** 2 / (4 * math.log(2))


def garman_klass(first: pd.Series, high: pd.Series, low: pd.Series, last: pd.Series) -> pd.Series:
    """As in Diebold and Yilmaz (2009)."""
    up, down, close = (np.log(price / first) for price in (high, low, last))
    return 0.511 * (up - down) ** 2 - 0.019 * (close * (up + down) - 2 * up * down) - 0.383 * close**2


def realized(ends: Times, closes: Floats, opening: float, hours: Times, interval: dt.timedelta) -> float:
    """The sum of squared log returns over one session, between the last prices of successive intervals.

    `ends` and `closes` are those of the session's bars, and `hours` its opening and its close.
    """
    marks = np.append(np.arange(hours[0], hours[1], np.timedelta64(interval))[1:], hours[1])
    prices = np.append(opening, closes)[np.append(0, np.searchsorted(ends, marks, "right"))]
    return float((np.diff(np.log(prices)) ** 2).sum())


def without_zeros(variances: pd.DataFrame, log: Log) -> pd.DataFrame:
    """A variance of zero has no logarithm, and mostly marks a day without trade."""
    zero = variances == 0
    for name in variances.columns[zero.any()]:
        days = variances.index[zero[name]]
        log.warn(
            f"{quoted(name)} did not move on {count(len(days), 'day')} ({listing(map(when, days), 3)}). A variance "
            "of 0 has no logarithm, so it counts as missing."
        )
    return variances.mask(zero)
