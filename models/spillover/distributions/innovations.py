"""The distribution of one day's η: margins of unit variance, joined by a D-vine in the zones' order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.distributions.pairs import DEGREES_OF_FREEDOM, PairFamily
from spillover.parameters.layout import Field, Layout, make_field

MARGIN_FIELDS = ("nu", "skew")
COPULA_FIELDS = ("copula_par", "copula_nu", "copula_par2", "copula_par3")


class Edge(NamedTuple):
    """The pair copula of two zones, given the zones between them."""

    earlier: int
    later: int
    label: str  # "tokyo,new_york|london"
    family: PairFamily


class Vine(NamedTuple):
    """Where the parameters of N margins, and of the E edges of the trees that are kept, lie in theta; or -1."""

    margins: Ints  # (N, 2) nu and skew
    edges: Ints  # (E, 3) tree by tree, in pyvinecopulib's order
    trees: int


def edge_ends(zones: int) -> list[tuple[int, int]]:
    """The zones that the edges join, tree by tree."""
    return [(i, i + tree) for tree in range(1, zones) for i in range(zones - tree)]


def make_edges(names: Sequence[str], families: Sequence[PairFamily]) -> tuple[Edge, ...]:
    """All edges. Those for which `families` is too short are independent."""
    edges = []
    for e, (i, j) in enumerate(edge_ends(len(names))):
        label = f"{names[i]},{names[j]}" + ("|" + ",".join(names[i + 1 : j]) if j - i > 1 else "")
        edges.append(Edge(i, j, label, families[e] if e < len(families) else PairFamily("indep")))
    return tuple(edges)


@dataclass(frozen=True)
class Innovations:
    names: tuple[str, ...]
    margins: tuple[str, ...]  # "normal", "t" or "skew-t"
    edges: tuple[Edge, ...]

    @property
    def has_gaussian_vine(self) -> bool:
        return all(edge.family.name in ("indep", "gaussian") for edge in self.edges)

    @property
    def is_normal(self) -> bool:
        return self.has_gaussian_vine and set(self.margins) == {"normal"}

    def fields(self) -> list[Field]:
        """A value that a zone's margin or an edge's family lacks is ignored in a parameter file."""
        margins = np.array(self.margins)
        fields = [
            make_field(
                "nu", self.names, *DEGREES_OF_FREEDOM, mask=margins != "normal", rest=np.nan, soft=(False, True)
            ),
            make_field("skew", self.names, -1, 1, mask=margins == "skew-t", rest=np.nan),
        ]
        labels = [edge.label for edge in self.edges]
        ranges = [dict(zip(e.family.parameter_names, e.family.ranges, strict=True)) for e in self.edges]
        for name in COPULA_FIELDS:
            mask = [name in known for known in ranges]
            lower, upper = np.reshape([known.get(name, (0, 1)) for known in ranges], (-1, 2)).T
            dim = "edge" if all(mask) else f"{name}_edge"
            fields.append(make_field(name, labels, lower, upper, mask=mask, dim=dim, rest=np.nan))
        return fields

    @property
    def trees(self) -> int:
        """Those after the last dependent one are left out."""
        return max((e.later - e.earlier for e in self.edges if e.family.name != "indep"), default=0)

    @property
    def kept_edges(self) -> list[Edge]:
        return [edge for edge in self.edges if edge.later - edge.earlier <= self.trees]

    def vine(self, layout: Layout) -> Vine:
        edges = np.full((len(self.kept_edges), 3), -1, dtype=np.int64)
        for e, edge in enumerate(self.kept_edges):
            indices = [layout.indices(name)[e] for name in edge.family.parameter_names]
            edges[e, : len(indices)] = indices
        return Vine(np.column_stack([layout.indices(name) for name in MARGIN_FIELDS]), edges, self.trees)


def edge_parameters(theta: Floats, vine: Vine) -> Floats:
    """(E, 3) the parameters of the vine's edges in pyvinecopulib's order, with 0 for those that an edge lacks."""
    return np.where(vine.edges >= 0, theta[vine.edges], 0.0)
