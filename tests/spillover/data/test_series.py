"""Returns from prices, several files, holidays, weeks, regressors, and objects from Python."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy import log, nan
from numpy.testing import assert_allclose, assert_array_equal

from demcmc.errors import InputError
from spillover.data.load import load_table, read_table, series_names
from tests.spillover.data.samples import CLEAN, DAYS, VALUES, ZONES, days, said

# East is closed on the 15th, West on the 16th. West writes as a German spreadsheet does.
EAST = "Date,Open,Close\n2020-01-13,99,100\n2020-01-14,101,110\n2020-01-16,111,121\n2020-01-17,122,90\n"
WEST = "Datum;Schluss;Eröffnung\n17.01.2020;44,0;41\n15.01.2020;40,0;54\n14.01.2020;55,0;51\n13.01.2020;50,0;49\n"
BOTH = {"path": ["east.csv", "west.csv"], "kind": "prices"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "east.csv").write_text(EAST)
    (tmp_path / "west.csv").write_text(WEST, encoding="utf-8")
    (tmp_path / "fear.csv").write_text(
        "Date,Open,Close\n" + "".join(f"2020-01-{d},1,{d}.5\n" for d in range(10, 18))
    )
    return tmp_path


def test_prices_are_aligned_before_they_are_differenced(folder):
    table = load_table(BOTH, folder)
    assert (table.names, days(table)) == (("east", "west"), ["2020-01-14", "2020-01-17"])
    assert_allclose(table.values, 100 * log([[110 / 100, 55 / 50], [90 / 110, 44 / 55]]))
    assert said(table.warnings, "Dropped 2 rows", "east lacks 1", "closed")


def test_a_closed_market_returns_from_its_own_last_close(folder):
    table = load_table(BOTH | {"missing": "closed", "scale": 1}, folder)
    assert_allclose(table.values, log([[1.1, 1.1], [nan, 40 / 55], [1.1, nan], [90 / 121, 1.1]]))


def test_open_to_close_with_names_and_order(folder):
    files = [{"path": "east.csv", "name": "e"}, {"path": "west.csv", "name": "w"}]
    data = {"files": files, "kind": "prices", "returns": "open-to-close", "missing": "closed", "end": "2020-01-15"}
    table = load_table(data | {"columns": ["w", "e"]}, folder)
    assert table.names == ("w", "e") == series_names(data | {"columns": ["w", "e"]})
    assert_allclose(table.values, 100 * log([[50 / 49, 100 / 99], [55 / 51, 110 / 101], [40 / 54, nan]]))


def test_columns_that_every_file_has_are_taken_from_each(folder):
    table = load_table({"path": ["east.csv", "fear.csv"], "kind": "prices", "columns": ["close"]}, folder)
    assert table.names == ("east", "fear")
    assert_allclose(table.values[0], 100 * log([1.1, 14.5 / 13.5]))


def test_missing_error_names_the_file_and_the_day(folder, read):
    with pytest.raises(InputError, match=r"east\.csv: east has no value for 2020-01-15"):
        load_table(BOTH | {"missing": "error"}, folder)
    with pytest.raises(InputError, match="line 3: b has no value"):
        read(CLEAN.replace("2.5", "NA"), missing="error")


def test_the_first_return_of_a_window_uses_the_price_before_it(read):
    table = read(EAST, kind="prices", start=dt.date(2020, 1, 15), missing="error")
    assert_allclose(table.values[:, 0], 100 * log([121 / 110, 90 / 121]))


@pytest.fixture(scope="module")
def prices():
    index = pd.bdate_range("2019-01-01", "2019-12-31")
    steps = np.random.default_rng(1).normal(0, 0.01, (len(index), 2))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), index, ["a", "b"])


@pytest.mark.parametrize("kind", ["returns", "prices"])
def test_without_blanks_closed_and_drop_agree_exactly(prices, kind):
    closed, dropped = (read_table(prices, kind=kind, missing=missing) for missing in ("closed", "drop"))
    assert_array_equal(closed.values, dropped.values)
    assert_array_equal(closed.dates, dropped.dates)


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"frequency": "weekly"}, "W-FRI"),
        ({"frequency": "weekly", "week_ends": "wednesday"}, "W-WED"),
        ({"frequency": "monthly"}, "ME"),
    ],
)
def test_weeks_and_months_agree_with_pandas(prices, keys, rule):
    prices = prices.drop(prices.index[[23, 24, 100]])
    expected = 100 * log(prices.resample(rule).last()).diff().iloc[1:]
    table = read_table(prices, kind="prices", **keys)
    assert_allclose(table.values, expected, atol=1e-12)
    assert_array_equal(table.dates, expected.index.to_numpy("M8[D]"))
    returns = prices.pct_change()
    returns.iloc[50, 0] = nan  # the other series keeps that day's return
    assert_allclose(read_table(returns, **keys).values, returns.resample(rule).sum())


def test_days_from_hours_follow_the_time_zone():
    hours = pd.Series(np.arange(100.0, 196), pd.date_range("2020-01-13", periods=96, freq="h", tz="UTC"))
    table = read_table(hours, kind="prices", frequency="daily", timezone="Asia/Tokyo")
    assert_allclose(table.values[0], 100 * log(138 / 114))  # Tokyo's day ends at 15:00 UTC
    assert read_table(hours, kind="prices").dates[0] == np.datetime64("2020-01-13T01:00")


def test_a_regressor_is_no_series_and_is_not_scaled(read):
    table = read(CLEAN, regressors=["a"], scale=100)
    assert (table.names, table.regressor_names) == (("b",), ("a",))
    assert np.hstack([table.regressors, table.values / 100]).tolist() == VALUES
    lagged = read(CLEAN, regressors=["a"], regressor_lag=1)
    assert (days(lagged), lagged.regressors[:, 0].tolist()) == (DAYS[1:], [0.5, -0.75])


@pytest.mark.parametrize(("lag", "expected"), [(0, [14.5, 16.5, 17.5]), (1, [13.5, 15.5, 16.5])])
def test_a_regressor_from_its_own_file_keeps_its_own_calendar(folder, lag, expected):
    data = {"path": ["east.csv", "fear.csv"], "kind": "prices", "regressor_lag": lag}
    table = load_table(data, folder, ["fear"])
    assert table.regressors[:, 0].tolist() == expected
    assert_allclose(table.values[:, 0], 100 * log([1.1, 1.1, 90 / 121]))


def test_a_day_without_its_regressor_is_dropped_after_differencing(read):
    content = "date,p,x\n2020-01-13,100,1\n2020-01-14,110,2\n2020-01-15,99,\n2020-01-16,90,4\n"
    table = read(content, kind="prices", regressors=["x"])
    assert_allclose(table.values[:, 0], 100 * log([1.1, 90 / 99]))
    with pytest.raises(InputError, match="line 4: the regressor x"):
        read(content, kind="prices", regressors=["x"], missing="error")


def test_several_tickers_under_two_header_rows(read):
    columns = pd.MultiIndex.from_product([["Close", "Open", "Volume"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    values = np.random.default_rng(2).uniform(90, 110, (3, 6))
    frame = pd.DataFrame(values, pd.DatetimeIndex(DAYS, name="Date"), columns)
    for table in (read_table(frame, kind="prices"), read(frame.to_csv(), kind="prices")):
        assert table.names == ("AAA", "BBB")
        assert_allclose(table.values, 100 * log(values[1:, :2] / values[:-1, :2]))
    table = read(frame.to_csv(), kind="prices", returns="open-to-close", columns=["BBB"])
    assert_allclose(table.values[:, 0], 100 * log(values[:, 1] / values[:, 3]))


def test_frames_and_parquet(read):
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(DAYS), ["a", "b"])
    forms = [
        frame,
        frame.iloc[::-1],
        frame.tz_localize("Asia/Tokyo"),
        frame.to_period("D"),
        frame.set_axis(DAYS).astype(str),
        frame.set_axis(frame.index.date).astype("Float32"),
        frame.set_axis([20200113, 20200114, 20200115]),
        frame.reset_index(),
    ]
    packed = [read(form.to_parquet()) for form in (frame, frame.reset_index())]
    for table in [*map(read_table, forms), read_table({"a": frame["a"], "b": frame["b"]}), *packed]:
        assert (table.values.tolist(), days(table), table.names) == (VALUES, DAYS, ("a", "b"))


def test_arrays():
    array = np.array(VALUES)
    table = read_table(array)
    assert (table.values.tolist(), table.names, table.dates) == (VALUES, ("y1", "y2"), None)
    assert read_table(array, columns=["a", "b"], regressors=["b"]).names == ("a",)
    assert read_table(array, columns=["y2"], names=["b"]).values.tolist() == array[:, 1:].tolist()
    assert read_table({"a": array[:, 0]}).values.tolist() == read_table(array[:, 0]).values.tolist()
    assert np.isnan(read_table(np.ma.masked_equal(array, 2.5), missing="closed").values[1, 1])
    assert array.tolist() == VALUES


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ({}, None),
        ({"path": "x.csv", "columns": ["b", "a"]}, ("b", "a")),
        ({"path": "x.csv", "columns": [2]}, None),
        ({"path": "x.csv", "columns": [2], "names": ["a"]}, ("a",)),
        ({"kind": "intraday", "zones": ZONES[:2], "columns": ["Open", "Close"]}, ("tokyo", "london")),
        ({"files": [{"path": "x.csv", "name": "x"}, {"path": "y.csv", "name": "y"}]}, ("x", "y")),
        ({"path": ["x.csv", "y.csv"], "columns": ["Close"]}, None),
    ],
)
def test_series_names(data, names):
    assert series_names(data) == names


def test_importing_the_loader_does_not_import_pandas():
    code = "import sys, spillover.data.load; print(sorted({'pandas', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
