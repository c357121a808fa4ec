"""A rough R-hat and ESS for the progress line, until the first check has diagnosed the saved draws."""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.parallel.team import Team


class Gauge:
    """From each chain's running mean and variance. It decides nothing."""

    def __init__(self, team: Team, chains: int) -> None:
        self._team, self._chains = team, chains
        self.clear()

    def clear(self) -> None:
        self._count, self._origin, self._sums = 0, np.zeros(0), np.zeros(())

    def add(self, draws: Floats) -> None:
        """This rank's (chains, draws, size)."""
        if not self._count:
            self._origin = draws[:, 0].copy()  # sums about a point of the chain keep their digits
        gaps = draws - self._origin[:, None]
        self._sums = self._sums + np.array([gaps.sum(axis=1), (gaps * gaps).sum(axis=1)])
        self._count += draws.shape[1]

    def worst(self, draws: int) -> tuple[float, float]:
        """The largest R-hat and the least ESS of `draws` draws a chain, of which it may have seen only the last.

        Every rank calls this. The ESS of a chain is its variance over that of the chains' means.
        """
        if self._count < 2:
            return math.nan, math.nan
        means, squares = self._sums / self._count
        own = np.stack([self._origin + means, squares - means**2], axis=1)
        centres, variances = self._team.gather(own, self._chains).transpose(1, 0, 2)
        within, between = variances.mean(axis=0), centres.var(axis=0, ddof=1)
        if not (moving := within > 0).any():
            return math.nan, math.nan
        ratio = float((between[moving] / within[moving]).max()) * self._count / draws
        return math.sqrt(1 + 2 * ratio), self._chains * (1 + 1 / ratio) if ratio else math.nan  # as if split
