"""The whole likelihood of eight parameter sets in one pass over the days, one set to a vector lane.

The recursion waits on latency, so eight cost little more than one. Matrices are lower triangles, read row by
row, and each term is its `vech_matrix`.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from spillover.core.tracing import Array, Product, Variable, Vector, repeat, solve
from spillover.covariance.recursion import LOSSES, MEMORY, NEWS, OMEGA, PSI, RHO

# The rows of a sweep's result. Π det H_t and Π (1 + q_t / (ν − 2)) are mantissas times powers of 2.
DETERMINANT, DETERMINANT_POWER, TAILS, TAILS_POWER, QUADRATIC, LEAST_PIVOT = range(6)

# The rows of `constants` that do not hold a matrix.
MU, TAIL_SCALE, INVERSE_DAYS = range(3)


def _accumulate(totals: list[Variable], terms: list[Vector]) -> None:
    for total, term in zip(totals, terms, strict=True):
        total.set(total + term)


class _Sweep:
    def __init__(self, builder: Any, n: int, flags: list[Any], arrays: list[Array]) -> None:
        self._builder, self._n = builder, n
        self._pairs = [(i, j) for i in range(n) for j in range(i + 1)]
        self._asymmetric, self._correlated, self._backcast, self._student, self._own_residuals = flags
        self._returns, self._residuals, self._terms, self._constants, self._out = arrays
        self._zero = Vector(builder, 0)

    def _zeros(self, count: int) -> list[Variable]:
        return [Variable(self._zero) for _ in range(count)]

    def _shock(self, t: Any) -> list[Vector]:
        e = self._zeros(self._n)
        with self._builder.if_else(self._own_residuals) as (own, shared):
            with own:
                for i, entry in enumerate(e):
                    entry.set(self._residuals.load(t, i))
            with shared:
                for i, entry in enumerate(e):
                    entry.set(self._returns.spread(i, t) - self._constants.load(MU, i))
        return [entry.get() for entry in e]

    def _outer(self, e: list[Vector]) -> list[Vector]:
        return [e[i] * e[j] for i, j in self._pairs]

    def _losses(self, e: list[Vector]) -> list[Vector]:
        return self._outer([entry.at_most(0) for entry in e])

    def _add_term(self, term: int, moments: list[Vector], theta: list[Variable]) -> None:
        """Covariances come last, since in the GDC they wait for a root."""
        order = sorted(range(len(moments)), key=lambda k: self._pairs[k][0] != self._pairs[k][1])
        for row, entry in enumerate(theta):
            for k in order:
                entry.set(entry + self._terms.load(int(term), row, k) * moments[k])

    def _advance(self, news: list[Vector], losses: Callable[[], list[Vector]], h: list[Variable]) -> None:
        """One day of the recursion. `losses` is a function, so that only asymmetric models pay for d d'."""
        before, constants = [entry.get() for entry in h], self._constants
        for k, entry in enumerate(h):
            entry.set(constants.load(int(OMEGA), k))
        self._add_term(NEWS, news, h)
        with self._builder.if_then(self._asymmetric):
            self._add_term(LOSSES, losses(), h)
        self._add_term(MEMORY, before, h)
        with self._builder.if_then(self._correlated):
            variances = [h[self._pairs.index((i, i))] for i in range(self._n)]
            for k, (i, j) in enumerate(self._pairs):
                if i != j:
                    root = (variances[i] * variances[j]).sqrt()
                    h[k].set(constants.load(int(RHO), k) * root + constants.load(int(PSI), k) * h[k])

    def _first_covariance(self) -> list[Variable]:
        news, losses = self._zeros(len(self._pairs)), self._zeros(len(self._pairs))
        with repeat(self._builder, self._returns.shape[1]) as t:
            e = self._shock(t)
            _accumulate(news, self._outer(e))
            with self._builder.if_then(self._asymmetric):
                _accumulate(losses, self._losses(e))
        share = self._constants.load(INVERSE_DAYS, 0)
        h = [Variable(total * share) for total in news]
        with self._builder.if_then(self._backcast):
            self._advance([entry.get() for entry in h], lambda: [total * share for total in losses], h)
        return h

    def emit(self) -> None:
        h, one = self._first_covariance(), self._zero + 1
        determinants, tails, total, least = Product(one), Product(one), Variable(self._zero), Variable(one)
        with repeat(self._builder, self._returns.shape[1]) as t:
            e = self._shock(t)
            quadratic, pivots = solve(e, {pair: entry.get() for pair, entry in zip(self._pairs, h, strict=True)})
            determinant = one
            for pivot in pivots:
                determinant *= pivot
                least.set(least.at_most(pivot))
            determinants.multiply(determinant)
            total.set(total + (determinant * 0 + quadratic))  # NaN if either has overflowed
            with self._builder.if_then(self._student):
                tails.multiply(quadratic * self._constants.load(TAIL_SCALE, 0) + 1)
            self._advance(self._outer(e), lambda: self._losses(e), h)
        results = (determinants.mantissa, determinants.power, tails.mantissa, tails.power, total, least)
        for row, result in enumerate(results):
            self._out.store(result, row)


@intrinsic(prefer_literal=True)
def sweep(
    typing: Any, n: Any, flags: Any, returns: Any, residuals: Any, terms: Any, constants: Any, out: Any
) -> Any:
    """Fill the (6, LANES) `out` for a constant number n of series. M = n (n + 1) / 2.

    flags      asymmetric, correlated, backcast, t errors, and whether to read `residuals` rather than `returns`
    returns    (n, T), which the lanes share
    residuals  (T, n, LANES)
    terms      (3, M, M, LANES)
    constants  (6, M, LANES): MU, TAIL_SCALE = 1 / (ν − 2), INVERSE_DAYS, OMEGA, RHO and PSI
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        switches = [builder.extract_value(values[1], i) for i in range(len(flags))]
        arrays = Array.all_of(context, builder, signature.args[2:], values[2:])
        _Sweep(builder, n.literal_value, switches, arrays).emit()

    if isinstance(n, types.IntegerLiteral):
        return types.void(n, flags, returns, residuals, terms, constants, out), emit
    return None
