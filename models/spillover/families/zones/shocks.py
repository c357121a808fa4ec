"""The law of a day's standardised returns z = r / sqrt(h): Masuhr (2017), eqs. 10, 11, 13 and 14.

With Cholesky roots M = D D' and Σ = S S', z = D S⁻¹ η. Under his M = Σ, z is η. A free M is Lee and Long's (2009).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.errors import InputError
from demcmc.trace.functions import log
from demcmc.trace.graph import Value
from demcmc.trace.linalg import cholesky, solve
from spillover.correlation.constant import correlation_field, correlation_transform
from spillover.distributions import drawing
from spillover.distributions.density import Density, density
from spillover.distributions.innovations import COPULA_FIELDS, MARGIN_FIELDS, Innovations, Vine, edge_parameters
from spillover.distributions.pairs import ELLIPTICAL, PairFamily
from spillover.distributions.selection import LEAST_DAYS, fit_edges
from spillover.distributions.sigma import Sigma
from spillover.distributions.stretches import Stretches
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field
from spillover.parameters.notation import Formulas
from spillover.parameters.part import AnyFamily, Part
from spillover.parameters.transforms import Transform


def _near(centre: Floats, ranges: Sequence[tuple[float, float]], rng: np.random.Generator) -> Floats:
    """Values scattered about an estimate, by a unit normal on the logit scale of their ranges."""
    lower, upper = np.transpose(ranges)
    share = np.clip((np.array(centre) - lower) / (upper - lower), 2e-3, 1 - 2e-3)
    noise = rng.standard_normal(len(share)) * np.where(lower < 0, 0.1, 1.0)
    return lower + (upper - lower) / (1 + (1 / share - 1) * np.exp(noise))


class Shocks(Part):
    """z = η: the margins and the vine, which are this family's errors and its correlation."""

    def __init__(self, family: AnyFamily, innovations: Innovations) -> None:
        super().__init__(family)
        self.innovations = innovations

    @cached_property
    def vine(self) -> Vine:
        return self.innovations.vine(self.layout)

    @cached_property
    def bounded(self) -> Ints:
        """The indices of the margins' and the copula's parameters."""
        indices = np.concatenate([self.layout.indices(name) for name in (*MARGIN_FIELDS, *COPULA_FIELDS)])
        return indices[indices >= 0]

    def fields(self) -> list[Field]:
        return self.innovations.fields()

    def blocks(self) -> list[list[str]]:
        """Masuhr (2017), section 5.2: the margins, and the copula. Then M."""
        groups = MARGIN_FIELDS, COPULA_FIELDS, ["M"]
        return list(filter(None, ([name for name in names if name in self.layout.fields] for names in groups)))

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        fields = [field for name, field in self.layout.fields.items() if name in (*MARGIN_FIELDS, *COPULA_FIELDS)]
        values = {field.name: np.zeros(field.mask.shape) for field in fields}
        for e, edge in enumerate(self.innovations.edges):
            if edge.family.name in ELLIPTICAL:
                drawn = np.array([rng.uniform(-0.7, 0.7)])
            else:
                drawn = _near(self._estimates[e], edge.family.ranges, rng)
            for name, value in zip(edge.family.parameter_names, drawn, strict=False):
                values[name][e] = value
        for field in fields:
            if field.name in ("nu", "copula_nu"):
                values[field.name][field.mask] = 2 + np.exp(rng.uniform(0, 3.5, field.size))
            elif field.name == "skew":
                values["skew"][field.mask] = rng.uniform(-0.4, 0.4, field.size)
        return values

    @cached_property
    def _estimates(self) -> Sequence[Floats]:
        """pyvinecopulib's estimates of the edges' parameters; its defaults if there are too few days for that."""
        families: list[PairFamily] = [edge.family for edge in self.innovations.edges]
        if self.family.mean_model.is_open.all(axis=1).sum() < LEAST_DAYS:
            return [np.ravel(family.bicop().parameters).copy() for family in families]
        return [estimate for _, estimate in fit_edges(self.table.values, families)]

    def transform(self, transform: Transform) -> None:
        for index in self.bounded:
            transform.within_bounds(index)

    def formulas(self, shocks: str = "e(t) / √h(t)") -> Formulas:
        margins = (f"{law} in {zone}" for zone, law in zip(self.series, self.innovations.margins, strict=True))
        edges = "; ".join(f"{edge.family} for {edge.label}" for edge in self.innovations.edges)
        return {
            "Margins": f"{shocks} has mean 0 and variance 1: {', '.join(margins)}",
            "Copula": f"A D-vine: {edges or 'no edges'}",
        }

    def density(self, theta: Value, z: Value, days: Stretches) -> Density:
        return density(self.innovations, self.vine, theta, z, days)

    def draw_eta(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        noise = rng.standard_normal((count, len(self.innovations.names)))
        return drawing.draw_innovations(self.innovations, theta[self.bounded], noise, known)

    def draw(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        """(count, N) z, given that of the first series if some are `known`."""
        return self.draw_eta(theta, count, rng, known)

    def sigma(self, theta: Floats) -> Floats:
        """(N, N) the correlation of η."""
        return drawing.correlation(self.innovations, theta[self.bounded])

    def correlation(self, theta: Floats) -> Floats:
        """(N, N) M, that of z."""
        return self.sigma(theta)

    def margins(self, theta: Floats) -> Floats:
        """(N, 2) each zone's `nu` and `skew`: inf and 0 where it has none."""
        return np.where(self.vine.margins >= 0, theta[self.vine.margins], [np.inf, 0.0])

    def degrees(self, theta: Floats) -> Floats:
        """(N,) the order from which z has no moments: inf under normal tails."""
        return self.margins(theta)[:, 0]

    @property
    def may_depend(self) -> bool:
        return bool(self.vine.trees)

    def is_independent(self, theta: Floats) -> bool:
        return self.innovations.has_gaussian_vine and not edge_parameters(theta, self.vine).any()

    def pair_copulas(self, theta: Floats) -> list[Any]:
        values = np.zeros((len(self.innovations.edges), 3))
        values[: len(self.vine.edges)] = edge_parameters(theta, self.vine)
        return [edge.family.bicop(row) for edge, row in zip(self.innovations.edges, values.tolist(), strict=True)]

    @cached_property
    def _limits(self) -> list[tuple[int, str, float, float]]:
        """Where the margins and the copula are defined, which for degrees of freedom is more than their prior."""
        lower, upper = self.layout.gather("lower"), self.layout.gather("upper")
        wider = {"nu": (2 + 1e-9, math.inf), "copula_nu": (2, math.inf)}
        limits = []
        for at in self.bounded:
            label, inset = self.layout.labels[at], 1e-15 * (lower[at] == -1)  # a correlation or a skew stays off ±1
            limits.append((at, label, *wider.get(label.partition("[")[0], (lower[at] + inset, upper[at] - inset))))
        return limits

    def violation(self, theta: Floats) -> str | None:
        """Why z has no density at theta, or None."""
        for at, label, lower, upper in self._limits:
            if not lower <= theta[at] <= upper:
                return f"{label} must lie between {lower:g} and {upper:g}"
        return None


class MixedShocks(Shocks):
    """z = D S⁻¹ η, where M is a parameter. No zone may be closed."""

    def fields(self) -> list[Field]:
        if not self.family.mean_model.is_open.all():
            raise InputError(
                '[model] correlation = "free" mixes the zones\' innovations, so a closed zone cannot be integrated '
                'out. Use [data] missing = "drop", or correlation = "copula".'
            )
        return [*super().fields(), correlation_field(self.series, "M")]

    @cached_property
    def _indices(self) -> Ints:
        return self.layout.indices("M")

    @cached_property
    def _sigma(self) -> Sigma:
        return Sigma(self.innovations, self.vine)

    def start(self, rng: np.random.Generator) -> dict[str, Floats]:
        """M is the correlation of the returns on a few days at random, and of some days of noise."""
        values, table, n = super().start(rng), self.table, len(self.series)
        days = (table.values / table.scale)[rng.integers(table.days, size=10 * n)] if table.days else table.values
        return values | {"M": np.asarray(np.corrcoef(np.vstack([days, rng.standard_normal((2 * n, n))]).T))}

    def transform(self, transform: Transform) -> None:
        super().transform(transform)
        correlation_transform(transform, self._indices)

    def formulas(self, shocks: str = "η(t)") -> Formulas:
        mixing = "e(t) / √h(t) = chol(M) chol(Σ)⁻¹ η(t), where Σ is the correlation of η"
        return {"Correlation": mixing} | super().formulas(shocks)

    def correlation(self, theta: Value) -> Value:
        return np.where(self._indices >= 0, theta[self._indices], 1.0)

    def sigma(self, theta: Floats) -> Floats:
        return self._sigma(theta).astype(float)

    def _unmixing(self, theta: Value) -> Value:
        """S D⁻¹, which is lower triangular and takes z to η."""
        inverse = solve(cholesky(self.correlation(theta)), np.eye(len(self._indices)))[0]
        return cholesky(self._sigma(theta)) @ inverse

    def density(self, theta: Value, z: Value, days: Stretches) -> Density:
        unmixing = self._unmixing(theta)
        found = super().density(theta, unmixing @ z, days)
        return found._replace(log=found.log + days.is_day * sum(log(np.diag(unmixing))))

    def draw(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        unmixing, first = self._unmixing(theta).astype(float), slice(len(known))
        eta = self.draw_eta(theta, count, rng, (unmixing[first, first] @ np.asarray(known, float)).tolist())
        return eta @ np.linalg.inv(unmixing).T

    def degrees(self, theta: Floats) -> Floats:
        """Each z has a part of every earlier η."""
        return np.minimum.accumulate(super().degrees(theta))

    @property
    def may_depend(self) -> bool:
        return True

    def is_independent(self, theta: Floats) -> bool:
        return super().is_independent(theta) and not theta[self.layout.slices["M"]].any()

    def violation(self, theta: Floats) -> str | None:
        matrix = self.correlation(theta)
        is_definite = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0
        return super().violation(theta) or (None if is_definite else "M must be positive definite")

    def conditions(self, p: Coefficients) -> dict[str, Value]:
        return {"a positive definite M": solve(p.M, np.zeros(len(p.M)))[1]}

    def irregularity(self, theta: Floats) -> str | None:
        if self.innovations.is_normal and self.family.space.is_free[self.bounded].any():
            return (
                "with normal margins and a Gaussian vine the returns are normal with correlation M whatever Σ is, "
                "so copula_par is not identified. M and Σ can differ only under other margins or another copula"
            )
        return None

    def review(self, thetas: Floats) -> Sequence[str]:
        return [f'Under correlation = "free", {reason}.'] if (reason := self.irregularity(thetas[0])) else []
