"""Mean models: zero, constant, AR, VAR and VARMA, with Kroner and Ng's threshold terms."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
import pydantic

from demcmc.arrays import Bools, Floats
from demcmc.trace.adjoint import gradient
from demcmc.trace.days import last, total
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import where
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.routine import LANES
from spillover.data.table import Table
from spillover.distributions.stretches import Stretches
from spillover.means.constraint import MeanConstraint, mean_support
from spillover.means.equation import TERMS, MeanRecursion, expected_returns
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, Layout, blocks_by_row, link_labels, make_field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.options import FamilyOptions
from spillover.parameters.part import Part
from spillover.parameters.transforms import Transform

MOST_LAG_ENTRIES = 250_000  # in the matrices
MeanName = Literal["zero", "constant", "ar", "var", "varma", "arfima"]


class MeanOptions(FamilyOptions):
    """`lags` and `ma_lags` are 1 by default, where the mean has them."""

    mean: MeanName = "constant"
    lags: int | None = pydantic.Field(None, ge=0, le=100)
    ma_lags: int | None = pydantic.Field(None, ge=1, le=100)
    threshold: bool = False

    @pydantic.model_validator(mode="after")
    def _lags_suit_the_mean(self) -> Self:
        if self.mean in ("zero", "constant") and self.lags:
            raise ValueError('lags needs mean = "ar", "var", "varma" or "arfima"')
        if self.ma_lags and self.mean != "varma":
            raise ValueError('ma_lags needs mean = "varma"')
        if self.threshold and (self.mean == "arfima" or not self.mean_orders[0]):
            raise ValueError('threshold needs mean = "ar", "var" or "varma", with at least one lag')
        return self

    @property
    def mean_orders(self) -> tuple[int, int, int]:
        lags = int(self.mean not in ("zero", "constant")) if self.lags is None else self.lags
        return lags, lags * self.threshold, (self.ma_lags or 1) * (self.mean == "varma")


class MeanModel(Part):
    """Its parameters come first in theta, so it has a layout of its own and needs no family."""

    def __init__(self, options: MeanOptions, table: Table) -> None:
        self.options = options
        self.table = table
        self.conditioning_days = options.mean_orders[0]
        self.depth = max(options.mean_orders)
        self._names = [
            [f"{term}{lag + 1}" for lag in range(n)] for term, n in zip(TERMS, options.mean_orders, strict=True)
        ]
        values = table.values[: table.fitted_days] if table.days else np.zeros((1, len(table.names)))
        sd = np.nanstd(values, axis=0)
        self.sd: Floats = np.where(sd > 0, sd, table.scale)
        self._centres = np.nanmean([values, np.minimum(values, 0), 0 * values], axis=1)

    @property
    def sizes(self) -> Floats:
        """(N,) the root mean square of the residuals, roughly."""
        return self.table.scale if self.options.mean == "zero" else self.sd

    @cached_property
    def centred_returns(self) -> Floats:
        """(T, N) less a constant mean, if the model has a mean; 0 where a market is closed."""
        values = self.table.values[: self.table.fitted_days]
        if self.options.mean == "zero" or not len(values):
            return np.nan_to_num(values)
        return np.nan_to_num(values - np.nanmean(values, axis=0))

    def formulas(self) -> Formulas:
        terms = written_sum(self.layout, mu="mu", Phi="{p} y{t}", Gamma="{p} min(y{t}, 0)", MA="{p} e{t}")
        return {"Mean": f"y(t) = {terms + ' + ' * bool(terms)}e(t)"}

    def fields(self) -> list[Field]:
        return list(self._fields)

    @cached_property
    def _fields(self) -> list[Field]:
        if self.options.mean == "zero":
            return []
        names, soft = self.table.names, (True, True)
        mask = np.eye(len(names), dtype=bool) | (self.options.mean in ("var", "varma"))
        bound = 3 * np.outer(self.sd, 1 / self.sd)
        return [make_field("mu", names, -5 * self.table.scale, 5 * self.table.scale, soft=soft)] + [
            make_field(name, link_labels(names), -bound, bound, mask=mask, soft=soft)
            for term in self._names
            for name in term
        ]

    def blocks(self) -> list[list[str]]:
        """One block for a constant; one an equation where there are lags."""
        return super().blocks() if len(fields := self.fields()) < 2 else blocks_by_row(fields, len(self.sd))

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Whole arrays by name, a few standard errors around a constant mean."""
        n, width = len(self.sd), min(3 / np.sqrt(max(self.table.days, 1)), 0.1)
        values = {}
        for f in self.fields():
            if f.name == "mu":
                values["mu"] = self._centres[0] + width * self.sd * rng.standard_normal(n)
            elif f.mask.ndim == 2:
                values[f.name] = f.mask * width * np.outer(self.sd, 1 / self.sd) * rng.standard_normal((n, n))
        return values

    def transform(self, transform: Transform) -> None:
        """Slopes in units of the series' sds; `mu` as the distance from the one that centres the residuals."""
        slopes = self.constraint.slopes
        for i, mu in enumerate(self.layout.indices("mu", self.sd.shape)):
            centre = self._centres[0, i]
            for term, lag, j in np.argwhere(slopes[:, :, i] >= 0):
                transform.entry(slopes[term, lag, i, j], scale=self.sd[i] / self.sd[j])
                centre -= transform[slopes[term, lag, i, j]] * self._centres[term, j]
            transform.entry(mu, origin=centre, scale=self.sd[i])

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.fields())

    @cached_property
    def constraint(self) -> MeanConstraint:
        n = len(self.sd)
        slopes = np.full((len(TERMS), self.depth, n, n), -1, dtype=np.int64)
        for term, names in enumerate(self._names):
            for lag, name in enumerate(names):
                slopes[term, lag] = self.layout.indices(name)
        companion = np.zeros((2, n * self.depth, n * self.depth))
        return MeanConstraint(slopes, self.sd, np.zeros(slopes.shape), companion)

    def violation(self, theta: Floats) -> str | None:
        """Why the mean's parameters are not admissible, or None."""
        if not self.depth or mean_support(theta, self.constraint):
            return None
        if self.options.mean == "varma":
            return "the mean is not stationary (Phi), or its moving average is not invertible (MA)"
        return "the mean is not stationary: its lag polynomial (Phi) has a root on or inside the unit circle"

    @cached_property
    def returns(self) -> Floats:
        """(T, N) over the days of the likelihood, NaN where a market is closed."""
        return self.table.values[self.conditioning_days :]

    @cached_property
    def is_open(self) -> Bools:
        return ~np.isnan(self.returns)

    @cached_property
    def is_fitted(self) -> Bools:
        """(T,) which of the likelihood's days are not held out."""
        return np.arange(len(self.returns)) < len(self.returns) - self.table.held_out

    @cached_property
    def presample(self) -> Floats:
        """(2, P, N) y and e before the likelihood's first day, the latest first. The sample mean fills gaps."""
        past, known = np.zeros((2, self.depth, len(self.sd))), self.table.values[: self.conditioning_days][::-1]
        past[0] = self._centres[0]
        np.copyto(past[0, : len(known)], known, where=~np.isnan(known))
        return past

    def _lag_coefficients(self, theta: Value) -> Coefficients:
        """As `MeanRecursion` takes them."""
        return Coefficients(self.layout, theta)

    def traced_residuals(self, graph: Graph, theta: Value, is_open: Value) -> tuple[Value, MeanRecursion]:
        """(N,) e_t over the sample, and 0 where a market is closed."""
        recursion = MeanRecursion(graph, self._lag_coefficients(theta), self.presample)
        returns = array([graph.column(column) for column in np.nan_to_num(self.returns).T])
        return recursion.observe_returns(returns, is_open), recursion

    @property
    def is_regression(self) -> bool:
        """Whether each day's mean follows from a few lags of the data, and from no earlier residual."""
        return self.options.mean not in ("varma", "arfima") and (not self.depth or bool(self.is_open.all()))

    def stretched_residuals(self, theta: Value, days: Stretches) -> Value:
        """`traced_residuals` of such a mean, with 0 also where the point is no day."""
        history = np.vstack([self.presample[0, ::-1], np.nan_to_num(self.returns)])
        y, *past = (days.columns(history[self.depth - lag :][: len(self.returns)]) for lag in range(self.depth + 1))
        if not self.layout.size:
            return y
        return where(days.counts, y - expected_returns(Coefficients(self.layout, theta), past, []), 0.0)

    def _traced(self) -> tuple[Graph, Value, Value, MeanRecursion]:
        graph = Graph(len(self.returns))
        theta = graph.inputs(self.layout.size)
        is_open = [1.0 if self.is_open.all() else graph.column(column) for column in self.is_open.T]
        return graph, theta, *self.traced_residuals(graph, theta, array(is_open))

    @cached_property
    def filter(self) -> Function:
        """From the mean's parameters to 0 and the past at the sample's end, with e_t as the daily outputs."""
        graph, _, residuals, recursion = self._traced()
        return Function(assemble(graph, [0.0, *last(recursion.past).ravel()], residuals, width=1))

    @cached_property
    def _expected(self) -> Function:
        graph, *_, recursion = self._traced()
        return Function(assemble(graph, [], recursion.expected, width=1))

    def expected(self, theta: Floats) -> Floats:
        """(T, N) E_{t-1} y_t. Unlike y_t − e_t, it holds no trace of y_t in its last bits."""
        if not self.depth:
            return np.broadcast_to(Coefficients(self.layout, theta).get("mu", 0.0), self.returns.shape)
        return self._expected.daily(theta[: self.layout.size])[..., 0]

    def filter_adjoint(self) -> Function:
        """To 0 and the gradient of Σ w_t' e_t, for the daily inputs w_t."""
        graph, theta, residuals, _ = self._traced()
        slopes = gradient(total(graph, sum(graph.daily_inputs(len(residuals)) * residuals)), theta)
        return Function(assemble(graph, [0.0, *slopes], width=1))

    @cached_property
    def _simulator(self) -> Function:
        graph = Graph()
        p = self._lag_coefficients(graph.inputs(self.layout.size))
        recursion = MeanRecursion(graph, p, graph.inputs(self.presample.size).reshape(self.presample.shape))
        returns = recursion.observe_residuals(graph.daily_inputs(len(self.sd)))
        return Function(assemble(graph, [], returns, width=LANES))

    def residuals(self, theta: Floats) -> Floats:
        """(T, N) e_t, NaN where a market is closed."""
        if not self.depth and self.is_regression:
            return self.returns - Coefficients(self.layout, theta).get("mu", 0.0)
        return np.where(self.is_open, self.filter.daily(theta[: self.layout.size])[..., 0], np.nan)

    def returns_from(self, theta: Floats, residuals: Floats, *, from_end: bool) -> Floats:
        """Returns for (paths, days, N) residuals. They follow on from the table if `from_end`, else from zeros."""
        if not self.depth:
            return residuals + Coefficients(self.layout, theta).get("mu", 0.0)
        own = theta[: self.layout.size]
        past = self.filter(own)[1:] if from_end else np.zeros(self.presample.size)
        return self._simulator.paths(np.append(own, past), residuals)
