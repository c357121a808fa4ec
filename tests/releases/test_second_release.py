"""Results that the release e6f3a74 wrote. Never write them anew: every later release must open and resume them.

wide_warming.nc was stopped in warm-up, and interrupted_study.nc was killed in its third window. exact_var.nc is
from `spillover.fit`. means.json has the posterior means as that release read them.
"""

import json
import os
import resource
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import demcmc as engine
import spillover
from tests.support import demcmc

STORED = Path(__file__).parent / "second_release"
MEANS = json.loads((STORED / "means.json").read_text())


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "copy"))


def dated(posterior):
    """That release labelled the windows by text."""
    return posterior.assign_coords(window=posterior["window"].values.astype("datetime64"))


def assert_stored_means(path, name):
    means = engine.load(path).posterior.mean(("chain", "draw"))
    assert set(means) == set(MEANS[name])
    for parameter, expected in MEANS[name].items():
        np.testing.assert_allclose(means[parameter], expected, rtol=1e-12)


@pytest.mark.parametrize("name", MEANS)
def test_it_opens_whole(folder, name):
    assert_stored_means(folder / f"{name}.nc", name)
    assert len(spillover.load(folder / f"{name}.nc", progress=False).summary()) >= len(MEANS[name])


@pytest.mark.parametrize("name", ["wide", "select", "paper", "var"])
def test_a_run_has_its_densities_and_resumes_with_its_draws(folder, name):
    old, fit = engine.load(folder / f"{name}.nc"), spillover.open_fit(folder / f"{name}.nc")
    found = np.array([[fit.family.loglik(theta) for theta in chain] for chain in fit.theta])
    np.testing.assert_allclose(found, old.sample_stats.lp.values, rtol=0, atol=1e-8)

    done = demcmc("run", folder / f"{name}.toml", "--set", "sampler.draws=60")
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    new = engine.load(folder / f"{name}.nc")
    assert new.posterior.sizes["draw"] == 60 and new.posterior.isel(draw=slice(20)).equals(old.posterior)
    later = new.sample_stats.lp.values[:, 20:]
    assert abs(later.mean() - found.mean()) < found.std() and len(np.unique(later)) > later.size / 2


def test_a_wide_run_resumes_from_warm_up(folder):
    done = demcmc("run", folder / "wide_warming.toml")
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    found, same = (engine.load(folder / f"{name}.nc").sample_stats.lp.values for name in ("wide_warming", "wide"))
    assert found.shape == same.shape and abs(found.mean() - same.mean()) < same.std()


@pytest.mark.parametrize("name", ["study", "var_study"])
def test_a_finished_study_stands_and_takes_new_days(folder, name):
    assert demcmc("run", folder / f"{name}.toml").returncode == 0
    assert_stored_means(folder / f"{name}.nc", name)
    old, rows = engine.load(folder / f"{name}.nc").posterior, (folder / "returns.csv").read_text().splitlines()
    days = np.datetime64("2021-07-14") + np.arange({"study": 5, "var_study": 100}[name])
    more = [f"{day},{row.partition(',')[2]}" for day, row in zip(days, rows[1:], strict=False)]
    (folder / "returns.csv").write_text("\n".join([*rows, *more]))
    done = demcmc("run", folder / f"{name}.toml")
    assert done.returncode == 0 and "Making 1 of" in done.stderr, done.stderr
    assert engine.load(folder / f"{name}.nc").posterior.isel(window=slice(-1)).equals(dated(old))


def test_an_interrupted_study_keeps_its_finished_fits(folder):
    for claim in folder.rglob("*.claim"):
        os.utime(claim, (0, 0))  # the kill was long ago, whatever time the checkout gave the file
    done = demcmc("run", folder / "interrupted_study.toml")
    assert done.returncode == 0 and "Making 3 of" in done.stderr, done.stderr
    whole, resumed = (engine.load(folder / f"{name}.nc").posterior for name in ("study", "interrupted_study"))
    assert resumed.sizes["window"] == 5 and resumed.isel(window=slice(2)).equals(dated(whole).isel(window=slice(2)))


@pytest.mark.filterwarnings("ignore")
def test_the_call_that_made_a_vars_exact_draws_finds_them_again(folder):
    spillover.fit(folder / "returns.csv", "var", columns=["a", "b"], output=folder / "exact_var.nc", progress=False)
    assert_stored_means(folder / "exact_var.nc", "exact_var")


def test_a_var_that_was_sampled_is_not_called_exact_once_exact_draws_follow(folder):
    done = demcmc("run", folder / "var.toml", "--set", "sampler.draws=500")
    assert "Converged" in done.stderr and "exact" not in done.stderr
    assert "Exact" not in repr(spillover.load(folder / "var.nc", progress=False))


def test_a_window_of_an_answer_finds_its_fit(folder):
    with spillover.open_study(folder / "var_study.nc") as study:
        window = spillover.connectedness(study)["window"].values[1]
        for label in (
            window,
            str(window),
            window.astype("M8[ns]"),
            window.astype("M8[D]").item(),
            pd.Timestamp(window),
        ):
            assert study.select(window=label) == [study.entries[1]]


def test_a_touched_result_stays_open_and_many_can_be(folder):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 30, limits[1]))  # noqa: PTH208
    try:
        fits = [spillover.load(folder / "paper.nc", progress=False) for _ in range(40)]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    os.utime(folder / "paper.nc")
    assert len(fits[0].summary())
