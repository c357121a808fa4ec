"""Log variances from highs and lows, and from intraday bars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover import read_table
from tests.spillover.data.samples import refusal, said
from tests.support import real_data

RANGE = {"kind": "prices", "log_variance": "parkinson"}
REALIZED = {"kind": "intraday", "timezone": "UTC", "log_variance": "realized"}
DAY = [{"name": "day", "timezone": "UTC", "open": "08:00", "close": "16:00"}]


def bars(index, steps=20, seed=1):
    """A random walk with a variance of 1 a bar, in percent."""
    moves = np.random.default_rng(seed).normal(0, 0.01 / np.sqrt(steps), len(index) * steps)
    walk = 100 * np.exp(np.append(0, moves.cumsum()))
    paths = np.column_stack([walk[:-1].reshape(-1, steps), walk[steps::steps]])
    prices = {"Open": paths[:, 0], "High": paths.max(1), "Low": paths.min(1), "Close": paths[:, -1]}
    return pd.DataFrame(prices, index.rename("Date"))


def daily(days=120, **keys):
    return bars(pd.bdate_range("2021-03-01", periods=days), **keys)


def log_range(frame):
    return np.log((100 * np.log(frame["High"] / frame["Low"])) ** 2 / np.log(16))


@pytest.mark.parametrize("estimator", ["parkinson", "garman-klass"])
def test_a_range_measures_the_variance_of_a_random_walk(estimator):
    steps = 4000
    variances = np.exp(read_table(daily(1500, steps=steps), kind="prices", log_variance=estimator).values)
    error, between_steps = 4 * variances.std() / np.sqrt(1500), 2 / np.sqrt(steps)
    assert 1 - between_steps - error < variances.mean() < 1 + error
    assert 2 / variances.var() == pytest.approx({"parkinson": 5, "garman-klass": 7.6}[estimator], rel=0.2)


def test_wide_long_and_separate_files_give_the_same(read):
    a, b = daily(seed=1), daily(seed=2)
    expected = np.column_stack([log_range(a), log_range(b)])
    wide = pd.concat([a.add_prefix("A."), b[["High", "Low", "Close"]].add_prefix("B.")], axis=1)
    long = pd.concat([a.assign(Ticker="A"), b.assign(Ticker="B")])
    for table in (
        read(wide.to_csv(), **RANGE),
        read(long.to_csv(), **RANGE),
        read_table({"A": a, "B": b}, **RANGE),
    ):
        assert table.names == ("A", "B") and not table.warnings
        assert_allclose(table.values, expected, atol=1e-9)
    assert_allclose(read(wide.to_csv(), columns=["B", "A.Low"], **RANGE).values, expected[:, ::-1], atol=1e-9)
    assert_allclose(read_table(a[["Low", "High"]], scale=1, **RANGE).values[:, 0], log_range(a) - np.log(1e4))


def test_a_week_sums_its_days_and_a_day_spans_its_rows():
    frame = daily()
    weeks = np.exp(log_range(frame)).to_numpy().reshape(-1, 5).sum(axis=1)
    assert_allclose(read_table(frame, frequency="weekly", **RANGE).values[:, 0], np.log(weeks))
    hourly = bars(pd.date_range("2021-03-01", periods=240, freq="h"))
    days = hourly.resample("D").agg({"High": "max", "Low": "min"})
    assert_allclose(read_table(hourly, frequency="daily", **RANGE).values[:, 0], log_range(days))


def test_a_day_without_a_range_is_missing():
    frame = daily()
    frame.iloc[7] = 100.0
    table = read_table(frame, **RANGE)
    assert table.days == 119 and said(table.warnings, "did not move", "2021-03-10")


def test_what_gives_no_range_is_refused(read):
    frame = daily()
    assert "has no High and no Low" in refusal(read_table, frame[["Open", "Close"]], **RANGE)
    assert "has no Open" in refusal(read_table, frame.iloc[:, 1:], kind="prices", log_variance="garman-klass")
    assert 'needs kind = "prices"' in refusal(read_table, frame, log_variance="parkinson")
    assert 'needs kind = "intraday"' in refusal(read_table, frame, kind="prices", log_variance="realized")
    assert "interval needs" in refusal(read_table, frame, interval="1min", **RANGE)
    frame.iloc[3, 1] = 50.0
    assert "line 5: High (50) lies below Low" in refusal(read, frame.to_csv(), **RANGE)


@pytest.mark.parametrize(("interval", "minutes"), [(None, 5), ("1min", 1), ("1h", 60)])
def test_a_realised_variance_sums_the_squared_returns_within_the_hours(interval, minutes):
    frame = bars(pd.date_range("2021-03-01", periods=4 * 1440, freq="min"), steps=1)
    moves = 100 * np.log(frame["Close"] / frame["Open"]).between_time("08:00", "15:59")
    expected = (moves.to_numpy().reshape(4, -1, minutes).sum(axis=2) ** 2).sum(axis=1)
    for given in (frame, frame[["Close"]]):
        table = read_table(given, zones=DAY, interval=interval, **REALIZED)
        assert_allclose(table.values[:, 0], np.log(expected))


def test_realised_variances_of_real_bars_match_the_squares_of_the_zones_returns():
    path, keys = real_data("intraday/EURUSD_1h_utc_2013_2021.csv"), {"kind": "intraday", "timezone": "UTC"}
    gaps = np.exp(read_table(path, **REALIZED).values) - read_table(path, **keys).values ** 2
    assert (abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / np.sqrt(len(gaps))).all()
