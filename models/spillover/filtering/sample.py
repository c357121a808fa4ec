"""A table's days as the columns of a graph."""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.trace.days import total
from demcmc.trace.functions import where
from demcmc.trace.graph import Graph, Value, array


class Sample:
    """The T days of the likelihood. A day with a closed market is special: see `Graph.column`."""

    def __init__(self, graph: Graph, is_open: Bools, regressors: Floats, final_regressors: Floats) -> None:
        """`is_open` is (T, N) and `regressors` (T, K). `final_regressors` are those of the day after the last."""
        n, counts = is_open.shape[1], is_open.sum(axis=1)
        self.graph, self.open_days = graph, np.maximum(is_open.sum(axis=0), 1.0)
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
        return total(self.graph, x)

    def average(self, x: Value) -> Value:
        """(N,) the mean over each market's open days."""
        return self.total(where(self.is_open, x, 0.0)) / self.open_days
