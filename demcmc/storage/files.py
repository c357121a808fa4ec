"""Files that are written once and whole."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py

from demcmc.errors import StorageError, failing_as
from demcmc.storage.checksum import append_checksum, require_undamaged
from demcmc.storage.lock import Claim


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _Forgiving:
    """A file that keeps its first error for later, and what is written from then on in memory.

    HDF5 does not survive a failed write in good order, and crashes if it reads back other bytes than it wrote.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self.read, self.seek, self.tell, self.fileno = file.read, file.seek, file.tell, file.fileno

    def raise_if_failed(self) -> None:
        if self._error:
            raise self._error

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest) and self._error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        if len(rest):
            self._unwritten.append((self.tell(), bytes(rest)))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = self._file.readinto(view)
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(data))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        return len(view)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error

    def flush(self) -> None:
        """The file is unbuffered."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write a file for the user. It takes the place of `path` only once all of it is on disk."""
    target = path.resolve()
    draft = target.with_name(f"{uuid.uuid4().hex}.draft{path.suffix}")
    with failing_as(f"Cannot write {path}"):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _replacing(path: Path, claim: Claim) -> Iterator[Any]:
    """Likewise a file of a job, which must still hold its claim."""
    draft = claim.path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        with draft.open("w+b", buffering=0) as raw:
            yield (forgiving := _Forgiving(raw))
            forgiving.raise_if_failed()
            os.fsync(raw.fileno())
        claim.confirm()  # a job that takes over after this removes the draft, and so makes the rename fail
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as failure:
        claim.confirm()
        raise StorageError(
            f"Cannot write {path}: {failure.strerror or failure}. What was saved before is intact; "
            "the same command resumes from there."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(path: Path, claim: Claim) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """A new HDF5 file, which takes the place of `path` only once all of it is on disk.

    With it comes a function that raises once a write has failed. A long writer calls it now and then.
    """
    with _replacing(path, claim) as forgiving:
        with h5py.File(forgiving, "w", libver="earliest", track_order=True) as file:
            yield file, forgiving.raise_if_failed
        append_checksum(forgiving)


def write_bytes(path: Path, claim: Claim, data: bytes) -> None:
    with _replacing(path, claim) as file:
        file.write(data)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Through a file object, so that HDF5 takes no lock and shares no state with the user's own handles."""
    with path.open("rb", buffering=0) as raw:
        require_undamaged(raw)
        with h5py.File(raw, "r", rdcc_nbytes=0) as file:
            yield file
