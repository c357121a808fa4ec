"""The likelihood of several `eccc` or `egarch` models of order (1, 1) in one pass over the days, one to a lane.

A single model waits on the latency of its recursion, so eight cost little more than one. The routine takes the
number of days, then the arrays of `spillover.core.correlation_batch.Batch` from `shocks` to `sums`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from demcmc.vectors.routines import LANES, Routine, routine
from demcmc.vectors.tracing import Array, Product, Tracer, Variable, Vector, lower_pairs, product, solve
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE

LARGEST = 700.0  # of |ln h|: a double holds its exponential

# exp(-x / 2) = 2^k 2^r, with k the whole number nearest to HALVINGS x, and 2^r from Taylor's series, to 1e-14.
HALVINGS = -0.5 / math.log(2)
ROUND = 1.5 * 2.0**52 + 1023  # adding it leaves k, biased as an exponent, in the low bits
TAYLOR = tuple(math.log(2) ** k / math.factorial(k) for k in range(12))

# The rows of `constants`: vectors over the series, the packed R or Q̄, and a row of numbers.
MU, OMEGA, FIRST, TARGET, NUMBERS = range(5)
MEAN_SIZE, TAIL_SCALE, DCC_A, DCC_B, INVERSE_DAYS = range(5)

# The rows of the result. Σ ln det H_t is LOGS + ln(DETERMINANT 2^DETERMINANT_POWER); Π (1 + q_t / (ν - 2)) is
# TAILS 2^TAILS_POWER. MARGIN is positive unless a matrix was indefinite or an exponential overflowed.
LOGS, DETERMINANT, DETERMINANT_POWER, TAILS, TAILS_POWER, QUADRATIC, MARGIN = range(7)


class Structure(NamedTuple):
    series: int
    links: tuple[tuple[int, int, int], ...]  # the term, i and j of each entry that the model has
    logarithmic: bool  # x is ln h
    dynamic: bool
    sample_target: bool  # Q̄ is the sample's
    student: bool
    own_residuals: bool


def row_length(series: int) -> int:
    """Of `constants`."""
    return max(series * (series + 1) // 2, INVERSE_DAYS + 1)


def _standardized(e: Vector, x: Vector) -> Vector:
    """e exp(-x / 2), in Estrin's order."""
    rounded = x * HALVINGS + ROUND
    r = x * HALVINGS - (rounded - ROUND)
    terms = [r * odd + even for even, odd in zip(TAYLOR[::2], TAYLOR[1::2], strict=True)]
    while len(terms) > 1:
        r = r * r
        terms = [terms[k] + terms[k + 1] * r if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)]
    return terms[0] * (e * e.from_bits(e.tracer.builder.shl(rounded.bits, e.tracer.bits(52))))


class _Sweep:
    def __init__(self, tracer: Tracer, arguments: Any, structure: Structure) -> None:
        self._tracer, self._structure, n = tracer, structure, structure.series
        self._series, self._pairs = range(n), lower_pairs(n)
        self._days, shocks, z, terms, constants, out = arguments
        self._shocks = Array(tracer, shocks, self._days, n, *[LANES] * structure.own_residuals)
        self._z, self._terms = Array(tracer, z, self._days, n, LANES), Array(tracer, terms, 3, n, n, LANES)
        self._constants, self._out = Array(tracer, constants, 5, row_length(n), LANES), Array(tracer, out, 7, LANES)
        self._determinants, self._tails = Product(tracer), Product(tracer)
        (self._logs, self._quadratic), (self._margin,) = tracer.variables(2), tracer.variables(1, 1)

    def _number(self, which: int) -> Vector:
        return self._constants.load(NUMBERS, which)

    def _require_positive(self, *values: Vector) -> None:
        least = values[0]
        for value in values[1:]:
            least = least.at_most(value)
        self._margin.set(self._margin.at_most(least))

    def _day(self, t: Any, state: list[Variable]) -> list[Vector]:
        """Day t's z. Its variances join the determinant, and the state moves on."""
        shocks, own, x = self._shocks, self._structure.own_residuals, [entry.get() for entry in state]
        e = [shocks.load(t, i) if own else shocks.spread(t, i) - self._constants.load(MU, i) for i in self._series]
        if self._structure.logarithmic:
            z = [_standardized(e[i], x[i]) for i in self._series]
            self._logs.add(sum(x[1:], x[0]))
            self._require_positive(*(-abs(entry) + LARGEST for entry in x))
            inputs = {MEMORY: x, SIZE: [abs(entry) - self._number(MEAN_SIZE) for entry in z], SIGN: z}
            order = [MEMORY, SIGN, SIZE]
        else:
            z = [e[i].over_root(x[i], by_divider=i % 2 == 0) for i in self._series]
            self._determinants.multiply(*x)
            self._require_positive(*x)
            inputs = {
                MEMORY: x,
                SIZE: [entry * entry for entry in e],
                SIGN: [entry.at_most(0) * entry for entry in e],
            }
            order = [SIZE, SIGN, MEMORY]  # what the day waits for comes last
        following = [self._constants.load(OMEGA, i) for i in self._series]
        for term, i, j in sorted(self._structure.links, key=lambda link: order.index(link[0])):
            following[i] += self._terms.load(term, i, j) * inputs[term][j]
        for entry, value in zip(state, following, strict=True):
            entry.set(value)
        return z

    def _close(self, w: list[Vector], matrix: Sequence[Vector]) -> Vector:
        """Add a day's w' matrix⁻¹ w, and return the determinant."""
        quadratic, pivots, factors = solve(w, dict(zip(self._pairs, matrix, strict=True)))
        self._quadratic.add(quadratic)
        if self._structure.student:
            self._tails.multiply(quadratic * self._number(TAIL_SCALE) + 1)
        self._require_positive(*pivots)
        return product(factors)

    def _dynamic_correlations(self, x: list[Variable], target: list[Vector]) -> None:
        """Q̄ needs every z, so Q takes a second pass."""
        sums = self._tracer.variables(len(self._pairs))
        with self._tracer.repeat(self._days) as t:
            z = self._day(t, x)
            for i in self._series:
                self._z.store(z[i], t, i)
            for total, (i, j) in zip(sums, self._pairs, strict=True):
                total.add(z[i] * z[j])
        if self._structure.sample_target:
            target = [total * self._number(INVERSE_DAYS) for total in sums]
        a, b = self._number(DCC_A), self._number(DCC_B)
        constants, q = [entry * (-a - b + 1) for entry in target], [Variable(entry) for entry in target]
        with self._tracer.repeat(self._days) as t:
            z = [self._z.load(t, i) for i in self._series]
            diagonal = [q[self._pairs.index((i, i))].get() for i in self._series]
            w = [z[i] * diagonal[i].sqrt() for i in self._series]
            self._determinants.multiply(self._close(w, [entry.get() for entry in q]) / product(diagonal))
            for entry, constant, (i, j) in zip(q, constants, self._pairs, strict=True):
                entry.set(constant + a * z[i] * z[j] + b * entry)

    def _constant_correlations(self, x: list[Variable], target: list[Vector]) -> None:
        """LLVM takes the factors of R out of the loop."""
        with self._tracer.repeat(self._days) as t:
            self._determinants.multiply(self._close(self._day(t, x), target))

    def emit(self) -> None:
        x = [Variable(self._constants.load(FIRST, i)) for i in self._series]
        target = [self._constants.load(TARGET, k) for k in range(len(self._pairs))]
        (self._dynamic_correlations if self._structure.dynamic else self._constant_correlations)(x, target)
        products = (self._determinants.mantissa, self._determinants.power, self._tails.mantissa, self._tails.power)
        for row, result in enumerate((self._logs, *products, self._quadratic, self._margin)):
            self._out.store(result, row)


def _write(tracer: Tracer, arguments: Any, structure: Structure) -> None:
    _Sweep(tracer, arguments, structure).emit()


def sweep_for(structure: Structure, width: int) -> Routine:
    """The routine for the first `width` lanes."""
    return routine(_write, "iaaaaa", width, structure)
