"""One pass of the recursion over all stretches of the sample, written out for a model's own links.

With S steps a stretch, the routines take

    S, and how many of these steps are days in every stretch
    theta
    grid       (2 N + K, 1 + S, WIDTH) h, r² and x. Step 0 is the day before each stretch.
    residuals  (N, S, WIDTH)
    closed     (N, 1 + S, WIDTH)
    marks      (2, WIDTH) each stretch's days beyond those steps, and -1 for the first stretch
    sums       (3 + N (N + 1) / 2, WIDTH)
"""

from typing import Any, NamedTuple

from demcmc.vectors.lanes import WIDTH
from demcmc.vectors.routines import Routine, routine
from demcmc.vectors.tracing import Array, Product, Tracer, Variable, Vector, lower_pairs

# What a pass leaves: the last step's h in the grid; every h; or only the sums of a normal likelihood.
ENDS, VARIANCES, NORMAL = range(3)

# The rows of `sums`: Π h as a mantissa and a power of 2, the least h, and then the lower triangle of Σ η η'.
MANTISSA, POWER, LEAST, PRODUCTS = range(4)


class Term(NamedTuple):
    place: int  # of the coefficient in theta
    row: int  # of the factor in the grid
    today: bool


class Structure(NamedTuple):
    k: tuple[int, ...]  # places in theta
    terms: tuple[tuple[Term, ...], ...]  # by zone
    has_closed: bool
    first: bool  # whether h on the first day is that of the day before


class _Sweep:
    def __init__(self, tracer: Tracer, arguments: Any, structure: Structure) -> None:
        self._tracer, self._structure, self._zones = tracer, structure, len(structure.k)
        self._steps, self._whole, theta, grid, residuals, closed, marks, sums = arguments
        length = self._after(self._steps)
        self._theta, self._marks, self._sums = (
            Array(tracer, theta, 0),
            *(Array(tracer, a, 0, WIDTH) for a in (marks, sums)),
        )
        self._grid, self._closed = (Array(tracer, rows, 0, length, WIDTH) for rows in (grid, closed))
        self._residuals = Array(tracer, residuals, 0, self._steps, WIDTH)
        self._h = [Variable(self._grid.load(i, 0)) for i in range(self._zones)]
        self._is_first_day = Variable(self._marks.load(1))  # negative if so

    def _after(self, step: Any) -> Any:
        return self._tracer.builder.add(step, step.type(1))

    def _factor(self, row: int, step: Any, h: list[Vector]) -> Vector:
        """A closed zone's h stands in for its r²."""
        if row < self._zones:
            return h[row]
        value, zone = self._grid.load(row, step), row - self._zones
        if zone < self._zones and self._structure.has_closed:
            return self._closed.load(zone, step).if_below(0.5, value, h[zone])
        return value

    def _advance(self, step: Any) -> list[Vector]:
        before, today = [entry.get() for entry in self._h], list[Vector]()
        for i, terms in enumerate(self._structure.terms):
            h = self._theta.spread(self._structure.k[i])
            for term in terms:
                when = (self._after(step), today) if term.today else (step, before)
                h += self._theta.spread(term.place) * self._factor(term.row, *when)
            today.append(self._is_first_day.if_below(0, before[i], h) if self._structure.first else h)
            self._h[i].set(today[i])
        self._is_first_day.set(self._tracer.constant(0))
        return today

    def variances(self, every_step: bool) -> None:
        with self._tracer.repeat(self._steps) as step:
            for i, h in enumerate(self._advance(step)):
                if every_step:
                    self._grid.store(h, i, self._after(step))
        for i, h in enumerate(self._h):
            self._grid.store(h, i, self._steps)

    def normal(self) -> None:
        tracer, pairs = self._tracer, lower_pairs(self._zones)
        variances, products = Product(tracer), tracer.variables(len(pairs))
        least, left = Variable(tracer.constant(1)), Variable(self._marks.load(0))

        def add(step: Any, h: list[Vector]) -> None:
            eta = [self._residuals.load(i, step).over_root(h[i], by_divider=i % 3 == 0) for i in range(len(h))]
            variances.multiply(*h)
            for entry in h:
                least.set(least.at_most(entry))
            for total, (i, j) in zip(products, pairs, strict=True):
                total.add(eta[i] * eta[j])

        with tracer.repeat(self._whole) as step:
            add(step, self._advance(step))
        with tracer.repeat(self._steps, self._whole) as step:
            add(step, [left.if_below(0.5, 1, h) for h in self._advance(step)])
            left.set(left - 1)
        for row, result in enumerate((variances.mantissa, variances.power, least, *products)):
            self._sums.store(result, row)


def _write(tracer: Tracer, arguments: Any, structure: Structure, wanted: int) -> None:
    sweep = _Sweep(tracer, arguments, structure)
    if wanted == NORMAL:
        sweep.normal()
    else:
        sweep.variances(wanted == VARIANCES)


def sweep_for(structure: Structure, wanted: int) -> Routine:
    return routine(_write, "iiaaaaaa", WIDTH, structure, wanted)
