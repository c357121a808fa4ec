"""A panel as inline SVG. matplotlib would take longer over a page of them than most runs take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from markupsafe import Markup

from spillover.report.content import BLUE, RED, Band, Cells, Label, Line, Mark, Panel, Points, Rule, Shape

PAGE_WIDTH = 920
_LETTER = 6.4  # the width of a digit

Scale = Callable[[Any], Any]


def ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Round values between the ends, with their labels: at least two, and if possible at most `most`."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    counts = {f * power: high // (f * power) - low // (f * power) for f in (1, 2, 5, 10, 20)}
    usable = [step for step, count in counts.items() if count > 1]
    step = next((step for step in usable if counts[step] <= most), usable[-1])
    values = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return {value: f"{value:.12g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−") for value in values}


def _path(x: Any, y: Any) -> str:
    known = np.isfinite(x) & np.isfinite(y)
    pairs = np.column_stack([x[known], y[known]])
    return "M" + "%.1f %.1f " * len(pairs) % tuple(pairs.ravel()) if len(pairs) else ""


def _cells(mark: Cells, x: Scale, y: Scale) -> str:
    size, shades = f'width="{x(1) - x(0):.1f}" height="{y(0) - y(1):.1f}"', mark.shades
    return "".join(
        f'<rect x="{x(mark.x[i] - 0.5):.1f}" y="{y(mark.y[j] + 0.5):.1f}" {size} fill="{BLUE}" '
        f'opacity="{shades[i, j]:.2f}"/><text x="{x(mark.x[i]):.1f}" y="{y(mark.y[j]) + 4:.1f}" class="cell">'
        f"{value:.2f}</text>"
        for (i, j), value in np.ndenumerate(mark.values)
    )


def _mark(mark: Mark, x: Scale, y: Scale, top: float, bottom: float) -> str:
    match mark:
        case Line():
            path = _path(x(mark.x), y(mark.y))
            return f'<path d="{path}" fill="none" stroke="{mark.colour}" stroke-width="{mark.width}"/>'
        case Band():
            path = _path(np.append(x(mark.x), x(mark.x)[::-1]), np.append(y(mark.lower), y(mark.upper)[::-1]))
            return f'<path d="{path}" fill="{mark.colour}" opacity="{mark.opacity}"/>'
        case Points():
            dots = zip(x(mark.x), y(mark.y), strict=True)
            circles = "".join(f'<circle cx="{a:.1f}" cy="{b:.1f}" r="2"/>' for a, b in dots)
            return f'<g fill="{BLUE}" fill-opacity="0.3">{circles}</g>'
        case Rule():
            return f'<path d="M{x(mark.x):.1f} {top}V{bottom}" stroke="{RED}" stroke-width="2"/>'
        case Cells():
            return _cells(mark, x, y)
        case Shape():
            return f'<path d="{_path(x(mark.x), y(mark.y))}" fill="{mark.colour}"/>'
        case Label():
            text = Markup('<text class="name {}" x="{:.1f}" y="{:.1f}">{}</text>')
            return text.format(mark.align, x(mark.x), y(mark.y) + 5, mark.text)


def _frame(panel: Panel, width: int, height: int) -> Markup:
    return Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">').format(width, height, panel.title)


def _drawing(panel: Panel, width: int, half_width: float, half_height: float) -> Markup:
    """Without axes, and on one scale in both directions."""
    scale = width / (2 * half_width)

    def x(values: Any) -> Any:
        return (half_width + np.asarray(values, float)) * scale

    def y(values: Any) -> Any:
        return (half_height - np.asarray(values, float)) * scale

    height = round(2 * half_height * scale)
    marks = (Markup(_mark(mark, x, y, 0, height)) for mark in panel.marks)
    return Markup().join([_frame(panel, width, height), *marks, Markup("</svg>")])


def draw(panel: Panel, columns: int, aspect: float) -> Markup:
    """The panel without its title, at the width that it has in a row of `columns`."""
    width, ((x0, x1), (y0, y1)) = PAGE_WIDTH // columns - 10, panel.limits()
    if panel.frame:
        return _drawing(panel, width, *panel.frame)
    height, is_grid = round(width * aspect), any(isinstance(mark, Cells) for mark in panel.marks)
    top, bottom, right = 6, height - (36 if panel.x_label else 20), width - 14
    upright = ticks(y0, y1, 7 if is_grid else 4 + height // 200) if panel.has_y_axis else {}
    left = round(max(14, 8 + _LETTER * max(map(len, upright.values()), default=0)) + 18 * bool(panel.y_label))
    longest = max(map(len, ticks(x0, x1, 5).values()))
    level = ticks(x0, x1, int(np.clip((right - left) / (_LETTER * longest + 16), 3, 7 if columns > 1 else 12)))

    def x(values: Any) -> Any:
        return left + (np.asarray(values, float) - x0) / (x1 - x0) * (right - left)

    def y(values: Any) -> Any:
        return bottom - (np.asarray(values, float) - y0) / (y1 - y0) * (bottom - top)

    parts = [_frame(panel, width, height)]
    for value, label in upright.items():
        parts += [] if is_grid else [Markup(f'<path class="grid" d="M{left} {y(value):.1f}H{right}"/>')]
        parts.append(Markup(f'<text class="y" x="{left - 5}" y="{y(value) + 4:.1f}">{label}</text>'))
    for value, label in level.items():
        tick = f'<path class="axis" d="M{x(value):.1f} {bottom}v4"/>'
        parts.append(Markup(f'{tick}<text x="{x(value):.1f}" y="{bottom + 16}">{label}</text>'))
    parts += [Markup(_mark(mark, x, y, top, bottom)) for mark in panel.marks]
    parts.append(Markup(f'<path class="axis" d="M{left} {bottom}H{right}"/>'))
    parts.append(Markup('<text x="{}" y="{}">{}</text>').format((left + right) // 2, height - 4, panel.x_label))
    turned = Markup('<text transform="rotate(-90)" x="{}" y="11">{}</text></svg>')
    return Markup().join([*parts, turned.format(-(top + bottom) // 2, panel.y_label)])
