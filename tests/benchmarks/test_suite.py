"""The parts of the benchmark that need no other sampler. Nothing here depends on how long anything takes."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from peers.common import Posterior
from suite import draws, jobs, ranks
from suite.tables import Tables

from demcmc.job import build_model, load_job
from demcmc.sampling.target import DENSITY, JACOBIAN
from spillover.families.building import family_from_job
from tests.support import ROOT


def bench(*words):
    command = [sys.executable, ROOT / "benchmarks" / "run.py", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def test_a_row_is_measured_once_and_missing_data_are_named(tmp_path):
    words = ["ours", "--on", "bond", "eurusd", "--seeds", "1", "--out", tmp_path]
    first = bench(*words)
    assert first.returncode == 0, first.stderr
    assert "| bond | 1 of 1 |" in first.stdout
    assert "eurusd: left out" in first.stderr
    record = json.loads((tmp_path / "ours.bond.1.json").read_text())
    assert record["ess"] > jobs.ESS
    assert record["rhat"] < jobs.RHAT
    assert bench(*words).stdout == first.stdout
    assert json.loads((tmp_path / "ours.bond.1.json").read_text()) == record


def test_the_peers_get_the_samplers_own_density(tmp_path):
    posterior = Posterior(family_from_job(load_job(jobs.write_job("bond", None, tmp_path)), quiet=True))
    rng, d = np.random.default_rng(1), posterior.size
    x = np.array([posterior.model.initial(rng) for _ in range(30)])
    u = np.array([posterior.target.from_natural(row) for row in x])
    u[::4] *= -1  # outside the constraints
    points = posterior.target.points(u)
    inside = np.isfinite(points[:, d + DENSITY])
    expected = np.where(inside, points[:, d + DENSITY] + points[:, d + JACOBIAN], -np.inf)
    assert 8 < inside.sum() < 30
    np.testing.assert_allclose(posterior(u), expected, rtol=1e-12)
    np.testing.assert_allclose(posterior.natural(u[inside]), x[inside], rtol=1e-7)
    assert posterior.calls == posterior.target.calls


def test_the_spread_between_seeds_exposes_coupled_chains():
    noise = np.random.default_rng(1).standard_normal((3, 4, 200, 100))
    assert draws.spread([draws.summarise(run) for run in noise]) == pytest.approx(1, abs=0.2)  # 4 errors of 5%
    copies = np.repeat(noise[:, :1], 4, axis=1)
    assert draws.spread([draws.summarise(run) for run in copies]) == pytest.approx(2, rel=0.2)


def test_an_unmixed_peer_is_shown_as_a_bound(tmp_path):
    run = {"ess": 1000, "seconds": 1, "calls": 1000, "rhat": 1.0, "mean": [0], "sd": [2], "error": [0.3]}
    records = {
        "ours": run | {"warmup_calls": 0, "job_seconds": 5, "converged": True},
        "emcee": run | {"ess": 10, "rhat": 1.3, "mean": [1], "error": [0.4]},
        "numpyro": run | {"ess": 50},
    }
    for row, record in records.items():
        (tmp_path / f"{row}.fx.1.json").write_text(json.dumps(record))
    text = Tables(tmp_path).markdown()
    assert "| emcee DE | ≤ 10 | ≥ 100× | 1,000 | 1.300 |  | 0.50 | 2.0 |" in text
    assert "| NumPyro NUTS | 50 | 20× |" in text
    assert "| fx | NumPyro NUTS | its rate, with no warm-up | ≥ 200 | ≥ 40× |" in text


def test_the_terms_are_recovered_from_the_ledgers():
    def ledger(size, rank):
        return {
            "start": {"work": 2},
            "warmup": {"work": 2 + 0.5 + 16 / size},
            "end": {"work": 2 + 0.5 + 80 / size, "root": 1.0 * (rank == 0), "meetings": 10},
        }

    record = {"one": [ledger(1, 0)], "many": [ledger(8, rank) for rank in range(8)]}
    found = ranks.terms(record | {"meeting_seconds": 0.01, "byte_seconds": 0})
    assert found["warm-up"] == ranks.Terms(0, 0.5, 16, 0, 0)
    assert ranks.speed_up([found["sampling"]], 64) == pytest.approx(65 / (1 + 1 + 0.6))


def test_the_probe_follows_a_run(tmp_path):
    job = jobs.write_job("bond", None, tmp_path)
    short = jobs.run_arguments(job, tmp_path / "x.nc", "sampler.chains=4", "sampler.warmup=8", "sampler.draws=8")
    first, second = json.loads(
        jobs.python([ranks.PROBE, "ledger", *short], 2, ranks.YIELDING).output.splitlines()[-1]
    )
    assert 0 < first["start"]["meetings"] < first["warmup"]["meetings"] < first["end"]["meetings"]
    assert first["end"]["meetings"] == second["end"]["meetings"]
    assert "root" in first["end"]
    assert "root" not in second["end"]
    assert ranks.start_up(job).output == ""  # a finished run prints its estimates


def test_the_scaling_script_halves_the_ranks_and_the_nodes(tmp_path):
    assert build_model(load_job(ROOT / "jobs" / "scaling.toml")).size == 24
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\necho "$3 $4 $7" >&2\nsleep 0.01\n')
    srun.chmod(0o755)
    slurm = {"SLURM_NTASKS": "128", "SLURM_JOB_NUM_NODES": "2", "FEWEST": "32"}
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", **slurm}
    command = ["bash", ROOT / "slurm" / "scaling.sbatch", "job.toml"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    started = [(2, 128), (2, 128), (1, 64), (1, 32)]
    assert done.stderr.splitlines() == [f"--nodes={nodes} --ntasks={tasks} job.toml" for nodes, tasks in started]
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["ranks", "32", "64", "128"]
