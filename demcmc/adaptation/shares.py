"""How the steps are shared between the moves that compete for them."""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.moves.move import Move
from demcmc.sampling.chains import FIRST_DISTANCE, tally_of


def _rivals(moves: Sequence[Move]) -> list[Move]:
    return [move for move in moves if move.floor is not None and move.share]


def share_steps(moves: Sequence[Move], tally: Floats, *, in_burn_in: bool = False) -> None:
    """Give the steps to the moves that go furthest for a likelihood call, but keep each one's floor.

    A coordinate's autocorrelation time goes as one over its squared distance a call, and the aim is the least sum
    of these times. So a block earns nothing by moving its coordinates faster than the others go.
    """
    if not (rivals := _rivals(moves)):
        return
    rows = np.array([tally[move.column :][: len(move.names)].sum(axis=0) for move in rivals])
    speed = rows[:, FIRST_DISTANCE:] / np.maximum(tally_of(rows).calls[:, None], 1)
    if not speed.max() > 0:
        return
    floor, tried = np.array([move.floor for move in rivals]), tally_of(rows)
    if in_burn_in and floor.any():
        floor *= 0.5 / floor.sum()
    ceiling = np.array(
        [move.ceiling(row.accepted / max(row.calls, 1)) for move, row in zip(rivals, tried, strict=True)]
    )
    share = _balance(speed, floor, np.ones(len(rivals), bool))
    if (share > ceiling).any() and speed[share <= ceiling].any():
        share = _balance(speed, np.where(share > ceiling, ceiling, floor), share <= ceiling)
    for move, earned in zip(rivals, share.tolist(), strict=True):
        move.share = earned if move.floor or earned > 0.1 else 0.0


def _balance(speed: Floats, floor: Floats, may_gain: Bools) -> Floats:
    """From each move's squared distances a call."""
    share = np.full(len(floor), 1 / len(floor))
    for _ in range(40):
        pace = (share[:, None] * speed).sum(axis=0) / speed.max() + 1e-9
        worth = (speed / pace**2).sum(axis=1) * may_gain
        merit = (worth / worth.max()) ** 4
        share += 0.2 * (floor + (1 - floor.sum()) * merit / merit.sum() - share)
    return share


def set_first_shares(moves: Sequence[Move]) -> None:
    rivals = _rivals(moves)
    for move in rivals:
        move.share = 1 / len(rivals)
