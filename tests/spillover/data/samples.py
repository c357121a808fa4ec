"""Small things that the data tests share."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from demcmc.errors import InputError

ZONES = [
    {"name": "tokyo", "timezone": "Asia/Tokyo", "open": "09:00", "close": "17:00"},
    {"name": "london", "timezone": "Europe/London", "open": "08:00", "close": "16:00"},
    {"name": "new_york", "timezone": "America/New_York", "open": "08:00", "close": "16:00"},
]
CLEAN = "date,a,b\n2020-01-13,0.5,-1.25\n2020-01-14,-0.75,2.5\n2020-01-15,1.5,0.25\n"
VALUES = [[0.5, -1.25], [-0.75, 2.5], [1.5, 0.25]]
DAYS = ["2020-01-13", "2020-01-14", "2020-01-15"]


def days(table):
    return np.datetime_as_string(table.dates).tolist()


def said(lines, *words):
    """Whether one of a table's notes or warnings has all the words."""
    return any(all(word in line for word in words) for line in lines)


def walk(names=("AAA", "BBB"), index=None, seed=1):
    """Prices with two decimals, on 130 weekdays unless `index` gives others."""
    index = pd.bdate_range("2021-03-01", periods=130) if index is None else index
    steps = np.random.default_rng(seed).normal(0, 0.01, (len(index), len(names)))
    return pd.DataFrame(np.round(300 * np.exp(steps.cumsum(axis=0)), 2), index.rename("Date"), list(names))


def assert_returns(table, prices):
    """That a table has the names, the dates and the returns of the rows of `prices` that are complete."""
    expected = 100 * np.log(prices.dropna()).diff().iloc[1:]
    assert table.names == tuple(expected.columns)
    assert_array_equal(table.dates, expected.index.to_numpy())
    assert_allclose(table.values, expected, rtol=0, atol=1e-11)


def advice(message, *keys):
    """The settings of some keys that a message spells out, read as a job file would be."""
    settings = (re.search(rf'\b{key} = (?:"[^"]*"|\[[^]]*\])', message)[0] for key in keys)
    return tomllib.loads("\n".join(settings))


def refusal(function, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keys)
    return str(caught.value)
