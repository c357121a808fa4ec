"""Figures through matplotlib: panel by panel for the page, and whole for print."""

import io
import math
import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib.figure
import matplotlib.style
from markupsafe import Markup
from matplotlib.dates import AutoDateLocator
from matplotlib.lines import Line2D

from spillover.report.content import Figure, Panel

_PRINT_WIDTH, _PAGE_WIDTH = 7.0, 8.0  # inches
_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is no formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.5,
    "axes.titlelocation": "left",
    "axes.titlesize": 8,
    "axes.xmargin": 0.02,
    "date.converter": "concise",
    "font.size": 7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_PAGE_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "font.family": "DejaVu Sans", "axes.titley": 1}


def draw_panel(axes: Any, panel: Panel, columns: int) -> None:
    """All but its title, on axes that are one of `columns` in a row."""
    for mark in panel.marks:
        mark(axes)
    if panel.from_zero:
        axes.update_datalim([(0, 0)], updatex=False)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.locator_params("y", nbins=4 if columns > 3 else 5, steps=[1, 2, 5, 10])
    if isinstance(dates := axes.xaxis.get_major_locator(), AutoDateLocator):
        dates.minticks, dates.maxticks = 2, dict.fromkeys(dates.maxticks, 4 + 8 // columns)
    else:
        axes.locator_params("x", nbins=12 // columns, steps=[1, 2, 5, 10])
    axes.yaxis.set_visible(panel.has_y_axis)
    axes.spines["left"].set_visible(panel.has_y_axis)


def _inline(document: str, title: str) -> Markup:
    """An SVG file as an element of a page: without its prologue, its groups' ids, and invisible digits."""

    def shortened(tag: re.Match[str]) -> str:
        return re.sub(r"(?<=\.\d)\d+| \n", "", tag[0])

    box, body = re.findall(r'(?s)viewBox="(.*?)".*?</defs>(.*)', document)[0]
    body = re.sub(r"<path [^>]*>|<use [^>]*>", shortened, re.sub(r'\s*<g id="\w+"', "<g", body))
    return Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(box, title) + Markup(body)


def inline_panels(figure: Figure) -> list[Markup]:
    """Each panel as SVG, which the page arranges for its width and gives a title.

    Making axes and solving a layout take most of matplotlib's time. So the panels take turns on one pair of axes,
    whose margins are set by hand.
    """
    width, drawn = 72 * _PAGE_WIDTH / figure.columns, []  # in points
    height = width * figure.aspect + 12
    with matplotlib.style.context(["default", _STYLE, _PAGE_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser's fonts draw the text
        canvas = matplotlib.figure.Figure((width / 72, height / 72), frameon=False)
        axes: Any = canvas.add_subplot()
        for panel in figure.panels:
            draw_panel(axes, panel, figure.columns)
            labels = axes.yaxis.get_major_formatter().format_ticks(axes.get_yticks()) if panel.has_y_axis else [""]
            left = 9 + 4.5 * max(map(len, labels)) + 11 * bool(panel.y_label)
            canvas.subplots_adjust(left / width, 25 / height, 1 - 10 / width, 1 - 9 / height)
            canvas.savefig(stream := io.StringIO(), format="svg")
            drawn.append(_inline(stream.getvalue(), panel.title))
            for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.texts):
                artist.remove()
            axes.relim()
    return drawn


def save(figure: Figure, path: Path) -> set[str]:
    """Write it, without its caption, in the format that the path's suffix names. Returns what the font lacks."""
    rows = math.ceil(len(figure.panels) / figure.columns)
    height = rows * (_PRINT_WIDTH / figure.columns * figure.aspect + 0.2) + 0.25 * bool(figure.legend)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(record=True, action="always") as said:
        canvas = matplotlib.figure.Figure((_PRINT_WIDTH, height), layout="constrained")
        for place, panel in enumerate(figure.panels, 1):
            axes = canvas.add_subplot(rows, figure.columns, place)
            axes.set_title(textwrap.fill(panel.title, 110 // figure.columns))
            draw_panel(axes, panel, figure.columns)
        if figure.legend:
            # The space keeps a name that starts with an underscore in the legend.
            keys = [Line2D([], [], color=colour, label=f" {label}") for label, colour in figure.legend]
            canvas.legend(handles=keys, loc="outside upper left", ncols=min(len(keys), 4), frameon=False)
        canvas.savefig(path, dpi=150)
    return {chr(int(code)) for each in said for code in re.findall(r"^Glyph (\d+)", str(each.message))}
