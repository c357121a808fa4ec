"""Masuhr's (2017, section 5) sweep over the blocks, with differences between the chains' current states."""

from collections.abc import Mapping

import numpy as np

from demcmc.arrays import Bools
from demcmc.moves.differential import LARGEST_GAMMA, best_gamma, differential_steps
from demcmc.moves.move import Move
from demcmc.sampling.population import Population


class StaggeredBlocks(Move):
    """Moving all chains at once from one snapshot would be biased.

    So the even chains update the first blocks from the odd chains' values of those blocks, while the odd chains do
    so for the other blocks; then they swap. Nobody reads what is being changed.
    """

    def __init__(self, blocks: Mapping[str, Bools], chains: int) -> None:
        self.names, self._blocks = tuple(blocks), np.array(list(blocks.values()))
        self._few = bool(chains // 2 <= self._blocks.sum(axis=1).max())

    def begin(self, population: Population) -> None:
        population.chains.step_size[:, self.column :][:, : len(self.names)] = list(map(best_gamma, self._blocks))

    def step(self, population: Population, count: int) -> None:
        middle, parities = (
            (len(self.names) + 1) // 2,
            np.array(population.numbers)[: len(population.chains.point)] % 2,
        )
        halves = (self.column, self._blocks[:middle]), (self.column + middle, self._blocks[middle:])
        for turn in range(2 * count):
            everyone = population.gather(population.states) if len(population.chains.point) else population.archive
            for parity in (0, 1):
                first, blocks = halves[(turn + parity) % 2]
                sweep = population.sweep(len(blocks) * (parities == parity), LARGEST_GAMMA)
                differential_steps(sweep, first, blocks, everyone[1 - parity :: 2].copy(), 0.0, self._few)
