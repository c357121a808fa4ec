"""Masuhr's (2017, section 5) sweep over the blocks, with differences between the chains' current states."""

import numpy as np

from demcmc.moves.blocks import Blocks
from demcmc.moves.move import Move
from demcmc.sampling.population import Population


class StaggeredBlocks(Move):
    """Moving all chains at once from one snapshot would be biased.

    So the even chains update the first blocks from the odd chains' values of those blocks, while the odd chains do
    so for the other blocks; then they swap. Nobody reads what is being changed.
    """

    def __init__(self, blocks: Blocks, chains: int) -> None:
        self.names, self._blocks = blocks.names, blocks
        self._few = bool(chains // 2 <= blocks.masks.sum(axis=1).max())

    def begin(self, population: Population) -> None:
        self._blocks.begin(population, self.column)

    def step(self, population: Population, count: int) -> None:
        middle, parities = (
            (len(self.names) + 1) // 2,
            np.array(population.numbers)[: len(population.chains.point)] % 2,
        )
        halves = range(middle), range(middle, len(self.names))
        for turn in range(2 * count):
            everyone = population.gather(population.states) if len(population.chains.point) else population.archive
            for parity in (0, 1):
                some, others = halves[(turn + parity) % 2], everyone[1 - parity :: 2].copy()
                self._blocks.update(population, parities == parity, self.column, some, others, 0.0, self._few)
