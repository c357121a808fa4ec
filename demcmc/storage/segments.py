"""Segments: the draws since the last save, with the state after them. Each is written once."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.storage.bands import Band, Shapes, band_at, bands_of
from demcmc.storage.files import reading, writing
from demcmc.storage.lock import Claim
from demcmc.storage.netcdf import get_state, put_state
from demcmc.storage.result import ALL, UNREADABLE, Result

GROUPS = ("warmup_posterior", "posterior")
_VALUE, _PLACE, _BITS = np.dtype("<f8"), np.dtype("<i8"), np.dtype("u1")


class Packed(NamedTuple):
    """An array (entries, chains, draws) without its zeros."""

    present: Any  # (entries, bytes), a bit for each draw of each chain
    counts: Ints  # (entries,) of those that are set
    values: Floats
    shape: tuple[int, ...]  # the chains and the draws


def pack(values: Floats) -> Packed:
    """From (chains, entries, draws)."""
    rows = np.ascontiguousarray(values.swapaxes(0, 1)).reshape(values.shape[1], len(values) * values.shape[2])
    present = rows.view(np.int64) != 0
    return Packed(np.packbits(present, axis=1), present.sum(axis=1), rows[present], values.shape[::2])


def write_segment(path: Path, claim: Claim, draws: Mapping[str, Any], state: Mapping[str, Any]) -> None:
    """`draws` holds, by group, an array (chains, entries, draws) or a list of its `Packed` runs of entries.

    The last entry is the log density.
    """
    with writing(path, claim) as (file, _):
        for group, values in draws.items():
            if not isinstance(values, list):
                file.create_dataset(group, data=values.transpose(1, 0, 2), dtype=_VALUE)
                continue
            present, counts, numbers, shapes = zip(*values, strict=True)
            file.create_dataset(f"{group}/present", data=np.concatenate(present))
            file.create_dataset(f"{group}/starts", data=np.cumsum(np.concatenate([[0], *counts])), dtype=_PLACE)
            file.create_dataset(f"{group}/values", data=np.concatenate(numbers), dtype=_VALUE)
            file[group].attrs["shape"] = shapes[0]
        put_state(file, state)


def segment_state(path: Path) -> dict[str, Any] | None:
    """None if the segment is missing or damaged. Its draws can be made again."""
    try:
        with reading(path) as file:
            return get_state(file)
    except UNREADABLE:
        return None


class _Part:
    """A group of a segment. It is read as plain bytes, since HDF5 takes half a megabyte for each open file."""

    def __init__(self, file: BinaryIO, stored: Any) -> None:
        self._file, is_packed = file, "shape" in stored.attrs
        self.chains, self.draws = map(int, stored.attrs["shape"] if is_packed else stored.shape[1:])
        self._offsets = {
            name: array.id.get_offset() or 0 for name, array in (stored if is_packed else {"": stored}).items()
        }

    def _read(self, name: str, kind: np.dtype[Any], first: int, count: int) -> Any:
        size = kind.itemsize
        return np.frombuffer(os.pread(self._file.fileno(), size * count, self._offsets[name] + size * first), kind)

    def block(self, band: Band, chains: slice) -> Floats:
        wanted, count = range(self.chains)[chains], self.chains * self.draws
        if "" in self._offsets:
            firsts = (i * count + wanted.start * self.draws for i in range(band.start, band.start + band.width))
            rows = [self._read("", _VALUE, first, len(wanted) * self.draws) for first in firsts]
            return np.reshape(rows, (band.width, len(wanted), self.draws))
        length, starts = math.ceil(count / 8), self._read("starts", _PLACE, band.start, band.width + 1)
        bits = self._read("present", _BITS, band.start * length, band.width * length).reshape(-1, length)
        found = np.zeros((band.width, count))
        found[np.unpackbits(bits, axis=1, count=count).view(bool)] = self._read(
            "values", _VALUE, starts[0], starts[-1] - starts[0]
        )
        return found.reshape(-1, self.chains, self.draws)[:, chains]


class Draws:
    """All saved draws: those of the published file, then those of the segments."""

    def __init__(self, shapes: Shapes, published: Result | None, segments: Sequence[BinaryIO]) -> None:
        self._shapes, self._published = shapes, published
        self.before_reading: Callable[[], None] = lambda: None
        self._parts: dict[str, list[_Part]] = {group: [] for group in GROUPS}
        self._old = {group: published.length(group) if published else 0 for group in GROUPS}
        for raw in segments:
            with reading(Path(raw.name)) as file:
                for group in filter(file.__contains__, GROUPS):
                    self._parts[group].append(_Part(raw, file[group]))

    def length(self, group: str = "posterior") -> int:
        return self._old[group] + sum(part.draws for part in self._parts[group])

    def block(self, band: Band, chains: slice = ALL, group: str = "posterior") -> Floats:
        """(entries, chains, draws), as `Result.block`, for a run of neighbouring chains."""
        self.before_reading()
        old = [self._published.block(band, chains, group)] if self._published and self._old[group] else []
        parts = old + [part.block(band, chains) for part in self._parts[group]]
        # In one order however the draws were saved, since that decides how sums round.
        return np.concatenate(parts, axis=2, out=np.empty((*parts[0].shape[:2], self.length(group))))

    def entry(self, i: int, chains: slice = ALL, group: str = "posterior") -> Floats:
        return self.block(band_at(self._shapes, i), chains, group)[0]

    def entries(self, chains: slice) -> Iterator[Floats]:
        """(chains, draws) of each entry of x in turn."""
        for band in bands_of(self._shapes, (chains.stop - chains.start) * self.length()):
            yield from self.block(band, chains)


@contextlib.contextmanager
def open_draws(shapes: Shapes, published: Path | None, segments: Sequence[Path]) -> Iterator[Draws]:
    with contextlib.ExitStack() as stack:
        result = stack.enter_context(Result(published)) if published else None
        yield Draws(shapes, result, [stack.enter_context(path.open("rb")) for path in segments])
