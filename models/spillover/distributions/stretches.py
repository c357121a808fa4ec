"""The sample cut into stretches that run side by side, one in each vector lane.

Day t of stretches of L days lies at step t mod L of lane t div L. The last points are no day.
"""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.trace.days import across, shift, total
from demcmc.trace.functions import where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.machine import has_avx512
from demcmc.vectors.lanes import WIDTH

shifted = np.frompyfunc(shift, 2, 1)  # `shift` for arrays


class Stretches:
    def __init__(self, is_open: Bools, *, specialise: bool, lanes: int | None = None) -> None:
        """`is_open` is (T, N). With `specialise`, steps with a whole day in all lanes get code of their own."""
        self.open_table, self.is_complete, self._ordinary = is_open, bool(is_open.all()), specialise
        # Two registers, so that two chains of dependent operations overlap. The tables take WIDTH points at a time.
        self.lanes = lanes or (WIDTH if has_avx512() else WIDTH // 2)
        self.graph = Graph(max(-(-len(is_open) // WIDTH), 1) * WIDTH // self.lanes, varying_inputs=False)
        stretch, step = np.divmod(np.arange(len(is_open)), self.graph.days)
        self.points = step * self.lanes + stretch  # (T,) each day's position in a flat array of steps and lanes
        self.is_day = self.flag(np.ones(len(is_open)), 1.0)
        # 1 where a zone is open, and 0 where it is closed or the point is no day.
        self.counts = array([self.is_day if self.is_complete else self.flag(column, 1.0) for column in is_open.T])
        self.is_open = array([1.0] * is_open.shape[1]) if self.is_complete else self.counts

    def _laid_out(self, values: Floats) -> Floats:
        laid_out = np.zeros((self.graph.days, self.lanes))
        laid_out.flat[self.points] = values
        return laid_out

    def column(self, values: Floats) -> Value:
        """Of (T,) values, with 0 at the points that are no day."""
        return self.graph.column(self._laid_out(values))

    def columns(self, values: Floats) -> Value:
        """The same for (T, K) values."""
        return array([self.column(column) for column in values.T])

    def flag(self, values: Floats, usual: float) -> Value:
        return self.graph.column(self._laid_out(values), usual if self._ordinary else None)

    def average(self, x: Value, is_fitted: Bools) -> Value:
        """(N,) the mean over each market's open days that are fitted, of an x that is 0 where it is closed."""
        sums = total(self.graph, x if is_fitted.all() else where(self.column(is_fitted.astype(float)), x, 0.0))
        return array([across(x) for x in sums]) / np.maximum(self.open_table[is_fitted].sum(axis=0), 1)
