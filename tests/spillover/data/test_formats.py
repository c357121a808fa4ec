"""Stata's, R's and old Excel's files, East Asian encodings, and vendors' rows around a table."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose

from spillover.data.load import read_table
from tests.spillover.data.r_writer import R, data_frame, matrix, rda, rds
from tests.spillover.data.samples import advice, assert_returns, refusal, said, walk

WIDE = walk()
HOLED = WIDE.assign(BBB=WIDE["BBB"].drop(WIDE.index[9]))
DAYS = (WIDE.index - pd.Timestamp("1970-01-01")).days.to_numpy(float)
DATES = R(DAYS, {"class": "Date"})
COLUMNS = {name: column.to_numpy() for name, column in HOLED.items()}


def stata(frame, **how):
    frame.to_stata(stream := io.BytesIO(), write_index=False, **how)
    return stream.getvalue()


def xls(frame, *, mac=False, notes=False):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY")
    book.dates_1904 = mac
    if notes:
        book.add_sheet("Notes").write(0, 0, "From a vendor")
    sheet = book.add_sheet("Prices")
    for row, cells in enumerate([["Date", *frame], *frame.itertuples()], 2):
        for column, cell in enumerate(cells):
            if cell != cell:
                sheet.row(row).set_cell_error(column, "#N/A!")
            else:
                sheet.write(row, column, cell, *[day] * (column == 0))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def xts(seconds, tclass, tzone):
    index = R(seconds, {"tzone": tzone, "tclass": tclass})
    return matrix(HOLED, index=index, **{"class": ("xts", "zoo")})


LONG = HOLED.melt(var_name="firm", value_name="p", ignore_index=False).reset_index()
FILES = {
    "stata 114": lambda: stata(HOLED.reset_index(), convert_dates={"Date": "td"}, version=114),
    "stata 118, floats": lambda: stata(HOLED.astype("float32").reset_index(), version=118),
    "stata, no date format": lambda: stata(HOLED.assign(date=DAYS + 3653)),
    "stata, long": lambda: gzip.compress(stata(LONG.astype({"firm": "category"}), version=117)),
    "xls": lambda: xls(HOLED),
    "xls, 1904": lambda: xls(HOLED, mac=True, notes=True),
    "data.frame": lambda: gzip.compress(rds(data_frame(130, date=DATES, **COLUMNS))),
    "data.frame, bare days": lambda: rds(data_frame(130, date=DAYS, **COLUMNS)),
    "data.table": lambda: lzma.compress(
        rda(
            n=3.0,
            x=data_frame(
                130, ("data.table", "data.frame"), day=R(DAYS.astype(int), {"class": ("IDate", "Date")}), **COLUMNS
            ),
        )
    ),
    "POSIXct": lambda: rds(
        data_frame(
            130, t=R(DAYS * 86400 - 32400, {"class": ("POSIXct", "POSIXt"), "tzone": "Asia/Tokyo"}), **COLUMNS
        )
    ),
    "factor": lambda: rds(
        data_frame(
            260,
            firm=R(np.repeat([1, 2], 130), {"levels": ("AAA", "BBB"), "class": "factor"}),
            date=R(np.tile(DAYS, 2), {"class": "Date"}),
            p=LONG["p"].to_numpy(),
        )
    ),
    "xts": lambda: bz2.compress(rda(prices=xts(DAYS * 86400, "Date", "UTC"))),
    "xts in Tokyo": lambda: rds(xts(DAYS * 86400 - 32400, ("POSIXct", "POSIXt"), "Asia/Tokyo")),
    "zoo": lambda: rds(matrix(HOLED, index=DATES, **{"class": "zoo"})),
    "matrix": lambda: rds(matrix(HOLED, tuple(WIDE.index.strftime("%Y-%m-%d")))),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_what_its_csv_gives(read, name):
    table = read(FILES[name](), "data.bin", kind="prices")
    assert_returns(table, HOLED)
    assert table.warnings == ()


@pytest.mark.parametrize("name", ["stata 114", "stata 118, floats", "xls", "zoo"])
def test_a_file_cut_short_gets_a_message(read, name):
    content = FILES[name]()
    for length in (30, 200, len(content) // 2):
        assert "data.bin" in refusal(read, content[:length], "data.bin", kind="prices")


def test_a_ts_has_dates_only_if_they_are_months(read):
    def ts(frequency):
        return rds(matrix(WIDE, tsp=(2000.25, 2000.25 + 129 / frequency, frequency), **{"class": ("mts", "ts")}))

    assert_returns(read(ts(12.0), kind="prices"), WIDE.set_axis(pd.date_range("2000-04", periods=130, freq="MS")))
    assert read(ts(260.0), kind="prices").dates is None


def test_r_dates_without_a_zone_do_not_move_back_a_day(read):
    midnights = WIDE.index.tz_localize("Europe/Berlin").as_unit("s").asi8.astype(float)
    content = rds(data_frame(130, t=R(midnights, {"class": ("POSIXct", "POSIXt"), "tzone": ""}), **COLUMNS))
    assert "[data] timezone" in refusal(read, content, kind="prices")
    assert_returns(read(content, kind="prices", timezone="Europe/Berlin"), HOLED)


def test_one_of_several_r_objects(read):
    content = rda(other=matrix(WIDE * 2 + 1), prices=data_frame(130, date=DATES, **COLUMNS))
    assert '"other", "prices". Name one in [data] sheet' in refusal(read, content)
    assert_returns(read(content, kind="prices", sheet="prices"), HOLED)
    assert 'Did you mean "prices"?' in refusal(read, content, sheet="price")
    assert "write.csv" in refusal(read, rds(("just", "words")))


@pytest.mark.parametrize(
    ("start", "name", "remedy"),
    [
        (bytes(12) + b"\xc2\xea\x81\x60", "SAS", "PROC EXPORT"),
        (b"$FL2@(#) IBM", "SPSS", "CSV"),
        (b"MATLAB 5.0 MAT-file", "MATLAB", "writetable"),
        (b"\x80\x04\x95", "pickle", "to_csv"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, start, name, remedy):
    assert said([refusal(read, start + bytes(600))], name, remedy)


@pytest.mark.parametrize(
    ("encoding", "headings"),
    [
        ("gbk", ["交易日期", "上证综指", "深证成指"]),
        ("cp932", ["日付", "日経平均", "ソニー"]),
        ("euc_jp", ["日付", "日経平均", "トピックス"]),
        ("big5", ["日期", "台積電", "鴻海"]),
        ("cp949", ["날짜", "코스피", "코스닥"]),
        ("gbk", ["Date", "贵州茅台", "中国平安银行"]),
        ("cp932", ["Date", "トヨタ自動車", "ソニー"]),
        ("cp1252", ["Date", "Zürich", "Société"]),
        ("cp1252", ["Fecha", "Ørsted", "São Paulo"]),
        ("cp1252", ["Date", "FTSE £", "Gold"]),
    ],
)
def test_a_code_page_is_detected_with_a_warning_that_the_key_silences(read, encoding, headings):
    wide = walk(headings[1:], pd.bdate_range("2001-01-01", periods=5000)).rename_axis(headings[0])
    table = read(content := wide.to_csv().encode(encoding), kind="prices")
    assert_returns(table, wide)
    assert said(table.warnings, "not UTF-8", "[data] encoding")
    assert read(content, kind="prices", encoding=encoding).warnings == ()


def test_an_error_names_the_guessed_encoding_and_the_key_overrides_it(read):
    wide = walk(["Αθήνα", "b"])
    content, keys = wide.to_csv().encode("mac_greek"), {"kind": "prices", "columns": list(wide)}
    assert said([refusal(read, content, **keys)], "has no column", "set [data] encoding")
    assert_returns(read(content, encoding="mac_greek", **keys), wide)


@pytest.mark.parametrize("ending", [b"", b"\x1a", bytes(500)])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_padding_does_not_hide_the_encoding(read, encoding, ending):
    wide = walk(["Zürich", "Société"])
    assert_returns(read(wide.to_csv().encode(encoding) + ending, kind="prices"), wide)


def test_the_first_letter_beyond_ascii_may_come_after_the_first_block(read, monkeypatch):
    monkeypatch.setattr("spillover.data.files.text.BLOCK", 1000)
    text = WIDE.to_csv() + "© a vendor\n"
    assert said(read(text, kind="prices").notes, "© a vendor")
    message = refusal(read, text.encode("cp1252"), kind="prices")
    assert "not utf-8 text throughout" in message
    assert_returns(read(text.encode("cp1252"), kind="prices", **advice(message, "encoding")), WIDE)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Name,AAA,BBB\nCURRENCY,E,U$\n", ["AAA", "BBB"]),
        ("Code,AAA,BBB\nCurrency,EUR,JPY\nUnit,points,yen\n", ["AAA", "BBB"]),
        ("Start,01/03/2021\nEnd,27/08/2021\nFrequency,D\nName,Alfa\nCode,AAA\nCURRENCY,U$\n", ["AAA"]),
        ("Currency,USD,JPY\n", ["USD", "JPY"]),
    ],
)
def test_a_row_of_currencies_names_the_series_only_if_nothing_else_does(read, header, names):
    wide = walk(names)
    assert_returns(read(header + wide.to_csv(header=False), kind="prices"), wide)


@pytest.mark.parametrize(
    "content",
    [
        WIDE.to_csv() + ",301.5,\n\nSource: a vendor\n",
        WIDE.to_csv() + "#N/A,301.5,299.5\n",
        WIDE[::-1].to_csv().replace("\n", "\n,301.5,299.5\n", 1),
        pd.concat([WIDE, WIDE[:1].set_axis([pd.NaT])]).to_parquet(),
    ],
    ids=range(4),
)
def test_a_lone_undated_row_at_either_end(read, content):
    table = read(content, kind="prices")
    assert_returns(table, WIDE)
    assert said(table.warnings, "has no date")


def test_several_undated_rows_are_no_stray(read):
    assert "line 132: the date is missing" in refusal(read, WIDE.to_csv() + ",301.5,2.5\n,302.5,3.5\n")


@pytest.mark.parametrize(("rows", "key", "kept"), [([100], "end", slice(100)), ([5, 6], "start", slice(7, None))])
def test_the_advice_on_a_few_negative_prices(read, rows, key, kept):
    prices = WIDE.copy()
    prices.iloc[rows, 1] = [-37.630001068115234, -2.5][: len(rows)]
    text = prices.to_csv(sep=";", decimal=",")
    message = refusal(read, text, kind="prices")
    assert_returns(read(text, kind="prices", **advice(message, "missing_values")), WIDE.drop(WIDE.index[rows]))
    assert_returns(read(text, kind="prices", **advice(message, key)), WIDE[kept])


def test_only_returns_are_advised_to_be_read_as_returns():
    returns = WIDE.pct_change().dropna()
    assert_allclose(
        read_table(returns, **advice(refusal(read_table, returns, kind="prices"), "kind")).values, returns
    )
    assert "cross zero" in refusal(read_table, WIDE - WIDE.median(), kind="prices")


def test_zero_as_a_mark_for_missing_prices_spares_a_dummy(read):
    rows = WIDE.assign(monday=(WIDE.index.day_of_week == 0) * 1)
    rows.iloc[7, 0] = 0
    keys = {"kind": "prices", "regressors": ["monday"]}
    table = read(rows.to_csv(), **keys, **advice(refusal(read, rows.to_csv(), **keys), "missing_values"))
    assert_returns(table, WIDE.drop(WIDE.index[7]))
    assert table.regressors[:, 0].tolist() == rows["monday"].drop(WIDE.index[[0, 7]]).tolist()


@pytest.mark.parametrize(
    "headings",
    [
        "开盘 最高 最低 收盘 成交量",
        "开盘价(元) 最高价(元) 最低价(元) 收盘价(元) 前收盘价(元)",
        "開盤價 最高價 最低價 收盤價 成交股數",
        "시가 고가 저가 종가 거래량",
    ],
)
def test_bars_under_chinese_and_korean_headings_give_their_close(read, headings):
    bars = walk(headings.split())
    assert_returns(read(bars.to_csv(), kind="prices"), bars.iloc[:, [3]])
    table = read(bars.to_csv(), kind="prices", returns="open-to-close")
    assert table.values[:, 0] == pytest.approx(100 * np.log(bars.iloc[:, 3] / bars.iloc[:, 0]).to_numpy())
