"""The mass matrix of the Hamiltonian move, for whichever switched coordinates are present.

The c smooth coordinates always move. Less their regression on the s switched ones, they have an inverse mass matrix
of their own, whatever is present. So a trajectory need only factor the precision of the present switched
coordinates.

A vector here holds the smooth coordinates, and then the present switched ones.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import inner_kernel
from demcmc.sampling.streams import Stream, normal
from demcmc.sampling.target import dot


class Metric(NamedTuple):
    smooth: Ints  # (c,), indices in u
    switched: Ints  # (s,)
    inverse_mass: Floats  # (c, c)
    mass_root: Floats  # (c, c), with root root' = the inverse of `inverse_mass`
    regression: Floats  # (s, c), how far the smooth coordinates follow a unit change in a switched one
    precision: Floats  # (s, s), of the switched coordinates when the smooth ones follow


def diagonal_metric(sd: Floats, smooth: Ints, switched: Ints) -> Metric:
    own = np.diag(sd[smooth] ** 2), np.diag(1 / sd[smooth])
    return Metric(smooth, switched, *own, np.zeros((len(switched), len(smooth))), np.diag(sd[switched] ** -2.0))


def conditional_sds(metric: Metric, d: int) -> Floats:
    """Of each coordinate given the others; 0 for one that does not move."""
    sd = np.zeros(d)
    sd[metric.smooth] = 1 / np.linalg.norm(metric.mass_root, axis=1)
    sd[metric.switched] = np.diag(metric.precision) ** -0.5
    return sd


@inner_kernel
def add_scaled(out: Floats, factor: float, values: Floats) -> None:
    """Over the length of `values`."""
    for i in range(len(values)):
        out[i] += factor * values[i]


@inner_kernel
def factor(precision: Floats, present: Ints, root: Floats) -> None:
    """The Cholesky root of those rows and columns, as a lower triangle."""
    for i in range(len(present)):
        row = root[i, :i]
        for j in range(i):
            row[j] = (precision[present[i], present[j]] - dot(root[j, :j], row)) / root[j, j]
        own = precision[present[i], present[i]]
        root[i, i] = math.sqrt(max(own - dot(row, row), 1e-12 * own))


@inner_kernel
def solve(root: Floats, x: Floats) -> None:
    """Replace x by (root root')⁻¹ x."""
    for i in range(len(x)):
        x[i] = (x[i] - dot(root[i, :i], x)) / root[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= root[i, i]
        add_scaled(x, -x[i], root[i, :i])


@inner_kernel
def _finish_velocity(metric: Metric, present: Ints, root: Floats, out: Floats) -> None:
    c = len(metric.smooth)
    solve(root, out[c : c + len(present)])
    for k in range(len(present)):
        add_scaled(out, out[c + k], metric.regression[present[k]])


@inner_kernel
def velocity_of(momentum: Floats, metric: Metric, present: Ints, root: Floats, out: Floats) -> None:
    c = len(metric.smooth)
    for i in range(c):
        out[i] = dot(metric.inverse_mass[i], momentum)
    for k in range(len(present)):
        out[c + k] = momentum[c + k] + dot(metric.regression[present[k]], momentum)
    _finish_velocity(metric, present, root, out)


@inner_kernel
def velocity_of_unit(j: int, metric: Metric, present: Ints, root: Floats, out: Floats) -> None:
    """`velocity_of` a momentum that is 1 in entry j alone."""
    c = len(metric.smooth)
    for i in range(c):
        out[i] = metric.inverse_mass[j, i] if j < c else 0.0
    for k in range(len(present)):
        out[c + k] = metric.regression[present[k], j] if j < c else 1.0 * (j == c + k)
    _finish_velocity(metric, present, root, out)


@inner_kernel
def draw_momentum(metric: Metric, present: Ints, root: Floats, stream: Stream, noise: Floats, out: Floats) -> None:
    c = len(metric.smooth)
    for i in range(c + len(present)):
        noise[i] = normal(stream)
    for i in range(c):
        out[i] = dot(metric.mass_root[i], noise)
    for k in range(len(present)):
        own = dot(root[k, :k], noise[c:]) + root[k, k] * noise[c + k]
        out[c + k] = own - dot(metric.regression[present[k]], out)
