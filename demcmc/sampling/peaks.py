"""Find the posterior's modes by climbing from many starts.

Annealing favours the modes that are wide, and can lose a narrow one that holds nearly all of the mass, as in BEKK
models of real data. A climb does not care about width. Its peak only seeds the proposals; the chains then decide
how much mass it has.
"""

import numpy as np

from demcmc.arrays import Floats
from demcmc.parallel.team import Team
from demcmc.sampling.landmarks import Landmarks
from demcmc.sampling.state import Tuning
from demcmc.sampling.target import DENSITY, JACOBIAN, Target

MOST_PEAKS = 8
_LENGTHS = np.array([6, 2, 1, 0.5, 0.2, 0.05, 0.01, 0.001])  # the line search, one vector lane each
_LONGEST = 8  # step, in spreads of the starts. A wild one would ask a user's density for a sigma of 1e-200


def iterations_for(d: int) -> int:
    return 60 + 4 * d


class _Landscape:
    """The log posterior of u."""

    def __init__(self, target: Target) -> None:
        self._target, self.calls = target, 0

    def height(self, u: Floats) -> Floats:
        """(groups, n) from (groups, n, d)."""
        points, calls = self._target.points(u)
        self.calls += calls
        height = points[..., u.shape[2] + DENSITY] + points[..., u.shape[2] + JACOBIAN]
        return np.where(np.isfinite(height), height, -np.inf)

    def slope(self, u: Floats, height: Floats, width: Floats) -> Floats:
        """By forward differences; zero where a constraint is in the way."""
        step = (u + np.maximum(1e-6 * width, 1e-11 * np.abs(u))) - u
        slope = (self.height(u[:, None] + step[:, None] * np.eye(u.shape[1])) - height[:, None]) / step
        return np.where(np.isfinite(slope), slope, 0)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices * vectors[:, None]).sum(axis=2)


def _bfgs_update(covariance: Floats, step: Floats, drop: Floats) -> Floats:
    curve = (step * drop).sum(axis=1)[:, None, None]
    pulled = _times(covariance, drop)
    cross = step[:, :, None] * pulled[:, None]
    gain = 1 + (drop * pulled).sum(axis=1)[:, None, None] / curve
    updated = covariance + (gain * step[:, :, None] * step[:, None] - cross - cross.transpose(0, 2, 1)) / curve
    sound = (
        (curve[:, 0, 0] > 0)
        & np.isfinite(updated).all(axis=(1, 2))
        & (np.einsum("nii->ni", updated) > 0).all(axis=1)
    )
    return np.where(sound[:, None, None], updated, covariance)


def _climb(landscape: _Landscape, u: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """BFGS from each row of u, side by side. Returns the ends, their heights and their inverse curvatures."""
    u, height = u.copy(), landscape.height(u[:, None])[:, 0]
    slope = landscape.slope(u, height, np.broadcast_to(spread, u.shape))
    covariance = np.diag(spread**2) / (1 + np.abs(slope * spread).sum(axis=1))[:, None, None]
    stalls = np.zeros(len(u), int)
    for _ in range(iterations_for(u.shape[1])):
        going = np.flatnonzero(stalls < 3)
        if not len(going):
            break
        direction = _times(covariance[going], slope[going])
        lengths = np.minimum(_LENGTHS, _LONGEST / np.abs(direction / spread).max(axis=1, keepdims=True))
        trials = u[going, None] + lengths[:, :, None] * direction[:, None]
        heights = landscape.height(trials)
        rise = heights.max(axis=1) - height[going]
        stalls[going] = np.where(rise > 2e-3, 0, stalls[going] + 1)
        # Where even the shortest step fell, start again from a shorter, plain one; at the top there is no need.
        lost = going[~(rise > 0) & ((direction * slope[going]).sum(axis=1) > 0.01)]
        covariance[lost] *= 1e-3 * np.eye(u.shape[1])
        moved, best = going[rise > 0], trials[np.arange(len(going)), heights.argmax(axis=1)][rise > 0]
        height[moved] = heights.max(axis=1)[rise > 0]
        new_slope = landscape.slope(best, height[moved], np.sqrt(np.einsum("nii->ni", covariance[moved])))
        covariance[moved] = _bfgs_update(covariance[moved], best - u[moved], slope[moved] - new_slope)
        u[moved], slope[moved] = best, new_slope
    return u, height, covariance


def _axes(covariance: Floats) -> Floats:
    """Rows a with a'a = covariance, made positive definite. The scaling keeps small units from drowning."""
    width = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(width, width))
    return np.sqrt(values.clip(1e-12))[:, None] * vectors.T * width


def _laplace(landscape: _Landscape, peak: Floats, height: float, covariance: Floats) -> Floats:
    """Correct BFGS's rough covariance by second differences along its axes. NaN if a constraint is too near."""
    axes, (rows, columns) = _axes(covariance), np.tril_indices(len(peak))
    for step in (0.3, 0.03):
        offsets = step * (axes[rows] + axes[columns]) / 2
        fall = np.zeros_like(covariance)
        fall[rows, columns] = 2 * height - landscape.height(peak + np.stack([offsets, -offsets])).sum(axis=0)
        if np.isfinite(fall).all():
            along = np.diag(fall)
            values, vectors = np.linalg.eigh((2 * fall - (along[:, None] + along) / 2) / step**2, UPLO="L")
            axes = (vectors / np.sqrt(np.abs(values).clip(0.02))).T @ axes
            return axes.T @ axes
    return np.full_like(covariance, np.nan)


def _distinct(u: Floats, height: Floats, covariance: Floats, usual: Floats) -> list[int]:
    """The highest ends that lie outside the bulk of any higher one."""
    d = u.shape[1]
    chosen: list[int] = []
    free = height > height.max() - 10 - d / 2
    while free.any() and len(chosen) < MOST_PEAKS:
        best = int(np.argmax(np.where(free, height, -np.inf)))
        chosen.append(best)
        # A climb that ran into a constraint has a covariance that is far too small.
        free &= (np.linalg.solve(_axes(covariance[best] + usual / 20).T, (u - u[best]).T) ** 2).sum(axis=0) > d + 4
    return chosen


def find_peaks(target: Target, starts: Floats, tuning: Tuning, team: Team) -> tuple[Landmarks, int]:
    """The peaks, highest first, and the likelihood calls of all ranks."""
    landscape, d, usual = _Landscape(target), starts.shape[1], tuning.mixture.scatter[-1]
    with np.errstate(all="ignore"):
        own = _climb(landscape, starts[team.share(len(starts))], tuning.reference[1])
        u, height, covariance = (team.gather(part, len(starts)) for part in own)
        chosen = np.array(_distinct(u, height, covariance, usual))
        refined = [_laplace(landscape, u[i], height[i], covariance[i]) for i in chosen[team.share(len(chosen))]]
    scatter = team.gather(np.reshape(refined, (-1, d, d)), len(chosen))
    calls = team.gather(np.array([landscape.calls]), team.size).sum()
    return Landmarks(u[chosen], height[chosen], np.where(np.isnan(scatter), usual / 4, scatter)), int(calls)
