"""Compile traced code to a C function, which kernels call by its address.

A model's structure then changes only that address, and the kernels around it are compiled once for all.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from demcmc.jit import cached_function
from demcmc.vectors.tracing import Tracer

LANES = 8  # rows of a batch
NARROW = 4  # so many take half the work, and give the same bits

Writer = Callable[..., None]  # (tracer, arguments, *structure)

_recipes: dict[int, tuple[Any, ...]] = {}


class Routine(NamedTuple):
    address: int

    def __reduce__(self) -> tuple[Any, ...]:
        """An address is valid in one process only."""
        return (routine, _recipes[self.address]) if self.address else (Routine, (0,))


@functools.cache
def routine(write: Writer, parameters: str, width: int, *structure: Any) -> Routine:
    """`parameters` has an "i" for each integer argument and an "a" for each array. No two arrays may overlap."""

    def define(module: Any, name: str) -> None:
        kinds = [ir.IntType(64) if letter == "i" else ir.DoubleType().as_pointer() for letter in parameters]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
        for letter, argument in zip(parameters, function.args, strict=True):
            if letter == "a":
                argument.add_attribute("noalias")
        builder = ir.IRBuilder(function.append_basic_block())
        write(Tracer(builder, width), function.args, *structure)
        builder.ret_void()

    address = cached_function(write.__module__, (write.__qualname__, width, structure), define)
    _recipes[address] = (write, parameters, width, *structure)
    return Routine(address)


@intrinsic
def run(typing: Any, which: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of integers and contiguous arrays of doubles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        passed = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        for i, kind in enumerate(arguments):
            if isinstance(kind, types.Array):
                passed[i] = context.make_array(kind)(context, builder, passed[i]).data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(builder.extract_value(values[0], 0), kind.as_pointer()), passed)

    doubles = types.Array(types.float64, 1, "C")
    fits = all(kind == types.int64 or kind.copy(ndim=1) == doubles for kind in arguments)
    return (types.void(which, arguments), emit) if fits else None
