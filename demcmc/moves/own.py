"""A model's own sampler, such as a sweep of Gibbs steps with latent variables. It takes the place of all moves."""

import numpy as np

from demcmc.model import OwnSampler
from demcmc.moves.move import Move
from demcmc.sampling.chains import counts_of, tally_of
from demcmc.sampling.population import Population


class Own(Move):
    names = ("own",)

    def __init__(self, sampler: OwnSampler) -> None:
        self._sampler = sampler

    def begin(self, population: Population) -> None:
        """For no chains it makes one sweep of a spare one, which compiles the sampler."""
        streams, sweeps = population.chains.stream, population.settings.warmup
        if not len(streams):
            streams, sweeps = np.ones((1, 4), np.uint64), 1
        self.latent = self._sampler.start(streams)
        if sweeps := self._sampler.warmup if sweeps is None else sweeps:
            self._sampler.advance(self.latent, streams, sweeps, 0)

    def step(self, population: Population, count: int) -> None:
        chains = population.chains
        chains.point[:, : population.size + 1] = self._sampler.advance(self.latent, chains.stream, count, None)
        tally, counts = tally_of(chains.tally[:, self.column]), counts_of(chains.counts)
        tally.accepted = tally.tried = tally.tried + count
        counts.evaluations = counts.evaluations + count
