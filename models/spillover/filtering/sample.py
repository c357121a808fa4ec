"""A table's days as the columns of a graph."""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.trace.days import total
from demcmc.trace.functions import where
from demcmc.trace.graph import Graph, Value, array


class Sample:
    """The T days of the likelihood. A day with a closed market is special: see `Graph.column`."""

    def __init__(
        self, graph: Graph, is_open: Bools, regressors: Floats, final_regressors: Floats, is_fitted: Bools
    ) -> None:
        """`is_open` is (T, N) and `regressors` (T, K). `final_regressors` are those of the day after the last.

        Totals and averages run over the days that `is_fitted` marks.
        """
        n, counts = is_open.shape[1], is_open.sum(axis=1)
        self.graph, self.open_days = graph, np.maximum(is_open[is_fitted].sum(axis=0), 1.0)
        self._is_fitted = None if is_fitted.all() else graph.column(is_fitted.astype(float))
        self.is_open = array([1.0] * n)
        self.closed: Value = 0.0  # how many markets are
        self.markets: dict[int, Value] = {n: 1.0}  # 1 where so many are open
        if not is_open.all():
            self.is_open = array([graph.column(column, ordinary=1.0) for column in is_open.T])
            self.closed = graph.column(n - counts, ordinary=0.0)
            self.markets = {k: graph.column(counts == k) for k in range(1, n + 1)}
        rows = np.vstack([regressors, final_regressors])
        self.first_regressors = array([graph.constant(value) for value in rows[0]])
        self.next_regressors = array([graph.column(column) for column in rows[1:].T])

    def total(self, x: Value) -> Value:
        return total(self.graph, x if self._is_fitted is None else where(self._is_fitted, x, 0.0))

    def average(self, x: Value) -> Value:
        """(N,) the mean over each market's open days."""
        return self.total(where(self.is_open, x, 0.0)) / self.open_days
