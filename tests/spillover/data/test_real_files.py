"""Vendors' files, against pandas told by hand how each is written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from demcmc.job import load_job
from spillover.data.load import load_table, read_table
from tests.spillover.data.samples import ZONES, said
from tests.support import ROOT, real_data

ISO = "%Y-%m-%d"


def by_pandas(name, form, **how):
    frame = pd.read_csv(real_data(name), **how).dropna(how="all")
    if form:
        stamps = frame.index.map(lambda cell: str(cell).removesuffix(".0"))
        frame.index = pd.to_datetime(stamps, format=form)
    return frame.sort_index()


def check(table, expected):
    assert_allclose(table.values, expected, rtol=0, atol=1e-12)
    if isinstance(expected.index, pd.DatetimeIndex):
        assert_array_equal(table.dates, expected.index.to_numpy())


@pytest.mark.parametrize(
    ("name", "form", "how", "drop"),
    [
        ("returns/DaxCacNik.txt", "%m/%d/%Y", {"sep": r"\s+"}, []),
        ("returns/GoldStocksBonds.csv", ISO, {}, []),
        ("returns/StocksBonds.csv", None, {}, []),
        ("returns/carmakers.csv", ISO, {}, ["t"]),
        ("returns/dem2gbp.csv", None, {}, []),
        ("returns/dji30retw.csv", ISO, {}, []),
        ("returns/french_size_daily.csv", "%Y%m%d", {}, ["<= 0"]),
        ("returns/french_size_weekly.csv", ISO, {}, []),
        ("returns/m-ibmspln.csv", "%Y-%m", {}, []),
        ("downloads/french_F-F_Research_Data_Factors_weekly.csv", "%Y%m%d", {"skiprows": 4, "nrows": 5000}, []),
    ],
)
def test_returns(name, form, how, drop):
    expected = by_pandas(name, form, index_col=0 if form else None, **how).drop(columns=drop)
    table = read_table(real_data(name))
    assert table.names == tuple(expected.columns)
    check(table, expected)


@pytest.mark.parametrize(
    ("name", "form", "how", "columns", "named"),
    [
        *(
            (f"daily/{n}.csv", ISO, {}, ["Close"], False)
            for n in ("dax", "nikkei225", "sp500", "ftse100_stale_opens")
        ),
        ("returns/us_cpi_ip_levels.csv", ISO, {}, ["CPIAUCSL", "INDPRO"], False),
        ("downloads/ecb_eurofxref-hist.zip", ISO, {}, ["JPY", "USD", "ISK"], True),
        ("downloads/fred_DEXUSEU.csv", ISO, {"na_values": "."}, ["DEXUSEU"], False),
        ("downloads/investing_Nikkei225.csv", "%m/%d/%Y", {"thousands": ","}, ["Price"], False),
        ("downloads/stooq_spx_d.csv", ISO, {}, ["Close"], False),
        ("downloads/yahoo_old_GDAXI.csv", ISO, {}, ["Adj Close"], False),
        ("downloads/yfinance_multiheader_IOO.csv", ISO, {"skiprows": [1, 2]}, ["Adj Close"], False),
        ("downloads/yfinance_multiheader_IOO.csv", ISO, {"skiprows": [1, 2]}, ["Close"], True),
    ],
)
def test_prices(name, form, how, columns, named):
    prices = by_pandas(name, form, index_col=0, **how)[columns].dropna()
    table = read_table(real_data(name), kind="prices", columns=columns if named else None)
    assert table.names == tuple(columns)
    check(table, 100 * np.log(prices).diff().iloc[1:])


@pytest.mark.parametrize(
    ("name", "timezone", "stamps", "how", "bar", "prices"),
    [
        ("binance_BTCUSDT-1h-2021-10.csv", None, {"unit": "ms"}, {}, "1h", [1, 4]),
        ("dukascopy_EURUSD_1h.csv", "UTC", {"format": "%d.%m.%Y %H:%M:%S.%f"}, {"skiprows": 1}, "1h", [1, 4]),
        (
            "histdata_DAT_ASCII_EURUSD_M1_201801_head.csv",
            "UTC-5",
            {"format": "%Y%m%d %H%M%S"},
            {"sep": ";"},
            "1min",
            [1, 4],
        ),
        ("metatrader4_EURUSD60.csv", "UTC", {"format": "%Y.%m.%d%H:%M"}, {"skiprows": 1}, "1h", [2, 5]),
    ],
)
def test_bars(name, timezone, stamps, how, bar, prices):
    frame = by_pandas(f"downloads/{name}", None, header=None, **how)
    local = pd.to_datetime(frame[0] if prices[0] == 1 else frame[0] + frame[1], **stamps)
    frame.index = pd.DatetimeIndex(local).tz_localize("Etc/GMT+5" if timezone == "UTC-5" else "UTC")
    days = pd.date_range(local.min().normalize(), local.max())
    expected = pd.DataFrame(index=days)
    for zone in ZONES:
        a, b = ((days + pd.Timedelta(zone[key] + ":00")).tz_localize(zone["timezone"]) for key in ("open", "close"))
        first, last = frame[prices[0]].reindex(a), frame[prices[1]].reindex(b - pd.Timedelta(bar))
        expected[zone["name"]] = 100 * np.log(last.to_numpy() / first.to_numpy())
    check(read_table(real_data(f"downloads/{name}"), kind="intraday", timezone=timezone), expected.dropna())


def test_the_euro_in_three_zones():
    table = read_table(real_data("intraday/EURUSD_1h_utc_2013_2021.csv"), kind="intraday", zones=ZONES)
    assert (table.days, table.warnings) == (2201, ())
    assert_allclose(table.values.std(axis=0, ddof=1), [0.2074, 0.3762, 0.3547], atol=5e-5)
    assert_allclose(np.corrcoef(table.values.T).diagonal(1), [0.1208, 0.6068], atol=5e-5)
    assert_allclose(
        table.values[table.dates == np.datetime64("2016-06-24")], [[-1.5759, 0.744921, 0.337003]], atol=5e-7
    )
    assert table.overlap[1, 2] == 0.375


def test_stale_opens_of_the_ftse():
    assert said(read_table(real_data("daily/ftse100_stale_opens.csv"), kind="prices").warnings, "stale opens")


def test_weeks_from_frenchs_days():
    keys = {"columns": ["Lo 30", "Hi 30"], "frequency": "weekly", "end": "2010-01-01"}
    table = read_table(real_data("returns/french_size_daily.csv"), **keys)
    check(table, by_pandas("returns/french_size_weekly.csv", ISO, index_col=0))


def test_the_job_of_three_indices():
    data = load_job(ROOT / "jobs" / "indices.toml").data
    names = [file["path"].replace("data/", "daily/") for file in data["files"]]
    data["files"] = [file | {"path": real_data(name)} for file, name in zip(data["files"], names, strict=True)]
    bars = [by_pandas(name, ISO, index_col=0).loc["2014":"2022-11-17"] for name in names]
    table = load_table(data, ROOT)
    check(table, pd.concat([100 * np.log(each["Close"] / each["Open"]) for each in bars], axis=1, sort=True))
    assert np.isnan(table.values).any(axis=0).all()
    assert table.warnings == ()
