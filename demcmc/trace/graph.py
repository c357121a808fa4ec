"""Record arithmetic as a graph.

A node is one number in each vector lane. It is either the same on all days, or `daily`. Python's own loops and
branches run once, while the graph is recorded, and NumPy's arrays of nodes give matrix notation. Equal operations
share one node, and what a zero multiplies is dropped, so a term that a model lacks costs nothing.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats

Value = Any  # a number, a node, or an array of either

# What each operation does to plain numbers.
NUMERIC: dict[str, Any] = {
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "select": lambda a, b, yes, no: np.where(np.less(a, b), yes, no),
    "sqrt": np.sqrt,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "lgamma": np.vectorize(math.lgamma, otypes=[float]),
    "sin": np.sin,
    "cos": np.cos,
    "sinh": np.sinh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atanh": np.arctanh,
    "atan2": np.arctan2,
}


class Below(NamedTuple):
    """The condition `left < right`, for `where`."""

    left: Value
    right: Value

    def __bool__(self) -> bool:
        raise TypeError(
            "A traced value has no truth value, and an array of them cannot be compared. "
            "Write where(b - a, yes, no) for `yes if a < b else no`, or use minimum and maximum."
        )


def _operator(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Leaves an array to NumPy, which calls again for each entry."""
    return lambda self, other: NotImplemented if isinstance(other, np.ndarray) else function(self, other)


class Node:
    """`varying` is False where all lanes hold one value. `detail` tells apart nodes of one `op` and `args`."""

    __slots__ = ("args", "daily", "detail", "graph", "number", "op", "varying")

    def __init__(
        self, graph: "Graph", op: str, args: tuple[Any, ...], daily: bool, varying: bool, detail: Any
    ) -> None:
        self.graph, self.op, self.args, self.detail = graph, op, args, detail
        self.daily, self.varying, self.number = daily, varying or daily, len(graph.nodes)
        graph.nodes.append(self)

    __add__ = _operator(lambda a, b: apply("add", a, b))
    __radd__ = _operator(lambda a, b: apply("add", b, a))
    __sub__ = _operator(lambda a, b: apply("add", a, -b))
    __rsub__ = _operator(lambda a, b: apply("add", b, -a))
    __mul__ = __rmul__ = _operator(lambda a, b: apply("mul", a, b))
    __truediv__ = _operator(lambda a, b: apply("div", a, b))
    __rtruediv__ = _operator(lambda a, b: apply("div", b, a))
    __pow__ = _operator(lambda a, b: power(a, b))
    __rpow__ = _operator(lambda a, b: power(b, a))
    __lt__ = _operator(lambda a, b: Below(a, b))
    __gt__ = _operator(lambda a, b: Below(b, a))

    def __neg__(self) -> Value:
        return apply("neg", self)

    def __abs__(self) -> Value:
        return apply("abs", self)

    def sqrt(self) -> Value:
        """NumPy's functions look for methods of their names."""
        return apply("sqrt", self)

    def exp(self) -> Value:
        return apply("exp", self)

    def log(self) -> Value:
        return apply("log", self)

    def __bool__(self) -> bool:
        return bool(Below(self, 0.0))

    def __repr__(self) -> str:
        return f"<{self.op} {self.number}>"


class Graph:
    """One computation over `days` days.

    The lanes hold different `inputs`; or, without `varying_inputs`, they share those and hold different days.
    """

    def __init__(self, days: int = 0, *, varying_inputs: bool = True) -> None:
        self.days, self.varying_inputs = days, varying_inputs
        self.nodes: list[Node] = []
        self.counts = {"input": 0, "daily_input": 0}
        self.special: Node | None = None
        self.ordinary: dict[Node, float] = {}
        self._known: dict[tuple[Any, ...], Node] = {}

    def node(self, op: str, args: tuple[Any, ...], *, daily: bool | None = None) -> Node:
        """An operation, which by default is daily if an argument is."""
        if (found := self._known.get(key := (op, *args))) is None:
            traced = [arg for arg in args if type(arg) is Node]
            daily = any(arg.daily for arg in traced) if daily is None else daily
            varying = op != "across" and (op == "shift" or any(arg.varying for arg in traced))
            found = self._known[key] = Node(self, op, args, daily, varying, None)
        return found

    def _numbered(self, op: str, count: int, daily: bool) -> Value:
        first, self.counts[op] = self.counts[op], self.counts[op] + count
        return array([Node(self, op, (), daily, self.varying_inputs, first + i) for i in range(count)])

    def inputs(self, count: int) -> Value:
        """(count,) the next arguments of the compiled function."""
        return self._numbered("input", count, False)

    def daily_inputs(self, count: int) -> Value:
        """(count,) the next arguments that it takes for each day."""
        return self._numbered("daily_input", count, True)

    def constant(self, value: float | Floats) -> Node:
        """A number that is not simplified away, so that the code is the same whatever it is; or one a lane."""
        return Node(self, "constant", (), False, np.ndim(value) > 0, value)

    def column(self, values: Floats, ordinary: float | None = None) -> Node:
        """Data: (days,) for all lanes, or (days, lanes).

        With `ordinary`, the days on which it has another value are special, and run through code of their own. The
        code for the other days is simplified with that value in the column's place.
        """
        node = Node(self, "column", (), True, True, np.asarray(values, float))
        if ordinary is not None:
            self.ordinary[node] = ordinary
        return node

    def special_flag(self) -> Value:
        """For the scheduler: a column that the assembled program holds at 1 on the special days."""
        if self.special is None:
            self.special = self.column(np.zeros(self.days))
        return self.special

    def special_days(self) -> Floats:
        unusual = [node.detail.reshape(self.days, -1) != value for node, value in self.ordinary.items()]
        return np.hstack(unusual).any(axis=1).astype(float)


def array(values: Any) -> Value:
    """An array that can hold nodes."""
    return np.array(values, dtype=object)


def _is(value: Value, op: str) -> bool:
    return type(value) is Node and value.op == op


def _is_daily(value: Value) -> bool:
    return type(value) is Node and value.daily


def apply(op: str, *args: Value) -> Value:
    """One operation on single values."""
    args = tuple(arg if type(arg) is Node else float(arg) for arg in args)
    if op == "select" and type(args[0]) is float and type(args[1]) is float:
        return args[2] if args[0] < args[1] else args[3]
    for arg in args:
        if type(arg) is Node:
            simpler = _RULES[op](*args) if op in _RULES else None
            return arg.graph.node(op, args) if simpler is None else simpler
    with np.errstate(all="ignore"):
        return float(NUMERIC[op](*args))


def power(base: Value, exponent: Value) -> Value:
    if type(exponent) is Node or exponent != int(exponent):
        at_or_below_zero = apply("select", apply("abs", base), 1e-300, 0.0, math.nan)
        return apply(
            "select", 0.0, base, apply("exp", exponent * apply("log", apply("max", base, 1e-300))), at_or_below_zero
        )
    if exponent < 0:
        return 1 / power(base, -exponent)
    if exponent < 2:
        return base if exponent else 1.0
    half = power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1.0)


def _add(a: Value, b: Value) -> Value:
    return b if a == 0 else a if b == 0 else None


def _mul(a: Value, b: Value) -> Value:
    """Products are put in one order, with a number first and a sign outside, so that equal ones are found.

    Factors that are the same on all days are multiplied first.
    """
    if type(b) is float or (type(a) is Node and a.number > b.number):
        return apply("mul", b, a)
    if type(a) is float and a in (0, 1, -1):
        return 0.0 if a == 0 else b if a == 1 else -b
    if _is(a, "neg") or _is(b, "neg"):
        return -(-a * b) if _is(a, "neg") else -(a * -b)
    if type(a) is float and _is(b, "mul") and type(b.args[0]) is float:
        return (a * b.args[0]) * b.args[1]
    for factor, other in ((a, b), (b, a)):
        if not _is_daily(factor) and _is(other, "mul") and other.daily:
            fixed, daily = sorted(other.args, key=_is_daily)
            if not _is_daily(fixed):
                return (factor * fixed) * daily
    return None


def _div(a: Value, b: Value) -> Value:
    if _is(b, "sqrt") and b.daily:
        return a * apply("rsqrt", b.args[0])
    if _is(b, "exp"):
        return a * apply("exp", -b.args[0])
    if a == 0 or (type(b) is float and b) or (_is_daily(a) and type(b) is Node and not b.daily):
        return a * (1 / b) if a != 0 else 0.0
    return None


def _select(left: Value, right: Value, yes: Value, no: Value) -> Value:
    return yes if yes == no else None


_RULES: dict[str, Callable[..., Value]] = {
    "add": _add,
    "mul": _mul,
    "div": _div,
    "select": _select,
    "neg": lambda x: x.args[0] if x.op == "neg" else None,
    "log": lambda x: x.args[0] if x.op == "exp" else None,
    "sqrt": lambda x: apply("exp", 0.5 * x.args[0]) if x.op == "exp" else None,
}
