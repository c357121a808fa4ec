"""The pair copulas that are not compiled: traced code calls back into Python, and so into pyvinecopulib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.external import External
from demcmc.trace.graph import Graph, Value
from spillover.distributions.pairs import PairFamily
from spillover.distributions.scores import Pair, Uniform

_STEP = 1e-5


def _evaluate(parameters: Floats, scores: Floats, results: Floats, family: PairFamily) -> None:
    """ln c, and the scores of a given b and of b given a."""
    from scipy.special import ndtr, ndtri

    copula, u = family.bicop(parameters.tolist()), ndtr(np.nan_to_num(scores.T))
    with np.errstate(divide="ignore"):
        results[0] = np.log(copula.pdf(u))
    results[1:] = ndtri(np.clip([copula.hfunc2(u), copula.hfunc1(u)], 1e-16, 1 - 1e-16))


def _differences(parameters: Floats, scores: Floats, results: Floats, family: PairFamily) -> None:
    """The slopes of those three in each parameter, and then in each score. The library has no derivatives."""
    count, points = len(parameters), results.shape[1]
    slopes, ends = results.reshape(-1, 3, points), np.empty((2, 3, points))
    for k, move in enumerate(_STEP * np.eye(count + 2)):
        moved = [np.clip(parameters + sign * move[:count], *np.transpose(family.ranges)) for sign in (1, -1)]
        for sign, values, end in zip((1, -1), moved, ends, strict=True):
            _evaluate(values, scores + sign * move[count:, None], end, family)
        slopes[k] = (ends[0] - ends[1]) / (moved[0][k] - moved[1][k] if k < count else 2 * _STEP)


def library_pair(family: PairFamily, parameters: Sequence[Value], a: Uniform, b: Uniform) -> Pair:
    graph, scores = a.graph, [a.score, b.score]

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Sequence[Value]) -> Value:
        jacobian = External(_differences, 3 * (len(parameters) + 2), (family,))(graph, parameters, scores)
        return [sum(row * slopes) for row in jacobian.reshape(-1, 3)]

    log_density, *given = External(_evaluate, 3, (family,), pull_back)(graph, parameters, scores)
    return Pair(log_density, *(Uniform(graph, score) for score in given))


def _invert(parameters: Floats, scores: Floats, results: Floats, family: PairFamily) -> None:
    from scipy.special import ndtr, ndtri

    results[0] = ndtri(np.clip(family.bicop(parameters.tolist()).hinv1(ndtr(scores.T)), 1e-16, 1 - 1e-16))


def library_inverse(
    graph: Graph, family: PairFamily, parameters: Sequence[Value], a: Value, target: Value
) -> Value:
    """The score b whose score given a is `target`, by the library's own search. It has no derivatives."""
    return External(_invert, 1, (family,))(graph, parameters, [a, target])[0]
