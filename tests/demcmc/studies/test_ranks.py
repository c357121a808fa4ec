"""A study gives the same draws on any number of ranks, and after kills and signals."""

import contextlib
import os
import signal
import subprocess

import pytest
import tomli_w

import demcmc
from demcmc.storage.study_file import StudyFile
from tests.demcmc.cluster.harness import Subject, wait_for
from tests.demcmc.studies.cases import assert_same, contents, garch_job
from tests.support import ENVIRONMENT, command_line
from tests.support import demcmc as command

WINDOWS = 6


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return contents(demcmc.run_study(garch_job(tmp_path_factory.mktemp("alone"), WINDOWS), progress=False).path)


@pytest.mark.parametrize("ranks", [3, pytest.param(64, marks=pytest.mark.study)])
def test_the_draws_do_not_depend_on_the_ranks(expected, tmp_path, ranks):
    done = command("run", garch_job(tmp_path, WINDOWS), ranks=ranks, timeout=3000)
    assert done.returncode == 0, done.stderr
    assert_same(contents(tmp_path / "result.nc"), expected)
    assert not (tmp_path / "result.nc.parts").exists()


def seeds_of(folder, **knobs):
    subject = Subject(folder)
    subject.set_knobs(**knobs)
    tables = {
        "model": {"file": "subject.py"},
        "sampler": {"chains": 8, "warmup": 100, "draws": 200},
        "study": {"vary": {"sampler.seed": [1, 2, 3, 4]}},
        "output": {"path": "result.nc", "save_every": 0.01},
    }
    subject.job.write_text(tomli_w.dumps(tables))
    return subject


@contextlib.contextmanager
def started(job, ranks):
    """In a session of its own, so that it can be killed whole."""
    process = subprocess.Popen(
        command_line("run", job, ranks=ranks),
        env=os.environ | ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(120)


def test_a_signal_to_one_rank_stops_all_and_a_killed_rank_loses_nothing(tmp_path):
    expected = contents(demcmc.run_study(seeds_of(tmp_path / "alone").job, progress=False).path)
    subject = seeds_of(tmp_path / "shared", pause=0.001)

    def saves():
        return set(subject.parts.glob("*/*.nc.parts/*.h5"))

    for number, code in ((signal.SIGUSR1, {75}), (signal.SIGKILL, {9, 15, 137, 255})):
        before = saves()
        with started(subject.job, 2) as process:
            wait_for(lambda: len({path.parent for path in saves() - before}) == 2)  # noqa: B023
            os.kill(subject.pid(1), number)
            assert process.wait(120) in code
        with StudyFile(subject.result) as study:
            assert study.status == ("stopped" if number == signal.SIGUSR1 else "running")
    subject.set_knobs()
    demcmc.run_study(subject.job, progress=False)
    assert_same(contents(subject.result), expected)


def test_a_model_that_raises_on_one_rank_spoils_no_other_fit(tmp_path):
    subject = seeds_of(tmp_path, fail_at=5000, ranks=[1], others_pause=1e-5)
    done = command("run", subject.job, ranks=2)
    assert (done.returncode, "planted failure" in done.stderr) == (1, True), done.stderr
    with StudyFile(subject.result) as study:
        assert {entry.status for entry in study.entries} - {"converged", "drawn"} == {"failed"}
        assert any(entry.has_draws for entry in study.entries)
    subject.set_knobs()
    assert all(entry.has_draws for entry in demcmc.run_study(subject.job, progress=False).entries)


@pytest.mark.study
def test_warm_starts_survive_kills(expected, tmp_path):
    job = garch_job(tmp_path, WINDOWS)

    def begun():
        return {path.name for path in tmp_path.glob("result.nc.parts/*/*.nc")}

    for ranks in (None, 2, None):
        before = begun()
        with started(job, ranks) as process:
            wait_for(lambda: begun() - before or process.poll() is not None)  # noqa: B023
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert command("run", job).returncode == 0
    assert_same(contents(tmp_path / "result.nc"), expected)
