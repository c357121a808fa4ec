"""The variance equation at one theta, in whole matrices: its long run, and paths simulated from it."""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.vectors.lanes import lean


class Equation(NamedTuple):
    """h_t = k + A h_{t-1} + A_same h_t + B r_t² + G r_{t-1}². Leading axes, such as draws, are allowed."""

    k: Floats  # (N,) with the regressors at their sample means
    A: Floats  # (N, N)
    A_same: Floats
    B: Floats
    G: Floats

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

    def standardise(self, variances: Floats, squares: Floats, residuals: Floats) -> Floats:
        """η for the first few zones' residuals, after a day with these h and r². NaN where h is not positive."""
        n = len(residuals)
        known = (self.k + self.A @ variances + self.G @ squares + self.B[:, :n] @ residuals**2)[:n]
        h = np.linalg.solve(np.eye(n) - self.A_same[:n, :n], known)
        return residuals / np.sqrt(np.where(h > 0, h, np.nan))

    def run(self, variances: Floats, squares: Floats, eta: Floats) -> Floats:
        """h for (paths, days, N) innovations, after a day with these h and r². NaN from where h is not positive."""
        paths = np.full(eta.shape, np.nan)
        links = np.array([self.A, self.A_same, self.B, self.G])
        _run(self.k, links, np.array([variances, squares]), eta, np.empty((2, 2, len(self.k))), paths)
        return paths


@lean
def _run(k: Floats, links: Floats, start: Floats, eta: Floats, state: Floats, paths: Floats) -> None:
    """`state` holds h and r², for even and for odd days."""
    for path in range(len(paths)):
        for i in range(len(k)):
            state[1, 0, i], state[1, 1, i] = start[0, i], start[1, i]
        for t in range(paths.shape[1]):
            today, before, positive = state[t % 2], state[1 - t % 2], True
            for i in range(len(k)):
                h = k[i]
                for j in range(len(k)):
                    h += links[0, i, j] * before[0, j] + links[3, i, j] * before[1, j]
                for j in range(i):
                    h += links[1, i, j] * today[0, j] + links[2, i, j] * today[1, j]
                today[0, i], today[1, i] = h, h * eta[path, t, i] ** 2
                positive &= 0 < h < math.inf
            if not positive:
                break
            for i in range(len(k)):
                paths[path, t, i] = today[0, i]
