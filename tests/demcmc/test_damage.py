"""Damage to a stored file is named, and never changes a number."""

import re
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import demcmc
from demcmc.errors import StorageError
from demcmc.running.progress import Progress
from demcmc.storage import study_store
from demcmc.storage.result import Result
from demcmc.storage.study_file import StudyFile
from demcmc.studies import fitting
from tests import support
from tests.demcmc.studies.cases import QUICK, Series, assert_same, contents, drifting, normal_model

WINDOWS = {"window": 100, "step": 2}


def zeroed(data, first):
    return (data[:first] + bytes(4096) + data[first + 4096 :])[: len(data)]


def sample(path, **keys):
    return demcmc.sample(normal_model(drifting(50)), output=path, progress=False, **QUICK, **keys)


def study(path):
    return Series(drifting(108)).study(path, **WINDOWS)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A folder with one fit, a study, and that study as it was stopped in its fourth window."""
    folder, runs, run = tmp_path_factory.mktemp("whole"), [], fitting.run
    sample(folder / "fit.nc")
    study(folder / "study.nc")

    def signalled_in_the_fourth(*arguments):
        runs.append(arguments)
        if len(runs) == 4:
            signal.raise_signal(signal.SIGUSR1)
        return run(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(fitting, "run", signalled_in_the_fourth)
        study(folder / "stopped.nc")
    return folder


@pytest.mark.parametrize(("name", "read"), [("fit.nc", Result), ("fit.nc", demcmc.load), ("study.nc", StudyFile)])
def test_zeros_or_a_flipped_bit_anywhere_are_found(whole, tmp_path, name, read):
    data = (whole / name).read_bytes()
    harmed = [zeroed(data, first) for first in (*range(0, len(data), 4096), len(data) - 4096)]
    for at in np.random.default_rng(1).integers(len(data), size=20):
        harmed.append(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    for number, other in enumerate(set(harmed) - {data}):
        (path := tmp_path / f"{number}.nc").write_bytes(other)
        with pytest.raises(demcmc.InputError, match=f"{number}.nc is damaged"):
            read(path)


def test_a_damaged_result_is_not_resumed_and_may_be_replaced(whole, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(zeroed((whole / "fit.nc").read_bytes(), 0))
    with pytest.raises(demcmc.InputError, match=r"is damaged.*--overwrite"):
        sample(path)
    assert sample(path, overwrite=True).posterior.equals(demcmc.load(whole / "fit.nc").posterior)


def test_a_file_that_hdf5_itself_has_edited_still_opens(whole, tmp_path):
    with h5py.File(shutil.copy(whole / "fit.nc", tmp_path), "r+") as file:
        file.attrs["remark"] = "for the second table"
    with Result(tmp_path / "fit.nc") as result:
        assert result.attrs["remark"] == "for the second table"


def test_a_file_without_a_checksum_that_does_not_read_is_named_too(tmp_path):
    data = (support.ROOT / "tests/releases/second_release/study.nc").read_bytes()
    for first in (200, 8192, 24576, 28672, len(data) - 4096):
        (tmp_path / "old.nc").write_bytes(zeroed(data, first))
        with pytest.raises(demcmc.InputError, match=r"old\.nc as a result: it is damaged"):
            old = StudyFile(tmp_path / "old.nc")
            [(old.arrays(entry), old.observed(entry.variant)) for entry in old.entries]


@pytest.mark.parametrize(
    ("part", "harm"),
    [
        ("0-2.npz", lambda data: data[: len(data) // 2]),
        ("0-2.npz", lambda data: b""),
        ("0-2.npz", lambda data: zeroed(data, 1000)),
        ("0-3.nc", lambda data: zeroed(data, len(data) // 2)),
    ],
    ids=["half a tuning", "an emptied tuning", "zeros in a tuning", "the fit under way"],
)
def test_a_damaged_part_is_named_and_made_again_with_the_same_draws(whole, tmp_path, monkeypatch, part, harm):
    shutil.copytree(whole, tmp_path, dirs_exist_ok=True)
    [path], said = tmp_path.glob(f"stopped.nc.parts/*/{part}"), []
    path.write_bytes(harm(path.read_bytes()))
    monkeypatch.setattr(Progress, "say", lambda _, line: said.append(line))
    study(tmp_path / "stopped.nc")
    assert any(f"{path} is damaged" in line for line in said)
    assert_same(contents(tmp_path / "stopped.nc"), contents(whole / "study.nc"))


def test_a_tuning_that_nfs_remembers_as_missing_is_waited_for(whole, tmp_path, monkeypatch):
    hidden, read = {"0-1.npz": 3}, Path.read_bytes

    def forgetful(path):
        if hidden.get(path.name):
            hidden[path.name] -= 1
            raise FileNotFoundError
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", forgetful)
    monkeypatch.setattr(study_store.time, "sleep", lambda _: None)
    assert_same(contents(study(tmp_path / "late.nc").path), contents(whole / "study.nc"))
    hidden["0-1.npz"] = 1000
    with pytest.raises(StorageError, match=re.escape("0-1.npz is missing")):
        study(tmp_path / "never.nc")
