"""A further column of dates is a series' own calendar or a repeat. It is never a series."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover.data.load import load_table, read_table
from tests.spillover.data.samples import assert_returns, refusal, said, walk

WIDE = walk(["AAA", "BBB", "CCC"])
WIDE.iloc[:3, 0] = WIDE.iloc[[10, 11, 50, 90], 1] = WIDE.iloc[-2:, 2] = np.nan
SPELLINGS = {
    "iso": lambda days: days.strftime("%Y-%m-%d"),
    "american": lambda days: days.strftime("%m/%d/%Y"),
    "worded": lambda days: days.strftime("%d-%b-%y"),
    "compact": lambda days: days.strftime("%Y%m%d"),
    "serial": lambda days: (days - pd.Timestamp("1899-12-30")).days,
    "unix": lambda days: (days - pd.Timestamp("1970-01-01")).days * 86400,
}


def side_by_side(wide=WIDE, first="iso", further="iso", *, heading="Date", spacer=False, order=1):
    parts = []
    for i, (name, prices) in enumerate(wide.items()):
        prices = prices.dropna()
        days = SPELLINGS[further if i else first](prices.index).astype(str)
        parts += [
            pd.Series(days, name=heading.format(name) if i else "Date"),
            pd.Series(prices.to_numpy(), name=name),
        ][::order]
        parts += [pd.Series([], name="", dtype=str)] * spacer
    return pd.concat(parts, axis=1)


def csv(frame, **how):
    return frame.to_csv(index=False, **how)


@pytest.mark.parametrize("heading", ["Date", "{} date", "", "when"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_own_dates_in_any_spelling_under_any_heading(read, spelling, heading):
    table = read(csv(side_by_side(further=spelling, heading=heading)), kind="prices")
    assert_returns(table, WIDE)
    assert table.warnings == ()


def workbook(frame):
    frame.to_excel(stream := io.BytesIO(), index=False)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        csv(side_by_side(spacer=True), sep=";", decimal=","),
        csv(side_by_side(order=-1)),
        csv(side_by_side(), na_rep="#N/A N/A"),
        csv(side_by_side(WIDE[::-1])),
        "\n".join(line.rstrip(",") for line in csv(side_by_side()).splitlines()),
        "AAA,,BBB,,CCC,\n" + csv(side_by_side(), header=["Date", "PX_LAST"] * 3),
        "AAA,,,BBB,,,CCC,,\n" + csv(side_by_side(spacer=True), header=False),
        "AAA,,BBB,,CCC,\n" + csv(side_by_side(first="serial", further="serial"), header=False),
        csv(pd.concat([side_by_side().iloc[:, :2].shift(1), side_by_side().iloc[:, 2:]], axis=1)),
        workbook(side_by_side(spacer=True)),
    ],
    ids=range(10),
)
def test_layouts(read, content):
    table = read(content, kind="prices")
    assert_returns(table, WIDE)
    assert table.warnings == ()


def test_a_series_that_starts_years_later_in_a_frame_from_pandas():
    wide = walk(index=pd.bdate_range("2010-01-01", periods=2000))
    wide.iloc[:1300, 1] = np.nan
    frame = pd.read_csv(io.StringIO(csv(side_by_side(wide))), parse_dates=["Date", "Date.1"])
    assert_returns(read_table(frame, kind="prices"), wide)


@pytest.mark.parametrize("keys", [{}, {"date": "Date"}, {"date": 1}])
def test_chosen_columns_and_regressors_keep_their_own_dates(read, keys):
    text = csv(side_by_side())
    assert_returns(read(text, kind="prices", columns=["CCC", "BBB"], **keys), WIDE[["CCC", "BBB"]])
    table = read(text, kind="prices", columns=["AAA"], regressors=["BBB"], **keys)
    assert_allclose(table.regressors[:, 0], WIDE["BBB"][table.dates])


def test_markets_with_the_same_headings_are_all_read(read):
    frame = side_by_side(WIDE[["AAA", "BBB"]])
    frame.insert(1, "Open", frame["AAA"] + 1)
    frame.insert(4, "Open", frame["BBB"] + 1, allow_duplicates=True)
    text = csv(frame, header=["Date", "Open", "Close"] * 2)
    assert "names" in refusal(read, text, kind="prices")
    assert_returns(read(text, kind="prices", names=["AAA", "BBB"]), WIDE[["AAA", "BBB"]])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, spell) for name, spell in SPELLINGS.items()),
        ("year", lambda days: days.year),
        ("month", lambda days: days.strftime("%Y%m")),
        ("settlement", lambda days: days + pd.offsets.BDay(2)),
        ("updated", lambda days: "03/04/2022"),
        ("ex", lambda days: days.where(days.day == 15)),
    ],
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_repeats_and_dates_of_other_things_change_nothing(read, name, values, place):
    frame = walk()
    frame.insert(place, name, values(frame.index))
    table = read(frame.to_csv(), kind="prices")
    assert_returns(table, walk())
    assert table.warnings == () and said(table.notes, f'"{name}"')


def test_whole_prices_before_their_dates(read):
    wide = (WIDE[["AAA", "BBB"]] * 100).round()
    assert_returns(read(csv(side_by_side(wide, order=-1), float_format="%d"), kind="prices"), wide)


def test_names_of_days_and_periods_are_no_dates(read):
    frame = walk()
    frame.insert(1, "Day", frame.index.day_name())
    frame.insert(2, "Quarter", "Q" + frame.index.quarter.astype(str))
    assert_returns(read(frame.to_csv(), kind="prices"), walk())


def test_whole_prices_are_not_taken_for_day_numbers(read):
    wide = (walk(["Dow 1 day", "Bovespa"]) * 140).round().astype(int)
    assert_returns(read(wide.to_csv(), kind="prices"), wide)


def test_dates_that_stand_with_no_series_draw_a_warning_whose_advice_works(read, tmp_path):
    text = csv(side_by_side(WIDE[["CCC", "BBB"]]).iloc[:, [0, 2, 1, 3]])
    assert said(read(text, kind="prices").warnings, "column 2", "[data] files")
    files = [{"path": "data.csv", "date": 1, "columns": "CCC"}, {"path": "data.csv", "date": 2, "columns": "BBB"}]
    (tmp_path / "data.csv").write_text(text)
    assert_returns(load_table({"files": files, "kind": "prices"}, tmp_path), WIDE[["CCC", "BBB"]])


def test_a_stated_date_column_is_obeyed_with_a_warning(read):
    table = read(csv(side_by_side(WIDE[["CCC", "BBB"]], heading="{} date")), kind="prices", date="Date")
    assert said(table.warnings, '"BBB date"', "take [data] date out")


def test_a_flaw_in_a_further_calendar_names_its_line(read):
    frame = side_by_side()
    frame.iloc[40, 2] = "soon"
    assert 'line 42: "soon"' in refusal(read, csv(frame), kind="prices")
    frame.iloc[40, 2] = None
    assert "line 42: the date is missing" in refusal(read, csv(frame), kind="prices")


def test_bars_take_the_stamps_that_stand_with_them(read):
    wide = walk(index=pd.date_range("2021-03-01", periods=200, freq="h"))
    frame = pd.concat([wide["AAA"].reset_index(), wide["BBB"][30:].reset_index()], axis=1)
    keys = {"kind": "intraday", "timezone": "UTC"}
    assert_allclose(read(csv(frame), columns="BBB", **keys).values, read_table(wide["BBB"][30:], **keys).values)


def test_a_calendar_that_begins_below_the_first_rows(read):
    wide = walk(index=pd.bdate_range("2015-01-01", periods=900))
    wide.iloc[:700, 1] = np.nan
    frame = side_by_side(wide, further="serial", heading="{} date")
    frame[["BBB date", "BBB"]] = frame[["BBB date", "BBB"]].shift(500)
    assert_returns(read(csv(frame), kind="prices"), wide)


def test_dates_that_are_not_understood_are_not_dropped(read):
    frame = side_by_side(walk(), heading="{} date")
    frame["BBB date"] = "день " + frame["BBB date"]
    assert '"день 2021-03-01" is not understood' in refusal(read, csv(frame), kind="prices")
    assert_returns(read(csv(frame), kind="prices", date="Date"), walk())


def test_the_same_midnight_as_a_unix_time_is_a_repeat(read):
    frame = walk()
    frame.insert(1, "timestamp", SPELLINGS["unix"](frame.index) - 9 * 3600)
    assert_returns(read(frame.to_csv(), kind="prices"), walk())


def test_the_day_before_among_the_series_shifts_none_in_silence(read):
    wide = walk()
    rows = wide.reset_index()
    rows.insert(2, "prev_date", wide.index - pd.offsets.BDay())
    table = read(csv(rows), kind="prices")
    assert_returns(table, wide)
    assert table.warnings == ()
    text = csv(rows.rename(columns={"prev_date": "Vortag"}))
    assert said(read(text, kind="prices").warnings, "keeps its distance", "date = 1")
    assert_returns(read(text, kind="prices", date=1), wide)


def test_wednesdays_beside_fridays_draw_a_warning(read):
    wide = walk(index=pd.date_range("2019-01-04", periods=130, freq="W-FRI"))
    rows = wide.reset_index()
    rows.insert(2, "Date.1", wide.index - pd.Timedelta(days=2))
    assert said(read(csv(rows), kind="prices").warnings, "2 apart", "different spans")
    rows["Date.1"] = wide.index - pd.to_timedelta(1 * (rows.index % 20 == 0), "D")
    assert read(csv(rows), kind="prices").warnings == ()
