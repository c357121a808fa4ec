"""Leapfrog trajectories, for several chains side by side.

All chains make the same number of leapfrog steps, which changes from one trajectory to the next (Hoffman, Radul and
Sountsov 2021). So no vector lane and no rank waits for another, as it would under NUTS.

A step size that suits the bulk would leave a chain stuck wherever the posterior bends more sharply. So a trajectory
whose energy error is large is run again with half the step. That is reversible if the coarser steps also fail on
the way back from its end (after Modi, Barnett and Carpenter 2023).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.hamiltonian.metric import Metric, add_scaled, draw_momentum, factor, velocity_of
from demcmc.hamiltonian.reflection import Drift, Particle, Walls, drift, restore, save
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.chains import Chains, adapted_of, counts_of, tally_of
from demcmc.sampling.columns import named_columns
from demcmc.sampling.metropolis import Stage, accept, log_target
from demcmc.sampling.points import logs_of, point_width, u_of
from demcmc.sampling.streams import uniform
from demcmc.sampling.target import GradientHooks, Hooks, copy, differentiate, dot
from demcmc.trace.routine import LANES

GRADIENT_COST = 3  # likelihood calls. It is not timed, since no decision may look at the clock
ACCEPTANCE = 0.74  # below the usual 0.8, since a reflection's error is of the first order in the step
MEAN_JITTER = 0.8  # of the factor on the step size
_DIVERGENCE = 1000.0  # the error in the energy that Stan counts as one
_ENERGY_RANGE = 6.0  # a range of the energy at which hardly any trajectory is accepted
_MOST_HALVINGS = 3

# `present` counts the switched coordinates that move. `is_return` is set on the way back from a proposal.
_PROGRESS, _FIGURES = (
    ("chain", "present", "halvings", "step", "is_return"),
    ("size", "first", "low", "high", "moved"),
)
_progress_of = named_columns(np.int64, *_PROGRESS)
# The step size before halving; the energy's first, lowest and highest value; the steps that did not turn back.
_figures_of = named_columns(np.float64, *_FIGURES)


class Room(NamedTuple):
    """Room for LANES trajectories."""

    point: Floats  # (LANES, point)
    origin: Floats  # (LANES, point), from which it starts
    batch: Floats  # (LANES, point), of those that are under way
    gradient: Floats  # (LANES, d), likewise
    lane: Ints  # (LANES,), likewise; and then the free lanes
    order: Ints  # (LANES, d)
    present: Ints  # (LANES, s)
    progress: Ints  # (LANES, 5), see `_progress_of`
    figures: Floats  # (LANES, 5), see `_figures_of`
    root: Floats  # (LANES, s, s)
    vectors: Floats  # (LANES, 12, d)
    saved: Floats  # (LANES, 3, d), the particle at the origin


def room_for_trajectories(d: int, s: int) -> Room:
    def zeros(*shape: int, kind: type = float) -> Any:
        return np.zeros((LANES, *shape), kind)

    points = *(zeros(point_width(d)) for _ in range(3)), zeros(d)
    indices = np.arange(LANES), zeros(d, kind=int), zeros(s, kind=int), zeros(len(_PROGRESS), kind=int)
    return Room._make([*points, *indices, zeros(len(_FIGURES)), zeros(s, s), zeros(12, d), zeros(3, d)])


@inner_kernel
def _particle(room: Room, lane: int, metric: Metric) -> Particle:
    count, rows = _progress_of(room.progress[lane]).present, room.vectors[lane]
    n = len(metric.smooth) + count
    order, present = room.order[lane, :n], room.present[lane, :count]
    return Particle(order, present, room.root[lane], rows[0, :n], rows[1, :n], rows[2, :n], rows[3, :n], rows[4:])


@inner_kernel
def _restart(room: Room, lane: int, halvings: int, particle: Particle) -> None:
    """From the origin. The way back reverses the momentum."""
    progress = _progress_of(room.progress[lane])
    copy(room.origin[lane], room.point[lane])
    restore(particle, room.saved[lane], -1.0 if progress.is_return else 1.0)
    progress.halvings, progress.step, _figures_of(room.figures[lane]).moved = halvings, 0, 0.0


@inner_kernel
def _start(chains: Chains, c: int, column: int, room: Room, lane: int, metric: Metric, walls: Walls) -> None:
    """Set a lane on the chain's point, with a new momentum."""
    copy(chains.point[c], room.origin[lane])
    u, order, count = u_of(chains.point[c]), room.order[lane], 0
    for k in range(len(metric.smooth)):
        order[k] = metric.smooth[k]
    for k in range(len(metric.switched)):
        if u[metric.switched[k]] != 0:
            room.present[lane, count], order[len(metric.smooth) + count] = k, metric.switched[k]
            count += 1
    progress = _progress_of(room.progress[lane])
    progress.chain, progress.present, progress.is_return = c, count, False
    _, present, root, position, velocity, momentum, acceleration, spare = particle = _particle(room, lane, metric)
    factor(metric.precision, present, root)
    draw_momentum(metric, present, root, chains.stream[c], spare[0], momentum)
    velocity_of(momentum, metric, present, root, velocity)
    for k in range(len(position)):
        position[k], spare[0, k] = u[order[k]], walls.mean_gradient[order[k]]
    velocity_of(spare[0], metric, present, root, acceleration)
    save(particle, room.saved[lane])
    _restart(room, lane, 0, particle)
    # Now and then a step is much shorter, which lets a chain into a narrow neck and out again.
    jitter = uniform(chains.stream[c]) ** (1 / MEAN_JITTER - 1)
    _figures_of(room.figures[lane]).size = chains.step_size[c, column] * jitter


@inner_kernel
def _kick(
    particle: Particle, gradient: Floats, beta: float, before: float, after: float, metric: Metric, walls: Walls
) -> float:
    """The half kicks that end one step and begin the next. Returns the kinetic energy between them."""
    order, present, root, _, velocity, momentum, _, spare = particle
    force, change = spare[0, : len(order)], spare[1, : len(order)]
    for k in range(len(order)):
        force[k] = beta * gradient[order[k]] - walls.mean_gradient[order[k]]
    velocity_of(force, metric, present, root, change)
    add_scaled(momentum, before, force)
    add_scaled(velocity, before, change)
    kinetic = dot(momentum, velocity) / 2
    add_scaled(momentum, after, force)
    add_scaled(velocity, after, change)
    return kinetic


@inner_kernel
def _steer(chains: Chains, c: int, column: int, acceptance: float) -> None:
    count = adapted_of(chains.adapted[c, column])
    chains.step_size[c, column] *= math.exp(1.5 / (1 + count.proposals / 4) ** 0.7 * (acceptance - ACCEPTANCE))
    count.proposals += 1


@inner_kernel
def _may_halve(halvings: int, stage: Stage) -> bool:
    """Not in warm-up, where the step size itself adapts."""
    return halvings < _MOST_HALVINGS and not stage.adapting


@inner_kernel
def _note_energy(room: Room, lane: int, energy: float, stage: Stage) -> float:
    """Returns its rise since the origin; inf if that is too large. Its range is the same from either end."""
    progress, figures = _progress_of(room.progress[lane]), _figures_of(room.figures[lane])
    if progress.step == 0:
        figures.first = figures.low = figures.high = energy
    figures.low, figures.high, error = min(figures.low, energy), max(figures.high, energy), energy - figures.first
    if not -math.inf < error < _DIVERGENCE:
        return math.inf
    return (
        math.inf if figures.high - figures.low > _ENERGY_RANGE and _may_halve(progress.halvings, stage) else error
    )


@inner_kernel
def _end(
    chains: Chains,
    column: int,
    new: Floats,
    error: float,
    room: Room,
    lane: int,
    particle: Particle,
    stage: Stage,
) -> bool:
    """Act on a trajectory whose energy rose by `error`, which is inf if it failed. True if it starts again."""
    progress, has_failed = _progress_of(room.progress[lane]), error == math.inf
    c = progress.chain
    if progress.is_return:
        is_accepted = has_failed
    elif has_failed and _may_halve(progress.halvings, stage):
        _restart(room, lane, progress.halvings + 1, particle)
        return True
    else:
        chains.diverged[c] |= has_failed
        chains.last_energy[c] = _figures_of(room.figures[lane]).first
        is_accepted = uniform(chains.stream[c]) < math.exp(-error)
        progress.is_return = True
        copy(new, room.origin[lane])
        save(particle, room.saved[lane])
    if is_accepted and progress.halvings:
        _restart(room, lane, progress.halvings - 1, particle)
        return True
    tally_of(chains.tally[c, column]).tried += 1
    if is_accepted:
        accept(chains, c, column, room.origin[lane], stage.sd)
    if stage.adapting:  # a step that turns back makes no error however long it is, so only the others count
        moved = _figures_of(room.figures[lane]).moved / max(progress.step, 1)
        _steer(chains, c, column, moved * math.exp(-max(error, 0.0)))
    return False


@bare_kernel
def trajectories(
    chains: Chains,
    column: int,
    steps: int,
    room: Room,
    metric: Metric,
    walls: Walls,
    stage: Stage,
    hooks: Hooks,
    more: GradientHooks,
) -> None:
    """One trajectory of so many steps for each chain."""
    lanes, under_way, started = room.lane, 0, 0
    while under_way or started < len(chains.point):
        while under_way < LANES and started < len(chains.point):
            _start(chains, started, column, room, lanes[under_way], metric, walls)
            under_way, started = under_way + 1, started + 1
        for row in range(under_way):
            copy(room.point[lanes[row]], room.batch[row])
        differentiate(room.batch[:under_way], room.gradient[:under_way], hooks, more)
        if hooks.failed[0]:
            return
        for row in range(under_way - 1, -1, -1):
            lane, new = lanes[row], room.batch[row]
            progress, figures = _progress_of(room.progress[lane]), _figures_of(room.figures[lane])
            c, particle, size = (
                progress.chain,
                _particle(room, lane, metric),
                figures.size / (1 << progress.halvings),
            )
            counts, beta = counts_of(chains.counts[c]), stage.beta * chains.inverse_temperature[c]
            counts.evaluations += 1
            counts.gradients += 1
            counts.invalid += not logs_of(new).density < math.inf
            tally_of(chains.tally[c, column]).calls += GRADIENT_COST
            is_last = progress.step == steps << progress.halvings
            before, after = size / 2 * (progress.step > 0), size / 2 * (not is_last)
            energy = _kick(particle, room.gradient[row], beta, before, after, metric, walls)
            error = _note_energy(room, lane, energy - log_target(new, beta, stage.reference), stage)
            if error < math.inf and not is_last:
                end = drift(particle, size, room.point[lane], metric, walls, hooks, more)
                if end != Drift.FAILED:
                    progress.step += 1
                    figures.moved += end == Drift.MOVED
                    continue
                error = math.inf
            if not _end(chains, column, new, error, room, lane, particle, stage):
                under_way -= 1
                lanes[row], lanes[under_way] = lanes[under_way], lane
