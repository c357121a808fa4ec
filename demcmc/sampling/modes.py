"""Find the posterior's modes by optimising from many starts.

Annealing favours the modes that are wide, and can lose a narrow one that holds nearly all of the mass, as in BEKK
models of real data. An optimiser is indifferent to width. Its mode only seeds the proposals; the chains then decide
how much mass it has.
"""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats
from demcmc.parallel.team import Team
from demcmc.sampling.derivatives import LogPosterior
from demcmc.sampling.landmarks import Landmarks
from demcmc.sampling.state import Tuning
from demcmc.sampling.target import Target

MOST_MODES = 8
_LENGTHS = np.array([6, 2, 1, 0.5, 0.2, 0.05, 0.01, 0.001])  # the line search, one vector lane each
_LONGEST = 8  # step, in sds of the starts. A wild one would ask a user's density for a sigma of 1e-200
_CHEAP = 1000  # calls a coordinate, which is a tenth of a short warm-up
_MOST_FURTHER = 512  # starts


def iterations_for(d: int) -> int:
    return 60 + 4 * d


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices * vectors[:, None]).sum(axis=2)


def _bfgs_update(covariance: Floats, s: Floats, y: Floats) -> Floats:
    """The BFGS update of inverse Hessians H, for steps s over which the gradient fell by y."""
    sy, hy = (s * y).sum(axis=1)[:, None, None], _times(covariance, y)
    cross = s[:, :, None] * hy[:, None]
    factor = 1 + (y * hy).sum(axis=1)[:, None, None] / sy
    updated = covariance + (factor * s[:, :, None] * s[:, None] - cross - cross.transpose(0, 2, 1)) / sy
    valid = (
        (sy[:, 0, 0] > 0) & np.isfinite(updated).all(axis=(1, 2)) & (np.einsum("nii->ni", updated) > 0).all(axis=1)
    )
    return np.where(valid[:, None, None], updated, covariance)


def _optimise(posterior: LogPosterior, u: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """BFGS from each row of u. Returns the optima, their log posteriors and their inverse Hessians.

    The rows advance together so that they fill the model's lanes, which scipy's one search at a time would not.
    """
    u, value = u.copy(), posterior.value(u)
    gradient = posterior.gradient(u, value, np.broadcast_to(sd, u.shape))
    covariance = np.diag(sd**2) / (1 + np.abs(gradient * sd).sum(axis=1))[:, None, None]
    stalls = np.zeros(len(u), int)
    for _ in range(iterations_for(u.shape[1])):
        active = np.flatnonzero(stalls < 3)
        if not len(active):
            break
        direction = _times(covariance[active], gradient[active])
        lengths = np.minimum(_LENGTHS, _LONGEST / np.abs(direction / sd).max(axis=1, keepdims=True))
        trials = u[active, None] + lengths[:, :, None] * direction[:, None]
        values = posterior.value(trials)
        rise = values.max(axis=1) - value[active]
        stalls[active] = np.where(rise > 2e-3, 0, stalls[active] + 1)
        # Where the line search failed short of a mode, restart from a much smaller, diagonal inverse Hessian.
        failed = active[~(rise > 0) & ((direction * gradient[active]).sum(axis=1) > 0.01)]
        covariance[failed] *= 1e-3 * np.eye(u.shape[1])
        moved, best = active[rise > 0], trials[np.arange(len(active)), values.argmax(axis=1)][rise > 0]
        value[moved] = values.max(axis=1)[rise > 0]
        new_gradient = posterior.gradient(best, value[moved], np.sqrt(np.einsum("nii->ni", covariance[moved])))
        covariance[moved] = _bfgs_update(covariance[moved], best - u[moved], gradient[moved] - new_gradient)
        u[moved], gradient[moved] = best, new_gradient
    return u, value, covariance


def _axes(covariance: Floats) -> Floats:
    """Rows a with a'a = covariance, made positive definite. Scaling first keeps the precision of small units."""
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return np.sqrt(values.clip(1e-12))[:, None] * vectors.T * sd


def laplace(
    posterior: LogPosterior,
    mode: Floats,
    value: float,
    covariance: Floats,
    steps: Sequence[float] = (0.3, 0.03),
    flattest: float = 0.02,
) -> Floats:
    """Correct a rough covariance by the curvature along its axes. NaN if a constraint is too near."""
    axes = _axes(covariance)
    for step in steps:
        curvature = posterior.curvature(mode, value, axes, step)
        if np.isfinite(curvature).all():
            values, vectors = np.linalg.eigh(curvature, UPLO="L")
            axes = (vectors / np.sqrt(np.abs(values).clip(flattest))).T @ axes
            return axes.T @ axes
    return np.full_like(covariance, np.nan)


def _distinct(u: Floats, value: Floats, covariance: Floats, overall: Floats) -> list[int]:
    """The highest optima that lie outside the bulk of any higher one. `overall` is the chains' scatter."""
    d = u.shape[1]
    chosen: list[int] = []
    free = value > value.max() - 10 - d / 2
    while free.any() and len(chosen) < MOST_MODES:
        best = int(np.argmax(np.where(free, value, -np.inf)))
        chosen.append(best)
        # A search that ran into a constraint has a covariance that is far too small.
        axes = _axes(covariance[best] + overall / 20)
        free &= (np.linalg.solve(axes.T, (u - u[best]).T) ** 2).sum(axis=0) > d + 4
    return chosen


def find_modes(
    target: Target, starts: Floats, tuning: Tuning, team: Team, rng: np.random.Generator | None = None
) -> tuple[Landmarks, int]:
    """The modes, highest first, and the likelihood calls of all ranks, with or without a gradient.

    If the climbs prove cheap, `rng` draws further starts. In many dimensions few lie in a narrow mode's basin.
    """
    posterior, d = LogPosterior(target), starts.shape[1]
    overall, (centre, sd) = tuning.mixture.scatter[-1], tuning.reference

    def calls() -> int:
        return int(team.gather(np.array([posterior.calls]), team.size).sum())

    def climb(u: Floats) -> list[Floats]:
        return [team.gather(part, len(u)) for part in _optimise(posterior, u[team.share(len(u))], sd)]

    with np.errstate(all="ignore"):
        found = [climb(starts)]
        count = min(len(starts) * (_CHEAP * d - calls()) // calls(), _MOST_FURTHER)
        if rng is not None and count >= len(starts):
            further = centre + sd * rng.standard_normal((count, d))
            is_inside = np.isfinite(team.gather(posterior.value(further[team.share(count)]), count))
            found.append(climb(further[is_inside]))
        u, value, covariance = map(np.concatenate, zip(*found, strict=True))
        chosen = np.array(_distinct(u, value, covariance, overall))
        refined = [laplace(posterior, u[i], value[i], covariance[i]) for i in chosen[team.share(len(chosen))]]
    scatter = team.gather(np.reshape(refined, (-1, d, d)), len(chosen))
    return Landmarks(u[chosen], value[chosen], np.where(np.isnan(scatter), overall / 4, scatter)), calls()
