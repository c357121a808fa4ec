"""The cut into zones, against one made of dictionaries and the standard library's clocks."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from demcmc.errors import InputError
from spillover.data.load import load_table, read_table
from tests.spillover.data.samples import ZONES, days, said

HALF_HOUR = pd.Timedelta("30min")
CUT = {"kind": "intraday", "zones": ZONES}


def half_hours(first, last, seed=0):
    """Bars round the clock, with a jump between each close and the next open."""
    index = pd.date_range(first, last, freq=HALF_HOUR, tz="UTC", inclusive="left", name="time")
    prices = 1.2 * np.exp(np.random.default_rng(seed).normal(0, 1e-3, 2 * len(index)).cumsum())
    return pd.DataFrame(prices.reshape(-1, 2), index, ["open", "close"])


# Spring and autumn, in which New York and London change their clocks on different days.
BARS = pd.concat([half_hours("2021-03-10", "2021-04-01"), half_hours("2021-10-28", "2021-11-10", 1)])


def slow_cut(bars, zones, dates, shifts=(0, 0, 0)):
    opens, closes = bars["open"].to_dict(), bars["close"].to_dict()

    def one(zone, day):
        start, end = (
            dt.datetime.combine(day, dt.time.fromisoformat(zone[key]), ZoneInfo(zone["timezone"]))
            for key in ("open", "close")
        )
        end += dt.timedelta(days=end <= start)
        return 100 * np.log(closes[end.astimezone(dt.UTC) - HALF_HOUR] / opens[start.astimezone(dt.UTC)])

    return [[one(z, day + dt.timedelta(s)) for z, s in zip(zones, shifts, strict=False)] for day in dates.tolist()]


@pytest.fixture(scope="module")
def whole():
    return read_table(BARS, **CUT)


def test_the_cut_follows_each_zones_clock(whole):
    assert whole.days == 22 + 13
    assert_allclose(whole.values, slow_cut(BARS, ZONES, whole.dates), atol=1e-12)


def test_overlap_is_masuhrs_equation_9():
    table = read_table(half_hours("2021-01-04", "2021-01-09"), **CUT)
    assert_allclose(table.overlap, [[1, 0, 0], [0, 1, 0.375], [0, 0.375, 1]])
    short = [ZONES[1], ZONES[2] | {"close": "10:00"}]
    assert read_table(BARS.loc[:"2021-03-12"], **CUT | {"zones": short}).overlap[0, 1] == 2 / np.sqrt(8 * 2)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("form", "zone", "keys"),
    [
        ("%Y-%m-%d %H:%M", "America/New_York", {"timezone": "america/new_york"}),
        ("%d.%m.%Y,%H:%M:%S", "Europe/Berlin", {"timezone": "Europe/Berlin"}),
        ("%Y%m%d %H%M%S", "Etc/GMT+5", {"timezone": "UTC-5"}),
        ("%Y%m%d%H%M", "Asia/Kolkata", {"timezone": "+05:30"}),
        ("%m/%d/%Y %I:%M:%S %p", "UTC", {"timezone": "UTC"}),
        ("%Y-%m-%dT%H:%M:%S.%f%z", "Europe/London", {}),
        ("%d.%m.%Y %H:%M:%S.000 GMT%z", "Australia/Adelaide", {"timezone": "Asia/Tokyo"}),
    ],
)
def test_stamps_in_any_clock_and_spelling(read, whole, form, zone, keys, newest_first):
    stamps = BARS.index.tz_convert(zone).strftime(form)
    rows = [f"{stamp},{a!r},{b!r}\n" for stamp, (a, b) in zip(stamps, BARS.to_numpy().tolist(), strict=True)]
    header = "<DATE>,<TIME>,<OPEN>,<CLOSE>\n" if "," in form else "time,open,close\n"
    table = read(header + "".join(rows[::-1] if newest_first else rows), **CUT, **keys)
    assert_array_equal(table.values, whole.values)
    assert not said(table.warnings, "duplicate")


def test_a_brokers_clock(whole):
    local = BARS.tz_convert("America/New_York").tz_localize(None).shift(7, "h")
    assert_array_equal(read_table(local, **CUT, timezone="America/New_York+7").values, whole.values)


def test_stamps_without_a_zone_or_in_the_wrong_one():
    with pytest.raises(InputError, match=r"does not say which time zone.*\[data\] timezone"):
        read_table(BARS.tz_localize(None), **CUT)
    with pytest.raises(InputError, match="there was no 2021-03-14 02:00:00 in America/New_York"):
        read_table(BARS.tz_localize(None), **CUT, timezone="America/New_York")


@pytest.mark.parametrize("early", ["0s", "1ms"])
def test_bars_stamped_at_their_end(whole, early):
    table = read_table(BARS.shift(1, HALF_HOUR - pd.Timedelta(early)), **CUT, stamp="end")
    assert_array_equal(table.values, whole.values)


def test_ticks_give_what_their_bars_give(whole):
    prices = pd.concat([BARS["open"].shift(2, "s"), BARS["close"].shift(1795, "s")]).sort_index()
    assert_array_equal(read_table(prices.rename("price"), **CUT).values, whole.values)
    quotes = pd.DataFrame({"Bid": prices - 1e-4, "Ask": prices + 1e-4})
    assert_allclose(read_table(quotes, **CUT).values, whole.values, atol=1e-12)
    with pytest.raises(InputError, match="tolerance of 3 s"):
        read_table(quotes, **CUT, tolerance="3s")


def test_closes_alone_start_from_the_bar_before():
    table = read_table(BARS[["close"]], **CUT)
    assert_allclose(table.values, slow_cut(BARS.assign(open=BARS["close"].shift()), ZONES, table.dates), atol=1e-12)


def test_a_missing_first_bar(whole):
    holed = BARS.drop(pd.Timestamp("2021-03-11 08:00Z"))
    assert "2021-03-11" not in days(read_table(holed, **CUT))
    assert np.isnan(read_table(holed, **CUT, missing="closed").values[1]).tolist() == [False, True, False]
    table = read_table(holed, **CUT, tolerance="30min")
    expected = 100 * np.log(BARS["close"]["2021-03-11 15:30Z"] / BARS["open"]["2021-03-11 08:30Z"])
    assert table.values[1, 1] == pytest.approx(expected)
    assert said(table.notes, "london", "1 day", "tolerance")
    assert_array_equal(read_table(BARS.drop(pd.Timestamp("2021-03-11 10:00Z")), **CUT).values, whole.values)


@pytest.mark.parametrize(
    ("hours", "shifts"),
    [
        ([("22:00", "06:00"), ("07:00", "15:00")], (-1, 0)),
        ([("07:00", "15:00"), ("18:00", "03:30")], (0, 0)),
        ([("17:00", "17:00")], (-1,)),
        ([("16:00", "00:00")], (0,)),
    ],
)
def test_zones_that_cross_midnight(hours, shifts):
    zones = [{"name": a, "timezone": "America/New_York", "open": a, "close": b} for a, b in hours]
    table = read_table(BARS, **CUT | {"zones": zones})
    assert table.days >= 31
    assert_allclose(table.values, slow_cut(BARS, zones, table.dates, shifts), atol=1e-12)


def test_zones_out_of_order_draw_a_warning(whole):
    table = read_table(BARS, **CUT, columns=["new_york", "tokyo"])
    assert_array_equal(table.values, whole.values[:, [2, 0]])
    assert said(table.warnings, "tokyo opens before new_york")
    zones = [ZONES[2], ZONES[0] | {"day": 1}]
    table = read_table(BARS, **CUT | {"zones": zones})
    assert_allclose(table.values, slow_cut(BARS, zones, table.dates, (0, 1)), atol=1e-12)


def test_a_zone_that_opens_before_the_last_days_close_draws_a_warning(whole):
    sydney = {"name": "sydney", "timezone": "Australia/Sydney", "open": "07:00", "close": "15:00"}
    table = read_table(BARS, **CUT | {"zones": [sydney, *ZONES]})
    assert said(table.warnings, "sydney opens up to 60 min before new_york of the day before")
    round_the_clock = read_table(BARS, **CUT | {"zones": [ZONES[2] | {"open": "17:00", "close": "17:00"}]})
    assert not said(whole.warnings + round_the_clock.warnings, "the day before")


def test_a_column_without_prices_is_named(tmp_path):
    BARS.assign(close=np.nan).to_csv(path := tmp_path / "bars.csv")
    with pytest.raises(InputError, match="column close has no prices"):
        read_table(path, **CUT)


def test_weekends(whole):
    weekdays = whole.values[np.is_busday(whole.dates)]
    assert_array_equal(read_table(BARS, **CUT, weekends=False).values, weekdays)
    filled = BARS.copy()
    filled[BARS.index.day_of_week > 4] = 1.2
    assert_array_equal(read_table(filled, **CUT).values, weekdays)


def test_bars_whose_length_changes():
    hourly = BARS.resample("h").agg({"open": "first", "close": "last"}).dropna()
    mixed = pd.concat([hourly.loc[:"2021-11-07"], BARS.loc["2021-11-08":]])
    assert_array_equal(read_table(mixed, **CUT).values, read_table(BARS, **CUT).values)


def test_files_that_continue_each_other_or_serve_one_zone_each(tmp_path, whole):
    BARS.iloc[:500].to_csv(tmp_path / "early.csv")
    BARS.iloc[490:].to_csv(tmp_path / "late.csv")
    (other := BARS**2).to_csv(tmp_path / "other.csv")
    pd.DataFrame({"x": np.arange(whole.days) % 5}, whole.dates).to_csv(tmp_path / "daily.csv")
    table = load_table(CUT | {"path": ["late.csv", "early.csv", "daily.csv"]}, tmp_path, ["x"])
    assert_array_equal(table.values, whole.values)
    assert_array_equal(table.regressors[:, 0], np.arange(whole.days) % 5)
    zones = [ZONES[0], ZONES[1] | {"file": "other"}]
    table = load_table(CUT | {"path": ["early.csv", "late.csv", "other.csv"], "zones": zones}, tmp_path)
    assert_allclose(table.values, whole.values[:, :2] * [1, 2], atol=1e-12)
    with pytest.raises(InputError, match="duplicate, with other values"):
        read_table({"one": BARS, "two": other}, **CUT)
