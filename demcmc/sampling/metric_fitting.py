"""Fit the mass matrix: from the mean Hessian first, and then from the draws and their gradients.

The Hessian needs no draws, and knows of switches that were never present. The draws then correct it for what is not
normal, by the matrix that solves Σ cov(gradient) Σ = cov(draws) (Seyboldt, Carlson and Carpenter's, in nutpie).
Neither sees a wall, so a coordinate gets a further precision of one over its squared mean distance from one. That
is exact for an exponential density, and 7% low for a half-normal one.
"""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.metric import Metric

_FLATTEST = 0.25  # the least curvature in any direction, in units of the coordinates' own sds


class Fitted(NamedTuple):
    metric: Metric
    widest: float  # the draws' largest sd in any direction, in the metric's units


def _positive(curvature: Floats, sd: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curvature * np.outer(sd, sd))
    root = vectors * np.sqrt(np.abs(values).clip(_FLATTEST)) / sd[:, None]
    return root @ root.T


def _covariance(rows: Floats) -> Floats:
    gaps = rows - rows.mean(axis=0)
    return gaps.T @ gaps / len(rows)


def fit_metric(
    old: Metric, curvature: Floats, states: Floats, gradients: Floats, sd: Floats, room: Floats
) -> Fitted:
    """From (n, d) states and gradients. `room` is each coordinate's mean distance from its wall, or inf."""
    smooth, switched, c = old.smooth, old.switched, len(old.smooth)
    whole = _positive(curvature + np.diag(room**-2.0), sd)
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
    return Fitted(Metric(smooth, switched, *parts), float(values[-1] ** 0.25))
