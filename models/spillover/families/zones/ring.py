"""Coordinates for the Hamiltonian move, where an asset's variance passes round the zones as in Masuhr's eq. 7.

Zone i has a and g from its own past, and s and b from the zone before it, each here in units of the zones' mean r².
The data say little of how the memory is split between a and s, so the posterior lies along a ridge from a = 0 to
s = 0. They say much of the gain T = (s + b) / (1 − a − g), by which a lasting change passes from zone to zone, and
most of how fast it dies out on its way round. So the coordinates are

    the split      φ = a / (a + s / T), whose ends are the walls a = 0 and s = 0;
    ln T           of each zone but the first;
    the decay      −Σ ln T over the days that a round takes. At its wall of 0 the asset has a unit root.
"""

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.trace.functions import asinh, exp, log, sinh, sqrt
from demcmc.trace.graph import Value
from spillover.families.zones.equation import Indices
from spillover.parameters.transforms import Transform

_BELOW, _ABOVE = -0.3, 1.015  # φ piles up at both ends, so it is taken by its logit between these
_LEAST_ROOM = 0.05  # about what g takes of 1 − a
_USUAL_DECAY = 0.005  # a day. Above it the decay is taken by its logarithm


def _stretched(split: Value) -> Value:
    return log((split - _BELOW) / (_ABOVE - split))


def ring_transform(transform: Transform, indices: Indices, size: Floats, series: Ints) -> None:
    """For the `series` of one asset, unless it lacks an a or an s. Later entries take these as pinned."""
    before, (A, A_same, B, G) = np.roll(series, 1), indices.links
    a, g = A[series, series], G[series, series]
    s, b = (
        np.where(before < series, today[series, before], last[series, before])
        for today, last in ((A_same, A), (B, G))
    )
    memory = np.append(a, s)
    if len(series) < 2 or memory.min() < 0 or not (transform.is_free & ~transform.is_switched)[memory].all():
        return
    theta, u, units = transform.theta, transform.u, size[before] / size[series]

    def shocks() -> tuple[Floats, Floats]:
        own, other = (np.array([transform[at] for at in entries], object) for entries in (g, b))
        return own * indices.ratio[series], other * indices.ratio[before] * units

    if not transform.forward:
        own, other = shocks()
        gains = (theta[s] * units + other) / (1 - theta[a] - own)
        u[a], u[s] = _stretched(theta[a] / (1 - own - other / gains)), log(gains)
    split = _BELOW + (_ABOVE - _BELOW) / (1 + exp(-u[a]))
    room, slope = 1 + _LEAST_ROOM - split, (split - _BELOW) * (_ABOVE - split) / (_ABOVE - _BELOW)
    for i in range(len(series)):
        transform.entry(g[i])
        transform.entry(b[i], scale=sqrt(room[i]) / units[i])
    rate = _USUAL_DECAY * sum(1 / room)
    if transform.forward:
        own, other = shocks()
        gains = exp(np.append(-rate * sinh(u[s[0]]) - sum(u[s[1:]]), u[s[1:]]))
        left = 1 - own - other / gains
        theta[a], theta[s] = split * left, (1 - split) * left * gains / units
        for factor in (*left, *slope * ((1 - split) * (1 - own) * gains + split * other) / units):
            transform.stretch(factor)
        transform.stretch(rate * sqrt(1 + sinh(u[s[0]]) ** 2))
    else:
        u[s[0]] = asinh(-sum(u[s]) / rate)
    transform.walls[:, a], transform.walls[0, s[0]] = _stretched(np.array([[0.0], [1.0]])), 0.0
    entries = np.concatenate([a, s, g, b])
    transform.is_free = transform.is_free.copy()
    transform.is_free[entries[entries >= 0]] = False
