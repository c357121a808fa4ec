"""The snooker move: along the line to a past state (ter Braak and Vrugt 2008, eqs. 3 and 4)."""

import math

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.moves.differential import JITTER, LARGEST_GAMMA, jittered, two_rows
from demcmc.moves.move import Move
from demcmc.sampling.metropolis import Sweep, has_next, next_chain, submit
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import Stream, below


@inner_kernel
def _propose(u: Floats, out: Floats, gamma: float, archive: Floats, sd: Floats, stream: Stream) -> float:
    """The step is a difference of two past states, projected on that line. Returns the log Jacobian."""
    anchor = archive[below(stream, len(archive))]
    one, other = two_rows(stream, len(archive))
    along, length = 0.0, 0.0
    for i in range(len(u)):
        direction = (u[i] - anchor[i]) / sd[i]
        along += direction * (archive[one, i] - archive[other, i]) / sd[i]
        length += direction * direction
    stretch = gamma * along / length
    for i in range(len(u)):
        out[i] = u[i] + stretch * (u[i] - anchor[i])
    return (len(u) - 1) * math.log(abs(1 + stretch))


@bare_kernel
def _steps(sweep: Sweep, column: int, archive: Floats) -> None:
    chains = sweep.chains
    while has_next(sweep):
        c = next_chain(sweep)
        u, gamma = u_of(chains.point[c]), jittered(chains, c, column, JITTER)
        submit(
            sweep, c, column, _propose(u, sweep.batch.proposal, gamma, archive, sweep.stage.sd, chains.stream[c])
        )


class Snooker(Move):
    names, floor, step_size = ("snooker",), 0.005, 1.7

    def step(self, population: Population, count: int) -> None:
        _steps(population.sweep(count, LARGEST_GAMMA), self.column, population.archive)
