"""Add, drop and swap: reversible jumps (Green 1995) between a link that is absent, at exactly 0, and present.

Each jump is tried at a rate that suits how likely it is (Griffin, Łatuszyński and Steel 2021), and one that is not
tried costs nothing.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.hamiltonian.link_fitting import fit_jumps
from demcmc.hamiltonian.link_proposals import NONE, Jumps, Shift, present_side, propose, room_for_shift
from demcmc.hamiltonian.metric import Metric
from demcmc.jit import bare_kernel
from demcmc.moves.hamiltonian import Hamiltonian
from demcmc.moves.move import Move
from demcmc.sampling.metropolis import Sweep, has_next, next_chain, submit
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import uniform
from demcmc.sampling.window import Window


@bare_kernel
def _scan(sweep: Sweep, add: int, jumps: Jumps, metric: Metric, shift: Shift) -> None:
    """Take each chain through the pairs. The columns of drop and swap follow that of `add`."""
    while has_next(sweep):
        c = next_chain(sweep)
        p = len(jumps.pairs) - 1 - sweep.batch.steps_left[c] % len(jumps.pairs)
        u, stream = u_of(sweep.chains.point[c]), sweep.chains.stream[c]
        side = present_side(u, jumps.pairs[p], jumps, metric)
        if side != NONE and uniform(stream) < jumps.rates[p, side]:
            column = add + (1 - side if jumps.pairs[p, 1] == NONE else 2)
            submit(sweep, c, column, propose(u, sweep.batch.proposal, p, side, jumps, metric, shift, stream))


class LinkJumps(Move):
    """It follows the Hamiltonian move in a list, and uses its mass matrix."""

    names = ("add", "drop", "swap")
    tuning: Jumps

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian

    def _fitted(self, population: Population) -> Jumps:
        sample, metric = self._hamiltonian.sample, self._hamiltonian.tuning.metric
        return fit_jumps(population.target.switches, metric, sample) if sample else self.tuning

    def begin(self, population: Population) -> None:
        self.tuning = self._fitted(population)

    def step(self, population: Population, count: int) -> None:
        jumps, metric = self.tuning, self._hamiltonian.tuning.metric
        _scan(population.sweep(count * len(jumps.pairs)), self.column, jumps, metric, room_for_shift(jumps, metric))

    def adapt(self, population: Population, window: Window) -> None:
        self.tuning = population.team.on_root(lambda: self._fitted(population))

    def log_volume(self, u: Floats) -> float:
        """The entropy of the links that are present, were they normal with the metric's precision."""
        metric = self._hamiltonian.tuning.metric
        present = np.flatnonzero(u[metric.switched])
        return float(-np.linalg.slogdet(metric.precision[np.ix_(present, present)] / (2 * math.pi * math.e))[1] / 2)
