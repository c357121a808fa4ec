"""A figure through matplotlib, for print."""

import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.lines import Line2D

from spillover.report.content import BLUE, RED, Band, Cells, Figure, Label, Line, Mark, Points, Rule, Shape

_WIDTH = 7.0  # inches
_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is no formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 8,
    "font.size": 7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def draw_mark(axes: Any, mark: Mark) -> None:
    match mark:
        case Line():
            axes.plot(mark.x, mark.y, color=mark.colour, linewidth=0.7 * mark.width)
        case Band():
            axes.fill_between(mark.x, mark.lower, mark.upper, color=mark.colour, alpha=mark.opacity, linewidth=0)
        case Points():
            axes.scatter(mark.x, mark.y, s=5, color=BLUE, alpha=0.3, linewidths=0)
        case Rule():
            axes.axvline(mark.x, color=RED, linewidth=1.2)
        case Cells():
            colours = matplotlib.colors.LinearSegmentedColormap.from_list("", ["white", BLUE])
            axes.pcolormesh(mark.x, mark.y, mark.shades.T, cmap=colours, vmin=0, vmax=1)
            for (i, j), value in np.ndenumerate(mark.values):
                axes.text(mark.x[i], mark.y[j], f"{value:.2f}", ha="center", va="center", size=6)
        case Shape():
            axes.fill(mark.x, mark.y, color=mark.colour, linewidth=0)
        case Label():
            axes.text(mark.x, mark.y, mark.text, ha=mark.align, va="center", size=8)


def save(figure: Figure, path: Path) -> None:
    """Write it, without its caption, in the format that the path's suffix names."""
    rows = math.ceil(len(figure.panels) / figure.columns)
    height = rows * (_WIDTH / figure.columns * figure.aspect + 0.2) + 0.25 * bool(figure.legend)
    with matplotlib.rc_context(_STYLE):
        canvas = matplotlib.figure.Figure((_WIDTH, height), layout="constrained")
        for place, panel in enumerate(figure.panels, 1):
            axes, (x_ends, y_ends) = canvas.add_subplot(rows, figure.columns, place), panel.limits()
            for mark in panel.marks:
                draw_mark(axes, mark)
            axes.set(xlim=x_ends, ylim=y_ends, xlabel=panel.x_label, ylabel=panel.y_label)
            axes.set_title(textwrap.fill(panel.title, 110 // figure.columns))
            axes.locator_params(nbins=max(10 // figure.columns + 2, 4), steps=[1, 2, 5, 10])
            if panel.frame:
                axes.set_aspect("equal")
                axes.set_axis_off()
            if not panel.has_y_axis:
                axes.set_yticks([])
                axes.spines["left"].set_visible(False)
        if figure.legend:
            # The space keeps a name that starts with an underscore in the legend.
            keys = [Line2D([], [], color=colour, label=f" {label}") for label, colour in figure.legend]
            canvas.legend(handles=keys, loc="outside upper left", ncols=min(len(keys), 4), frameon=False)
        canvas.savefig(path, dpi=150)
