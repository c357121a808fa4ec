"""The log-likelihood of the free entries x, with the set over which it is maximised."""

from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.families.family import Family
from spillover.families.starts import Admission

# In standard errors given the other entries: truncation and rounding both stay near 1e-8 of a score's size.
_STEP = 3e-4


def box_widths(family: Family[Any]) -> Floats:
    """Along x, and 1 where the box is open."""
    return np.nan_to_num((family.box.upper - family.box.lower)[family.space.free], posinf=1.0)


class Objective:
    """Differences are sized by the likelihood's own curvature, so the data's units do not matter."""

    def __init__(self, family: Family[Any]) -> None:
        self.family, self.likelihood, self.free = family, family.likelihood, family.space.free
        self.lower, self.upper = family.box.lower[self.free], family.box.upper[self.free]
        self.admits = Admission(family)
        self._widths = box_widths(family)
        self._steps = 1e-9 * self._widths

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def canonical(self, x: Floats) -> Floats:
        """The same model with the signs that the family prefers, unless the box forbids those."""
        same = self.family.canonical(self.family.theta(x))[self.free]
        return same if (self.lower <= same).all() and (same <= self.upper).all() else x

    def jacobian(self, function: Callable[[Floats], Floats], x: Floats, *, central: bool = True) -> Floats:
        """(free, outputs) differences of a function of rows; one-sided at the box, or beside a NaN or inf."""
        n, steps = len(x), np.where(x + self._steps > self.upper, -self._steps, self._steps)
        points = self.clip(x + np.vstack([np.diag(steps), np.diag(-steps)[: n * central], np.zeros(n)]))
        values = function(points)
        if (lost := ~np.isfinite(values).all(axis=1)).any():
            if not central:
                return self.jacobian(function, x)
            points[lost], values[lost] = x, values[-1]
        spans = np.diag(points[:n] - points[n : 2 * n])
        return (values[:n] - values[n : 2 * n]) / np.where(spans, spans, 1.0)[:, None]

    def outer_product(self, x: Floats, *, central: bool = True) -> Floats:
        """Σ_t s_t s_t' of the days' scores."""
        scores = self.jacobian(self.likelihood.daily, x, central=central)
        return scores @ scores.T

    def information(self, x: Floats) -> Floats:
        """The outer product to a few digits, made positive definite by the box's widths. It resizes the steps."""
        outer = self.outer_product(x, central=False)
        information = outer + np.diag(1e-10 * np.diag(outer) + 12 / self._widths**2)
        self._steps = _STEP / np.sqrt(np.diag(information))
        return information
