"""A run on disk: the published file RESULT, and newer segments in the folder RESULT.parts.

Nothing is ever appended to. A save adds a segment; publishing writes a new RESULT from the old one and the
segments, renames it into place, and only then removes them. So a kill at any moment leaves a file that opens, and
a state to resume from. Only rank 0 has a store.
"""

import contextlib
import functools
import json
import os
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any

from demcmc.errors import InputError
from demcmc.model import Variable
from demcmc.storage.bands import Chunk
from demcmc.storage.files import writing
from demcmc.storage.identity import changes
from demcmc.storage.lock import locked
from demcmc.storage.publish import Contents, shapes_of, write_result
from demcmc.storage.result import Result
from demcmc.storage.segments import open_draws, segment_state, write_segment

PUBLISHING_SHARE = 0.005  # of the time. Publishing copies every draw, so it gets rarer as the run grows.
_MOST_SEGMENTS = 100  # all are open at once while they are read
_WAITING_BYTES = 10**9  # of segments, each of which has a whole state, beside four times the result
OVERWRITE_HINT = "Set another [output] path, or pass --overwrite (overwrite=True in Python) to replace it."


def work_folder(path: Path) -> Path:
    """Where the result at `path` has its lock, segments and drafts."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises where it may not look
        raise InputError(f"[output] {path} is a folder. Give the path of a file, such as {path / 'result.nc'}.")
    return Path(f"{os.path.realpath(path)}.parts")


def damage_notice(part: Path) -> str:
    return f"warning: {part} is damaged. What it held is made again."


def open_same_job(path: Path, identity: Mapping[str, Any], observed: Mapping[str, Variable]) -> Result:
    """The result at `path`. Any other file, or another job's result, is refused."""
    with contextlib.ExitStack() as stack:
        try:
            result = stack.enter_context(Result(path))
            result.require_state()
        except InputError as failure:
            raise InputError(f"{failure} {OVERWRITE_HINT}") from None
        if changed := changes(json.loads(result.attrs["identity"]), identity, result.observed, observed):
            raise InputError(
                f"{path} is the result of another job. Changed: {'; '.join(changed)}. {OVERWRITE_HINT}"
            )
        stack.pop_all()
        return result


class Store:
    def __init__(self, path: Path, stack: contextlib.ExitStack, say: Callable[[str], None]) -> None:
        """Lock the result until `stack` closes. `say` tells the user of a wait, and of damage."""
        self._folder = work_folder(path)
        self.path, self._say = self._folder.with_suffix(""), say
        self._claim = stack.enter_context(locked(self._folder, path, say))
        self._run, self._saves = uuid.uuid4().hex, 0
        self._is_published = False
        self._next_publication, self._room = 0.0, _WAITING_BYTES
        self.segments: list[Path] = []

    def files(self) -> tuple[Path | None, list[Path]]:
        """Those with this run's draws: the published one, if there is one yet, and the segments."""
        self._claim.confirm()
        return self.path if self._is_published else None, self.segments

    def resume(self, identity: Mapping[str, Any], observed: Mapping[str, Variable]) -> dict[str, Any] | None:
        """The last saved state, or None if there is no result yet. Another job's file is refused."""
        if not self.path.exists():
            return None
        with open_same_job(self.path, identity, observed) as result:
            self._run, self._saves, self._is_published = result.attrs["run"], int(result.attrs["saves"]), True
            state = result.state()
        while later := segment_state(self._segment(self._saves + 1)):
            state = later
            self._count_segment()
        if (damaged := self._segment(self._saves + 1)).exists():
            self._say(damage_notice(damaged))
        # Segments beyond a lost one must go now: those that take its place will end at other draws.
        self.tidy()
        return state

    def _count_segment(self) -> None:
        self._saves += 1
        self.segments.append(self._segment(self._saves))

    def _segment(self, number: int) -> Path:
        return self._folder / f"{self._run}-{number:08}.h5"

    def save(self, draws: Mapping[str, Any], state: Mapping[str, Any]) -> None:
        write_segment(self._segment(self._saves + 1), self._claim, draws, state)
        self._count_segment()
        self._room -= self.segments[-1].stat().st_size

    def publication_is_due(self) -> bool:
        return time.monotonic() >= self._next_publication or len(self.segments) >= _MOST_SEGMENTS or self._room < 0

    def publish(self, contents: Contents, state: Mapping[str, Any]) -> None:
        """A result that has no arrays in bands. `state` must be that after the last saved draw."""
        for _ in self.publishing(contents, state):
            pass

    def publishing(self, contents: Contents, state: Mapping[str, Any]) -> Generator[None, list[Chunk] | None, None]:
        """Start it, send it the bands' chunks, and then None. Closing it earlier changes no file."""
        start = time.monotonic()
        shapes = shapes_of(contents.model)
        with open_draws(shapes, *self.files()) as draws, writing(self.path, self._claim) as (file, check):
            draws.before_reading = check
            write_result(file, contents, draws, state)
            file.attrs.update(run=self._run, saves=self._saves)
            arrays = functools.cache(lambda name: file[name].id)
            while (chunks := (yield)) is not None:
                for chunk in chunks:
                    arrays(chunk.array).write_direct_chunk(chunk.corner, chunk.data, filter_mask=chunk.is_plain)
                check()
        self._is_published, self.segments = True, []
        self.tidy()
        self._next_publication = start + (time.monotonic() - start) / PUBLISHING_SHARE
        self._room = _WAITING_BYTES + 4 * self.path.stat().st_size
        yield

    def tidy(self) -> None:
        """Remove segments that are published, or that belong to a replaced run."""
        found = list(self._folder.glob("*.h5"))
        self._claim.confirm()  # after the listing, which therefore holds no file of a job that has taken over
        for path in found:
            if path not in self.segments:
                with contextlib.suppress(OSError):
                    path.unlink()
