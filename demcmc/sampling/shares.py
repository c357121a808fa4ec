"""How the steps are shared between the moves."""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.sampling.moves import Kind
from demcmc.sampling.state import FIRST_DISTANCE, Tuning, tally_of

_LOCAL_WORTH = 0.7  # it needs the mixture's density twice, and an equal distance decorrelates a chain less


def share_of_trajectories(tally: Floats, share: Floats, cost: float) -> float:
    """Of the work, by the same merit. The tally's last row is the Hamiltonian move's, whose calls `cost` more.

    The other moves keep their `share` of the rest. Trajectories that earn little get nothing.
    """
    speed = tally[:, FIRST_DISTANCE:] / np.maximum(tally_of(tally).calls[:, None], 1)
    both = np.array([(share[:, None] * speed[:-1]).sum(axis=0), speed[-1] / cost])
    earned = _balance(both, np.array([0.2, 0.0]), np.zeros(2, bool))[1] if both.max() > 0 else 0.0
    return float(earned) if earned > 0.1 else 0.0


def next_shares(tally: Floats, tuning: Tuning, floor: Floats) -> Floats:
    """Give the steps to the moves that go furthest for a likelihood call, but keep `floor` for each.

    A coordinate's autocorrelation time goes as one over its squared distance a call, and the aim is the least sum
    of these times. So a block earns nothing by moving its coordinates faster than the others go.
    """
    speed = tally[:, FIRST_DISTANCE:] / np.maximum(tally_of(tally).calls[:, None], 1)
    is_independent = tuning.kind == Kind.INDEPENDENT
    if not speed[~is_independent].max() > 0:
        return tuning.share
    speed[tuning.kind == Kind.LOCAL] *= _LOCAL_WORTH
    independent = tally_of(tally[is_independent])
    accepted, calls = independent.accepted.sum(), independent.calls.sum()
    share = _balance(speed, floor, is_independent & (calls == 0))
    # Where the mixture is too thin, only the other moves free a chain. Its average distance hides these long
    # waits, which grow as its acceptance falls.
    most = 0.25 + 1.1 * accepted / calls if calls else 1.0
    if share[is_independent].sum() <= most:
        return share
    speed[is_independent] = 0
    rest = _balance(speed, floor, np.zeros_like(is_independent))
    part = (share[is_independent].sum() - most) / (share - rest)[is_independent].sum()
    return share + part * (rest - share)


def _balance(speed: Floats, floor: Floats, untried: Bools) -> Floats:
    """From each move's squared distances a call. An `untried` move counts as one of the best."""
    share = np.full(len(floor), 1 / len(floor))
    for _ in range(40):
        pace = (share[:, None] * speed).sum(axis=0) / speed.max() + 1e-9
        worth = (speed / pace**2).sum(axis=1)
        merit = np.where(untried, 1.0, worth / worth.max()) ** 4
        share += 0.2 * (floor + (1 - floor.sum()) * merit / merit.sum() - share)
    return share
