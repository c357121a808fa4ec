"""The posterior's curvature, averaged over a few states, from differences of the gradient. The ranks share it."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.parallel.team import Team
from demcmc.sampling.metric import Metric
from demcmc.sampling.target import Target

_STEP = 0.1  # of a coordinate's sd given the others
_TRACE = 1e-4  # of a step: what the other entries of an absent switch are given, so that it is present


def mean_curvature(target: Target, states: Floats, metric: Metric, team: Team) -> tuple[Floats, int]:
    """(d, d) minus the Hessian of the log posterior, and this rank's gradient calls. Rank 0 alone gets the matrix.

    A slab's prior has no derivative at 0, so along a switched coordinate it is that of the model's density alone.
    """
    d, (lower, upper) = target.size, target.walls
    steps, is_switched = np.zeros(d), np.isin(np.arange(d), metric.switched)
    steps[metric.smooth] = _STEP / np.linalg.norm(metric.mass_root, axis=1)
    steps[metric.switched] = _STEP / np.sqrt(np.diag(metric.precision))
    inward = np.where(upper - states < states - lower, -steps, steps)
    partners = {i: list(switch) for switch in target.switches for i in switch}
    _, before, calls = target.gradients(states)
    unweighted = before - target.jacobian_gradient(states) if len(metric.switched) else before

    columns = np.zeros((len(own := team.share(d)), d))
    for column, i in zip(columns, own, strict=True):
        moved = states.copy()
        if is_switched[i]:
            moved[:, partners[i]] += _TRACE * inward[:, partners[i]] * (states[:, [i]] == 0)
        moved[:, i] = states[:, i] + inward[:, i]
        _, after, made = target.gradients(moved)
        fall = unweighted - (after - target.jacobian_gradient(moved)) if is_switched[i] else before - after
        if (usable := np.isfinite(fall).all(axis=1)).any():
            column[:] = (fall[usable] / inward[usable, i, None]).mean(axis=0)
        calls += made
    calls -= 0 if team.is_root else len(states)  # every rank has made those same calls
    if (found := team.collect(columns, d)) is None:
        return np.zeros((0, 0)), calls
    found[np.ix_(metric.smooth, metric.switched)] = found[np.ix_(metric.switched, metric.smooth)].T
    return (found + found.T) / 2, calls
