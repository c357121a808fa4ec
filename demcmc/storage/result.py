"""Read a result file piece by piece, without ArviZ and without disturbing a running job."""

import bisect
import contextlib
import errno
import json
import math
import os
import warnings
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import h5py
import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import DamageError, InputError
from demcmc.limits import MANY_ENTRIES, NUMBERS
from demcmc.model import Variable
from demcmc.storage.bands import Band, band_at, bands_of
from demcmc.storage.checksum import require_undamaged
from demcmc.storage.files import reading
from demcmc.storage.netcdf import decode, get_hidden, get_state, variables_of

FORMAT_VERSION = 1
STUDY_MARK = "demcmc_study_format"
DIAGNOSES = "sampler_state/diagnoses"
ALL = slice(None)
# What h5py and the archives within a file raise on damage, where there is no checksum to tell it first.
UNREADABLE = (OSError, KeyError, AttributeError, RuntimeError, ValueError, EOFError, BadZipFile, zlib.error)


@contextlib.contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """A context in which a failure to read the result becomes one sentence."""
    try:
        yield
    except InputError:
        raise
    except DamageError as failure:
        raise InputError(f"{failure} Restore it from a copy, or make it again.") from None
    except UNREADABLE as failure:
        if (number := getattr(failure, "errno", None)) == errno.ESTALE:
            raise  # on NFS, a job has just replaced it: the file is not at fault
        reason = os.strerror(number) if number else "it is damaged, or not a whole HDF5 file"
        raise InputError(f"Cannot read {path} as a result: {reason}.") from None


def open_file(path: Path, stack: contextlib.ExitStack) -> Any:
    """The HDF5 file of a result, open until `stack` closes."""
    with naming_damage(path):
        return stack.enter_context(reading(path))


def _is_replaceable(path: Path) -> bool:
    """A result; or what may be left of one, an empty file or one of HDF5 that does not open."""
    try:
        with reading(path) as file:
            return "demcmc_format" in file.attrs or STUDY_MARK in file.attrs
    except DamageError:
        return True
    except UNREADABLE:
        return os.access(path, os.R_OK) and (not path.stat().st_size or h5py.is_hdf5(path))


def refuse_to_replace_other_files(path: Path) -> None:
    """Such as the job's own data, whether or not `overwrite` is set."""
    if os.path.isfile(path) and not _is_replaceable(path):  # noqa: PTH113 - Path.is_file raises where it may not look
        raise InputError(f"{path} is not a result of demcmc, so no result may replace it. Choose another name.")


def version_of(path: Path) -> tuple[Any, ...] | None:
    """What differs between two results, and between two stages of one run. None if it does not open."""
    with contextlib.suppress(*UNREADABLE), reading(path) as file:
        return path.stat().st_size, *map(file.attrs.get, ("run", "saves", "job"))
    return None


def _spaced(length: int, count: int) -> Ints:
    return np.linspace(0, length - 1, count).round().astype(int)


class Result:
    """An open result file; a context manager. It keeps showing the draws that there were when it was opened.

    size          the number of entries of x
    attrs         the file's attributes, among them `status`, and those of `sample_stats`
    job           the resolved job, by section
    description   the model's own, from which its package can rebuild it
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._arrays: dict[str, Any] = {}
        self._last: tuple[Any, Any] = None, None  # the band that `entry` last read, and its draws
        with contextlib.ExitStack() as stack, naming_damage(self.path):
            self._file = open_file(self.path, stack)
            self.attrs: dict[str, Any] = dict(self._file.attrs)
            if STUDY_MARK in self.attrs:
                raise InputError(
                    f"{self.path} holds a study, and this needs one fit. `demcmc extract` takes one out of it."
                )
            if "demcmc_format" not in self.attrs or "sample_stats" not in self._file:
                raise InputError(f"{self.path} is not a result of demcmc.")
            if self.attrs["demcmc_format"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.path} has format {self.attrs['demcmc_format']}. Upgrade demcmc to read it."
                )
            self._read_headings()
            self._stack = stack.pop_all()

    def _read_headings(self) -> None:
        self.attrs |= self._file["sample_stats"].attrs
        self.job: dict[str, Any] = json.loads(self.attrs["job"])
        self.description: dict[str, Any] = json.loads(self.attrs["description"]) or {}
        self.truth: Floats | None = np.array(json.loads(self.attrs["truth"])) if "truth" in self.attrs else None
        self.chains, self.draws = self._file["sample_stats/lp"].shape
        # A study keeps no log density of exact draws, and no moves. A resumed run may have others' draws too.
        stats = self._file["sample_stats"]
        by_exact = (
            "block" in stats and list(decode(stats["block"])) == ["exact"] and stats["steps"][0, 0] == self.draws
        )
        self.attrs["is_exact"] = bool(self.draws and (by_exact or np.isnan(stats["lp"][0, 0])))
        self.shapes = {
            name: self._file["posterior"][name].shape[2:] for name in json.loads(self.attrs["parameters"])
        }
        self.size = sum(map(math.prod, self.shapes.values()))

    @cached_property
    def labels(self) -> list[str]:
        """The name of each entry of x."""
        with naming_damage(self.path):
            return json.loads(self.attrs["labels"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def _array(self, path: str) -> Any:
        """Looking a dataset up costs as much as reading a piece of it, so it is done once."""
        if path not in self._arrays:
            self._arrays[path] = self._file[path]
        return self._arrays[path]

    def has(self, group: str) -> bool:
        return group in self._file

    def require_draws(self) -> None:
        if not self.draws:
            raise InputError(f"{self.path} holds no draws yet: its job has not got past warm-up.")

    @cached_property
    def observed(self) -> dict[str, Variable]:
        with naming_damage(self.path):
            return variables_of(self._file.get("observed_data", {}))

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the parameters, the statistics and the observed arrays."""
        with naming_damage(self.path):
            groups = [self._file.get(name, {}) for name in ("posterior", "sample_stats", "observed_data")]
            return {name: decode(array) for group in groups for name, array in group.items() if array.is_scale}

    @property
    def superchains(self) -> int | None:
        return self.job["sampler"].get("superchains")

    def divergences(self) -> int:
        """The draws in which a trajectory diverged."""
        return int(self.stat("diverging").sum()) if self.has("sample_stats/diverging") else 0

    def stat(self, name: str) -> Floats:
        """An array of `sample_stats`: "lp" (chains, draws); "acceptance" or "gamma" (chains, blocks)."""
        with naming_damage(self.path):
            return self._file["sample_stats"][name][()]

    def entry(self, i: int, chains: slice = ALL, group: str = "posterior") -> Floats:
        """(chains, draws) of entry i of x. The entry after the last is the log density."""
        if self.size <= MANY_ENTRIES or i == self.size:
            return self.block(band_at(self.shapes, i), chains, group)[0]
        band = self.bands[bisect.bisect(self.bands, i, key=lambda band: band.start) - 1]
        if self._last[0] != (band, group):  # its neighbours share its chunks
            self._last = (band, group), self.block(band, group=group)
        return self._last[1][i - band.start, chains].copy()

    @cached_property
    def bands(self) -> list[Band]:
        """That cover x. Reading by them is quickest, and takes little memory."""
        return bands_of(self.shapes, self.chains * self.draws)

    def block(self, band: Band, chains: slice = ALL, group: str = "posterior", draws: slice | Ints = ALL) -> Floats:
        """(entries, chains, draws)."""
        with naming_damage(self.path):
            array = self._array(f"{group}/{band.name}" if band.name else "sample_stats/lp")
            if not band.place:
                return array[chains][None, :, draws]
            (*row, first), chunk = band.place, array.chunks or array.shape
            if chunk[-1] == 1:  # HDF5 would read across such chunks value by value
                return np.stack([array[chains, :, *row, i][:, draws] for i in range(first, first + band.width)])
            wanted, places = np.unique(np.arange(array.shape[1])[draws], return_inverse=True)
            if 0 < len(wanted) * chunk[1] < array.shape[1]:  # they miss some of the chunks
                return array[chains, wanted, *row, first : first + band.width][:, places].transpose(2, 0, 1)
            return array[chains, :, *row, first : first + band.width][:, draws].transpose(2, 0, 1)

    def length(self, group: str) -> int:
        return len(self._array(f"{group}/draw")) if self.has(group) else 0

    def rows(self, chains: slice = ALL, draws: slice | Ints = ALL) -> Floats:
        """(chains, draws, size) of x."""
        found = np.empty((len(range(self.chains)[chains]), len(np.arange(self.draws)[draws]), self.size))
        for band in self.bands:
            found[..., band.start : band.start + band.width] = np.moveaxis(
                self.block(band, chains, draws=draws), 0, 2
            )
        return found

    @property
    def most_draws(self) -> int:
        """That a reader should hold at once."""
        return NUMBERS // 2 // self.size

    def estimates(self) -> Floats | None:
        """Of a fit that was taken from a study: (size, the fields of a Diagnosis), from all the draws it made."""
        return self._file["estimates/estimates"][()] if self.has("estimates") else None

    def diagnoses(self) -> Floats | None:
        """The table of a wide run's last check, if that covered all its draws."""
        with naming_damage(self.path):
            return get_hidden(self._file[DIAGNOSES]) if self.has(DIAGNOSES) else None

    def log_likelihood(self, draws: slice = ALL) -> Floats:
        """(chains, draws, observations), of a result that `has` it."""
        return next(array for array in self._file["log_likelihood"].values() if not array.is_scale)[:, draws]

    def sample(self, count: int) -> Floats:
        """(count, size) draws of x, or all if there are fewer: evenly spaced, chain after chain."""
        self.require_draws()
        total = self.chains * self.draws
        count = min(count, total, self.most_draws)
        if self.size > MANY_ENTRIES:  # the same draws of each chain, which lie in few chunks
            rows = self.rows(draws=_spaced(self.draws, math.ceil(count / self.chains))).reshape(-1, self.size)
            return rows if len(rows) == count else rows[_spaced(len(rows), count)]
        picks = _spaced(total, count)
        return np.column_stack([self.entry(i).ravel()[picks] for i in range(self.size)])

    def require_state(self) -> None:
        if "sampler_state/npz" not in self._file:
            raise InputError(f"{self.path} holds no state to resume from; a copy that ArviZ writes has none.")

    def state(self) -> dict[str, Any]:
        with naming_damage(self.path):
            return get_state(self._file)


def path_of(result: Any) -> Path:
    """The file behind a path, or behind what `demcmc.sample` or `arviz.from_netcdf` returned."""
    if isinstance(result, str | Path):
        return Path(result)
    arrays = getattr(getattr(result, "posterior", None), "data_vars", {}).values()
    source = next((array.encoding.get("source") for array in arrays), getattr(result, "path", None))
    if source is None:
        raise InputError("Give the path of a result file, or what demcmc.sample returned.")
    if run := getattr(result, "attrs", {}).get("run"):
        with contextlib.ExitStack() as stack:
            if open_file(Path(source), stack).attrs.get("run") != run:
                raise InputError(f"{source} has been replaced by the result of another run since this was read.")
    return Path(source)


def read_arviz(path: str | Path) -> Any:
    """`arviz.from_netcdf`, read into memory and closed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        import arviz

    with Path(path).expanduser().open("rb") as file, naming_damage(Path(path)):
        require_undamaged(file)
    result = arviz.from_netcdf(str(path))
    for part in result.values() if hasattr(result, "_groups") else [result]:
        part.load()
        part.close()
    return result
