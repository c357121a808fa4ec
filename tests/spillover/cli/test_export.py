import csv
import json

import numpy as np
import pandas as pd
import xarray as xr

from spillover.cli.export import print_frame, print_result

SERIES = ["=cmd()", 'a,"b"']
RESULT = xr.Dataset(
    {"level": (("statistic", "series"), [[0.1, -2.0], [np.nan, 1 / 3]]), "count": 7},
    {"series": SERIES, "statistic": ["mean", "lower"]},
    {"level": 0.9},
)


def test_csv_keeps_every_digit_and_no_formula(capsys):
    print_result(RESULT)
    assert list(csv.reader(capsys.readouterr().out.splitlines())) == [
        ["quantity", "series", "mean", "lower", "value"],
        ["level", "'=cmd()", "0.1", "", ""],
        ["level", 'a,"b"', "-2.0", repr(1 / 3), ""],
        ["count", "", "", "", "7"],
    ]


def test_json_nests_by_label(capsys):
    print_result(RESULT, as_json=True)
    assert json.loads(capsys.readouterr().out) == {
        "level": {SERIES[0]: {"mean": 0.1, "lower": None}, SERIES[1]: {"mean": -2.0, "lower": 1 / 3}},
        "count": 7,
        "dims": {"level": ["series", "statistic"], "count": []},
        "attrs": {"level": 0.9},
    }


def test_a_frames_dates_are_iso_and_its_numeric_titles_stay_numbers(capsys):
    print_frame(pd.DataFrame([[1.5, 2.0]], pd.DatetimeIndex(["2020-03-19"], name="day"), [-3.0, 3.0]))
    assert capsys.readouterr().out == "day,-3.0,3.0\n2020-03-19,1.5,2.0\n"
