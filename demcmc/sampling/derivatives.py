"""The gradient and the curvature of the log posterior of u. A row's result does not depend on the other rows."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.parallel.team import Team
from demcmc.sampling.target import Target
from demcmc.trace.routine import LANES


def value_and_gradient(target: Target, u: Floats, scale: Floats, above: Any = -np.inf) -> tuple[Floats, Floats]:
    """At the rows of u, given the scale of each coordinate. The gradient is NaN unless the value lies `above`.

    Where the model gives no finite gradient it comes from forward differences, and is 0 towards a constraint.
    """
    value, gradient = target.gradients(u) if target.has_gradient else (target.log_posterior(u), np.nan * u)
    gradient[value <= above] = np.nan
    if (rows := (value > above) & ~np.all(np.abs(gradient) < 1e150, axis=1)).any():
        step = (u[rows] + np.maximum(1e-6 * scale, 1e-11 * np.abs(u[rows]))) - u[rows]
        rise = target.log_posterior(u[rows, None] + step[:, None] * np.eye(target.size)) - value[rows, None]
        gradient[rows] = np.where(np.isfinite(rise), rise, 0) / step
    return value, gradient


def mean_curvature(target: Target, states: Floats, steps: Floats, scale: Floats, team: Team) -> Floats:
    """(d, d) minus the Hessian, averaged over a few states, from differences of the gradient. The ranks share it.

    A coordinate whose step is 0 is left out. A slab's prior has no derivative at 0, so along a switched coordinate
    the curvature is that of the model's density alone.
    """
    d, (lower, upper), wanted = target.size, target.walls, np.flatnonzero(steps)
    inward = np.where(upper - states < states - lower, -steps, steps)
    partners = np.zeros((d, d), bool)
    for switch in target.switches:
        partners[np.ix_(switch, switch)] = True
    before = team.on_root(lambda: value_and_gradient(target, states, scale)[1])
    prior_before = target.jacobian_gradient(states) if target.switches else 0

    def slopes(columns: Ints, sign: int) -> Floats:
        """(columns, states, d), NaN where the step breaks a constraint."""
        step, is_switched = sign * inward[:, columns].T, partners[columns, columns]
        # The other entries of an absent switch get a trace, so that it is present.
        moved = states + 1e-4 * inward * partners[columns, None] * (states[:, columns].T == 0)[..., None]
        moved[range(len(columns)), :, columns] = states[:, columns].T + step
        fall = before - value_and_gradient(target, moved.reshape(-1, d), scale)[1].reshape(moved.shape)
        for row in np.flatnonzero(is_switched):
            fall[row] += target.jacobian_gradient(moved[row]) - prior_before
        return fall / step[..., None]

    def mean_slopes(columns: Ints) -> Floats:
        found = slopes(columns, 1)
        if (blocked := np.all(np.isnan(found).any(axis=2), axis=1)).any():
            found[blocked] = slopes(columns[blocked], -1)
        usable = np.isfinite(found).all(axis=2, keepdims=True)
        return np.where(usable, found, 0).sum(axis=1) / usable.sum(axis=1).clip(1)

    own, found = wanted[team.share(len(wanted))], np.zeros((d, d))
    pieces = [mean_slopes(own[first : first + LANES]) for first in range(0, len(own), LANES)]
    found[wanted] = team.gather(np.vstack([found[:0], *pieces]), len(wanted)) * (steps != 0)
    found[np.ix_(target.smooth, target.switched)] = found[np.ix_(target.switched, target.smooth)].T
    return (found + found.T) / 2


def made_positive(curvature: Floats, root: Floats, flattest: float) -> Floats:
    """A precision matrix. In no direction is it less than `flattest` times that of the covariance root root'."""
    values, vectors = np.linalg.eigh(root.T @ curvature @ root)
    axes = np.linalg.solve(root.T, vectors * np.sqrt(np.abs(values).clip(flattest)))
    return axes @ axes.T
