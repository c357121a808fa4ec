"""Masuhr's equation for the zones' variances, as a part of a family."""

from functools import cached_property

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.adjoint import gradient
from demcmc.trace.function import Function, assemble
from demcmc.trace.graph import Graph, Value
from spillover.families.zones import kernels, verdicts
from spillover.families.zones.dynamics import ZoneDynamics
from spillover.families.zones.equation import Indices
from spillover.families.zones.links import MATRICES
from spillover.families.zones.ring import ring_transform
from spillover.families.zones.transform import Coordinates
from spillover.filtering.level import moments_of
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, link_labels, make_field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.part import Part, Verdicts
from spillover.parameters.selection import LinkTerm
from spillover.parameters.transforms import Transform, compile_transform

# Soft bounds of the priors, in units of the zones' mean squared returns.
_LINK_BOUND, _OWN_BOUND, _CONSTANT_BOUND = 20.0, 2.0, 100.0
_SLABS = {"G": 0.1, "B": 0.1, "A": 0.2, "A_same": 0.2}


class ZoneVariances(Part):
    """Its parameters are k, A, A_same, B, G and D."""

    runs_in_stretches = True

    @cached_property
    def size(self) -> Floats:
        """(N,) the mean of r²."""
        return self.family.mean_model.sizes**2

    @cached_property
    def indices(self) -> Indices:
        links = np.array([self.layout.indices(name) for name in MATRICES])
        slopes = self.layout.indices("D", (len(self.size), 0))
        return Indices(self.layout.indices("k"), links, slopes, self.family.ratio)

    @cached_property
    def regressor_moments(self) -> Floats:
        return moments_of(self.table.regressors)

    @cached_property
    def coordinates(self) -> Coordinates:
        stationary = self.options.constraint != "in-sample"
        has_level = stationary and bool(self.family.space.is_free[self.indices.k].all())
        return Coordinates(self.indices, stationary, has_level, self.size, self.regressor_moments)

    def fields(self) -> list[Field]:
        names, size, (centre, sd) = self.series, self.size, self.regressor_moments
        any_sign, signed = self.options.constraint == "in-sample", self.options.constraint != "nonnegative"
        bound = (_CONSTANT_BOUND + _LINK_BOUND * np.sum(abs(centre) / sd)) * size
        fields = [make_field("k", names, -bound if signed else 0.0, bound, soft=(signed, True))]
        for name, mask in zip(MATRICES, self.options.link_masks(names), strict=True):
            own_garch = np.eye(len(size), dtype=bool) & (name == "A")
            bound = np.where(own_garch, _OWN_BOUND if any_sign else 1.0, _LINK_BOUND * np.outer(size, 1 / size))
            lower, soft = -bound if any_sign else 0.0, (any_sign, ~own_garch | any_sign)
            fields.append(make_field(name, link_labels(names), lower, bound, mask=mask, soft=soft))
        if self.table.regressor_names:
            bound, labels = _LINK_BOUND * np.outer(size, 1 / sd), link_labels(names, self.table.regressor_names)
            fields.append(make_field("D", labels, -bound if signed else 0.0, bound, soft=(signed, True)))
        return fields

    def link_terms(self) -> list[LinkTerm]:
        ratio = np.outer(self.size, 1 / self.size)
        return [LinkTerm(self.layout.indices(name), ratio, scale) for name, scale in _SLABS.items()]

    def blocks(self) -> list[list[str]]:
        """Masuhr (2017), section 5.2: each zone's coefficients, and then the level."""
        rows = [np.append(self.indices.links[:, i], self.indices.slopes[i]) for i in range(len(self.series))]
        return [*filter(None, ([self.layout.labels[at] for at in row if at >= 0] for row in rows)), ["k"]]

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """Each a_ii lies anywhere in (0, 1), and a zone's other terms share the rest of its variance at random."""
        theta, is_free = self.family.space.theta.copy(), self.family.space.is_free
        size, (constants, links, slopes, ratio) = self.size, self.indices
        means = size, size, size * ratio, size * ratio
        for i, k in enumerate(constants):
            own = links[0, i, i]
            if own >= 0 and is_free[own]:
                theta[own] = rng.uniform(0, 0.98) if rng.random() < 0.5 else 1 - 10 ** rng.uniform(-2, -0.5)
            terms = [(at, means[m][j]) for (m, j), at in np.ndenumerate(links[:, i]) if at >= 0]
            drawn = [(at, mean) for at, mean in terms if is_free[at] and at != own] + [(k, 1.0)] * int(is_free[k])
            taken = sum(theta[at] * mean for at, mean in terms if (at, mean) not in drawn)
            room = max(size[i] - taken, 0.01 * size[i])
            for (at, mean), share in zip(drawn, rng.dirichlet(np.ones(len(drawn))), strict=True):
                theta[at] = room * share / mean * (rng.lognormal(0, 0.3) if at == k else 1.0)
            for at, centre, sd in zip(slopes[i], *self.regressor_moments, strict=True):
                if is_free[at]:
                    theta[at] = 0.05 * rng.random() * max(theta[k], 0) / (sd + abs(centre))
        return {"k": theta[constants], **dict(zip(MATRICES, theta[links], strict=True)), "D": theta[slopes]}

    def transform(self, transform: Transform) -> None:
        assets = np.count_nonzero(self.family.zone == 0) if transform.wide and self.coordinates.stationary else 0
        for asset in range(assets):
            ring_transform(transform, self.indices, self.size, np.arange(asset, len(self.series), assets))
        self.coordinates.auto(transform)

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        """The likelihood itself asks that every h in the sample be positive."""
        if not self.coordinates.stationary:
            return {}
        level, pivots = self.coordinates.level_and_pivots(self.layout.flatten(p))
        return {"stationary variances": pivots, "a positive level": level}

    def support_data(self) -> kernels.Constraint:
        graph, family = Graph(varying_inputs=False), self.family
        theta = family.traced_theta(x := graph.inputs(len(family.space.free)))
        slopes = gradient(self.coordinates.clearance(theta), x) if family.has_walls else ()
        levels = compile_transform(self.coordinates.paper, family.space, family.box)
        return kernels.Constraint(levels, Function(assemble(graph, [0.0, *slopes], width=1)).routine())

    def violation(self, theta: Floats) -> str | None:
        return verdicts.violation(self.family, theta)

    def verdicts(self, theta: Floats, earlier: Verdicts) -> Verdicts:
        return verdicts.verdicts(self.family, theta)

    def dynamics(self) -> ZoneDynamics:
        return ZoneDynamics(self.family)

    def formulas(self) -> Formulas:
        options = self.options
        earlier, today = ("RV{t}", "RV(t)") if options.takes_realized else ("e{t}²", "e(t)²")
        terms = {"A": "A h{t}", "G": f"G {earlier}", "A_same": "A_same h(t)", "B": f"B {today}"}
        rows = {"Variance": f"h(t) = {written_sum(self.layout, k='k', **terms, D='D x(t)')}"}
        if options.sessions:
            size = options.sessions.count(options.sessions[0])
            groups = "; ".join(", ".join(self.series[i : i + size]) for i in range(0, len(self.series), size))
            rows["Sessions"] = f"No link acts within the day between the series of one session: {groups}"
        if options.takes_realized:
            rows["News"] = (
                "RV is the session's realised variance, which the likelihood takes as given. Simulations draw it "
                "as ratio ∘ (weight ∘ e² + (1 − weight) ∘ h) ∘ u, with u log-normal of mean 1"
            )
        return rows
