"""The law of a day's standardised returns z = r / sqrt(h): Masuhr (2017), eqs. 10, 11, 13 and 14.

With Cholesky roots M = D D' and Σ = S S', z = D S⁻¹ η. Under his M = Σ, z is η. A free M is Lee and Long's (2009).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import log
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import cholesky, solve
from spillover.distributions import drawing
from spillover.distributions.density import Density, density
from spillover.distributions.innovations import COPULA_FIELDS, MARGIN_FIELDS, Innovations, edge_parameters
from spillover.distributions.sigma import Sigma
from spillover.distributions.stretches import Stretches
from spillover.parameters.layout import Layout


class Shocks:
    """z = η."""

    def __init__(self, innovations: Innovations, layout: Layout) -> None:
        self.innovations, self.layout, self.vine = innovations, layout, innovations.vine(layout)
        indices = np.concatenate([layout.indices(name) for name in (*MARGIN_FIELDS, *COPULA_FIELDS)])
        self.bounded: Ints = indices[indices >= 0]  # the margins' and the copula's parameters

    def density(self, theta: Value, z: Value, days: Stretches) -> Density:
        return density(self.innovations, self.vine, theta, z, days)

    def draw_eta(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        noise = rng.standard_normal((count, len(self.innovations.names)))
        return drawing.draw_innovations(theta, self.innovations, self.vine, noise, known)

    def draw(self, theta: Floats, count: int, rng: np.random.Generator, known: Sequence[float] = ()) -> Floats:
        """(count, N) z, given that of the first series if some are `known`."""
        return self.draw_eta(theta, count, rng, known)

    def sigma(self, theta: Floats) -> Floats:
        """(N, N) the correlation of η."""
        return drawing.correlation(theta, self.innovations, self.vine)

    def correlation(self, theta: Floats) -> Floats:
        """(N, N) M, that of z."""
        return self.sigma(theta)

    def degrees(self, theta: Floats) -> Floats:
        """(N,) the order from which z has no moments: inf under normal tails."""
        return drawing.margin_parameters(theta, self.vine)[:, 0]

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

    def undefined(self, theta: Floats) -> str | None:
        """Why z has no density at theta, or None."""
        for at, label, lower, upper in self._limits:
            if not lower <= theta[at] <= upper:
                return f"{label} must lie between {lower:g} and {upper:g}"
        return None

    def conditions(self, theta: Value) -> Value:
        """Traced values that must be positive."""
        return array([])


class MixedShocks(Shocks):
    """z = D S⁻¹ η, where M is a parameter. No zone may be closed."""

    def __init__(self, innovations: Innovations, layout: Layout) -> None:
        super().__init__(innovations, layout)
        self._indices, self._sigma = layout.indices("M"), Sigma(innovations, self.vine)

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

    def undefined(self, theta: Floats) -> str | None:
        matrix = self.correlation(theta)
        is_definite = np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > 0
        return super().undefined(theta) or (None if is_definite else "M must be positive definite")

    def conditions(self, theta: Value) -> Value:
        return solve(self.correlation(theta), np.zeros(len(self._indices)))[1]
