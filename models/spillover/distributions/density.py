"""Margins and vine together: ln f(η) = Σ ln f_i(η_i) + ln c(F_1(η_1), …, F_N(η_N)), over the open zones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.trace.adjoint import gradient
from demcmc.trace.days import across, total
from demcmc.trace.external import External
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import exp, where
from demcmc.trace.graph import Graph, Node, Value, array
from demcmc.trace.routine import Routine
from demcmc.vectors.lanes import WIDTH
from spillover.distributions import gaps
from spillover.distributions.conditional import condition
from spillover.distributions.innovations import Innovations, Vine, edge_parameters
from spillover.distributions.margins import student_margin
from spillover.distributions.stretches import Stretches
from spillover.distributions.tails import LN_2PI
from spillover.distributions.vine import gaussian_correlation, log_copula

_THETAS = 20  # that are tried for a warning, evenly spaced


class Density(NamedTuple):
    log: Value
    unconverged: Value = 0.0  # 1 on a day whose integral over closed zones has not converged


def density(innovations: Innovations, vine: Vine, theta: Value, eta: Value, days: Stretches) -> Density:
    """For (N,) η, which is 0 where a zone is closed and at the points that are no day."""
    scores, margins, parameters = array(eta), 0.0, edge_parameters(theta, vine)
    for i, (nu, skew) in enumerate(vine.margins):
        if nu >= 0:
            z, log_margin = student_margin(
                days.graph, eta[i], theta[nu], theta[skew] if skew >= 0 else 0.0, days.counts[i]
            )
            scores[i], margins = where(days.counts[i], z, 0.0), margins + log_margin
    has_normal_margin = vine.margins[:, 0] < 0
    constant = -0.5 * LN_2PI * sum(days.counts[has_normal_margin])
    if not innovations.has_gaussian_vine:
        normal = constant - 0.5 * sum(scores[has_normal_margin] ** 2)
        copula = _copula(innovations, vine, parameters, scores, days)
        return copula._replace(log=margins + normal + copula.log)
    # The scores are then multivariate normal, and a normal margin's own density cancels.
    correlation = gaussian_correlation(innovations.kept_edges, parameters[:, 0], len(eta))
    given = condition(correlation, scores, np.ones(len(eta)) if days.is_complete else days.counts)
    log_determinant = given.log_determinant * (days.is_day if days.is_complete else 1.0)
    return Density(
        margins + constant - 0.5 * (log_determinant + given.quadratic - sum(scores[~has_normal_margin] ** 2))
    )


def _copula(innovations: Innovations, vine: Vine, parameters: Value, scores: Value, days: Stretches) -> Density:
    zones, edges, is_open = len(scores), innovations.kept_edges, days.open_table
    if days.is_complete:
        return Density(where(days.is_day, log_copula(days.graph, edges, parameters, scores, 0.0, zones - 1.0), 0.0))
    span = np.column_stack([is_open.argmax(axis=1), zones - 1 - is_open[:, ::-1].argmax(axis=1)])
    missing = (span[:, 1] - span[:, 0] + 1 - is_open.sum(axis=1)) * is_open.any(axis=1)
    if missing.max() > gaps.MOST_CLOSED:
        raise InputError(
            f"On day {missing.argmax() + 1}, {missing.max()} closed zones lie between open ones, and this vine "
            f'can be integrated over at most {gaps.MOST_CLOSED}. Use copula = "gaussian", or missing = "drop".'
        )
    whole = (missing == 0) & is_open.any(axis=1)
    first, last = days.column(span[:, 0]), days.column(span[:, 1] * whole)  # no edge ends at zone 0
    logs = log_copula(days.graph, edges, parameters, scores, first, last)
    if not missing.any():
        return Density(logs)
    integral = _across_gaps(innovations, vine.edges >= 0, parameters, scores, days, missing > 0, span)
    return integral._replace(log=logs + integral.log)


def quadrature_warnings(unconverged: Value, days: Stretches, thetas: Floats, labels: Sequence[Any]) -> list[str]:
    """`unconverged` is that of a `Density` in a graph whose inputs are theta. `labels` name the days."""
    if not isinstance(unconverged, Node):  # no day needs the integral
        return []
    function = Function(assemble(days.graph, [], [unconverged], width=days.lanes))
    tried = thetas[:: -(-len(thetas) // _THETAS)]
    failed = np.flatnonzero(sum(function.daily(theta).ravel()[days.points] for theta in tried))
    if not len(failed):
        return []
    return [
        f"The integral over the closed zones has not converged on {len(failed)} of the days, first on day "
        f"{labels[failed[0]]}, so the likelihood is inexact there. The zones depend too closely on each other for "
        'the quadrature: use copula = "gaussian", or missing = "drop".'
    ]


def _nodes_routine(innovations: Innovations, present: Bools, *, adjoint: bool) -> Routine:
    """The vine on a batch of the quadrature's nodes, as `spillover.distributions.gaps` describes it."""
    graph, parameters = Graph(gaps.BATCH // WIDTH, varying_inputs=False), array(np.zeros(present.shape))
    parameters[present] = given = graph.inputs(present.sum())
    scores, (first, last, log_weight) = graph.daily_inputs(len(innovations.names)), graph.daily_inputs(3)
    logs = log_copula(graph, innovations.kept_edges, parameters, scores, first, last) + log_weight
    if not adjoint:
        return Function(assemble(graph, [], [logs], width=WIDTH)).routine()
    slopes = gradient(mass := across(total(graph, exp(logs))), [*given, *scores])
    return Function(assemble(graph, [mass, *slopes[: len(given)]], slopes[len(given) :], width=WIDTH)).routine()


def _across_gaps(
    innovations: Innovations,
    present: Bools,
    parameters: Value,
    scores: Value,
    days: Stretches,
    has_gap: Bools,
    span: Any,
) -> Density:
    numbers, vine = parameters[present], _nodes_routine(innovations, present, adjoint=False)
    work = np.zeros(len(scores)), np.zeros(len(numbers)), np.zeros(gaps.BATCH, np.int64), np.zeros(gaps.BATCH, bool)
    which = gaps.Gaps(days.points[has_gap], days.open_table[has_gap], span[has_gap], vine, *work)

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Sequence[Value]) -> Value:
        args = which, _nodes_routine(innovations, present, adjoint=True)
        in_each = External(gaps.gap_slopes, len(numbers) + len(columns), args)(days.graph, numbers, columns)
        return slopes[0] * in_each

    return Density(*External(gaps.integrate_gaps, 2, (which,), pull_back)(days.graph, numbers, scores))
