"""This rank's chains, with what all chains share. Every move works on this."""

from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.parallel.team import Team
from demcmc.sampling.chains import counts_of, new_chains
from demcmc.sampling.metropolis import Stage, Sweep, new_batch, submit_all
from demcmc.sampling.modes import no_modes
from demcmc.sampling.points import points_at, u_of
from demcmc.sampling.streams import next_word
from demcmc.sampling.target import Target
from demcmc.settings import SamplerSettings


def sd_of(states: Floats) -> Floats:
    """Of (n, d) states; positive even where they hardly differ."""
    size, sd = np.abs(states.mean(axis=0)), states.std(axis=0)
    return np.where(sd > 1e-9 * size, sd, 0.01 * size + 1e-6)


class Population:
    """It has no chains until `start`.

    numbers   of this rank's chains among all
    archive   (rows, d) recent states of all chains, in the sampler's coordinates. It is fixed after warm-up.
    """

    def __init__(self, target: Target, settings: SamplerSettings, team: Team, step_sizes: Floats) -> None:
        d = self.size = target.size
        self.target, self.settings, self.team, self._step_sizes = target, settings, team, step_sizes
        self.numbers = team.share(settings.chains)
        self.chains = new_chains(points_at(np.zeros((0, d))), step_sizes, settings.seed, range(0))
        self.archive, self.modes = np.outer([1.0, 2.0], np.ones(d)), no_modes(target.smooth, d)
        self.stage = Stage(1.0, np.ones((2, d)), np.ones(d), True)
        self._batch = new_batch(len(self.numbers), d)

    def start(self, points: Floats) -> None:
        """Put the chains on the first points; all the points make the first archive."""
        self.chains = new_chains(points[self.numbers], self._step_sizes, self.settings.seed, self.numbers)
        self.renew_archive(np.array(u_of(points)))
        self.stage = self.stage._replace(reference=np.array([np.median(self.archive, axis=0), self.stage.sd]))

    def renew_archive(self, states: Floats) -> None:
        self.archive, self.stage = states, self.stage._replace(sd=sd_of(states))

    def place(self, which: Bools, u: Floats) -> None:
        """Put those chains on their rows of `u`. Both arguments run over the chains of all ranks."""
        rows = which[self.numbers]
        self.chains.point[rows] = self.target.points(u[self.numbers][rows])

    def sweep(self, steps: Any, largest_step: float = 0.0) -> Sweep:
        """For a kernel in which each chain makes so many steps."""
        self._batch.steps_left[: len(self.chains.point)] = steps
        return Sweep(self.chains, self._batch, self.stage, self.target.walls, self.target.hooks, largest_step)

    @property
    def states(self) -> Floats:
        """(own chains, d), a copy of their u."""
        return np.array(u_of(self.chains.point))

    def generators(self) -> list[np.random.Generator]:
        """A new one from each chain's own stream."""
        return [np.random.default_rng(next_word(stream)) for stream in self.chains.stream]

    def offer(self, column: int, u: Floats, log_factors: Any = 0.0) -> None:
        """Propose a row of u to each chain, with ln q(old | new) - ln q(new | old), for the Metropolis rule."""
        submit_all(self.sweep(1), column, np.array(u, float, order="C"), np.zeros(len(u)) + log_factors)

    def gather(self, rows: Any) -> Any:
        """Every chain's row, in chain order, from each rank's own."""
        return self.team.gather(rows, self.settings.chains)

    def add_up(self, rows: Floats) -> Floats:
        return self.team.ordered_sum(rows, self.settings.chains)

    def counts(self) -> Any:
        """Of all chains together; see `counts_of`."""
        return counts_of(self.gather(self.chains.counts).sum(axis=0))

    def share_out(self, work: Callable[[Any], Any], rows: Any) -> Any:
        """`work` of rows that all ranks have. Each does its share, and gets the whole."""
        own = self.team.own(lambda: work(rows[self.team.share(len(rows))]))
        return self.team.gather(own, len(rows))
