"""Volatility spillovers between trading zones that overlap: Masuhr (2017)."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

import demcmc
from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.job import Choice
from demcmc.trace.function import Function, assemble
from demcmc.trace.functions import log_where, sqrt, where
from demcmc.trace.graph import Value
from spillover.data.table import Table
from spillover.distributions.density import quadrature_warnings
from spillover.distributions.innovations import Edge, Innovations, make_edges
from spillover.distributions.selection import fit_edges
from spillover.distributions.stretches import Stretches
from spillover.families.compiling import Kernels
from spillover.families.defaults import is_open
from spillover.families.family import Family, Filtered
from spillover.families.record import day_labels
from spillover.families.zones import filtering, kernels, paths
from spillover.families.zones.equation import Matrices
from spillover.families.zones.links import zone_numbers
from spillover.families.zones.news import HOW_TO_GIVE, NewsLaw, checked_realized, sample_ratio
from spillover.families.zones.options import ZonesOptions
from spillover.families.zones.shocks import MixedShocks, Shocks
from spillover.families.zones.variances import ZoneVariances
from spillover.filtering.likelihood import Trace
from spillover.parameters.part import Part


class Zones(Family[ZonesOptions]):
    """theta holds the mean's parameters, k, A, A_same, B, G, D, the margins', the copula's, and M.

    zone   (N,) each series' zone, by number.
    ratio  (N,) the mean of the news over h, which is 1 for squares.
    """

    name = "zones"
    options_type = ZonesOptions
    errors_key = "margins"
    simulate_table = paths.simulate_table
    forecast = paths.forecast
    one_day_paths = paths.one_day_paths

    def __init__(self, options: ZonesOptions, table: Table) -> None:
        n, table = len(table.names), table.with_regressors(options.regressors)
        if options.sessions is None and table.sessions:
            options = options.model_copy(update={"sessions": list(table.sessions)})
        self.zone = zone_numbers(options.sessions, table.names)
        asked = options.edge_families(n)
        families = [family for family in asked if family is not None]
        if None in asked:
            families = [family for family, _ in fit_edges(table.values, asked)]
            options = options.model_copy(update={"copula": [str(family) for family in families]})
        self.innovations = Innovations(table.names, options.zone_margins(n), make_edges(table.names, families))
        self.ratio, self._realized = np.ones(n), None
        if options.takes_realized:
            realized, law = checked_realized(table), options.realized_law
            found = sample_ratio(table, realized)
            self.ratio = law.by_series("ratio", n) if law else found
            self._realized = realized[options.mean_orders[0] :] / self.ratio
        super().__init__(options, table)

    def own_choices(self) -> Iterator[Choice]:
        overlap = self.table.overlap
        if self.options.takes_realized and overlap is not None and (np.triu(overlap, 1) > 0).any():
            reason = "a realised variance would otherwise hold some of the next zone's own moves"
            yield Choice({"realized_until": "next-open"}, reason, "data")
        if is_open(self, "copula") and self.edges:
            yield Choice({"copula": "student"}, "large moves of the same day can otherwise pass for a link")

    def make_parts(self) -> list[Part]:
        self.shocks = (MixedShocks if self.options.correlation == "free" else Shocks)(self, self.innovations)
        return [ZoneVariances(self), self.shocks]

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The vine's edges tree by tree, each with `earlier`, `later`, `label` and `family`."""
        return self.innovations.edges

    @property
    def is_targeted(self) -> bool:
        return self.options.takes_realized and self.options.realized_law is None

    @property
    def is_wide(self) -> bool:
        return self.options.sessions is not None and super().is_wide

    @property
    def has_walls(self) -> bool:
        """Whether trajectories are reflected where stationarity ends."""
        return self.is_wide and self.variance.coordinates.stationary

    def kernels(self) -> Kernels:
        """Without stationarity there is no level, and a pinned k cannot follow one: the blocks then move k."""
        has_level = self.variance.coordinates.has_level
        levels = demcmc.Coordinates(kernels.from_level, kernels.to_level) if has_level else None
        normal = kernels.support_normal if self.has_walls else None
        return super().kernels()._replace(block_coordinates=levels, support_normal=normal)

    def _traced(self, whole: Callable[[Value], Value], size: int) -> tuple[Stretches, Value, Value, Value, Value]:
        """The days; the graph's inputs and theta; r_t and h_t."""
        days = Stretches(self.mean_model.is_open, specialise=self.innovations.is_normal)
        theta = whole(inputs := days.graph.inputs(size))
        r = filtering.residuals(self.mean_model, theta, days)
        regressors = days.columns(self.table.regressors[self.conditioning_days :])
        shifts = (theta[self.variance.indices.slopes] * regressors).sum(axis=1)
        m, first = self.variance.indices.matrices(theta), self.options.presample == "first"
        news = None if self._realized is None else days.columns(np.nan_to_num(self._realized))
        h = filtering.variances(m, r, news, shifts, days, self.mean_model.is_fitted, first=first)
        return days, inputs, theta, r, where(days.is_day, h, 1.0)

    def trace(self, whole: Callable[[Value], Value], size: int) -> Trace:
        """ln L = Σ ln f(r_t / sqrt(h_t)) − ½ Σ ln h_it."""
        days, inputs, theta, r, h = self._traced(whole, size)
        daily = self.shocks.density(theta, r / sqrt(h), days).log - 0.5 * sum(map(log_where, days.is_open, h))
        return Trace(days.graph, inputs, daily, days.lanes, days.points)

    def inaccuracies(self, thetas: Floats) -> Sequence[str]:
        if self.mean_model.is_open.all() or self.innovations.has_gaussian_vine:
            return ()
        days, _, theta, r, h = self._traced(lambda theta: theta, self.layout.size)
        unconverged = self.shocks.density(theta, r / sqrt(h), days).unconverged
        return quadrature_warnings(unconverged, days, thetas, day_labels(self.table)[self.conditioning_days :])

    def loglik(self, theta: Floats) -> float:
        return -math.inf if self.shocks.violation(self._checked(theta)) else super().loglik(theta)

    def pointwise(self, theta: Floats) -> Floats:
        if self.shocks.violation(self._checked(theta)) or not np.isfinite(terms := super().pointwise(theta)).all():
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

    def negative_in_sample(self, theta: Floats) -> str | None:
        """Where a variance of the sample is not positive, or None."""
        if not len(self.mean_model.returns):
            return None
        variances = self.variances(theta)
        for day, zone in np.argwhere(~((variances > 0) & (variances < math.inf)))[:1]:
            row = day + self.conditioning_days
            when = f"day {row + 1}" if self.table.dates is None else self.table.dates[row]
            return f"the variance of {self.series[zone]} is {variances[day, zone]:.4g} on {when}"
        return None

    def history(self, theta: Floats) -> tuple[Floats, Floats]:
        """(T, N) h, and the news as `equation` takes it: r² or RV / ratio, and h where a zone is closed."""
        variances = self.variances(theta)
        news = self.mean_model.residuals(theta) ** 2 if self._realized is None else self._realized
        return variances, np.where(np.isnan(news), variances, news)

    def news_law(self, theta: Floats) -> NewsLaw:
        """The law of the news given h: that of `realized_law`, or else the fitted days' at theta."""
        n, fitted = len(self.series), self.mean_model.is_fitted
        if self._realized is None:
            return NewsLaw(np.ones(n), np.zeros((n, n)))
        if law := self.options.realized_law:
            return NewsLaw(law.by_series("weight", n), np.diag(law.by_series("sd", n) ** 2))
        if not fitted.any():
            raise InputError(
                f'Without data, news = "realized" needs a law for the realised variances: {HOW_TO_GIVE}.'
            )
        h = np.where((h := self.variances(theta)[fitted]) > 0, h, np.nan)
        return NewsLaw.estimate(self.mean_model.residuals(theta)[fitted] / np.sqrt(h), self._realized[fitted] / h)

    def filter(self, theta: Floats) -> Filtered:
        return Filtered(self.mean_model.residuals(theta), self.covariances(theta, self.variances(theta)))

    def covariances(self, theta: Floats, variances: Floats) -> Floats:
        """Masuhr (2017), eq. 11."""
        sd, identity = np.sqrt(np.where(variances > 0, variances, np.nan)), np.eye(len(self.series), dtype=bool)
        products = sd[..., :, None] * sd[..., None, :]
        return np.where(identity, variances[..., None], products * self.shocks.correlation(theta))

    def equation(self, theta: Floats) -> Matrices:
        """The equation's matrices, with the regressors at their sample means. theta may have leading axes."""
        indices, means = self.variance.indices, self.variance.regressor_moments[0]
        m = indices.matrices(theta)
        return m._replace(k=m.k + (theta[..., indices.slopes] * means).sum(axis=-1))

    def level(self, theta: Floats) -> Floats:
        """(..., N) the long-run variances of eq. 17; NaN where theta is not stationary."""
        return self.equation(theta).level

    def sigma(self, theta: Floats) -> Floats:
        """(N, N) Σ, the correlation of η. It is a fixed function of theta, even where it is simulated."""
        return self.shocks.sigma(theta)

    def tail_degrees(self, theta: Floats) -> Floats:
        """The fewest degrees of freedom in each zone. A product that B makes has one shock of each at most."""
        return self.shocks.degrees(theta).reshape(self.zone[-1] + 1, -1).min(axis=1)

    def tail_dependence(self, theta: Floats) -> Floats:
        """(E, 2, 2) by edge, the earlier zone's tail and the later zone's: 0 is the lower, 1 the upper."""
        return np.reshape([copula.taildep for copula in self.pair_copulas(theta)], (-1, 2, 2))

    def pair_copulas(self, theta: Floats) -> list[Any]:
        """Each edge as a `pyvinecopulib.Bicop`, which has Kendall's `tau` and much else."""
        return self.shocks.pair_copulas(theta)

    def simulate(self, theta: Floats, days: int, rng: np.random.Generator) -> Floats:
        return self.simulate_table(theta, days, rng).values
