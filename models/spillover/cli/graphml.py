"""demcmc export"""

from pathlib import Path
from typing import Annotated

import typer

from demcmc.cli.common import ResultFile, notice, warn
from demcmc.running.progress import watched, working

_LEAST = "Under select, leave out the links that are less likely than this."


def command(
    result: ResultFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: RESULT, as .graphml]")] = None,
    horizon: Annotated[int, typer.Option(help="Of the shares, which are the edges' weights.")] = 10,
    least_probability: Annotated[float, typer.Option(help=_LEAST)] = 0.1,
) -> None:
    """Write a fit's network as GraphML, which Gephi, Cytoscape, igraph and networkx read."""
    with working("weighing the links", watched()):
        from spillover.analysis.fit import open_fit
        from spillover.report.graph import graphml_path, network, write_graphml

        path, fit = graphml_path(out or result.with_suffix(".graphml")), open_fit(result)
        write_graphml(graph := network(fit, horizon=horizon, least_probability=least_probability), path)
    notice(f"Wrote {path}, with {len(graph):,} series and {graph.number_of_edges():,} links.")
    warn(fit.cautions)
