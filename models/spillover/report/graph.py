"""A fit's network as a graph of networkx, for the page, for Python and for GraphML."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from demcmc.errors import InputError
from demcmc.storage.files import replacing
from spillover.analysis.fit import LEVEL, open_fit
from spillover.analysis.network.presence import LagrangeEvidence
from spillover.analysis.spillovers.connectedness import connectedness
from spillover.analysis.spillovers.transmission import spillover_table
from spillover.report.content import DRAWS
from spillover.report.subject import MEAN, Subject

LEAST_PROBABILITY = 0.1
_NO_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _plain(columns: Mapping[str, Any], at: Any) -> dict[str, Any]:
    """Python's own numbers, without those that are missing."""
    return {name: values[at].item() for name, values in columns.items() if not math.isnan(values[at])}


def graph_of(subject: Subject, table: xr.Dataset, least_probability: float = LEAST_PROBABILITY) -> nx.DiGraph:
    """Of a `spillover_table`, or of the `connectedness` of a model without variance equations."""
    series, family = subject.series, subject.fit.family
    graph = nx.DiGraph(model=family.name, **{key: table.attrs[key] for key in ("horizon", "level", "definition")})
    margins = {
        name: table[name].values[:, MEAN] for name in ("to_others", "from_others", "net", "common") if name in table
    }
    groups = {
        name: {"group": group} for group, own in (family.options.setting("groups") or {}).items() for name in own
    }
    graph.add_nodes_from((name, groups.get(name, {}) | _plain(margins, i)) for i, name in enumerate(series))

    mean, _, lower, upper = table["share"].transpose("statistic", "source", "target").values
    columns, is_kept = {"weight": mean, "lower": lower, "upper": upper}, ~np.eye(len(series), dtype=bool)
    if found := subject.fit.dynamics and subject.evidence:
        columns["supported"] = found.supported & ~subject.leads
        if isinstance(found, LagrangeEvidence) and subject.crossing:
            columns["p_value"], is_kept = found.alone, np.isfinite(found.alone)
        if family.selection:
            columns |= {name: subject.links[name].values for name in ("probability", "bayes_factor", "undecided")}
            is_kept = (columns["probability"] >= least_probability) | columns["supported"]
    elif subject.fit.dynamics:
        is_kept[:] = False
    graph.add_edges_from((series[j], series[i], _plain(columns, (j, i))) for j, i in np.argwhere(is_kept))
    return graph


def network_of(subject: Subject, horizon: int, least_probability: float) -> nx.DiGraph:
    if not 0 <= least_probability <= 1:
        raise InputError(f"least_probability lies between 0 and 1, and {least_probability} does not.")
    fit = subject.fit
    table = spillover_table(fit, horizon=horizon) if fit.dynamics else connectedness(fit, horizon, daily=False)
    return graph_of(subject, table, least_probability)


def network(result: Any, *, horizon: int = 10, least_probability: float = LEAST_PROBABILITY) -> nx.DiGraph:
    """The network of one fit, as a directed graph of networkx. An edge runs from the source to the target.

    A node has `to_others`, `from_others` and `net`, and any `common` share and `group`. An edge's `weight` is the
    source's share in the target in percent, in a band from `lower` to `upper`. Links between variances say whether
    they are `supported`, and have a `p_value`; or under `select` a `probability` of at least `least_probability`.
    """
    return network_of(Subject(open_fit(result), LEVEL, DRAWS), horizon, least_probability)


def graphml_path(path: str | Path) -> Path:
    if Path(path).suffix.lower() != ".graphml":
        raise InputError(f"The network is written as GraphML, so give it a name that ends in .graphml, not {path}.")
    return Path(path).expanduser()


def write_graphml(graph: nx.DiGraph, path: Path) -> Path:
    for name in filter(_NO_XML.search, [*graph, *nx.get_node_attributes(graph, "group").values()]):
        raise InputError(f"GraphML cannot hold the control character in the name {name!r}.")
    with replacing(path) as draft:
        nx.write_graphml_xml(graph, draft, named_key_ids=True)
    return path
