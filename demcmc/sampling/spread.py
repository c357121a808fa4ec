"""How widely each coordinate spreads, and how near to a wall it keeps."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints

_NEAR = 4  # sds
_PRIOR_DRAWS = 5  # what a switched coordinate's earlier size counts for


class Spread(NamedTuple):
    """Each along u. For a switched coordinate, `sd` and `room` are both its mean size when it is present."""

    sd: Floats
    wall: Floats  # the nearer bound
    room: Floats  # the mean distance from that
    inward: Floats  # 1 near a lower bound, -1 near an upper one, and else 0

    @property
    def softness(self) -> Floats:
        """See `Jumps`."""
        return self.inward * np.minimum(self.room, self.sd) / 3


def spread_of(states: Floats, walls: Floats, switched: Ints, earlier_sizes: Floats) -> Spread:
    """Of (n, d) states, between the lower and upper `walls`."""
    mean, sd = states.mean(axis=0), states.std(axis=0)
    sd = np.where(sd > 1e-9 * np.abs(mean), sd, 0.01 * np.abs(mean) + 1e-6)
    is_upper = walls[1] - mean < mean - walls[0]
    wall = np.where(is_upper, walls[1], walls[0])
    room, sizes = np.maximum(np.abs(mean - wall), 0.01 * sd), np.abs(states[:, switched])
    total, count = sizes.sum(axis=0) + _PRIOR_DRAWS * earlier_sizes, (sizes > 0).sum(axis=0) + _PRIOR_DRAWS
    sd[switched] = room[switched] = total / count
    is_near = (room < _NEAR * sd) & (np.abs(wall - mean) < _NEAR * sd)
    return Spread(sd, wall, room, is_near * np.where(is_upper, -1.0, 1.0))


def pressure_of(spread: Spread, states: Floats, gradients: Floats) -> Floats:
    """The mean gradient where a coordinate is present. It is minus the density at the wall: 1 / room, at most."""
    is_present = states != 0
    mean = (gradients * is_present).sum(axis=0) / (is_present.sum(axis=0) + _PRIOR_DRAWS)
    return spread.inward * (spread.inward * mean).clip(-1.5 / spread.room, 0)
