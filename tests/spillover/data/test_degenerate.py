"""Series without shocks of their own are refused by name, and close relatives are not."""

import numpy as np
import pandas as pd
import pytest

import spillover
from spillover.data.degenerate import determined_series
from spillover.data.load import read_table
from spillover.data.table import Table
from tests.spillover.data.samples import refusal, said, walk


def noise(rows=300, names="abc", seed=1):
    values = np.random.default_rng(seed).standard_t(5, (rows, len(names)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows), list(names))


def found(frame):
    """The words for an identity."""
    dependence = determined_series(Table(frame.to_numpy(), tuple(map(str, frame))))
    assert not dependence or dependence.is_identity
    return dependence and dependence.words


@pytest.mark.parametrize("model", ["var", "eccc"])
@pytest.mark.parametrize("missing", ["drop", "closed"])
def test_a_rounded_cross_rate(model, missing):
    rates = (walk(["USD", "GBP"]) / [250, 350]).round(4)
    rates["cross"] = (rates["USD"] / rates["GBP"]).round(4)
    rates.iloc[10::20, 1] = np.nan
    model = "eccc" if missing == "closed" else model
    message = refusal(spillover.fit, rates, model, kind="prices", missing=missing, progress=False)
    assert said([message], '"USD"', '"GBP"', '"cross"', "[data] columns")


@pytest.mark.parametrize("place", [0, 3])
def test_a_total_is_named_wherever_it_stands(place):
    parts = noise(names="abcd")
    parts.insert(place, "total", parts[["a", "b", "d"]].sum(axis=1))
    words = '"total" is the sum of the series "a", "b", "d"'
    assert said(read_table(parts.round(2)).warnings, words)
    assert words in refusal(spillover.fit, parts.round(2), "var", progress=False)


def test_an_index_a_twin_and_a_late_copy():
    returns = noise()
    assert '"b" with weight 0.7' in found(returns.assign(index=0.3 * returns["a"] + 0.7 * returns["b"] + 1))
    assert found(returns.assign(twin=-returns["b"])) == '"twin" and "b" move as one'
    assert found(returns.assign(late=returns["a"].shift())) == '"late" repeats "a" one row later'


def test_what_only_resembles_an_identity():
    returns = noise(3000)
    assert not found(returns.assign(b=returns["a"] + 0.045 * returns["b"]))  # a correlation of 0.999
    assert not found(0.1 * returns + returns[["a"]].cumsum().to_numpy())  # levels with one trend
    returns.iloc[100] = 1e5
    assert not found(returns)
    assert not any(found(noise(rows, range(40), rows)) for rows in range(2, 120))


@pytest.mark.parametrize("rows", [200, 3000])
def test_a_close_relative_with_shocks_of_its_own_is_fitted_with_a_warning(rows):
    returns = noise(rows)
    banded = returns.assign(b=returns["a"] + 0.01 * returns["b"])  # as the Hong Kong dollar follows the American
    for frame, kind in ((banded.round(4), "returns"), (np.exp(banded.cumsum() / 100).round(7), "prices")):
        table = read_table(frame, kind=kind)
        assert said(table.warnings, "move as one, very nearly", "[data] columns")
        spillover.make_model("var", table)


def test_an_identity_is_fitted_on_request(tmp_path):
    parts = noise()
    parts = parts.assign(total=parts.sum(axis=1)).round(2)
    assert "allow_degenerate = true" in refusal(spillover.fit, parts, "var", progress=False)
    keys = {"errors": "normal", "output": tmp_path / "a.nc", "progress": False, "chains": 4, "draws": 100}
    assert said(spillover.fit(parts, "var", allow_degenerate=True, **keys).warnings, '"total" is the sum')
    assert spillover.load(tmp_path / "a.nc").job["model"]["allow_degenerate"]


def test_a_peg_is_refused_under_t_errors_alone():
    returns = noise(600)
    returns.iloc[400:, 1] = 0
    message = refusal(spillover.fit, returns, progress=False)
    assert said([message], '"b" stands still for 200 rows from 2021-07-14', "pegged")
    spillover.make_model("var", returns)
    spillover.make_model("eccc", returns[:415], errors="t")
    spillover.make_model("eccc", returns, errors="t", allow_degenerate=True)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_only_the_windows_in_which_a_series_is_flat_fail(tmp_path):
    returns = noise(180)
    returns.iloc[:60, 1] = returns.iloc[120:, 2] = 0
    study = spillover.study(returns, "var", window=60, step=60, output=tmp_path / "study.nc", progress=False)
    assert [entry.has_draws for entry in study.entries] == [False, True, False]
    assert '"b" does not move' in str(study.entries[0]) and '"c" does not move' in str(study.entries[2])


def test_a_series_that_a_window_lacks():
    returns = noise()
    returns.iloc[:100, 1] = np.nan
    table = read_table(returns, missing="closed").rows(slice(80))
    assert '"b" has 0 values in these 80 rows' in refusal(spillover.make_family, "eccc", table)
