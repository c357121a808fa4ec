"""Keeping results and the user's other files from being lost or mistaken for each other."""

import os
import resource
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any, BinaryIO

from demcmc.errors import InputError, failing_as
from demcmc.storage.files import replacing
from demcmc.storage.result import refuse_to_replace_other_files, version_of


def _allow_more_files(descriptor: int) -> None:
    """Each held result takes one, and the usual soft limit is only 256 or 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 2 * descriptor > soft > 0:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(2 * soft, hard) if hard > 0 else 2 * soft, hard))


class HeldResult:
    """A result file that stays what it is for as long as this object lives, and in a pickle of it.

    Results are replaced by renaming, so an open file still has the old one. That is copied only once it is needed.
    Without a path, this is the place for a temporary result.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self._file: BinaryIO | None = None
        if path is None:
            self._path = self._temporary_path()
            return
        self._path = Path(path).expanduser().resolve()
        with failing_as(f"Cannot read {path} as a result"):
            self._file = self._path.open("rb")
        self._as_opened, self._version = os.fstat(self._file.fileno()), version_of(self._path)
        _allow_more_files(self._file.fileno())
        weakref.finalize(self, self._file.close)

    def _temporary_path(self) -> Path:
        folder = tempfile.mkdtemp(prefix="demcmc-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder, "result.nc")

    @property
    def path(self) -> Path:
        """The file's own; or that of a temporary copy, once it has been replaced or removed."""
        if self._file is None:
            return self._path
        with failing_as(f"{self._path} was replaced, and cannot be copied"):  # as by another host on NFS
            is_in_place = self._path.exists() and os.path.samestat(self._path.stat(), self._as_opened)
            is_touched = os.fstat(self._file.fileno()).st_mtime_ns != self._as_opened.st_mtime_ns
            if is_touched and not (is_in_place and version_of(self._path) == self._version):
                raise InputError(f"Another program has written to {self._path} since it was opened. Load it again.")
            if not is_in_place:
                self._file.seek(0)
                with (path := self._temporary_path()).open("wb") as copy:
                    shutil.copyfileobj(self._file, copy)
                self._file.close()
                self._file, self._path = None, path
        return self._path

    def __getstate__(self) -> tuple[Path | None, bytes]:
        contents = self.path.read_bytes()
        return self._path if self._file else None, contents

    def __setstate__(self, state: tuple[Any, bytes]) -> None:
        path, contents = state
        is_there = path and path.is_file() and path.read_bytes() == contents
        HeldResult.__init__(self, path if is_there else None)
        if not is_there:
            self._path.write_bytes(contents)

    def save(self, path: Path, *, overwrite: bool) -> None:
        """Copy it. A file that is there stays whole until all of the copy is on disk."""
        if path.exists() and path.samefile(self.path):
            return
        refuse_to_replace_other_files(path)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        with replacing(path) as draft:
            shutil.copyfile(self.path, draft)
