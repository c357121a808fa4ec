"""Look for posterior mass beyond the draws, once they seem to have converged.

Chains creep so slowly along a thin, bent arm that none may get far into it, and R-hat cannot see where no chain has
been. Importance sampling can: where the mixture is too thin beyond the chains' range, a component with the local
curvature is added, and the search goes on from that (Raftery and Bao 2010). A last sample then weighs the tails.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.derivatives import LogPosterior
from demcmc.sampling.fitting import LEAST_WEIGHT, log_densities, with_more
from demcmc.sampling.landmarks import Landmarks, joined, nearest_scatter, no_landmarks, uncovered
from demcmc.sampling.mixture import Mixture, assemble
from demcmc.sampling.modes import laplace
from demcmc.sampling.points import log_posterior_of, u_of, x_of
from demcmc.sampling.state import Tuning
from demcmc.sampling.target import Target

TAIL = 0.0005  # of the draws, beyond which the mass is weighed
_LEAST_MASS = 0.0015  # beyond there, from which a tail counts as missing
_SEARCHED, _WEIGHED = 1024, 16384  # points
_MOST_ROUNDS, _NEW_A_ROUND = 12, 4
_WORTH_A_LOOK, _WORTH_A_COMPONENT = 2e-4, 2e-6  # shares of the mass


class MissingTail(NamedTuple):
    entry: int
    is_upper: bool
    limit: float  # beyond which lie TAIL of the draws
    mass: float
    landmarks: Landmarks


class TailSearch:
    """It counts the model's calls."""

    def __init__(self, target: Target, tuning: Tuning, rng: np.random.Generator) -> None:
        self._target, self._posterior, self._rng = target, LogPosterior(target), rng
        self._mixture, archive = tuning.mixture, tuning.archive
        self._range = np.array([archive.min(axis=0), archive.max(axis=0)])
        self._outermost = archive[np.unique([archive.argmin(axis=0), archive.argmax(axis=0)])]
        self._typical = archive[:: math.ceil(len(archive) / 64)]

    @property
    def calls(self) -> int:
        return self._posterior.calls

    def missing_tail(self, read_draws: Callable[[], Floats], most_calls: float) -> MissingTail | None:
        """The worst, if any. The (n, d) draws of x are read only if there is mass beyond the archive."""
        with np.errstate(all="ignore"):
            landmarks = self._explore(most_calls)
            if not len(landmarks.u):
                return None
            q = self._mixture
            mean, scatter = np.concatenate([q.mean, landmarks.u]), np.concatenate([q.scatter, landmarks.scatter])
            points, log_weights = self._sample(mean, scatter, _WEIGHED)
        weights = np.exp(log_weights - log_weights.max())
        limits = np.quantile(read_draws(), [TAIL, 1 - TAIL], axis=0)
        beyond = np.array([x_of(points) < limits[0], x_of(points) > limits[1]]) * (weights / weights.sum())[:, None]
        mass = beyond.sum(axis=1)
        surely = mass - 3 * np.sqrt((beyond**2).sum(axis=1))
        side, entry = np.unravel_index(surely.argmax(), surely.shape)
        if not surely[side, entry] > _LEAST_MASS:
            return None
        return MissingTail(int(entry), bool(side), float(limits[side, entry]), float(mass[side, entry]), landmarks)

    def _sample(self, mean: Floats, scatter: Floats, count: int) -> tuple[Floats, Floats]:
        """Points from equal shares of these components, and their log weights, whose sum estimates the evidence."""
        (components, d), rng = mean.shape, self._rng
        nu = 3 + d / 2
        proposal = assemble(np.full(components, 1 / components), mean, scatter, np.full(components, nu))
        noise = rng.standard_normal((components, count // components, d))
        noise *= np.sqrt(nu / rng.chisquare(nu, (*noise.shape[:2], 1)))
        u = (mean[:, None] + np.einsum("kni,kij->knj", noise, proposal.root[..., :d])).reshape(-1, d)
        points, calls = self._target.points(u)
        self._posterior.calls += calls
        return points, log_posterior_of(points) - log_densities(proposal, u) - np.log(len(u))

    def _explore(self, most_calls: float) -> Landmarks:
        """Places beyond the archive's range that hold mass, and that the mixture misses."""
        q, found = self._mixture, no_landmarks(self._target.size)
        log_evidence = np.median(self._posterior.value(self._typical) - log_densities(q, self._typical))
        value = self._posterior.value(self._outermost)
        worst = np.argsort(-uncovered(q, self._outermost, value, log_evidence), kind="stable")[:_NEW_A_ROUND]
        latest = joined([self._landmark(q, self._outermost[i], value[i]) for i in worst])
        for _ in range(_MOST_ROUNDS):
            points, log_weights = self._sample(latest.u, 3 * latest.scatter, _SEARCHED)
            u, value, mass = u_of(points), log_posterior_of(points), np.exp(log_weights - log_evidence)
            is_beyond = ((u < self._range[0]) | (u > self._range[1])).any(axis=1)
            mass = np.where(is_beyond & (uncovered(q, u, value, log_evidence) > 0), mass, 0)
            if self.calls > most_calls or not mass.sum() > (0 if len(found.u) else _WORTH_A_LOOK):
                break
            new: list[Landmarks] = []
            while len(new) < _NEW_A_ROUND and mass[best := mass.argmax()] > _WORTH_A_COMPONENT:
                new.append(self._landmark(q, u[best], value[best]))
                q = with_more(q, np.array([LEAST_WEIGHT]), new[-1].u, new[-1].scatter)
                mass[best] = 0
                mass[uncovered(q, u, value, log_evidence) < 0] = 0
            if not new:
                break
            latest = joined(new)
            found = joined([found, latest])
        return found

    def _landmark(self, q: Mixture, u: Floats, value: float) -> Landmarks:
        rough = nearest_scatter(q, u)
        scatter = laplace(self._posterior, u, value, rough, steps=(0.03,), flattest=0.25)
        return Landmarks(u[None], np.array([value]), np.where(np.isnan(scatter), rough, scatter)[None])
