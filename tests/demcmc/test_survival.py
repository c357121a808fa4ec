"""A run outlives signals and kills, keeps other jobs out, can be read meanwhile, and can be extended."""

import json
import os
import random
import signal
import subprocess
import time

import numpy as np
import pytest

import demcmc
from demcmc.errors import InputError
from tests import support
from tests.demcmc.cluster.harness import Subject, assert_same, read_until, uninterrupted, wait_for

LONG = {"ess": 15_000}
SHORT = {"warmup": 40, "draws": 120}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return uninterrupted(tmp_path_factory.mktemp("expected"), **LONG)


def test_kills_at_random_moments_on_changing_ranks_change_no_draw(tmp_path, expected):
    subject, chance = Subject(tmp_path, **LONG), random.Random(1)
    subject.set_knobs(pause=3e-5, saving_often=True)
    for ranks, victim, phase in [(None, 0, "annealing"), (2, 1, "warm-up"), (None, 0, "sampling")]:
        with subject.running(ranks=ranks) as job:
            read_until(job, f"{phase} |")
            time.sleep(chance.uniform(0.05, 0.4))
            assert subject.kill(job, [victim]) != 0
        assert demcmc.load(subject.result).posterior.sizes["chain"] == 8
    assert (subject.parts / "lock").exists()
    subject.set_knobs()
    subject.run_here()
    assert_same(subject.contents(), expected)
    assert not subject.parts.exists()


def test_a_running_job_can_be_read_keeps_a_second_out_and_saves_on_a_signal(tmp_path, expected):
    subject = Subject(tmp_path, **LONG)
    subject.run_here("sampler.max_draws=10")
    subject.set_knobs(pause=2e-3, saving_often=True)
    with subject.running() as job:
        read_until(job, "sampling |")
        subject.set_knobs()
        summary = json.loads(support.demcmc("summary", subject.result, "--json").stdout)
        assert summary["status"] == "running"
        wait_for(lambda: demcmc.load(subject.result).posterior.sizes["draw"] > summary["draws"])
        seen = demcmc.load(subject.result).posterior["mu"].to_numpy()
        np.testing.assert_array_equal(seen, expected["posterior"][0, :, : seen.shape[1]])
        with pytest.raises(InputError, match=rf"Another job \(process {job.pid} on .+\) is writing"):
            subject.run_here(overwrite=True)
        while job.poll() is None:  # Slurm may repeat itself
            job.send_signal(signal.SIGTERM)
            time.sleep(0.01)
        assert job.returncode == 75
    assert subject.contents()["status"] == "stopped"
    subject.run_here()
    assert_same(subject.contents(), expected)


def test_a_signal_ends_a_job_whose_model_is_still_being_built(tmp_path):
    (tmp_path / "model.py").write_text(
        "import sys, time\nprint('building', file=sys.stderr, flush=True)\ntime.sleep(3600)\n"
    )
    (tmp_path / "job.toml").write_text('[model]\nfile = "model.py"\n')
    words = support.command_line("run", tmp_path / "job.toml")
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as job:
        try:
            next(line for line in job.stderr if "building" in line)
            job.send_signal(signal.SIGTERM)
            assert job.wait(120) == 75 and "no draw unsaved" in job.stderr.read()
        finally:
            job.kill()


def test_one_ranks_signal_stops_and_saves_all(tmp_path, expected):
    subject = Subject(tmp_path, save_every=600, **LONG)
    subject.set_knobs(pause=1e-4)
    with subject.running(ranks=2) as job:
        read_until(job, "annealing |")
        os.kill(subject.pid(1), signal.SIGUSR1)
        read_until(job, "Stopped by a signal and saved")
        assert job.wait(60) == 75
    assert subject.contents()["warmup_posterior"].size
    subject.set_knobs()
    subject.run_here()
    assert_same(subject.contents(), expected)


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_a_run_made_of_many_time_limits_equals_one_without(tmp_path, scheme):
    settings = {"warmup": 8, "draws": 6, "scheme": scheme}
    subject = Subject(tmp_path / "cut", **settings)
    statuses = [subject.run_here("sampler.max_time=1e-9").status for _ in range(14)]
    assert statuses == ["max_time"] * 13 + ["drawn"]
    assert_same(subject.contents(), uninterrupted(tmp_path / "whole", **settings))


def test_more_draws_extend_a_finished_run(tmp_path):
    subject = Subject(tmp_path / "extended", **SHORT)
    subject.run_here("sampler.draws=50")
    subject.run_here()
    assert_same(subject.contents(), uninterrupted(tmp_path / "whole", **SHORT))


def test_a_higher_ess_extends_a_finished_run_and_the_same_ess_leaves_it(tmp_path, expected):
    subject = Subject(tmp_path, ess=200, rhat=1.05)
    assert subject.run_here().status == "converged"
    first = subject.contents()
    subject.run_here()
    assert_same(subject.contents(), first)
    outcome = subject.run_here("sampler.ess=5000")
    assert min(found.ess_bulk for found in outcome.diagnoses.values()) > 5000
    draws = subject.contents()["posterior"]
    assert draws.shape[2] > first["posterior"].shape[2]
    np.testing.assert_array_equal(draws, expected["posterior"][..., : draws.shape[2]])


@pytest.mark.parametrize(
    ("override", "knobs", "named"),
    [
        ("sampler.seed=2", {}, r"sampler.seed \(1 there, 2 now\)"),
        ("sampler.chains=6", {}, "sampler.chains"),
        ("sampler.seed=1", {"datum": 3.0}, "the data"),
        ("sampler.seed=1", {"nan_above": -9.0}, "the model, whose density"),
    ],
)
def test_a_changed_job_is_refused_by_name_and_the_result_left_alone(tmp_path, override, knobs, named):
    subject = Subject(tmp_path, warmup=4, draws=4)
    subject.run_here()
    before = subject.result.read_bytes()
    subject.set_knobs(**knobs)
    with pytest.raises(InputError, match=f"Changed: {named}"):
        subject.run_here(override)
    assert subject.result.read_bytes() == before


def test_a_nan_density_is_counted_across_a_resumption(tmp_path):
    subjects = [Subject(tmp_path / name, **SHORT) for name in ("resumed", "whole")]
    for subject in subjects:
        subject.set_knobs(nan_above=1.5)
    subjects[0].run_here("sampler.draws=50")
    resumed, whole = (subject.run_here().warnings for subject in subjects)
    assert resumed == whole
    assert "NaN" in whole[0]
    assert subjects[0].contents()["posterior"][0].max() <= 1.5
