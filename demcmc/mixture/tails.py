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
from demcmc.mixture.density import Mixture, assemble, log_density, scratch_for
from demcmc.mixture.em import LEAST_WEIGHT, log_densities, with_more
from demcmc.parallel.team import Team
from demcmc.sampling.derivatives import made_positive, mean_curvature
from demcmc.sampling.points import log_posterior_of, u_of, x_of
from demcmc.sampling.target import Target

TOO_THIN = 3.0  # nats by which ln posterior - ln q may lie above its median
_TAIL = 0.0005  # of the draws. A tail is missing if three times as much of the mass lies beyond
_POINTS = 1024  # in a round of the search
_NEW_A_ROUND = 4  # components


class MissingTail(NamedTuple):
    entry: int
    is_upper: bool
    limit: float  # of the draws
    mass: float  # beyond that
    covering: Mixture  # with components for the tails


class TailSearch:
    def __init__(self, target: Target, q: Mixture, archive: Floats, rng: np.random.Generator) -> None:
        self._target, self._q, self._archive, self._rng = target, q, archive, rng
        typical = archive[:: math.ceil(len(archive) / 64)]
        self._log_evidence = np.median(target.log_posterior(typical) - log_densities(q, typical))

    def missing_tail(self, read_draws: Callable[[], Floats], most_calls: float) -> MissingTail | None:
        """The worst, if any. The (n, d) draws of x are read only if there is mass beyond the archive."""
        with np.errstate(all="ignore"):
            if (q := self._explore(self._target.calls + most_calls)) is self._q:
                return None
            points, log_weights = self._sample(q.mean, q.scatter, 16 * _POINTS)
        weights = np.exp(log_weights - log_weights.max())
        limits = np.quantile(read_draws(), [_TAIL, 1 - _TAIL], axis=0)
        beyond = np.array([x_of(points) < limits[0], x_of(points) > limits[1]]) * (weights / weights.sum())[:, None]
        mass = beyond.sum(axis=1)
        surely = mass - 3 * np.sqrt((beyond**2).sum(axis=1))
        side, entry = np.unravel_index(surely.argmax(), surely.shape)
        if not surely[side, entry] > 3 * _TAIL:
            return None
        return MissingTail(int(entry), bool(side), float(limits[side, entry]), float(mass[side, entry]), q)

    def _sample(self, mean: Floats, scatter: Floats, count: int) -> tuple[Floats, Floats]:
        """Points from equal shares of these components, and their log weights, whose sum estimates the evidence."""
        (components, d), rng = mean.shape, self._rng
        nu = 3 + d / 2
        proposal = assemble(np.full(components, 1 / components), mean, scatter, np.full(components, nu))
        noise = rng.standard_normal((components, count // components, d))
        noise *= np.sqrt(nu / rng.chisquare(nu, (*noise.shape[:2], 1)))
        u = (mean[:, None] + np.einsum("kni,kij->knj", noise, proposal.root[..., :d])).reshape(-1, d)
        points = self._target.points(u)
        return points, log_posterior_of(points) - log_densities(proposal, u) - np.log(len(u))

    def _thinness(self, q: Mixture, u: Floats, log_posterior: Floats) -> Floats:
        """Positive where q is too thin."""
        return log_posterior - log_densities(q, u) - self._log_evidence - TOO_THIN

    def _explore(self, last_call: float) -> Mixture:
        """With components on the places beyond the archive's range that hold mass, and that the mixture misses."""
        q, archive, target = self._q, self._archive, self._target
        outermost = archive[np.unique([archive.argmin(axis=0), archive.argmax(axis=0)])]
        thinness = self._thinness(q, outermost, target.log_posterior(outermost))
        mean = outermost[np.argsort(-thinness, kind="stable")[:_NEW_A_ROUND]]
        scatter = np.array([self._scatter_at(q, u) for u in mean])
        while target.calls < last_call:
            points, log_weights = self._sample(mean, 3 * scatter, _POINTS)
            u, value, known = u_of(points), log_posterior_of(points), len(q.weight) - 1
            is_beyond = ((u < archive.min(axis=0)) | (u > archive.max(axis=0))).any(axis=1)
            mass = np.exp(log_weights - self._log_evidence) * (is_beyond & (self._thinness(q, u, value) > 0))
            if not mass.sum() > _TAIL / (2 if q is self._q else 200):  # once on a track, it follows a faint one
                break
            while len(q.weight) <= known + _NEW_A_ROUND and mass[best := mass.argmax()] > 0:
                q = with_more(q, np.array([5 * LEAST_WEIGHT]), u[best][None], self._scatter_at(q, u[best])[None])
                mass[best] = mass[self._thinness(q, u, value) < 0] = 0
            mean, scatter = q.mean[known:-1], q.scatter[known:-1]
        return q

    def _scatter_at(self, q: Mixture, u: Floats) -> Floats:
        """From the curvature there, but at most twice as wide as the nearest component."""
        log_density(np.array(u), q, scratch := scratch_for(q))
        root = q.root[np.argmin(scratch.distance[: len(q.weight) - 1]), :, : len(u)].T
        sd = np.diag(root)
        curvature = mean_curvature(self._target, u[None], 1e-3 * sd, sd, Team())
        return np.asarray(np.linalg.inv(made_positive(curvature, root, 0.25)), float)
