"""What to tell the user where the integral over closed zones has not converged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Node, Value
from spillover.distributions.stretches import Stretches

_THETAS = 20  # that are tried, evenly spaced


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
