"""What the two kinds of warm-up share: rounds of draws, after each of which the tuning is renewed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.sampling.mixing import pieces_for
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.population import Population
from demcmc.sampling.schedule import Schedule
from demcmc.sampling.state import counts_of


class Rounds(ABC):
    def __init__(self, population: Population, schedule: Schedule) -> None:
        self.population, self.schedule = population, schedule
        self.settings, self.size = population.settings, population.size
        self.pieces = pieces_for(self.settings.chains)
        self._numbers = np.arange(self.settings.chains)
        self._search_evaluations = 0

    @abstractmethod
    def begin(self, points: Floats) -> None:
        """Start from these points."""

    @abstractmethod
    def finish_round(self, records: Floats) -> None:
        """Renew the tuning from this rank's records (chains, draws, d + 1) of the round, and plan the next one."""

    def state(self) -> dict[str, Any]:
        """Beyond the schedule."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        """Beyond the schedule."""

    @property
    def running(self) -> bool:
        return self.schedule.length > 0

    def take_search_evaluations(self) -> int:
        """The likelihood calls that were made outside the chains, for tuning, since this was last asked."""
        calls, self._search_evaluations = self._search_evaluations, 0
        return calls

    def records(self, points: Floats) -> Floats:
        """What a round keeps of whole points: u, then the log posterior of u."""
        logs = logs_of(points)
        return np.concatenate([u_of(points), (logs.density + logs.jacobian)[..., None]], axis=-1)

    def join_superchains(self, count: int, records: Floats) -> None:
        """Put the chains of each superchain on one point.

        The points span the coordinate in which the chains' last `records` differ most. So a mode that only a few
        chains have found keeps a superchain, and nested R-hat sees it.
        """
        population, states = self.population, records[..., :-1]
        u, means = population.gather(u_of(population.chains.point)), population.gather(states.mean(axis=1))
        within = population.gather(states.var(axis=1)).mean(axis=0)
        parting = np.argmax(means.var(axis=0) / np.where(within > 0, within, np.inf))
        starts = np.argsort(u[:, parting], kind="stable")[np.linspace(0, len(u) - 1, count).round().astype(int)]
        self._move(self._numbers >= 0, np.repeat(u[starts], len(u) // count, axis=0))

    def _move(self, which: Bools, u: Floats) -> None:
        """Put those chains on their rows of `u`. Both arguments run over the chains of all ranks."""
        population = self.population
        rows = np.flatnonzero(which[population.numbers])
        population.chains.point[rows] = population.target.points(u[population.numbers][rows])[0]
        counts_of(population.chains.counts).evaluations[rows] += 1

    def _restart_from_archive(self, which: Bools, archive: Floats, rng: np.random.Generator) -> None:
        self._move(which, archive[rng.integers(len(archive), size=len(which))])
