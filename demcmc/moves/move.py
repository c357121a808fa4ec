"""The one shape of a move."""

import math
from typing import Any

from demcmc.arrays import Floats
from demcmc.sampling.population import Population
from demcmc.sampling.window import Window


class Move:
    """A Markov kernel that leaves the posterior as it is. Every rank calls every method.

    names      its kinds of proposal. Each has a column in the chains, from `column` on, and one in `sample_stats`.
    floor      None for a move that is made once in every step. The others compete for the steps: warm-up sets
               their `share` by how far they go for a likelihood call, and leaves each at least its floor.
    cost       of making it once, in likelihood calls
    step_size  with which each chain starts
    tuning     all that it has learnt, as an array or a named tuple of such. The sampler saves and restores it.
               It must be the same on all ranks, and may change only in `begin` and `adapt`.
    latent     a row for each of this rank's chains, if it keeps more of them than their points. It is saved too.
    """

    names: tuple[str, ...]
    floor: float | None = None
    cost = 1.0
    step_size = math.nan
    tuning: Any = ()
    latent: Any = None
    can_diverge = False
    column = 0
    share = 1.0

    def begin(self, population: Population) -> None:
        """Set a first tuning, knowing only the dispersed starts in the population's archive."""

    def step(self, population: Population, count: int) -> None:
        """Move each of this rank's chains so many times. Its draws must come from its own stream."""
        raise NotImplementedError

    def adapt(self, population: Population, window: Window) -> None:
        """Renew the tuning after a window of warm-up."""

    def log_volume(self, u: Floats) -> float:
        """Of a move that changes the dimension: the room that u has in the coordinates that come and go."""
        return 0.0

    def ceiling(self, acceptance: float) -> float:
        """The largest share of the steps that it may have."""
        return 1.0

    def is_tuned(self, window: Window) -> bool:
        """Whether warm-up may end after this window."""
        return window.number >= 6 or (window.number >= 3 and window.is_mixed)

    def is_idle(self, population: Population) -> bool:
        """Whether it has nothing to do for now."""
        return not self.share
