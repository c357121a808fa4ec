"""Compile a graph, give it its arrays, and call it from Python."""

import ctypes
import threading
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, aligned_zeros
from demcmc.native import Bound
from demcmc.trace.emit import Emitter
from demcmc.trace.external import Sums
from demcmc.trace.graph import Graph, Node, Value
from demcmc.trace.machine import address_of
from demcmc.trace.routine import ARRAYS, HEADER, Routine, owners

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


class _Call(NamedTuple):
    kernel: Any
    args: tuple[Any, ...]
    arrays: tuple[tuple[str, slice], ...]  # its first arguments, as parts of the function's arrays


class Program(NamedTuple):
    """A graph as assembly, with its data. It holds no address, and so can be sent to another rank."""

    assembly: str
    days: int
    width: int
    input_width: int  # 1 where the lanes share the inputs
    rows: dict[str, int]  # the length of each of `ARRAYS` that starts empty
    slots: Floats
    shared_columns: Floats  # (days, columns)
    lane_columns: Floats  # (days, columns, width)
    calls: tuple[_Call, ...]


def _values(values: Sequence[Value]) -> list[Value]:
    return [x if type(x) is Node else float(x) for x in values]


def assemble(graph: Graph, outputs: Sequence[Value], daily_outputs: Sequence[Value] = (), *, width: int) -> Program:
    emitter = Emitter(graph, _values(outputs), _values(daily_outputs), width)
    slots, calls = np.zeros(emitter.slot_count), []
    for offset, value in emitter.constants.items():
        slots[offset : offset + np.size(value)] = value
    shared, lanes = (np.zeros((graph.days, len(emitter.columns[axes]), *[width][: axes - 1])) for axes in (1, 2))
    for axes, table in enumerate((shared, lanes), 1):
        for node, position in emitter.columns[axes].items():
            table[:, position] = graph.special_days() if node is graph.special and graph.ordinary else node.detail
    for node, (row, slot) in emitter.calls.items():
        external, numbers = node.detail
        end, arrays = row + len(node.args) - numbers, [("slots", slice(slot, slot + numbers))]
        arrays += [("exchange", slice(row, end))] * (node.op == "call")
        if node.op == "call" and not isinstance(external, Sums):
            arrays.append(("exchange", slice(end, end + external.results)))
        else:
            arrays.append(("slots", slice(slot + numbers, slot + numbers + external.results)))
        calls.append(_Call(external.kernel, external.args, tuple(arrays)))
    rows = {
        "inputs": graph.counts["input"],
        "outputs": len(outputs),
        "daily_inputs": graph.counts["daily_input"],
        "daily_outputs": len(daily_outputs),
        "tape": emitter.tape_length,
        "exchange": emitter.exchange_rows,
    }
    input_width = width if graph.varying_inputs else 1
    return Program(emitter.assembly, graph.days, width, input_width, rows, slots, shared, lanes, tuple(calls))


class Function:
    """A program with work arrays of its own."""

    def __init__(self, program: Program) -> None:
        self.program, self.days = program, program.days
        rows, lanes = program.rows, program.width
        arrays = {name: aligned_zeros(rows[name], program.input_width) for name in ("inputs", "outputs")}
        arrays |= {
            name: aligned_zeros(self.days, rows[name], lanes) for name in ("daily_inputs", "daily_outputs", "tape")
        }
        arrays["exchange"] = aligned_zeros(rows["exchange"], self.days * lanes)
        for name in ("slots", "shared_columns", "lane_columns"):
            arrays[name] = aligned_zeros(*getattr(program, name).shape)
            arrays[name][...] = getattr(program, name)
        self.arrays, self._failed = arrays, np.zeros(1, np.int64)
        self._bound = [
            Bound(call.kernel, tuple(arrays[name][part] for name, part in call.arrays), call.args, self._failed)
            for call in program.calls
        ]
        entry = address_of(program.assembly)
        header = [entry, self.days, program.input_width]
        addresses = [*(arrays[name].ctypes.data for name in ARRAYS), *(bound.address for bound in self._bound)]
        self._record, self._entry = np.array([*header, *addresses], np.int64), _SIGNATURE(entry)
        self._lock = threading.RLock()  # a call's inputs and results lie in the work arrays
        self._address = self._record.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.program,)

    def routine(self) -> Routine:
        """For kernels. It keeps this function alive."""
        record = self._record.copy()
        owners[id(record)] = self
        weakref.finalize(record, owners.pop, id(record), None)
        return Routine(record)

    def _run(self, record: int | None = None) -> None:
        if self._entry(record or self._address) != 0:
            try:
                for bound in self._bound:
                    bound.raise_if_failed()
            finally:
                self._failed[0] = 0

    def __call__(self, x: Floats) -> Floats:
        """(outputs,) for one set of inputs."""
        with self._lock:
            self.arrays["inputs"].T[:] = x
            self._run()
            return self.arrays["outputs"][:, 0].copy()

    def rows(self, xs: Floats) -> Floats:
        """(n, outputs) for (n, inputs), as many at a time as there are lanes."""
        inputs, outputs = self.arrays["inputs"].T, self.arrays["outputs"].T
        found = np.empty((len(xs), outputs.shape[1]))
        with self._lock:
            for first in range(0, len(xs), len(inputs)):
                some = xs[first : first + len(inputs)]
                inputs[: len(some)] = some
                self._run()
                found[first : first + len(some)] = outputs[: len(some)]
        return found

    def daily(self, xs: Floats) -> Floats:
        """(days, daily outputs, width) for one set of inputs, or for one in each of the first lanes."""
        with self._lock:
            self.rows(np.atleast_2d(xs))
            return self.arrays["daily_outputs"].copy()

    def paths(self, x: Floats, daily: Floats) -> Floats:
        """(paths, days, daily outputs) for one set of inputs and (paths, days, daily inputs), a path to a lane.

        The graph must have no columns. If it has only one pass and no call, it runs over any number of days.
        """
        (count, days, given), lanes = daily.shape, self.program.width
        if given != self.program.rows["daily_inputs"]:
            raise ValueError(f"A day takes {self.program.rows['daily_inputs']} values, not {given}.")
        groups = -(-count // lanes)
        padded = np.concatenate([daily, np.zeros((groups * lanes - count, days, given))])
        padded = np.ascontiguousarray(padded.reshape(groups, lanes, days, given).transpose(0, 2, 3, 1))
        found = np.empty((groups, days, self.program.rows["daily_outputs"], lanes))
        records, at = np.tile(self._record, (groups, 1)), HEADER + ARRAYS.index("daily_inputs")
        records[:, 1] = days
        for column, array in enumerate((padded, found), at):
            records[:, column] = array.ctypes.data + array[:1].nbytes * np.arange(groups)
        with self._lock:
            self.arrays["inputs"].T[:] = x
            for address in range(records.ctypes.data, records.ctypes.data + records.nbytes, self._record.nbytes):
                self._run(address)
        return found.transpose(0, 3, 1, 2).reshape(groups * lanes, days, found.shape[2])[:count]

    def after(self, x: Floats, days: int) -> Floats:
        """(outputs,) of such a graph after so many days, where it takes no daily inputs."""
        with self._lock:
            self.paths(x, np.empty((1, days, 0)))
            return self.arrays["outputs"][:, 0].copy()

    def cases(self, x: Floats, cases: Floats) -> Floats:
        """(n, daily outputs) for (n, daily inputs), where the graph has no recursion."""
        lanes = self.program.width
        padded = np.resize(cases, (lanes, -(-len(cases) // lanes), cases.shape[1]))
        return self.paths(x, padded).reshape(-1, self.program.rows["daily_outputs"])[: len(cases)]
