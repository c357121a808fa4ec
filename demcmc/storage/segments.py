"""Segments: the draws since the last save, with the state after them. Each is written once."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.storage.files import reading, writing
from demcmc.storage.lock import Claim
from demcmc.storage.netcdf import get_state, put_state
from demcmc.storage.result import ALL, UNREADABLE, Result

GROUPS = ("warmup_posterior", "posterior")
_VALUE = np.dtype("<f8")


def write_segment(path: Path, claim: Claim, draws: Mapping[str, Floats], state: Mapping[str, Any]) -> None:
    """`draws` holds, by group, an array (chains, entries, draws) whose last entry is the log density."""
    with writing(path, claim) as (file, _):
        for group, values in draws.items():
            file.create_dataset(group, data=values.transpose(1, 0, 2), dtype=_VALUE)
        put_state(file, state)


def segment_state(path: Path) -> dict[str, Any] | None:
    """None if the segment is missing or damaged. Its draws can be made again."""
    try:
        with reading(path) as file:
            return get_state(file)
    except UNREADABLE:
        return None


class _Part(NamedTuple):
    """Where a segment's array (entries, chains, draws) lies in its file.

    It is read as plain bytes, since HDF5 takes half a megabyte for each file that it holds open.
    """

    file: BinaryIO
    offset: int
    chains: int
    draws: int

    def entry(self, i: int, chains: slice) -> Floats:
        wanted = range(self.chains)[chains]
        self.file.seek(self.offset + _VALUE.itemsize * self.draws * (i * self.chains + wanted.start))
        data = self.file.read(_VALUE.itemsize * self.draws * len(wanted))
        return np.frombuffer(data, _VALUE).reshape(len(wanted), self.draws)


class Draws:
    """All saved draws: those of the published file, then those of the segments."""

    def __init__(self, published: Result | None, segments: Sequence[BinaryIO]) -> None:
        self._published = published
        self.before_reading: Callable[[], None] = lambda: None
        self._parts: dict[str, list[_Part]] = {group: [] for group in GROUPS}
        for raw in segments:
            with reading(Path(raw.name)) as file:
                for group in filter(file.__contains__, GROUPS):
                    self._parts[group].append(_Part(raw, file[group].id.get_offset(), *file[group].shape[1:]))

    def length(self, group: str = "posterior") -> int:
        old = self._published.length(group) if self._published else 0
        return old + sum(part.draws for part in self._parts[group])

    def entry(self, i: int, chains: slice = ALL, group: str = "posterior") -> Floats:
        """(chains, draws), as `Result.entry`, for a run of neighbouring chains."""
        self.before_reading()
        old = [self._published.entry(i, chains, group)] if self._published and self._published.length(group) else []
        return np.concatenate(old + [part.entry(i, chains) for part in self._parts[group]], axis=1)


@contextlib.contextmanager
def open_draws(published: Path | None, segments: Sequence[Path]) -> Iterator[Draws]:
    with contextlib.ExitStack() as stack:
        result = stack.enter_context(Result(published)) if published else None
        yield Draws(result, [stack.enter_context(path.open("rb")) for path in segments])
