"""Straight-line code: choose the instructions for a list of nodes."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from demcmc.trace.graph import NUMERIC, Node, Value
from demcmc.trace.machine import has_avx512
from demcmc.vectors.assembler import Assembler, Operand

LITERALS = (0.0, 1.0, 0.5, -0.5, 2.0)  # these stand in the code; other numbers may come from the data

_LATENCY = {"div": 4, "sqrt": 4, "rsqrt": 8, "exp": 10, "log": 14, "neg": 0}  # in additions
_LONG = ("exp", "expm1", "log", "log1p")
_LIBRARY = ("lgamma", "sin", "cos", "sinh", "tanh", "asin", "asinh", "atanh", "atan2")


class Block:
    """Straight-line code for some nodes, in their order. `fetch` gives every other value."""

    def __init__(
        self, nodes: Sequence[Node], roots: Iterable[Value], assembler: Callable[[Node], Assembler], fetch: Callable
    ) -> None:
        self._assembler, self._fetch = assembler, fetch
        self._inside = {node for node in nodes if node.op in NUMERIC}
        self._uses = Counter([*(arg for node in self._inside for arg in node.args), *roots])
        self._sums = {arg for node in self._inside if node.op == "add" for arg in node.args}
        self._sums |= {node.args[0] for node in self._inside if node.op == "neg"}
        self._done: dict[Node, str] = {}
        self._roots = 0
        self._depth: dict[Value, int] = {}  # how long after a day's start a value is ready
        for node in nodes:
            waits = [self._depth[arg] for arg in node.args if arg in self._depth and node.op != "state"]
            if waits or node.op == "state":
                self._depth[node] = max(waits, default=0) + _LATENCY.get(node.op, 1)

    def is_deferred(self, node: Node) -> bool:
        """Whether the node's user computes it, as part of one of its own instructions."""
        is_term = node in self._sums and (node.op == "mul" or (node.daily and self._uses[node] == 1))
        return node.op == "neg" or (node.op in ("add", "mul") and is_term)

    def get(self, value: Value, asm: Assembler) -> Operand:
        if value not in self._inside:
            return self._fetch(value, asm)
        own = self._assembler(value)
        if value not in self._done:
            own.text.keep_block_short()
            self._done[value] = self._compute(value, own)
        return self._done[value] if value.varying else asm.broadcast(self._done[value])

    def _compute(self, node: Node, asm: Assembler) -> str:
        if node.op == "add":
            return self.add_up(node, asm)
        if node.op == "exp" and (x := node.args[0]) in self._inside:
            x, sign = (x.args[0], -1.0) if x.op == "neg" else (x, 1.0)
            if x in self._inside and x.op == "mul" and x.args[0] in LITERALS:
                return asm.exp(self.get(x.args[1], asm), sign * x.args[0])
        operands = [self.get(arg, asm) for arg in node.args]
        if node.op == "rsqrt":
            self._roots += 1
            return asm.rsqrt(operands[0], by_divider=self._roots % 2 == 1, has_avx512=has_avx512())
        if node.op in _LONG and node.daily and not node.graph.varying_inputs:  # a vine has hundreds of them
            return asm.outlined(node.op, operands[0])
        return asm.from_library(node.op, *operands) if node.op in _LIBRARY else getattr(asm, node.op)(*operands)

    def _terms(self, node: Value, asm: Assembler) -> list[tuple[bool, Value]]:
        """The terms of a sum, and whether each is subtracted. Daily sums are reordered; the others are not."""
        terms, waiting = [], [(False, node)]
        while waiting:
            negative, term = waiting.pop()
            inside = term in self._inside and self._assembler(term) is asm
            if inside and term.op == "neg":
                waiting.append((not negative, term.args[0]))
            elif inside and term.op == "add" and (term is node or (term.daily and self._is_private(term))):
                waiting += [(negative, arg) for arg in term.args[::-1]]
            else:
                terms.append((negative, term))
        return terms

    def _is_private(self, node: Node) -> bool:
        return self._uses[node] == 1 and node not in self._done

    def _is_product(self, term: Value, asm: Assembler) -> bool:
        return term in self._inside and term.op == "mul" and self._assembler(term) is asm

    def _wait(self, term: Value, asm: Assembler) -> tuple[int, bool]:
        return self._depth.get(term, 0), self._is_product(term, asm)

    def add_up(self, value: Value, asm: Assembler, start: Operand | None = None) -> str:
        """`start` + `value` as a chain of fused operations, in which what the day waits for comes last."""
        terms = [(False, value)] if value in self._done else self._terms(value, asm)
        total = start if len(terms) < 3 else None  # a long chain would make each day wait for the one before
        for negative, term in sorted(terms, key=lambda pair: self._wait(pair[1], asm)):
            if total is not None and self._is_product(term, asm):
                a, b = (self.get(arg, asm) for arg in term.args)
                total = asm.fma(asm.neg(a) if negative else a, b, total)
            elif total is not None:
                total = (asm.sub if negative else asm.add)(total, self.get(term, asm))
            else:
                total = asm.neg(self.get(term, asm)) if negative else self.get(term, asm)
        assert total is not None
        return asm.add(start, total) if start is not None and len(terms) >= 3 else asm.operand(total)

    def run(self, nodes: Sequence[Node], actions: dict[Value, list[Callable[[], None]]]) -> None:
        """Compute the nodes, and do what waits for a value as soon as it can be had."""
        for node in nodes:
            waiting = actions.pop(node, [])
            if node in self._inside and not self.is_deferred(node) and (self._uses[node] > 1 or not waiting):
                self.get(node, self._assembler(node))
            for action in waiting:
                action()
        for waiting in actions.values():
            for action in waiting:
                action()
