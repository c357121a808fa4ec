"""Arrange a graph's daily work in passes over the days.

A pass ends where something needs all days: a sum, as for a backcast, or an external call. Even passes run
forwards and odd ones backwards. A later pass takes an earlier one's values from the tape, unless they are cheaper
to compute again. Ordinary and special days each get their own version of a pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from demcmc.trace.adjoint import ancestors
from demcmc.trace.graph import NUMERIC, Graph, Node, Value, apply

REDUCTIONS = ("sum", "log_sum", "least")
_CHEAP = ("add", "mul", "neg", "abs", "min", "max", "select")
_TAPE_COST = 3  # writing and reading a value costs about as much as so many cheap operations


@dataclass
class Version:
    """One kind of day in one pass."""

    values: dict[Node, Value]  # the simpler form that a node has on such a day
    computed: list[Node] = field(default_factory=list)
    stored: list[Node] = field(default_factory=list)
    tape: dict[Node, int] = field(default_factory=dict)  # each value's position in a day's row, for all passes

    def __getitem__(self, value: Value) -> Value:
        return self.values.get(value, value)


@dataclass
class Pass:
    states: list[Node] = field(default_factory=list)
    reductions: list[Node] = field(default_factory=list)
    calls: list[Node] = field(default_factory=list)  # made after the pass, on columns that it writes
    outputs: list[tuple[int, Value]] = field(default_factory=list)
    partial_sums: list[Node] = field(default_factory=list)  # of adjoints that a later pass completes
    versions: list[Version] = field(default_factory=list)

    @property
    def backward(self) -> bool:
        return any(node.detail for node in self.states)

    def roots(self) -> list[Value]:
        return [
            *(node.args[1] for node in self.states),
            *(arg for node in self.reductions for arg in node.args),
            *(arg for node in self.calls for arg in node.args[node.detail[1] :]),
            *(value for _, value in self.outputs),
            *self.partial_sums,
        ]


def _earliest_passes(nodes: Sequence[Node]) -> dict[Value, int]:
    """For a daily node the first pass that can compute it; for another, the first that can use it."""
    earliest, changed = dict.fromkeys(nodes, 0), True
    while changed:
        changed = False
        for node in nodes:
            number = max([earliest.get(arg, 0) for arg in node.args], default=0)
            if node.op == "state":
                number += (number + node.detail) % 2
            elif node.op in (*REDUCTIONS, "last", "call"):
                number += 1
            if number > earliest[node]:
                if number > 2 * len(nodes):
                    raise ValueError("A recursion depends on a sum of its own values over the days.")
                earliest[node], changed = number, True
    return earliest


def _simplified(nodes: Sequence[Node], known: dict[Node, Value]) -> dict[Node, Value]:
    values = dict(known)
    for node in nodes:
        if node.daily and node.op in NUMERIC and not values.keys().isdisjoint(node.args):
            values[node] = apply(node.op, *(values.get(arg, arg) for arg in node.args))
    return values


def _plan_versions(passes: Sequence[Pass], values: dict[Node, Value]) -> None:
    tape: dict[Node, int] = {}
    makers: dict[Node, Pass] = {}  # the first pass that has a value
    costs: dict[Node, int] = {}  # of computing it again, for those that are cheap enough

    def is_taped(node: Node, reader: Pass) -> bool:
        """An adjoint uses most of a day's values, and a tape of them all would not stay in the CPU's cache."""
        is_redone = node.op in _CHEAP and reader.backward and not makers[node].backward
        return node in tape or not (node in costs or is_redone)

    for one in passes:
        version, found = Version(values, tape=tape), set(one.states)
        waiting = [version[root] for root in one.roots()]
        while waiting:
            node = waiting.pop()
            if type(node) is not Node or not node.daily or node in found:
                continue
            if node in makers and is_taped(node, one):
                if node not in tape:
                    tape[node] = len(tape)
                    makers[node].versions[-1].stored.append(node)
            elif node.op in NUMERIC:
                found.add(node)
                waiting += node.args
        version.computed = sorted(found, key=lambda node: node.number)
        one.versions.append(version)
        for node in (node for node in version.computed if node not in makers):
            makers[node], cost = one, sum(costs.get(arg, 0) for arg in set(node.args)) + (node.op != "neg")
            if node.op in _CHEAP and cost <= _TAPE_COST:
                costs[node] = cost


def schedule(graph: Graph, outputs: Sequence[Value], daily_outputs: Sequence[Value]) -> list[Pass]:
    """The passes that give these outputs. Where there are special days, their version comes second."""
    nodes = ancestors([*outputs, *daily_outputs])
    earliest = _earliest_passes(nodes)
    passes = [Pass() for _ in range(max(earliest.values(), default=0) + 1)]
    for node in nodes:
        if node.op == "state":
            passes[earliest[node]].states.append(node)
        elif node.op in REDUCTIONS:
            passes[earliest[node] - 1].reductions.append(node)
        elif node.op == "call":
            passes[earliest[node] - 1].calls.append(node)
    for position, value in enumerate(daily_outputs):
        passes[earliest.get(value, 0)].outputs.append((position, value))
    is_backward = [one.backward for one in passes]
    for node in (node for node in nodes if node.daily and node.op in NUMERIC):
        for arg in (arg for arg in node.args if type(arg) is Node and arg.daily and arg.op in NUMERIC):
            if is_backward[earliest[arg]] and earliest[arg] < earliest[node]:
                passes[earliest[arg]].partial_sums.append(arg)
    passes = [one for one in passes if one.roots() or one.calls]
    kinds: list[dict[Node, Value]] = [{}]
    if graph.ordinary:
        kinds = [{**graph.ordinary, graph.special_flag(): 0.0}, {graph.special_flag(): 1.0}]
    for known in kinds:
        _plan_versions(passes, _simplified(nodes, known))
    return passes
