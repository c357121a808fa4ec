"""The admissible set, and the coordinates in which the samplers move."""

import functools
import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import asinh, atanh, hypot, minimum, sinh, sqrt, tanh
from demcmc.trace.graph import Value
from demcmc.trace.linalg import solve
from spillover.families.zones.equation import Indices, Matrices
from spillover.parameters.transforms import LINEAR, SINH, SQUARE, TANH, Curve, Transform

_LEAST_ROOM = 0.05  # about the distance from 1 within which a coefficient of A is hard to tell from 1
_LEAST_SHARE = 0.1  # keeps `_link_curve` a square root near zero in a zone that no shock drives

# a = tanh² u with u > 0. It stretches both ends of [0, 1), where a piles up.
_OWN_GARCH = Curve(lambda u: tanh(u) ** 2, lambda u: 2 * tanh(u) * (1 - tanh(u) ** 2), lambda a: atanh(sqrt(a)))


def _link_curve(c: Value) -> Curve:
    """w with (c + w)⁴ − c⁴ = (sinh(u) / 2)² and u > 0.

    Near zero, where w may pile up, u goes as its square root. Further out u is the logarithm of c + w, the whole
    share of the zone's variance that is not constant, which the data tell far better than its parts.
    """

    def whole(u: Value) -> Value:
        return sqrt(sqrt(c**4 + (0.5 * sinh(u)) ** 2))

    return Curve(
        lambda u: (0.5 * sinh(u)) ** 2 / ((whole(u) + c) * (whole(u) ** 2 + c * c)),
        lambda u: sinh(u) * sqrt(0.25 + (0.5 * sinh(u)) ** 2) / (4 * whole(u) ** 3),
        lambda w: asinh(2 * sqrt(w * (2 * c + w) * (c * c + (c + w) ** 2))),
    )


class Coordinates(NamedTuple):
    indices: Indices
    stationary: bool  # whether the constraint asks for it, and so for links that are not negative
    has_level: bool  # whether a level can stand in for k: the model is stationary and no entry of k is pinned
    size: Floats  # (N,) the mean of r²
    regressors: Floats  # (2, K) their means and standard deviations

    def _system(self, theta: Value, *, in_sample: bool) -> tuple[Value, Value]:
        """M and c, where M level = k + c.

        The level is eq. 17's; or `in_sample`, the one that h would settle on if every r² stayed at its mean.
        """
        m, constant = self.indices.matrices(theta), (theta[self.indices.slopes] * self.regressors[0]).sum(axis=1)
        system = np.eye(len(m.k)) - m.A - m.A_same
        return (system, constant + (m.B + m.G) @ self.size) if in_sample else (system - m.B - m.G, constant)

    def level_and_pivots(self, theta: Value) -> tuple[Value, Value]:
        """Of eq. 17. The model is admissible where all are positive, which needs no eigenvalue.

        For links that are not negative, the roots of (I − A_same − B)⁻¹(A + G) are inside the unit circle just when
        eq. 17's matrix is an M-matrix, which is when every pivot is positive.
        """
        system, constant = self._system(theta, in_sample=False)
        return solve(system, theta[self.indices.k] + constant)

    def clearance(self, theta: Value) -> Value:
        """A smooth number that passes through 0 where the model loses its stationarity or its positive level."""
        level, pivots = self.level_and_pivots(theta)
        return functools.reduce(minimum, math.prod(pivots) * np.append(1.0, level / self.size))

    def _level(self, transform: Transform, *, in_sample: bool) -> None:
        """A level stands in for k. The sample's is in units of the mean of r²."""
        k, units = self.indices.k, self.size if in_sample else np.ones(len(self.size))
        system, constant = self._system(transform.theta, in_sample=in_sample)
        if not transform.forward:
            transform.u[k] = solve(system, transform.theta[k] + constant)[0] / units
            return
        transform.theta[k] = system @ (transform.u[k] * units) - constant
        for factor in solve(system, np.zeros(len(k)))[1] * units:
            transform.stretch(factor)

    def _zone(self, transform: Transform, i: int) -> None:
        """Zone i's coefficients, each in units of what its own a_ii leaves over; shocks in the root of that."""
        links, size = Matrices(self.indices.k, *self.indices.links), self.size
        own = links.A[i, i]
        has_walls = transform.wide and self.stationary  # a coefficient is then linear near 0, where it is reflected
        transform.entry(own, TANH if has_walls else _OWN_GARCH if self.stationary else LINEAR)
        if has_walls and own >= 0 and transform.is_free[own]:
            transform.walls[0, own] = 0.0
        room = 1 - transform[own] if self.stationary or own < 0 else hypot(1 - transform[own], _LEAST_ROOM)
        driven = 0.0  # what the terms so far add to h, on average
        for name in ("B", "G", "A", "A_same"):
            row, is_shock = getattr(links, name)[i], name in ("B", "G")
            for j in np.flatnonzero((row >= 0) & (row != own)):
                curve = SQUARE if is_shock else _link_curve(_LEAST_SHARE + driven / (room * size[i]))
                scale = (sqrt(room) if is_shock else room) * size[i] / size[j]
                if has_walls:
                    curve, scale = (LINEAR, scale) if is_shock else (SINH, scale * _LEAST_SHARE)
                transform.entry(row[j], curve if self.stationary else LINEAR, scale=scale)
                driven += transform[row[j]] * size[j] * (self.indices.ratio[j] if is_shock else 1.0)
        for index, mean, sd in zip(self.indices.slopes[i], *self.regressors, strict=True):
            transform.entry(index, scale=room * size[i] / sd)
            driven += transform[index] * mean
        if not self.has_level:  # then k is measured from the value that makes the mean of h that of r²
            transform.entry(links.k[i], LINEAR, size[i] * (1 - transform[own]) - driven, room * size[i])

    def auto(self, transform: Transform) -> None:
        """The coordinates of the `auto` scheme, in which the posterior is nearer to normal.

        The sample's level stands in for k. That is near the mean of r² whatever the other parameters, while the
        level of eq. 17 runs off to infinity as the persistence nears 1.
        """
        for i in range(len(self.size)):
            self._zone(transform, i)
        if self.has_level:
            self._level(transform, in_sample=True)

    def paper(self, transform: Transform) -> None:
        """Masuhr's coordinates: natural ones, with the level of eq. 17 for k."""
        for index in range(len(transform.theta)):
            transform.entry(index)
        if self.has_level:
            self._level(transform, in_sample=False)
