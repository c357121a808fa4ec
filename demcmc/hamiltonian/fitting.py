"""Fit the mass matrix: from the mean Hessian first, and then from the draws and their gradients.

The Hessian needs no draws, and knows of switches that were never present. The draws then correct it for what is not
normal, by the matrix that solves Σ cov(gradient) Σ = cov(draws) (Seyboldt, Carlson and Carpenter's, in nutpie).
Neither sees a wall, so a coordinate gets a further precision of one over its squared mean distance from one. That
is exact for an exponential density, and 7% low for a half-normal one.
"""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.hamiltonian.metric import Metric
from demcmc.sampling.derivatives import made_positive
from demcmc.sampling.population import sd_of
from demcmc.sampling.target import Target

PSEUDO_COUNT = 10  # the draws that a guess about a link counts for, beside those in which it was present


class Sample(NamedTuple):
    """States and how they spread. For a switched coordinate, `sd` and `room` are its mean size when present."""

    states: Floats  # (n, d)
    gradients: Floats  # (n, d)
    sd: Floats
    wall: Floats  # the nearer bound
    room: Floats  # the mean distance from that
    inward: Floats  # 1 near a lower bound, -1 near an upper one, and else 0


def sample_of(
    target: Target, states: Floats, gradients: Floats | None = None, curvature: Floats | None = None
) -> Sample:
    """The `curvature` tells the size of a link that is seldom present."""
    lower, upper, switched = target.walls[0], target.walls[1], target.switched
    mean, sd, gradients = states.mean(axis=0), sd_of(states), 0 * states if gradients is None else gradients
    is_upper = upper - mean < mean - lower
    wall: Floats = np.where(is_upper, upper, lower)
    room, sizes = np.maximum(np.abs(mean - wall), 0.01 * sd), np.abs(states[:, switched])
    guess = sizes.max(axis=0) / 2 + 1e-3
    if curvature is not None:
        steepness = np.sqrt(np.abs(np.diag(curvature))) + np.abs(gradients.mean(axis=0))
        guess = 1 / np.where(steepness[switched] > 0, steepness[switched], 1 / guess)
    count = (sizes > 0).sum(axis=0) + PSEUDO_COUNT
    sd[switched] = room[switched] = (sizes.sum(axis=0) + PSEUDO_COUNT * guess) / count
    is_near = np.maximum(room, np.abs(wall - mean)) < 4 * sd
    return Sample(states, gradients, sd, wall, room, is_near * np.where(is_upper, -1.0, 1.0))


def mean_gradient_at_walls(sample: Sample) -> Floats:
    """Where a coordinate is present. It is minus the density at the wall: 1 / room, at most."""
    is_present = sample.states != 0
    mean = (sample.gradients * is_present).sum(axis=0) / (is_present.sum(axis=0) + PSEUDO_COUNT)
    return sample.inward * (sample.inward * mean).clip(-1.5 / sample.room, 0)


def _covariance(rows: Floats) -> Floats:
    gaps = rows - rows.mean(axis=0)
    return gaps.T @ gaps / len(rows)


def fit_metric(smooth: Ints, switched: Ints, curvature: Floats, sample: Sample) -> tuple[Metric, float]:
    """Also the draws' largest sd in any direction, in the metric's units."""
    states, gradients, sd, _, room, _ = sample
    whole, c = made_positive(curvature + np.diag(room**-2.0), np.diag(sd), 0.25), len(smooth)
    whiten = np.linalg.cholesky(whole[np.ix_(smooth, smooth)])  # as a row's right factor
    colour = np.linalg.inv(whiten)
    cross = whole[np.ix_(switched, smooth)] @ colour.T
    regression, precision = -cross @ colour, whole[np.ix_(switched, switched)] - cross @ cross.T

    trust = (0.05 + c / len(states)) * np.eye(c)  # in the Hessian
    spread = _covariance((states[:, smooth] - states[:, switched] @ regression) @ whiten) + trust
    walls = colour / room[smooth]
    steepness = np.linalg.cholesky(_covariance(gradients[:, smooth] @ colour.T) + walls @ walls.T + trust)
    values, vectors = np.linalg.eigh(steepness.T @ spread @ steepness)
    root = whiten @ steepness @ vectors * values**-0.25
    inverse = np.linalg.inv(root)
    parts = map(np.ascontiguousarray, (inverse.T @ inverse, root, regression, precision))
    return Metric(smooth, switched, *parts), float(values[-1] ** 0.25)
