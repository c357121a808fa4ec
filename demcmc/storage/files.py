"""Files that are written once and whole, and the lock on a result."""

import contextlib
import errno
import fcntl
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from demcmc.errors import InputError, StorageError

_LOCK_PATIENCE = 3  # seconds: a killed job's ranks take a moment to go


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
        self.read, self.seek, self.tell = file.read, file.seek, file.tell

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
def writing(path: Path, drafts: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """A new HDF5 file, which takes the place of `path` only once all of it is on disk.

    With it comes a function that raises once a write has failed. A long writer calls it now and then.
    """
    draft = drafts / f"{uuid.uuid4().hex}.draft"  # never shared, even where two jobs cannot be locked apart
    try:
        with draft.open("w+b", buffering=0) as raw:
            forgiving = _Forgiving(raw)
            with h5py.File(forgiving, "w", track_order=True) as file:
                yield file, forgiving.raise_if_failed
            forgiving.raise_if_failed()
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


def _open_lock(path: Path, result: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            return path.open("a+b", buffering=0)
        path.parent.mkdir(exist_ok=True)  # the last holder removed the folder as it left
        return path.open("a+b", buffering=0)
    except OSError as failure:
        kind = StorageError if failure.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        reason = "a file stands in place of a folder" if failure.errno == errno.EEXIST else failure.strerror
        raise kind(f"[output] Cannot write beside {result}: {reason}.") from None


def _take_lock(handle: BinaryIO, result: Path) -> bool:
    """False on a file system without locks."""
    patience = time.monotonic() + _LOCK_PATIENCE
    while time.monotonic() < patience:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except OSError as failure:
            if failure.errno not in (errno.EAGAIN, errno.EACCES):
                return False
        time.sleep(0.1)
    handle.seek(0)
    holder = handle.read(200).decode(errors="replace")
    raise InputError(
        f"Another job{holder} is writing {result}. Wait for it, stop it, or set another [output] path."
    )


def _is_at(handle: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(handle.fileno()))
    except OSError:
        return False


def _sign(handle: BinaryIO) -> None:
    job = os.environ.get("SLURM_JOB_ID")
    holder = f"Slurm job {job}" if job else f"process {os.getpid()}"
    with contextlib.suppress(OSError):
        handle.truncate(0)
        handle.write(f" ({holder} on {socket.gethostname()})".encode())


@contextlib.contextmanager
def locked(folder: Path, result: Path) -> Iterator[bool]:
    """Make the work folder and hold it for this process. The system frees the lock when its holder dies.

    Yields False on a file system without locks.
    """
    path = folder / "lock"
    while True:
        with _open_lock(path, result) as handle:
            is_held = _take_lock(handle, result)
            if is_held and not _is_at(handle, path):
                continue  # the last holder removed it as it left
            _sign(handle)
            try:
                yield is_held
            finally:
                with contextlib.suppress(OSError):
                    path.unlink()
                    handle.close()
                    folder.rmdir()
            return


def refuse_if_locked(folder: Path, result: Path) -> None:
    """Raise as `locked` would if a job is writing the result, but create nothing."""
    with contextlib.suppress(OSError), (folder / "lock").open("r+b", buffering=0) as handle:
        _take_lock(handle, result)
