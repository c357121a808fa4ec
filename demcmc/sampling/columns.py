"""Names for the columns of a plain array, in NumPy and in compiled code alike.

The chains' state is saved, summed and sent between ranks as plain arrays, so it cannot be of a record type itself.
Each function made here returns a view. In compiled code it takes one contiguous row, and only computes an address.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, type_callable

from demcmc.arrays import Floats


def _compile_as(view: Callable[..., Any], row: Any, result: Any, emit: Callable[..., Any]) -> None:
    type_callable(view)(lambda context: lambda array: result if array == row else None)

    @lower_builtin(view, row)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(row)(context, builder, values[0])
        return impl_ret_borrowed(context, builder, result, emit(context, builder, array))


def named_columns(kind: type, *names: str, middle: bool = False) -> Callable[[Any], Any]:
    """A function that gives an array's leading columns, or its `middle` ones, as fields."""
    dtype = np.dtype([(name, kind) for name in names])
    row, record = types.Array(numba.from_dtype(np.dtype(kind)), 1, "C"), numba.from_dtype(dtype)

    def view(array: Any) -> Any:
        first = (array.shape[-1] - len(names)) // 2 if middle else 0
        return array[..., first : first + len(names)].view(dtype)[..., 0].view(np.recarray)

    def emit(context: Any, builder: Any, array: Any) -> Any:
        data = builder.gep(array.data, [_side(builder, array, len(names))]) if middle else array.data
        return builder.bitcast(data, context.get_value_type(record))

    _compile_as(view, row, record, emit)
    return view


def side_columns(middle: int, *, right: bool) -> Callable[[Floats], Floats]:
    """A function that gives the columns to one side of an array's `middle` ones."""
    row = types.Array(types.float64, 1, "C")

    def view(array: Floats) -> Floats:
        side = (array.shape[-1] - middle) // 2
        return array[..., side + middle :] if right else array[..., :side]

    def emit(context: Any, builder: Any, array: Any) -> Any:
        side = _side(builder, array, middle)
        if right:
            array.data = builder.gep(array.data, [builder.add(side, side.type(middle))])
        array.nitems, array.shape = side, builder.insert_value(array.shape, side, 0)
        return array._getvalue()

    _compile_as(view, row, row, emit)
    return view


def _side(builder: Any, array: Any, middle: int) -> Any:
    word = array.nitems.type
    return builder.lshr(builder.sub(array.nitems, word(middle)), word(1))
