"""The log posterior of u with its first and second derivatives, for the mode search.

They come from the model's gradient where it has a finite one, and otherwise from differences of the density.
"""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.sampling.points import log_posterior_of
from demcmc.sampling.target import Target


def _is_usable(gradient: Floats) -> Bools:
    """For each row: it is finite, and so are its squares."""
    return np.all(np.abs(gradient) < 1e150, axis=-1)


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
        """At the rows of u, given their values and the scale of each entry. It is always finite."""
        if not self._target.has_gradient:
            return self._forward_differences(u, value, scale)
        gradient = self._exact_gradient(u)
        if (rows := ~_is_usable(gradient)).any():
            gradient[rows] = self._forward_differences(u[rows], value[rows], scale[rows])
        return gradient

    def curvature(self, u: Floats, value: float, axes: Floats, step: float) -> Floats:
        """The lower triangle of -axes Hessian axes' at u. Not finite if a constraint is within `step` axes."""
        if self._target.has_gradient:
            around = u + step * np.stack([axes, -axes])
            ahead, behind = gradients = self._exact_gradient(around)
            if (usable := _is_usable(gradients)).all():
                curvature = np.einsum("ik,jk->ij", behind - ahead, axes) / (2 * step)
                return (curvature + curvature.T) / 2
            if not np.isfinite(self.value(around[~usable])).all():  # second differences would need these too
                return np.full_like(axes, np.nan)
        return self._second_differences(u, value, axes, step)

    def _exact_gradient(self, u: Floats) -> Floats:
        _, gradient, calls = self._target.gradients(u)
        self.calls += calls
        return gradient

    def _forward_differences(self, u: Floats, value: Floats, scale: Floats) -> Floats:
        """Zero where a constraint is in the way."""
        step = (u + np.maximum(1e-6 * scale, 1e-11 * np.abs(u))) - u
        gradient = (self.value(u[:, None] + step[:, None] * np.eye(u.shape[1])) - value[:, None]) / step
        return np.where(np.isfinite(gradient), gradient, 0)

    def _second_differences(self, u: Floats, value: float, axes: Floats, step: float) -> Floats:
        rows, columns = np.tril_indices(len(u))
        offsets, fall = step * (axes[rows] + axes[columns]) / 2, np.zeros_like(axes)
        fall[rows, columns] = 2 * value - self.value(u + np.stack([offsets, -offsets])).sum(axis=0)
        along = np.diag(fall)
        return (2 * fall - (along[:, None] + along) / 2) / step**2
