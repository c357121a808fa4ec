"""Results that format version 1 wrote. Never write them anew: every later release must open and resume them.

finished.nc is a converged run of finished.toml. interrupted.nc, with its folder of segments, is a run of
interrupted.toml that was killed with draws in a segment that the result file does not have yet.
"""

import json
import shutil
from pathlib import Path

import arviz
import numpy as np
import pytest

import demcmc as engine
import spillover
from tests.support import demcmc


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "copy"))


def test_a_finished_result_opens_whole_and_extends(folder):
    old = engine.load(folder / "finished.nc")
    assert (old.attrs["demcmc_format"], old.attrs["status"]) == (1, "converged")
    expected = json.loads((folder / "finished.json").read_text())
    assert arviz.summary(old, round_to="none")["mean"].to_dict() == pytest.approx(expected, rel=1e-12)
    fit = spillover.open_fit(folder / "finished.nc")
    assert fit.family.loglik(fit.theta[2, 7]) == pytest.approx(old.sample_stats.lp.values[2, 7], abs=1e-6)

    length = old.posterior.sizes["draw"]
    done = demcmc("run", folder / "finished.toml", "--set", f"sampler.draws={length + 50}")
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    new = engine.load(folder / "finished.nc").posterior
    assert new.sizes["draw"] == length + 50 and new.isel(draw=slice(length)).equals(old.posterior)


def test_an_interrupted_result_opens_and_resumes_from_its_segment(folder):
    assert engine.load(folder / "interrupted.nc").attrs["status"] == "running"
    done = demcmc("run", folder / "interrupted.toml")
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    x, saved = engine.load(folder / "interrupted.nc").posterior["x"].values, np.load(folder / "interrupted.npy")
    assert x.shape[1] > saved.shape[1] > 0 and np.array_equal(x[:, : saved.shape[1]], saved)
    assert np.all(np.abs(x.mean(axis=(0, 1)) - [1, -2]) < 4 / np.sqrt(1000))  # unit variances; ESS above 1,000
    assert not (folder / "interrupted.nc.parts").exists()
