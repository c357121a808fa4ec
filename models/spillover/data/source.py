"""One source of data, a file or a Python object, opened and with its columns known."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spillover.data.archive import ZIP, open_content
from spillover.data.columns import find_dates, with_names
from spillover.data.frames import read_frame, read_parquet
from spillover.data.log import Log
from spillover.data.options import File
from spillover.data.sheet import Sheet
from spillover.data.text import read_text
from spillover.data.workbook import read_workbook


@dataclass(frozen=True)
class Source:
    sheet: Sheet
    keys: File
    dates: tuple[int, ...]

    @property
    def free(self) -> list[int]:
        """The columns that are not dates."""
        return [i for i in range(len(self.sheet.names)) if i not in self.dates]

    @property
    def label(self) -> str:
        """What a job calls it: its `name`, or else the file's without the endings."""
        name = Path(self.keys.path).name
        for _ in range(2):
            stem, _dot, ending = name.rpartition(".")
            name = stem if stem and ending.isalnum() and ending.lower() in _ENDINGS else name
        return self.keys.name or name


_ENDINGS = ("csv", "tsv", "txt", "dat", "prn", "xlsx", "xlsm", "parquet", "pq", "zip", "gz", "bz2", "xz")


def _read(what: Any, keys: File, log: Log) -> Sheet:
    if not isinstance(what, str | os.PathLike):
        return read_frame(what, keys.path)
    content = open_content(Path(what), keys.member, log)
    if content.start.startswith(ZIP):
        return read_workbook(content, keys, log)
    return read_parquet(content) if content.start.startswith(b"PAR1") else read_text(content, keys, log)


def open_source(what: Any, keys: File, *, prices: bool, log: Log) -> Source:
    sheet = _read(what, keys, log)
    dates = find_dates(sheet, keys)
    return Source(with_names(sheet, dates, keys, prices=prices, log=log), keys, dates)
