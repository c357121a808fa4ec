"""A table as CSV."""

import csv
from typing import Any, TextIO

import numpy as np

from demcmc.arrays import Floats
from spillover.data.table import Table, realized_name


def spreadsheet_text(name: str) -> str:
    """A name that a spreadsheet will show and not compute. The reader takes the apostrophe off again."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in ("\t", "\r") else name


def date_texts(table: Table) -> list[str] | None:
    return None if table.dates is None else np.datetime_as_string(table.dates).tolist()


def named_columns(table: Table) -> tuple[list[str], Floats]:
    """The series, their realised variances if there are any, then the regressors."""
    if table.realized is None:
        return [*table.names, *table.regressor_names], np.hstack([table.values, table.regressors])
    names = [*table.names, *map(realized_name, table.names), *table.regressor_names]
    return names, np.hstack([table.values, table.realized, table.regressors])


def date_heading(table: Table) -> str:
    """ "date", unless a series has that name."""
    heading, taken = "date", {name.casefold() for name in table.names + table.regressor_names}
    while heading in taken:
        heading = f"row {heading}"
    return heading


def write_csv(table: Table, stream: TextIO) -> None:
    """The date if any, then `named_columns`. Doubles keep every bit; a closed market is blank."""
    dates, (names, rows) = date_texts(table), named_columns(table)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*([date_heading(table)] if dates is not None else []), *map(spreadsheet_text, names)])
    for day, values in enumerate(rows):
        cells: list[Any] = ["" if value != value else value for value in values.tolist()]
        writer.writerow([dates[day], *cells] if dates else cells)
