"""Bind a function to its arguments, as a record of words, whose first is a C function `double (record *)`.

The chain loop then needs only addresses. It is compiled once for all models, and it calls a jitted density
with no Python in between and a plain one through a callback. The loop passes a point by writing into an
array that is among the bound arguments.
"""

import ctypes
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, is_jitted

from demcmc.arrays import Ints
from demcmc.errors import InputError
from demcmc.jit import cached_function, describe, kernel
from demcmc.lean import LEAN, address_of

_WORD = ir.IntType(64)
_ENTRY = ir.FunctionType(ir.DoubleType(), [_WORD.as_pointer()])
_NUMBER = types.Number | types.Boolean
_serial = itertools.count()


@intrinsic
def call(typingctx: Any, address: Any) -> Any:
    """Call a bound function from compiled code."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        record = _pointer(builder, values[0], _WORD)
        return builder.call(_pointer(builder, builder.load(record), _ENTRY), [record])

    return types.float64(types.int64), codegen


def _borrow(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Python keeps the arrays alive, so strip their reference counts, which cost an atomic a use."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for i, member in enumerate(kind):
            value = builder.insert_value(
                value, _borrow(context, builder, member, builder.extract_value(value, i)), i
            )
        return value
    context.nrt.incref(builder, kind, value)
    return value


@intrinsic
def _store(typingctx: Any, address: Any, arguments: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _borrow(context, builder, arguments, values[1])
        builder.store(value, builder.inttoptr(values[0], value.type.as_pointer()), align=1)

    return types.none(types.int64, arguments), codegen


@kernel(**LEAN)
def _pack(address: int, arguments: Any) -> None:
    _store(address, arguments)


class Bound:
    """`function(*arrays, *args)` at `address`. A call that raises sets failed[0] and returns NaN."""

    def __init__(
        self, function: Callable[..., Any], arrays: tuple[Any, ...], args: tuple[Any, ...], failed: Ints
    ) -> None:
        self._function, self._groups, self._failed = function, (arrays, args), failed
        self._mark = next(_serial) + 1
        self._error: BaseException | None = None
        self._alive: list[Any] = []
        self.name = getattr(function, "__name__", "the model's function")
        self._record = np.array(self._link() if is_jitted(function) else [self._call_back()], np.uint64)
        self.address = self._record.ctypes.data

    def raise_if_failed(self) -> None:
        if self._failed[0] != self._mark:
            return
        if self._error is None:
            # Compiled code reports only that it raised. The arguments still stand, so ask again.
            self._function(*self._groups[0], *self._groups[1])
        raise self._error or RuntimeError(f"{self.name} raised an exception, but not when called again.")

    def _call_back(self) -> int:
        function, arguments = self._function, (*self._groups[0], *self._groups[1])
        fills_an_array = len(self._groups[0]) > 1

        def guarded(record: int) -> float:
            try:
                value = function(*arguments)
                if value is None and fills_an_array:
                    return 0.0
                if value is None or np.ndim(value):
                    raise InputError(f"{self.name} must return one number, not {value!r:.60}.")
                return float(value)
            except BaseException as error:
                self._error, self._failed[0] = error, self._mark
                return np.nan

        callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(guarded)
        self._alive.append(callback)
        return ctypes.cast(callback, ctypes.c_void_p).value or 0

    def _compile(self) -> Any:
        function: Any = self._function
        arguments = (*self._groups[0], *self._groups[1])
        try:
            kinds = tuple(numba.typeof(argument) for argument in arguments)
        except ValueError as failure:
            raise InputError(f"numba cannot take an argument of {self.name}; pass arrays. {failure}") from None
        # This is how compiled code would call it, so declared signatures and default arguments hold.
        template, _, kinds, _ = function.get_call_template(kinds, {})
        signature = template(function.typingctx).apply(kinds, {})
        if signature is None:
            raise InputError(f"The signature declared for {self.name} does not fit the arguments {kinds}.")
        return function.overloads[signature.args]

    @global_compiler_lock
    def _link(self) -> list[int]:
        """The record: the entry, the function, where and how to mark a failure, and the packed arguments."""
        compiled = self._compile()
        context, returned = compiled.target_context, compiled.signature.return_type
        if not isinstance(returned, _NUMBER) and len(self._groups[0]) == 1:
            raise InputError(f"{self.name} must return one number, not {returned}.")
        groups = list(filter(len, self._groups))
        kinds, words = tuple(map(numba.typeof, groups)), [self._failed.ctypes.data, self._mark]
        if not all(map(_is_plain, kinds)):
            context.refresh()  # after a cached kernel, numba has yet to learn how other types lie in memory
        for group, kind in zip(groups, kinds, strict=True):
            memory = np.zeros(context.get_abi_sizeof(context.get_value_type(kind)), np.uint8)
            _pack(memory.ctypes.data, group)
            self._alive.append(memory)
            words.append(memory.ctypes.data)
        key = [describe(kind) for kind in (returned, *compiled.signature.args, *kinds)]
        entry = cached_function(__name__, key, functools.partial(_write_entry, context, compiled.signature, kinds))
        return [entry, address_of(compiled), *words]


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind.dtype if isinstance(kind, types.Array) else kind, _NUMBER | types.NoneType)


def _pointer(builder: Any, address: Any, pointee: Any) -> Any:
    return builder.inttoptr(address, pointee.as_pointer())


def _write_entry(context: Any, signature: Any, kinds: tuple[Any, ...], module: Any, name: str) -> None:
    """The function that unpacks a record's groups, of those kinds, and calls a compiled one of that signature."""
    context.refresh()
    entry = ir.Function(module, _ENTRY, name)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = [builder.load(builder.gep(entry.args[0], [_WORD(i)])) for i in range(1, 4 + len(kinds))]
    function, failed, mark, *addresses = words
    values: list[Any] = []
    for kind, address in zip(kinds, addresses, strict=True):
        packed = builder.load(_pointer(builder, address, context.get_value_type(kind)), align=1)
        for i, member in enumerate(kind):
            values.append(
                context.cast(builder, builder.extract_value(packed, i), member, signature.args[len(values)])
            )
    values += [context.get_constant_null(omitted) for omitted in signature.args[len(values) :]]
    callee = _pointer(builder, function, context.call_conv.get_function_type(signature.return_type, signature.args))
    status, result = context.call_conv.call_function(builder, callee, signature.return_type, signature.args, values)
    with builder.if_then(status.is_error, likely=False):
        builder.store(mark, _pointer(builder, failed, _WORD))
        builder.ret(ir.DoubleType()(np.nan))
    if isinstance(signature.return_type, _NUMBER):
        builder.ret(context.cast(builder, result, signature.return_type, types.float64))
    else:
        builder.ret(ir.DoubleType()(0))
