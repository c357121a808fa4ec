"""Series on a ring, with a curved arrow for each link, so that the two of a pair bend apart."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spillover.report.marks import BLUE

Link = tuple[int, int]  # source and target
DOUBTFUL = "#c3cad0"
_BEND = 0.17  # in units of the ring's radius
_LONGEST_NAME = 24


def draw_network(axes: Any, names: Sequence[str], shares: Mapping[Link, float], doubtful: Sequence[Link]) -> None:
    """The series run clockwise. A link in `shares` widens with its own, and covers the `doubtful` ones."""
    nodes = np.exp(1j * np.pi * (0.5 + (1 - 2 * np.arange(len(names))) / len(names)))
    largest = max(shares.values(), default=0) or 1
    arrows = [(link, 0.0, DOUBTFUL) for link in doubtful] + [(at, shares[at] / largest, BLUE) for at in shares]
    for (source, target), weight, colour in arrows:
        start, end, width = nodes[source], nodes[target], 0.6 + 2.6 * weight  # in points
        shape = {"width": width, "headwidth": 3.5 + 2 * width, "headlength": 5 + 1.5 * width}
        course = {"connectionstyle": f"arc3,rad={_BEND / abs(end - start)}", "shrink": 0.09 / abs(end - start)}
        style = {**shape, **course, "color": colour, "linewidth": 0}
        axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)
    axes.plot(nodes.real, nodes.imag, "o", color="#1c2228", markersize=5)
    for node, name in zip(nodes, names, strict=True):
        align = "center" if abs(node.real) < 0.05 else "left" if node.real > 0 else "right"
        short = name if len(name) <= _LONGEST_NAME else textwrap.wrap(name, _LONGEST_NAME - 1)[0] + "…"
        axes.text(1.12 * node.real, 1.14 * node.imag, short, ha=align, va="center", size="large", parse_math=False)
    top = max(1.14 * abs(nodes.imag).max() + 0.12, 0.35)
    axes.set(xlim=(-1.8, 1.8), ylim=(-top, top), aspect="equal")
    axes.set_axis_off()
