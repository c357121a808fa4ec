"""Sweeps of DE steps over a model's blocks. With a `block_density`, a step costs only that block's terms."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.moves.differential import (
    JITTER,
    LARGEST_GAMMA,
    best_gamma,
    differential_steps,
    jittered,
    noise_size,
    two_rows,
)
from demcmc.moves.move import Move
from demcmc.native import call
from demcmc.sampling.bounds import natural_entry
from demcmc.sampling.chains import FIRST_DISTANCE, counts_of, tally_of
from demcmc.sampling.metropolis import Sweep, log_reference, steer
from demcmc.sampling.points import logs_of, u_of, x_of
from demcmc.sampling.population import Population
from demcmc.sampling.streams import normal, uniform
from demcmc.sampling.target import Target, admit, copy, evaluate

# Of a sweep, in calls of the whole density: before and after each step, with a term in two blocks. Draws must not
# depend on a clock, so it is not measured.
_COST = 4
_ROUNDING = 1e-6  # as a share of the largest density met


class _Conditionals(NamedTuple):
    densities: Ints  # each block's address
    starts: Ints  # of each block in `entries`, and the end
    entries: Ints
    lower: Floats  # the bounds that the coordinates map away
    upper: Floats
    calls: float  # that a step counts as


@inner_kernel
def _propose(sweep: Sweep, c: int, entries: Ints, step: Floats, gamma: float, given: _Conditionals) -> float:
    """Fill in the block of the proposal's u and of the hooks' x. Returns the rise in the log target but for the
    density's part, or NaN outside the bounds.
    """
    stage, hooks, u, new = sweep.stage, sweep.hooks, u_of(sweep.chains.point[c]), sweep.batch.proposal
    beta, rise = stage.beta * sweep.chains.inverse_temperature[c], 0.0
    for i in entries:
        new[i] = u[i] + gamma * step[i]
        hooks.x[i], log_slope = natural_entry(new[i], given.lower[i], given.upper[i])
        rise += beta * (log_slope - natural_entry(u[i], given.lower[i], given.upper[i])[1])
        if beta < 1:
            rise += (1 - beta) * (
                log_reference(new[i], i, stage.reference) - log_reference(u[i], i, stage.reference)
            )
        if not hooks.lower[i] < hooks.x[i] < hooks.upper[i]:
            rise = math.nan
    return rise


@inner_kernel
def _step(
    sweep: Sweep, c: int, column: int, b: int, given: _Conditionals, others: Floats, jitter: float, few: bool
) -> float:
    """One DE step of a chain whose x is in the hooks. Adds to its log density, and returns the block's before."""
    chains, stage, hooks, new = sweep.chains, sweep.stage, sweep.hooks, sweep.batch.proposal
    point, stream, tally = chains.point[c], chains.stream[c], tally_of(chains.tally[c, column])
    entries, before = given.entries[given.starts[b] : given.starts[b + 1]], call(given.densities[b])
    if not abs(before) < math.inf:
        return math.nan
    gamma, noise = jittered(chains, c, column, jitter), noise_size(stream, few)
    one, other = two_rows(stream, len(others))
    for i in entries:
        new[i] = others[one, i] - others[other, i] + noise * stage.sd[i] * normal(stream)
    rise, after = _propose(sweep, c, entries, new, gamma, given), -math.inf
    if abs(rise) < math.inf and (hooks.support == 0 or call(hooks.support) > 0):
        after = call(given.densities[b])
    if hooks.failed[0]:
        return math.nan  # leave the arguments of the call that raised as they are
    rise += stage.beta * chains.inverse_temperature[c] * (after - before)
    accepted = after < math.inf and rise > math.log(uniform(stream))
    counts_of(chains.counts[c]).invalid += not after < math.inf
    tally.tried, tally.accepted, tally.calls = tally.tried + 1, tally.accepted + accepted, tally.calls + given.calls
    if accepted:
        logs_of(point).density += after - before
        for i in entries:
            chains.tally[c, column, FIRST_DISTANCE + i] += ((new[i] - u_of(point)[i]) / stage.sd[i]) ** 2
            u_of(point)[i], x_of(point)[i] = new[i], hooks.x[i]
    for i in entries:
        hooks.x[i] = x_of(point)[i]
    if stage.adapting:
        steer(chains, c, column, accepted, sweep.largest_step)
    return before


@bare_kernel
def _conditional_steps(
    sweep: Sweep, first: int, given: _Conditionals, others: Floats, jitter: float, few: bool
) -> int:
    """As `differential_steps`. The whole density is then evaluated, to clear the rounding and as a check.

    Returns the first chain at which it disagrees with the blocks' densities, or -1.
    """
    chains, hooks, count = sweep.chains, sweep.hooks, len(given.densities)
    for c in range(len(chains.point)):
        point, steps = chains.point[c], sweep.batch.steps_left[c]
        if not steps or hooks.failed[0]:
            continue
        largest = 1 + abs(logs_of(point).density)
        copy(x_of(point), hooks.x)
        for k in range(steps):
            met = _step(sweep, c, first + k % count, k % count, given, others, jitter, few)
            if math.isnan(met):
                return c
            largest = max(largest, abs(met))
        summed = logs_of(point).density
        admit(point, hooks)
        evaluate(chains.point[c : c + 1], hooks)
        counts_of(chains.counts[c]).evaluations += 1 + math.ceil(steps * given.calls)
        if not abs(logs_of(point).density - summed) <= _ROUNDING * largest:
            return c
    return -1


def _disagreement(target: Target, start: Floats, end: Floats) -> InputError:
    """It names the first block that is wrong on the way from one x to another, a block at a time."""
    model, x, where = target.model, start, ""
    args, blocks = model.args, model.block_indices
    assert model.block_density is not None
    for b, entries in enumerate(blocks):
        moved = np.where(np.isin(np.arange(len(x)), entries), end, x)
        if model.support and not model.support(moved, *args):
            continue
        before, after = model.log_density(x, *args), model.log_density(moved, *args)
        rise = model.block_density(moved, b, *args) - model.block_density(x, b, *args)
        if math.isfinite(after) and not abs(after - before - rise) <= _ROUNDING * (1 + abs(before)) / len(blocks):
            where = (
                f" A step of block {b}, which holds {model.labels[entries[0]]}, changes log_density by "
                f"{after - before:.6g} and block_density by {rise:.6g}."
            )
            break
        x = moved if math.isfinite(after) else x
    return InputError(
        f"The model's block_density does not agree with its log_density.{where} It must hold every term in which "
        "an entry of the block stands. Blocks count from 0."
    )


class Blocks:
    """The blocks that have entries to move, each a mask under its number in the model."""

    def __init__(self, target: Target, masks: Mapping[int, Bools]) -> None:
        self.names, self.masks = tuple(f"block_{b + 1}" for b in masks), np.array(list(masks.values()))
        self._target, self._numbers = target, list(masks)
        self.are_conditional = target.model.block_density is not None and len(masks) > 1

    def begin(self, population: Population, column: int) -> None:
        population.chains.step_size[:, column:][:, : len(self.names)] = list(map(best_gamma, self.masks))

    @cached_property
    def _conditionals(self) -> _Conditionals:
        densities, (lower, upper) = map(self._target.bind_block, self._numbers), self._target.coordinate_args
        starts, entries = np.append(0, self.masks.sum(axis=1).cumsum()), self.masks.nonzero()[1].copy()
        return _Conditionals(np.array(list(densities)), starts, entries, lower, upper, _COST / len(self.names))

    def update(
        self,
        population: Population,
        sweeps: Bools | int,
        column: int,
        some: range,
        others: Floats,
        jitter: float,
        few: bool,
    ) -> None:
        """So many sweeps of each chain over `some` of the blocks, with differences between the rows of `others`."""
        sweep, first = population.sweep(sweeps * len(some), LARGEST_GAMMA), column + some.start
        if not self.are_conditional:
            return differential_steps(sweep, first, self.masks[some.start : some.stop], others, jitter, few)
        target, given, start = self._target, self._conditionals, np.array(x_of(population.chains.point))
        given = given._replace(densities=given.densities[some.start : some.stop], starts=given.starts[some.start :])
        c = _conditional_steps(sweep, first, given, others, jitter, few)
        if c >= 0 and not (target.failure or target.hooks.failed[0]):  # other ranks may be waiting, so do not raise
            target.failure = _disagreement(target, start[c], x_of(population.chains.point[c]))
        return None


class BlockSweep(Move):
    """Over all blocks, with differences from the archive."""

    cost = _COST + 1

    def __init__(self, blocks: Blocks, floor: float | None) -> None:
        self.names, self.floor, self._blocks = blocks.names, floor, blocks

    def begin(self, population: Population) -> None:
        self._blocks.begin(population, self.column)

    def step(self, population: Population, count: int) -> None:
        every = range(len(self.names))
        self._blocks.update(population, count, self.column, every, population.archive, JITTER, False)
