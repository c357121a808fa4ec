"""The log-likelihood as a function of the free entries, with its numerical derivatives."""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.families.family import Family
from spillover.families.starts import Admission

# In standard errors given the other entries: truncation and rounding both stay near 1e-8 of the gradient's unit.
_STEP = 3e-4


class Surface:
    """Every step is sized by the likelihood's own curvature, so the data's units do not matter."""

    def __init__(self, family: Family[Any]) -> None:
        self.family = family
        self.free = family.space.free
        self.lower, self.upper = family.box.lower[self.free], family.box.upper[self.free]
        self.width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 1.0)
        self.steps = 1e-9 * self.width
        self.admits = Admission(family)

    def canonical(self, x: Floats) -> Floats:
        """The same model with the signs that the family prefers, unless the box forbids those."""
        same = self.family.canonical(self.family.theta(x))[self.free]
        return same if (self.lower <= same).all() and (same <= self.upper).all() else x

    def value(self, x: Floats) -> float:
        value = self.family.loglik(self.family.theta(x))
        return value if math.isfinite(value) else -math.inf

    def _daily(self, x: Floats) -> Floats:
        return np.array(self.family.pointwise(self.family.theta(x)))

    def _slopes(self, function: Any, x: Floats) -> Floats:
        """Central differences; one-sided at the box, and where one side has no likelihood."""
        centre, slopes = function(x), []
        for i, step in enumerate(self.steps):
            ends = []
            for end in (max(x[i] - step, self.lower[i]), min(x[i] + step, self.upper[i])):
                moved = x.copy()
                moved[i] = end
                value = function(moved)
                ends.append((end, value) if np.isfinite(value).all() else (x[i], centre))
            (left, low), (right, high) = ends
            slopes.append((high - low) / ((right - left) or 1.0))
        return np.array(slopes)

    def gradient(self, x: Floats) -> Floats:
        return self._slopes(self.value, x)

    def jacobian(self, x: Floats) -> Floats:
        """(free, size) the slopes of theta."""
        return self._slopes(self.family.theta, x)

    def outer_product(self, x: Floats) -> Floats:
        """Σ_t s_t s_t' of the days' scores."""
        scores = self._slopes(self._daily, x)
        return scores @ scores.T

    def information(self, x: Floats) -> Floats:
        """The outer product, made positive definite by the box's own width. It also resizes the steps."""
        outer = self.outer_product(x)
        information = outer + np.diag(1e-10 * np.diag(outer) + 12 / self.width**2)
        self.steps = _STEP / np.sqrt(np.diag(information))
        return information
