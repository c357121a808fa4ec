"""Reverse-mode differentiation, from a graph to more of the same graph.

The adjoint of a recursion is a recursion that runs backwards through the days, and that of a value which every day
uses is a sum over the days.
"""

from collections.abc import Callable, Iterable, Sequence

from demcmc.trace.days import across, advance, last, plain_sum, shift, state
from demcmc.trace.functions import cos, exp, log, maximum, polynomial, sin, sqrt, where
from demcmc.trace.graph import Node, Value, array

_STIRLING = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)  # B_2k / 2k


def _digamma(x: Value) -> Value:
    """For x > 0: ten steps of the recurrence, then the asymptotic series (DLMF 5.11.2)."""
    inverse = 1 / (x + 10)
    series = log(x + 10) - 0.5 * inverse - inverse**2 * polynomial(inverse**2, _STIRLING)
    return series - sum(1 / (x + k) for k in range(10))


# For each operation: from the adjoint g of its value y, and its arguments, to their adjoints. The floor under a
# logarithm's argument keeps a zero adjoint zero, in the branch of a `where` that is not taken.
_RULES: dict[str, Callable[..., Sequence[Value]]] = {
    "add": lambda g, y, a, b: (g, g),
    "mul": lambda g, y, a, b: (g * b, g * a),
    "div": lambda g, y, a, b: (0.0, -g * (y * y)) if a == 1 else (g / b, -(g / b) * y),
    "neg": lambda g, y, x: (-g,),
    "abs": lambda g, y, x: (where(x < 0, -g, g),),
    "min": lambda g, y, a, b: (where(a < b, g, 0.0), where(a < b, 0.0, g)),
    "max": lambda g, y, a, b: (where(a > b, g, 0.0), where(a > b, 0.0, g)),
    "select": lambda g, y, a, b, yes, no: (0.0, 0.0, where(a < b, g, 0.0), where(a < b, 0.0, g)),
    "sqrt": lambda g, y, x: (0.5 * g / maximum(y, 1e-300),),
    "rsqrt": lambda g, y, x: (-0.5 * (g * y * (y * y)),),
    "exp": lambda g, y, x: (g * y,),
    "expm1": lambda g, y, x: (g * y + g,),
    "log": lambda g, y, x: (g / maximum(x, 1e-300),),
    "log1p": lambda g, y, x: (g / (1 + x),),
    "lgamma": lambda g, y, x: (g * _digamma(x),),
    "sin": lambda g, y, x: (g * cos(x),),
    "cos": lambda g, y, x: (-g * sin(x),),
    "sinh": lambda g, y, x: (g * (y + exp(-x)),),
    "tanh": lambda g, y, x: (g * (1 - y * y),),
    "asin": lambda g, y, x: (g / sqrt(1 - x * x),),
    "asinh": lambda g, y, x: (g / sqrt(1 + x * x),),
    "atanh": lambda g, y, x: (g / (1 - x * x),),
    "atan2": lambda g, y, a, b: (g * b / (a * a + b * b), -g * a / (a * a + b * b)),
    "sum": lambda g, y, x: (g,),
    "log_sum": lambda g, y, *factors: [g / factor for factor in factors],
    "across": lambda g, y, x: (g,),
    "shift": lambda g, y, x, by: (shift(g if type(g) is Node else x.graph.constant(g), -by), 0.0),
}


def ancestors(values: Iterable[Value]) -> list[Node]:
    """The nodes among `values` and all that they depend on, in the order in which they were made."""
    found: set[Node] = set()
    waiting = list(values)
    while waiting:
        if type(node := waiting.pop()) is Node and node not in found:
            found.add(node)
            waiting += node.args
    return sorted(found, key=lambda node: node.number)


def _descendants(nodes: Sequence[Node], sources: Iterable[Node]) -> set[Node]:
    found, before = set(sources), -1
    while len(found) > before:  # a recursion's next value is made after it, so one round is not enough
        before = len(found)
        for node in nodes:
            if node not in found and node.op != "least" and not found.isdisjoint(node.args):
                found.add(node)
    return found


def _is_summed(slope: Value) -> bool:
    return type(slope) is Node and slope.op == "result" and not slope.daily


class _Sweep:
    def __init__(self, active: set[Node]) -> None:
        self._active = active
        self._own: dict[Node, Value] = {}
        self._daily: dict[Node, Value] = {}  # for a node that is not daily: what is still to be summed
        self._lanes: dict[Node, Value] = {}  # for one that all lanes share: likewise
        self._backward: dict[Node, Node] = {}
        self._slopes: dict[Node, dict[int, Value]] = {}

    def add(self, node: Value, slope: Value, *, daily: bool = False, varying: bool = False) -> None:
        """Note the slope that a user of `node`, which is of that kind, passes back."""
        if node in self._active:
            sums = self._daily if daily and not node.daily else self._lanes if varying > node.varying else self._own
            sums[node] = sums.get(node, 0.0) + slope

    def collect(self, node: Node) -> Value:
        if node in self._daily:
            self.add(node, plain_sum(node.graph, self._daily.pop(node)), varying=True)
        if (lanes := self._lanes.pop(node, 0.0)) != 0:
            self.add(node, across(lanes if type(lanes) is Node else node.graph.constant(lanes)))
        return self._own.get(node, 0.0)

    def open(self, node: Node) -> None:
        """Tomorrow's adjoint of a state is today's adjoint of its next value."""
        self._backward[node] = state(node.graph, 0.0, backward=True)
        self.add(node.args[1], self._backward[node], daily=True)

    def visit(self, node: Node) -> None:
        g = self.collect(node)
        if node.op == "state":
            advance(self._backward[node], g)
            self.add(node.args[0], last(self._backward[node]), varying=True)
        elif node.op == "last":
            self._backward[node.args[0]].args = (g,)
        elif node.op == "result":
            self._slopes.setdefault(node.args[0], {})[node.detail] = (node, g)
        elif node.op in ("call", "procedure"):
            self._visit_call(node)
        elif g != 0 and node.args:
            for arg, slope in zip(node.args, _RULES[node.op](g, node, *node.args), strict=True):
                self.add(arg, slope, daily=node.daily, varying=node.varying or node.op == "across")

    def _visit_call(self, node: Node) -> None:
        external, numbers = node.detail
        results, slopes = zip(
            *(self._slopes[node].get(i, (0.0, 0.0)) for i in range(external.results)), strict=True
        )
        found = external.pull_back(node.args[:numbers], node.args[numbers:], results, slopes)
        for arg, slope in zip(node.args, found, strict=True):
            self.add(arg, slope, daily=node.op == "call" and not _is_summed(slope))


def gradient(value: Value, inputs: Value) -> Value:
    """The derivatives of a value that is not daily, in an array of inputs. For a daily input they are daily."""
    nodes = ancestors([value])
    active = _descendants(nodes, inputs)
    sweep, nodes = _Sweep(active), [node for node in nodes if node in active]
    sweep.add(value, 1.0)
    for node in nodes:
        if node.op == "state":
            sweep.open(node)
    for node in reversed(nodes):
        sweep.visit(node)
    return array([sweep.collect(node) for node in inputs])
