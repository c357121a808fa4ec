"""A Crank-Nicolson step inside one component of the mixture q, which leaves q invariant.

The component and its latent scale are drawn given u; then u moves by the autoregression that keeps that normal
density. The step so adapts to where the chain is, and it frees a chain that q covers badly.
"""

import math

from demcmc.jit import bare_kernel
from demcmc.mixture.density import Mixture, Scratch, add_noise, log_density
from demcmc.moves.differential import JITTER, jittered
from demcmc.moves.independent import Independent
from demcmc.moves.move import Move
from demcmc.sampling.metropolis import Sweep, has_next, next_chain, submit
from demcmc.sampling.points import u_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import chi_square, pick


@bare_kernel
def _steps(sweep: Sweep, column: int, q: Mixture, scratch: Scratch) -> None:
    chains = sweep.chains
    while has_next(sweep):
        c = next_chain(sweep)
        u, out, stream = u_of(chains.point[c]), sweep.batch.proposal, chains.stream[c]
        before, step = log_density(u, q, scratch), min(jittered(chains, c, column, JITTER), 1.0)
        k, kept = pick(stream, scratch.share[: len(q.weight)]), math.sqrt(1 - step * step)
        scale = math.sqrt((q.nu[k] + scratch.distance[k]) / chi_square(stream, q.nu[k] + len(u)))
        for i in range(len(u)):
            out[i] = q.mean[k, i] + kept * (u[i] - q.mean[k, i])
        add_noise(out, step * scale, q.root[k], scratch, stream)
        submit(sweep, c, column, before - log_density(out, q, scratch))


class Local(Move):
    names, floor = ("local",), 0.1

    def __init__(self, fitter: Independent, size: int) -> None:
        self._fitter, self.step_size = fitter, min(1.0, 2.38 / math.sqrt(size))

    def step(self, population: Population, count: int) -> None:
        _steps(population.sweep(count, largest_step=1.0), self.column, self._fitter.mixture, self._fitter.scratch)
