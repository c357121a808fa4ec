"""The density of a D-vine (Aas, Czado, Frigessi and Bakken 2009)."""

from collections.abc import Sequence

import numpy as np

from demcmc.trace.functions import where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import solve, symmetric
from spillover.distributions.archimedean import archimedean_pair
from spillover.distributions.elliptical import gaussian_conditionals, gaussian_pair, student_pair
from spillover.distributions.innovations import Edge
from spillover.distributions.library import library_pair
from spillover.distributions.pairs import COMPILED, PairFamily
from spillover.distributions.scores import Pair, Uniform


def pair_copula(
    family: PairFamily, parameters: Sequence[Value], a: Uniform, b: Uniform, needs_a_given_b: bool
) -> Pair:
    if family.name == "indep":
        return Pair(0.0, a, b)
    if family.name == "gaussian":
        return gaussian_pair(parameters[0], a, b)
    if family.name == "student":
        return student_pair(parameters[0], parameters[1], a, b)
    if family.name in COMPILED:
        return archimedean_pair(family, parameters[0], a, b, needs_a_given_b=needs_a_given_b)
    return library_pair(family, parameters[: len(family.ranges)], a, b)


def log_copula(
    graph: Graph, edges: Sequence[Edge], parameters: Value, scores: Value, first: Value, last: Value
) -> Value:
    """ln c of the zones from `first` to `last`, for (E, 3) parameters and (N,) normal scores.

    Those zones form a D-vine of their own, so leaving out the edges beyond them integrates the other zones out.
    """
    given_later = [Uniform(graph, score) for score in scores]
    given_earlier, ends, total = list(given_later), {edge[:2] for edge in edges}, 0.0
    for (i, j, _, family), values in zip(edges, parameters, strict=True):
        term, given_later[i], given_earlier[j] = pair_copula(
            family, values, given_later[i], given_earlier[j], (i, j + 1) in ends
        )
        total += where(first - i, 0.0, where(j - last, 0.0, term))
    return total


def gaussian_correlation(edges: Sequence[Edge], partial: Value, zones: int) -> Value:
    """(N, N) of the scores under a Gaussian vine, whose steps act on the coefficients of z as they would on z."""
    given_later, given_earlier = array(np.eye(zones)), array(np.eye(zones))
    for (i, j, _, _), rho in zip(edges, partial, strict=True):
        given_later[i], given_earlier[j] = gaussian_conditionals(rho, given_later[i], given_earlier[j])
    root = solve(given_earlier, np.eye(zones))[0]
    return symmetric(zones, lambda i, j: 1.0 if i == j else root[i] @ root[j])
