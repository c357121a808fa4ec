"""A Gibbs step: one parameter is drawn from its conditional posterior, by a function that the model supplies."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.moves.move import Move
from demcmc.sampling.points import x_of
from demcmc.sampling.population import Population


class Gibbs(Move):
    """A draw outside the constraints is refused, which leaves the conditional that they cut."""

    def __init__(self, model: Model, name: str) -> None:
        self.names, self._model, self._name, self._entries = (f"gibbs_{name}",), model, name, model.slices[name]

    def step(self, population: Population, count: int) -> None:
        target, (lower, upper) = population.target, population.target.bounds
        for _ in range(count):
            u = population.states
            for row, old, rng in zip(
                u, np.array(x_of(population.chains.point)), population.generators(), strict=True
            ):
                new = old.copy()
                new[self._entries] = self._draw(old.copy(), rng)
                if np.all((lower < new) & (new < upper)):
                    # Several u may give one x. So a coordinate that the draw has no bearing on is left as it is.
                    before, after = target.from_natural(old), target.from_natural(new)
                    np.copyto(row, after, where=after != before)
                else:
                    row[:] = np.nan
            population.offer(self.column, u, np.inf)

    def _draw(self, x: Floats, rng: np.random.Generator) -> Any:
        value, size = self._model.gibbs[self._name](x, rng, *self._model.args), len(x[self._entries])
        if value is None or np.size(value) != size or np.isnan(value).any():
            raise InputError(
                f'The model\'s gibbs["{self._name}"] must return the new value of {self._name}, which is '
                f"{size} number{'s' * (size > 1)}, and not {value!r:.60}."
            )
        return np.ravel(value)
