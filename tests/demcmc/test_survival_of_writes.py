"""Whichever write fails, the published file opens and the same command finishes the run."""

import errno
import hashlib
import io
import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import demcmc
from demcmc.errors import StorageError
from demcmc.storage import store
from tests import support
from tests.demcmc.cluster.harness import Subject, assert_same, uninterrupted

SETTINGS = {"chains": 4, "warmup": 4, "draws": 12}


def watch_disk(patch, before):
    """Call `before(name)` ahead of each operation that changes the disk."""

    def watched(function):
        return lambda *args, **keys: before(function.__name__) or function(*args, **keys)

    class File(io.FileIO):
        write, truncate = watched(io.FileIO.write), watched(io.FileIO.truncate)

    def open_(path, mode="r", *args, plain=Path.open, **keys):
        return watched(File)(path, "w+") if mode == "w+b" else plain(path, mode, *args, **keys)

    patch.setattr(Path, "open", open_)
    for name in ("fsync", "replace", "unlink"):
        patch.setattr(os, name, watched(getattr(os, name)))


class Disk:
    """What a subject has on disk, and the distinct states of that which have been seen."""

    def __init__(self, subject):
        self.subject, self.states = subject, {}

    def read(self):
        paths = [self.subject.result, *self.subject.parts.glob("*")]
        return {path: path.read_bytes() for path in paths}

    def note(self):
        """Of a draft, the fact that there is one makes the state; no reader ever opens it."""
        files = self.read()
        whole = b"".join(data for path, data in sorted(files.items()) if path.suffix in (".nc", ".h5"))
        self.states[hashlib.sha256(whole).digest(), any(path.suffix == ".draft" for path in files)] = files

    def put(self, files):
        shutil.rmtree(self.subject.parts, ignore_errors=True)
        self.subject.parts.mkdir()
        for path, data in files.items():
            path.write_bytes(data)

    def assert_each_state_resumes(self, expected):
        for files in self.states.values():
            self.put(files)
            assert demcmc.load(self.subject.result).posterior.sizes["draw"] >= 6
            self.subject.run_here()
            assert_same(self.subject.contents(), expected)
            assert not self.subject.parts.exists()


@pytest.fixture
def half_done(tmp_path):
    subject = Subject(tmp_path / "job", save_every=60, **SETTINGS)
    subject.run_here("sampler.draws=6")
    return subject


@pytest.fixture
def expected(tmp_path):
    return uninterrupted(tmp_path / "expected", **SETTINGS)


def test_death_before_each_write_and_rename(half_done, expected):
    """A kill leaves just what is on disk at that moment."""
    disk, operations = Disk(half_done), []
    with pytest.MonkeyPatch.context() as patch:
        watch_disk(patch, lambda name: operations.append(name) or disk.note())
        half_done.run_here()
    assert operations.count("replace") == 3  # published, saved, published
    assert operations.count("write") > 50
    disk.assert_each_state_resumes(expected)


def test_an_error_at_each_write_and_rename(half_done, expected):
    """A save and a publication are repeated from the same files, with each operation failing in turn."""
    disk, calls, plain = Disk(half_done), {}, {name: getattr(store.Store, name) for name in ("save", "publish")}

    def keeping(name):
        def method(self, *arguments):
            calls[name] = dict(vars(self), segments=list(self.segments)), arguments, disk.read()
            plain[name](self, *arguments)

        return method

    with pytest.MonkeyPatch.context() as patch:
        for name in plain:
            patch.setattr(store.Store, name, keeping(name))
        half_done.run_here()

    failed = []
    for name, (fields, arguments, files) in calls.items():
        for doomed in itertools.count():
            disk.put(files)
            again = object.__new__(store.Store)
            vars(again).update(fields, segments=list(fields["segments"]))
            operation = _fail_once(doomed, lambda: plain[name](again, *arguments))  # noqa: B023 - called at once
            if operation is None:
                break
            failed.append(operation)
            disk.note()
    assert failed.count("replace") == 2
    assert failed.count("write") > 50
    disk.assert_each_state_resumes(expected)


def _fail_once(doomed, work):
    """Do `work` with its operation of that number failing. Returns the operation's name, if there was one."""
    names = []

    def before(name):
        names.append(name)
        if len(names) == doomed + 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        watch_disk(patch, before)
        try:
            work()
        except StorageError as failure:
            assert "No space left" in str(failure)
        else:  # only what follows the rename may fail in silence
            assert doomed >= len(names) or "replace" in names[:doomed]
    return names[doomed] if doomed < len(names) else None


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:3000])])
def test_the_draws_of_a_lost_segment_are_made_again(half_done, expected, damage):
    def refuse(self, contents, state):
        if contents.attrs["status"] != "running":
            raise StorageError("refused")

    def leave_segments(*overrides):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(StorageError):
            patch.setattr(store.Store, "publish", refuse)
            half_done.run_here(*overrides)

    for draws in (7, 8, 9):
        leave_segments(f"sampler.draws={draws}")
    damage(sorted(half_done.parts.glob("*.h5"))[1])
    leave_segments("sampler.draws=11")  # the third old segment must not be taken to follow this one
    half_done.run_here()
    assert_same(half_done.contents(), expected)


@pytest.mark.system
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_full_disk_loses_nothing_that_was_saved(tmp_path, ranks):
    settings, folder = {"warmup": 40, "draws": 20_000, "thin": 1}, tmp_path / "small"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", folder], check=True)
    try:
        subject = Subject(folder, **settings)
        subject.run_here("sampler.draws=500")
        done = support.demcmc("run", subject.job, ranks=ranks)
        assert done.returncode == 1
        assert done.stderr.count("No space left on device") == 1
        assert "Traceback" not in done.stderr
        assert demcmc.load(subject.result).posterior.sizes["draw"] >= 500
        subprocess.run(["mount", "-o", "remount,size=64m", folder], check=True)
        subject.run_here()
        assert_same(subject.contents(), uninterrupted(tmp_path / "expected", **settings))
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
