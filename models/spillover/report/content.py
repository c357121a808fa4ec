"""What a report holds, apart from how it is drawn. All strings are plain text."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spillover.report.marks import Mark

DRAWS = 400  # for a page's derived quantities


@dataclass(frozen=True)
class Panel:
    title: str
    marks: Sequence[Mark]
    x_label: str = ""
    y_label: str = ""
    has_y_axis: bool = True
    from_zero: bool = False


@dataclass(frozen=True)
class Figure:
    """`name` is that of its file. `aspect` is a panel's height over its width."""

    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int
    aspect: float = 0.7
    legend: Sequence[tuple[str, str]] = ()  # label and colour


class Node(NamedTuple):
    name: str
    label: str  # the name, if it is short
    group: str
    place: complex  # on the unit circle
    is_sender: bool

    @property
    def angle(self) -> float:
        """In degrees clockwise, of a spoke that reads from left to right."""
        return -math.degrees(cmath.phase(self.place if self.place.real >= 0 else -self.place))


class Arrow(NamedTuple):
    source: Node
    target: Node
    course: Sequence[complex]  # the three points of a Bézier curve
    width: float
    share: float
    probability: float
    is_supported: bool
    cells: Sequence[str]


@dataclass(frozen=True)
class Explorer(Figure):
    """A network that the page lets its reader search and filter, with a table. Its panels are for print."""

    nodes: Sequence[Node] = ()
    arrows: Sequence[Arrow] = ()
    header: Sequence[str] = ()  # of the arrows' cells


class Cell(NamedTuple):
    text: str
    band: str = ""
    shade: float = 0.0  # from 0 to 1
    flagged: bool = False


Row = list[str | Cell]
Columns = dict[str, Iterable[str | Cell]]  # by title


@dataclass(frozen=True)
class Sheet:
    """A table. The first `labels` columns name the rows."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    labels: int = 1
    is_prose: bool = False  # whether it holds text for the page alone, which is not exported

    @property
    def cells(self) -> list[list[Cell]]:
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]


@dataclass
class Section:
    """The page opens with the `cautions`, which bear on the `findings`; then those; then the other `remarks`."""

    title: str
    items: list[Figure | Sheet] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def add_table(self, name: str, caption: str, columns: Mapping[str, Iterable[str | Cell]]) -> None:
        """From its columns by title, the first of which names the rows."""
        self.items.append(Sheet(name, caption, list(columns), list(zip(*columns.values(), strict=True))))


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    converged: bool
    verdict: str
    sections: Sequence[Section]
