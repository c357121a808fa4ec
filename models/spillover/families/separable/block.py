"""One market's density given the others, traced from the model's equation with stretches of days in the lanes."""

import numpy as np

from demcmc.trace.days import across, total
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import log_where, sqrt
from demcmc.vectors.lanes import WIDTH
from spillover.distributions.stretches import Stretches
from spillover.families.separable.market import INPUTS
from spillover.filtering.stretched import carried_over
from spillover.filtering.variances import VarianceEquation, following, steady_past
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Layout, make_field


def trace_block(equation: VarianceEquation, days: Stretches) -> tuple[Function, Function]:
    """`Work.block` and `Work.variances`. The equation is linear, so a weighted sum of sources is its only news."""
    graph = days.graph
    (memory,), (news, is_open, squares, products) = graph.inputs(1), graph.daily_inputs(INPUTS)
    layout = Layout([make_field(name, [[""]], 0, 1) for name in ("omega", "A", "B")])
    p = Coefficients(layout, np.array([0.0, 1 - memory, memory]))
    intake = following(equation, p, steady_past([[news], [0.0]], np.zeros(1), 1), 0.0).ravel()
    (h,) = equation.variance(p, carried_over(days, intake, np.ones(1), memory))
    root = 1 / sqrt(h)
    sums = [across(total(graph, x)) for x in (log_where(is_open, h), squares * root * root, products * root)]
    return Function(assemble(graph, sums, width=WIDTH)), Function(assemble(graph, [0.0], [h], width=WIDTH))
