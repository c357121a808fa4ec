"""Turn a scheduled graph into LLVM's assembly.

The entry takes a record of words, as a bound function does: see `demcmc.trace.routine`. Each pass is a function of
its own. Values that are not daily reach it through the array `slots`, and so do the data's constants, which keeps
the assembly the same for any data.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from demcmc.trace.adjoint import ancestors
from demcmc.trace.block import LITERALS, Block
from demcmc.trace.external import Sums
from demcmc.trace.graph import Graph, Node, Value
from demcmc.trace.machine import ENTRY
from demcmc.trace.routine import ARRAYS, HEADER
from demcmc.trace.schedule import Pass, Version, schedule
from demcmc.vectors.assembler import Assembler, Operand, Text

_REGISTERS = 40  # a pass with more states and sums than this keeps them in memory


class Emitter:
    """Writes the assembly, and notes the arrays that it needs. Offsets into `slots` count doubles."""

    def __init__(self, graph: Graph, outputs: Sequence[Value], daily_outputs: Sequence[Value], width: int) -> None:
        self.graph, self.width, self.daily_outputs = graph, width, len(daily_outputs)
        self.text = Text()
        self.vector, self.scalar = Assembler(self.text, width), Assembler(self.text, 1, library=True)
        self.passes = schedule(graph, outputs, daily_outputs)
        self.tape_length = max((len(version.tape) for one in self.passes for version in one.versions), default=0)
        self.constants: dict[int, Value] = {}  # what stands in `slots` from the start
        self.slot_count = 0
        self.columns: dict[int, dict[Node, int]] = {1: {}, 2: {}}  # by their number of axes
        for node in ancestors([*outputs, *daily_outputs, graph.special]):
            if node.op == "column":
                self.columns[node.detail.ndim][node] = len(self.columns[node.detail.ndim])
        self.lasts = {node.args[0]: node for node in graph.nodes if node.op == "last"}
        self.calls: dict[Node, tuple[int, int]] = {}  # the first row in `exchange`, and the slot of the numbers
        self.exchange_rows = 0
        self._slots: dict[Value, int] = {}
        self._functions: list[str] = []
        for one in self.passes:
            self._write_pass(one)
        self._write_setup(list(enumerate(outputs)), self._store_output)
        self._write_entry()

    @property
    def assembly(self) -> str:
        return "\n".join([*self.text.lines, *self.text.shared.values(), *sorted(self.text.declarations)])

    def reserve(self, doubles: int) -> int:
        start = self.slot_count + -self.slot_count % min(doubles, self.width) if doubles else 0
        self.slot_count = max(self.slot_count, start + doubles)
        return start

    def assembler(self, node: Node) -> Assembler:
        return self.vector if node.varying else self.scalar

    def slot(self, offset: int) -> str:
        return self.text.offset("%slots", offset)

    def keep(self, node: Node, value: Operand) -> None:
        self._slots[node] = self.reserve(self.assembler(node).width)
        self.assembler(node).store(value, self.slot(self._slots[node]))

    def fetch(self, value: Value, asm: Assembler, slots: str = "%slots") -> Operand:
        """A number, an input, or a value that an earlier function has left."""
        if type(value) is not Node and (value in LITERALS or math.isnan(value)):
            return value
        own = self.assembler(value) if type(value) is Node else self.scalar
        if type(value) is Node and value.op == "input":
            pointer = self.text.offset("%inputs", value.detail * own.width)
        else:
            if value not in self._slots:
                self._slots[value] = self.reserve(own.width)
                self.constants[self._slots[value]] = value.detail if type(value) is Node else value
            pointer = self.text.offset(slots, self._slots[value])
        return own.load(pointer) if own is self.vector else asm.broadcast(own.load(pointer))

    def begin(self, attribute: str = "noalias") -> None:
        """Start a function. The arrays do have aliases in one that makes a call."""
        self._functions.append(name := f"@part{len(self._functions)}")
        arrays = ", ".join(f"ptr {attribute} %{array}" for array in (*ARRAYS, "fixed"))
        self.text.lines += [f"define internal double {name}(ptr %record, i64 %days, {arrays}) #0 {{", "start:"]
        self.text.start_block()

    def end(self, status: str = "0.0") -> None:
        self.text.lines += [f"ret double {status}", "}"]

    def _store_output(self, position: int, value: Value, block: Block) -> None:
        asm = self.vector if self.graph.varying_inputs else self.scalar
        self.text.keep_block_short()
        asm.store(block.get(value, asm), self.text.offset("%outputs", position * asm.width))

    def _write_setup(self, wanted: Sequence[tuple[int, Value]], use: Callable[[int, Value, Block], None]) -> None:
        """A function that computes values that are not daily, and leaves in `slots` those that are new."""
        found: set[Node] = set()
        waiting = [value for _, value in wanted]
        while waiting:
            node = waiting.pop()
            if type(node) is Node and node.args and node not in self._slots and node not in found:
                found.add(node)
                waiting += () if node.op == "result" and node.args[0].op == "call" else node.args
        nodes = sorted(found, key=lambda node: node.number)
        self.begin("" if any(node.op == "procedure" for node in nodes) else "noalias")
        moved: dict[Node, str] = {}

        def fetch(value: Value, asm: Assembler) -> Operand:
            if value not in found:
                return self.fetch(value, asm)
            if value.op == "result":
                return asm.broadcast(self._procedure_result(value, block))
            if value not in moved:
                x = self.vector.operand(block.get(value.args[0], self.vector))
                moved[value] = (
                    self.vector.shift(x, int(value.args[1])) if value.op == "shift" else self.vector.across(x)
                )
            return moved[value] if value.varying else asm.broadcast(moved[value])

        block = Block(nodes, [value for _, value in wanted], self.assembler, fetch)
        actions: dict[Value, list[Callable[[], None]]] = defaultdict(list)
        for position, value in wanted:
            actions[value].append(partial(use, position, value, block))
        block.run(nodes, actions)
        self.end()

    def _procedure_result(self, node: Node, block: Block) -> str:
        call = node.args[0]
        if call not in self.calls:
            self.calls[call] = 0, self.reserve(len(call.args) + call.detail[0].results)
            self._call(call, partial(block.get, asm=self.scalar))
        return self.scalar.load(self.slot(self.calls[call][1] + call.detail[1] + node.detail))

    def _keep_if_new(self, position: int, value: Value, block: Block) -> None:
        if value not in self._slots:
            self.keep(value, block.get(value, self.assembler(value)))

    def _write_pass(self, one: Pass) -> None:
        used = [version[root] for version in one.versions for root in one.roots()]
        used += [
            arg for version in one.versions for node in version.computed if node.op != "state" for arg in node.args
        ]
        used += [node.args[0] for node in one.states]
        used += [x for call in one.calls for x in call.args[: call.detail[1]]]
        fixed = dict.fromkeys(x for x in used if type(x) is Node and x.args and not x.daily)
        self._write_setup(list(enumerate(fixed)), self._keep_if_new)
        for call in one.calls:
            external, numbers = call.detail
            sums = external.results * isinstance(external, Sums)
            self.calls[call] = self.exchange_rows, self.reserve(numbers + sums)
            self.exchange_rows += len(call.args) - numbers + external.results - sums
        _Loop(self, one).write()
        for call in one.calls:
            self.begin("")
            self.end(self._call(call, partial(self.fetch, asm=self.scalar)))

    def _call(self, call: Node, get: Callable[[Value], Operand]) -> str:
        for i, value in enumerate(call.args[: call.detail[1]]):
            self.text.keep_block_short()
            self.scalar.store(get(value), self.slot(self.calls[call][1] + i))
        word = self.text.offset("%record", HEADER + len(ARRAYS) + list(self.calls).index(call))
        bound = self.text.assign(f"load ptr, ptr {word}")
        return self.text.assign(f"call double {self.text.assign(f'load ptr, ptr {bound}')}(ptr {bound})")

    def _write_entry(self) -> None:
        """It returns NaN if an external function has failed."""
        text = self.text
        text.lines += [f"define double {ENTRY}ptr %record) {{", "start:"]
        days = text.assign(f"load i64, ptr {text.offset('%record', 1)}")
        arrays = [text.assign(f"load ptr, ptr {text.offset('%record', HEADER + i)}") for i in range(len(ARRAYS))]
        passed = ", ".join(f"ptr {array}" for array in (*arrays, arrays[ARRAYS.index("slots")]))
        status: Operand = 0.0
        for name in self._functions:
            status = self.scalar.add(status, text.assign(f"call double {name}(ptr %record, i64 {days}, {passed})"))
        self.end(self.scalar.operand(status))
        text.lines.append('attributes #0 = { noinline nounwind "min-legal-vector-width"="512" }')


class _Loop:
    """One pass. `%fixed` is `slots` once more, for the values that the pass only reads."""

    def __init__(self, emitter: Emitter, one: Pass) -> None:
        self._emitter, self._pass, self._text, self._asm = emitter, one, emitter.text, emitter.vector
        self._in_memory = len(one.states) + len(one.reductions) > _REGISTERS
        self._cells: dict[Node, list[str]] = {}
        self._rows: dict[str, str] = {}
        self._today = self._tomorrow = self._day = ""

    def _cell(self, first: Operand) -> str:
        if self._in_memory:
            cell = self._emitter.slot(self._emitter.reserve(self._asm.width))
        else:
            cell = self._text.assign(f"alloca {self._asm.kind}")
        self._asm.store(first, cell)
        return cell

    def _state(self, node: Node, half: str) -> str:
        """In memory, today's and tomorrow's states take turns in two halves of an array."""
        return self._text.offset(half, self._numbers[node] * self._asm.width) if half else self._cells[node][0]

    def _half(self, step: str) -> str:
        if not self._in_memory:
            return ""
        odd, size = self._text.assign(f"and i64 {step}, 1"), len(self._pass.states) * self._asm.width
        return self._text.offset(self._halves, self._text.assign(f"mul i64 {odd}, {size}"))

    def _start(self) -> None:
        emitter, asm, states = self._emitter, self._asm, self._pass.states
        self._numbers = {node: i for i, node in enumerate(states)}
        self._halves = emitter.slot(emitter.reserve(2 * len(states) * asm.width * self._in_memory))
        for node in states:
            first = emitter.fetch(node.args[0], asm, "%fixed")
            if self._in_memory:
                asm.store(first, self._state(node, self._halves))
            else:
                self._cells[node] = [self._cell(first)]
        for node in self._pass.reductions:
            firsts = {"sum": [0.0], "least": [1.0], "log_sum": [1.0, 0.0]}[node.op]
            self._cells[node] = [self._cell(first) for first in firsts]

    def write(self) -> None:
        emitter, text, versions = self._emitter, self._text, self._pass.versions
        emitter.begin()
        self._start()
        text.lines += ["br label %test", "test:", "%step = phi i64 [0, %start], [%next, %again]"]
        text.lines += [f"br i1 {text.assign('icmp slt i64 %step, %days')}, label %day, label %done", "day:"]
        text.lines.append("%next = add nuw nsw i64 %step, 1")
        self._day = text.assign("sub nsw i64 %days, %next") if self._pass.backward else "%step"
        self._today, self._tomorrow = self._half("%step"), self._half("%next")
        if len(versions) > 1:
            flag = emitter.scalar.load(self._daily_pointer(emitter.graph.special_flag()))
            text.lines.append(f"br i1 {text.assign(f'fcmp ogt double {flag}, 0.0')}, label %kind1, label %kind0")
        else:
            text.lines.append("br label %kind0")
        for kind, version in enumerate(versions):
            text.lines.append(f"kind{kind}:")
            text.start_block()
            self._rows = {}
            self._write_day(version)
            text.lines.append("br label %again")
        text.lines += ["again:", "br label %test", "done:"]
        text.start_block()
        self._finish()
        emitter.end()

    def _entry(self, array: str, length: int | str, position: int, width: int) -> str:
        """A pointer into today's row of an array of shape (days, length, width)."""
        if array not in self._rows:
            row = self._text.assign(f"mul nsw i64 {self._day}, {length}")
            self._rows[array] = self._text.offset(f"%{array}", self._text.assign(f"mul nsw i64 {row}, {width}"))
        return self._text.offset(self._rows[array], position * width)

    def _exchange(self, call: Node, row: int, *, is_result: bool) -> str:
        """A pointer into the call's columns or results, each of shape (rows, days, width) unless it has tiles."""
        (external, numbers), first, assign = call.detail, self._emitter.calls[call][0], self._text.assign
        columns = len(call.args) - numbers
        first, rows = (first + columns, external.results) if is_result else (first, columns)
        if tile := external.tile:
            if (key := f"exchange {first}") not in self._rows:
                at = assign(f"mul nsw i64 {self._day}, {self._asm.width}")
                within = assign(f"urem i64 {at}, {tile}")
                at = assign(f"mul nsw i64 {assign(f'sub nsw i64 {at}, {within}')}, {rows}")
                start = self._text.offset("%exchange", assign(f"mul nsw i64 %days, {first * self._asm.width}"))
                self._rows[key] = self._text.offset(start, assign(f"add nsw i64 {at}, {within}"))
            return self._text.offset(self._rows[key], row * tile)
        row += first
        day = self._text.assign(f"add nsw i64 {self._text.assign(f'mul nsw i64 %days, {row}')}, {self._day}")
        return self._text.offset("%exchange", self._text.assign(f"mul nsw i64 {day}, {self._asm.width}"))

    def _daily_pointer(self, node: Node) -> str:
        emitter, width = self._emitter, self._asm.width
        if node.op == "daily_input":
            return self._entry("daily_inputs", emitter.graph.counts[node.op], node.detail, width)
        if node.op == "result":
            return self._exchange(node.args[0], node.detail, is_result=True)
        columns = emitter.columns[node.detail.ndim]
        array, width = ("shared_columns", 1) if node.detail.ndim == 1 else ("lane_columns", width)
        return self._entry(array, len(columns), columns[node], width)

    def _fetch(self, version: Version, value: Value, asm: Assembler) -> Operand:
        emitter = self._emitter
        if type(value) is not Node or not value.daily:
            return emitter.fetch(value, asm, "%fixed")
        if value in self._numbers:
            return self._loaded[value] if self._loaded else asm.load(self._state(value, self._today))
        if value in version.tape:
            return asm.load(self._entry("tape", emitter.tape_length, version.tape[value], asm.width))
        if value.op == "column" and value.detail.ndim == 1:
            return asm.broadcast(emitter.scalar.load(self._daily_pointer(value)))
        return asm.load(self._daily_pointer(value))

    def _write_day(self, version: Version) -> None:
        emitter, asm, one = self._emitter, self._asm, self._pass
        self._loaded = {} if self._in_memory else {node: asm.load(self._cells[node][0]) for node in one.states}
        roots = [*(version[root] for root in one.roots()), *version.stored]
        block = Block(version.computed, roots, emitter.assembler, partial(self._fetch, version))
        actions: dict[Value, list[Callable[[], None]]] = defaultdict(list)

        def store(value: Value, pointer: Callable[[], str]) -> None:
            actions[value].append(lambda: asm.store(block.get(value, asm), pointer()))

        for node in version.stored:
            store(node, partial(self._entry, "tape", emitter.tape_length, version.tape[node], asm.width))
        for node in one.states:
            store(version[node.args[1]], partial(self._state, node, self._tomorrow))
        for position, value in one.outputs:
            store(version[value], partial(self._entry, "daily_outputs", emitter.daily_outputs, position, asm.width))
        for call in one.calls:
            for row, value in enumerate(call.args[call.detail[1] :]):
                store(version[value], partial(self._exchange, call, row, is_result=False))
        for node in one.reductions:
            values = [x for arg in node.args if (x := version[arg]) != (0.0 if node.op == "sum" else 1.0)]
            if values:
                latest = max(values, key=lambda x: x.number if type(x) is Node else -1)
                actions[latest].append(partial(self._reduce, node, values, block))
        block.run(version.computed, actions)

    def _reduce(self, node: Node, values: Sequence[Value], block: Block) -> None:
        asm, cells = self._asm, self._cells[node]
        self._text.keep_block_short()
        if node.op == "sum":
            asm.store(block.add_up(values[0], asm, asm.load(cells[0])), cells[0])
        elif node.op == "least":
            least = block.get(values[0], asm)
            for value in values[1:]:
                least = asm.min(least, block.get(value, asm))
            asm.store(asm.min(least, asm.load(cells[0])), cells[0])
        else:  # a running product, as a mantissa and a power of 2. The power is NaN once a factor has overflowed.
            mantissa, power = (asm.load(cell) for cell in cells)
            for value in values:
                product = asm.mul(block.get(value, asm), mantissa)
                mantissa, exponent = asm.split(product)
                power = asm.add(power, asm.fma(product, 0.0, exponent))
            asm.store(mantissa, cells[0])
            asm.store(power, cells[1])

    def _finish(self) -> None:
        emitter, asm, lasts, half = self._emitter, self._asm, self._emitter.lasts, self._half("%days")
        for node in self._pass.states:
            if node in lasts:
                emitter.keep(lasts[node], asm.load(self._state(node, half)))
        for node in self._pass.reductions:
            self._text.keep_block_short()
            value, *power = (asm.load(cell) for cell in self._cells[node])
            emitter.keep(node, asm.fma(power[0], math.log(2), asm.log(value)) if power else value)
