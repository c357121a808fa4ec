"""A file's bytes, whether or not they are packed. Contents decide, not the file's name."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from demcmc.errors import InputError, suggest
from spillover.data import limits
from spillover.data.files.containers import choose
from spillover.data.log import Log, quoted

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError)
_TABLES = (".csv", ".tsv", ".xlsx", ".parquet")
_OTHER_TABLES = (".xls", ".dta", ".rds", ".rda", ".rdata")


@dataclass(frozen=True)
class Content:
    """
    packed  bytes on disk.
    member  the file within a zip archive.
    start   the first bytes, unpacked.
    """

    path: Path
    title: str
    packed: int
    member: str | None = None
    start: bytes = b""

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The unpacked bytes, as a stream."""
        try:
            with ExitStack() as stack:
                stream: Any = stack.enter_context(self.path.open("rb"))
                if self.member:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(self.member))
                for magic, unpack in _STREAMS.items():
                    if stream.peek(8).startswith(magic):
                        stream = stack.enter_context(unpack(stream))
                yield stream
        except _DAMAGE as failure:
            if reason := getattr(failure, "strerror", None):
                raise InputError(f"Cannot read {self.path}: {reason}.") from None
            raise InputError(f"{self.title} is damaged or cut short ({failure}). Fetch or save it again.") from None

    def whole(self) -> bytes:
        """All the unpacked bytes, for a reader that cannot take a stream."""
        parts, size = [], 0
        with self.open() as stream:
            while part := stream.read(1 << 24):
                parts.append(part)
                size += len(part)
                limits.check_unpacked(size, self.packed, self.title)
        return b"".join(parts)

    def with_start(self) -> "Content":
        with self.open() as stream:
            return replace(self, start=stream.read(tarfile.BLOCKSIZE))


def _member(archive: zipfile.ZipFile, wanted: str | None, title: str, log: Log) -> zipfile.ZipInfo:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    tables = ([name for name in files if name.lower().endswith(ends)] for ends in (_TABLES, _OTHER_TABLES))
    name = choose(files, wanted or None, next(filter(None, tables), list(files)), title, "file", "member")
    if len(files) > 1:
        log.note(f"{title}: reading {quoted(name)}, one of its {len(files)} files.")
    if files[name].flag_bits & 1:
        raise InputError(f"{title} is locked with a password. Unpack it first.")
    return files[name]


def open_content(path: Path, member: str | None, log: Log) -> Content:
    try:
        size = path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        near = suggest(path.name, (other.name for other in path.parent.glob("*" + path.suffix[:8].strip("*[]"))))
        hint = near if near.endswith("?") else "In a job, a path starts from the job file's folder."
        raise InputError(f"There is no data file {path}. {hint}") from None
    except (OSError, ValueError) as failure:
        raise InputError(f"Cannot read {path}: {getattr(failure, 'strerror', failure)}.") from None
    if not path.is_file():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not an ordinary file'}. Name a data file.")
    limits.FILE_BYTES.check(size, path.name)
    content = Content(path, path.name, size).with_start()
    if content.start.startswith(ZIP):
        with content.open() as stream, zipfile.ZipFile(stream) as archive:
            if "mimetype" in archive.namelist():
                raise InputError(f"{path.name} is an OpenDocument file. Save it as xlsx or CSV.")
            if "xl/workbook.bin" in archive.namelist():
                raise InputError(f"{path.name} is a binary Excel workbook (xlsb). Save it as xlsx or CSV.")
            if "[Content_Types].xml" not in archive.namelist():
                entry = _member(archive, member, path.name, log)
                limits.check_unpacked(entry.file_size, size, path.name)
                content = replace(content, member=entry.filename)
        content = content.with_start()
    return content
