"""A model's own sampler, such as a sweep of Gibbs steps with latent variables. It takes the place of all moves."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.moves.move import Move
from demcmc.sampling.chains import counts_of, tally_of
from demcmc.sampling.population import Population


class Own(Move):
    """The chains' points are not used, since x may have a million entries. `running.own_chains` calls `sweep`."""

    names = ("own",)

    def __init__(self, model: Model) -> None:
        assert model.sampler is not None
        self.sampler, self._size = model.sampler, model.size

    def begin(self, population: Population) -> None:
        """For no chains it makes one sweep of a spare one, which compiles the sampler."""
        streams = population.chains.stream if len(population.chains.stream) else np.ones((1, 4), np.uint64)
        self.latent = self.sampler.start(streams)
        if not len(population.chains.stream):
            self.sampler.advance(self.latent, streams, 1, 0)

    def sweep(self, population: Population, count: int, age: int | None) -> Floats:
        """(chains, x and the log density) after so many."""
        chains, shape = population.chains, (len(self.latent), self._size + 1)
        points = np.array(self.sampler.advance(self.latent, chains.stream, count, age), float)
        if points.shape != shape or not np.isfinite(points if age is None else points[:, :-1]).all():
            raise InputError(f"The `advance` of the model's sampler must give finite numbers of shape {shape}.")
        tally, counts = tally_of(chains.tally[:, self.column]), counts_of(chains.counts)
        tally.accepted = tally.tried = tally.tried + count
        counts.evaluations = counts.evaluations + count
        return points
