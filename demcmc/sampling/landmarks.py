"""Points that the mixture must go on covering: the modes, and states at which chains have stuck.

A chain stays for a long time where the posterior far exceeds the mixture. Such a region often holds too little mass
for EM to keep a component on it, or for any chain to visit it in the next round. So it is remembered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.fitting import LEAST_WEIGHT, MOST_COMPONENTS, log_densities, with_more
from demcmc.sampling.mixture import Mixture, log_density, scratch_for

_TOO_THIN = 3.0  # nats by which a point's excess may lie above the median
_NEW_A_ROUND = 8


class Landmarks(NamedTuple):
    u: Floats  # (L, d)
    log_posterior: Floats  # (L,), of u
    scatter: Floats  # (L, d, d), for a component there


def no_landmarks(d: int) -> Landmarks:
    return Landmarks(np.zeros((0, d)), np.zeros(0), np.zeros((0, d, d)))


def joined(parts: Sequence[Landmarks]) -> Landmarks:
    return Landmarks(*map(np.concatenate, zip(*parts, strict=True)))


def uncovered(q: Mixture, u: Floats, log_posterior: Floats, median_excess: float) -> Floats:
    """Positive where q is too thin. The excess is log posterior - ln q, and its median is over the posterior."""
    return log_posterior - log_densities(q, u) - median_excess - _TOO_THIN


def nearest_scatter(q: Mixture, u: Floats) -> Floats:
    log_density(np.array(u), q, scratch := scratch_for(q))
    return q.scatter[np.argmin(scratch.distance[: len(q.weight) - 1])]


def with_worst(
    landmarks: Landmarks, q: Mixture, u: Floats, log_posterior: Floats, median_excess: float
) -> Landmarks:
    """Add those of the states u that q covers worst, each with the shape of the nearest component."""
    gap = uncovered(q, u, log_posterior, median_excess)
    worst = [i for i in np.argsort(-gap, kind="stable")[:_NEW_A_ROUND] if gap[i] > 0]
    shapes = np.reshape([nearest_scatter(q, u[i]) for i in worst], (-1, *q.scatter.shape[1:]))
    new = Landmarks(u[worst], log_posterior[worst], shapes)
    return joined([landmarks, new])


def covering(q: Mixture, landmarks: Landmarks, median_excess: float) -> Mixture:
    """q with a light component on each landmark that it misses, the worst first, as far as there is room."""
    while len(q.weight) < MOST_COMPONENTS:
        gap = uncovered(q, landmarks.u, landmarks.log_posterior, median_excess)
        if not (gap > 0).any():
            break
        worst = [np.argmax(gap)]
        q = with_more(q, np.array([5 * LEAST_WEIGHT]), landmarks.u[worst], landmarks.scatter[worst])
    return q
