"""What a report holds, apart from how it is drawn. All strings are plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats

# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED = COLOURS[:2]
GREY = "#777777"


class Line(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE
    width: float = 1.5


class Band(NamedTuple):
    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    colour: str = BLUE
    opacity: float = 0.2


class Points(NamedTuple):
    x: ArrayLike
    y: ArrayLike


class Rule(NamedTuple):
    """A vertical line."""

    x: float


class Cells(NamedTuple):
    """Shaded and numbered squares of side 1, centred on x and y. `values` is (x, y)."""

    x: Floats
    y: Floats
    values: Floats

    @property
    def shades(self) -> Floats:
        """From 0 for the least value to 0.6 for the greatest, so that dark text stays legible."""
        values = np.nan_to_num(self.values)
        return 0.6 * (values - values.min()) / (np.ptp(values) or 1)


class Shape(NamedTuple):
    """A filled polygon."""

    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE


class Label(NamedTuple):
    x: float
    y: float
    text: str
    align: Literal["left", "center", "right"] = "center"


Mark = Line | Band | Points | Rule | Cells | Shape | Label


@dataclass(frozen=True)
class Panel:
    title: str
    marks: Sequence[Mark]
    x_label: str = ""
    y_label: str = ""
    has_y_axis: bool = True
    from_zero: bool = False
    frame: tuple[float, float] | None = None  # half the width and height of a drawing about 0, which has no axes

    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ends of both axes."""
        if self.frame:
            return (-self.frame[0], self.frame[0]), (-self.frame[1], self.frame[1])
        xs, ys = list[ArrayLike](), list[ArrayLike]([0.0] * self.from_zero)
        for mark in self.marks:
            if isinstance(mark, Cells):
                return (mark.x[0] - 0.5, mark.x[-1] + 0.5), (mark.y[0] - 0.5, mark.y[-1] + 0.5)
            xs.append(mark.x)
            ys += [mark.lower, mark.upper] if isinstance(mark, Band) else [] if isinstance(mark, Rule) else [mark.y]
        return _span(xs, 0.02), _span(ys, 0.05)


def _span(parts: Sequence[ArrayLike], margin: float) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *map(np.ravel, parts)])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    room = margin * (high - low) if high - low > 1e-12 * abs(high) else 0.1 * abs(high) or 1.0
    return float(low - room), float(high + room)


@dataclass(frozen=True)
class Figure:
    """`name` is that of its file. `aspect` is a panel's height over its width."""

    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int
    aspect: float = 0.7
    legend: Sequence[tuple[str, str]] = ()  # label and colour


class Cell(NamedTuple):
    text: str
    band: str = ""
    shade: float = 0.0  # from 0 to 1
    flagged: bool = False


Row = list[str | Cell]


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


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    converged: bool
    verdict: str
    sections: Sequence[Section]
