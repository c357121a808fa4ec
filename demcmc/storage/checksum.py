"""The checksum that follows the HDF5 data in each file. HDF5 ignores it, and cuts it off when it edits the file.

HDF5's own checksums leave out text and the file's structure, and pass a chunk that has been zeroed.
"""

import functools
import os
import zlib
from typing import BinaryIO

from demcmc.errors import DamageError

_MARK = b"demcmc crc32"
_LENGTH = len(_MARK) + 4
_END_OF_DATA = 40  # where a superblock of version 0 has that address
_PIECE = 2**20  # bytes


def _trailer(descriptor: int, end: int) -> bytes:
    crc = 0
    for first in range(0, end, _PIECE):
        crc = zlib.crc32(os.pread(descriptor, min(_PIECE, end - first), first), crc)
    return _MARK + crc.to_bytes(4, "little")


def append_checksum(file: BinaryIO) -> None:
    file.write(_trailer(file.fileno(), file.seek(0, os.SEEK_END)))


@functools.lru_cache(maxsize=256)
def _is_damaged(descriptor: int, size: int, *version: int) -> bool:
    """`version` tells files apart, so that each is read through only once."""
    end = max(size - _LENGTH, 0)
    found, stated_end = os.pread(descriptor, _LENGTH, end), os.pread(descriptor, 8, _END_OF_DATA)
    has_checksum = found.startswith(_MARK) or 0 < int.from_bytes(stated_end, "little") == end
    return has_checksum and found != _trailer(descriptor, end)


def require_undamaged(file: BinaryIO) -> None:
    """A file without a checksum passes, as that of an earlier release does."""
    stat = os.fstat(file.fileno())
    if _is_damaged(file.fileno(), stat.st_size, stat.st_dev, stat.st_ino, stat.st_ctime_ns):
        raise DamageError(f"{file.name} is damaged: it no longer matches its checksum.")
