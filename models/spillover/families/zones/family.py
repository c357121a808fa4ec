"""Volatility spillovers between trading zones that overlap: Masuhr (2017)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import demcmc
from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError, suggest
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import log_where, sqrt, where
from demcmc.trace.graph import Graph, Value
from spillover.data.table import Table
from spillover.distributions import drawing
from spillover.distributions.density import density
from spillover.distributions.innovations import (
    COPULA_FIELDS,
    MARGIN_FIELDS,
    Edge,
    Innovations,
    edge_parameters,
    make_edges,
)
from spillover.distributions.pairs import ELLIPTICAL, PairFamily
from spillover.distributions.quadrature import quadrature_warnings
from spillover.distributions.selection import LEAST_DAYS, fit_edges
from spillover.distributions.stretches import Stretches
from spillover.families.interface import Filtered, Kernels, Paths, Verdict
from spillover.families.record import day_labels
from spillover.families.traced import BURN_IN, TracedFamily
from spillover.families.zones import checks, filtering, parameters
from spillover.families.zones import kernels as compiled
from spillover.families.zones.dynamics import ZoneDynamics
from spillover.families.zones.options import ZonesOptions
from spillover.families.zones.simulation import Equation
from spillover.families.zones.transform import Coordinates
from spillover.filtering.likelihood import Trace
from spillover.means.building import make_mean
from spillover.parameters.layout import Layout
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.selection import LinkTerm
from spillover.parameters.transforms import Transform, compile_transform

_CHECK_DAYS, _CHECK_DRAWS = 5000, 200_000
_SLABS = {"G": 0.1, "B": 0.1, "A": 0.2, "A_same": 0.2}


class Zones(TracedFamily[ZonesOptions]):
    """theta holds the mean's parameters, k, A, A_same, B, G, D, the margins' and the copula's."""

    name = "zones"
    options_type = ZonesOptions
    errors_key = "margins"

    def __init__(self, options: ZonesOptions, table: Table) -> None:
        zones = len(table.names)
        if not table.days and options.regressors:
            names = tuple(options.regressors)
            table = replace(table, regressors=np.empty((0, len(names))), regressor_names=names)
        if tuple(options.regressors) != table.regressor_names:
            table = _with_regressors(table, options.regressors)
        asked = options.edge_families(zones)
        families = [family for family in asked if family is not None]
        if None in asked:
            families = [family for family, _ in fit_edges(table.values, asked)]
            options = options.model_copy(update={"copula": [str(family) for family in families]})
        self.innovations = Innovations(table.names, options.zone_margins(zones), make_edges(table.names, families))
        self.mean_model = make_mean(options, table)
        self._size = (table.scale if options.mean == "zero" else self.mean_model.sd) ** 2
        super().__init__(options, table)
        self._indices = parameters.variance_indices(self.layout)
        self._vine = self.innovations.vine(self.layout)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The vine's edges tree by tree, each with `earlier`, `later`, `label` and `family`."""
        return self.innovations.edges

    @property
    def conditioning_days(self) -> int:
        return min(self.mean_model.conditioning_days, self.table.days)

    def make_layout(self) -> Layout:
        masks = self.options.link_masks(self.series)
        variances = parameters.variance_fields(self.table, self._size, masks, self.options.constraint)
        return parameters.ZonesLayout([*self.mean_model.fields(), *variances, *self.innovations.fields()])

    def link_terms(self) -> list[LinkTerm]:
        ratio = np.outer(self._size, 1 / self._size)
        return [LinkTerm(self.layout.indices(name), ratio, scale) for name, scale in _SLABS.items()]

    def _traced(self, whole: Callable[[Value], Value], size: int) -> tuple[Stretches, Value, Value, Value, Value]:
        """The days; the graph's inputs and theta; r_t and h_t."""
        days = Stretches(self.mean_model.is_open, specialise=self.innovations.is_normal)
        theta = whole(inputs := days.graph.inputs(size))
        r = filtering.residuals(self.mean_model, theta, days)
        shifts = (theta[self._indices.slopes] * days.columns(self.table.regressors[self.conditioning_days :])).sum(
            axis=1
        )
        m, first = self._indices.matrices(theta), self.options.presample == "first"
        h = filtering.variances(m, r, shifts, days, self.mean_model.is_fitted, first=first)
        return days, inputs, theta, r, where(days.is_day, h, 1.0)

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        """ln L = Σ ln f(η_t) − ½ Σ ln h_it: with Masuhr's Cholesky roots and M = Σ, Σ cancels."""
        days, inputs, theta, r, h = self._traced(whole, size)
        log_density = density(self.innovations, self._vine, theta, r / sqrt(h), days).log
        return Trace(
            days.graph, inputs, log_density - 0.5 * sum(map(log_where, days.is_open, h)), days.lanes, days.points
        )

    def inaccuracies(self, thetas: Floats) -> Sequence[str]:
        if self.mean_model.is_open.all() or self.innovations.has_gaussian_vine:
            return ()
        days, _, theta, r, h = self._traced(lambda theta: theta, self.layout.size)
        unconverged = density(self.innovations, self._vine, theta, r / sqrt(h), days).unconverged
        return quadrature_warnings(unconverged, days, thetas, day_labels(self.table)[self.conditioning_days :])

    @cached_property
    def _coordinates(self) -> Coordinates:
        indices = np.concatenate([self.layout.indices(name) for name in (*MARGIN_FIELDS, *COPULA_FIELDS)])
        stationary, regressors = self.options.constraint != "in-sample", parameters.regressor_moments(self.table)
        has_level = stationary and bool(self.space.is_free[self._indices.k].all())
        return Coordinates(self._indices, stationary, has_level, self._size, regressors, indices[indices >= 0])

    def transform(self, transform: Transform) -> None:
        self.mean_model.transform(transform)
        self._coordinates.auto(transform)

    def make_constraint(self) -> compiled.Constraint:
        graph = Graph(varying_inputs=False)
        admissible = self._coordinates.is_admissible(self.traced_theta(graph.inputs(len(self.space.free))))
        levels = compile_transform(self._coordinates.paper, self.space, self.box)
        return compiled.Constraint(
            self.mean_model.constraint, Function(assemble(graph, [admissible], width=1)).routine(), levels
        )

    @property
    def support(self) -> Callable[..., bool]:
        return compiled.support

    def kernels(self) -> Kernels:
        """Without stationarity there is no level, and a pinned k cannot follow one: the blocks then move k."""
        levels = demcmc.Coordinates(compiled.from_level, compiled.to_level)
        return super().kernels()._replace(block_coordinates=levels if self._coordinates.has_level else None)

    def dynamics(self) -> ZoneDynamics:
        return ZoneDynamics(self)

    def blocks(self) -> list[list[str]]:
        return [*self.mean_model.blocks(), *parameters.paper_blocks(self.layout, self._indices)]

    def start(self, rng: np.random.Generator) -> Floats:
        theta = self.space.theta.copy()
        parameters.start_variances(
            theta, self.space.is_free, self._indices, self._size, self._coordinates.regressors, rng
        )
        for name, values in self.mean_model.start(rng).items():
            theta[self.layout.slices[name]] = values[self.layout.fields[name].mask]
        for e, edge in enumerate(self.edges):
            indices = [self.layout.indices(name)[e] for name in edge.family.parameter_names]
            if edge.family.name in ELLIPTICAL:
                theta[indices[:1]] = rng.uniform(-0.7, 0.7)
            else:
                theta[indices] = parameters.start_near(self._estimates[e], edge.family.ranges, rng)
        for name, field in self.layout.fields.items():
            if name in ("nu", "copula_nu"):
                theta[self.layout.slices[name]] = 2 + np.exp(rng.uniform(0, 3.5, field.size))
            elif name == "skew":
                theta[self.layout.slices[name]] = rng.uniform(-0.4, 0.4, field.size)
        return theta

    @cached_property
    def _estimates(self) -> Sequence[Floats]:
        """pyvinecopulib's estimates of the edges' parameters; its defaults if there are too few days for that."""
        families: list[PairFamily] = [edge.family for edge in self.edges]
        if self.mean_model.is_open.all(axis=1).sum() < LEAST_DAYS:
            return [np.ravel(family.bicop().parameters).copy() for family in families]
        return [estimate for _, estimate in fit_edges(self.table.values, families)]

    def violation(self, theta: Floats) -> str | None:
        if reason := self._undefined(theta) or self.mean_model.violation(theta):
            return reason
        equation = self.equation(theta)
        if self._coordinates.stationary:
            for at in np.flatnonzero((theta < 0) & (self.layout.gather("lower") == 0)):
                return f'{self.layout.labels[at]} is negative, which only constraint = "in-sample" allows'
            if not (stationary := checks.stationarity(equation)).holds:
                return f"the variances are not stationary: {stationary.reason}"
            if not (level := equation.level).min() > 0:
                return (
                    f"the level of the variance of {self.series[level.argmin()]} is {level.min():.4g}, not positive"
                )
            if self.options.constraint == "nonnegative" and theta[self._indices.k].min() <= 0:
                return 'k must be positive under constraint = "nonnegative"'
        return self._negative_in_sample(theta)

    @cached_property
    def _limits(self) -> list[tuple[int, str, float, float]]:
        """Where the margins and the copula are defined, which for degrees of freedom is more than their prior."""
        lower, upper = self.layout.gather("lower"), self.layout.gather("upper")
        wider = {"nu": (2 + 1e-9, math.inf), "copula_nu": (2, math.inf)}
        limits = []
        for at in self._coordinates.bounded:
            label, inset = self.layout.labels[at], 1e-15 * (lower[at] == -1)  # a correlation or a skew stays off ±1
            limits.append((at, label, *wider.get(label.partition("[")[0], (lower[at] + inset, upper[at] - inset))))
        return limits

    def _undefined(self, theta: Floats) -> str | None:
        """Why η has no density at theta, or None."""
        for at, label, lower, upper in self._limits:
            if not lower <= theta[at] <= upper:
                return f"{label} must lie between {lower:g} and {upper:g}"
        return None

    def _negative_in_sample(self, theta: Floats) -> str | None:
        if not len(self.mean_model.returns):
            return None
        variances = self.variances(theta)
        for day, zone in np.argwhere(~((variances > 0) & (variances < math.inf)))[:1]:
            row = day + self.conditioning_days
            when = f"day {row + 1}" if self.table.dates is None else self.table.dates[row]
            return f"the variance of {self.series[zone]} is {variances[day, zone]:.4g} on {when}"
        return None

    def loglik(self, theta: Floats) -> float:
        return -math.inf if self._undefined(self._checked(theta)) else super().loglik(theta)

    def pointwise(self, theta: Floats) -> Floats:
        if self._undefined(self._checked(theta)) or not np.isfinite(terms := super().pointwise(theta)).all():
            return np.full(len(self.mean_model.returns), -math.inf)
        return terms

    @cached_property
    def _filter(self) -> tuple[Function, Ints]:
        days, *_, h = self._traced(lambda theta: theta, self.layout.size)
        return Function(assemble(days.graph, [], h, width=days.lanes)), days.points

    def variances(self, theta: Floats) -> Floats:
        """(T, N) h_t over the days of the likelihood."""
        function, points = self._filter
        return function.daily(theta)[points // function.program.width, :, points % function.program.width]

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(self.mean_model.residuals(theta), self._covariances(theta, self.variances(theta)))

    def _covariances(self, theta: Floats, variances: Floats) -> Floats:
        """Masuhr (2017), eq. 11, with M = Σ."""
        sd, identity = np.sqrt(np.where(variances > 0, variances, np.nan)), np.eye(len(self.series), dtype=bool)
        return np.where(identity, variances[..., None], sd[..., :, None] * sd[..., None, :] * self.sigma(theta))

    def equation(self, theta: Floats) -> Equation:
        """The equation's matrices, with the regressors at their sample means. theta may have leading axes."""
        m = Equation(*self._indices.matrices(theta))
        return m._replace(k=m.k + (theta[..., self._indices.slopes] * self._coordinates.regressors[0]).sum(axis=-1))

    def level(self, theta: Floats) -> Floats:
        """(..., N) the long-run variances of eq. 17; NaN where theta is not stationary."""
        return self.equation(theta).level

    def draw_eta(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        """(count, N) innovations, given those of the first zones if some are `known`."""
        noise = rng.standard_normal((count, len(self.series)))
        return drawing.draw_innovations(theta, self.innovations, self._vine, noise, known)

    def sigma(self, theta: Floats) -> Floats:
        """(N, N) Σ, the correlation of η. It is a fixed function of theta, even where it is simulated."""
        return drawing.correlation(theta, self.innovations, self._vine)

    def tail_dependence(self, theta: Floats) -> Floats:
        """(E, 2, 2) by edge, the earlier zone's tail and the later zone's: 0 is the lower, 1 the upper."""
        return np.reshape([copula.taildep for copula in self.pair_copulas(theta)], (-1, 2, 2))

    def pair_copulas(self, theta: Floats) -> list[Any]:
        """Each edge as a `pyvinecopulib.Bicop`, which has Kendall's `tau` and much else."""
        values = np.zeros((len(self.edges), 3))
        values[: len(self._vine.edges)] = edge_parameters(theta, self._vine)
        return [edge.family.bicop(row) for edge, row in zip(self.edges, values.tolist(), strict=True)]

    def _free_run(self, theta: Floats, days: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """h and η, each (BURN_IN + days, N), from the level if there is one."""
        equation, eta = self.equation(theta), self.draw_eta(theta, BURN_IN + days, rng)
        start = equation.level if equation.level.min() > 0 else np.full(len(self.series), abs(equation.k).max())
        return equation.run(start, start, eta[None])[0], eta

    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        if reason := self._undefined(theta):
            raise InputError(f"Cannot simulate: {reason}.")
        variances, eta = self._free_run(theta, days, rng)
        for day in np.flatnonzero(np.isnan(variances[:, 0]))[:1]:
            when = f"on day {day - BURN_IN + 1}" if day >= BURN_IN else "during the burn-in"
            raise InputError(
                f"A simulated variance turned negative or infinite {when}. `demcmc check` says what these "
                "parameters lack; k > 0 with no negative link keeps every path positive."
            )
        return self.mean_model.returns_from(theta, (np.sqrt(variances) * eta)[None], from_end=False)[0, BURN_IN:]

    def forecast(
        self,
        theta: Floats,
        days: int,
        paths: int,
        rng: np.random.Generator,
        today: Mapping[str, float] | None = None,
    ) -> Paths:
        """`today` holds the first day's returns of the zones that have closed already."""
        equation, variances = self.equation(theta), self.variances(theta)[-1]
        last = self.mean_model.residuals(theta)[-1]
        squares = np.where(np.isnan(last), variances, last**2)
        returns = _leading_returns(today or {}, self.series)
        expected = self.mean_model.returns_from(theta, np.zeros((1, 1, len(self.series))), from_end=True)[0, 0]
        known = equation.standardise(variances, squares, returns - expected[: len(returns)])
        eta = np.empty((paths, days, len(self.series)))
        eta[:, 0] = self.draw_eta(theta, paths, rng, known.tolist())
        eta[:, 1:] = self.draw_eta(theta, paths * (days - 1), rng).reshape(paths, days - 1, len(self.series))
        future = equation.run(variances, squares, eta)
        simulated = self.mean_model.returns_from(theta, np.sqrt(future) * eta, from_end=True)
        return Paths(simulated, self._covariances(theta, future), np.isnan(future[:, -1, 0]))

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        """All days share their innovations."""
        equation, eta = Equation(*self._indices.matrices(theta)), self.draw_eta(theta, paths, rng)
        variances, residuals = self.variances(theta), self.mean_model.residuals(theta)
        squares, means = np.where(np.isnan(residuals), variances, residuals**2), self.mean_model.expected(theta)
        ks = equation.k + self.table.regressors[self.conditioning_days :] @ theta[self._indices.slopes].T
        h = [equation._replace(k=ks[t]).run(variances[t - 1], squares[t - 1], eta[:, None])[:, 0] for t in days]
        return means[days, None] + np.sqrt(h) * eta

    def review(self, thetas: Floats) -> Sequence[str]:
        return [*super().review(thetas), *self.mean_model.review(thetas)]

    def variance_formulas(self) -> Formulas:
        terms = written_sum(
            self.layout, k="k", A="A h{t}", G="G e{t}²", A_same="A_same h(t)", B="B e(t)²", D="D x(t)"
        )
        margins = zip(self.series, self.options.zone_margins(len(self.series)), strict=True)
        return {
            "Variance": f"h(t) = {terms}",
            "Margins": "e(t) / √h(t) has mean 0 and variance 1: "
            + ", ".join(f"{law} in {zone}" for zone, law in margins),
            "Copula": "A D-vine: "
            + ("; ".join(f"{edge.family} for {edge.label}" for edge in self.edges) or "no edges"),
        }

    def check(self, theta: Floats) -> dict[str, Verdict]:
        if reason := self._undefined(theta):
            raise InputError(f"These parameters define no model: {reason}.")
        rng, equation = np.random.default_rng(0), self.equation(theta)
        variances, path = self._free_run(theta, _CHECK_DAYS, rng)
        free = (self._indices.links >= 0) & self.space.is_free[self._indices.links]
        margins = drawing.margin_parameters(theta, self._vine)
        independent = self.innovations.has_gaussian_vine and not edge_parameters(theta, self._vine).any()
        eta = None if independent else self.draw_eta(theta, _CHECK_DRAWS, rng)
        mean = self.mean_model.violation(theta)
        return {
            "stationary": Verdict(False, mean) if mean else checks.stationarity(equation),
            "positive": self._positivity(theta),
            "identified": checks.regressor_flaw(self.table.regressors)
            or checks.identification(variances[BURN_IN:], path[BURN_IN:], free, self.series),
            "second_moments": checks.moments(equation, margins, eta, 1),
            "fourth_moments": checks.moments(equation, margins, eta, 2),
        }

    def _positivity(self, theta: Floats) -> Verdict:
        """Regressors are taken at the values in the sample that lower each variance most."""
        if reason := self._negative_in_sample(theta):
            return Verdict(False, reason)
        slopes = theta[self._indices.slopes]
        if slopes.any() and not self.table.days:
            return Verdict(None, "this depends on the regressors' values, and there are no data")
        lowest = (self.table.regressors @ slopes.T).min(axis=0) if slopes.any() else 0.0
        return checks.positivity(self.equation(theta)._replace(k=theta[self._indices.k] + lowest), self.series)


def _with_regressors(table: Table, names: Sequence[str]) -> Table:
    for name in names:
        if name not in table.regressor_names:
            raise InputError(f'[model] regressors: the table has no regressor "{name}".')
    columns = [table.regressor_names.index(name) for name in names]
    return replace(table, regressors=table.regressors[:, columns], regressor_names=tuple(names))


def _leading_returns(today: Mapping[str, float], names: Sequence[str]) -> Floats:
    for name, value in today.items():
        if name not in names:
            raise InputError(f'There is no zone "{name}". {suggest(name, names)}')
        if not math.isfinite(value):
            raise InputError(f"Today's return of {name} must be a number, not {value}.")
    for name in names[: len(today)]:
        if name not in today:
            raise InputError(f"Today's returns must be those of the first zones, so give that of {name} too.")
    return np.array([today[name] for name in names[: len(today)]], dtype=float)
