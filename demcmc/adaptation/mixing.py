"""How well the chains have mixed in a window of warm-up."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.diagnostics.convergence import Moments
from demcmc.sampling.population import Population
from demcmc.trace.routine import LANES

_SELDOM = 0.03


class Mixing(NamedTuple):
    """See `Window`."""

    least_ess: float
    typical_ess: float
    slowest: int  # the coordinate with the least


def measure(population: Population, states: Floats, counted: Bools) -> Mixing:
    """From this rank's states (chains, n, d), of the `counted` among all chains.

    An uncertain link is judged by whether it is present. One that is nearly always absent is ignored, since its ESS
    in one window is that of its longest visit.
    """
    (own, length, d), team, switched = states.shape, population.team, population.target.switched
    if length < 4:
        return Mixing(2.0, float(counted.sum()), 0)
    groups = -(-d // LANES)  # of coordinates. They are the same on any ranks, and so is the rounding
    series = np.zeros((own, groups * LANES, length))
    series[:, :d] = states.transpose(0, 2, 1)
    is_present = series[:, switched] != 0
    share = population.gather(is_present.mean(axis=2)).mean(axis=0)[:, None]
    series[:, switched] = np.where(share > 1 - _SELDOM, series[:, switched], is_present * (share > _SELDOM))

    def sizes(group: Floats) -> Floats:
        gaps, moments = group - group.mean(axis=(0, 2), keepdims=True), Moments(length)
        moments.add(np.stack([gaps, np.abs(gaps)], axis=1))
        with np.errstate(all="ignore"):
            found = np.array([moments.ess().min(axis=0), moments.ess(within_chains=True)[0]])
        return np.where(group.any(axis=(0, 2)), found, np.nan).T

    own_groups = team.columns(series.reshape(own, groups, LANES, length), len(counted))[counted].swapaxes(0, 1)
    found = team.gather(np.reshape(list(map(sizes, own_groups)), (-1, LANES, 2)), groups).reshape(-1, 2)
    (least, within), chains = np.nan_to_num(found[:d], nan=np.inf).T, counted.sum()
    typical = np.median(np.delete(within, switched)) - 3 * chains  # what chains score that only drift
    most = length * chains
    return Mixing(float(np.clip(least.min(), 2, most)), float(np.clip(typical, chains, most)), int(least.argmin()))
