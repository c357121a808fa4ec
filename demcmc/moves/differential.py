"""Differential evolution: a step of γ times the difference between two other states (ter Braak 2006)."""

import math

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.moves.move import Move
from demcmc.sampling.chains import Chains
from demcmc.sampling.metropolis import Sweep, has_next, next_chain, submit
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import Stream, below, fill_normal, uniform

JITTER = 0.7  # under `auto`, each step's γ is multiplied by exp(±JITTER) at most
LARGEST_GAMMA = 10.0
_NOISE = 1e-3  # in sds. Masuhr's sd of γ² would swamp a parameter in small units


@inner_kernel
def jittered(chains: Chains, c: int, column: int, jitter: float) -> float:
    return chains.step_size[c, column] * math.exp(jitter * (2 * uniform(chains.stream[c]) - 1))


@inner_kernel
def two_rows(stream: Stream, rows: int) -> tuple[int, int]:
    first = below(stream, rows)
    return first, (first + 1 + below(stream, rows - 1)) % rows


@inner_kernel
def noise_size(stream: Stream, few: bool) -> float:
    """In sds, and up to a whole one if there are `few` others.

    Their differences do not span a block, and steps along them would conserve a volume.
    """
    return _NOISE ** uniform(stream) if few else _NOISE


@bare_kernel
def differential_steps(sweep: Sweep, first: int, blocks: Bools, others: Floats, jitter: float, few: bool) -> None:
    """Masuhr (2017), eq. 18, on each of the blocks in turn, whose columns run from `first`."""
    chains, sd = sweep.chains, sweep.stage.sd
    while has_next(sweep):
        c = next_chain(sweep)
        b = len(blocks) - 1 - sweep.batch.steps_left[c] % len(blocks)
        u, out, stream = u_of(chains.point[c]), sweep.batch.proposal, chains.stream[c]
        gamma, noise = jittered(chains, c, first + b, jitter), noise_size(stream, few)
        one, other = two_rows(stream, len(others))
        fill_normal(stream, out)
        for i in range(len(u)):
            step = others[one, i] - others[other, i] + noise * sd[i] * out[i]
            out[i] = u[i] + gamma * step if blocks[b, i] else u[i]
        submit(sweep, c, first + b, 0.0)


def best_gamma(block: Bools) -> float:
    """For a normal density (ter Braak 2006)."""
    return 2.38 / math.sqrt(2 * block.sum())


class DifferentialEvolution(Move):
    """On one block, with differences from the archive (ter Braak and Vrugt 2008).

    With a fixed `gamma` of 1 it carries a chain between modes.
    """

    def __init__(self, name: str, block: Bools, floor: float | None, gamma: float | None = None) -> None:
        self.names, self.floor, self.step_size = (name,), floor, gamma or best_gamma(block)
        self._blocks = np.array([block])
        self._jitter, self._largest = (0.0, 0.0) if gamma else (JITTER, LARGEST_GAMMA)

    def step(self, population: Population, count: int) -> None:
        sweep = population.sweep(count, self._largest)
        differential_steps(sweep, self.column, self._blocks, population.archive, self._jitter, False)
