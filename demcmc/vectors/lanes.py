"""A vector of doubles for numba kernels: arithmetic on `Lanes` acts on WIDTH numbers at once.

numba vectorises neither logarithms nor table look-ups, and other loops only when it can prove it safe. This
type is LLVM's own vector, which LLVM splits into whatever registers the CPU has: AVX-512, AVX2 or NEON.
It serves the sampler's mixture and table look-ups; a model's equations go through `demcmc.trace`.
Nothing here checks bounds, so every array must hold whole vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from demcmc.arrays import Floats, aligned_zeros
from demcmc.jit import kernel

WIDTH = 16  # two AVX-512 registers, so that two chains of dependent operations overlap
TERMS = 8  # coefficients in one row of a table of polynomials

Lanes = Any  # for annotations

# Kernels allocate nothing, so counting references to their arrays would only cost time.
lean = kernel(_nrt=False, forceinline=False, no_cfunc_wrapper=True)
# These are for kernels alone to call: leaving out the wrappers for Python halves the time to compile.
inner = kernel(_nrt=False, forceinline=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_INT = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class _MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("Mask")


_lanes, _mask = _LanesType(), _MaskType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))
)


def aligned(array: Floats) -> Floats:
    copy = aligned_zeros(*array.shape)
    copy[...] = array
    return copy


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number repeated in all lanes."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(_DOUBLES(ir.Undefined), number, _INT(0))
            value = _shuffle(builder, value, value, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _operator(symbols: list[Any], result: Any, emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return (
            result if _lanes in (a, b) and all(isinstance(x, _LanesType | types.Number) for x in (a, b)) else None
        )

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *kinds)(lower)


_FUSE = ("contract",)  # a product and a sum may become one instruction
_operator([operator.add, operator.iadd], _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_operator([operator.sub, operator.isub], _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_operator([operator.mul, operator.imul], _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_operator([operator.truediv], _lanes, lambda builder, a, b: builder.fdiv(a, b))
_operator([operator.lt], _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_operator([operator.gt], _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
type_callable(operator.neg)(lambda context: lambda x: _lanes if x == _lanes else None)
lower_builtin(operator.neg, _LanesType)(lambda context, builder, signature, values: builder.fneg(values[0]))


def _primitive(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What `intrinsic` wants of a function whose arguments are all vectors, or numbers that stand for them."""
    return result(*kinds), lambda context, builder, signature, values: emit(
        builder, *_operands(context, builder, signature.args, values)
    )


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, element: Any) -> Any:
    first = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [index]), element.as_pointer())


def _is_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], _DOUBLES), align=8)

    return (_lanes(array, types.intp), emit) if _is_doubles(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, x: Any) -> Any:
    """array.flat[at : at + WIDTH] = x."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], _DOUBLES), align=8)

    return (types.void(array, types.intp, _lanes), emit) if _is_doubles(array) else None


@intrinsic
def broadcast(typing: Any, number: Any) -> Any:
    """One number in all lanes."""
    return _primitive(_lanes, (number,), lambda builder, x: x)


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    return _primitive(_lanes, (condition, yes, no), lambda builder, *values: builder.select(*values))


@intrinsic
def magnitude(typing: Any, x: Any) -> Any:
    return _primitive(_lanes, (x,), lambda builder, x: _llvm(builder, "fabs", x))


@intrinsic
def with_sign(typing: Any, x: Any, sign: Any) -> Any:
    return _primitive(_lanes, (x, sign), lambda builder, *values: _llvm(builder, "copysign", *values))


@intrinsic
def any_nan(typing: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_unordered("uno", x, x), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return _primitive(types.boolean, (x,), emit)


@intrinsic
def total(typing: Any, x: Any) -> Any:
    """The sum of the lanes, in an order that is the same on every CPU."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            x = builder.fadd(*(_shuffle(builder, x, x, list(range(i, i + half))) for i in (0, half)))
        return builder.extract_element(x, _INT(0))

    return _primitive(types.float64, (x,), emit)


@intrinsic
def split(typing: Any, x: Any, least: Any) -> Any:
    """(m, e) such that x = m 2^e and least ≤ m < 2 least, for x > 0."""

    def emit(builder: Any, x: Any, least: Any) -> Any:
        bits = builder.bitcast(x, _BITS)
        exponent = builder.ashr(builder.sub(bits, builder.bitcast(least, _BITS)), _BITS(52))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _BITS(52))), _DOUBLES)
        return cgutils.pack_array(builder, [mantissa, builder.sitofp(builder.trunc(exponent, _INTS), _DOUBLES)])

    return _primitive(types.UniTuple(_lanes, 2), (x, least), emit)


@intrinsic
def piecewise(typing: Any, table: Any, position: Any) -> Any:
    """In each lane, the polynomial in row floor(position) of a (cells, TERMS) table, about the cell's centre.

    Gathers are slow. So whole rows are loaded, and Estrin's scheme folds them in half until one number is left.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = builder.fptosi(values[1], _INTS)
        powers = [builder.fsub(builder.fsub(values[1], builder.sitofp(cells, _DOUBLES)), _DOUBLES(0.5))]
        while 2 ** len(powers) < TERMS:
            powers.append(builder.fmul(powers[-1], powers[-1]))
        starts = builder.mul(cells, _INTS(TERMS))
        parts = []
        for i in range(WIDTH):
            start = builder.zext(builder.extract_element(starts, _INT(i)), ir.IntType(64))
            row = _address(context, builder, table, values[0], start, ir.VectorType(ir.DoubleType(), TERMS))
            parts.append(builder.load(row, align=8))
        for stage, power in enumerate(reversed(powers)):
            half, count, folded = TERMS >> (stage + 1), 2 << stage, []
            low = [2 * half * i + j for i in range(count) for j in range(half)]
            for n, (one, two) in enumerate(zip(parts[::2], parts[1::2], strict=True)):
                factor = _shuffle(builder, power, power, [n * count + i // half for i in range(TERMS)])
                high = builder.fmul(_shuffle(builder, one, two, [i + half for i in low]), factor, flags=_FUSE)
                folded.append(builder.fadd(high, _shuffle(builder, one, two, low), flags=_FUSE))
            parts = folded
        return _shuffle(builder, parts[0], parts[1], list(range(WIDTH)))

    return (_lanes(table, _lanes), emit) if _is_doubles(table) else None
