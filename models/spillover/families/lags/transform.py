"""The sampler's coordinates for `eccc` and `egarch`.

Entry by entry, each row of B is measured by its distance from a unit root, A in proportion to that distance, and
omega by the mean that it gives to x. That serves every model. A full B of either sign, with nothing pinned, has
better coordinates: see `spillover.families.lags.responses`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import hypot, log, sqrt
from demcmc.trace.graph import Value
from demcmc.trace.linalg import invert, product
from spillover.families.lags.constraint import LagIndices, Terms
from spillover.families.lags.responses import flatten, pivot_order, unflatten
from spillover.parameters.layout import Layout
from spillover.parameters.transforms import EXP, LINEAR, SINH, SQUARE, Transform

_DISCOUNT = 0.98  # keeps the responses finite at a unit root


class Shape(NamedTuple):
    """How an equation's news relates to its state x."""

    mean_arch: Value  # E f / x, for all series or for each
    mean_leverage: float  # E g / x
    feedback: float  # d E f / d x with the data held fixed
    arch_scale: Callable[[Value], Value]  # the size of A at a distance of B from a unit root
    discounted: bool  # whether omega's coordinate sees the discounted B where the responses do
    has_loose_mean: bool = False  # whether a level that moves slowly can make up for the mean of x


class LagTransform:
    def __init__(
        self,
        transform: Transform,
        indices: LagIndices,
        shape: Shape,
        layout: Layout,
        typical: Floats,
        regressor_sds: Floats,
    ) -> None:
        """Square roots for coefficients that pile up at 0, unless Theorem 1's slanted bounds pass close by."""
        self._transform, self._indices, self._shape = transform, indices, shape
        self._typical, self._regressor_sds = typical, regressor_sds
        self._terms = terms = Terms(*indices.terms)
        self._ratio = np.outer(indices.units, 1 / indices.units)
        self._at_zero = (layout.gather("lower") == 0) & ~layout.gather("soft_lower")
        full = len(typical) > 1 and bool((terms.garch[0] >= 0).all())
        self._slanted = full and not self._at_zero[terms.garch[0, 0, 0]]
        leading = np.concatenate([terms.arch[0].ravel(), terms.garch[0].ravel(), indices.omega])
        self._by_responses = self._slanted and bool((transform.is_free & ~transform.is_switched)[leading].all())
        # The distance from a unit root within which B's coordinate is linear.
        self._bend = 0.1 if shape.has_loose_mean else 0.02 if full else 0.002

    def run(self, returns: Floats) -> None:
        for i in range(len(self._typical)):
            self._row(i)
        if self._by_responses:
            self._responses(pivot_order(returns))
        self._intercept()

    def _coefficient(self, index: int, scale: Value) -> None:
        is_square = self._at_zero[index] and not (self._slanted or self._transform.wide)
        self._transform.entry(index, SQUARE if is_square else LINEAR, scale=scale)

    def _lag_sum(self, indices: Ints) -> Value:
        return np.where(indices >= 0, self._transform.theta[indices], 0.0).sum(axis=0)

    def _later_news(self) -> Value:
        """(N, N) what else a shock adds on average, beside the first lag of A."""
        arch, leverage, _ = self._terms
        return self._shape.mean_leverage * self._lag_sum(leverage[:1]) + self._lag_sum(arch[1:])

    def _row(self, i: int) -> None:
        """Row i of the matrices, and of D, but for what `_responses` covers.

        The data see the row's sum in B best, and on the scale of its distance from 1. So the own first lag comes
        last, as 1 − the sum = bend sinh(u): a logarithm that carries on through the unit root. A in proportion to
        that distance keeps the mean of h; in proportion to its root, the variance of ln h.
        """
        transform, indices, (arch, leverage, garch) = self._transform, self._indices, self._terms
        skipped, own, ratio, distance = int(self._by_responses), garch[0, i, i], self._ratio[i], 1.0
        transform.entry(indices.delta[i])
        for index, sd in zip(indices.loadings[i], self._regressor_sds, strict=True):
            transform.entry(index, scale=indices.units[i] / sd)
        for (_, j), index in np.ndenumerate(garch[skipped:, i]):
            if index != own:
                self._coefficient(index, ratio[j])
                distance -= transform[index] / ratio[j]
        if not skipped:
            transform.entry(own, SINH, distance, -self._bend)
        scale = self._shape.arch_scale(0.1 if skipped else hypot(distance - transform[own], self._bend))
        for rows in [arch[skipped:, i]] + [leverage[:, i]] * int(indices.delta[i] < 0):
            for (_, j), index in np.ndenumerate(rows):
                self._coefficient(index, scale * ratio[j])

    def _responses(self, order: Ints) -> None:
        """The first lags of A and B, by W = P⁻¹ A and P = I − B, each summed over the lags and free of units."""
        transform, n, pivoted = self._transform, len(order), np.ix_(order, order)
        arch, garch, ratio = self._terms.arch[0][pivoted], self._terms.garch[0][pivoted], self._ratio[pivoted]
        later_news, later_garch = (
            np.broadcast_to(later, (n, n))[pivoted]
            for later in (self._later_news(), self._lag_sum(self._terms.garch[1:]))
        )
        if not transform.forward:
            pull = np.eye(n) - _DISCOUNT * (transform.theta[garch] + later_garch) / ratio
            response = product(invert(pull)[0], (transform.theta[arch] + later_news) / ratio)
            transform.u[arch], transform.u[garch] = flatten(response, pull)
            return
        response, pull, log_jacobian = unflatten(transform.u[arch], transform.u[garch])
        transform.theta[arch] = product(pull, response) * ratio - later_news
        transform.theta[garch] = (np.eye(n) - pull) / _DISCOUNT * ratio - later_garch
        transform.log_jacobian += log_jacobian + n * (invert(pull)[1] - n * math.log(_DISCOUNT))

    def _intercept(self) -> None:
        """omega, by where it puts the sample mean of x, which the data pin down even near a unit root.

        One value of omega makes that mean `typical`, and a change moves it by M⁻¹, where M = I − B less the news'
        feedback. Entry by entry, the length of M's row stands in for M.
        """
        transform, shape, (omega, units) = self._transform, self._shape, (self._indices.omega, self._indices.units)
        garch, arch = self._lag_sum(self._terms.garch), self._lag_sum(self._terms.arch[:1]) + self._later_news()
        origin = self._typical - (garch + shape.mean_arch * arch) @ self._typical
        origin -= (transform.theta[self._indices.loadings] * self._indices.mean_regressors).sum(axis=1)
        discount = _DISCOUNT if self._by_responses and shape.discounted else 1.0
        pull = np.eye(len(omega)) - (discount * garch + shape.feedback * arch) / self._ratio
        if not self._by_responses:
            for i, index in enumerate(omega):
                scale = units[i] * sqrt(1e-6 + sum(pull[i] ** 2))
                if shape.has_loose_mean and self._at_zero[index]:  # the logarithm of that mean
                    transform.entry(index, EXP, scale=(origin[i] + hypot(origin[i], 0.2 * scale)) / 2)
                else:  # at a wall, a dense mass matrix makes up for the origin
                    transform.entry(
                        index, LINEAR, 0.0 if transform.wide and self._at_zero[index] else origin[i], scale
                    )
        elif transform.forward:
            transform.theta[omega] = origin + units * (pull @ transform.u[omega])
            transform.log_jacobian += log(units).sum() + invert(pull)[1]
        else:
            transform.u[omega] = invert(pull)[0] @ ((transform.theta[omega] - origin) / units)
