"""Every way to fit makes the same choices, and a stored result keeps its own."""

import numpy as np
import pandas as pd
import pytest

import demcmc
import spillover
from tests.spillover.interactive.samples import LINKED, simulated
from tests.support import PLAIN_ZONES
from tests.support import demcmc as command

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"chains": 4, "warmup": 10, "draws": 8}
RETURNS = simulated(LINKED, 300)


def test_a_bare_job_file_has_the_draws_of_a_call(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    (job := tmp_path / "job.toml").write_text('[data]\npath = "returns.csv"\n[model]\nname = "eccc"\n')
    settings = [word for key, value in SHORT.items() for word in ("--set", f"sampler.{key}={value}")]
    done = command("run", job, *settings, ranks=2)
    assert done.stderr.count("Chose errors='t'") == done.stderr.count("Chose select=True") == 1, done.stderr
    stored, called = spillover.load(tmp_path / "runs/job.nc"), spillover.fit(tmp_path / "returns.csv", **SHORT)
    assert stored.draws().equals(called.draws())
    assert stored.chosen == called.chosen and stored.chosen.keys() >= {"errors", "select"}
    tried = command("submit", job, "--site", "generic", "--dry-run", *settings)
    assert tried.returncode == 0 and "Chose select=True" in tried.stderr, tried.stderr


def test_a_growing_study_keeps_its_choices(tmp_path):
    grown = simulated(LINKED, 900)

    grown.iloc[300:, 1] += 0.5 * grown.iloc[:, 0].shift().iloc[300:]
    keys = SHORT | {"window": 300, "step": 600, "output": tmp_path / "study.nc", "select": False}
    first = spillover.fit(grown[:300], "ccc", **keys)
    later = spillover.fit(grown, "ccc", **keys)
    assert first.chosen == later.chosen == {"errors": "t"} and len(later.fits) == 2
    assert spillover.fit(grown, "ccc", **keys, overwrite=True).chosen == first.chosen  # no choice looks ahead
    assert spillover.fit(grown, "ccc", **SHORT).chosen["mean"] == "var"


def test_each_variant_gets_its_own_choices():
    study = spillover.study(RETURNS, vary={"model.name": ["ccc", "eccc"]}, **SHORT)
    assert [job["model"].get("select") for job in study.jobs.values()] == [None, True]
    assert study.job["model"] == {"errors": "t"}


def test_a_job_that_drops_a_key_is_another_job(tmp_path):
    keys = SHORT | {"output": tmp_path / "fit.nc"}
    plain = spillover.fit(RETURNS, select=False, **keys)
    with pytest.raises(demcmc.InputError, match=r"model\.select"):
        spillover.fit(RETURNS, **keys)
    assert "select = false" in plain.write_job(tmp_path / "job.toml").read_text()


def test_realised_news_holds_none_of_the_next_zones_hours(tmp_path):
    stamps = pd.date_range("2021-01-01", periods=24 * 200, freq="h")
    moves = np.random.default_rng(1).normal(0, 0.001, len(stamps))
    closes = np.exp(moves.cumsum())
    pd.DataFrame({"open": closes / np.exp(moves), "close": closes}, stamps).to_csv(bars := tmp_path / "bars.csv")
    hours = {"early": ("02:00", "12:00"), "late": ("08:00", "18:00")}
    zones = [{"name": name, "timezone": "UTC", "open": a, "close": b} for name, (a, b) in hours.items()]
    keys = SHORT | PLAIN_ZONES | {"kind": "intraday", "timezone": "UTC", "zones": zones, "news": "realized"}
    for stated, last in (({}, 8), ({"realized_until": "close"}, 12)):
        for _ in range(2):  # the second call resumes
            fit = spillover.fit(bars, "zones", output=tmp_path / f"{last}.nc", **keys, **stated)
        by_hour, table = 100 * moves.reshape(-1, 24), spillover.open_fit(fit).family.table
        expected = [np.square(by_hour[:, own]).sum(axis=1) for own in (slice(2, last), slice(8, 18))]
        np.testing.assert_allclose(table.realized.T, expected, rtol=1e-6)
        np.testing.assert_allclose(table.values[:, 0], by_hour[:, 2:12].sum(axis=1), atol=1e-9)
