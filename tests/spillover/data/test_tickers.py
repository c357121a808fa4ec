"""Long tables give what the same prices give side by side."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover.data.load import load_table, read_table, series_names
from tests.spillover.data.samples import advice, assert_returns, refusal, said, walk

WIDE = walk(["AAA", "LOW", "NA"])


def long(wide=WIDE, ticker="Ticker", value="Close"):
    return wide.melt(var_name=ticker, value_name=value, ignore_index=False).dropna().reset_index()


def csv(frame, **how):
    return frame.to_csv(index=False, **how)


@pytest.mark.parametrize(
    "write",
    [
        csv,
        lambda rows: csv(rows.sort_values(["Date", "Ticker"])),
        lambda rows: csv(rows.iloc[::-1], sep=";", decimal=",", date_format="%d.%m.%Y"),
        lambda rows: csv(rows.sample(frac=1, random_state=1)),
        lambda rows: csv(rows[["Ticker", "Close", "Date"]], date_format="%Y%m%d"),
        lambda rows: csv(rows, header=False),
        lambda rows: rows.to_csv(),
        lambda rows: csv(rows.rename(columns={"Ticker": "Firma", "Close": "Wert"})),
        lambda rows: csv(rows.assign(Sector=rows["Ticker"].eq("AAA").map({True: "oil", False: "gas"}), Volume=7)),
        lambda rows: "".join(csv(each) for _, each in rows.groupby("Ticker")),
        lambda rows: "Prices\n\n" + csv(rows) + "\nSource: a vendor\n",
        lambda rows: rows.set_index(["Date", "Ticker"]).to_parquet(),
    ],
)
def test_found_without_a_setting(read, write):
    table = read(write(long()), kind="prices")
    assert_returns(table, WIDE)
    assert table.warnings == ()


def test_a_frame_whose_first_rows_show_one_ticker_and_whose_calendars_differ():
    wide = walk(index=pd.bdate_range("2015-01-01", periods=1500))
    wide.iloc[[5, 700], 0] = wide.iloc[[0, 900], 1] = np.nan
    assert_returns(read_table(long(wide), kind="prices"), wide)
    assert_returns(read_table(long(wide).astype(str).sort_values("Date"), kind="prices"), wide)


def crsp():
    wide = walk(["10107", "14593"])
    rows = long(wide, "PERMNO", "PRC").rename(columns={"Date": "date"})[["PERMNO", "date", "PRC"]]
    rows["TICKER"] = np.repeat(["OLD", "NEW", "TWO"], [60, 70, 130])
    rows["RET"] = rows.groupby("PERMNO")["PRC"].pct_change().astype(object).fillna("C")
    rows["OPENPRC"], rows["vwretd"] = (rows["PRC"] + rows.index % 7 - 2.5), np.tile(np.sin(np.arange(130)), 2)
    return wide, rows


def test_crsp_with_its_codes_and_a_change_of_ticker(read):
    wide, rows = crsp()
    simple = wide.pct_change().drop(wide.index[[0, 20]])
    rows.loc[7, "PRC"] *= -1
    rows.loc[20, ["PRC", "RET"]] = 0, -99.0
    text = csv(rows, date_format="%Y%m%d")
    assert_returns(read(text, kind="prices"), wide.drop(wide.index[20]))
    assert_allclose(read(text).values, simple)
    assert read(text, kind="prices", tickers=["two"]).names == ("TWO",)


def test_open_to_close_and_a_regressor_in_every_tickers_rows(read):
    _, rows = crsp()
    table = read(csv(rows), kind="prices", returns="open-to-close", regressors=["vwretd"])
    assert_allclose(table.values.T.ravel(), 100 * np.log(rows["PRC"] / rows["OPENPRC"]))
    assert_allclose(table.regressors[:, 0], rows["vwretd"][:130])
    assert "line 132: the regressor OPENPRC differs" in refusal(read, csv(rows), regressors=["OPENPRC"])


def test_a_ticker_as_a_regressor(read):
    table = read(csv(long()), kind="prices", tickers=["NA"], regressors=["LOW"])
    assert_returns(table, WIDE[["NA"]])
    assert_allclose(table.regressors[:, 0], WIDE["LOW"][1:])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
@pytest.mark.parametrize("codes", [["000001", "600000"], ["200012", "200011"]])
def test_csmar_with_three_rows_of_headings(read, codes, form):
    wide = walk(codes)
    rows = long(wide, "Stkcd", "Clsprc").assign(Opnprc=10.5, Capchgdt=pd.Timestamp("2019-05-06"))
    header = "Stkcd,Trddt,Opnprc,Clsprc,Capchgdt\n证券代码,交易日期,日开盘价,日收盘价,最新股本变动日期\n"
    header += "没有单位,没有单位,元/股,元/股,没有单位\n"
    body = csv(rows[["Stkcd", "Date", "Opnprc", "Clsprc", "Capchgdt"]], header=False, date_format=form)
    assert_returns(read((header + body).encode("gbk"), kind="prices"), wide[sorted(codes)])
    assert_returns(read(header + body, kind="prices", tickers=[int(codes[0])]), wide[codes[:1]])


def test_oxford_man_with_summer_time_and_many_measures(read):
    wide = walk([".AEX", ".SPX"])
    rows = long(wide, "Symbol", "close_price").assign(open_price=299.5, rv5=1e-4, open_time=90101.0)
    rows["open_to_close"] = np.log(rows["close_price"] / 299.5)
    text = (
        rows.set_index(pd.DatetimeIndex(rows.pop("Date"), tz="Europe/London", name=None)).rename_axis("").to_csv()
    )
    assert_returns(read(text, kind="prices"), wide)
    message = refusal(read, text)
    assert '"open_to_close"' in message and "[data] columns" in message
    assert_returns(read(text, **advice(message, "kind")), wide)
    assert_allclose(read(text, columns="open_to_close").values, np.log(wide / 299.5))


def test_codes_under_an_unknown_heading_need_the_key_that_the_error_names(read):
    wide = walk(["7", "12"])
    text = csv(long(wide, "Wertpapier"))
    assert "[data] ticker_column" in refusal(read, text, kind="prices")
    assert_returns(read(text, kind="prices", ticker_column="wertpapier"), wide)
    assert_returns(read(text, kind="prices", ticker_column=2), wide)


@pytest.mark.parametrize("key", ["tickers", "columns"])
def test_chosen_tickers_keep_their_order_and_the_others_go_unread(read, key):
    rows = long().astype({"Close": object})
    rows.loc[140, "Close"] = "halted"
    keys = {"kind": "prices", key: ["NA", "AAA"]}
    assert_returns(read(csv(rows), **keys), WIDE[["NA", "AAA"]])
    assert series_names(keys) == ("NA", "AAA")
    assert 'line 142: "halted"' in refusal(read, csv(rows), kind="prices")
    assert 'no ticker "AAB". Did you mean "AAA"?' in refusal(read, csv(rows), **{key: ["AAB"]})


def test_a_missing_ticker_and_a_duplicate_name_their_lines(read):
    rows = long()
    assert "line 7: the ticker in column Ticker is missing" in refusal(
        read, csv(rows.drop(columns="Ticker").assign(Ticker=rows["Ticker"].drop(5))), kind="prices"
    )
    table = read(csv(pd.concat([rows, rows[3:4]])), kind="prices")
    assert_returns(table, WIDE)
    assert said(table.warnings, "line 392", "duplicate")


def test_tickers_that_follow_each_other_are_one_series(read):
    wide = walk(["Close"])
    assert_returns(read(wide.assign(Symbol=np.repeat(["CLH1", "CLJ1"], 65)).to_csv(), kind="prices"), wide)
    assert_returns(read(wide.assign(Weekday=wide.index.day_name()).to_csv(), kind="prices"), wide)


def test_a_long_table_joined_to_another_file(tmp_path):
    (tmp_path / "stocks.csv").write_text(csv(long()))
    (other := walk(["DAX"], seed=2)).to_csv(tmp_path / "index.csv")
    data = {"path": ["stocks.csv", "index.csv"], "kind": "prices"}
    assert_returns(load_table(data, tmp_path), WIDE.join(other))
    assert_returns(load_table(data | {"columns": ["DAX", "LOW"]}, tmp_path), other.join(WIDE["LOW"]))


def test_ticks_of_two_markets_are_not_cut_as_one(read):
    wide = walk(index=pd.date_range("2021-03-01", periods=1500, freq="5min", tz="UTC"))
    rows = long(wide, "Symbol", "Price")
    rows.loc[rows["Symbol"] == "BBB", "Date"] += pd.Timedelta("1s")
    text = csv(rows.sort_values("Date"))
    table = read(text, kind="intraday", **advice(refusal(read, text, kind="intraday"), "tickers"))
    assert_allclose(table.values, read_table(wide["AAA"], kind="intraday").values)


@pytest.mark.parametrize("heading", ["Trddt", "Handelstag"])
@pytest.mark.parametrize("order", [["Stkcd", "Date"], ["Date", "Stkcd"]])
def test_codes_and_dates_as_a_spreadsheet_leaves_them(read, heading, order):
    wide = walk(["600000", "600001"])
    rows = long(wide, "Stkcd").sort_values(order)
    rows["Date"] = (rows["Date"] - pd.Timestamp("1899-12-30")).dt.days
    rows["Stkcd"] = rows["Stkcd"].map({"600000": "600,000", "600001": "600001.0"})
    assert_returns(read(csv(rows[["Stkcd", "Date", "Close"]]).replace("Date", heading), kind="prices"), wide)


def test_two_spellings_are_one_ticker_unless_they_share_a_date(read):
    assert_returns(read(csv(long()).replace("AAA", "aaa", 9), kind="prices"), WIDE)
    assert_returns(read(csv(long(wide := walk(["BFB", "BFb"]))), kind="prices"), wide)
    assert 'line 2: the ticker "AAA." has only 1 row' in refusal(read, csv(long()).replace("AAA", "AAA.", 1))


def test_tickers_without_dates_draw_a_warning(read):
    assert said(read(csv(long().drop(columns="Date")), kind="prices").warnings, "AAA, LOW, NA", "[data] date")


def test_a_long_table_split_into_files(tmp_path):
    for name, part in (("early.csv", WIDE[:60]), ("late.csv", WIDE[60:])):
        (tmp_path / name).write_text(csv(long(part)))
    assert_returns(load_table({"path": ["late.csv", "early.csv"], "kind": "prices"}, tmp_path), WIDE)


def test_tickers_that_share_few_dates_are_not_spliced_in_silence(read):
    wide = walk(index=pd.bdate_range("2020-01-01", periods=300))
    wide.iloc[160:, 0] = wide.iloc[:110, 1] = np.nan
    text = csv(long(wide))
    warning = next(each for each in read(text, kind="prices").warnings if "AAA" in each)
    assert_returns(read(text, kind="prices", **advice(warning, "ticker_column")), wide)


@pytest.mark.parametrize("heading", ["closeadj", "adj_price", "Adjusted Price"])
def test_the_adjusted_price_wins_in_other_spellings(read, heading):
    rows = long(value=heading)
    rows.insert(2, "close", rows[heading] + 50)
    assert_returns(read(csv(rows), kind="prices"), WIDE)
