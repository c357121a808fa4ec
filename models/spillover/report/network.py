"""Series on a ring, with a curved arrow for each link, so that the two of a pair bend apart."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from spillover.report.marks import BLUE, GREY, RED

Link = tuple[int, int]  # source and target
DOUBTFUL = "#c3cad0"
_BEND = 0.17  # in units of the ring's radius
_LONGEST_NAME, _MOST_LEVEL_NAMES = 24, 20


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else textwrap.wrap(name, _LONGEST_NAME - 1)[0] + "…"


def inward_course(start: complex, end: complex) -> list[complex]:
    """A Bézier curve between two places on the unit circle, which shows between close neighbours too.

    It bends towards the centre, and a little to one side, so that the two of a pair part.
    """
    bend = (start + end) / 2 * (1 - abs(end - start) / 2) ** 2 * 0.8 + 0.06j * (end - start)
    return [0.985 * start, bend, end + 0.025 * (bend - end) / abs(bend - end)]


def draw_network(
    axes: Any, names: Sequence[str], shares: Mapping[Link, float], doubtful: Sequence[Link], balances: Any = None
) -> None:
    """The series run clockwise. A link in `shares` widens with its own, and covers the `doubtful` ones.

    A node grows with its entry of `balances`, and is red if that is positive.
    """
    nodes = np.exp(1j * np.pi * (0.5 + (1 - 2 * np.arange(len(names))) / len(names)))
    largest, is_crowded = max(shares.values(), default=0) or 1, len(names) > _MOST_LEVEL_NAMES
    arrows = [(link, 0.0, DOUBTFUL) for link in doubtful] + [(at, shares[at] / largest, BLUE) for at in shares]
    for (source, target), weight, colour in arrows:
        start, end, width = nodes[source], nodes[target], 0.6 + 2.6 * weight  # in points
        if is_crowded:
            path = Path(
                [(z.real, z.imag) for z in inward_course(start, end)], [Path.MOVETO, Path.CURVE3, Path.CURVE3]
            )
            axes.add_patch(
                FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=6, linewidth=width / 2, color=colour)
            )
            continue
        shape = {"width": width, "headwidth": 3.5 + 2 * width, "headlength": 5 + 1.5 * width}
        length = abs(end - start)
        course = {"connectionstyle": f"arc3,rad={_BEND / length}", "shrink": 0.09 / length}
        style = {**shape, **course, "color": colour, "linewidth": 0}
        axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)
    if balances is None:
        axes.plot(nodes.real, nodes.imag, "o", color="#1c2228", markersize=min(5, 250 / len(names)))
    else:
        areas = 8 + min(150, 3000 / len(names)) * abs(balances) / (abs(balances).max() or 1)
        axes.scatter(nodes.real, nodes.imag, areas, np.where(balances > 0, RED, GREY), linewidths=0, zorder=4)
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
