"""ARFIMA(p, d, 0), as in Conrad and Karanasos (2008), section 4.1.

u_t = (1 − L)^d (y_t − mu), truncated at the table's first row;      u_t = Σ_l Phi_l u_{t-l} + e_t
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.days import advance, state
from demcmc.trace.functions import polynomial
from demcmc.trace.graph import Graph, Value, array
from spillover.data.table import Table
from spillover.means.differences import MOST_D, as_polynomials, convolved, weights
from spillover.means.equation import MeanRecursion
from spillover.means.model import MeanModel, MeanOptions
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.transforms import Transform

_PRESSING = 0.25  # of the draws within one sd of d's limit, where a normal posterior that ends two sd off has 0.14


class FractionalMean(MeanModel):
    """The recursion of `MeanModel` runs on u."""

    def __init__(self, options: MeanOptions, table: Table) -> None:
        table.require_open('mean = "arfima"', "each day's difference needs all earlier returns")
        super().__init__(options, table)

    def fields(self) -> list[Field]:
        mu, *slopes = super().fields()
        return [mu, make_field("d", self.table.names, -MOST_D, MOST_D), *slopes]

    def formulas(self) -> Formulas:
        lags = written_sum(self.layout, Phi="{p} u{t}")
        return {"Mean": f"u(t) = {lags + ' + ' * bool(lags)}e(t), with u(t) = (1 − L)^d (y(t) − mu)"}

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        return super().start(rng) | {"d": rng.uniform(-0.15, 0.4, len(self.sd))}

    def transform(self, transform: Transform) -> None:
        for mu, centre, sd in zip(self.layout.indices("mu"), self._centres[0], self.sd, strict=True):
            transform.entry(mu, origin=centre, scale=sd)
        for index in self.layout.indices("d"):
            transform.within_bounds(index)
        for index in self.constraint.slopes.ravel().tolist():
            transform.entry(index)

    def violation(self, theta: Floats) -> str | None:
        if (abs(theta[self.layout.indices("d")]) >= MOST_D).any():
            return "the mean is not stationary and invertible: d must lie between -0.5 and 0.5"
        return super().violation(theta)

    def review(self, thetas: Floats) -> Sequence[str]:
        d = thetas[:, self.layout.indices("d")]
        return [
            f"d[{name}] presses against 0.5, beyond which the series is not stationary. So that limit shapes the "
            "result. Consider a model of the series' changes."
            for name in np.array(self.table.names)[(MOST_D - d < d.std(axis=0)).mean(axis=0) > _PRESSING]
        ]

    @cached_property
    def _polynomials(self) -> Floats:
        return as_polynomials(self.table.values - self._centres[0])

    def _lag_coefficients(self, theta: Value) -> Coefficients:
        p = Coefficients(self.layout, theta)
        p["mu"] = 0.0
        return p

    def traced_residuals(self, graph: Graph, theta: Value, is_open: Value) -> tuple[Value, MeanRecursion]:
        """The differences of a constant are its product with Π_{k ≤ t} (1 − d / k), where t counts from 0."""
        p, first, terms = Coefficients(self.layout, theta), self.conditioning_days, self._polynomials
        past, shift = array(np.zeros_like(self.presample)), self._centres[0] - p.mu
        for row in range(first):
            constants = [array([graph.constant(value) for value in term]) for term in terms[:, row]]
            past[0, first - 1 - row] = polynomial(p.d / MOST_D, constants) + shift
            shift = shift * (1 - p.d / (row + 1))
        shift = state(graph, shift)
        advance(shift, shift - shift * p.d * graph.column(1 / np.arange(first + 1, self.table.days + 1)))
        columns = [array([graph.column(column) for column in term[first:].T]) for term in terms]
        recursion = MeanRecursion(graph, self._lag_coefficients(theta), past)
        return recursion.observe_returns(polynomial(p.d / MOST_D, columns) + shift, is_open), recursion

    def expected(self, theta: Floats) -> Floats:
        return self.returns - self.residuals(theta)

    def returns_from(self, theta: Floats, residuals: Floats, *, from_end: bool) -> Floats:
        p, days = Coefficients(self.layout, theta), residuals.shape[1]
        u = super().returns_from(theta, residuals, from_end=from_end) if self.depth else residuals
        returns = p.mu + convolved(weights(-p.d, days), u)
        if not from_end:
            return returns
        known = convolved(weights(p.d, self.table.days), self.table.values - p.mu)
        return returns + convolved(weights(-p.d, len(known) + days), np.pad(known, ((0, days), (0, 0))))[-days:]
