"""A window of warm-up, as the moves see it when they adapt."""

import math
from dataclasses import dataclass

import numpy as np

from demcmc.arrays import Bools, Floats


@dataclass(frozen=True)
class Window:
    number: int  # 0 in burn-in; the windows that follow grow in length, and count from 1
    records: Floats  # (own chains, n, d + 1): u, and then its log posterior
    weights: Floats  # (own chains, n), of the records in a fit
    counted: Bools  # (all chains,), those that were neither tempered nor stranded
    steps: int  # that those made in all
    least_ess: float  # over the coordinates and their distances from the mean
    typical_ess: float  # the median coordinate's, within chains: in separate modes they still tell those shapes
    rng: np.random.Generator  # the same on all ranks

    @property
    def states(self) -> Floats:
        return self.records[..., :-1]

    @property
    def mixing(self) -> float:
        """The least ESS of a half of a chain, counting at least 64 chains."""
        return self.least_ess / (2 * max(64, len(self.counted)))

    @property
    def is_mixed(self) -> bool:
        return self.mixing > 2

    def some(self, most: int) -> Floats:
        """This rank's last states and evenly spaced earlier ones: of all chains, about `most`."""
        return self.states[:, :: -math.ceil(self.states.shape[1] / math.ceil(most / len(self.counted)))]
