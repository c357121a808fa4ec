"""Bands: the runs of neighbouring entries in which draws are read, diagnosed and stored.

A large model's absent links are exact zeros, so its result holds each band in compressed chunks. Any rank can make
those, and the one that writes has only to copy them.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.limits import MANY_ENTRIES

Shapes = Mapping[str, tuple[int, ...]]  # of the parameters, in their order

_WIDEST, _CHUNK = 256, 2**14  # entries of a band; values of a chunk


class Band(NamedTuple):
    """It lies along the last axis of one parameter."""

    name: str
    place: tuple[int, ...]  # of its first entry in that parameter
    start: int  # of that entry in x
    width: int


class Chunk(NamedTuple):
    array: str
    corner: tuple[int, ...]
    data: bytes
    is_plain: bool  # not compressed


def _width(shapes: Shapes, values: int) -> int:
    """For so many values an entry. A power of two, so that a longer run's bands lie within the earlier ones."""
    held = 2**21 if sum(map(math.prod, shapes.values())) > MANY_ENTRIES else 2**17
    return min(1 << max((held // max(values, 1)).bit_length() - 1, 0), _WIDEST)


def bands_of(shapes: Shapes, values: int) -> list[Band]:
    """Of all entries, each of which has so many values."""
    bands, start, most = [], 0, _width(shapes, values)
    for name, shape in shapes.items():
        *leading, last = shape or (1,)
        for row in np.ndindex(*leading):
            for first in range(0, last, most):
                bands.append(Band(name, (*row, first)[: len(shape)], start + first, min(most, last - first)))
            start += last
    return bands


def band_at(shapes: Shapes, i: int) -> Band:
    """Of the one entry i. The entry after the last is the log density, which has no name."""
    left = i
    for name, shape in shapes.items():
        if left < math.prod(shape):
            return Band(name, tuple(map(int, np.unravel_index(left, shape))), i, 1)
        left -= math.prod(shape)
    return Band("", (), i, 1)


def chunk_shapes(shapes: Shapes, chains: int, draws: int) -> dict[str, tuple[int, ...]]:
    """Of the arrays that are stored in bands. A chunk has few draws, so that a sample of them reads fast."""
    if not draws or sum(map(math.prod, shapes.values())) <= MANY_ENTRIES:
        return {}
    most, found = _width(shapes, chains * draws), {}
    for name, shape in ((name, shape) for name, shape in shapes.items() if shape):
        width = min(most, shape[-1])
        length = math.ceil(draws / math.ceil(draws * chains * width / _CHUNK))
        found[name] = (chains, length, *[1] * (len(shape) - 1), width)
    return found


def chunks_of(array: str, band: Band, values: Floats, shape: tuple[int, ...]) -> Iterator[Chunk]:
    """From the band's (entries, chains, draws). Numbers without zeros would hardly shrink, and stay plain."""
    for first in range(0, values.shape[2], shape[1]):
        part, chunk = values[..., first : first + shape[1]], np.zeros((*shape[:2], shape[-1]), "<f8")
        chunk[:, : part.shape[2], : band.width] = part.transpose(1, 2, 0)
        data = chunk.tobytes()
        if not (is_plain := 4 * np.count_nonzero(chunk.view(np.int64)) > 3 * chunk.size):
            packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
            data = packer.compress(data) + packer.flush()
        yield Chunk(array, (0, first, *band.place), data, bool(is_plain))
