"""Files that are written once and whole, and the lock on a result."""

import contextlib
import errno
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from demcmc.errors import InputError, StorageError


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _Forgiving:
    """A file that keeps its first error for later. HDF5 does not survive a failed write in good order."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.error: OSError | None = None
        self.read, self.readinto, self.seek, self.tell = file.read, file.readinto, file.seek, file.tell

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest) and self.error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error

    def flush(self) -> None:
        """The file is unbuffered."""


@contextlib.contextmanager
def writing(path: Path, drafts: Path) -> Iterator[h5py.File]:
    """A new HDF5 file, which takes the place of `path` only once all of it is on disk."""
    draft = drafts / f"{path.name}.draft"
    try:
        with draft.open("w+b", buffering=0) as raw:
            forgiving = _Forgiving(raw)
            try:
                with h5py.File(forgiving, "w", track_order=True) as file:
                    yield file
            finally:
                if forgiving.error:
                    raise forgiving.error
            os.fsync(raw.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as failure:
        raise StorageError(
            f"Cannot write {path}: {failure.strerror or failure}. What was saved before is intact; "
            "the same command resumes from there."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Through a file object, so that HDF5 takes no lock and shares no state with the user's own handles."""
    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r", rdcc_nbytes=0) as file:
        yield file


@contextlib.contextmanager
def locked(folder: Path, result: Path) -> Iterator[bool]:
    """Make the work folder and hold it for this process. The system frees the lock when its holder dies.

    Yields False on a file system without locks.
    """
    path, patience = folder / "lock", time.monotonic() + 3  # a killed job's ranks take a moment to go
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = path.open("ab")
        except OSError as failure:
            raise InputError(f"[output] Cannot write beside {result}: {failure.strerror}.") from None
        with handle:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
            except OSError as failure:
                held = False
                if failure.errno in (errno.EAGAIN, errno.EACCES):
                    if time.monotonic() > patience:
                        raise InputError(
                            f"Another job is writing {result}. Wait for it, stop it, or set another [output] path."
                        ) from None
                    time.sleep(0.1)
                    continue
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(handle.fileno()))):
                continue  # the last holder removed it as it left
            try:
                yield held
            finally:
                with contextlib.suppress(OSError):
                    path.unlink()
                    handle.close()
                    folder.rmdir()
            return
