"""Analyses along a study's dimensions."""

import inspect
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import demcmc
import spillover
from spillover.analysis.catalogue import ANALYSES
from spillover.analysis.declaration import objection
from spillover.analysis.fit import open_fit
from spillover.analysis.studies.stacking import along, probability_above
from tests.demcmc.studies.cases import QUICK
from tests.spillover.analysis.networks import NONNEGATIVE, eccc_network
from tests.support import PLAIN, PLAIN_ZONES, ROOT
from tests.support import demcmc as command

PERIODS = {"calm": [2001, 2002], "wild": [2003, 2004]}


@pytest.fixture(scope="module")
def returns():
    """A GARCH(1,1), whose shocks are three times as large from 2003 on."""
    days, rng = pd.bdate_range("2001", "2004-12-31"), np.random.default_rng(1)
    values, variance = np.empty(len(days)), 1.0
    for t in range(len(days)):
        values[t] = np.sqrt(variance) * rng.standard_normal()
        variance = 0.2 + 0.2 * values[t] ** 2 + 0.6 * variance
    return pd.DataFrame({"a": values * np.where(days.year > 2002, 3, 1)}, days)


def study_of(returns, folder, **keys):
    return spillover.study(returns, "eccc", output=folder / "study.nc", progress=False, **QUICK, **PLAIN | keys)


@pytest.fixture(scope="module")
def windows(returns, tmp_path_factory):
    return study_of(returns[:440], tmp_path_factory.mktemp("windows"), window=400, step=20)


@pytest.fixture(scope="module")
def periods(returns, tmp_path_factory):
    return study_of(returns, tmp_path_factory.mktemp("periods"), periods=PERIODS, vary={"sampler.seed": [1, 2]})


def test_an_analysis_of_a_study_stacks_those_of_its_fits(windows, returns):
    found = spillover.persistence(windows.path, draws=50)
    assert found.indexes["window"].equals(returns.index[[399, 419, 439]])
    for entry, fit in windows.fits():
        np.testing.assert_array_equal(fit.family.table.values, returns.to_numpy()[entry.rows])
        xr.testing.assert_equal(
            found.sel(entry.labels, drop=True), spillover.persistence(fit, draws=50).astype(float)
        )


def test_days_that_a_window_lacks_are_nan(windows):
    found = spillover.volatilities(windows, draws=5)["volatility"].sel(statistic="mean", series="a")
    assert found.shape == (3, 440)
    assert [np.flatnonzero(row.notnull())[[0, -1]].tolist() for row in found] == [[0, 399], [20, 419], [40, 439]]


def test_a_window_sees_nothing_of_later_days(windows, returns, tmp_path):
    changed = returns[:440].copy()
    changed[420:] *= 10
    other = study_of(changed, tmp_path, window=400, step=20)
    same = [
        np.array_equal(windows.draws(a), other.draws(b))
        for a, b in zip(windows.entries, other.entries, strict=True)
    ]
    assert same == [True, True, False]


def test_periods_give_the_probability_that_a_quantity_rose(periods):
    def both(fit):
        omega = fit.family.layout.labels.index("omega[a]")
        return xr.Dataset({"omega": fit.summarise(lambda theta: theta[omega])})

    rose = along(periods, both, variant="sampler.seed=1")["probability_rose_omega"]
    assert rose.sel(period="wild", since="calm") > 0.95 > 0.05 > rose.sel(period="calm", since="wild")
    assert rose.sel(period="calm", since="calm").isnull()
    names = [name for name in spillover.persistence(periods, draws=50) if name.startswith("probability_rose_")]
    assert "probability_rose_persistence" in names


def test_the_probability_counts_all_pairs_and_no_tie():
    later, earlier = np.array([[1.0, 0], [3, 0], [np.nan, 0]]), np.array([[0.0, 0], [2, 0], [4, 0]])
    assert probability_above(later, earlier).tolist() == [0.5, 0]


def test_a_fit_that_the_analysis_refuses_is_nan_with_a_warning(windows):
    def choosy(fit):
        if str(fit.days[-1]) == windows.coords["window"][1]:
            raise demcmc.InputError("Not this one.")
        return xr.Dataset({"days": len(fit.days)})

    found = along(windows, choosy)
    np.testing.assert_array_equal(found["days"], [400, np.nan, 400])
    assert found.attrs["warnings"] == [f"No answer for {windows.coords['window'][1]}: Not this one."]
    with pytest.raises(demcmc.InputError, match="two series or more"):
        spillover.spillover_table(windows)


def test_an_extracted_fit_is_a_result_like_any_other(windows, tmp_path):
    windows.save(windows.entries[1], tmp_path / "fit.nc")
    alone, within = open_fit(tmp_path / "fit.nc"), windows.fit(windows.entries[1])
    np.testing.assert_array_equal(alone.theta, within.theta)
    assert np.array_equal(alone.days, within.days)
    assert alone.family.loglik(alone.centre) == within.family.loglik(within.centre)
    with pytest.raises(demcmc.InputError, match="holds a study"):
        open_fit(windows.path)


def test_analyze_prints_the_studys_dimensions(periods):
    done = command("analyze", periods.path, "persistence", "--draws", 20)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert (set(table["period"]), set(table["variant"])) == (set(PERIODS), {"sampler.seed=1", "sampler.seed=2"})
    assert json.loads(command("summary", periods.path, "--json").stdout)["seeds"]["pairs"] == 2


def test_a_grid_that_differs_between_fits_is_joined_by_position(windows):
    def on_its_own_grid(fit):
        grid = fit.family.table.scale * [-1.0, 0, 1]
        return xr.Dataset({"square": ("shock", grid**2)}, {"shock": grid})

    found = along(windows, on_its_own_grid)
    assert found["square"].shape == (3, 3)
    np.testing.assert_array_equal(found["square"], found["shock_value"] ** 2)


@pytest.mark.study
def test_a_link_that_starts_halfway_is_found_there_and_not_before():
    halves = [eccc_network(np.array([[0, 0], [weight, 0]]), 2000, seed=1).values for weight in (0, 0.11)]
    table = spillover.Table(np.vstack(halves), ("a", "b"))
    keys = PLAIN | {"select": True, "progress": False, **NONNEGATIVE, **QUICK}
    found = spillover.links(spillover.study(table, "eccc", window=2000, step=2000, **keys))["probability"]
    before, after = found.sel(source="a", target="b").values
    assert before < 0.5 and after > 0.95
    assert (found.sel(source="b", target="a") < 0.5).all()

    def likely(warm_start):
        study = spillover.study(
            table.rows(slice(1000, 3100)), "eccc", window=2000, step=100, warm_start=warm_start, **keys
        )
        return study.diagnoses(window=2100)

    for warm, cold in zip(likely(True).values(), likely(False).values(), strict=True):
        assert abs(warm.mean - cold.mean) <= 4 * np.sqrt(warm.sd**2 / warm.ess_bulk + cold.sd**2 / cold.ess_bulk)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_every_analysis_takes_a_study():
    keys = PLAIN_ZONES | {"chains": 8, "warmup": 40, "draws": 4, "keep": 8, "progress": False}
    periods = {"early": [1, 300], "late": [301, 600]}
    study = spillover.study(ROOT / "models/spillover/examples/bond.csv", "zones", periods=periods, **keys)
    fit = study.fit(period="late")
    names = [analysis.__name__ for analysis in ANALYSES.values() if not objection(analysis, fit.family)]
    for name in (name for name in names if name != "evidence"):  # which needs more draws
        analysis = getattr(spillover, name)
        few = {key: 2 for key in ("draws", "points") if key in inspect.signature(analysis).parameters}
        whole, late = analysis(study, **few), analysis(fit, **few)
        for key, variable in late.data_vars.items():
            labels = {dim: late[dim] for dim in variable.dims if dim in late.coords and f"{dim}_value" not in whole}
            np.testing.assert_array_equal(whole[key].sel(period="late", **labels), variable, f"{name}: {key}")
            is_banded = "statistic" in variable.dims and "day" not in variable.dims
            is_banded &= name != "prior_sensitivity"  # its bands are of weighted draws
            assert not is_banded or f"probability_rose_{key}" in whole or "_value" in str(whole), f"{name}: {key}"
