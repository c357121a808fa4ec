"""The likelihood of eight `eccc` or `egarch` models of order (1, 1) in one pass over the days, one to a lane.

A single model waits on the latency of its recursion, so eight cost little more than one.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from spillover.core.correlation_lags import MEMORY, SIGN, SIZE
from spillover.core.tracing import LANES, Array, Product, Variable, Vector, repeat, solve

LARGEST = 700.0  # of |ln h|: a double holds its exponential

# exp(-x / 2) = 2^k 2^r, with k the whole number nearest to HALVINGS x, and 2^r from Taylor's series, to 1e-14.
HALVINGS = -0.5 / math.log(2)
ROUND = 1.5 * 2.0**52 + 1023  # adding it leaves k, biased as an exponent, in the low bits
TAYLOR = tuple(math.log(2) ** k / math.factorial(k) for k in range(12))

_BITS = ir.VectorType(ir.IntType(64), LANES)

# The rows of `constants`: vectors over the series, the packed R or Q̄, and a row of numbers.
MU, OMEGA, FIRST, TARGET, NUMBERS = range(5)
MEAN_SIZE, TAIL_SCALE, DCC_A, DCC_B, INVERSE_DAYS = range(5)

# The rows of the result. Σ ln det H_t is LOGS + ln(DETERMINANT 2^DETERMINANT_POWER); Π (1 + q_t / (ν - 2)) is
# TAILS 2^TAILS_POWER. MARGIN is positive unless a matrix was indefinite or an exponential overflowed.
LOGS, DETERMINANT, DETERMINANT_POWER, TAILS, TAILS_POWER, QUADRATIC, MARGIN = range(7)


def _standardized(e: Vector, x: Vector) -> Vector:
    """e exp(-x / 2), in Estrin's order."""
    rounded = x * HALVINGS + ROUND
    r = x * HALVINGS - (rounded - ROUND)
    terms = [r * odd + even for even, odd in zip(TAYLOR[::2], TAYLOR[1::2], strict=True)]
    while len(terms) > 1:
        r = r * r
        terms = [terms[k] + terms[k + 1] * r if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)]
    bits = rounded.builder.bitcast(rounded.value, _BITS)
    return terms[0] * (e * Vector(e.builder, e.builder.bitcast(e.builder.shl(bits, _BITS(52)), e.value.type)))


class _Sweep:
    def __init__(self, builder: Any, n: int, flags: list[Any], arrays: list[Array]) -> None:
        self._builder, self._series = builder, range(n)
        self._pairs = [(i, j) for i in range(n) for j in range(i + 1)]
        self._logarithmic, self._signed, self._dynamic, self._sample_target, self._student, self._own = flags
        self._returns, self._residuals, self._z, self._terms, self._constants, self._out = arrays
        self._zero, self._one = Vector(builder, 0), Vector(builder, 1)
        self._determinants, self._tails = Product(self._one), Product(self._one)
        self._logs, self._quadratic, self._margin = Variable(self._zero), Variable(self._zero), Variable(self._one)

    def _number(self, which: int) -> Vector:
        return self._constants.load(NUMBERS, which)

    def _shocks(self, t: Any) -> list[Vector]:
        e = [Variable(self._zero) for _ in self._series]
        with self._builder.if_else(self._own) as (own, shared):
            with own:
                for i in self._series:
                    e[i].set(self._residuals.load(t, i))
            with shared:
                for i in self._series:
                    e[i].set(self._returns.spread(i, t) - self._constants.load(MU, i))
        return [entry.get() for entry in e]

    def _advance(self, x: list[Variable], sizes: list[Vector], signs: list[Vector]) -> None:
        before = [entry.get() for entry in x]
        for i in self._series:
            x[i].set(self._constants.load(OMEGA, i))
        self._add_term(MEMORY, before, x)
        self._add_term(SIZE, sizes, x)
        with self._builder.if_then(self._signed):
            self._add_term(SIGN, signs, x)

    def _add_term(self, term: int, values: list[Vector], x: list[Variable]) -> None:
        for i in self._series:
            x[i].set(sum((self._terms.load(term, i, j) * values[j] for j in self._series), x[i].get()))

    def _day(self, t: Any, x: list[Variable]) -> list[Vector]:
        """Day t's z. Its variances join the determinant, and x moves on."""
        e, z = self._shocks(t), [Variable(self._zero) for _ in self._series]
        with self._builder.if_else(self._logarithmic) as (logarithms, variances):
            with logarithms:
                for i in self._series:
                    z[i].set(_standardized(e[i], x[i]))
                    self._logs.set(self._logs + x[i])
                    self._margin.set(self._margin.at_most(Vector(self._builder, LARGEST**2) - x[i] * x[i]))
                sizes = [entry - entry.at_most(0) * 2 - self._number(MEAN_SIZE) for entry in z]
                self._advance(x, sizes, [entry.get() for entry in z])
            with variances:
                for i in self._series:
                    z[i].set(e[i] * (1 / x[i].sqrt()))
                product = math.prod(x[1:], start=x[0].get())
                self._determinants.multiply(product)
                self._logs.set(self._logs + product * 0)  # NaN after an overflow
                self._advance(x, [entry * entry for entry in e], [entry.at_most(0) * entry for entry in e])
        return [entry.get() for entry in z]

    def _close(self, w: list[Vector], matrix: Sequence[Vector]) -> Vector:
        """Add a day's w' matrix⁻¹ w, and return the determinant."""
        quadratic, pivots = solve(w, dict(zip(self._pairs, matrix, strict=True)))
        self._quadratic.set(self._quadratic + quadratic)
        with self._builder.if_then(self._student):
            self._tails.multiply(quadratic * self._number(TAIL_SCALE) + 1)
        for pivot in pivots[1:]:
            self._margin.set(self._margin.at_most(pivot))
        return math.prod(pivots[1:], start=pivots[0])

    def _dynamic_correlations(self, x: list[Variable], target: list[Variable]) -> None:
        """Q̄ needs every z, so Q takes a second pass."""
        sums = [Variable(self._zero) for _ in self._pairs]
        with repeat(self._builder, self._returns.shape[1]) as t:
            z = self._day(t, x)
            for i in self._series:
                self._z.store(z[i], t, i)
            for total, (i, j) in zip(sums, self._pairs, strict=True):
                total.set(total + z[i] * z[j])
        with self._builder.if_then(self._sample_target):
            for entry, total in zip(target, sums, strict=True):
                entry.set(total * self._number(INVERSE_DAYS))
        a, b = self._number(DCC_A), self._number(DCC_B)
        constants, q = [entry * (self._one - a - b) for entry in target], [Variable(entry) for entry in target]
        with repeat(self._builder, self._returns.shape[1]) as t:
            z = [self._z.load(t, i) for i in self._series]
            diagonal = [q[self._pairs.index((i, i))].get() for i in self._series]
            determinant = self._close(
                [z[i] * diagonal[i].sqrt() for i in self._series], [entry.get() for entry in q]
            )
            self._determinants.multiply(determinant * (1 / math.prod(diagonal[1:], start=diagonal[0])))
            for entry, constant, (i, j) in zip(q, constants, self._pairs, strict=True):
                entry.set(constant + a * z[i] * z[j] + b * entry)

    def _constant_correlations(self, x: list[Variable], target: list[Vector]) -> None:
        """LLVM takes the factors of R out of the loop."""
        with repeat(self._builder, self._returns.shape[1]) as t:
            self._determinants.multiply(self._close(self._day(t, x), target))

    def emit(self) -> None:
        x = [Variable(self._constants.load(FIRST, i)) for i in self._series]
        target = [Variable(self._constants.load(TARGET, k)) for k in range(len(self._pairs))]
        with self._builder.if_else(self._dynamic) as (dynamic, constant):
            with dynamic:
                self._dynamic_correlations(x, target)
            with constant:
                self._constant_correlations(x, [entry.get() for entry in target])
        products = (self._determinants.mantissa, self._determinants.power, self._tails.mantissa, self._tails.power)
        for row, result in enumerate((self._logs, *products, self._quadratic, self._margin)):
            self._out.store(result, row)


@intrinsic(prefer_literal=True)
def sweep(typing: Any, n: Any, flags: Any, arrays: Any) -> Any:
    """Fill the result for a constant number n of series.

    flags   x is ln h; a sign term; DCC; Q̄ is the sample's; t errors; the lanes have residuals of their own
    arrays  those of `spillover.core.correlation_batch.Batch`
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        switches, members = ([builder.extract_value(v, i) for i in range(6)] for v in values[1:])
        _Sweep(builder, n.literal_value, switches, Array.all_of(context, builder, arrays, members)).emit()

    return (types.void(n, flags, arrays), emit) if isinstance(n, types.IntegerLiteral) else None
