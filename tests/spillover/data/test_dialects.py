"""A table written in any dialect reads back as it was."""

import csv
import datetime as dt
import gzip
import io
import zipfile
from operator import methodcaller

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from demcmc.errors import InputError
from spillover.data.files import text
from tests.spillover.data.samples import CLEAN, DAYS, VALUES, days, said

SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
SPELLINGS = [
    *(methodcaller("strftime", form) for form in [
        "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d-%b-%y",
        "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00+09:00", "%m/%d/%Y 4:00 PM",
    ]),
    lambda day: f"{day.month}/{day.day}/{day.year}",
    lambda day: str((day - dt.date(1970, 1, 1)).days * 86400),
    lambda day: str((day - dt.date(1970, 1, 1)).days * 86400_000),
]  # fmt: skip


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, width = draw(st.integers(20, 60)), draw(st.integers(1, 4))
    values = rng.standard_normal((rows, width)) * draw(st.sampled_from([1e-3, 1.0, 20_000.0]))
    values[rng.random(values.shape) < draw(st.sampled_from([0, 0.1]))] = np.nan
    first = dt.date(1985, 1, 1) + dt.timedelta(int(rng.integers(12_000)))
    dates = [first + dt.timedelta(int(step)) for step in np.cumsum(rng.integers(1, 3, rows))]
    return draw(st.permutations(["DAX", "S&P 500", "Zürich, SMI", "x;y", "10 year"]))[:width], dates, values


@st.composite
def dialects(draw):
    choices = {
        "separator": [",", ";", "\t", "|"],
        "decimal": [".", ","],
        "thousands": ["", "other", "'", "\u00a0"],
        "date": [None, *SPELLINGS],
        "marker": ["", ".", "null", "N/A", "-", "NaN", "#N/A", "-99.99"],
        "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
        "newline": ["\n", "\r\n", "\r"],
        "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"],
        "title": [[], [["Daily returns, 2 decimals"], []], [["Source: a vendor"], ["As of 2024-05-31"]]],
        "footer": [[], [[], ["Copyright 2024"]], [["End of file"]]],
        "headers": [1, 0, 2],
        "padding": ["", " "],
        "newest_first": [False, True],
        "packing": [None, "gzip", "zip"],
    }
    return {key: draw(st.sampled_from(options)) for key, options in choices.items()}


def number(value, dialect):
    if np.isnan(value):
        return dialect["marker"].replace("9.9", f"9{dialect['decimal']}9")
    mark = {".": ",", ",": "."}[dialect["decimal"]] if dialect["thousands"] == "other" else dialect["thousands"]
    return format(value, ",").translate({ord(","): mark, ord("."): dialect["decimal"]})


def written(names, dates, values, dialect):
    spell = dialect["date"]
    rows = [[number(value, dialect) for value in row] for row in values.tolist()]
    if spell:
        rows = [[spell(day), *row] for day, row in zip(dates, rows, strict=True)]
        rows = rows[::-1] if dialect["newest_first"] else rows
    header = [["Date"] * bool(spell) + names, [""] * bool(spell) + ["(%)"] * len(names)][: dialect["headers"]]
    table = [[dialect["padding"] + cell for cell in row] for row in header + rows]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=dialect["separator"], quoting=dialect["quoting"], lineterminator="\n")
    # Above a lone column without a header, nobody could tell a title from a heading.
    titled = dialect["title"] if spell or len(names) > 1 else []
    writer.writerows(titled + table + dialect["footer"])
    content = stream.getvalue().replace("\n", dialect["newline"]).encode(dialect["encoding"])
    if dialect["packing"] == "zip":
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("folder/table.csv", content)
        return packed.getvalue()
    return gzip.compress(content) if dialect["packing"] else content


@SEEDED
@given(table=tables(), dialect=dialects())
def test_any_dialect_reads_back_bit_for_bit(read, table, dialect):
    names, dates, values = table
    if dialect["marker"] == "-99.99" and np.nanmin(values) < -99.99:
        dialect["marker"] = ""  # among such values it is no marker, as a test below shows
    bare = len(names) == 1 and not dialect["date"]  # "1,25" on its own needs a setting
    keys = {"decimal": dialect["decimal"]} if bare else {}
    result = read(written(names, dates, values, dialect), missing="closed", **keys)
    kept = ~np.isnan(values).all(axis=1)
    assert_array_equal(result.values, values[kept])
    assert list(result.names) == (names if dialect["headers"] else [f"y{i + 1}" for i in range(len(names))])
    assert (result.dates is None) == (not dialect["date"])
    if dialect["date"]:
        assert_array_equal(result.dates, np.array(dates, "M8[D]")[kept])


@settings(SEEDED, max_examples=15)
@given(table=tables(), top=st.integers(0, 3), left=st.integers(0, 2))
def test_a_workbook_reads_back_wherever_the_table_lies(read, table, top, left):
    names, dates, values = table
    values = values.round(9)  # a workbook keeps 16 digits
    book = openpyxl.Workbook()
    for row in [["A title"], [], []][:top]:
        book.active.append(row)
    for row in [["Date", *names], *([day, *cells] for day, cells in zip(dates, values.tolist(), strict=True))]:
        book.active.append([None] * left + [cell if cell == cell else None for cell in row])
    book.save(stream := io.BytesIO())
    result = read(stream.getvalue(), "data.xlsx", missing="closed")
    kept = ~np.isnan(values).all(axis=1)
    assert_array_equal(result.values, values[kept])
    assert_array_equal(result.dates, np.array(dates, "M8[D]")[kept])
    assert list(result.names) == names


@settings(SEEDED, max_examples=120)
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from([*'",;\n\t .-:e09a#%\0é', ""])), max_size=6))
def test_a_damaged_file_gives_a_table_or_a_message(read, edits):
    content = list(CLEAN + " ")
    for place, character in edits:
        content[place] = character
    try:
        table = read("".join(content))
    except InputError as refusal:
        assert "data.csv" in str(refusal) or "[data]" in str(refusal)
    else:
        assert np.isfinite(table.values).all()


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\ndate;a;b\n13.01.2020;0,5;-1,25\n14.01.2020;-0,75;2,5\n15.01.2020;1,5;0,25\n",
        '"a" "b"\n"2020-01-13" 0.5 -1.25\n"2020-01-14" -0.75 2.5\n"2020-01-15" 1.5 0.25\n',
        "# date   a      b\n  20200113   0.5  -1.25\n  20200114 -0.75\t2.5\n  20200115   1.5   0.25  \n",
        "date a b\n2020-01-13 16:00 0.5 -1.25\n2020-01-14 16:00 -0.75 2.5\n2020-01-15 16:00 1.5 0.25\n",
        ",date,a,b\n0,2020-01-13,0.5,-1.25\n1,2020-01-14,-0.75,2.5\n2,2020-01-15,1.5,0.25\n",
        "a,b,Date,\n0.5,-1.25,43843,\n-0.75,2.5,43844,\n1.5,0.25,43845,\n",
        "year,month,day,a,b\n2020,1,13,.5,-1.25\n2020,1,14,-.75,2.5\n2020,1,15,1.5,.25\n",
        "date,a,b\n13 janv. 2020,+0.5,(1.25)\n14. Januar 2020,−0.75,$2.50\n2020年1月15日,1.5E0,２.5e-1\n",
        "date,a,b\n2020-01-13,0.5%,-1.25%\n2020-01-14,-0.75%,2.5%\n2020-01-15,1.5 %,0.25%\n",
        'date,"a\n",b,note\n2020-01-13,0.5,-1.25,"two\nlines"\n2020-01-14,-0.75,2.5,x\n2020-01-15,1.5,0.25,\n',
        "date,a,b\n2020-01-14,-0.75,2.5\n\n# a remark\n2020-01-15,1.5,0.25\ndate,a,b\n2020-01-13,0.5,-1.25",
        "Exported:,2024-05-01\nRows:,3\n\n" + CLEAN + "Total,1.25,1.5\n",
        CLEAN + "\n Equal weights\ndate,a,b\n2020-01-13,9.5,9.5\n2020-01-14,8.5,7.5\n",
        CLEAN + "\n Annual\ndate,a,b\n2019,9.5,9.5\n2020,8.5,7.5\n",
        "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    ],
)
def test_layouts(read, content):
    table = read(content)
    assert (table.values.tolist(), days(table), table.names) == (VALUES, DAYS, ("a", "b"))


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["199901", "199902", "199903"], "1999-01-01"),
        (["1999M11", "1999M12", "2000M1"], "1999-11-01"),
        (["Jan-99", "Feb-99", "Mar-99"], "1999-01-01"),
        (["1999Q2", "1999-Q3", "Q4 1999"], "1999-04-01"),
        (["1999", "2000", "2001"], "1999-01-01"),
        (["01.02.1999", "01.03.1999", "01.04.1999"], "1999-02-01"),
        (["12/29/63", "12/30/63", "12/31/63"], "1963-12-29"),
    ],
)
def test_months_quarters_and_years(read, cells, first):
    table = read("date,a\n" + "".join(f"{cell},{row[0]}\n" for cell, row in zip(cells, VALUES, strict=True)))
    assert days(table)[0] == first


@pytest.mark.parametrize(
    ("content", "key", "setting", "first"),
    [
        ("date,a\n03/04/2020,1.5\n03/05/2020,-2.5\n", "date_order", "dmy", ("2020-04-03", 1.5)),
        ("date,a\n03/04/2020,1.5\n03/05/2020,-2.5\n", "date_order", "mdy", ("2020-03-04", 1.5)),
        ("date,a\n20-03-04,1.5\n20-03-05,-2.5\n", "date_order", "ymd", ("2020-03-04", 1.5)),
        ("date,a\n3042020,1.5\n14042020,-2.5\n", "date_order", "dmy", ("2020-04-03", 1.5)),
        ("date;a\n2020-03-04;1,234\n2020-03-05;-2,500\n", "decimal", ",", ("2020-03-04", 1.234)),
        ("date;a\n2020-03-04;1.234\n2020-03-05;-2.500\n", "decimal", ",", ("2020-03-04", 1234)),
        (
            "date,a\n2020-03-03,k.A.\n2020-03-04,1.5\n2020-03-05,-2.5\n",
            "missing_values",
            "k.A.",
            ("2020-03-04", 1.5),
        ),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(read, content, key, setting, first):
    with pytest.raises(InputError, match=key):
        read(content)
    table = read(content, **{key: setting})
    assert (days(table)[0], table.values[0, 0]) == first


def test_a_lone_column_with_commas_is_settled_by_its_header(read):
    body = "1,25\n-2,5\n3,75\n"
    with pytest.raises(InputError, match="one number or two"):
        read(body)
    assert read("a\n" + body).values.tolist() == [[1.25], [-2.5], [3.75]]
    assert read("a,b\n" + body).values.tolist() == [[1, 25], [-2, 5], [3, 75]]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("7203,9984\n0.5,-1.25\n-0.75,2.5\n1.5,0.25\n", ("7203", "9984")),
        ("0,1\n0.5,-1.25\n-0.75,2.5\n1.5,0.25\n", ("0", "1")),
        ('"","a"\n"1",0.5\n"2",-0.75\n"3",1.5\n', ("a",)),
        (CLEAN.replace("a,b", "0.25,NA"), ("0.25", "NA")),
    ],
)
def test_headings_that_look_like_data(read, content, names):
    table = read(content)
    assert (table.names, table.values[:, 0].tolist()) == (names, [0.5, -0.75, 1.5])


def test_a_code_page_is_not_guessed_in_silence(read):
    content = CLEAN.replace("a,b", "日経,b").encode("shift_jis")
    assert said(read(content).warnings, "not UTF-8", "encoding")
    assert read(content, encoding="shift_jis").names == ("日経", "b")


def test_columns_by_loose_name_and_by_number(read):
    table = read(CLEAN.replace("a,b", " DAX ,Nikkei  225"), columns=["nikkei 225", 2])
    assert table.names == ("nikkei 225", "DAX")
    assert table.values.tolist() == [row[::-1] for row in VALUES]


def test_a_sentinel_is_a_number_where_true_values_lie_as_far_out(read):
    table = read("a\n-99.99\n-150.5\n-120.25\n-101.5\n80.5\n")
    assert table.values[0, 0] == -99.99
    assert said(table.warnings, "-99.99", "missing_values")


@pytest.mark.parametrize("block", [40, 97, 1 << 20])
def test_line_numbers_hold_across_blocks(read, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK", block)
    lines = ["a,b,note"] + [f'{i}.5,-{i}.25,"x\ny"' if i % 7 == 6 else f"{i}.5,-{i}.25,z" for i in range(50)]
    content = "\n".join(lines)
    assert read(content).values[:, 0].tolist() == [i + 0.5 for i in range(50)]
    line = content[: content.index("40.5")].count("\n") + 1
    with pytest.raises(InputError, match=f'line {line}: "4o.5" in column a'):
        read(content.replace("40.5", "4o.5"))
