"""A compiled function as kernels call it: a record of words, whose first is a C function `double (record *)`.

A model's structure then changes only the record, and the kernels around it are compiled once for all.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from demcmc.arrays import Floats, Ints
from demcmc.jit import inner_kernel
from demcmc.native import call

LANES = 8  # rows of a batch

# A record holds the entry, the days and the width; the addresses of these arrays; and
# those of the external functions.
HEADER = 3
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


@inner_kernel
def width(routine: Routine) -> int:
    """How many sets of inputs one run takes."""
    return routine.record[2]


@inner_kernel
def put(routine: Routine, x: Floats, lane: int, first: int) -> None:
    """Set a lane's inputs, from number `first` on."""
    inputs, lanes = _pointer(routine.record[HEADER]), width(routine)
    for i in range(len(x)):
        inputs[(first + i) * lanes + lane] = x[i]


@inner_kernel
def run(routine: Routine) -> None:
    if call(routine.record.ctypes.data) != 0:
        raise RuntimeError("A function that the traced code calls has raised an exception.")


@inner_kernel
def take(routine: Routine, rest: Floats, lane: int) -> float:
    """Return a lane's first output, and fill `rest` with the next ones."""
    outputs, lanes = _pointer(routine.record[HEADER + 1]), width(routine)
    for i in range(len(rest)):
        rest[i] = outputs[(1 + i) * lanes + lane]
    return outputs[lane]


@inner_kernel
def evaluate(routine: Routine, x: Floats, rest: Floats) -> float:
    """`put`, `run` and `take`, for a routine of width 1."""
    zero = len(x[:0])  # a literal would compile the callees once more
    put(routine, x, zero, zero)
    run(routine)
    return take(routine, rest, zero)


@inner_kernel
def daily_inputs(routine: Routine) -> Any:
    """A pointer to an array of shape (days, daily inputs, lanes)."""
    return _pointer(routine.record[HEADER + 2])


@inner_kernel
def daily_outputs(routine: Routine) -> Any:
    """A pointer to an array of shape (days, daily outputs, lanes)."""
    return _pointer(routine.record[HEADER + 3])
