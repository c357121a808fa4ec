"""One source of data, a file or a Python object, opened and with its columns known."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spillover.data.cells.stamps import Stamps
from spillover.data.files.archive import open_content
from spillover.data.files.formats import read_file
from spillover.data.files.frames import read_frame
from spillover.data.log import Log
from spillover.data.options import File
from spillover.data.sheets.columns import find_dates, further_dates, refuse_periods_across, with_names
from spillover.data.sheets.layout import classify, column_kinds
from spillover.data.sheets.sheet import Sheet

_ENDINGS = re.compile(
    r"(?i)(?<=.)(?:\.(?:csv|tsv|txt|dat|prn|xls[xm]?|parquet|pq|dta|rds|rda|rdata|zip|gz|bz2|xz)){1,2}$"
)


@dataclass(frozen=True)
class Source:
    """
    kinds    a letter for each column, from its first rows: NUMBER, DATE, TIME, MISSING or TEXT.
    dates    the columns that date a row.
    further  any other such columns.
    stamps   the dates of all rows, if they were parsed already.
    """

    sheet: Sheet
    keys: File
    kinds: str
    dates: tuple[int, ...]
    further: tuple[tuple[int, ...], ...] = ()
    stamps: Stamps | None = None

    @property
    def free(self) -> list[int]:
        """The columns that are not dates."""
        dated = set(self.dates).union(*self.further)
        return [i for i in range(len(self.sheet.names)) if i not in dated]

    @property
    def label(self) -> str:
        """What a job calls it: its `name`, or else the file's without the endings."""
        return self.keys.name or _ENDINGS.sub("", Path(self.keys.path).name)


def open_source(what: Any, keys: File, *, prices: bool, log: Log) -> Source:
    if isinstance(what, str | os.PathLike):
        sheet = read_file(open_content(Path(what), keys.member, log), keys, log)
    else:
        sheet = read_frame(what, keys.path)
    sheet = replace(sheet, origin=keys.date_origin or sheet.origin)
    kinds = column_kinds(classify(sheet.sample, keys.missing_values), len(sheet.names))
    dates = find_dates(sheet, kinds, keys)
    if keys.date is None:
        refuse_periods_across(sheet, dated=bool(dates))
    further = further_dates(sheet, kinds, dates, keys)
    sheet = with_names(sheet, kinds, sum(further, dates), keys, prices=prices, log=log)
    return Source(sheet, keys, kinds, dates, further)
