"""Segments: the draws since the last save, with the state after them. Each is written once."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.storage.files import reading, writing
from demcmc.storage.netcdf import get_state, put_state
from demcmc.storage.result import ALL, Result

GROUPS = ("warmup_posterior", "posterior")


def write_segment(path: Path, draws: Mapping[str, Floats], state: Mapping[str, Any]) -> None:
    """`draws` holds, by group, an array (chains, entries, draws) whose last entry is the log density."""
    with writing(path, path.parent) as (file, _):
        for group, values in draws.items():
            file[group] = values.transpose(1, 0, 2)
        put_state(file, state)


def segment_state(path: Path) -> dict[str, Any] | None:
    """None if the segment is missing or damaged. Its draws can be made again."""
    try:
        with reading(path) as file:
            return get_state(file)
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None


class Draws:
    """All saved draws: those of the published file, then those of the segments."""

    def __init__(self, published: Result | None, segments: Sequence[Any]) -> None:
        self._published = published
        self.before_reading: Callable[[], None] = lambda: None
        self._parts = {group: [file[group] for file in segments if group in file] for group in GROUPS}

    def length(self, group: str = "posterior") -> int:
        old = self._published.length(group) if self._published else 0
        return old + sum(part.shape[2] for part in self._parts[group])

    def entry(self, i: int, chains: slice = ALL, group: str = "posterior") -> Floats:
        """(chains, draws), as `Result.entry`."""
        self.before_reading()
        old = [self._published.entry(i, chains, group)] if self._published and self._published.length(group) else []
        return np.concatenate(old + [part[i, chains] for part in self._parts[group]], axis=1)


@contextlib.contextmanager
def open_draws(published: Path | None, segments: Sequence[Path]) -> Iterator[Draws]:
    with contextlib.ExitStack() as stack:
        result = stack.enter_context(Result(published)) if published else None
        yield Draws(result, [stack.enter_context(reading(path)) for path in segments])
