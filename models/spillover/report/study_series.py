"""Quantities along a study's windows or days, as marks that leave a gap where a fit is missing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.report.content import Band, Line, Mark

_LEAST_YEARS = 3  # for an axis of calendar years


class TimeAxis(NamedTuple):
    x: Floats
    label: str


def time_axis(labels: Sequence[Any]) -> TimeAxis:
    """For ISO dates or row numbers."""
    if not isinstance(labels[0], str):
        return TimeAxis(np.array(labels, float), "row")
    days = (np.array(labels, "datetime64") - np.datetime64("1970")) / np.timedelta64(1, "D")
    if np.ptp(days) > _LEAST_YEARS * 365:
        return TimeAxis(1970 + days / 365.2425, "")
    return TimeAxis(days - days[0], f"days since {labels[0]}")


def runs(holds: Bools) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False]))
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def _stretches(x: Floats, values: Floats) -> list[tuple[Floats, Floats]]:
    """The runs of known values. A lone one gets some width, or it could not be seen."""
    half = 0.25 * (np.diff(x).min() if len(x) > 1 else 1)
    return [
        (x[run], values[run]) if len(x[run]) > 1 else (x[run] + [-half, half], values[run].repeat(2, axis=0))
        for run in runs(np.isfinite(values.reshape(len(x), -1).sum(axis=1)))
    ]


def lines(x: Floats, values: Floats, colour: str, width: float = 1.2) -> list[Mark]:
    return [Line(*stretch, colour, width) for stretch in _stretches(x, values)]


def banded_lines(x: Floats, statistics: Floats, colour: str) -> list[Mark]:
    """Of (time, 4) means, medians and the ends of bands."""
    bands: list[Mark] = [Band(at, v[:, 0], v[:, 1], colour, 0.25) for at, v in _stretches(x, statistics[:, 2:])]
    return bands + lines(x, statistics[:, 1], colour)


def shading(x: Floats, holds: Bools, top: float, colour: str) -> list[Mark]:
    """Behind the windows for which something holds."""
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    return [Band(edges[[run.start, run.stop]], [0, 0], [top, top], colour, 0.18) for run in runs(holds)]
