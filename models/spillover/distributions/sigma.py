"""Σ, the correlation of η, as a smooth function of the margins' and the copula's parameters.

A fixed rule integrates over the independent normals from which η is drawn. It runs as a compiled function of its
own, which the likelihood calls once, and its gradient once more.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel
from demcmc.trace.adjoint import gradient
from demcmc.trace.days import across, plain_sum
from demcmc.trace.external import Procedure
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Graph, Node, Value, array
from demcmc.trace.linalg import symmetric, unvech, vech, zeros
from demcmc.trace.routine import Routine, evaluate
from spillover.distributions.innovations import Innovations, Vine, edge_parameters
from spillover.distributions.inverse import innovations_of
from spillover.distributions.stretches import Stretches
from spillover.distributions.vine import gaussian_correlation

_HERMITE_NODES = {2: 40, 3: 16, 4: 9}  # along each axis, by the number of zones
_RADIUS = 7.5  # beyond which a product rule's nodes carry no weight to speak of
_SOBOL_POINTS, _SOBOL_SD = 4096, 1.3


@functools.cache
def normal_rule(n: int) -> tuple[Floats, Floats]:
    """(K, n) nodes and (K,) weights for a mean over n independent normals.

    Gauss and Hermite's rule on each axis, while that is affordable. Beyond, Sobol points from a wider normal, which
    reaches further into heavy tails, moved a little so that the rule's own first two moments are exact.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    if n in _HERMITE_NODES:
        axis, masses = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES[n])
        picks = np.indices([len(axis)] * n).reshape(n, -1).T
        picks = picks[np.linalg.norm(axis[picks], axis=1) < _RADIUS]
        weights = masses[picks].prod(axis=1)
        return axis[picks], weights / weights.sum()
    nodes = _SOBOL_SD * ndtri(qmc.Sobol(n, seed=1).random(_SOBOL_POINTS) + 2.0**-31)
    weights = np.exp(-0.5 * (1 - _SOBOL_SD**-2) * (nodes**2).sum(axis=1))
    weights /= weights.sum()
    nodes -= weights @ nodes
    return np.linalg.solve(np.linalg.cholesky((nodes.T * weights) @ nodes), nodes.T).T, weights


@bare_kernel
def _call(numbers: Floats, results: Floats, routine: Routine) -> None:
    evaluate(routine, numbers, results)


class Sigma:
    """For two zones or more, and a vine that joins some."""

    def __init__(self, innovations: Innovations, vine: Vine) -> None:
        self._innovations, self._vine = innovations, vine
        self._used = np.setdiff1d(np.append(vine.margins, vine.edges), -1)

    def _integral(self, *, adjoint: bool) -> Function:
        """The parameters → 0 and vech Σ; or the parameters and weights for vech Σ → 0 and that sum's slopes."""
        nodes, weights = normal_rule(n := len(self._innovations.names))
        nodes, weights = (np.pad(x, [(0, -len(x) % 64)] + [(0, 0)] * (x.ndim - 1)) for x in (nodes, weights))
        points = Stretches(np.ones(nodes.shape, bool), specialise=False)
        graph, theta, weight = points.graph, zeros(self._used.max() + 1), points.column(weights)
        theta[self._used] = given = graph.inputs(len(self._used))
        eta = innovations_of(graph, self._innovations, self._vine, theta, points.columns(nodes))
        moments = symmetric(n, lambda i, j: across(plain_sum(graph, weight * eta[i] * eta[j])))
        sd = sqrt(np.diag(moments))
        outputs = vech(symmetric(n, lambda i, j: 1.0 if i == j else moments[i, j] / (sd[i] * sd[j])))
        if adjoint:
            outputs = gradient(sum(graph.inputs(len(outputs)) * outputs), given)
        return Function(assemble(graph, [0.0, *outputs], width=points.lanes))

    @functools.cached_property
    def _function(self) -> Function:
        return self._integral(adjoint=False)

    def __call__(self, theta: Value) -> Value:
        """(N, N), for numbers or for traced values."""
        n, numbers = len(self._innovations.names), theta[self._used]
        if self._innovations.is_normal:
            partial = edge_parameters(theta, self._vine)[:, 0]
            return gaussian_correlation(self._innovations.kept_edges, partial, n)
        graph: Graph | None = next((x.graph for x in numbers if type(x) is Node), None)
        if graph is None:
            return unvech(self._function(numbers.astype(float))[1:])

        def pull_back(numbers: Any, columns: Any, results: Any, slopes: Sequence[Value]) -> Value:
            adjoint = self._integral(adjoint=True).routine()
            return Procedure(_call, len(numbers), (adjoint,))(graph, [*numbers, *slopes])

        # A function's work arrays serve one caller, so each graph gets its own.
        routine = self._integral(adjoint=False).routine()
        return unvech(array(Procedure(_call, n * (n + 1) // 2, (routine,), pull_back)(graph, numbers)))
