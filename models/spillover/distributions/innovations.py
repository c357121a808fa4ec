"""The distribution of one day's η: margins of unit variance, joined by a D-vine in the zones' order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from demcmc.vectors.lanes import aligned_zeros
from spillover.core.layout import Field, Layout, make_field
from spillover.distributions.archimedean import DIRECT_A, DIRECT_A_GIVEN_B, DIRECT_B, DIRECT_B_GIVEN_A
from spillover.distributions.density import Density
from spillover.distributions.gaps import BATCH, MOST_CLOSED, Gaps
from spillover.distributions.maps import cloglog_maps, student_maps
from spillover.distributions.pairs import COMPILED, DEGREES_OF_FREEDOM, ELLIPTICAL, PairFamily
from spillover.distributions.vine import PAR, Vine, make_rows

MARGIN_FIELDS = ("nu", "skew")
COPULA_FIELDS = ("copula_par", "copula_nu", "copula_par2", "copula_par3")


class Edge(NamedTuple):
    """The pair copula of two zones, given the zones between them."""

    earlier: int
    later: int
    label: str  # "tokyo,new_york|london"
    family: PairFamily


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
    def families(self) -> set[str]:
        return {edge.family.name for edge in self.edges}

    @property
    def has_gaussian_vine(self) -> bool:
        return self.families <= {"indep", "gaussian"}

    @property
    def is_normal(self) -> bool:
        return self.has_gaussian_vine and set(self.margins) == {"normal"}

    def fields(self) -> list[Field]:
        """A value that a zone's margin or an edge's family lacks is ignored in a parameter file."""
        margins = np.array(self.margins)
        fields = [
            make_field("nu", self.names, *DEGREES_OF_FREEDOM, mask=margins != "normal", rest=np.nan),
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

    def vine(self, layout: Layout) -> Vine:
        """Trees after the last dependent one are left out."""
        trees = max((e.later - e.earlier for e in self.edges if e.family.name != "indep"), default=0)
        edges = np.full((sum(e.later - e.earlier <= trees for e in self.edges), PAR + 3), -1, dtype=np.int64)
        for e, (row, edge) in enumerate(zip(edges, self.edges, strict=False)):
            places = [layout.places(name)[e] for name in edge.family.parameter_names]
            row[:PAR] = edge.earlier, edge.later, edge.family.code, edge.family.rotation, self._direct(edge)
            row[PAR : PAR + len(places)] = places
        margins = np.column_stack([layout.places(name) for name in MARGIN_FIELDS])
        return Vine(margins, edges, trees, np.zeros((3, len(self.names), len(self.names))))

    def _direct(self, edge: Edge) -> int:
        """Which of an edge's arrays it shares with an edge that has the same use for ln(−ln u)."""
        families, i, j = {(e.earlier, e.later): e.family for e in self.edges}, edge.earlier, edge.later

        def agree(source: tuple[int, int], target: tuple[int, int], side: int) -> bool:
            if source not in families or target not in families:
                return False
            gives, takes = families[source].signs(inward=False), families[target].signs(inward=True)
            return gives is not None and takes is not None and gives[side] == takes[side]

        return (
            DIRECT_A * agree((i, j - 1), (i, j), 0)
            + DIRECT_B * agree((i + 1, j), (i, j), 1)
            + DIRECT_A_GIVEN_B * agree((i, j), (i, j + 1), 0)
            + DIRECT_B_GIVEN_A * agree((i, j), (i - 1, j), 1)
        )

    def density(self, is_open: Bools, points: Ints, size: int) -> Density:
        """For T days with `is_open` (N, T), which lie at `points` (T,) among `size` points."""
        zones = len(self.names)
        rows, counted = make_rows(zones, size), aligned_zeros(zones, size)
        counted[:, points] = is_open
        span = np.array([is_open.argmax(axis=0), zones - 1 - is_open[::-1].argmax(axis=0)], dtype=np.int64)
        missing = (span[1] - span[0] + 1 - is_open.sum(axis=0)) * is_open.any(axis=0)
        if not self.has_gaussian_vine and missing.max(initial=0) > MOST_CLOSED:
            raise InputError(
                f"On day {missing.argmax() + 1}, {missing.max()} closed zones lie between open ones, and this vine "
                f'can be integrated over at most {MOST_CLOSED}. Use copula = "gaussian", or missing = "drop".'
            )
        whole = (missing == 0) & is_open.any(axis=0)
        rows.span[0] = zones
        rows.span[:, points[whole]] = span[:, whole]
        days = np.flatnonzero(missing)
        gaps = Gaps(points[days], is_open.T[days].copy(), span.T[days].copy(), np.zeros(zones))
        needs_student = "student" in self.families or set(self.margins) != {"normal"}
        needs_cloglog = "skew-t" in self.margins or self.families & (set(COMPILED) - set(ELLIPTICAL))
        return Density(
            rows,
            counted,
            student_maps(zones + 2 * len(self.edges)) if needs_student else None,
            cloglog_maps() if needs_cloglog else None,
            np.True_ if self.families - set(COMPILED) else None,
            gaps if len(days) else None,
            make_rows(zones, BATCH) if len(days) and not self.has_gaussian_vine else None,
        )


def edge_parameters(theta: Floats, vine: Vine) -> Floats:
    """(E, 3) the parameters of the vine's edges in pyvinecopulib's order, with 0 for those that an edge lacks."""
    return np.where(vine.edges[:, PAR:] >= 0, theta[vine.edges[:, PAR:]], 0.0)
