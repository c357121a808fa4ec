"""What links the days: recursions, and sums over the sample."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from demcmc.trace.graph import NUMERIC, Graph, Node, Value

_FACTORS = 4  # so many variances are multiplied at once: that stays in range for data between 1e-37 and 1e37


def state(graph: Graph, first: Value, *, backward: bool = False) -> Value:
    """An array of daily values that equal `first` on the first day. `advance` says how they go on."""

    def one(value: Value) -> Node:
        return Node(graph, "state", (value if type(value) is Node else float(value),), True, True, backward)

    return np.frompyfunc(one, 1, 1)(first)


def advance(states: Value, following: Value) -> None:
    """Let tomorrow's `states` be today's `following`."""
    for node, value in zip(np.ravel(states), np.ravel(following), strict=True):
        node.args = (node.args[0], value if type(value) is Node else float(value))


def last(states: Value) -> Value:
    """The `states` on the day after the last."""
    return np.frompyfunc(lambda node: node.graph.node("last", (node,), daily=False), 1, 1)(states)


def plain_sum(graph: Graph, x: Value) -> Value:
    """Σ_t x_t, in one accumulator."""
    return graph.node("sum", (x,), daily=False) if type(x) is Node and x.daily else graph.days * x


def total(graph: Graph, x: Value) -> Value:
    """Σ_t x_t in each lane, for a value or an array of them.

    Constant factors and terms are taken out of the sum. A sum of logarithms becomes the logarithm of a product, and
    is NaN unless every factor is positive and finite.
    """
    if isinstance(x, np.ndarray):
        return np.frompyfunc(functools.partial(total, graph), 1, 1)(x)
    terms: dict[Value, list[Node]] = defaultdict(list)
    result: Value = 0.0
    waiting = [(1.0, x)]
    while waiting:
        weight, part = waiting.pop()
        if type(part) is not Node or not part.daily:
            result += weight * plain_sum(graph, part)
        elif (values := _data(part)) is not None:
            result += weight * graph.constant(values.sum(axis=0))
        elif part.op in ("add", "neg"):
            waiting += [(-weight if part.op == "neg" else weight, arg) for arg in part.args[::-1]]
        elif part.op == "mul" and not all(fixed := [type(arg) is Node and arg.daily for arg in part.args]):
            waiting.append((weight * part.args[fixed[0]], part.args[fixed[1]]))
        else:
            terms[weight].append(part)
    for weight, parts in terms.items():
        logs = _log_product(graph, [part.args[0] for part in parts if part.op == "log"])
        result += weight * (logs + plain_sum(graph, sum(part for part in parts if part.op != "log")))
    return result


def _data(x: Value, depth: int = 3) -> Value:
    """The values on all days of a short expression in the data alone, or None."""
    if type(x) is not Node or x.op == "column":
        return x.detail if type(x) is Node else x
    if not (depth and x.daily and x.op in ("mul", "min")):
        return None
    args = [_data(arg, depth - 1) for arg in x.args]
    return None if any(arg is None for arg in args) else NUMERIC[x.op](*args)


def _log_product(graph: Graph, factors: Sequence[Node]) -> Value:
    if not factors:
        return 0.0
    products = tuple(math.prod(factors[k : k + _FACTORS]) for k in range(0, len(factors), _FACTORS))
    least = graph.node("least", tuple(factors), daily=False)
    return graph.node("select", (0.0, least, graph.node("log_sum", products, daily=False), math.nan))


def across(x: Value) -> Value:
    """The sum of the lanes of a value that is not daily."""
    return x.graph.node("across", (x,))


def shift(x: Value, by: int = 1) -> Value:
    """Move a value that is not daily up by so many lanes. The lanes that this empties get 0."""
    return x.graph.node("shift", (x, float(by))) if type(x) is Node else x
