"""The residuals and variances over the sample, for one set of parameters with stretches of days in the lanes.

The recursion is linear in its state. So a first pass finds where each stretch would end if it started from zero,
which gives the true starts, and a second pass runs from those.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Bools
from demcmc.trace.days import advance, last, state
from demcmc.trace.external import External
from demcmc.trace.functions import where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import matrix_power, product, zeros
from spillover.distributions.stretches import Stretches, shifted
from spillover.families.zones import kernels
from spillover.families.zones.equation import Matrices
from spillover.means.model import MeanModel


def residuals(mean: MeanModel, theta: Value, days: Stretches) -> Value:
    """(N,) r_t, and 0 where a zone is closed or the point is no day."""
    own = theta[: mean.layout.size]
    return mean.stretched_residuals(own, days) if mean.is_regression else _serial_residuals(mean, own, days)


def _serial_residuals(mean: MeanModel, own: Value, days: Stretches) -> Value:
    """Each day's mean needs the residuals before it, so they come from a pass of their own."""

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Sequence[Value]) -> Value:
        args = mean.filter_adjoint().routine(), days.points, np.zeros(len(own))
        return External(kernels.residual_slopes, len(own), args)(days.graph, own, slopes)

    args = mean.filter.routine(), days.points
    return External(kernels.serial_residuals, len(mean.sd), args, pull_back)(days.graph, own, [])


def variances(
    m: Matrices, r: Value, news: Value | None, shifts: Value, days: Stretches, is_fitted: Bools, *, first: bool
) -> Value:
    """(N,) h_t, where `shifts` is D x_t, and B and G act on the `news`, or else on r².

    Before the sample h and the news are the means of r² and of the news. With `first`, h is that on the first day.
    """
    graph, presample = days.graph, days.average(r * r, is_fitted)
    squares, earlier = (r * r, presample) if news is None else (news, days.average(news, is_fitted))
    is_first = days.flag(np.arange(len(days.points)) == 0, 0.0) if first else 0.0

    def run(start: Value) -> tuple[Value, Value]:
        known = state(graph, start)
        today = m.within_day(
            known + shifts,
            lambda i, h: where(days.is_open[i], squares[i], h),
            lambda i, h: where(is_first, presample[i], h),
        )
        advance(known, m.handed_on(*today))
        return today[0], last(known)

    opening = graph.constant(np.eye(days.lanes)[0]) * m.handed_on(presample, earlier)
    ends, carry, by = run(opening)[1], _carry(m, days), 1
    while by < days.lanes:  # each round doubles the number of earlier stretches that an end accounts for
        ends = ends + carry @ shifted(ends, by)
        carry, by = product(carry, carry if days.is_complete else shifted(carry, by)), 2 * by
    return run(opening + shifted(ends, 1))[0]


def _carry(m: Matrices, days: Stretches) -> Value:
    """(N, N) the derivative of a stretch's end in its start."""
    graph, n = days.graph, len(m.k)
    linear = m._replace(k=zeros(n))

    def day(states: Value) -> Value:
        days_of = (linear.within_day(x, lambda i, h: where(days.is_open[i], 0.0, h)) for x in states.T)
        return array([linear.handed_on(*today) for today in days_of]).T

    if days.is_complete:
        return matrix_power(graph, day(array(np.eye(n))), graph.days)
    states = state(graph, np.eye(n))
    advance(states, day(states))
    return last(states)
