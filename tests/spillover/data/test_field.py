"""Small invented files with the quirks of real ones, each with its job and, for a table, the right result."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover.data.load import load_table
from tests.spillover.data.samples import advice, assert_returns, days, refusal, said, walk

FIELD = Path(__file__).parent / "field"


def load(case, **keys):
    return load_table(tomllib.loads((FIELD / case / "job.toml").read_text())["data"] | keys, FIELD / case)


def prices(case):
    return pd.read_csv(FIELD / case / "input.csv", index_col=0, parse_dates=True)


def check(table, case, names=None):
    expected = pd.read_csv(FIELD / case / "expected.csv", index_col=0)
    assert (table.names, days(table)) == (names or tuple(expected.columns), list(expected.index))
    assert_allclose(table.values, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("case", ["date-per-series", "long-format", "stata-dta"])
def test_read_without_a_setting_or_a_warning(case):
    check(table := load(case), case)
    assert table.warnings == ()


def test_gbk_headings():
    check(load("gbk-headings"), "gbk-headings")


@pytest.mark.parametrize("case", ["late-starters", "previous-close"])
def test_no_row_or_column_is_mistaken(case):
    check(load(case), case)


@pytest.mark.parametrize("frequency", [None, "weekly"])
def test_a_lagged_monthly_regressor_enters_once_its_month_has_ended(frequency):
    folder = FIELD / "monthly-regressor-ahead"
    data = tomllib.loads((folder / "job.toml").read_text())["data"]
    table = load_table(data | {"frequency": frequency}, folder, ["unease"])
    months = pd.read_csv(folder / "index.csv")
    months = months["unease"].set_axis(pd.to_datetime(months["period"], format="%YM%m").dt.to_period("M"))
    known = pd.DatetimeIndex(table.dates) - pd.Timedelta(days=6 if frequency else 0)
    assert table.regressors[:, 0].tolist() == months[known.to_period("M") - 1].tolist()
    if not frequency:
        assert days(table) == pd.read_csv(folder / "expected.csv")["date"].tolist()


@pytest.mark.parametrize("epoch", ["1904-01-01", "1960-01-01", "1970-01-01"])
def test_day_numbers_from_another_epoch_are_refused(read, epoch):
    wide = walk()
    text = wide.set_axis((wide.index - pd.Timestamp(epoch)).days).to_csv()
    message = refusal(read, text, kind="prices")
    assert "never on Mondays" in message and "date_origin" in message and epoch in message
    assert_returns(read(text, kind="prices", date_origin=epoch), wide)


def test_a_row_that_sums_up_an_undated_table_is_refused(read):
    assert 'line 2: "Summary' in refusal(load, "summary-row")
    text = "Slot,a\n" + "".join(f"slot {i},{(-1) ** i * i}.5\n" for i in range(9))
    assert read(text).days == 9
    assert 'line 11: "Total' in refusal(read, text + "Total,4.5\n")


def test_yields_do_not_pass_for_returns():
    assert said(load("yield-levels").warnings, '"2Y"', 'kind = "levels"')


def test_datastream_currency_row():
    case, names = "datastream-currency-row", ("ALFA 30 - PRICE INDEX", "BRAVO 100 - PRICE INDEX")
    check(load(case), case, ("ALFA30I(PI)", "BRAV100(PI)"))
    check(load(case, columns=names), case)


def test_undated_last_row():
    check(table := load("undated-last-row"), "undated-last-row")
    assert said(table.warnings, "line 132", "97.5", "no date")


def test_hourly_joined_to_daily():
    case = "hourly-joined-to-daily"
    check(load(case, **advice(refusal(load, case), "frequency")), case)


def test_one_negative_price():
    case = "one-negative-price"
    message = refusal(load, case)
    assert "returns" not in message and "129 of the 130" in message
    assert_returns(load(case, **advice(message, "missing_values")), prices(case).drop("2021-05-24"))
    assert_returns(load(case, **advice(message, "start")), prices(case).loc["2021-05-25":])


def test_broker_clock_as_utc():
    case = "broker-clock-as-utc"
    assert said(load(case).warnings, "Monday 00:00", "Sunday 17:00", '"America/New_York+7"')
    assert '"America/New_York+7"' in refusal(load, case, timezone=None)
    table, bars = load(case, timezone="America/New_York+7"), prices(case)
    assert not said(table.warnings, "clock")
    new_york = bars.loc["2021-01-04 22:00", "close"] / bars.loc["2021-01-04 15:00", "open"]
    assert_allclose(table.values[0, 2], 100 * np.log(new_york))


def test_two_weeks_closed():
    assert said(load("two-weeks-closed").warnings, '"bravo"', "gap of 17 days", "return of 2021-05-24")
    assert len(load("two-weeks-closed", missing="drop").warnings) == 1


def test_weekly_then_daily():
    case = "weekly-then-daily"
    (warning,) = load(case).warnings
    assert "weekly until 2021-02-17 and daily from 2021-03-01" in warning
    assert_returns(daily := load(case, **advice(warning, "start")), prices(case).loc["2021-03-01":])
    weekly = load(case, **advice(warning, "frequency", "week_ends"))
    assert_returns(weekly, prices(case).resample("W-WED").last())
    assert not said(daily.warnings + weekly.warnings, "different spans")


def test_chinese_names_are_printed_in_any_locale():
    command = [sys.executable, "-m", "demcmc", "data", FIELD / "gbk-headings" / "job.toml"]
    printed = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert printed.stdout.decode().splitlines()[0] == "date,收盘价"
