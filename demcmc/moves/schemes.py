"""The choice of moves. `paper` and `auto` are lists of them, and nothing else in the sampler tells models apart."""

import copy
import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools
from demcmc.errors import InputError
from demcmc.model import Model, Parameter
from demcmc.moves.blocks import Blocks, BlockSweep
from demcmc.moves.differential import DifferentialEvolution
from demcmc.moves.exact import Exact
from demcmc.moves.gibbs import Gibbs
from demcmc.moves.hamiltonian import Hamiltonian, HamiltonianOnTrial
from demcmc.moves.independent import Independent
from demcmc.moves.links import LinkJumps
from demcmc.moves.local import Local
from demcmc.moves.mode_jump import ModeJump
from demcmc.moves.move import Move
from demcmc.moves.own import Own
from demcmc.moves.snooker import Snooker
from demcmc.moves.staggered import StaggeredBlocks
from demcmc.sampling.target import Target, natural_units
from demcmc.settings import SamplerSettings

_WIDE = 80  # parameters, beyond which a DE step is worth too little, and no mixture fits


class Scheme(NamedTuple):
    """The moves, the coordinates that they move in, and what they need of warm-up."""

    moves: list[Move]
    target: Target
    first_window: float  # steps a chain; 0 for moves that need no warm-up
    thin: int = 1  # steps a draw, under a warm-up of fixed length
    most_thin: float = math.inf  # where warm-up chooses it
    anneals: bool = False  # moves without a gradient are slow to climb by themselves
    tempers: bool = False  # some chains, which reach thin arms and minor modes for the mixture to learn
    gradients: tuple[int, ...] = ()  # the range of how many a chain will need, where that is known

    @property
    def needs_no_tuning(self) -> bool:
        return not self.first_window

    @property
    def names(self) -> list[str]:
        """Of the chains' columns."""
        return [name for move in self.moves for name in move.names]


def scheme_for(model: Model, settings: SamplerSettings) -> Scheme:
    if model.exact is not None:
        return Scheme([Exact(model)], Target(model), 0)
    if model.sampler is not None:
        return Scheme([Own(model)], Target(Model(model.log_density, [Parameter("unused")])), 0)
    is_free = np.ones(model.size, bool)  # what no Gibbs step draws
    for name in model.gibbs:
        is_free[model.slices[name]] = False
    masks = (np.isin(np.arange(model.size), block) & is_free for block in model.block_indices)
    blocks = {b: mask for b, mask in enumerate(masks) if mask.any()}
    scheme = (_paper if settings.scheme == "paper" else _auto)(model, settings, blocks, is_free)
    has_switches = model.wide_coordinates is not None and len(model.wide_coordinates.switches) > 0
    if has_switches and not (scheme.target.switches or scheme.target.has_own_coordinates):
        raise InputError(
            'The model\'s `switches` need scheme = "auto" and a `gradient`. No other move would ever set one to 0.'
        )
    moves = [*(Gibbs(model, name) for name in model.gibbs), *scheme.moves, *copy.deepcopy(model.moves)]
    for move, column in zip(moves, np.cumsum([0, *(len(move.names) for move in moves)]).tolist(), strict=False):
        move.column = column
    return scheme._replace(moves=moves, anneals=scheme.anneals and not model.gibbs)  # a conditional holds at β = 1


def _paper(model: Model, settings: SamplerSettings, masks: dict[int, Bools], is_free: Bools) -> Scheme:
    if settings.chains < 4:
        raise InputError('[sampler] scheme = "paper" needs chains = 4 or more: two in each half.')
    target = Target(model, model.block_coordinates or natural_units(model), use_gradient=False)
    moves: list[Move] = [StaggeredBlocks(Blocks(target, masks), settings.chains)] if masks else []
    return Scheme(moves, target, 40 * max(1, 64 / settings.chains), most_thin=20, anneals=True)


def _auto(model: Model, settings: SamplerSettings, masks: dict[int, Bools], is_free: Bools) -> Scheme:
    d, target = model.size, Target(model, model.coordinates)
    few = max(1, 64 / settings.chains)  # a window's work does not shrink with fewer chains than 64
    if target.has_gradient and is_free.any() and (model.wide_coordinates or d > _WIDE or model.gibbs):
        target = Target(model, model.wide_coordinates or model.coordinates)
        hamiltonian = Hamiltonian()
        links = [LinkJumps(hamiltonian)] if target.switches else []
        return Scheme([hamiltonian, *links, ModeJump()], target, 8 * math.sqrt(few), gradients=(5_000, 50_000))
    blocks = Blocks(target, masks)

    def block_moves(floor: float | None) -> list[Move]:
        if blocks.are_conditional:
            return [BlockSweep(blocks, floor)]
        named = zip(blocks.names, blocks.masks, strict=True)
        return [DifferentialEvolution(name, mask, floor and floor / len(masks)) for name, mask in named]

    if blocks.are_conditional and d > _WIDE:
        first = few * max(32, 6 * blocks.masks.sum(axis=1).max())
        return Scheme([*block_moves(None), ModeJump()], target, first, anneals=True)
    if model.gibbs:
        return Scheme([*block_moves(None), ModeJump()], target, few * max(8, 6 * is_free.sum()))
    independent = Independent()
    moves = [
        *(block_moves(0.03) if len(masks) > 1 else []),
        DifferentialEvolution("whole", is_free, 0.015),
        Snooker(),
        DifferentialEvolution("jump", is_free, 0.005, gamma=1.0),
        Local(independent, d),
        independent,
        *([HamiltonianOnTrial()] if target.has_gradient else []),
    ]
    # With superchains, a chain need learn less for itself.
    saving = min(max(math.sqrt(64 / settings.chains), 0.25), 1) if settings.superchains else 1
    return Scheme(moves, target, saving * few * max(64, 6 * d), 2 * max(d, 8), anneals=True, tempers=True)
