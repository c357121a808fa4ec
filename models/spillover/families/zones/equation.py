"""Masuhr (2017), eq. 12. A_same and B are strictly lower triangular.

    h_t = k + A h_{t-1} + G r²_{t-1} + D x_t + A_same h_t + B r²_t

The first three terms are what a day hands on to the next; the others act within the day, zone after zone.
"""

from collections.abc import Callable

from demcmc.trace.graph import Value
from demcmc.trace.linalg import zeros
from spillover.families.zones.matrices import Matrices


def handed_on(m: Matrices, h: Value, squares: Value) -> Value:
    return m.k + m.G @ squares + m.A @ h


def within_day(
    m: Matrices,
    known: Value,
    square: Callable[[int, Value], Value],
    settle: Callable[[int, Value], Value] = lambda i, h: h,
) -> tuple[Value, Value]:
    """h and r², from what is `known` before. `square(i, h_i)` gives r_i², and `settle` may replace h_i."""
    h, squares = zeros(len(known)), zeros(len(known))
    for i in range(len(known)):
        h[i] = settle(i, known[i] + m.B[i] @ squares + m.A_same[i] @ h)
        squares[i] = square(i, h[i])
    return h, squares
