"""The whole likelihood of several parameter sets in one pass over the days, one set to a vector lane.

The recursion waits on latency, so eight cost little more than one. Matrices are lower triangles, read row by
row, and each term is its `vech_matrix`. With M = N (N + 1) / 2, the routine takes

    days
    shocks     (T, N) returns, which the lanes share; or (T, N, LANES) residuals
    terms      (3, M, M, LANES)
    mixing     (2, N, N, LANES) A and F, where they are full
    constants  (6, M, LANES): MU, TAIL_SCALE = 1 / (ν − 2), INVERSE_DAYS, OMEGA, RHO and PSI
    out        (6, LANES)
"""

from typing import Any, NamedTuple

from demcmc.vectors.routines import LANES, Routine, routine
from demcmc.vectors.tracing import Array, Product, Tracer, Variable, Vector, added, lower_pairs, solve
from spillover.covariance.recursion import ABSENT, FULL, LOSSES, MEMORY, NEWS, OMEGA, PSI, RHO

# The rows of a sweep's result. Π det H_t and Π (1 + q_t / (ν − 2)) are mantissas times powers of 2.
DETERMINANT, DETERMINANT_POWER, TAILS, TAILS_POWER, QUADRATIC, LEAST_PIVOT = range(6)

# The rows of `constants` that do not hold a matrix.
MU, TAIL_SCALE, INVERSE_DAYS = range(3)


class Structure(NamedTuple):
    series: int
    kinds: tuple[int, int, int]
    correlated: bool
    backcast: bool
    student: bool
    own_residuals: bool


class _Sweep:
    def __init__(self, tracer: Tracer, arguments: Any, structure: Structure) -> None:
        self._tracer, self._structure, self._pairs = tracer, structure, lower_pairs(structure.series)
        self._days, shocks, terms, mixing, constants, out = arguments
        n, m = structure.series, len(self._pairs)
        self._shocks = Array(tracer, shocks, self._days, n, *[LANES] * structure.own_residuals)
        self._terms, self._mixing = Array(tracer, terms, 3, m, m, LANES), Array(tracer, mixing, 2, n, n, LANES)
        self._constants, self._out = Array(tracer, constants, 6, m, LANES), Array(tracer, out, 6, LANES)

    def _news(self, t: Any) -> dict[int, list[Vector]]:
        """e, and d = min(e, 0) if the model has that term."""
        shocks, own = self._shocks, self._structure.own_residuals
        e = [
            shocks.load(t, i) if own else shocks.spread(t, i) - self._constants.load(MU, i)
            for i in range(self._structure.series)
        ]
        return {NEWS: e} | ({} if self._structure.kinds[LOSSES] == ABSENT else {LOSSES: [x.at_most(0) for x in e]})

    def _outer(self, e: list[Vector]) -> list[Vector]:
        return [e[i] * e[j] for i, j in self._pairs]

    def _add_term(self, term: int, moments: list[Vector], theta: list[Vector]) -> None:
        """Covariances come last, since in the GDC they wait for a root."""
        order = sorted(range(len(moments)), key=lambda k: self._pairs[k][0] != self._pairs[k][1])
        for row in range(len(theta)):
            for k in order if self._structure.kinds[term] >= FULL else [row]:
                theta[row] += self._terms.load(term, row, k) * moments[k]

    def _add_shock(self, term: int, e: list[Vector], theta: list[Vector]) -> None:
        """A' e e' A costs less as the outer product of A' e."""
        if self._structure.kinds[term] != FULL:
            self._add_term(term, self._outer(e), theta)
            return
        mixed = [added([self._mixing.load(term, i, j) * e[i] for i in range(len(e))]) for j in range(len(e))]
        for k, entry in enumerate(self._outer(mixed)):
            theta[k] += entry

    def _intercept(self) -> list[Vector]:
        return [self._constants.load(OMEGA, k) for k in range(len(self._pairs))]

    def _advance(self, theta: list[Vector], h: list[Variable]) -> None:
        """End a day of the recursion, from a Θ that has all but its memory."""
        self._add_term(MEMORY, [entry.get() for entry in h], theta)
        for k, (i, j) in enumerate(self._pairs):
            if self._structure.correlated and i != j:
                root = (theta[self._pairs.index((i, i))] * theta[self._pairs.index((j, j))]).sqrt()
                theta[k] = self._constants.load(PSI, k) * theta[k] + self._constants.load(RHO, k) * root
            h[k].set(theta[k])

    def _first_covariance(self) -> list[Variable]:
        sums = {term: self._tracer.variables(len(self._pairs)) for term in self._news(0)}
        with self._tracer.repeat(self._days) as t:
            for term, e in self._news(t).items():
                for total, entry in zip(sums[term], self._outer(e), strict=True):
                    total.add(entry)
        means = {term: [total * self._constants.load(INVERSE_DAYS, 0) for total in sums[term]] for term in sums}
        h, theta = [Variable(entry) for entry in means[NEWS]], self._intercept()
        if self._structure.backcast:
            for term, moments in means.items():
                self._add_term(term, moments, theta)
            self._advance(theta, h)
        return h

    def emit(self) -> None:
        tracer, h = self._tracer, self._first_covariance()
        determinants, tails = Product(tracer), Product(tracer)
        total, least = Variable(tracer.constant(0)), Variable(tracer.constant(1))
        with tracer.repeat(self._days) as t:
            news, theta = self._news(t), self._intercept()
            quadratic, pivots, factors = solve(
                news[NEWS], {pair: x.get() for pair, x in zip(self._pairs, h, strict=True)}
            )
            for pivot in pivots:
                least.set(least.at_most(pivot))
            determinants.multiply(*factors)
            total.add(quadratic)
            if self._structure.student:
                tails.multiply(quadratic * self._constants.load(TAIL_SCALE, 0) + 1)
            for term, e in news.items():
                self._add_shock(term, e, theta)
            self._advance(theta, h)
        results = (determinants.mantissa, determinants.power, tails.mantissa, tails.power, total, least)
        for row, result in enumerate(results):
            self._out.store(result, row)


def _write(tracer: Tracer, arguments: Any, structure: Structure) -> None:
    _Sweep(tracer, arguments, structure).emit()


def sweep_for(structure: Structure, width: int) -> Routine:
    """The routine for the first `width` lanes."""
    return routine(_write, "iaaaaa", width, structure)
