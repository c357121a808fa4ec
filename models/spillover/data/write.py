"""A table as CSV."""

import csv
from typing import Any, TextIO

import numpy as np

from spillover.data.table import Table


def spreadsheet_text(name: str) -> str:
    """A name that a spreadsheet will show and not compute. The reader takes the apostrophe off again."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in ("\t", "\r") else name


def date_texts(table: Table) -> list[str] | None:
    return None if table.dates is None else np.datetime_as_string(table.dates).tolist()


def write_csv(table: Table, stream: TextIO) -> None:
    """The date if any, the series, then the regressors. Doubles keep every bit; a closed market is blank."""
    dates = date_texts(table)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(
        [*(["date"] if dates is not None else []), *map(spreadsheet_text, table.names + table.regressor_names)]
    )
    for day, values in enumerate(np.hstack([table.values, table.regressors])):
        cells: list[Any] = ["" if value != value else value for value in values.tolist()]
        writer.writerow([dates[day], *cells] if dates else cells)
