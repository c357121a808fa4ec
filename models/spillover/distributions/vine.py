"""The density of a D-vine (Aas, Czado, Frigessi and Bakken 2009), over many days at once."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.vectors.lanes import WIDTH, aligned_zeros, inlined, inner, load, store, where
from spillover.distributions.archimedean import archimedean_pair
from spillover.distributions.elliptical import Pair, gaussian_pair, student_pair
from spillover.distributions.library import library_pair
from spillover.distributions.maps import CloglogMaps, StudentMaps
from spillover.distributions.pairs import CLAYTON, GAUSSIAN, JOE, STUDENT

# The columns of `Vine.edges`. `archimedean` explains DIRECT. The last three are places in theta, or -1.
EARLIER, LATER, FAMILY, ROTATION, DIRECT, PAR, PAR2, PAR3 = range(8)


class Vine(NamedTuple):
    """N zones, and the E edges of the trees that are kept."""

    margins: Ints  # (N, 2) the places in theta of nu and skew, or -1
    edges: Ints  # (E, 8), tree by tree
    trees: int
    work: Floats  # (3, N, N)


class Rows(NamedTuple):
    """Work arrays for P points, a multiple of WIDTH, in any order."""

    scores: Floats  # (N, P) the margins' normal scores
    span: Floats  # (2, P) the first and the last zone whose edges count
    logs: Floats  # (P,) log densities
    given: Floats  # (2, N, P) each zone's score given the next zones, and given the ones before
    term: Floats  # (P,) one edge's log density


def make_rows(zones: int, points: int) -> Rows:
    shapes = ((zones, points), (2, points), (points,), (2, zones, points), (points,))
    return Rows(*(aligned_zeros(*shape) for shape in shapes))


@inlined
def value_at(theta: Floats, place: int) -> float:
    """An entry of theta, or 0 for one that the model lacks."""
    return theta[place] if place >= 0 else 0.0


@inner
def add_vine(
    theta: Floats,
    vine: Vine,
    rows: Rows,
    count: int,
    student: StudentMaps | None,
    cloglog: CloglogMaps | None,
    library: np.bool_ | None,
) -> None:
    """Add ln c to the first `count` of `rows.logs`. A family whose maps are None is not even compiled.

    The zones from one to another form a D-vine of their own, so leaving out the edges beyond `rows.span`
    integrates the other zones out.
    """
    zones = len(vine.margins)
    for e in range(len(vine.edges)):
        edge = vine.edges[e]
        i, j, family, par = edge[EARLIER], edge[LATER], edge[FAMILY], value_at(theta, edge[PAR])
        feeds = j - i < vine.trees
        pair = Pair(
            rows.scores[i] if j - i == 1 else rows.given[0, i],
            rows.scores[j] if j - i == 1 else rows.given[1, j],
            rows.given[0, i][: count if feeds and j + 1 < zones else 0],
            rows.given[1, j][: count if feeds and i > 0 else 0],
            rows.term[:count],
        )
        if family <= GAUSSIAN:
            gaussian_pair(pair, par)
        if student is not None and family == STUDENT:
            student_pair(pair, par, theta[edge[PAR2]], zones + 2 * e, student)
        if cloglog is not None and CLAYTON <= family <= JOE:
            archimedean_pair(pair, family, edge[ROTATION], edge[DIRECT], par, cloglog)
        if library is not None and family > JOE:
            library_pair(pair, family, edge[ROTATION], (par, theta[edge[PAR2]], value_at(theta, edge[PAR3])))
        for at in range(0, count, WIDTH):
            term = where(load(rows.span[1], at) < j, 0.0, load(rows.term, at))
            store(rows.logs, at, load(rows.logs, at) + where(load(rows.span[0], at) > i, 0.0, term))
