"""The variance equation at one theta, in whole matrices, and its long run."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.graph import Value


class Matrices(NamedTuple):
    """h_t = k + A h_{t-1} + A_same h_t + B r_t² + G r_{t-1}². Leading axes, such as draws, are allowed."""

    k: Value  # (N,)
    A: Value  # (N, N)
    A_same: Value
    B: Value
    G: Value

    @property
    def transition(self) -> Floats:
        """(I − A_same − B)⁻¹(A + G), which carries the expected variances on by a day: Masuhr (2017), eq. 16."""
        return np.linalg.solve(np.eye(self.k.shape[-1]) - self.A_same - self.B, self.A + self.G).astype(float)

    @property
    def persistence(self) -> Floats:
        """The spectral radius of `transition`."""
        return abs(np.linalg.eigvals(self.transition)).max(axis=-1)

    @property
    def level(self) -> Floats:
        """(I − A − A_same − B − G)⁻¹ k, his eq. 17; NaN where the model is not stationary."""
        identity, stationary = np.eye(self.k.shape[-1]), (self.persistence < 1)[..., None, None]
        system = identity - self.A - self.A_same - self.B - self.G
        stationary = stationary & (np.linalg.det(system) != 0)[..., None, None]
        level = np.linalg.solve(np.where(stationary, system, identity), self.k[..., None])
        return np.where(stationary, level, np.nan)[..., 0]


class Indices(NamedTuple):
    """Where the equation's parameters lie in theta, or -1."""

    k: Ints  # (N,)
    links: Ints  # (4, N, N) A, A_same, B and G
    slopes: Ints  # (N, K) D
    ratio: Floats  # (N,) the mean of the news over h

    def matrices(self, theta: Value) -> Matrices:
        """For news whose mean is h."""
        a, a_same, b, g = (np.where(links >= 0, theta[..., links], 0.0) for links in self.links)
        return Matrices(theta[..., self.k], a, a_same, b * self.ratio, g * self.ratio)
