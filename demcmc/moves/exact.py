"""Independent draws from a posterior that is known: a Gibbs step of all parameters, which needs no warm-up."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.moves.move import Move
from demcmc.sampling.chains import tally_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import Purpose, generator


def exact_draws(model: Model, rng: np.random.Generator, count: int) -> Floats:
    assert model.exact is not None
    x = np.asarray(model.exact(rng, count), float)
    if x.shape != (count, model.size) or not np.isfinite(x).all():
        raise InputError(f"The model's `exact` must give finite numbers of shape {(count, model.size)}.")
    return x


class Exact(Move):
    """Rank 0 makes the draws of all chains, in numbered lots. A run can so resume at any draw."""

    names = ("exact",)

    def __init__(self, model: Model) -> None:
        self._model, self._number, self._lot = model, -1, np.zeros(0)

    def step(self, population: Population, count: int) -> None:
        chains, settings = population.chains, population.settings
        tally, length = tally_of(chains.tally[:, self.column]), max(1, 1024 // settings.chains)
        number, place = divmod(int(tally.tried[0]), length)
        if number != self._number:
            rng = generator(settings.seed, Purpose.EXACT, number)
            lot = population.team.on_root(lambda: self._with_densities(rng, length * settings.chains))
            self._number, self._lot = number, lot.reshape(length, settings.chains, -1)[:, population.numbers]
        chains.point[:, : population.size + 1] = self._lot[place]
        tally.accepted = tally.tried = tally.tried + 1

    def _with_densities(self, rng: np.random.Generator, count: int) -> Floats:
        model, xs = self._model, exact_draws(self._model, rng, count)
        if model.exact_density:
            return np.column_stack([xs, model.exact_density(xs)])
        return np.column_stack([xs, [model.log_density(x.copy(), *model.args) for x in xs]])
