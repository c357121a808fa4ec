"""A compiled function as kernels call it: a record of words, whose first is a C function `double (record *)`.

A model's structure then changes only the record, and the kernels around it are compiled once for all.
"""

from typing import Any, NamedTuple

from numba import carray, types
from numba.extending import intrinsic

from demcmc.arrays import Floats, Ints
from demcmc.jit import kernel
from demcmc.native import call

LANES = 8  # rows of a batch

# A record holds the entry, the days, the width, the numbers of inputs and of outputs; the addresses of these
# arrays; and those of the external functions.
HEADER = 5
ARRAYS = (
    "inputs",
    "outputs",
    "daily_inputs",
    "daily_outputs",
    "slots",
    "shared_columns",
    "lane_columns",
    "tape",
    "exchange",
)

_inlined = kernel(inline="always")  # only then can a kernel without reference counts return an array

owners: dict[int, Any] = {}  # what each living record points into, by the record's id


class Routine(NamedTuple):
    record: Ints

    def __reduce__(self) -> tuple[Any, ...]:
        """An address is valid in one process only."""
        return _rebuilt, (owners[id(self.record)],)


def _rebuilt(function: Any) -> Routine:
    return function.routine()


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.int64), emit


@_inlined
def width(routine: Routine) -> int:
    """How many sets of inputs one run takes."""
    return routine.record[2]


@_inlined
def inputs(routine: Routine) -> Floats:
    """(inputs, width)."""
    return carray(_pointer(routine.record[HEADER]), (routine.record[3], routine.record[2]))


@_inlined
def outputs(routine: Routine) -> Floats:
    """(outputs, width)."""
    return carray(_pointer(routine.record[HEADER + 1]), (routine.record[4], routine.record[2]))


@_inlined
def daily_inputs(routine: Routine, count: int, lanes: int) -> Floats:
    return carray(_pointer(routine.record[HEADER + 2]), (routine.record[1], count, lanes))


@_inlined
def daily_outputs(routine: Routine, count: int, lanes: int) -> Floats:
    return carray(_pointer(routine.record[HEADER + 3]), (routine.record[1], count, lanes))


@_inlined
def run(routine: Routine) -> Floats:
    """Run it on the inputs as they stand, and return the outputs."""
    if call(routine.record.ctypes.data) != 0:
        raise RuntimeError("A function that the traced code calls has raised an exception.")
    return outputs(routine)


@_inlined
def run_on(routine: Routine, x: Floats) -> Floats:
    """The same for a routine of width 1, whose first inputs are x."""
    given = inputs(routine)
    for i in range(len(x)):
        given[i, 0] = x[i]
    return run(routine)
