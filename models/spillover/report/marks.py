"""What a panel shows. A mark draws itself on matplotlib's axes, which may come much later, and more than once."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Bools, Floats

Mark = Callable[[Any], object]

# Okabe and Ito's colours, which readers with any kind of colour vision can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE, RED = COLOURS[:2]
GREY = "#777777"


def line(x: ArrayLike, y: ArrayLike, colour: str = BLUE, width: float = 1.0) -> Mark:
    """NaN leaves a gap, and a value between two gaps is a dot."""
    known = np.r_[False, np.isfinite(y), False]
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": ".", "markevery": lone} if lone.any() else {}
    return methodcaller("plot", x, y, color=colour, linewidth=width, **dots)


def band(x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = BLUE, opacity: float = 0.2) -> Mark:
    """Its thin edge shows a band between two gaps, which has no width."""
    return methodcaller("fill_between", x, lower, upper, color=colour, alpha=opacity, linewidth=0.3)


def banded_line(x: ArrayLike, statistics: Floats, colour: str = BLUE, width: float = 1.0) -> list[Mark]:
    """Of (x, 4) means, medians and the ends of bands."""
    _, median, lower, upper = statistics.T
    return [band(x, lower, upper, colour, 0.25), line(x, median, colour, width)]


def horizontal(y: float) -> Mark:
    return methodcaller("axhline", y, color=GREY, linewidth=0.6)


def shading(x: Any, holds: Bools) -> list[Mark]:
    """Behind the runs of x for which something holds."""
    borders = np.r_[x[:1], x[:-1] + np.diff(x) / 2, x[-1:]]
    runs = borders[np.flatnonzero(np.diff(np.r_[False, holds, False]))].reshape(-1, 2)
    return [methodcaller("axvspan", *run, color=RED, alpha=0.18, linewidth=0) for run in runs]


def heat_map(x: Floats, y: Floats, values: Floats) -> Mark:
    """Shaded and numbered cells, centred on x and y. `values` is (x, y)."""
    finite = np.nan_to_num(values)
    shades = 0.6 * (finite - finite.min()) / (np.ptp(finite) or 1)  # so that dark text stays legible

    def draw(axes: Any) -> None:
        axes.pcolormesh(x, y, shades.T, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.3)
        for (i, j), value in np.ndenumerate(values):
            axes.text(x[i], y[j], f"{value:.2f}", ha="center", va="center", size=6)

    return draw
