"""Jumps between modes that no trajectory crosses (after Pompe, Holmes and Łatuszyński 2020).

A jump takes a chain to the corresponding place in another mode, by the affine map between their normal
approximations. The chain keeps its own deviation from the centre, so between modes of like shape the jump is
accepted by their weights alone, in any dimension. Tempering would need more temperatures with each dimension, and
loses a mode that is narrower than the others.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.metric import dot
from demcmc.sampling.points import u_of
from demcmc.sampling.state import Chains, Tuning, Waiting
from demcmc.sampling.streams import below
from demcmc.sampling.target import Hooks, copy
from demcmc.sampling.waiting import decide_waiting, wait_for_density
from demcmc.trace.routine import LANES


class Modes(NamedTuple):
    """K of them, in the c coordinates that are not switched. A point belongs to the one that is densest there."""

    smooth: Ints  # (c,), indices in u
    centre: Floats  # (K, c)
    root: Floats  # (K, c, c), with root root' the covariance
    whiten: Floats  # (K, c, c), the inverse of that
    log_volume: Floats  # (K,), ln |det root|


def no_modes(smooth: Ints) -> Modes:
    c = len(smooth)
    return Modes(smooth, np.zeros((0, c)), np.zeros((0, c, c)), np.zeros((0, c, c)), np.zeros(0))


@inner_kernel
def _locate(u: Floats, modes: Modes, work: Floats) -> int:
    """The mode of u. Row k of `work` (K + 1, c) is left with its whitened deviation from mode k."""
    gap, best, top = work[len(modes.centre)], 0, -math.inf
    for k in range(len(modes.centre)):
        for i in range(len(gap)):
            gap[i] = u[modes.smooth[i]] - modes.centre[k, i]
        for i in range(len(gap)):
            work[k, i] = dot(modes.whiten[k, i], gap)
        log_density = -dot(work[k], work[k]) / 2 - modes.log_volume[k]
        if log_density > top:
            best, top = k, log_density
    return best


@bare_kernel
def _locate_all(states: Floats, modes: Modes, work: Floats, out: Ints) -> None:
    for n in range(len(states)):
        out[n] = _locate(states[n], modes, work)


def room_for_jump(modes: Modes) -> Floats:
    return np.zeros((len(modes.centre) + 1, len(modes.smooth)))


def labels_of(states: Floats, modes: Modes) -> Ints:
    """The mode of each u along the last axis; 0 if there are none."""
    out = np.zeros(states.shape[:-1], np.int64)
    _locate_all(
        np.ascontiguousarray(states).reshape(-1, states.shape[-1]), modes, room_for_jump(modes), out.ravel()
    )
    return out


@inner_kernel
def _propose(old: Floats, u: Floats, onward: int, modes: Modes, work: Floats) -> float:
    """Fill u with the image of `old` so many modes `onward`. Returns the log Jacobian; NaN with no way back."""
    source = _locate(old, modes, work)
    target = (source + onward) % len(modes.centre)
    copy(old, u)
    for i in range(len(modes.smooth)):
        u[modes.smooth[i]] = modes.centre[target, i] + dot(modes.root[target, i], work[source])
    return modes.log_volume[target] - modes.log_volume[source] if _locate(u, modes, work) == target else math.nan


@bare_kernel
def jump(
    chains: Chains,
    move: int,
    waiting: Waiting,
    modes: Modes,
    bounds: Floats,
    work: Floats,
    tuning: Tuning,
    hooks: Hooks,
) -> None:
    """Each chain tries one of the other modes."""
    for first in range(0, len(chains.point), LANES):
        filled = 0
        for c in range(first, min(first + LANES, len(chains.point))):
            onward = 1 + below(chains.stream[c], len(modes.centre) - 1)
            hastings = _propose(u_of(chains.point[c]), u_of(waiting.point[filled]), onward, modes, work)
            filled += wait_for_density(chains, c, move, hastings, waiting, filled, bounds, tuning, hooks)
        decide_waiting(chains, waiting, filled, tuning, hooks)
