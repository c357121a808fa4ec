"""Figures on matplotlib's axes, in the user's own style."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter

from demcmc.errors import InputError
from spillover.report.content import Figure
from spillover.report.marks import COLOURS
from spillover.report.network import Link, draw_network
from spillover.report.plots import draw_panel
from spillover.report.time_varying import daily_figure


def _text(name: Any) -> str:
    """Dollar signs make no formula, and a first underscore does not hide a name from the legend."""
    return " " * str(name).startswith("_") + str(name).replace("$", r"\$")


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def bands(frame: pd.DataFrame, title: str, y_label: str, ax: Any = None, *, legend: bool = True) -> Any:
    """A line for each name in columns (statistic, name); with its band, where there are few."""
    is_own, ax, names = ax is None, _axes(ax, (9, 3.6)), frame["median"].columns
    x = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    few, marker = len(names) <= len(COLOURS), "o" if x.dtype.kind not in "Mif" or len(x) == 1 else None
    for i, name in enumerate(names):
        colour = COLOURS[i] if few else plt.colormaps["tab20"](i % 20)
        style = {"linewidth": 0.8 if len(x) > 300 else 1.5, "marker": marker, "linestyle": "" if marker else "-"}
        ax.plot(x, frame["median"][name], color=colour, label=_text(name), **style)
        if "least_squares" in frame:
            label = "least squares" if i == len(names) - 1 else None
            ax.plot(
                x,
                frame["least_squares"][name],
                color=colour,
                label=label,
                linewidth=0.8,
                linestyle="--",
                marker=marker and "x",
            )
        ends = frame["lower"][name], frame["upper"][name]
        if marker:
            ax.vlines(x, *ends, color=colour)
        elif few:
            ax.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0)
    if is_own and isinstance(x, pd.DatetimeIndex):  # whole dates run into each other beside a wide legend
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), x.tz))
    ax.set_title(_text(title), loc="left")
    ax.set_ylabel(y_label)
    ax.spines[["top", "right"]].set_visible(False)
    if legend and (len(names) > 1 or "least_squares" in frame):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + (len(names) - 1) // 14)
    return ax


def responses(frame: pd.DataFrame, ax: Any = None, *, of_variances: bool = True) -> Any:
    """Axes for each target in rows (lag, target), with a line for each source."""
    targets = frame.index.unique("target")
    if ax is None:
        columns = min(len(targets), 3)
        rows = -(-len(targets) // columns)
        figure = plt.figure(figsize=(3.2 * columns + 1, 2.8 * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(targets))]
    if len(axes := np.ravel(ax)) < len(targets):
        raise InputError(f"The responses need {len(targets)} axes, one for each series, and ax has {len(axes)}.")
    for i, (own, target) in enumerate(zip(axes, targets, strict=False)):
        label = f"Response to a {'unit shock' if of_variances else 'shock of one sd'}" * (not i)
        bands(
            frame.xs(target, level="target"), f"{'Variance of ' * of_variances}{target}", label, own, legend=False
        )
        own.set_xlabel("Lag")
    if len(targets) > 1:
        axes[min(len(targets), 3) - 1].legend(
            title="Shock in", frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
    return axes


def through_time(found: Any, kind: str, series: Sequence[str] | None, ax: Any = None) -> Any:
    """The report's `daily_figure`, on one axes for each of its panels."""
    figure = daily_figure(found, kind, series)
    count, columns = len(figure.panels), figure.columns
    if ax is None:
        rows = -(-count // columns)
        canvas = plt.figure(figsize=(9, 3.6 if count == 1 else 0.4 + 2 * rows), layout="constrained")
        ax = [canvas.add_subplot(rows, columns, i + 1) for i in range(count)]
        canvas.suptitle(figure.caption * (kind != "total"), x=0.01, ha="left")
    if len(axes := np.ravel(ax)) < count:
        raise InputError(f"This plot needs {count} axes, one for each panel, and ax has {len(axes)}.")
    for own, panel in zip(axes, figure.panels, strict=False):
        with plt.rc_context({"date.converter": "concise"}):
            draw_panel(own, panel, columns)
        own.set_title(_text(panel.title), loc="left")
        own.spines[["top", "right"]].set_visible(False)
    if figure.legend:
        axes[0].legend(
            handles=[plt.Line2D([], [], color=c, label=name) for name, c in figure.legend], frameon=False
        )
    return axes[0] if kind == "total" else axes


def flows(figure: Figure, ax: Any = None) -> Any:
    """One axes for each network of `flow_figure`."""
    if ax is None:
        ax = plt.subplots(1, figure.columns, figsize=(6.5 * figure.columns, 5.6), layout="constrained")[1]
    if len(axes := np.ravel(ax)) < figure.columns:
        raise InputError("A network beside that of least squares needs two axes.")
    for own, panel in zip(axes, figure.panels, strict=False):
        panel.marks[0](own)
        own.set_title(panel.title, loc="left", fontsize="medium")
    keys = [
        plt.Line2D([], [], color=c, label=name, marker="o" * (i > 1), linewidth=2 * (i < 2))
        for i, (name, c) in enumerate(figure.legend)
    ]
    axes[0].legend(
        handles=keys, frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize="small"
    )
    return ax


def network(names: Sequence[str], shares: dict[Link, float], doubtful: list[Link], ax: Any = None) -> Any:
    """`shares` are those of the links that the data support."""
    title = "No link is established"
    if shares:
        title = f"Links that the data support; the widest is a share of {max(shares.values()):.1f}%"
    draw_network(ax := _axes(ax, (6, 4) if len(names) <= 20 else (9, 8)), names, shares, doubtful)
    ax.set_title(title + "\nGrey: likelier than not" * bool(doubtful), loc="left", fontsize="medium")
    return ax
