"""Who takes which task. A rank takes one by creating its ticket, a file that only one can create.

So a free rank never waits for a busy one to answer, and rank 0 works like any other.
"""

import contextlib
import errno
import os
import uuid
from collections.abc import Sequence
from pathlib import Path

from demcmc.errors import InputError, StorageError, failing_as
from demcmc.studies.plan import Task

_OPEN = "open"  # removing this file stops the study, which a full disk cannot prevent


def new_board(parent: Path) -> Path:
    """A folder for one start of the job, so that the tickets of a killed one do not count."""
    folder = parent / f"board-{uuid.uuid4().hex}"
    with failing_as(f"Cannot write in {parent}", StorageError):
        folder.mkdir()
        (folder / _OPEN).touch()
    return folder


def require_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"A rank cannot see {folder}. A study's [output] must lie on a disk that all nodes share.")


class Board:
    """One rank's view of it."""

    def __init__(self, folder: Path, tasks: Sequence[Task]) -> None:
        self._folder, self._tasks = folder, {task.key: task for task in tasks}

    def _names(self) -> set[str]:
        """A listing, since NFS may remember for a minute that a name was missing."""
        with failing_as(f"Cannot read {self._folder}", StorageError):
            return set(os.listdir(self._folder))  # noqa: PTH208 - thousands of Paths would take far longer

    def _create(self, name: str) -> bool:
        try:
            (self._folder / name).touch(exist_ok=False)
        except FileExistsError:
            return False
        except OSError as failure:
            raise StorageError(f"Cannot write in {self._folder}: {failure.strerror}.") from None
        return True

    def take(self, tasks: list[Task]) -> Task | None:
        """The first of `tasks` that is free and whose parent is done. Those that are taken leave the list."""
        names = self._names()
        tasks[:] = [task for task in tasks if task.key not in names]
        for task in tasks:
            is_ready = task.parent not in self._tasks or f"{task.parent}.done" in names
            if is_ready and self._create(task.key):
                return task
        return None

    def finish(self, task: Task) -> None:
        self._create(f"{task.key}.done")

    def unfinished(self) -> list[Task]:
        names = self._names()
        return [task for key, task in self._tasks.items() if f"{key}.done" not in names]

    def stop(self) -> None:
        """Ask every rank to save and stop."""
        with contextlib.suppress(OSError):
            (self._folder / _OPEN).unlink()

    @property
    def is_stopped(self) -> bool:
        try:
            (self._folder / _OPEN).open("rb").close()  # unlike stat, this surely reaches an NFS server
        except OSError as failure:
            return failure.errno in (errno.ENOENT, errno.ESTALE)
        return False
