"""Write vector code as plain arithmetic, and let it emit LLVM's instructions as it runs.

Python's own loops, lists and branches run once, while the code is written. So it comes out unrolled for one
model's exact structure, with its state in registers; `routines` then compiles it. `lanes` is for the code that
all structures share. LLVM splits the vectors into whatever registers the CPU has.

Products are fused with sums here, and never by LLVM's choice. So a lane's bits do not depend on the width.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from demcmc.vectors.lanes import ROUGH_RSQRT

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_FACTORS = 4  # so many variances are multiplied at once: that stays in range for data between 1e-37 and 1e37


class Tracer:
    """Where the instructions go, and how many doubles a vector holds: 4, 8 or 16."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.doubles, self.bits = ir.VectorType(_DOUBLE, width), ir.VectorType(_INDEX, width)

    def constant(self, number: float) -> "Vector":
        return Vector(self, self.doubles(float(number)))

    def variables(self, count: int, start: float = 0.0) -> list["Variable"]:
        return [Variable(self.constant(start)) for _ in range(count)]

    def call(self, name: str, *values: Any) -> "Vector":
        kind, name = (
            ir.FunctionType(self.doubles, [self.doubles] * len(values)),
            f"llvm.{name}.v{self.doubles.count}f64",
        )
        return Vector(
            self, self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)
        )

    @contextmanager
    def repeat(self, stop: Any, start: Any = None) -> Iterator[Any]:
        """A loop at run time, which yields its counter."""
        with cgutils.for_range(self.builder, stop, start=start) as loop:
            yield loop.index


class Vector:
    """No operation mixes lanes."""

    def __init__(self, tracer: Tracer, value: Any, factors: tuple[Any, ...] = ()) -> None:
        self.tracer, self._value, self._factors = tracer, value, factors

    @property
    def value(self) -> Any:
        return self._value

    def _like(self, other: "Vector | float") -> "Vector":
        return other if isinstance(other, Vector) else self.tracer.constant(other)

    def __add__(self, other: "Vector | float") -> "Vector":
        other = self._like(other)
        for product, rest in ((other, self), (self, other)):
            if product._factors:
                return self.tracer.call("fmuladd", *product._factors, rest.value)
        return Vector(self.tracer, self.tracer.builder.fadd(self.value, other.value))

    def __neg__(self) -> "Vector":
        negate = self.tracer.builder.fneg
        return Vector(
            self.tracer, negate(self.value), self._factors and (negate(self._factors[0]), self._factors[1])
        )

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self + -self._like(other)

    def __mul__(self, other: "Vector | float") -> "Vector":
        factors = self.value, self._like(other).value
        return Vector(self.tracer, self.tracer.builder.fmul(*factors), factors)

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(self.tracer, self.tracer.builder.fdiv(self.value, other.value))

    def __rtruediv__(self, other: float) -> "Vector":
        return self._like(other) / self

    def if_below(self, limit: "Vector | float", yes: "Vector | float", no: "Vector | float") -> "Vector":
        builder = self.tracer.builder
        below = builder.fcmp_ordered("<", self.value, self._like(limit).value)
        return Vector(self.tracer, builder.select(below, self._like(yes).value, self._like(no).value))

    def at_most(self, other: "Vector | float") -> "Vector":
        return self.if_below(other, self, other)

    def __abs__(self) -> "Vector":
        return self.tracer.call("fabs", self.value)

    def sqrt(self) -> "Vector":
        return self.tracer.call("sqrt", self.value)

    @property
    def bits(self) -> Any:
        return self.tracer.builder.bitcast(self.value, self.tracer.bits)

    def from_bits(self, bits: Any) -> "Vector":
        return Vector(self.tracer, self.tracer.builder.bitcast(bits, self.tracer.doubles))

    def over_root(self, square: "Vector", by_divider: bool) -> "Vector":
        """self / sqrt(square), for square > 0. The divider is slow, but works beside the other way, a series."""
        if by_divider:
            return self / square.sqrt()
        y, builder, bits = square._close_rsqrt(), self.tracer.builder, self.tracer.bits
        if y is None:
            y = self.from_bits(builder.sub(bits(ROUGH_RSQRT), builder.lshr(square.bits, bits(1))))
            e = -(square * y * y) + 1
            y += y * e * ((e * 0.3125 + 0.375) * e + 0.5)
        e = -(square * y * y) + 1
        return self * (y + y * e * ((e * 0.3125 + 0.375) * e + 0.5))

    def _close_rsqrt(self) -> "Vector | None":
        """1 / sqrt(self) to 14 bits, if the CPU has that instruction."""
        if "+avx512vl" not in cpu_target.target_context.codegen().magic_tuple()[2]:
            return None
        builder, width = self.tracer.builder, self.tracer.doubles.count
        part, mask = ir.VectorType(_DOUBLE, min(width, 8)), ir.IntType(8)
        name = f"llvm.x86.avx512.rsqrt14.pd.{64 * part.count}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(part, [part, part, mask]), name)

        def picked(first: Any, second: Any, lanes: range) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))

        halves = [picked(self.value, self.value, range(at, at + part.count)) for at in range(0, width, 8)]
        roots = [builder.call(function, [half, half, mask(-1)]) for half in halves]
        return Vector(self.tracer, picked(roots[0], roots[-1], range(width)))


class Variable(Vector):
    """A vector that a loop may change."""

    def __init__(self, start: Vector) -> None:
        super().__init__(start.tracer, None)
        self._slot = cgutils.alloca_once(self.tracer.builder, self.tracer.doubles)
        self.set(start)

    @property
    def value(self) -> Any:
        return self.tracer.builder.load(self._slot)

    def get(self) -> Vector:
        """The present value, which later changes leave alone."""
        return Vector(self.tracer, self.value)

    def set(self, new: Vector) -> None:
        self.tracer.builder.store(new.value, self._slot)

    def add(self, term: Vector) -> None:
        self.set(self + term)


class Product:
    """A running product of positive factors, as mantissa 2^power. The power is NaN once a factor has overflowed."""

    def __init__(self, tracer: Tracer) -> None:
        self.mantissa, self.power = Variable(tracer.constant(1)), Variable(tracer.constant(0))

    def multiply(self, *factors: Vector) -> None:
        builder, bits = self.power.tracer.builder, self.power.tracer.bits
        for first in range(0, len(factors), _FACTORS):
            whole = product(factors[first : first + _FACTORS]) * self.mantissa
            fraction = builder.and_(whole.bits, bits((1 << 52) - 1))
            self.mantissa.set(whole.from_bits(builder.or_(fraction, bits(1023 << 52))))
            # The exponent's bits become the last of 2^52, as AVX2 cannot convert 64-bit integers.
            biased = whole.from_bits(builder.or_(builder.lshr(whole.bits, bits(52)), bits(1075 << 52)))
            self.power.add((biased - (2.0**52 + 1023)) + whole * 0)


class Array:
    """A C-ordered array of doubles. Lengths and indices are Python's integers or LLVM's; nothing checks them."""

    def __init__(self, tracer: Tracer, data: Any, *shape: Any) -> None:
        self._tracer, self._data, self._shape = tracer, data, shape

    def _address(self, indices: tuple[Any, ...]) -> Any:
        builder, offset = self._tracer.builder, _INDEX(0)
        for pair in zip(self._shape, indices, strict=True):
            length, index = (part if isinstance(part, ir.Value) else _INDEX(int(part)) for part in pair)
            offset = builder.add(builder.mul(offset, length), index)
        return builder.gep(self._data, [offset])

    def _lanes(self, indices: tuple[Any, ...]) -> Any:
        return self._tracer.builder.bitcast(self._address((*indices, 0)), self._tracer.doubles.as_pointer())

    def load(self, *indices: Any) -> Vector:
        """array[indices, :width]."""
        return Vector(self._tracer, self._tracer.builder.load(self._lanes(indices), align=8))

    def store(self, vector: Vector, *indices: Any) -> None:
        self._tracer.builder.store(vector.value, self._lanes(indices), align=8)

    def spread(self, *indices: Any) -> Vector:
        """array[indices] in every lane."""
        builder, doubles = self._tracer.builder, self._tracer.doubles
        first = builder.insert_element(doubles(ir.Undefined), builder.load(self._address(indices)), _INDEX(0))
        zeros = ir.VectorType(ir.IntType(32), doubles.count)(None)
        return Vector(self._tracer, builder.shuffle_vector(first, first, zeros))


def product(factors: Sequence[Vector]) -> Vector:
    return product(factors[:-1]) * factors[-1] if len(factors) > 1 else factors[0]


def added(terms: Sequence[Vector]) -> Vector:
    return sum(terms[1:], terms[0])


def lower_pairs(n: int) -> list[tuple[int, int]]:
    """The entries of a lower triangle, row by row."""
    return [(i, j) for i in range(n) for j in range(i + 1)]


def solve(
    e: Sequence[Vector], lower: Mapping[tuple[int, int], Vector]
) -> tuple[Vector, list[Vector], list[Vector]]:
    """e' H⁻¹ e; numbers that are all positive just if H is; and the factors of det H.

    `lower` holds the entries (i, j) of H with j <= i. Gaussian elimination takes the last two rows at once, so that
    they wait for one division only.
    """
    n, matrix, rest, terms = len(e), dict(lower), list(e), []
    if n == 1:
        return e[0] * e[0] * (1 / matrix[0, 0]), [matrix[0, 0]], [matrix[0, 0]]
    for k in range(n - 2):
        inverse = 1 / matrix[k, k]
        terms.append(rest[k] * rest[k] * inverse)
        for i in range(k + 1, n):
            slope = matrix[i, k] * inverse
            rest[i] -= slope * rest[k]
            for j in range(k + 1, i + 1):
                matrix[i, j] -= slope * matrix[j, k]
    a, b, c, x, y = matrix[n - 2, n - 2], matrix[n - 1, n - 2], matrix[n - 1, n - 1], *rest[-2:]
    minor, cross, pivots = a * c - b * b, a * y - b * x, [matrix[k, k] for k in range(n - 2)]
    terms.append((minor * (x * x) + cross * cross) * (1 / (a * minor)))
    return added(terms), [*pivots, a, minor], [*pivots, minor]
