"""Bad input gets one message that says what is wrong and where."""

import gzip
import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from demcmc.errors import InputError
from spillover.data import limits
from spillover.data.load import load_table, read_table
from tests.spillover.data.samples import CLEAN, VALUES, ZONES


def zipped(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "data.csv is empty"),
        ("\n" * 200_000, {}, "data.csv is empty"),
        ("date,a,b\n", {}, "no rows of numbers"),
        ("date,a\n2020-01-13,0.5\n", {}, "too short"),
        ("date,a\n2020-01-13,5\n2020-01-14,6\n", {"kind": "prices"}, "too short"),
        ("a,b\n1.5,0\n-2.5,0\n0.5,0\n", {}, '"b" is constant'),
        ("a,b\n1.5,7\n2.5,7\n0.5,7\n", {"kind": "prices"}, '"b" has constant returns'),
        (CLEAN.replace("2.5", "n.a."), {}, 'data.csv, line 3: "n.a." in column b is not a number'),
        (CLEAN.replace("0.5", "inf"), {}, 'line 2: "inf" in column a'),
        (CLEAN.replace("0.5", "1e200"), {}, "too large"),
        (CLEAN.replace("2.5", "2.5%"), {}, "no percent sign"),
        (CLEAN.replace("2.5", "2,5"), {}, "line 3 has 4 cells"),
        (CLEAN.replace(".", ","), {}, "the header has 3 cells, but the rows have 5"),
        (CLEAN.replace("2020-01-13", "soon"), {}, 'line 2: "soon" in column date is not a date'),
        (CLEAN.replace("01-14", "02-30"), {}, 'line 3: "2020-02-30"'),
        (CLEAN.replace("01-15", "15-01"), {}, 'line 4: "2020-15-01"'),
        (CLEAN.replace("2020-01-14", ""), {}, "line 3: the date is missing"),
        (CLEAN.replace("-0.75", '"-0.75'), {}, "line 3: a quote is not closed"),
        ("date,a\n13/01/2020,1.5\n14/01/2020,1\n01/15/2020,2.5\n", {}, 'line 4: "01/15/2020"'),
        ("a,b\n1.5,2.5\n-1.5,0.5\n0.5,oops\n", {}, 'line 4: "oops"'),
        ("a\n1.5\noops\n-1.5\n0.5\n", {}, 'line 3: "oops"'),
        (CLEAN.replace("a,b", "a,a"), {}, 'two series are called "a"'),
        (CLEAN.replace("a,b", "a,a"), {"columns": ["a"]}, "heads the columns 2, 3"),
        (CLEAN.replace("a,b", "dax,b"), {"columns": ["dux"]}, 'no column "dux". Did you mean "dax"?'),
        (CLEAN, {"columns": ["date"]}, "holds the dates"),
        (CLEAN, {"regressors": ["c"]}, 'no column "c"'),
        (CLEAN, {"regressors": ["a", "b"]}, "no column of numbers"),
        (CLEAN, {"kind": "prices"}, "line 3: -0.75 in column a is not a price"),
        (CLEAN, {"kind": "prices", "returns": "open-to-close"}, "headed Open"),
        (CLEAN, {"start": 2021}, "leave no rows. The data run from 2020-01-13 to 2020-01-15"),
        (CLEAN, {"start": "2020-13"}, "start"),
        (CLEAN, {"names": ["x"]}, "1 name for 2 series"),
        (CLEAN, {"colums": ["a"]}, 'Did you mean "columns"?'),
        (CLEAN, {"timezone": "Tokyo"}, 'Did you mean "Asia/Tokyo"?'),
        (CLEAN, {"scale": 0}, "scale"),
        (CLEAN, {"regressor_lag": 10**30}, "regressor_lag"),
        (CLEAN, {"zones": ZONES}, 'zones needs kind = "intraday"'),
        (CLEAN, {"kind": "intraday", "zones": [ZONES[0] | {"open": "9am"}]}, 'like "09:30"'),
        (
            CLEAN.replace(",-", ","),
            {"kind": "intraday", "timezone": "UTC", "columns": ["a", "b"]},
            'kind = "prices"',
        ),
        ("a\n1.5\n-2.5\n", {"frequency": "weekly"}, "frequency needs dates"),
        (
            "date,who,a\n" + "".join(f"2020-01-{d},{w},{d}.{w}\n" for d in range(13, 20) for w in (1, 2)),
            {},
            "of its own",
        ),
        ("<!DOCTYPE html><html>429 Too Many Requests</html>", {}, "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "Save it as xlsx"),
        (b"PAR1 and no more", {}, "Parquet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cut short"),
        (zipped(a_csv=CLEAN)[:-30], {}, "cut short"),
        (zipped(a_csv=CLEAN, b_csv=CLEAN), {}, "Name one in [data] member"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_message(read, content, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **keys)


def test_a_missing_file(tmp_path):
    (tmp_path / "prices.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r'no data file .*price\.csv\. Did you mean "prices\.csv"'):
        load_table({"path": "price.csv"}, tmp_path)
    with pytest.raises(InputError, match="a folder"):
        load_table({"path": "."}, tmp_path)
    with pytest.raises(InputError, match='needs the key "path"'):
        load_table({}, tmp_path)


def test_the_member_of_an_archive(read):
    assert read(zipped(a_csv="x\n1.5\n-1.5\n", b_csv=CLEAN), member="b.csv").values.tolist() == VALUES
    assert read(zipped(readme_txt="Hello", b_csv=CLEAN)).values.tolist() == VALUES


def test_the_sheet_of_a_workbook(read):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    for name in ("One", "Two"):
        sheet = book.create_sheet(name)
        for row in [[name, "b"], *VALUES]:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match=r'sheets "One", "Two"\. Name one in \[data\] sheet'):
        read(stream.getvalue())
    assert read(stream.getvalue(), sheet="two").names == ("Two", "b")


def test_the_limits_lie_well_above_ten_years_of_minute_bars():
    rows = 10 * 366 * 24 * 60
    assert limits.ROWS.most > 5 * rows
    assert min(limits.FILE_BYTES.most, limits.UNPACKED_BYTES.most) > 500 * rows


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(limits.FILE_BYTES.most + 1)  # sparse: it takes no room
    with pytest.raises(InputError, match="4,000,000,000 bytes a file"):
        read_table(tmp_path / "big.csv")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("ROWS", CLEAN),
        ("COLUMNS", CLEAN),
        ("CELLS", CLEAN),
        ("SERIES", CLEAN),
        ("UNPACKED_BYTES", gzip.compress(CLEAN.encode(), mtime=0)),
        ("UNPACKED_BYTES", zipped(a_csv=CLEAN)),
        ("ROWS", pd.DataFrame(VALUES, columns=["a", "b"]).to_parquet()),
    ],
    ids=lambda value: value if value.isupper() and isinstance(value, str) else "",
)
def test_each_limit_binds(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, replace(getattr(limits, limit), most=1))
    with pytest.raises(InputError, match=f"past the limit of 1 {getattr(limits, limit).unit}"):
        read(content)


def test_an_endless_line_and_a_file_packed_beyond_belief(read):
    with pytest.raises(InputError, match="characters a line"):
        read("1.5," * 600_000)
    with pytest.raises(InputError, match="for each byte packed"):
        read(gzip.compress(b"a,b\n") + gzip.compress((b"1.5" + b"0" * 95 + b",2\n") * 100_000) * 6)


def test_arrays_of_the_wrong_shape():
    for source, message in (
        (np.ones((2, 2, 2)), "shape"),
        (np.ones((3, 6000)), "days in rows"),
        (None, "NoneType"),
    ):
        with pytest.raises(InputError, match=message):
            read_table(source)
