"""Each quirk of real files in several forms: the table is right, or the refusal names the cause and the key."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import MAC_EPOCH

import spillover
from demcmc.job import load_job
from spillover.data.load import load_table, read_table
from tests.spillover.data.r_writer import R, data_frame, matrix, rds
from tests.spillover.data.samples import assert_returns, refusal, said, walk

WIDE = walk()


def bars(index=WIDE.index):
    """Each opens at the last close."""
    close = walk(["Close"], index)["Close"]
    frame = pd.DataFrame({"Open": close.shift().fillna(300), "Close": close})
    return frame.assign(High=frame.max(axis=1) + walk(["x"], index, 2)["x"] / 300, Low=frame.min(axis=1) - 1)


def log_range(frame):
    return np.log((100 * np.log(frame["High"] / frame["Low"])) ** 2 / np.log(16))


@pytest.mark.parametrize(("mark", "encoding"), [("…", "utf-8"), ("…", "cp1252"), (":", "utf-8"), ("−", "utf-8")])
def test_marks_for_a_missing_value(read, mark, encoding):
    late = WIDE.assign(BBB=WIDE["BBB"][5:])
    assert_returns(read(late.to_csv(na_rep=mark).encode(encoding), kind="prices"), late)


@pytest.mark.parametrize("form", ["%-m/%-d/%Y", "%d/%m/%Y", "%m.%d.%Y", "%m/%d/%y", "%y-%m-%d"])
@pytest.mark.parametrize("step", ["MS", "QS"])
def test_first_days_of_months_are_not_days_of_january(read, form, step):
    months = walk(index=pd.date_range("2001-07", periods=40, freq=step))
    assert_returns(read(months[::-1].to_csv(date_format=form), kind="prices"), months)


def test_months_that_could_be_days_are_refused(read):
    months = walk(index=pd.date_range("2015-01", periods=60, freq="MS"))
    for rows in (months[:12], months.drop(months.index[30])):
        assert "date_order" in refusal(read, rows.to_csv(date_format="%m/%d/%y"), kind="prices")


@pytest.mark.parametrize("headings", ["x_H x_L y_H y_L", "H.x L.x H.y L.y", "x-hi x-lo y-hi y-lo"])
def test_highs_and_lows_by_letters(headings):
    pairs = pd.concat([bars()[["High", "Low"]], bars()[["High", "Low"]] + [3, 0]], axis=1)
    table = read_table(pairs.set_axis(headings.split(), axis=1), kind="prices", log_variance="parkinson")
    assert table.names == ("x", "y")
    assert_allclose(table.values.T, [log_range(pairs.iloc[:, :2]), log_range(pairs.iloc[:, 2:])])


@pytest.mark.parametrize("names", ["A C F H L O T", "C HI LO T", "S_L S_H S_C"])
def test_tickers_that_are_letters_are_no_bars(names):
    frame = walk(names.split())
    assert said([refusal(read_table, frame, kind="prices")], "do not lie so", "[data] columns")
    assert_returns(read_table(frame, kind="prices", columns=names.split()), frame)
    true = bars().set_axis(list("OCHL"), axis=1)
    assert_returns(read_table(true, kind="prices"), true[["C"]])


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d-%b-%y"])
@pytest.mark.parametrize("step", [1, -1])
def test_two_digit_years_that_reach_back_a_century(read, form, step):
    first = pd.Timestamp.today().normalize() - pd.DateOffset(years=101)
    months = walk(index=pd.date_range(first, periods=60, freq="ME"))[::step]
    assert "years in full" in refusal(read, months.to_csv(date_format=form), kind="prices")


def test_highs_and_lows_under_other_headings_are_listed_in_columns():
    frame, keys = (
        bars().rename(columns={"High": "top", "Low": "foot"}),
        {"kind": "prices", "log_variance": "parkinson"},
    )
    assert "[data] columns" in refusal(read_table, frame, **keys)
    assert_allclose(read_table(frame, columns=["top", "foot"], **keys).values[:, 0], log_range(bars()))
    assert "lies below" in refusal(read_table, frame, columns=["foot", "top"], **keys)


@pytest.mark.parametrize("heading", ["Close_Ret", "Close % change", "log_close", "Close_lag1", "Previous Close"])
@pytest.mark.parametrize("beside", [["Close"], ["Open", "High", "Low", "Close"]])
def test_what_is_derived_from_the_close_is_no_market(heading, beside):
    table = read_table(bars()[beside].assign(**{heading: bars()["Close"].diff()}), kind="prices")
    assert_returns(table, bars()[["Close"]])
    assert not said(table.warnings, "left out")


def test_a_column_beside_bars_that_may_be_a_market():
    frame = bars().assign(**{"Yesterday Close": WIDE["BBB"]})
    assert said([refusal(read_table, frame, kind="prices")], '"Yesterday Close"', "[data] columns")
    named = bars().add_prefix("DAX.").assign(Gold=WIDE["BBB"])
    assert said(read_table(named, kind="prices").warnings, 'left out "Gold"', "[data] columns")
    message = refusal(read_table, WIDE.assign(r=WIDE["AAA"].diff()), kind="prices")
    assert "[data] columns" in message and "kind" not in message


def test_opens_are_stale_only_if_they_repeat_the_close_over_a_break():
    def is_stale(frame):
        return said(read_table(frame, kind="prices", log_variance="garman-klass").warnings, "stale")

    currency = bars()
    currency.loc[currency.index.day_of_week == 0, "Open"] -= 0.25
    assert is_stale(bars())
    assert not is_stale(currency) and not is_stale(bars(pd.date_range("2022-01-01", periods=200)))


@pytest.mark.parametrize("keys", [{"start": "2021-04"}, {"end": "2021-03-05"}, {"weekends": False}])
def test_no_warning_of_days_outside_the_sample(keys):
    frame = bars(pd.date_range("2021-03-01", periods=200))
    frame.loc["2021-03-13"] = 300
    if "weekends" not in keys:
        frame = pd.concat([frame, frame.loc[["2021-03-16"]]])
    assert said(read_table(frame, kind="prices", log_variance="parkinson").warnings, "2021-03-13")
    assert not said(read_table(frame, kind="prices", log_variance="parkinson", **keys).warnings, "2021-03-1")


@pytest.mark.parametrize("zone", [None, "", ("Asia/Tokyo", "JST", "JDT")])
def test_posixlt(read, zone):
    days, zeros = WIDE.index, np.zeros(len(WIDE), int)
    parts = {"sec": zeros * 1.0, "min": zeros, "hour": zeros, "mday": days.day, "mon": days.month - 1}
    parts |= {
        "year": days.year - 1900,
        "wday": (days.day_of_week + 1) % 7,
        "yday": days.day_of_year - 1,
        "isdst": zeros,
    }
    attributes = {"names": tuple(parts), "class": ("POSIXlt", "POSIXt")} | ({} if zone is None else {"tzone": zone})
    stamps = R(list(map(np.asarray, parts.values())), attributes)
    assert_returns(read(rds(matrix(WIDE, index=stamps, **{"class": "zoo"})), kind="prices"), WIDE)
    columns = {name: column.to_numpy() for name, column in WIDE.items()}
    assert_returns(read(rds(data_frame(len(WIDE), day=stamps, **columns)), kind="prices"), WIDE)


@pytest.mark.parametrize(
    "periods",
    [
        range(2001, 2009),
        [f"{year} [YR{year}]" for year in range(2001, 2009)],
        ["Q1", "Q2", "Q3", "Q4"] * 2,
        pd.period_range("2020-01", periods=8, freq="M"),
        WIDE.index[:8].strftime("%Y%m%d"),
    ],
)
def test_periods_across(read, periods):
    frame = walk([f"sector {letter}" for letter in "abcdefghijkl"])[:8].set_axis(periods).T.rename_axis("Name")
    assert "periods run across" in refusal(read, frame.to_csv(), kind="prices")
    assert "periods run across" in refusal(read_table, frame, kind="prices")


@pytest.mark.parametrize("quantiles", [4, 5])
def test_portfolios_by_quantile_are_no_quarters(read, quantiles):
    frame = walk([f"Q{i + 1}" for i in range(quantiles)])
    assert read(frame.to_csv(index=False)).values.tolist() == frame.to_numpy().tolist()


def test_months_may_head_the_series_of_a_dated_table():
    futures = walk(["Mar-21", "Jun-21", "Sep-21", "Dec-21"])
    assert_returns(read_table(futures, kind="prices"), futures)
    assert read_table(futures.reset_index(drop=True), kind="prices", date=[]).names == tuple(futures)


@pytest.mark.parametrize(
    ("count", "width"), [("130", 1), ("140\n7203", 1), ("130,2", 2), ("2,131", 2), ("130,", 2), ("7203,9984", 2)]
)
def test_a_count_above_an_undated_table_is_no_data(read, count, width):
    body = WIDE.iloc[:, :width].to_csv(index=False, header=False)
    assert said([refusal(read, f"{count}\n{body}", kind="prices")], "line 1", "may count the rows")


def test_a_count_that_is_one_short_and_among_the_values(read):
    body = "".join(f"{x}\n" for x in [0.8, 4.2, 1.9, 1.8, 0.4, 1.1, 0.9, 12.5, 0.5, 0.7, 0.4, 0.6])
    assert "may count the rows" in refusal(read, f"11\n{body}")


def test_a_count_that_cannot_be_data_is_skipped_and_a_round_first_price_kept(read):
    for top in ("130\n", "130,2\nAAA,BBB\n"):
        assert read(top + WIDE.to_csv(index=False, header=False)).values.tolist() == WIDE.to_numpy().tolist()
    rebased = (130 * WIDE / WIDE.iloc[0]).to_csv(index=False, header=False, float_format="%g")
    assert read(rebased).days == 130


@pytest.mark.parametrize("labels", [["Total"], ["Mean", "Max"], ["Average 2021"]])
@pytest.mark.parametrize("form", ["{}", "slot {}"])
def test_rows_that_sum_up_are_no_data(read, labels, form):
    frame = WIDE.set_axis([*labels, *map(form.format, range(1, 131 - len(labels)))]).rename_axis("obs")
    assert f'line 2: "{labels[0]}' in refusal(read, frame.to_csv(), kind="prices")


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("ragged", [False, True])
def test_early_sparse_rows_are_data(read, index, ragged):
    frame = walk(list("abcde")).set_axis([f"day {i}" for i in range(130)]).rename_axis("obs")
    frame.iloc[:30, 1:] = frame.iloc[7] = np.nan
    text = frame.to_csv(index=index).replace(",,,,\n", "\n" if ragged else ",,,,\n")
    assert_allclose(read(text, missing="closed").values, frame.dropna(how="all"))


@pytest.mark.parametrize("one", [1, 1.0])
def test_late_starters_beside_a_column_of_text(read, one):
    frame = walk(list("abcde"), pd.date_range("2001", periods=60, freq="MS"))
    frame.iloc[:20, 1:] = np.nan
    rows = frame.assign(Year=one * frame.index.year, Month=one * frame.index.month, Status="final")
    assert_returns(read(rows.to_csv(index=False), kind="prices"), frame)


@pytest.mark.parametrize("full", [1, 20])
def test_rows_that_lose_their_separator_where_a_series_ends(read, full):
    frame = WIDE.assign(BBB=WIDE["BBB"][: full + 1])
    text = frame.to_csv(index=False).replace(",\n", "\n")
    assert said([refusal(read, text)], "line 2", "[data] separator")
    assert_allclose(read(text, separator=",", missing="closed").values, frame)


@pytest.mark.parametrize("full", [1, 20, 80])
@pytest.mark.parametrize("separator", [";", "\t"])
def test_decimal_commas_part_no_rows_that_have_lost_their_separator(read, full, separator):
    frame = WIDE.assign(BBB=WIDE["BBB"][:full])
    text = frame.to_csv(index=False, sep=separator, decimal=",").replace(f"{separator}\n", "\n")
    if full > 1:
        assert_allclose(read(text, missing="closed").values, frame)
    else:
        assert '1 return for "BBB"' in refusal(read, text, missing="closed")


def test_a_yield_that_only_rises_is_no_date(read):
    frame = WIDE[:12].assign(**{"10 year": np.linspace(3.2, 4.3, 12) ** 2})
    assert read(frame.to_csv(), kind="levels").names == ("AAA", "BBB", "10 year")


def test_a_column_with_another_decimal_mark_is_not_left_out_as_text(read):
    mixed = WIDE.assign(BBB=WIDE["BBB"].map("{:.2f}".format)).to_csv(sep=";", decimal=",")
    assert "is not a number" in refusal(read, mixed)


def test_a_market_with_a_high_is_not_passed_over():
    keys, pair = {"kind": "prices", "log_variance": "parkinson"}, bars()[["High", "Low"]]
    assert '"y" has no Low' in refusal(read_table, pair.set_axis(["x_H", "x_L"], axis=1).assign(y_H=1), **keys)
    assert read_table(bars().add_prefix("x ").join(2 * pair.add_prefix("y ")), **keys).names == ("x", "y")
    assert read_table(bars().join(pair.add_prefix("52 Week ")), **keys).names == ("log_variance",)


def test_four_markets_that_lie_like_bars(read):
    frame = walk(list("abcd")) + np.array([0, 60, -50, 0])
    assert read(frame.to_csv(header=False), kind="prices").names == ("y1", "y2", "y3", "y4")


def test_a_loose_heading_does_not_make_prices_dates(read):
    frame = (130 * WIDE).round(2).set_axis(["10 year", "b"], axis=1)
    assert read(frame.to_csv(index=False)).values.tolist() == frame.to_numpy().tolist()


@pytest.mark.parametrize("step", ["D", "W-FRI", "ME"])
@pytest.mark.parametrize("origin", ["1960-01-01", "1970-01-01"])
def test_day_numbers_whose_weekdays_tell_nothing(read, step, origin):
    frame = walk(index=pd.date_range("1995", periods=130, freq=step))
    text = frame.set_axis((frame.index - pd.Timestamp(origin)).days).to_csv()
    assert "date_origin" in refusal(read, text, kind="prices")
    assert_returns(read(text, kind="prices", date_origin=origin), frame)


def test_small_day_numbers_need_their_origin(read):
    frame = walk(index=pd.bdate_range("1959-11-02", periods=130))
    text = frame.set_axis((frame.index - pd.Timestamp("1960")).days).to_csv()
    assert_returns(read(text, kind="prices", date_origin="1960-01-01"), frame)
    assert "date_origin" in refusal(read, frame.set_axis(pd.Index(range(4000, 4130), name="date")).to_csv())


def test_day_numbers_in_a_1904_workbook(read):
    frame, book = walk(index=pd.date_range("2021", periods=130)), openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in [["Date", *frame], *frame.set_axis((frame.index - MAC_EPOCH).days).itertuples()]:
        book.active.append(list(row))
    book.save(stream := io.BytesIO())
    assert_returns(read(stream.getvalue(), kind="prices"), frame)


def test_a_business_calendar_gives_no_dates(read):
    def stata(frame):
        frame.assign(bdate=np.arange(12_000.0, 12_130)).to_stata(stream := io.BytesIO(), write_index=False)
        before, _, after = stream.getvalue().rpartition(b"%10.0g")
        return before + b"%tbnyc" + after

    assert said([refusal(read, stata(WIDE), kind="prices")], '"bdate"', "business calendar", "date = []")
    assert read(stata(WIDE), date=[]).values.tolist() == WIDE.to_numpy().tolist()
    assert_returns(read(stata(WIDE.reset_index()), kind="prices"), WIDE)


@pytest.mark.parametrize(("step", "period"), [("BMS", "M"), ("QS", "Q"), ("BQS", "Q")])
def test_a_lagged_regressor_waits_for_the_end_of_its_period(step, period):
    slow = walk(["x"], pd.date_range("2020-01", "2021-12", freq=step))
    table = read_table({"p": WIDE, "x": slow}, kind="prices", regressors=["x"], regressor_lag=1)
    known = slow["x"].to_period(period)[pd.DatetimeIndex(table.dates).to_period(period) - 1]
    assert table.days == 129 and table.regressors[:, 0].tolist() == known.tolist()


@pytest.mark.parametrize(("step", "doubtful"), [("W-MON", True), ("W-FRI", False), ("ME", False)])
def test_a_lagged_regressor_that_may_be_dated_too_early(step, doubtful):
    slow = walk(["x"], pd.date_range("2020-01", "2021-12", freq=step))
    table = read_table({"p": WIDE, "x": slow}, kind="prices", regressors=["x"], regressor_lag=1)
    assert said(table.warnings, "regressor_lag = 2") == doubtful


def test_a_damaged_parquet_file(read):
    sound = WIDE.to_parquet(write_page_checksum=True, compression=None)
    value = WIDE.iloc[50, 0].tobytes()
    for damaged in (sound.replace(value, bytes(8)), sound.replace(b"PAR1", b"PAR1" + bytes(9), 1)):
        assert "not a sound Parquet file" in refusal(read, damaged)


@pytest.mark.parametrize("dated", [False, True])
def test_a_job_is_written_for_a_series_named_date(tmp_path, dated):
    returns = WIDE.diff()[1:].set_axis(["date", "b"], axis=1).rename_axis(None)
    keys = {"columns": ["date", "b"]} | ({} if dated else {"date": []})
    fit = spillover.fit(returns if dated else returns.reset_index(drop=True), "var", progress=False, **keys)
    table = load_table(load_job(fit.write_job(tmp_path / "job.toml")).data, tmp_path)
    assert table.names == ("date", "b") and table.values.tolist() == returns.to_numpy().tolist()
    assert (table.dates is not None) == dated
