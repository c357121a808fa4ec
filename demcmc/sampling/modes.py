"""The run's one account of the posterior's modes: a normal approximation of each.

The search for modes writes it. The mixture, the jumps between modes and the rule for stranded chains read it.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.target import dot


class Modes(NamedTuple):
    """K modes, heaviest first; none while only one is known. A point belongs to the one that is densest there."""

    smooth: Ints  # (c,), the coordinates that are neither switched nor drawn by Gibbs steps
    centre: Floats  # (K, d)
    weight: Floats  # (K,), by Laplace's method
    root: Floats  # (K, c, c), with root root' the covariance
    whiten: Floats  # (K, c, c), the inverse of that
    log_volume: Floats  # (K,), ln |det root|

    @property
    def covariance(self) -> Floats:
        return np.einsum("kij,klj->kil", self.root, self.root)


def no_modes(smooth: Ints, d: int) -> Modes:
    square = np.zeros((0, len(smooth), len(smooth)))
    return Modes(smooth, np.zeros((0, d)), np.zeros(0), square, square, np.zeros(0))


def modes_from(smooth: Ints, centre: Floats, weight: Floats, covariance: Floats) -> Modes:
    """Of all roots of a covariance, the one that is symmetric under the first mode's turns a deviation least."""
    colour = np.linalg.cholesky(covariance[0])
    white = np.linalg.inv(colour)
    values, vectors = np.linalg.eigh(white @ covariance @ white.T)
    root = colour @ (vectors * np.sqrt(values.clip(1e-12))[:, None]) @ vectors.transpose(0, 2, 1)
    parts = centre, weight, root, np.linalg.inv(root), np.linalg.slogdet(root)[1]
    return Modes(smooth, *map(np.ascontiguousarray, parts))


@inner_kernel
def locate(u: Floats, modes: Modes, work: Floats) -> int:
    """The mode of u. Row k of `work` (K + 1, c) is left with its whitened deviation from mode k."""
    gap, best, top = work[len(modes.centre)], 0, -math.inf
    for k in range(len(modes.centre)):
        for i in range(len(gap)):
            gap[i] = u[modes.smooth[i]] - modes.centre[k, modes.smooth[i]]
        for i in range(len(gap)):
            work[k, i] = dot(modes.whiten[k, i], gap)
        log_density = -dot(work[k], work[k]) / 2 - modes.log_volume[k]
        if log_density > top:
            best, top = k, log_density
    return best


@bare_kernel
def _locate_all(states: Floats, modes: Modes, work: Floats, out: Ints) -> None:
    for n in range(len(states)):
        out[n] = locate(states[n], modes, work)


def room_to_locate(modes: Modes) -> Floats:
    return np.zeros((len(modes.centre) + 1, len(modes.smooth)))


def labels_of(states: Floats, modes: Modes) -> Ints:
    """The mode of each u along the last axis; 0 if there are not several."""
    out = np.zeros(states.shape[:-1], np.int64)
    if len(modes.centre) > 1:
        _locate_all(np.array(states).reshape(-1, states.shape[-1]), modes, room_to_locate(modes), out.ravel())
    return out
