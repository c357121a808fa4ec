"""Tell the modes apart among the chains of a round, and fit the jumps between them.

Two points lie in different modes if the posterior has a valley between them (Ursem 1999). The points are means of
chains: half-way between two single draws the density is some d / 4 higher than at either, which would hide it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.parallel.team import Team
from demcmc.sampling.derivatives import LogPosterior
from demcmc.sampling.metric import Metric
from demcmc.sampling.mode_jumps import Modes, labels_of
from demcmc.sampling.modes import MOST_MODES

NO_MODE = -1
_VALLEY = 4.0  # nats below the lower end
_NOISE = 4.0  # a mean's squared error, over that of independent states
_WAY = np.arange(1, 8)[:, None] / 8


class Shape(NamedTuple):
    """Of a mode, in the coordinates that are not switched."""

    centre: Floats
    covariance: Floats


class Grouping(NamedTuple):
    labels: Ints  # (all chains, n), each state's mode, or NO_MODE
    known: list[Shape | None]  # for each mode its last fit, unless it is new


def _group(
    points: Floats, values: Floats, posterior: LogPosterior, metric: Metric, team: Team
) -> tuple[Ints, list[int]]:
    """Each point's mode, and the point that founded each. A point joins the nearest with no valley between."""
    groups, distances, founders = np.full(len(points), NO_MODE), np.full(len(points), np.inf), list[int]()
    own = team.share(len(points))
    while len(founders) < MOST_MODES and (free := (groups == NO_MODE) & np.isfinite(values)).any():
        founder = int(np.argmax(free))
        gaps = points[own] - points[founder]
        lowest = posterior.value(points[founder] + _WAY * gaps[:, None]).min(axis=1)
        is_parted = lowest < np.minimum(values[own], values[founder]) - _VALLEY
        lengths = [np.square(np.einsum("i,ij->j", gap[metric.smooth], metric.mass_root)).sum() for gap in gaps]
        distance = team.gather(np.where(is_parted, np.inf, lengths), len(points))
        groups[distance < distances], distances = len(founders), np.minimum(distance, distances)
        groups[founder] = len(founders)
        founders.append(founder)
    return groups, founders


def group_states(
    states: Floats, counted: Bools, modes: Modes, posterior: LogPosterior, metric: Metric, team: Team
) -> Grouping:
    """This rank's states (chains, n, d), of the `counted` among all chains. Every rank gets the same answer.

    A known mode stays while there is room, since a light one may go a round without a visit. It also stays if its
    centre breaks a constraint, where no valley can be seen.
    """
    total, count = len(counted), len(modes.centre)
    before = team.gather(labels_of(states, modes), total)
    stayed = np.flatnonzero(counted & (before == before[:, :1]).all(axis=1))
    points = np.tile(team.gather(states[:, -1], total)[counted][0], (count + len(stayed), 1))  # one network for all
    points[:, modes.smooth] = np.vstack(
        [modes.centre, team.gather(states.mean(axis=1), total)[stayed][:, modes.smooth]]
    )
    values = team.gather(posterior.value(points[team.share(len(points))]), len(points))
    turn = np.append(np.where(np.isin(range(count), before[counted]), 0, 2), np.ones(len(stayed)))
    order = np.lexsort((-values, turn))
    groups, founders = _group(points[order], values[order], posterior, metric, team)
    groups, founders = groups[np.argsort(order)], list(order[founders])
    for k in np.flatnonzero(~np.isfinite(values[:count]))[: MOST_MODES - len(founders)]:
        groups[k] = len(founders)
        founders.append(k)
    if len(founders) < 2:
        return one_mode(counted, states.shape[1])
    labels = groups[before]
    labels[stayed], labels[~counted] = groups[count:, None], NO_MODE
    shapes = [Shape(centre, root @ root.T) for centre, root in zip(modes.centre, modes.root, strict=True)]
    return Grouping(labels, [shapes[k] if k < count else None for k in founders])


def one_mode(counted: Bools, states: int) -> Grouping:
    return Grouping(np.repeat(np.where(counted, 0, NO_MODE)[:, None], states, axis=1), [None])


def shape_of(metric: Metric, states: Floats, gradients: Floats, is_free: Bools) -> Shape:
    """The mean gradient is 0 where no wall is near, and a Newton step by it takes most noise out of the mean.

    A step that is longer than such noise has met a constraint, and would lead to the peak beyond it.
    """
    pull = (gradients.mean(axis=0) * is_free)[metric.smooth]
    step = metric.inverse_mass @ pull
    is_noise = step @ pull < _NOISE * len(step) / len(states)
    return Shape(states.mean(axis=0)[metric.smooth] + is_noise * step, metric.inverse_mass)


def fit_modes(shapes: Sequence[Shape], metric: Metric) -> Modes:
    """Of all roots of a covariance, the one that is symmetric under the metric turns a deviation least."""
    white = metric.mass_root.T
    values, vectors = np.linalg.eigh([white @ shape.covariance @ white.T for shape in shapes])
    sds = np.sqrt(values.clip(1e-12))
    root = np.linalg.inv(white) @ (vectors * sds[:, None]) @ vectors.transpose(0, 2, 1)
    parts = np.array([shape.centre for shape in shapes]), root, np.linalg.inv(root), np.log(sds).sum(axis=1)
    return Modes(metric.smooth, *map(np.ascontiguousarray, parts))
