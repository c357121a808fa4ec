"""Series of different frequencies are aligned rightly or refused, and odd calendars and clocks draw warnings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover.data.load import read_table
from tests.spillover.data.samples import advice, assert_returns, refusal, said, walk

DAILY = walk(index=pd.bdate_range("2019-01-01", "2021-12-31"))
HOURLY = walk(index=pd.date_range("2021-03-01", periods=2400, freq="h", tz="UTC"))


def followed(sources, *keys, **given):
    return read_table(sources, **given, **advice(refusal(read_table, sources, **given), *keys))


@pytest.mark.parametrize(
    ("rule", "shift", "keys"),
    [("W-FRI", "-4D", ()), ("W-WED", "0D", ("week_ends",)), ("ME", "0D", ()), ("ME", "-27D", ())],
)
def test_daily_prices_beside_weeks_or_months_however_these_are_dated(rule, shift, keys):
    expected = DAILY.resample(rule).last()
    sources = {"AAA": DAILY["AAA"], "BBB": expected["BBB"].shift(freq=shift)}
    for missing in ("closed", "error"):
        assert_returns(followed(sources, "frequency", *keys, kind="prices", missing=missing), expected)


def test_daily_returns_are_not_set_beside_weekly_ones():
    returns = np.log(DAILY).diff().dropna()
    weekly = returns.resample("W-FRI").sum()
    assert_allclose(followed({"a": returns["AAA"], "b": weekly["BBB"]}, "frequency").values, weekly)


def test_prices_of_the_same_fridays_need_no_setting():
    fridays = DAILY[DAILY.index.day_of_week == 4]
    assert_returns(read_table({"AAA": DAILY["AAA"], "BBB": fridays["BBB"]}, kind="prices"), fridays)


def test_weeks_dated_by_different_days():
    weekly = DAILY.resample("W-FRI").last()
    sources = {"AAA": weekly["AAA"], "BBB": weekly["BBB"].shift(freq="-4D")}
    assert_returns(followed(sources, "frequency", kind="prices", missing="closed"), weekly)
    sources["BBB"] = weekly["BBB"].shift(freq="-2D")
    assert said(read_table(sources, kind="prices", frequency="weekly").warnings, 'week_ends = "wednesday"')


@pytest.mark.parametrize("rule", ["D", "4h"])
def test_hours_beside_days_or_longer_bars(rule):
    sources = {"AAA": HOURLY["AAA"], "BBB": HOURLY["BBB"].resample(rule).last()}
    assert_returns(followed(sources, "frequency", kind="prices"), HOURLY.resample("D").last().tz_localize(None))


def test_a_regressor_of_another_frequency():
    days = HOURLY.resample("D").last().tz_localize(None)
    for sources in ({"AAA": HOURLY["AAA"], "x": days["BBB"]}, {"AAA": days["AAA"], "x": HOURLY["BBB"]}):
        table = followed(sources, "frequency", kind="prices", regressors=["x"])
        assert_returns(table, days[["AAA"]])
        assert_allclose(table.regressors[:, 0], days["BBB"][1:])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            lambda days: (days.year > 2019) | ((days + pd.offsets.BDay()).month != days.month),
            "monthly until 2019-12-31 and daily from 2019-12-31",
        ),
        (lambda days: (days.year < 2020) | (days.day_of_week == 4), "and weekly from 2020-01-03"),
    ],
)
def test_a_change_of_frequency(rows, words):
    prices = DAILY[rows(DAILY.index)]
    (warning,) = (line for line in read_table(prices, kind="prices").warnings if words in line)
    for key in ("start", "frequency"):
        assert not said(read_table(prices, kind="prices", **advice(warning, key)).warnings, "different spans")


def test_a_change_of_frequency_in_one_market():
    prices = DAILY.assign(BBB=DAILY["BBB"][(DAILY.index.year > 2019) | (DAILY.index.day_of_week == 4)])
    assert said(read_table(prices, kind="prices", missing="closed").warnings, '"BBB" are weekly until 2019-12-27')


def test_holidays_are_neither_a_change_nor_a_gap():
    prices = DAILY.copy()
    prices.loc["2020-01-24":"2020-02-02", "AAA"] = prices.loc["2019-04-27":"2019-05-06", "BBB"] = np.nan
    for keys in ({}, {"missing": "closed"}, {"frequency": "weekly"}):
        assert read_table(prices, kind="prices", **keys).warnings == ()


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_each_markets_gap_under_closed(kind):
    data = DAILY.copy() if kind == "prices" else DAILY.pct_change()
    data.loc["2020-03", "AAA"] = data.loc["2021-06-05":"2021-06-27", "BBB"] = np.nan
    first, second = read_table(data, kind=kind, missing="closed").warnings
    assert '"AAA" has a gap of 33 days' in first and '"BBB" has a gap of 24 days' in second
    assert ("spans them" in first) == (kind == "prices")


def currency_bars(clock, hours=0, bar="h"):
    """Ten weeks over the spring's changes of clocks, with bare stamps in a time zone."""
    stamps = pd.date_range("2021-02-14 17:00", "2021-04-23 16:59", freq=bar)
    week = (stamps + pd.Timedelta("7h")).day_of_week < 5
    stamps = stamps[week].tz_localize("America/New_York").tz_convert(clock).tz_localize(None)
    close = walk(["Close"], stamps + pd.Timedelta(hours=hours))
    return close.assign(Open=close["Close"].shift(fill_value=300.0))


@pytest.mark.parametrize("bar", ["h", "15min"])
@pytest.mark.parametrize(
    ("clock", "hours", "name"),
    [
        ("America/New_York", 7, "America/New_York+7"),
        ("Europe/Berlin", 0, "Europe/Berlin"),
        ("Asia/Tokyo", 0, "UTC+9"),
    ],
)
def test_another_clock_given_as_utc(clock, hours, name, bar):
    bars, right = (
        currency_bars(clock, hours, bar),
        read_table(currency_bars("UTC", 0, bar), kind="intraday", timezone="UTC"),
    )
    assert f'probably "{name}"' in refusal(read_table, bars, kind="intraday")
    for keys in ({"kind": "intraday"}, {"kind": "prices", "frequency": "daily"}):
        assert said(read_table(bars, timezone="UTC", **keys).warnings, f'probably "{name}"')
    assert said(read_table(bars.tz_localize("UTC"), kind="intraday").warnings, f'probably "{name}"')
    table = read_table(bars, kind="intraday", timezone=name)
    assert_allclose(table.values, right.values)
    assert not said(table.warnings + right.warnings, "clock")


def test_other_markets_hours_say_nothing_of_the_clock():
    hours = HOURLY.tz_localize(None)
    stocks = hours[(hours.index.day_of_week < 5) & (hours.index.hour > 8) & (hours.index.hour < 17)]
    for prices in (hours, stocks):
        assert read_table(prices, kind="prices", timezone="UTC").warnings == ()
    ending = currency_bars("UTC", 1)
    assert not said(read_table(ending, kind="intraday", timezone="UTC", stamp="end").warnings, "clock")


def test_a_weekly_column_in_a_daily_table():
    prices = DAILY.assign(BBB=DAILY["BBB"][DAILY.index.day_of_week == 2])
    (warning,) = read_table(prices, kind="prices", missing="closed").warnings
    table = read_table(prices, kind="prices", missing="closed", **advice(warning, "frequency", "week_ends"))
    assert_allclose(table.values[:-1], 100 * np.log(prices.dropna()).diff()[1:])


@pytest.mark.parametrize("missing", ["drop", "closed"])
@pytest.mark.parametrize("rule", ["ME", "W-FRI"])
def test_periods_whose_last_day_is_a_holiday_in_one_market(rule, missing):
    expected = DAILY.resample(rule).last()
    early = expected.index - pd.to_timedelta(1 * (np.arange(len(expected)) % 9 == 4), "D")
    sources = {"AAA": expected["AAA"], "BBB": expected["BBB"].set_axis(early)}
    warning = next(w for w in read_table(sources, kind="prices", missing=missing).warnings if "other days" in w)
    table = read_table(sources, kind="prices", missing=missing, **advice(warning, "frequency"))
    assert_returns(table, expected)
    sources["BBB"] = expected["BBB"].drop(expected.index[4])
    assert not said(read_table(sources, kind="prices", missing=missing).warnings, "other days")
