"""Series on a ring, with a curved arrow for each link."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from spillover.report.content import Label, Mark, Panel, Shape

_NODE, _BEND = 0.045, 0.17  # in units of the ring's radius
_THINNEST, _THICKEST = 0.008, 0.05
_LONGEST_NAME = 24


class Arrow(NamedTuple):
    source: int
    target: int
    weight: float  # from 0 to 1
    colour: str


def _shape(points: Any, colour: str) -> Shape:
    return Shape(points.real, points.imag, colour)


def _outline(start: complex, end: complex, width: float) -> Any:
    """Points in the complex plane. It bends to its right, so that the two arrows of a pair stay apart."""
    t, control = np.linspace(0, 1, 200), (start + end) / 2 - 1j * _BEND * (end - start) / abs(end - start)
    curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    curve = curve[(abs(curve - start) > 1.5 * _NODE) & (abs(curve - end) > 1.8 * _NODE)]
    head = min(0.07 + 1.5 * width, abs(curve[-1] - curve[0]) / 2)
    shaft = curve[abs(curve - curve[-1]) > head]
    shaft = shaft[np.linspace(0, len(shaft) - 1, 14).round().astype(int)]
    across = 1j * np.exp(1j * np.angle(np.gradient(shaft)))
    barb = across[-1] * (0.025 + width)
    point = [shaft[-1] + barb, curve[-1], shaft[-1] - barb]
    return np.concatenate([shaft + across * width / 2, point, (shaft - across * width / 2)[::-1]])


def _label(node: complex, name: str) -> Label:
    align: Literal["left", "center", "right"] = (
        "center" if abs(node.real) < 0.05 else "left" if node.real > 0 else "right"
    )
    short = name if len(name) <= _LONGEST_NAME else textwrap.wrap(name, _LONGEST_NAME - 1)[0] + "…"
    return Label(1.12 * node.real, 1.14 * node.imag, short, align)


def network_panel(title: str, names: Sequence[str], arrows: Sequence[Arrow]) -> Panel:
    """The series run clockwise. Later arrows cover earlier ones."""
    count = len(names)
    nodes = np.exp(1j * math.pi * (0.5 + (1 - 2 * np.arange(count)) / count))
    marks: list[Mark] = [
        _shape(_outline(nodes[source], nodes[target], _THINNEST + weight * (_THICKEST - _THINNEST)), colour)
        for source, target, weight, colour in arrows
    ]
    circle = _NODE * np.exp(2j * math.pi * np.linspace(0, 1, 24))
    marks += [_shape(node + circle, "#1c2228") for node in nodes]
    marks += [_label(node, name) for node, name in zip(nodes, names, strict=True)]
    return Panel(
        title,
        marks,
        frame=(4.2 if count < 5 else 3.2 if count < 7 else 2.4, max(1.14 * abs(nodes.imag).max() + 0.12, 0.35)),
    )
