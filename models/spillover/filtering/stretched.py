"""One point's likelihood with stretches of days in the vector lanes, so that a rank with one chain fills them.

It serves a complete sample, constant correlations, and variances that are linear in their own last value alone.
"""

import numpy as np

from demcmc.trace import dense
from demcmc.trace.days import advance, last, state
from demcmc.trace.functions import log_where, sqrt
from demcmc.trace.graph import Value, array
from spillover.distributions.stretches import Stretches, shifted
from spillover.filtering.variances import VarianceEquation, following, steady_past
from spillover.parameters.coefficients import Coefficients


def variances_in_stretches(
    days: Stretches, equation: VarianceEquation, p: Coefficients, e: Value, first: Value, memory: Value
) -> Value:
    """(N,) h_t, for an equation whose news do not depend on h, and whose state carries over by `memory`."""
    news = equation.news(p, e, np.full(len(e), np.nan))
    intake = following(equation, p, steady_past(news, np.zeros(len(e)), 1), 0.0)
    return equation.variance(p, carried_over(days, intake, first, memory))


def carried_over(days: Stretches, intake: Value, first: Value, memory: Value) -> Value:
    """(N,) x_t, where x_{t+1} = intake_t + memory x_t.

    A first pass finds where each stretch would end if it started from zero. That gives the true starts.
    """
    graph = days.graph
    opening = graph.constant(np.eye(days.lanes)[0]) * first
    x = state(graph, opening)
    advance(x, intake + memory * x)
    ends, carry, by = last(x), memory**graph.days, 1
    while by < days.lanes:  # each round doubles the number of earlier stretches that an end accounts for
        ends, carry, by = ends + carry * shifted(ends, by), carry * carry, 2 * by
    x = state(graph, opening + shifted(ends, 1))
    advance(x, intake + memory * x)
    return x


def distance_in_stretches(days: Stretches, e: Value, variances: Value, correlations: Value) -> tuple[Value, Value]:
    """e' H⁻¹ e and ln det H, which are 0 where the point is no day."""
    graph, is_day = days.graph, days.is_day
    precision, log_determinant = dense.inverse(graph, array(correlations))
    logs = sum(log_where(is_day, h) for h in variances)
    return dense.quadratic_form(graph, precision, e / sqrt(variances)), is_day * log_determinant + logs
