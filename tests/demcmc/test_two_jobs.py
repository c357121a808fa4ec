"""Two jobs on one output never harm each other, even where locks hold within a node only."""

import contextlib
import errno
import fcntl
import signal
import socket
import subprocess
import threading

import pytest

from demcmc.errors import InputError, StorageError
from demcmc.storage import lock
from demcmc.storage.files import writing
from tests.demcmc.cluster.harness import Subject, assert_same, uninterrupted, wait_for
from tests.support import command_line

SETTINGS = {"warmup": 40, "draws": 400}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return uninterrupted(tmp_path_factory.mktemp("expected"), **SETTINGS)


@pytest.fixture
def elsewhere(monkeypatch):
    """This process is on another node than those that it starts, and sees none of their locks."""
    monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(fcntl, "lockf", lambda *_: None)


@contextlib.contextmanager
def first_job(folder):
    """A slow one, with a segment on disk. The next to start is fast."""
    subject = Subject(folder, **SETTINGS)
    subject.set_knobs(pause=3e-3)
    with subject.running() as job:
        wait_for(lambda: list(subject.parts.glob("*.h5")))
        subject.set_knobs()
        yield subject, job


def test_a_second_job_on_another_node_is_refused_and_the_first_goes_on(tmp_path, expected, elsewhere):
    with first_job(tmp_path) as (subject, job):
        with pytest.raises(InputError, match=rf"Another job \(process {job.pid} on .+\) is writing"):
            subject.run_here(overwrite=True)
        with pytest.raises(InputError, match="Another job"):
            lock.refuse_if_locked(subject.parts, subject.result)
        job.terminate()
        assert job.wait(60) == 75
    subject.run_here()
    assert_same(subject.contents(), expected)


def test_a_frozen_job_keeps_its_claim_where_fcntl_holds_and_else_yields_it(tmp_path, expected, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "_PATIENCE", 0.2)
    monkeypatch.setattr(lock, "_LEASE", 0.5)
    with first_job(tmp_path) as (subject, job):
        job.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="Another job"):
                subject.run_here()
            monkeypatch.setattr(fcntl, "lockf", lambda *_: None)
            subject.run_here()
        finally:
            job.send_signal(signal.SIGCONT)
        before = subject.result.read_bytes()
        said = job.stderr.read()
        assert (job.wait(60), "another took over" in said, "Traceback" in said) == (1, True, False), said
    assert subject.result.read_bytes() == before
    assert_same(subject.contents(), expected)


def test_a_requeued_job_does_not_wait_for_its_own_last_start(tmp_path, expected, elsewhere, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "42")
    with first_job(tmp_path) as (subject, job):
        with pytest.raises(InputError, match="Slurm job 42"):  # another step of the same start
            subject.run_here()
        job.kill()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    waits = []
    with lock.locked(subject.parts, subject.result, waits.append):
        assert not waits
    subject.run_here()
    assert_same(subject.contents(), expected)


def test_a_takeover_just_before_the_rename_makes_it_fail(tmp_path, elsewhere, monkeypatch):
    folder, result = tmp_path / "parts", tmp_path / "result.nc"
    confirm = lock.Claim.confirm
    with contextlib.ExitStack() as stack:
        claim = stack.enter_context(lock.locked(folder, result))

        def confirm_and_be_overtaken(self):
            confirm(self)
            stack.enter_context(lock.locked(folder, result))

        monkeypatch.setattr(lock.Claim, "confirm", confirm_and_be_overtaken)
        with pytest.raises(StorageError, match="another took over"), writing(result, claim):
            pass
    assert not result.exists()


def test_without_any_locks_one_of_several_jobs_that_start_at_once_wins(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    monkeypatch.setattr(lock, "_PATIENCE", 0.3)
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.05)
    start, outcomes = threading.Barrier(4), []

    def job():
        start.wait()
        try:
            with lock.locked(tmp_path / "parts", tmp_path / "result.nc"):
                outcomes.append("held")
                wait_for(lambda: len(outcomes) == 4, 60)
        except InputError:
            outcomes.append("refused")

    threads = [threading.Thread(target=job) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["held", "refused", "refused", "refused"]
    assert not list(tmp_path.iterdir())


@pytest.mark.system
def test_a_second_job_is_refused_on_a_file_system_whose_locks_really_are_local(tmp_path, expected):
    """Through a FUSE mount of the same folder, which like BeeGFS keeps its locks to itself."""
    mount = tmp_path / "mount"
    mount.mkdir()
    with first_job(tmp_path / "job") as (subject, job):
        script = 'hostname elsewhere; bindfs "$1" "$2"; cd "$2"; shift 2; flock -n result.nc.parts/lock true; "$@"'
        apart = ["unshare", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        command = [*apart, "sh", "-ec", script, "sh", subject.folder, mount, *command_line("run", "job.toml")]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert (done.returncode, "Another job" in done.stderr) == (2, True), done.stderr
        job.terminate()
        assert job.wait(60) == 75
    subject.run_here()
    assert_same(subject.contents(), expected)
