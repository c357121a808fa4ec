"""A network of many series at a glance: rankings, groups, a clustered heat map, and a ring that can be searched."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from demcmc.arrays import Floats
from spillover.report.content import Arrow, Columns, Explorer, Figure, Node, Panel, Row, Sheet
from spillover.report.graph import graph_of
from spillover.report.marks import BLUE, GREY, RED
from spillover.report.network import DOUBTFUL, draw_network, inward_course, shortened
from spillover.report.subject import MEAN, Subject
from spillover.report.words import about_shares, number, probability, share

RANKED = 10
_MOST_GROUPS = 12  # in a matrix
_MOST_NAMED = 130  # series, beside a heat map or on a ring
_ARROWS_A_SERIES = 8
_SHADES = ("#dbe9f6", "#a9cfe5", "#6aaed6", "#2e7ebc", "#0b4083")
_STEPS = np.outer(10.0 ** np.arange(-3, 3), [1, 2, 5]).ravel()  # of percent, at which the shade changes


def _clustered(subject: Subject, table: xr.Dataset) -> list[list[int]]:
    """The series of each group, and then the rest. Those that pass most to each other stand side by side."""
    shares, series = table["share"].values[..., MEAN], subject.series
    distances = np.log(201) - np.log(shares + shares.T + _STEPS[0])
    groups = [[series.index(name) for name in own] for own in _groups(subject).values()]
    groups.append(sorted(set(range(len(series))).difference(*groups)))

    def ordered(own: list[int]) -> list[int]:
        if len(own) < 3:
            return own
        pairs = squareform(distances[np.ix_(own, own)], checks=False)
        return [own[k] for k in hierarchy.leaves_list(hierarchy.linkage(pairs, "average", optimal_ordering=True))]

    return [ordered(own) for own in groups if own]


def _groups(subject: Subject) -> dict[str, list[str]]:
    return subject.fit.family.options.setting("groups") or {}


def rankings(subject: Subject, table: xr.Dataset, *, net: bool = True) -> list[Sheet]:
    """The strongest senders, and the strongest receivers."""
    titles = {"To others": "to_others", "From others": "from_others", "Net": "net", "Common": "common"}
    sheets = []
    for side, (role, key) in enumerate((("senders", "to_others"), ("receivers", "from_others"))):
        top = np.argsort(-table[key].values[:, MEAN], kind="stable")[:RANKED].tolist()
        columns: Columns = {"Series": [subject.series[i] for i in top]}
        for title, name in titles.items():
            if name in table and (net or name != "net"):
                columns[title] = [share(table[name].values[i], table) for i in top]
        if subject.fit.dynamics:
            ends = [link[side] for link in subject.supported]
            columns[f"Supported links {('out', 'in')[side]}"] = [str(ends.count(i)) for i in top]
        caption = f"The {len(top)} strongest {role}, by their shares in percent. {about_shares(subject.level)}"
        sheets.append(Sheet(role, caption, list(columns), list(zip(*columns.values(), strict=True))))
    return sheets


def group_matrix(subject: Subject, table: xr.Dataset) -> list[Sheet]:
    """Of the groups that the job names, or of those that send most."""
    if "group_share" not in table:
        return []
    names, shares = table["group"].values.tolist(), table["group_share"].transpose("target_group", ...).values
    named = [k for k in np.argsort(-table["group_to_others"].values[:, MEAN]) if names[k] in _groups(subject)]
    shown = sorted(named[:_MOST_GROUPS])
    rows: list[Row] = [
        [
            names[i],
            *(share(each, table, each[MEAN] / 100) for each in shares[i, shown]),
            *(share(table[f"group_{key}_others"].values[i], table) for key in ("from", "to")),
        ]
        for i in shown
    ]
    caption = (
        "Shares in percent, summed over the column's group and averaged over the row's. The diagonal includes each "
        f"series' own share. {about_shares(subject.level)}"
    ) + f" Shown are {len(shown)} of {len(names)} groups and single series." * (len(shown) < len(names))
    header = ["", *(f"From {names[k]}" for k in shown), "From others", "To others"]
    return [Sheet("group-shares", caption, header, rows)]


def _draw_cells(axes: Any, levels: Any, names: Sequence[str], ends: Sequence[int], titles: Sequence[str]) -> None:
    """One path for each shade, with a rectangle for each run of it in a row. That keeps the page small."""
    n = len(levels)
    for level, colour in enumerate(_SHADES, 1):
        rows, edges = np.nonzero(np.diff(levels == level, axis=1, prepend=False, append=False))
        top, left, right = rows[::2], edges[::2], edges[1::2]
        corners = np.transpose([[left, right, right, left], [top, top, top + 1, top + 1]], (2, 1, 0))
        if len(corners):
            axes.add_patch(PathPatch(Path.make_compound_path_from_polys(corners), color=colour, linewidth=0))
    for draw in (axes.hlines, axes.vlines):
        draw([0, *ends], 0, n, color=GREY, linewidth=0.5)
    axes.plot([0, n], [0, n], color=DOUBTFUL, linewidth=0.5)
    if n <= _MOST_NAMED:
        labels, size = [(k + 0.5, name) for k, name in enumerate(names)], min(8, 420 / n)
    else:
        spans = zip(itertools.pairwise([0, *ends]), titles, strict=False)
        labels, size = [((a + b) / 2, title) for (a, b), title in spans if b - a > n / 50], 7
    for place, name in labels:
        style = {"s": shortened(name), "size": size, "va": "center", "rotation_mode": "anchor"}
        axes.text(-0.008 * n, place, ha="right", **style)
        axes.text(place, -0.008 * n, ha="left", rotation=90, **style)
    margin = n * (0.02 + size * max((len(shortened(name)) for _, name in labels), default=0) / 700)
    axes.set(xlim=(-margin, 1.005 * n), ylim=(1.005 * n, -margin), aspect="equal")
    axes.set_axis_off()


def heat_map(subject: Subject, table: xr.Dataset) -> Figure:
    shares: Floats = table["share"].values[..., MEAN].T * (1 - np.eye(len(subject.series)))
    steps = _STEPS[: max(np.searchsorted(_STEPS, shares.max(), side="right"), len(_SHADES))][-len(_SHADES) :]
    is_shaded = (np.maximum(shares, shares.T) >= steps[0]).any(axis=0) | (shares.max() < steps[0])
    groups = [[i for i in own if is_shaded[i]] for own in _clustered(subject, table)]
    order, ends = [i for own in groups for i in own], np.cumsum([len(own) for own in groups]).tolist()
    shares, names = shares[np.ix_(order, order)], [subject.series[i] for i in order]
    draw = partial(
        _draw_cells, levels=np.digitize(shares, steps), names=names, ends=ends, titles=list(_groups(subject))
    )
    caption = (
        "The mean share of each column in each row's forecast error variance, without the series' own. Those that "
        f"pass most to each other stand together{', within their groups' * (len(groups) > 1)}."
    ) + f" The other {np.sum(~is_shaded)} series would be blank." * (not is_shaded.all())
    legend = [(f"from {step:g}%", colour) for step, colour in zip(steps, _SHADES, strict=True)]
    return Figure("share-map", caption, [Panel("From column to row", [draw])], 1, 0.98, legend)


def _arrow(source: Node, target: Node, edge: dict[str, Any], widest: float) -> Arrow:
    course = inward_course(source.place, target.place)
    cells = [f"{number(edge['weight'], 2)} ({number(edge['lower'], 2)} to {number(edge['upper'], 2)})"]
    cells += [probability(edge["probability"])] if "probability" in edge else []
    cells += ["yes" if edge["supported"] else "no"] if "supported" in edge else []
    width = 0.7 + 3.3 * np.sqrt(edge["weight"] / widest)
    return Arrow(
        source,
        target,
        course,
        width,
        edge["weight"],
        edge.get("probability", 1),
        edge.get("supported", True),
        cells,
    )


def explorer(subject: Subject, table: xr.Dataset) -> Explorer:
    groups = _clustered(subject, table)
    graph: nx.DiGraph = graph_of(subject, table)
    edges = sorted(graph.edges.data(), key=lambda edge: (not edge[2].get("supported"), -edge[2]["weight"]))
    count, edges = len(edges), edges[: _ARROWS_A_SERIES * len(graph)]
    linked = {name for *ends, _ in edges for name in ends}
    rings = [[subject.series[i] for i in own] for own in groups]
    rings = [[name for name in own if len(graph) <= _MOST_NAMED or name in linked] for own in rings]
    seats = [name for own in rings if own for name in (*own, *[None] * (len(rings) > 1))]  # a gap after each group
    senders = {subject.series[i] for i in subject.net_senders(table)}
    nodes = {
        name: Node(
            name,
            shortened(name),
            graph.nodes[name].get("group", ""),
            1j * np.exp(-2j * np.pi * (k + 0.5) / len(seats)),
            name in senders,
        )
        for k, name in enumerate(seats)
        if name is not None
    }
    widest = max((edge["weight"] for *_, edge in edges), default=0) or 1
    arrows = [_arrow(nodes[source], nodes[target], edge, widest) for source, target, edge in edges]
    keys = edges[0][2] if edges else {}
    header = ["Share, %", *["Probability"] * ("probability" in keys), *["Supported"] * ("supported" in keys)]
    caption = "The network, in the order of the heat map. An arrow widens with the source's share in the target."
    caption += f" It holds the largest {len(edges):,} of {count:,} links." * (len(edges) < count)
    caption += f" The other {len(graph) - len(nodes)} series have no likely link." * (len(nodes) < len(graph))
    legend = [("supported by the data", BLUE), ("not supported", DOUBTFUL)] * ("supported" in keys)
    legend += [("surely a net sender", RED)] * bool(senders)
    places = {name: k for k, name in enumerate(nodes)}
    first = [(arrow, (places[arrow.source.name], places[arrow.target.name])) for arrow in arrows[: 2 * len(graph)]]
    sure = {link: arrow.share for arrow, link in first if arrow.is_supported}
    doubtful = [link for arrow, link in first if arrow.probability > 0.5 and link not in sure]
    printed = Panel("", [partial(draw_network, names=list(nodes), shares=sure, doubtful=doubtful)] * bool(nodes))
    return Explorer("network", caption, [printed], 1, 0.86, legend, list(nodes.values()), arrows, header)
