"""Rough effective sample sizes of a round of warm-up, from the means of pieces of chains."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats


class Mixing(NamedTuple):
    least: float  # over the coordinates and their distances from the mean, between chains
    typical: (
        float  # the median coordinate's, within chains: chains in separate modes still tell those modes' shapes
    )


def pieces_for(chains: int) -> int:
    """Into how many long pieces the chains are cut. `least` cannot fall much below it."""
    return max(128, 2 * chains)


def measure(states: Floats, counted: Bools, gather: Callable[[Floats], Floats]) -> Mixing:
    """`states` (own chains, n, d) are this rank's; `counted` says which of all the chains to look at."""
    (own, length, d), chains = states.shape, int(counted.sum())
    cuts = min(length, 4 * math.ceil(pieces_for(chains) / chains))
    centre = gather(states.mean(axis=1))[counted].mean(axis=0)
    gaps = states[:, length % cuts :].reshape(own, cuts, -1, d) - centre
    short = gather(np.stack([gaps.mean(axis=2), np.abs(gaps).mean(axis=2), (gaps**2).mean(axis=2)], axis=2))[
        counted
    ]

    joined = min(cuts, 4)
    long = short[:, : cuts // joined * joined].reshape(-1, joined, 3, d).mean(axis=1)
    variance = long[:, 2].mean(axis=0) - long[:, :2].mean(axis=0) ** 2
    sizes = len(long) * variance / np.maximum(long[:, :2].var(axis=0, ddof=1), 1e-300)
    least = sizes[:, long[:, 2].any(axis=0) | (centre != 0)].min(
        initial=math.inf
    )  # not a switch that stayed absent

    within = (short[:, :, 2].mean(axis=1) - short[:, :, 0].mean(axis=1) ** 2).mean(axis=0)
    between = short[:, :, 0].var(axis=1, ddof=min(1, cuts - 1)).mean(axis=0)
    # Even chains that only drift score about one a piece.
    typical = cuts * chains * (np.median(within / np.maximum(between, 1e-300)) - 0.7)
    return Mixing(float(np.clip(least, 2, length * chains)), float(np.clip(typical, chains, length * chains)))
