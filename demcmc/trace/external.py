"""Calls from traced code to functions in numba or plain Python."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from demcmc.trace.graph import Graph, Node, Value, array


class External(NamedTuple):
    """A function `kernel(numbers, columns, results, *args)` that takes all days at once, in numba or plain Python.

    `numbers` is a vector; `columns` and `results` have one row each, which runs over the days and then the lanes.
    `pull_back(numbers, columns, results, slopes)` takes traced values, and gives the derivatives of Σ slopes ×
    results in the numbers and then in the columns. It is None if there are none. A derivative in a number that is
    daily is still to be summed over the days and lanes; one that is not, such as `Sums` give, is whole.
    """

    kernel: Callable[..., Any]
    results: int
    args: tuple[Any, ...] = ()
    pull_back: Callable[..., Sequence[Value]] | None = None
    tile: int = 0  # if set, both arrays are to be read as (tiles, rows, tile), which a pass writes front to back

    def __call__(self, graph: Graph, numbers: Value, columns: Value) -> Value:
        values = tuple(x if type(x) is Node else float(x) for x in (*numbers, *columns))
        call = Node(graph, "call", values, False, True, (self, len(numbers)))
        return array([Node(graph, "result", (call,), True, True, i) for i in range(self.results)])


class Sums(External):
    """The same for `results` that are a vector, which all days and lanes share. It has no derivative."""

    def __call__(self, graph: Graph, numbers: Value, columns: Value) -> Value:
        results = super().__call__(graph, numbers, columns)
        for node in results:
            node.daily = node.varying = False
        return results


class Procedure(External):
    """The same without days: `kernel(numbers, results, *args)` fills a vector, for numbers that the lanes share.

    Its loops keep the code short where the arithmetic grows faster than the numbers do.
    """

    def __call__(self, graph: Graph, numbers: Value, columns: Value = ()) -> Value:
        values = tuple(x if type(x) is Node else float(x) for x in numbers)
        call = Node(graph, "procedure", values, False, False, (self, len(numbers)))
        return array([Node(graph, "result", (call,), False, False, i) for i in range(self.results)])
