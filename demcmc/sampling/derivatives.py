"""The log posterior of u with its first and second derivatives, for the mode search."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.points import log_posterior_of
from demcmc.sampling.target import Target


class LogPosterior:
    """It counts the model's calls. A row's result does not depend on the other rows."""

    def __init__(self, target: Target) -> None:
        self._target, self.calls = target, 0

    def value(self, u: Floats) -> Floats:
        """Along the last axis of u; -inf outside the constraints."""
        points, calls = self._target.points(u)
        self.calls += calls
        return log_posterior_of(points)

    def gradient(self, u: Floats, value: Floats, scale: Floats) -> Floats:
        """By forward differences; zero where a constraint is in the way."""
        step = (u + np.maximum(1e-6 * scale, 1e-11 * np.abs(u))) - u
        gradient = (self.value(u[:, None] + step[:, None] * np.eye(u.shape[1])) - value[:, None]) / step
        return np.where(np.isfinite(gradient), gradient, 0)

    def curvature(self, u: Floats, value: float, axes: Floats, step: float) -> Floats:
        """The lower triangle of -axes Hessian axes' at u. Not finite if a constraint is within `step` axes."""
        rows, columns = np.tril_indices(len(u))
        offsets, fall = step * (axes[rows] + axes[columns]) / 2, np.zeros_like(axes)
        fall[rows, columns] = 2 * value - self.value(u + np.stack([offsets, -offsets])).sum(axis=0)
        along = np.diag(fall)
        return (2 * fall - (along[:, None] + along) / 2) / step**2
