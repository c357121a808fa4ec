"""Series on a ring, with a curved arrow for each link, so that the two of a pair bend apart."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spillover.report.marks import BLUE, GREY, RED

Link = tuple[int, int]  # source and target
DOUBTFUL = "#c3cad0"
_BEND = 0.17  # in units of the ring's radius
_LONGEST_NAME, _MOST_LEVEL_NAMES = 24, 20


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else textwrap.wrap(name, _LONGEST_NAME - 1)[0] + "…"


def draw_network(
    axes: Any, names: Sequence[str], shares: Mapping[Link, float], doubtful: Sequence[Link], balances: Any = None
) -> None:
    """The series run clockwise. A link in `shares` widens with its own, and covers the `doubtful` ones.

    A node grows with its entry of `balances`, and is red if that is positive.
    """
    nodes = np.exp(1j * np.pi * (0.5 + (1 - 2 * np.arange(len(names))) / len(names)))
    largest = max(shares.values(), default=0) or 1
    arrows = [(link, 0.0, DOUBTFUL) for link in doubtful] + [(at, shares[at] / largest, BLUE) for at in shares]
    for (source, target), weight, colour in arrows:
        start, end, width = nodes[source], nodes[target], 0.6 + 2.6 * weight  # in points
        shape = {"width": width, "headwidth": 3.5 + 2 * width, "headlength": 5 + 1.5 * width}
        length = max(abs(end - start), 0.3)  # or else an arrow between close neighbours leaves the ring
        course = {"connectionstyle": f"arc3,rad={_BEND / length}", "shrink": 0.09 / length}
        style = {**shape, **course, "color": colour, "linewidth": 0}
        axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)
    if balances is None:
        axes.plot(nodes.real, nodes.imag, "o", color="#1c2228", markersize=5)
    else:
        areas = 8 + min(150, 3000 / len(names)) * abs(balances) / (abs(balances).max() or 1)
        axes.scatter(nodes.real, nodes.imag, areas, np.where(balances > 0, RED, GREY), linewidths=0, zorder=4)
    is_crowded = len(names) > _MOST_LEVEL_NAMES
    for node, name in zip(nodes, names, strict=True):
        align = "center" if abs(node.real) < 0.05 and not is_crowded else "left" if node.real > 0 else "right"
        style = {"ha": align, "va": "center", "size": "large", "parse_math": False}
        if is_crowded:  # as spokes
            angle = np.angle(node if node.real > 0 else -node, deg=True)
            style |= {"rotation": angle, "rotation_mode": "anchor", "size": min(8, 520 / len(names))}
        place = node * (1.07 if is_crowded else 1.14)
        axes.text(place.real, place.imag, shortened(name), **style)
    top = 1.55 if is_crowded else max(1.14 * abs(nodes.imag).max() + 0.12, 0.35)
    axes.set(xlim=(-1.8, 1.8), ylim=(-top, top), aspect="equal")
    axes.set_axis_off()
