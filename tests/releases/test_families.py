"""A short run of each family, and of one from outside the package, as format version 1 stored them.

Never write them anew: they stand for what users have. outside.py changes only by the upgrade steps of CHANGELOG.md.
"""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import demcmc as engine
import spillover
from tests.support import demcmc

STORED = Path(__file__).parent / "format_1" / "families"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(STORED)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [str(STORED), os.environ.get("PYTHONPATH")])))
    return Path(shutil.copytree(STORED, tmp_path / "copy"))


@pytest.mark.parametrize("name", [path.stem for path in sorted(STORED.glob("*.nc"))])
def test_it_opens_with_its_densities_and_resumes_with_its_draws(folder, name):
    old, fit = engine.load(folder / f"{name}.nc"), spillover.open_fit(folder / f"{name}.nc")
    found = [[fit.family.loglik(theta) for theta in chain] for chain in fit.theta]
    np.testing.assert_allclose(found, old.sample_stats.lp.values, rtol=0, atol=1e-8)

    done = demcmc("run", folder / f"{name}.toml", "--set", "sampler.draws=30")
    assert "Resuming" in done.stderr and "Traceback" not in done.stderr, done.stderr
    new = engine.load(folder / f"{name}.nc").posterior
    assert new.sizes["draw"] == 30 and new.isel(draw=slice(20)).equals(old.posterior)


def test_an_outside_family_is_sampled_optimised_and_analysed(folder):
    done = demcmc("run", folder / "outside.toml", "--overwrite", "--set", "sampler.draws=300")
    assert "Traceback" not in done.stderr, done.stderr
    fit = spillover.open_fit(folder / "outside.nc")
    best, draws = spillover.optimize(fit.family), fit.sample()
    assert best.converged and best.loglik >= max(map(fit.family.loglik, draws))
    assert np.all(abs(best.theta - draws.mean(axis=0)) < draws.std(axis=0))
    np.testing.assert_allclose(spillover.gradient(fit.family, best.params)["omega"], 0, atol=1e-3)
    assert np.isfinite(spillover.impulse_responses(fit, horizon=3).to_array()).any()
    assert demcmc("report", folder / "outside.nc", "--out", folder / "page.html").returncode == 0
