"""Levels give first differences, and ready-made variances their logarithms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spillover.data.load import read_table
from tests.spillover.data.samples import advice, refusal, said, walk

YIELDS = (walk() - 300).round(2) / 10  # they cross zero
VARIANCES = pd.DataFrame(np.random.default_rng(2).lognormal(-9, 1, YIELDS.shape), YIELDS.index, YIELDS.columns)


def check(table, expected):
    assert (table.dates == expected.index.to_numpy()).all()
    assert_allclose(table.values, expected, rtol=0, atol=1e-10)


def test_levels_are_aligned_and_then_differenced(read):
    holed = YIELDS.assign(BBB=YIELDS["BBB"].drop(YIELDS.index[9]))
    table = read(holed.to_csv(), kind="levels")
    check(table, holed.dropna().diff()[1:])
    assert table.warnings == ()
    own = holed.apply(lambda column: column.dropna().diff())
    check(read_table(holed, kind="levels", missing="closed", scale=100), 100 * own[1:])
    check(read_table(YIELDS, kind="levels", frequency="weekly"), YIELDS.resample("W-FRI").last().diff()[1:])
    check(read_table(YIELDS, kind="levels", start="2021-04"), YIELDS.diff().loc["2021-04":])


def test_bars_of_yields_give_their_close():
    bars = YIELDS.set_axis(["Open", "Close"], axis=1)
    check(read_table(bars, kind="levels"), bars[["Close"]].diff()[1:])


def test_a_level_that_only_rises_is_no_row_counter():
    levels = YIELDS.assign(debt=np.random.default_rng(1).integers(2, 99, len(YIELDS)).cumsum())
    check(read_table(levels, kind="levels"), levels.diff()[1:])
    assert said(read_table(levels).warnings, 'left out "debt"')


def test_the_size_of_a_level_is_not_guessed(read):
    assert "[data] decimal" in refusal(read, (YIELDS.abs() + 1).to_csv(sep=";", float_format="%.3f"), kind="levels")


@pytest.mark.parametrize("shift", [0, 50])
def test_yields_are_told_their_kind(shift):
    assert said(read_table(YIELDS + shift).warnings, '"AAA"', 'kind = "levels"')
    assert advice(refusal(read_table, YIELDS - YIELDS.median(), kind="prices"), "kind") == {"kind": "levels"}


def test_variances_are_summed_before_the_logarithm(read):
    table = read(VARIANCES.to_csv(), kind="variances")
    check(table, np.log(VARIANCES))
    assert table.warnings == ()
    weekly = read_table(VARIANCES, kind="variances", frequency="weekly", scale=100)
    check(weekly, np.log(1e4 * VARIANCES.resample("W-FRI").sum()))
    long = VARIANCES.melt(var_name="Symbol", value_name="rv5", ignore_index=False)
    check(read(long.to_csv(), kind="variances"), np.log(VARIANCES))


def test_a_variance_of_zero_is_missing_and_a_negative_one_refused(read):
    flawed = VARIANCES.copy()
    flawed.iloc[3, 0] = 0
    table = read_table(flawed, kind="variances")
    check(table, np.log(VARIANCES.drop(VARIANCES.index[3])))
    assert said(table.warnings, '"AAA"', "2021-03-04")
    assert said(read_table(flawed).warnings, '"AAA"', 'kind = "variances"')
    assert said([refusal(read, np.log(VARIANCES).to_csv(), kind="variances")], "line 2", "logarithms already")


@pytest.mark.parametrize("kind", ["returns", "prices"])
def test_variances_are_told_their_kind(kind):
    warnings = read_table(VARIANCES, kind=kind).warnings
    assert said(warnings, '"AAA"', 'kind = "variances"') and not said(warnings, 'kind = "prices"')
