"""Each warning fires on its fault, and none on sound data."""

import numpy as np
import pandas as pd
import pytest

from spillover.data.load import read_table
from tests.spillover.data.samples import CLEAN, VALUES, said


@pytest.fixture
def returns():
    values = np.random.default_rng(3).standard_t(5, (500, 2))
    return pd.DataFrame(values, pd.bdate_range("2019-01-01", periods=500), ["a", "b"])


def prices_of(returns):
    return 100 * np.exp(returns.cumsum() / 100)


def test_sound_data_draw_none(returns):
    assert read_table(returns).warnings == read_table(prices_of(returns), kind="prices").warnings == ()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (prices_of, ['"a"', "looks like prices", 'kind = "prices"']),
        (lambda r: 1 + r / 100, ["gross returns"]),
        (lambda r: r.assign(b=(r.index.day_of_week == 0) * 1), ['"b"', "dummy"]),
        (lambda r: r.assign(a=r["a"].mask(r.index.month == 3, 0)), ['"a"', "22 zero returns from 2020-03-02"]),
        (lambda r: r.asfreq("D", fill_value=0), ["zero in 29%"]),
        (lambda r: r.assign(a=r["a"].mask(r.index == "2019-06-03", -50)), ["2019-06-03", "2-for-1 split"]),
        (lambda r: r.assign(a=r["a"].mask(r.index == "2019-06-03", 777)), ["2019-06-03", "Check that value"]),
        (lambda r: r.assign(b=r["b"] / 100), ["same unit"]),
        (lambda r: r.assign(b=-2 * r["a"]), ["move as one"]),
        (lambda r: r[r.index.month != 5], ["gap of 34 days between 2019-04-30 and 2019-06-03"]),
        (lambda r: r.assign(b=r["b"].loc[:"2019"]), ['"b" runs only', "2019-12-31"]),
        (lambda r: r.iloc[:30], ["only 30 rows"]),
    ],
)
def test_returns(returns, spoil, words):
    assert said(read_table(spoil(returns), missing="closed").warnings, *words)


@pytest.mark.parametrize(("factor", "split"), [(1 / 2, "2-for-1"), (2 / 3, "3-for-2"), (10, "1-for-10 reverse")])
def test_splits(returns, factor, split):
    prices = prices_of(returns)
    prices.loc["2020-02-03":, "b"] *= factor
    assert said(read_table(prices, kind="prices").warnings, '"b"', "2020-02-03", split)


def test_a_crash_among_large_moves_is_no_split(returns):
    returns.iloc[200:215, 0] *= 10
    returns.iloc[207, 0] = -40.5
    assert not said(read_table(prices_of(returns), kind="prices").warnings, "split")


def test_stale_opens_count_only_within_the_window(returns):
    close = prices_of(returns)["a"]
    bars = pd.DataFrame({"Open": close.shift().where(close.index.year == 2019, close + 0.1), "Close": close})
    keys = {"kind": "prices", "returns": "open-to-close"}
    assert said(read_table(bars, **keys).warnings, "stale opens", "in 2019,")
    assert not said(read_table(bars, **keys, start=2020).warnings, "stale")


def test_of_duplicate_stamps_the_last_is_kept(read):
    table = read(CLEAN.replace("2020-01-14", "2020-01-14,9,9\n2020-01-14"))
    assert table.values.tolist() == VALUES
    assert said(table.warnings, "line 4", "2020-01-14", "duplicate", "other values")


def test_a_file_cut_short(read):
    assert said(read(CLEAN + "2020-01-16,0.2").warnings, "line 5", "cut short")
