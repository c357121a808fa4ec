"""Volatility spillovers between trading zones that overlap: Masuhr (2017)."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

import demcmc
from demcmc.arrays import Floats
from demcmc.trace.adjoint import gradient
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph
from spillover.correlation.constant import correlation_transform
from spillover.data.table import Table
from spillover.distributions.pairs import ELLIPTICAL, PairFamily
from spillover.distributions.selection import LEAST_DAYS, fit_edges
from spillover.families.interface import Kernels, Paths, Verdict
from spillover.families.zones import kernels as compiled
from spillover.families.zones import parameters, verdicts
from spillover.families.zones.base import ZonesOnSample
from spillover.families.zones.dynamics import ZoneDynamics
from spillover.families.zones.formulas import formulas
from spillover.families.zones.options import ZonesOptions
from spillover.families.zones.paths import forecast, one_day_paths, simulate
from spillover.families.zones.ring import ring_transform
from spillover.families.zones.transform import Coordinates
from spillover.parameters.notation import Formulas
from spillover.parameters.selection import LinkTerm
from spillover.parameters.transforms import Transform, compile_transform

_SLABS = {"G": 0.1, "B": 0.1, "A": 0.2, "A_same": 0.2}
_WIDE = 45  # parameters


class Zones(ZonesOnSample):
    """With what the samplers, the simulator and the analyses ask for."""

    name = "zones"
    options_type = ZonesOptions
    errors_key = "margins"

    def link_terms(self) -> list[LinkTerm]:
        ratio = np.outer(self.size, 1 / self.size)
        return [LinkTerm(self.layout.indices(name), ratio, scale) for name, scale in _SLABS.items()]

    @cached_property
    def _coordinates(self) -> Coordinates:
        stationary = self.options.constraint != "in-sample"
        has_level = stationary and bool(self.space.is_free[self.indices.k].all())
        return Coordinates(
            self.indices, stationary, has_level, self.size, self.regressor_moments, self.shocks.bounded
        )

    @property
    def is_wide(self) -> bool:
        return self.options.sessions is not None and len(self.space.free) > _WIDE

    def transform(self, transform: Transform) -> None:
        self.mean_model.transform(transform)
        assets = np.count_nonzero(self.zone == 0) if transform.wide and self._coordinates.stationary else 0
        for asset in range(assets):
            ring_transform(transform, self.indices, self.size, np.arange(asset, len(self.series), assets))
        self._coordinates.auto(transform)
        correlation_transform(transform, self.layout.indices("M", (0, 0)))

    def make_constraint(self) -> compiled.Constraint:
        graph, coordinates = Graph(varying_inputs=False), self._coordinates
        theta = self.traced_theta(x := graph.inputs(len(self.space.free)))
        admissible = coordinates.is_admissible(theta, self.shocks.conditions(theta))
        slopes = gradient(coordinates.clearance(theta), x) if self.support_normal else ()
        stationary, normal = (
            Function(assemble(graph, outputs, width=1)).routine() for outputs in ([admissible], [0.0, *slopes])
        )
        levels = compile_transform(coordinates.paper, self.space, self.box)
        return compiled.Constraint(self.mean_model.constraint, stationary, levels, normal)

    @property
    def support(self) -> Callable[..., bool]:
        return compiled.support

    @property
    def support_normal(self) -> Callable[..., None] | None:
        return compiled.support_normal if self.is_wide and self._coordinates.stationary else None

    def kernels(self) -> Kernels:
        """Without stationarity there is no level, and a pinned k cannot follow one: the blocks then move k."""
        levels = demcmc.Coordinates(compiled.from_level, compiled.to_level)
        return super().kernels()._replace(block_coordinates=levels if self._coordinates.has_level else None)

    def dynamics(self) -> ZoneDynamics:
        return ZoneDynamics(self)

    def blocks(self) -> list[list[str]]:
        return [*self.mean_model.blocks(), *parameters.paper_blocks(self.layout, self.indices)]

    def start(self, rng: np.random.Generator) -> Floats:
        theta = self.space.theta.copy()
        parameters.start_variances(theta, self.space.is_free, self.indices, self.size, self.regressor_moments, rng)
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
            elif name == "M":
                theta[self.layout.slices[name]] = parameters.start_correlation(self.table, rng)[field.mask]
        return theta

    @cached_property
    def _estimates(self) -> Sequence[Floats]:
        """pyvinecopulib's estimates of the edges' parameters; its defaults if there are too few days for that."""
        families: list[PairFamily] = [edge.family for edge in self.edges]
        if self.mean_model.is_open.all(axis=1).sum() < LEAST_DAYS:
            return [np.ravel(family.bicop().parameters).copy() for family in families]
        return [estimate for _, estimate in fit_edges(self.table.values, families)]

    def violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self, theta)

    def check(self, theta: Floats) -> dict[str, Verdict]:
        return verdicts.verdicts(self, theta)

    def irregularity(self, theta: Floats) -> str | None:
        return verdicts.unseen_copula(self)

    def review(self, thetas: Floats) -> Sequence[str]:
        reason = verdicts.unseen_copula(self)
        unseen = [f'Under correlation = "free", {reason}.'] if reason else []
        return [*super().review(thetas), *self.mean_model.review(thetas), *unseen]

    def variance_formulas(self) -> Formulas:
        return formulas(self)

    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        return self.simulate_table(theta, days, rng).values

    def simulate_table(self, theta: Floats, days: int, rng: np.random.Generator) -> Table:
        return simulate(self, theta, days, rng)

    def forecast(
        self,
        theta: Floats,
        days: int,
        paths: int,
        rng: np.random.Generator,
        today: Mapping[str, float] | None = None,
    ) -> Paths:
        """`today` holds the first day's returns of the zones that have closed already.

        Under realised news it also holds their realised variances, as "tokyo_realized".
        """
        return forecast(self, theta, days, paths, rng, today or {})

    def one_day_paths(self, theta: Floats, days: range, paths: int, rng: np.random.Generator) -> Floats:
        return one_day_paths(self, theta, days, paths, rng)
