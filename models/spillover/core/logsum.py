"""Sums of logarithms, at the price of one logarithm for every few hundred terms."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from demcmc.arrays import Floats
from demcmc.jit import kernel

_MANTISSA = (1 << 52) - 1
_ONE = 1023 << 52
_SMALLEST, _INFINITY = 1 << 52, 2047 << 52
_RUN = 1000  # so many mantissas, each below 2, cannot overflow


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _as_bits(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), _bitcast


@intrinsic
def _as_float(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _bitcast


@kernel(fastmath={"reassoc"})
def sum_log_affine(values: Floats, shift: float, scale: float) -> float:
    """Σ ln(shift + scale * value) over a contiguous vector; NaN unless every term is positive and finite.

    Exponents are added and mantissas multiplied, which vectorises and is safe in any units.
    """
    total, exponents, invalid = 0.0, 0, 0
    for start in range(0, len(values), _RUN):
        run = values[start : start + _RUN]
        product = 1.0
        for t in range(len(run)):
            bits = _as_bits(shift + scale * run[t])
            invalid |= bits | (bits - _SMALLEST) | (_INFINITY - 1 - bits)  # negative if any of the three is
            exponents += bits >> 52
            product *= _as_float((bits & _MANTISSA) | _ONE)
        bits = _as_bits(product)
        exponents += (bits >> 52) - 1023 * (len(run) + 1)
        total += math.log(_as_float((bits & _MANTISSA) | _ONE))
    return total + exponents * math.log(2.0) if invalid >= 0 else np.nan


@kernel
def sum_log(values: Floats) -> float:
    """Σ ln(value) over a contiguous vector; NaN unless every value is positive and finite."""
    return sum_log_affine(values, 0.0, 1.0)
