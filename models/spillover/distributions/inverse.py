"""η as a traced function of independent normals, with its derivatives: the vine and the margins, inverted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.external import External
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import exp, log, log1p, maximum, minimum, sqrt, where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.routine import Routine, daily_inputs, daily_outputs, put, run
from demcmc.vectors.lanes import WIDTH, lean
from spillover.distributions.innovations import Innovations, Vine, edge_parameters
from spillover.distributions.library import library_inverse
from spillover.distributions.margins import hansen_shift, student_margin
from spillover.distributions.pairs import COMPILED, PairFamily
from spillover.distributions.scores import Pair, Uniform, map_cloglog, score_of_student, shrinkage, student_of_score
from spillover.distributions.vine import pair_copula

_REACH = 40.0  # in normal scores, within which a root is sought
_TOLERANCE, _MOST_STEPS = 1e-7, 80  # one more of Newton's steps follows, and squares the error
_BATCH = 64  # points whose roots are sought together


class _Search(NamedTuple):
    """For one batch."""

    newton: Routine  # an edge's parameters, and each point's a, b and target → b given a less that, and the step
    brackets: Floats  # (2, _BATCH) work array


@lean
def _find_roots(parameters: Floats, given: Floats, roots: Floats, search: _Search) -> None:
    """The b whose score given a = given[0] is given[1]. Where Newton's step goes too far, halve the bracket."""
    put(search.newton, parameters, len(roots[:0]), len(roots[:0]))
    points, found, brackets = daily_inputs(search.newton), daily_outputs(search.newton), search.brackets
    for first in range(0, roots.shape[1], _BATCH):
        for n in range(_BATCH):
            at = n // WIDTH * 3 * WIDTH + n % WIDTH
            points[at], points[at + WIDTH] = given[0, first + n], 0.5 * given[1, first + n]
            points[at + 2 * WIDTH], brackets[0, n], brackets[1, n] = given[1, first + n], -_REACH, _REACH
        for _ in range(_MOST_STEPS):
            run(search.newton)
            longest = 0.0
            for n in range(_BATCH):
                at, of = n // WIDTH * 3 * WIDTH + n % WIDTH + WIDTH, n // WIDTH * 2 * WIDTH + n % WIDTH
                b, step = points[at], found[of + WIDTH]
                brackets[1 if found[of] > 0 else 0, n] = b
                room = brackets[1, n] - b if step > 0 else b - brackets[0, n]
                if not abs(step) <= max(0.7 * room, _TOLERANCE):
                    step = 0.5 * (brackets[0, n] + brackets[1, n]) - b
                roots[0, first + n] = points[at] = b + step
                longest = max(longest, math.fabs(step))
            if longest <= _TOLERANCE:
                break


def _pair(graph: Graph, family: PairFamily, parameters: Sequence[Value], a: Value, b: Value) -> Pair:
    return pair_copula(family, parameters, Uniform(graph, a), Uniform(graph, b), needs_a_given_b=False)


def _newton(
    graph: Graph, family: PairFamily, parameters: Sequence[Value], a: Value, b: Value, target: Value
) -> Value:
    """How far the score g of b given a misses the target, and Newton's step in b. ∂g/∂b = c φ(b) / φ(g)."""
    pair = _pair(graph, family, parameters, a, b)
    g = pair.b_given_a.score
    return g - target, (target - g) * exp(minimum(0.5 * (b * b - g * g) - pair.log_density, 50.0))


def _searched(graph: Graph, family: PairFamily, parameters: Sequence[Value], a: Value, target: Value) -> Value:
    """The root counts as a constant. One more step from it then has the implicit function's derivatives."""
    batch, numbers = Graph(_BATCH // WIDTH, varying_inputs=False), parameters[: len(family.ranges)]
    results = _newton(batch, family, batch.inputs(len(numbers)), *batch.daily_inputs(3))
    search = _Search(Function(assemble(batch, [], results, width=WIDTH)).routine(), np.zeros((2, _BATCH)))

    def no_slopes(numbers: Any, columns: Any, results: Any, slopes: Any) -> list[float]:
        return [0.0] * (len(numbers) + len(columns))

    (root,) = External(_find_roots, 1, (search,), no_slopes)(graph, numbers, [a, target])
    step = _newton(graph, family, numbers, a, root, target)[1]
    return root + minimum(maximum(step, -1e-3), 1e-3)  # pyvinecopulib's clipped tails have no root


def _inverse_pair(graph: Graph, family: PairFamily, parameters: Sequence[Value], a: Value, target: Value) -> Value:
    """The score b whose score given a is `target`."""
    rho, nu = parameters[:2]
    if family.name == "indep":
        return target
    if family.name == "gaussian":
        return rho * a + sqrt((1 - rho) * (1 + rho)) * target
    if family.name != "student":
        return _searched(graph, family, parameters, a, target)
    x = student_of_score(graph, a, nu)
    width = sqrt(nu * (1 - rho) * (1 + rho) / (nu + 1)) / shrinkage(x, nu)
    return score_of_student(graph, rho * x + width * student_of_score(graph, target, nu + 1), nu)


def _inverse_margin(graph: Graph, z: Value, nu: Value, skew: Value) -> Value:
    """The reverse of `student_margin`."""
    (a, b), scale = hansen_shift(nu, skew), sqrt((nu - 2) / nu)
    if skew != 0:
        side = where(exp(map_cloglog(graph, z, from_score=True)) > -log(0.5 * (1 - skew)), 1.0, -1.0)
        minus_log_tail = exp(map_cloglog(graph, side * z, from_score=True)) + where(side, log1p(-skew), log1p(skew))
        z, scale = side * map_cloglog(graph, log(minus_log_tail), from_score=False), scale * (1 - side * skew)
    return (scale * student_of_score(graph, z, nu) - a) / b


def innovations_of(
    graph: Graph,
    innovations: Innovations,
    vine: Vine,
    theta: Value,
    noise: Value,
    *,
    known: int = 0,
    smooth: bool = True,
) -> Value:
    """(N,) η for (N,) independent normals, in a graph whose points are a multiple of 64.

    For the first so many zones, η is `known` and stands in the place of the normal. Unless η must be
    `smooth`, pyvinecopulib inverts its own families, whose far tails are too rough for Newton's method.
    """
    kept = zip(innovations.kept_edges, edge_parameters(theta, vine), strict=True)
    edges = {(edge.earlier, edge.later): (edge.family, parameters) for edge, parameters in kept}
    eta, given_later = [], list[Value]()  # each zone's score given the zones after it, so far
    for j, (z, (nu, skew)) in enumerate(zip(noise, vine.margins, strict=True)):
        partners = range(max(j - vine.trees, 0), j)
        margin = (theta[nu], theta[skew] if skew >= 0 else 0.0) if nu >= 0 else None
        if j < known:
            eta.append(z)
            z = given_earlier = student_margin(graph, z, *margin, 1.0)[0] if margin else z
            for i in reversed(partners):
                pair = _pair(graph, *edges[i, j], given_later[i], given_earlier)
                given_later[i], given_earlier = pair.a_given_b.score, pair.b_given_a.score
        else:
            for i in partners:
                invert = _inverse_pair if smooth or edges[i, j][0].name in COMPILED else library_inverse
                z = invert(graph, *edges[i, j], given_later[i], z)
                given_later[i] = _pair(graph, *edges[i, j], given_later[i], z).a_given_b.score
            eta.append(_inverse_margin(graph, z, *margin) if margin else z)
        given_later.append(z)
    return array(eta)
