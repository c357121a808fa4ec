"""A file's table before its cells are understood: what text files, workbooks and frames have in common."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demcmc.errors import InputError, suggest
from spillover.data.cells.numbers import PADDING
from spillover.data.log import listing, quoted

Row = list[str]


def plain(name: object) -> str:
    """A name without its letter case, stray spaces and MetaTrader's angle brackets."""
    text = re.sub(r"^<(.*)>$", r"\1", unicodedata.normalize("NFKC", str(name)).strip())
    return " ".join(text.casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Cells:
    """Some columns in full, as chunked Arrow arrays.

    lines   where each row stands in the file.
    widths  the number of cells on each line that has too few or too many.
    """

    columns: dict[int, Any]
    lines: Any
    widths: dict[int, int] = field(default_factory=dict)

    def text(self, column: int, row: int) -> str:
        value = self.columns[column][int(row)].as_py()
        return "" if value is None else str(value).strip(PADDING)

    def only(self, rows: Any) -> "Cells":
        """Without the rows for which `rows` is false."""
        if rows.all():
            return self
        widths = {line: width for line, width in self.widths.items() if rows[np.searchsorted(self.lines, line)]}
        return Cells({i: column.filter(rows) for i, column in self.columns.items()}, self.lines[rows], widths)


@dataclass(frozen=True)
class Sheet:
    """
    title    what messages call it.
    names    one a column; empty where there is no heading.
    header   the rows that the names come from.
    sample   the first rows of data, as text.
    fetch    reads the columns at some positions.
    decimal  the mark that the format implies where the cells leave it open.
    origin   day 0 of dates that are written as day numbers, if the format or the job says so.
    """

    title: str
    names: list[str]
    header: list[Row]
    sample: list[Row]
    fetch: Callable[[Sequence[int]], Cells]
    unit: str = "line"
    decimal: str | None = None
    origin: dt.date | None = None

    def place(self, line: int) -> str:
        return f"{self.title}, {self.unit} {line}"

    def name(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    def sampled(self, column: int) -> list[str]:
        """The cells of a column that are filled in the first rows."""
        return [row[column] for row in self.sample if column < len(row) and row[column]]

    def holding(self, cells: Cells) -> "Sheet":
        """The sheet with `cells` for its contents, so that they are not read again. It has no others."""
        return replace(
            self,
            fetch=lambda wanted: replace(
                cells, columns={i: cells.columns[i] for i in wanted if i in cells.columns}
            ),
        )

    def labels(self, column: int) -> list[str]:
        """A column's name and its cells in the header, all plain."""
        return [plain(row[column]) for row in (self.names, *self.header) if row[column]]

    def matches(self, wanted: str | int) -> list[int]:
        """The columns that go by a name in any row of the header, or that stand at a position counted from 1."""
        for fold in (str, plain):
            for labels in (self.names, *self.header):
                if found := [i for i, label in enumerate(labels) if label and fold(label) == fold(wanted)]:
                    return found
        return [wanted - 1] if isinstance(wanted, int) and 1 <= wanted <= len(self.names) else []

    def find(self, wanted: str | int) -> int:
        found = self.matches(wanted)
        if len(found) > 1:
            raise InputError(
                f"{self.title}: {quoted(wanted)} heads the columns {listing(i + 1 for i in found)}. "
                "Ask for one of them by that number, without quotes."
            )
        if not found:
            known = [name for name in self.names if name]
            hint = suggest(str(wanted), known) if known else "It has no header: ask for columns by number."
            raise InputError(f"{self.title} has no column {quoted(wanted)}. {hint}")
        return found[0]
