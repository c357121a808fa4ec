"""The network of net flows: who sends more to whom than it gets back."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from demcmc.errors import InputError
from spillover.analysis.spillovers.connectedness import LEAST_SQUARES
from spillover.report.content import Figure, Panel
from spillover.report.marks import BLUE, GREY, RED
from spillover.report.network import DOUBTFUL, draw_network

_LEAST_ARROWS, _MOST_ARROWS, _ARROWS_A_NODE = 15, 60, 2


def _panel(title: str, names: list[str], flows: Any, is_sure: Any) -> Panel:
    """`flows` is (source, target). Only the largest get an arrow."""
    largest = np.argsort(-flows, axis=None)[: np.clip(_ARROWS_A_NODE * len(names), _LEAST_ARROWS, _MOST_ARROWS)]
    links = [link for at in largest.tolist() if flows[link := divmod(at, len(names))] > 0]
    sure = {link: flows[link] for link in links[::-1] if is_sure[link]}
    doubtful = [link for link in links if link not in sure]
    title += f"; the widest is {max(sure.values()):.2g} points" if sure else "; none is established"
    draw = partial(draw_network, names=names, shares=sure, doubtful=doubtful, balances=flows.sum(axis=1))
    return Panel(title, [draw], has_y_axis=False)


def flow_figure(found: xr.Dataset, by: str | None = None, *, least_squares: bool = False) -> Figure:
    """Of `connectedness`, by "series" or "group"; by default the latter if there are groups."""
    if (by := by or ("group" if "group" in found.dims else "series")) not in ("series", "group"):
        raise InputError(f'by is "series" or "group", not "{by}".')
    if by not in found.dims:
        raise InputError('A network by group needs [model] groups, as in groups = { europe = ["DAX", "CAC"] }.')
    name, suffix = ("group_net_pairwise", "_group") if by == "group" else ("net_pairwise", "")
    names, order = found[by].values.tolist(), (f"source{suffix}", f"target{suffix}")
    mean, _, lower, _ = found[name].transpose("statistic", *order).values
    panels = [_panel("Net flows", names, mean, lower > 0)]
    if least_squares:
        flows = least_squares_of(found, name).transpose(*order).values
        panels.append(_panel("By least squares", names, flows, flows > 0))
    caption = (
        "The largest net flows: an arrow starts at the one of a pair that sends more than it gets back. A node "
        "grows with its balance."
    )
    if by == "group":
        caption += " Flows are in points of the total, so a balance may differ in sign from a group's averaged net."
    legend = [
        ("band above zero", BLUE),
        ("band includes zero", DOUBTFUL),
        ("net sender", RED),
        ("net receiver", GREY),
    ]
    return Figure(f"network-by-{by}", caption, panels, len(panels), 0.62, legend)


def least_squares_of(found: xr.Dataset, name: str) -> xr.DataArray:
    if name + LEAST_SQUARES not in found:
        raise InputError(f'There is no least-squares {name}. A plain "var" has one for each of its measures.')
    return found[name + LEAST_SQUARES]
