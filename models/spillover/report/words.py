"""Numbers and lists as a sentence or a table gives them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from spillover.report.content import Cell


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, and all those before the point."""
    value = float(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    plain = -4 <= int(exponent) < 7
    text = f"{value:,.{max(digits - 1 - int(exponent), 0)}f}" if plain else f"{mantissa}e{int(exponent)}"
    return text.replace("-", "−")


def decimals(value: float, places: int) -> str:
    if not math.isfinite(value):
        return number(value)
    return f"{value:z,.{places}f}".replace("-", "−")


tenths, hundredths = partial(decimals, places=1), partial(decimals, places=2)


def probability(value: float) -> str:
    """Draws never show that something is certain."""
    if math.isnan(value):
        return "–"
    return "< 0.01" if value < 0.01 else "> 0.99" if value > 0.99 else f"{float(value):.2f}"


def p_value(value: float, threshold: float = 0.0) -> Cell:
    """In bold below the threshold."""
    text = "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{float(value):.3f}"
    return Cell(text, flagged=bool(value < threshold))


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else "p > 0.9" if value > 0.9 else f"p = {number(value, 2)}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def about_bands(level: float) -> str:
    return f"Posterior medians with {percent(level)} credible bands."


def banded(statistics: Any, write: Any = number, shade: float = 0.0) -> Cell:
    """The median and band, of a mean, median, lower and upper end."""
    _, median, lower, upper = map(float, statistics)
    is_fixed = math.isnan(median) or write(lower) == write(upper)
    return Cell(write(median), "" if is_fixed else f"{write(lower)} to {write(upper)}", shade)


def banded_column(rows: Any, write: Any = number) -> list[Cell]:
    return [banded(statistics, write) for statistics in np.asarray(rows)]


def spoken(statistics: Any, unit: str = "", write: Any = tenths) -> str:
    """As in "12.3% (9.1 to 15.0)"."""
    cell = banded(statistics, write)
    return f"{cell.text}{unit}" + (f" ({cell.band})" if cell.band else "")


def share_decimals(statistics: Any, table: Any) -> int:
    """1, or 0 where the tenths of a percentage in this analysis are Monte Carlo noise.

    The sd comes from the band; or from the gap between mean and median, where a rare link lies outside the band.
    The error counts twice, for the run's draws and for those that the analysis takes of them.
    """
    mean, median, lower, upper = map(float, statistics)
    sd = max((upper - lower) / 2 / ndtri((1 + table.attrs["level"]) / 2), 4 * abs(mean - median))
    return int(not sd * math.sqrt(2 / table.attrs["draws"]) > 0.1)


def share(statistics: Any, table: Any, shade: float = 0.0) -> Cell:
    """The mean and band of a percentage in this analysis. Only means add up."""
    mean, _, lower, upper = map(float, statistics)
    return banded((mean, mean, lower, upper), partial(decimals, places=share_decimals(statistics, table)), shade)


def spoken_share(statistics: Any, table: Any) -> str:
    cell = share(statistics, table)
    return f"{cell.text}%" + (f" ({cell.band})" if cell.band else "")


def about_shares(level: float) -> str:
    return f"Posterior means with {percent(level)} credible bands, to the digits that the draws bear out."


def listed(items: Sequence[str], most: int = 4) -> str:
    """As in "a, b and c", or "a, b, c, d and 3 more"."""
    shown = list(items) if len(items) <= most + 1 else [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
