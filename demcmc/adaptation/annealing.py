"""How far to raise β next, and how to resample the chains for it (Del Moral, Doucet and Jasra 2006)."""

import math

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.sampling.streams import HEAVY_TAILS

_KEPT = 0.4  # of the effective sample, by one step's weights


def log_ratio(records: Floats, reference: Floats) -> Floats:
    """The log of posterior over starting density: how fast the annealed log density grows with β."""
    centre, scale = reference
    z = (records[..., :-1] - centre) / scale
    return records[..., -1] + (HEAVY_TAILS + 1) / 2 * np.log1p(z * z / HEAVY_TAILS).sum(axis=-1)


def weights(log_ratios: Floats, step: float) -> Floats:
    return np.exp(step * (log_ratios - log_ratios.max()))


def next_beta(log_ratios: Floats, beta: float) -> float:
    def holds(step: float) -> bool:
        w = weights(log_ratios, step)
        return w.sum() ** 2 >= _KEPT * w.size * (w**2).sum()

    if holds(1 - beta):
        return 1.0
    low, high = -200.0, math.log(1 - beta)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(math.exp(middle)) else (low, middle)
    return beta + math.exp(low)


def resample(w: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling. Returns indices into the flattened weights."""
    edges = np.cumsum(w)
    return np.searchsorted(edges, (rng.random() + np.arange(count)) / count * edges[-1]).clip(max=len(edges) - 1)
