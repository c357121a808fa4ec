"""The two schemes: which moves there are, and how the chains make a draw."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.model import Model
from demcmc.parallel.team import Team
from demcmc.sampling.loop import advance
from demcmc.sampling.mixture import scratch_for
from demcmc.sampling.moves import Kind
from demcmc.sampling.points import u_of
from demcmc.sampling.state import Chains, Tuning, nobody_waiting, select
from demcmc.sampling.target import Hooks

_WIDE = 80  # parameters


class Move(NamedTuple):
    name: str
    kind: Kind
    block: Bools
    gamma: float  # at the start
    floor: float  # the least share of the steps


def is_wide(model: Model, scheme: str) -> bool:
    """Whether the Hamiltonian move runs alone. A DE step is then worth too little, and no mixture fits."""
    maps = model.coordinates
    has_gradient = bool(model.gradient or model.batch_gradient) and (maps is None or maps.pull_back is not None)
    return scheme == "auto" and has_gradient and (model.wide_coordinates is not None or model.size > _WIDE)


def list_moves(model: Model, scheme: str) -> list[Move]:
    """One move for each block; for `auto`, then those of the whole vector."""
    d, blocks = model.size, model.block_indices
    whole = np.ones(d, bool)
    moves = [
        # 2.38 / sqrt(2 d) is the best γ for a normal density (ter Braak 2006).
        Move(
            f"block_{b + 1}",
            Kind.BLOCK,
            np.isin(np.arange(d), block),
            2.38 / np.sqrt(2 * len(block)),
            0.03 / len(blocks),
        )
        for b, block in enumerate(blocks)
    ]
    if scheme == "paper":
        return moves
    return [
        *(moves if len(blocks) > 1 else []),
        Move("whole", Kind.BLOCK, whole, 2.38 / np.sqrt(2 * d), 0.015),
        Move("snooker", Kind.SNOOKER, whole, 1.7, 0.005),
        Move("jump", Kind.JUMP, whole, 1.0, 0.005),
        Move("local", Kind.LOCAL, whole, min(1.0, 2.38 / np.sqrt(d)), 0.1),
        Move("independent", Kind.INDEPENDENT, whole, np.nan, 0.03),
    ]


def draw_auto(chains: Chains, tuning: Tuning, hooks: Hooks, thin: int, out: Floats) -> None:
    """`thin` randomly chosen moves a draw. The chains are independent."""
    advance(chains, np.full(thin, -1), out, nobody_waiting(chains), tuning, hooks, scratch_for(tuning.mixture))


def draw_paper(
    chains: Chains, tuning: Tuning, hooks: Hooks, thin: int, out: Floats, team: Team, total: int
) -> None:
    """`thin` sweeps over the blocks a draw, with differences between current states (Masuhr 2017, section 5).

    Moving all chains at once from one snapshot would be biased. So the even chains update the first blocks from
    the odd chains' values of those blocks, while the odd chains do so for the other blocks; then they swap.
    Nobody reads what is being changed.
    """
    first = team.share(total).start
    waiting, scratch, nowhere = nobody_waiting(chains), scratch_for(tuning.mixture), np.zeros((total, 1, 0))
    plans: list[Ints] = np.array_split(np.arange(len(tuning.kind)), 2)
    # Contiguous copies, since strided rows would have the loop compiled a second time.
    rows = [np.arange((parity - first) % 2, len(chains.point), 2) for parity in (0, 1)]
    halves = [select(chains, own) for own in rows]
    u = u_of(chains.point).copy()
    for draw in range(out.shape[1]):
        for turn in range(2 * thin):
            everyone = team.gather(u, total)
            for parity, half in enumerate(halves):
                others = tuning._replace(archive=everyone[1 - parity :: 2].copy())
                advance(half, plans[(turn + parity) % 2], nowhere, waiting, others, hooks, scratch)
                u[rows[parity]] = u_of(half.point)
        for own, half in zip(rows, halves, strict=True):
            out[own, draw] = half.point[:, : out.shape[2]]
    for own, half in zip(rows, halves, strict=True):
        for name in Chains._fields:
            getattr(chains, name)[own] = getattr(half, name)
