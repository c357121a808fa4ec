"""E_{t-1} y_t = mu + Σ_l Phi_l y_{t-l} + Σ_l Gamma_l min(y_{t-l}, 0) + Σ_l MA_l e_{t-l}

Where a market is closed its residual is 0, and its expected return stands in for the return.
"""

from collections.abc import Sequence

import numpy as np

from demcmc.trace.days import advance, state
from demcmc.trace.functions import minimum, where
from demcmc.trace.graph import Graph, Value
from spillover.parameters.coefficients import Coefficients, lag_sum

TERMS = ("Phi", "Gamma", "MA")


def expected_returns(p: Coefficients, returns: Sequence[Value], residuals: Sequence[Value]) -> Value:
    """From the past, which begins with the day before."""
    losses = [minimum(y, 0.0) for y in returns]
    autoregressive = lag_sum(p.lags("Phi"), returns) + lag_sum(p.lags("Gamma"), losses)
    return p.get("mu", 0.0) + autoregressive + lag_sum(p.lags("MA"), residuals)


class MeanRecursion:
    """The mean from day to day. `past` is (2, P, N): y and e, the latest first."""

    def __init__(self, graph: Graph, p: Coefficients, past: Value) -> None:
        self.past = state(graph, past)
        self.expected = expected_returns(p, *self.past)

    def _observe(self, y: Value, e: Value) -> None:
        advance(self.past, np.concatenate([[[y], [e]], self.past], axis=1)[:, :-1])

    def observe_returns(self, y: Value, is_open: Value) -> Value:
        """Take in the day's returns, and give its residuals."""
        e = where(is_open, y - self.expected, 0.0)
        self._observe(where(is_open, y, self.expected), e)
        return e

    def observe_residuals(self, e: Value) -> Value:
        """The reverse."""
        self._observe(y := self.expected + e, e)
        return y
