"""Write vector code as plain arithmetic, and let it emit LLVM's instructions as it runs.

Inside an intrinsic, Python's own loops and lists run once, at compile time. So code for any number of series
comes out unrolled, with its state in registers, and numba has no types to infer. LLVM splits the vectors into
whatever registers the CPU has.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from llvmlite import ir
from numba.core import cgutils

LANES = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(64)
_FUSE = ("contract",)  # a product and a sum may become one instruction


class Vector:
    """LANES doubles. No operation mixes lanes."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self._value = _DOUBLES(float(value)) if isinstance(value, float | int) else value

    @property
    def value(self) -> Any:
        return self._value

    def _with(self, other: "Vector | float") -> tuple[Any, Any]:
        return self.value, (other if isinstance(other, Vector) else Vector(self.builder, other)).value

    def __add__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fadd(*self._with(other), flags=_FUSE))

    def __sub__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fsub(*self._with(other), flags=_FUSE))

    def __mul__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fmul(*self._with(other), flags=_FUSE))

    def __rtruediv__(self, other: float) -> "Vector":
        return Vector(self.builder, self.builder.fdiv(*self._with(other)[::-1]))

    def at_most(self, other: "Vector | float") -> "Vector":
        values = self._with(other)
        return Vector(self.builder, self.builder.select(self.builder.fcmp_ordered("<", *values), *values))

    def sqrt(self) -> "Vector":
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return Vector(self.builder, self.builder.call(function, [self.value]))

    def split(self) -> tuple["Vector", "Vector"]:
        """(m, e) such that a positive, finite number is m 2^e, with 1 <= m < 2."""
        builder, bits = self.builder, self.builder.bitcast(self.value, _BITS)
        mantissa = builder.or_(builder.and_(bits, _BITS((1 << 52) - 1)), _BITS(1023 << 52))
        # The exponent's bits become the last of 2^52, as AVX2 cannot convert 64-bit integers.
        biased = builder.or_(builder.lshr(bits, _BITS(52)), _BITS(1075 << 52))
        exponent = Vector(builder, builder.bitcast(biased, _DOUBLES)) - (2.0**52 + 1023)
        return Vector(builder, builder.bitcast(mantissa, _DOUBLES)), exponent


class Variable(Vector):
    """A vector that a loop or a branch may change."""

    def __init__(self, start: Vector) -> None:
        self.builder, self._slot = start.builder, cgutils.alloca_once(start.builder, _DOUBLES)
        self.set(start)

    @property
    def value(self) -> Any:
        return self.builder.load(self._slot)

    def get(self) -> Vector:
        """The present value, which later changes leave alone."""
        return Vector(self.builder, self.value)

    def set(self, new: Vector) -> None:
        self.builder.store(new.value, self._slot)


class Product:
    """A running product of positive factors that neither overflows nor underflows."""

    def __init__(self, one: Vector) -> None:
        self.mantissa, self.power = Variable(one), Variable(one - 1)

    def multiply(self, factor: Vector) -> None:
        mantissa, power = (self.mantissa * factor).split()
        self.mantissa.set(mantissa)
        self.power.set(self.power + power)


class Array:
    """A C-ordered array of doubles. Indices are Python's integers or LLVM's, and nothing checks them."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._builder, self._array = builder, context.make_array(kind)(context, builder, value)
        self.shape = cgutils.unpack_tuple(builder, self._array.shape)

    @classmethod
    def all_of(cls, context: Any, builder: Any, kinds: Any, values: Any) -> list[Self]:
        return [cls(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]

    def _address(self, indices: tuple[Any, ...]) -> Any:
        builder, offset = self._builder, _INDEX(0)
        for length, index in zip(self.shape, indices, strict=True):
            offset = builder.add(builder.mul(offset, length), _INDEX(index) if isinstance(index, int) else index)
        return builder.gep(self._array.data, [offset])

    def _lanes(self, indices: tuple[Any, ...]) -> Any:
        return self._builder.bitcast(self._address((*indices, 0)), _DOUBLES.as_pointer())

    def load(self, *indices: Any) -> Vector:
        """array[indices, :], where the last axis runs over the lanes."""
        return Vector(self._builder, self._builder.load(self._lanes(indices), align=8))

    def store(self, vector: Vector, *indices: Any) -> None:
        self._builder.store(vector.value, self._lanes(indices), align=8)

    def spread(self, *indices: Any) -> Vector:
        """array[indices] in every lane."""
        builder, zeros = self._builder, ir.VectorType(ir.IntType(32), LANES)(None)
        first = builder.insert_element(_DOUBLES(ir.Undefined), builder.load(self._address(indices)), _INDEX(0))
        return Vector(builder, builder.shuffle_vector(first, first, zeros))


@contextmanager
def repeat(builder: Any, count: Any) -> Iterator[Any]:
    """A loop at run time, which yields its counter."""
    with cgutils.for_range(builder, count) as loop:
        yield loop.index


def solve(e: list[Vector], lower: Mapping[tuple[int, int], Vector]) -> tuple[Vector, list[Vector]]:
    """e' H⁻¹ e and the pivots of H, by Gaussian elimination. `lower` holds the entries (i, j) of H with j <= i."""
    n, matrix, rest, terms = len(e), dict(lower), list(e), []
    for k in range(n):
        inverse = 1 / matrix[k, k]
        terms.append(rest[k] * rest[k] * inverse)
        for i in range(k + 1, n):
            slope = matrix[i, k] * inverse
            rest[i] -= slope * rest[k]
            for j in range(k + 1, i + 1):
                matrix[i, j] -= slope * matrix[j, k]
    return sum(terms[1:], terms[0]), [matrix[k, k] for k in range(n)]
