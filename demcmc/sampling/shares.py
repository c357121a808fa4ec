"""How the steps are shared between the moves."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.sampling.moves import INDEPENDENT, LOCAL
from demcmc.sampling.state import CALLS, DISTANCE, Tuning

_LOCAL_WORTH = 0.7  # it needs the mixture's density twice, and an equal distance frees a chain less of its past


def next_shares(tally: Floats, tuning: Tuning, floor: Floats) -> Floats:
    """Give the steps to the moves that go furthest for a likelihood call, but keep `floor` for each.

    A coordinate's autocorrelation time goes as one over its squared distance a call, and the aim is the least sum
    of these times. So a block earns nothing by moving its coordinates faster than the others go.
    """
    speed = tally[:, DISTANCE:] / np.maximum(tally[:, [CALLS]], 1)
    if not speed.max() > 0:
        return tuning.share
    speed[tuning.kind == LOCAL] *= _LOCAL_WORTH
    sat_out = (tally[:, CALLS] == 0) & (tuning.kind == INDEPENDENT)
    share = np.full(len(floor), 1 / len(floor))
    for _ in range(40):
        pace = (share[:, None] * speed).sum(axis=0) / speed.max() + 1e-9
        worth = (speed / pace**2).sum(axis=1)
        merit = np.where(sat_out, 1.0, worth / worth.max()) ** 4
        share += 0.2 * (floor + (1 - floor.sum()) * merit / merit.sum() - share)
    return share
