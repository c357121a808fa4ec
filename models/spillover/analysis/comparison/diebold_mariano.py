"""Diebold and Mariano's (1995) test of equal predictive accuracy."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from demcmc.arrays import Floats


class Difference(NamedTuple):
    total: Floats
    standard_error: Floats
    statistic: Floats
    p_value: Floats  # two-sided


def diebold_mariano(gaps: Floats, noise: Floats | float = 0.0) -> Difference:
    """Whether the (..., days) differences of two forecasts' scores have mean zero.

    The variance is Newey and West's, with 4 (T / 100)^(2/9) lags, and the statistic is referred to t with T − 1.
    So few lags miss an error that lasts until the next refit. The variance that it gives the sum is `noise`.
    """
    days = gaps.shape[-1]
    lags = min(math.floor(4 * (days / 100) ** (2 / 9)), days - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        total, centred = gaps.sum(axis=-1), gaps - gaps.mean(axis=-1, keepdims=True)
        variance = (centred**2).sum(axis=-1) + noise
        for lag in range(1, lags + 1):
            variance += 2 * (1 - lag / (lags + 1)) * (centred[..., lag:] * centred[..., :-lag]).sum(axis=-1)
        statistic = total / np.sqrt(variance)
    return Difference(total, np.sqrt(variance), statistic, 2 * stdtr(days - 1, -abs(statistic)))
