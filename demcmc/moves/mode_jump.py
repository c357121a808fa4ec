"""A jump between modes that no other move crosses (after Pompe, Holmes and Łatuszyński 2020).

It takes a chain to the corresponding place in another mode, by the affine map between their normal approximations.
The chain keeps its own deviation from the centre, so between modes of like shape the jump is accepted by their
weights alone, in any dimension. Tempering would need more temperatures with each dimension, and loses a mode that
is narrower than the others.
"""

import contextlib
import math

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.hamiltonian.fitting import fit_metric, sample_of
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.moves.hamiltonian import FITTED_STATES
from demcmc.moves.move import Move
from demcmc.sampling.metropolis import Sweep, has_next, next_chain, submit
from demcmc.sampling.modes import Modes, labels_of, locate, modes_from, room_to_locate
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import below
from demcmc.sampling.target import Target, copy, dot
from demcmc.sampling.window import Window


@inner_kernel
def _propose(old: Floats, u: Floats, onward: int, modes: Modes, work: Floats) -> float:
    """Fill u with the image of `old` so many modes `onward`. Returns the log Jacobian; NaN with no way back."""
    source = locate(old, modes, work)
    target = (source + onward) % len(modes.centre)
    copy(old, u)
    for i, at in enumerate(modes.smooth):
        u[at] = modes.centre[target, at] + dot(modes.root[target, i], work[source])
    return modes.log_volume[target] - modes.log_volume[source] if locate(u, modes, work) == target else math.nan


@bare_kernel
def _steps(sweep: Sweep, column: int, modes: Modes, work: Floats) -> None:
    while has_next(sweep):
        c = next_chain(sweep)
        onward = 1 + below(sweep.chains.stream[c], len(modes.centre) - 1)
        submit(sweep, c, column, _propose(u_of(sweep.chains.point[c]), sweep.batch.proposal, onward, modes, work))


def _refitted(modes: Modes, target: Target, labels: Ints, both: Floats) -> Modes:
    """From (n, 2, d) states with their gradients. Draws tell a skewed mode's shape better than its peak does."""
    centre, covariance, smooth = modes.centre.copy(), modes.covariance, modes.smooth
    for k, whiten in enumerate(modes.whiten):
        states, gradients = both[(labels == k) & np.isfinite(both).all(axis=(1, 2))].transpose(1, 0, 2)
        if len(states) < 16:
            continue
        curvature = np.zeros((target.size, target.size))
        curvature[np.ix_(smooth, smooth)] = whiten.T @ whiten
        with (
            contextlib.suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(all="raise", under="ignore"),
        ):
            sample = sample_of(target, states, gradients)
            covariance[k] = fit_metric(smooth, smooth[:0], curvature, sample)[0].inverse_mass
            # The mean gradient is 0 where no wall is near, and a Newton step by it takes most noise out of the
            # mean. A step that is longer than such noise has met a constraint, and would lead beyond it.
            pull = (gradients.mean(axis=0) * (sample.inward == 0))[smooth]
            step = covariance[k] @ pull
            centre[k, smooth] = states.mean(axis=0)[smooth] + step * (step @ pull < 4 * len(step) / len(states))
    return modes_from(smooth, centre, modes.weight, covariance)


class ModeJump(Move):
    """A step tries as many jumps as there are other modes."""

    names = ("mode_jump",)

    def is_idle(self, population: Population) -> bool:
        return len(population.modes.centre) < 2

    def step(self, population: Population, count: int) -> None:
        modes = population.modes
        _steps(population.sweep(count * max(len(modes.centre) - 1, 0)), self.column, modes, room_to_locate(modes))

    def adapt(self, population: Population, window: Window) -> None:
        target, modes, team, counted = population.target, population.modes, population.team, window.counted
        if self.is_idle(population) or not (window.number and target.has_gradient):
            return
        states = window.some(FITTED_STATES)
        labels = population.gather(labels_of(states, modes))[counted]
        both = team.collect(np.stack([states, target.gradients(states)[1]], axis=2), len(counted))
        population.modes = team.on_root(lambda: _refitted(modes, target, labels.ravel(), np.vstack(both[counted])))
