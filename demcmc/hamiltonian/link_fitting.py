"""Fit the add, drop and swap moves to the draws: what they propose, and how often each is tried."""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.hamiltonian.fitting import PSEUDO_COUNT, Sample
from demcmc.hamiltonian.link_proposals import NONE, Jumps
from demcmc.hamiltonian.metric import Metric

_FOLLOWERS = 24  # a switch's candidates, of which only the present ones cost anything
_PARTNERS = 6  # with which a switch may be swapped
_LEAST_ADD, _LEAST_DROP = 0.04, 0.2
_ADDS = (
    16  # tried in a scan, at the least. A rare link that is seldom added is also seldom let go once it has company
)


def _proposals(
    first: Ints, precision: Floats, entries: Floats, gradients: Floats, side: Floats
) -> tuple[Floats, Floats]:
    """The centres and roots. `side` is 1 for an entry that must be positive, -1 if negative, and else 0."""
    centre, root = np.zeros(len(side)), np.zeros((len(first) - 1, *[np.diff(first).max()] * 2))
    for switch, own in enumerate(map(slice, first[:-1], first[1:])):
        is_present, k = entries[:, own.start] != 0, own.stop - own.start
        score = gradients[~is_present, own].sum(axis=0) / max((~is_present).sum(), 1)
        covariance = np.linalg.inv(precision[own, own])
        mean, sd = covariance @ score, np.sqrt(np.diag(covariance))
        # Against a wall the normal is cut off, and becomes exponential as its mean recedes.
        tail = sd / (1 + np.maximum(-side[own] * mean / sd, 0))
        shrink = np.where(side[own], tail / sd, 1)
        mean = np.where(side[own], side[own] * (np.maximum(side[own] * mean, 0) + 0.8 * tail), mean)
        seen = entries[is_present, own]
        count = len(seen) + PSEUDO_COUNT
        centre[own] = (seen.sum(axis=0) + PSEUDO_COUNT * mean) / count
        gaps, offset = seen - centre[own], mean - centre[own]
        guess = covariance * np.outer(shrink, shrink) + np.outer(offset, offset)
        root[switch, :k, :k] = np.linalg.cholesky(0.7 * (gaps.T @ gaps + PSEUDO_COUNT * guess) / count)
    return centre, root


def _correlations(matrix: Floats) -> Floats:
    sd = np.sqrt(np.diag(matrix).clip(1e-300))
    return matrix / np.outer(sd, sd) * (1 - np.eye(len(sd)))


def _pairs(likeness: Floats, present: Bools) -> tuple[Ints, Floats]:
    """An add or drop for each switch; and swaps of those that do the same work, or are seldom seen together."""
    count, share = len(likeness), (present.sum(axis=0) + 1) / (len(present) + 2)
    odds, gaps = share / (1 - share), present - present.mean(axis=0)
    toggles = np.column_stack([np.arange(count), np.full(count, NONE)])
    rates = np.column_stack([(1 / odds).clip(_LEAST_DROP, 1), odds.clip(max(_LEAST_ADD, _ADDS / count), 1)])
    merit = np.maximum(likeness**2, -2 * _correlations(gaps.T @ gaps + 10 * np.eye(count))).clip(max=1)
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1)
    swaps = np.argwhere(np.triu((np.minimum(rank, rank.T) < _PARTNERS) & (merit > 0.1), 1))
    ratios = (odds[swaps[:, ::-1]] / odds[swaps]).clip(_LEAST_ADD, 1)
    return np.vstack([toggles, swaps]), np.vstack([rates, ratios * merit[tuple(swaps.T)][:, None]])


def fit_jumps(switches: Sequence[Sequence[int]], metric: Metric, sample: Sample) -> Jumps:
    states, gradients, sd, wall, room, inward = sample
    first, switched, entries = np.cumsum([0, *map(len, switches)]), metric.switched, states[:, metric.switched]
    side = inward[switched] * (wall[switched] == 0)
    centre, root = _proposals(first, metric.precision, entries, gradients[:, switched], side)
    likeness = np.maximum.reduceat(np.abs(_correlations(metric.precision)), first[:-1], axis=0)
    weight = likeness * np.sqrt((entries != 0).mean(axis=0) + 0.02)
    followers = np.argsort(-weight, axis=1, kind="stable")[:, :_FOLLOWERS]
    followers[np.take_along_axis(likeness, followers, axis=1) < 0.05] = NONE
    between = np.maximum.reduceat(likeness, first[:-1], axis=1) * (1 - np.eye(len(likeness)))
    pairs, rates = _pairs(between, entries[:, first[:-1]] != 0)
    return Jumps(
        first, centre, root, np.ascontiguousarray(followers), pairs, rates, wall, inward * np.minimum(room, sd) / 3
    )
