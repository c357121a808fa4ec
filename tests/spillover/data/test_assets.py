"""Several assets from several files of bars, and each session's realised variance."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spillover.data.load import empty_table, read_table
from spillover.data.write import write_csv
from tests.spillover.data.samples import refusal
from tests.spillover.data.test_intraday import CUT, half_hours

FILES = {"eur": half_hours("2021-03-01", "2021-04-10"), "gbp": half_hours("2021-03-08", "2021-04-17", 1)}
BOTH = CUT | {"assets": ["eur", "gbp"]}
NAMED = {"realized": ["u", "v"]}
DAILY = pd.DataFrame(
    {"a": np.sin(np.arange(10)), "u": np.arange(10.0), "b": np.cos(np.arange(10)), "v": 2.0},
    pd.bdate_range("2021-03-01", periods=10),
)


def test_each_asset_is_cut_as_it_would_be_alone():
    table = read_table(FILES, **BOTH)
    assert table.names[:3] == ("eur_tokyo", "gbp_tokyo", "eur_london")
    assert table.sessions == ("tokyo", "tokyo", "london", "london", "new_york", "new_york")
    assert (empty_table(BOTH, 1).names, empty_table(BOTH, 1).sessions) == (table.names, table.sessions)
    for a, bars in enumerate(FILES.values()):
        alone = read_table(bars, **CUT, start="2021-03-08", end="2021-04-09")
        assert_array_equal(table.values[:, a::2], alone.values)
        assert_array_equal(table.realized[:, a::2], alone.realized)
        assert np.isnan(table.overlap[a::2, 1 - a :: 2]).all() and np.isfinite(table.overlap[a::2, a::2]).all()
    closed = read_table(FILES, **BOTH, missing="closed", columns=["london"])
    assert closed.days == 47 and closed.sessions == ("london", "london")
    assert_array_equal(np.isnan(closed.realized), np.isnan(closed.values))


def test_a_realised_variance_is_the_sum_over_the_sessions_bars():
    bars, table = FILES["eur"].loc["2021-03-02 00:00":"2021-03-02 07:30"], read_table(FILES["eur"], **CUT)
    steps = 100 * np.diff(np.log([bars["open"].iloc[0], *bars["close"]]))
    assert table.realized[1, 0] == pytest.approx((steps**2).sum())
    assert_allclose(read_table(FILES["eur"], **CUT, interval="8h").realized, table.values**2)
    weekly = read_table(FILES["eur"], **CUT, frequency="weekly", weekends=False)
    assert_allclose(weekly.realized[1], table.realized[7:12].sum(axis=0))


def test_columns_of_realised_variances_follow_their_rows(tmp_path):
    table = read_table(DAILY.assign(b=DAILY["b"].mask(DAILY["u"] == 4)), **NAMED, scale=10, start="2021-03-03")
    assert table.names == ("a", "b")
    assert_allclose(table.realized, 100 * DAILY[["u", "v"]].iloc[[2, 3, 5, 6, 7, 8, 9]])
    write_csv(table, text := io.StringIO())
    (path := tmp_path / "again.csv").write_text(text.getvalue())
    assert_array_equal(read_table(path, realized=["a_realized", "b_realized"]).realized, table.realized)
    assert_allclose(read_table(DAILY, **NAMED, frequency="weekly").realized, [[10, 10], [35, 10]])
    assert_array_equal(read_table(DAILY.reset_index(drop=True), **NAMED).realized, DAILY[["u", "v"]])


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        (FILES, CUT, "list their names in [data] assets"),
        (FILES, CUT | {"assets": ["eur", "gpb"]}, 'no file has the name "gpb"'),
        (FILES, CUT | {"assets": ["eur"]}, 'does not list "gbp"'),
        (FILES, CUT | {"assets": ["eur", "eur"]}, "same name twice"),
        (FILES, BOTH | {"zones": [CUT["zones"][0] | {"file": "eur"}]}, "not both"),
        (FILES, BOTH | NAMED, "Intraday prices need none"),
        (DAILY, {"assets": ["a"]}, 'needs kind = "intraday"'),
        (DAILY, {"realized": ["u"]}, "names 1 column for 3 series"),
        (DAILY, {"realized": ["u", "w"]}, '[data] realized: the data have no column "w"'),
        (DAILY.assign(v=-1.0), NAMED, "which is no variance"),
    ],
)
def test_refusals(source, keys, words):
    assert words in refusal(read_table, source, **keys)
