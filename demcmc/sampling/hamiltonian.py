"""The Hamiltonian move (Duane and others 1987; Neal 2011), for several chains side by side.

All chains make the same number of leapfrog steps, which changes from one trajectory to the next (Hoffman, Radul and
Sountsov 2021). So no vector lane and no rank waits for another, as it would under NUTS.

A step size that suits the bulk would leave a chain stuck wherever the posterior bends more sharply. So a trajectory
whose energy goes astray is run again with half the step. That is reversible if the coarser steps also go astray on
the way back from its end (after Modi, Barnett and Carpenter 2023).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.columns import named_columns
from demcmc.sampling.loop import accept, log_target
from demcmc.sampling.metric import Metric, add_scaled, dot, draw_momentum, factor, velocity_of
from demcmc.sampling.points import logs_of, point_width, u_of
from demcmc.sampling.reflection import FAILED, MOVED, Particle, Walls, drift, restore, save
from demcmc.sampling.state import Chains, Tuning, counts_of, tally_of, window_count_of
from demcmc.sampling.streams import uniform
from demcmc.sampling.target import GradientHooks, Hooks, copy, differentiate
from demcmc.trace.routine import LANES

ACCEPTANCE = 0.74  # below the usual 0.8, since a reflection's error is of the first order in the step
MEAN_JITTER = 0.8  # of the factor on the step size
_DIVERGENCE = 1000.0  # the error in the energy that Stan counts as one
_ASTRAY = 6.0  # a range of the energy at which hardly any trajectory is accepted
_MOST_HALVINGS = 3

# `present` counts the switched coordinates that move. `is_return` is set on the way back from a proposal.
_STAGE, _FIGURES = ("chain", "present", "halvings", "step", "is_return"), ("size", "first", "low", "high", "moved")
_stage_of = named_columns(np.int64, *_STAGE)
# The step size before halving; the energy's first, lowest and highest value; the steps that did not turn back.
_figures_of = named_columns(np.float64, *_FIGURES)


class Flights(NamedTuple):
    """Room for LANES trajectories."""

    point: Floats  # (LANES, point)
    origin: Floats  # (LANES, point), from which it sets out
    batch: Floats  # (LANES, point), of those that are under way
    gradient: Floats  # (LANES, d), likewise
    lane: Ints  # (LANES,), likewise; and then the free lanes
    order: Ints  # (LANES, d)
    present: Ints  # (LANES, s)
    stage: Ints  # (LANES, 5), see `_stage_of`
    figures: Floats  # (LANES, 5), see `_figures_of`
    root: Floats  # (LANES, s, s)
    vectors: Floats  # (LANES, 12, d)
    saved: Floats  # (LANES, 3, d), the particle at the origin


def room_for_flights(d: int, s: int) -> Flights:
    def zeros(*shape: int, kind: type = float) -> Any:
        return np.zeros((LANES, *shape), kind)

    points = *(zeros(point_width(d)) for _ in range(3)), zeros(d)
    indices = np.arange(LANES), zeros(d, kind=int), zeros(s, kind=int), zeros(len(_STAGE), kind=int)
    return Flights._make([*points, *indices, zeros(len(_FIGURES)), zeros(s, s), zeros(12, d), zeros(3, d)])


@inner_kernel
def _particle(flights: Flights, lane: int, metric: Metric) -> Particle:
    count, rows = _stage_of(flights.stage[lane]).present, flights.vectors[lane]
    n = len(metric.smooth) + count
    order, present = flights.order[lane, :n], flights.present[lane, :count]
    return Particle(
        order, present, flights.root[lane], rows[0, :n], rows[1, :n], rows[2, :n], rows[3, :n], rows[4:]
    )


@inner_kernel
def _set_out(flights: Flights, lane: int, halvings: int, particle: Particle) -> None:
    """From the origin. The way back reverses the momentum."""
    stage = _stage_of(flights.stage[lane])
    copy(flights.origin[lane], flights.point[lane])
    restore(particle, flights.saved[lane], -1.0 if stage.is_return else 1.0)
    stage.halvings, stage.step, _figures_of(flights.figures[lane]).moved = halvings, 0, 0.0


@inner_kernel
def _launch(chains: Chains, c: int, move: int, flights: Flights, lane: int, metric: Metric, walls: Walls) -> None:
    """Set a lane on the chain's point, with a new momentum."""
    copy(chains.point[c], flights.origin[lane])
    u, order, count = u_of(chains.point[c]), flights.order[lane], 0
    for k in range(len(metric.smooth)):
        order[k] = metric.smooth[k]
    for k in range(len(metric.switched)):
        if u[metric.switched[k]] != 0:
            flights.present[lane, count], order[len(metric.smooth) + count] = k, metric.switched[k]
            count += 1
    stage = _stage_of(flights.stage[lane])
    stage.chain, stage.present, stage.is_return = c, count, False
    _, present, root, position, velocity, momentum, acceleration, spare = particle = _particle(
        flights, lane, metric
    )
    factor(metric.precision, present, root)
    draw_momentum(metric, present, root, chains.stream[c], spare[0], momentum)
    velocity_of(momentum, metric, present, root, velocity)
    for k in range(len(position)):
        position[k], spare[0, k] = u[order[k]], walls.pressure[order[k]]
    velocity_of(spare[0], metric, present, root, acceleration)
    save(particle, flights.saved[lane])
    _set_out(flights, lane, 0, particle)
    # Now and then a step is much shorter, which lets a chain into a narrow neck and out again.
    jitter = uniform(chains.stream[c]) ** (1 / MEAN_JITTER - 1)
    _figures_of(flights.figures[lane]).size = chains.gamma[c, move] * jitter


@inner_kernel
def _kick(
    particle: Particle, gradient: Floats, beta: float, before: float, after: float, metric: Metric, walls: Walls
) -> float:
    """The half kicks that end one step and begin the next. Returns the kinetic energy between them."""
    order, present, root, _, velocity, momentum, _, spare = particle
    force, change = spare[0, : len(order)], spare[1, : len(order)]
    for k in range(len(order)):
        force[k] = beta * gradient[order[k]] - walls.pressure[order[k]]
    velocity_of(force, metric, present, root, change)
    add_scaled(momentum, before, force)
    add_scaled(velocity, before, change)
    kinetic = dot(momentum, velocity) / 2
    add_scaled(momentum, after, force)
    add_scaled(velocity, after, change)
    return kinetic


@inner_kernel
def _steer(chains: Chains, c: int, move: int, acceptance: float) -> None:
    count = window_count_of(chains.window_count[c, move])
    chains.gamma[c, move] *= math.exp(1.5 / (1 + count.seen / 4) ** 0.7 * (acceptance - ACCEPTANCE))
    count.seen += 1


@inner_kernel
def _may_halve(halvings: int, tuning: Tuning) -> bool:
    """Not in warm-up, where the step size itself adapts."""
    return halvings < _MOST_HALVINGS and not tuning.adapting


@inner_kernel
def _note_energy(flights: Flights, lane: int, energy: float, tuning: Tuning) -> float:
    """Returns its rise since the origin; inf if it has gone astray. Its range is the same from either end."""
    stage, figures = _stage_of(flights.stage[lane]), _figures_of(flights.figures[lane])
    if stage.step == 0:
        figures.first = figures.low = figures.high = energy
    figures.low, figures.high, error = min(figures.low, energy), max(figures.high, energy), energy - figures.first
    if not -math.inf < error < _DIVERGENCE:
        return math.inf
    return math.inf if figures.high - figures.low > _ASTRAY and _may_halve(stage.halvings, tuning) else error


@inner_kernel
def _land(
    chains: Chains,
    move: int,
    new: Floats,
    error: float,
    flights: Flights,
    lane: int,
    particle: Particle,
    diverged: Bools,
    tuning: Tuning,
) -> bool:
    """Act on a trajectory whose energy rose by `error`, which is inf if astray. True if it sets out again."""
    stage, is_astray = _stage_of(flights.stage[lane]), error == math.inf
    c = stage.chain
    if stage.is_return:
        is_accepted = is_astray
    elif is_astray and _may_halve(stage.halvings, tuning):
        _set_out(flights, lane, stage.halvings + 1, particle)
        return True
    else:
        diverged[c] |= is_astray
        is_accepted = uniform(chains.stream[c]) < math.exp(-error)
        stage.is_return = True
        copy(new, flights.origin[lane])
        save(particle, flights.saved[lane])
    if is_accepted and stage.halvings:
        _set_out(flights, lane, stage.halvings - 1, particle)
        return True
    tally_of(chains.tally[c, move]).tried += 1
    if is_accepted:
        logs_of(flights.origin[lane]).mixture = math.nan
        accept(chains, c, move, flights.origin[lane], tuning)
    if tuning.adapting:  # a step that turns back makes no error however long it is, so only the others count
        moved = _figures_of(flights.figures[lane]).moved / max(stage.step, 1)
        _steer(chains, c, move, moved * math.exp(-max(error, 0.0)))
    return False


@bare_kernel
def trajectories(
    chains: Chains,
    move: int,
    steps: int,
    diverged: Bools,
    flights: Flights,
    metric: Metric,
    walls: Walls,
    tuning: Tuning,
    hooks: Hooks,
    more: GradientHooks,
) -> None:
    """One trajectory of so many steps for each chain, whose γ is its step size. It marks those that `diverged`."""
    lanes, flying, launched = flights.lane, 0, 0
    while flying or launched < len(chains.point):
        while flying < LANES and launched < len(chains.point):
            _launch(chains, launched, move, flights, lanes[flying], metric, walls)
            flying, launched = flying + 1, launched + 1
        for row in range(flying):
            copy(flights.point[lanes[row]], flights.batch[row])
        differentiate(flights.batch[:flying], flights.gradient[:flying], hooks, more)
        if hooks.failed[0]:
            return
        for row in range(flying - 1, -1, -1):
            lane, new = lanes[row], flights.batch[row]
            stage, figures = _stage_of(flights.stage[lane]), _figures_of(flights.figures[lane])
            c, particle, size = stage.chain, _particle(flights, lane, metric), figures.size / (1 << stage.halvings)
            counts, beta = counts_of(chains.counts[c]), tuning.beta * chains.inverse_temperature[c]
            counts.evaluations += 1
            counts.gradients += 1
            counts.invalid += not logs_of(new).density < math.inf
            tally_of(chains.tally[c, move]).calls += 1
            is_last = stage.step == steps << stage.halvings
            before, after = size / 2 * (stage.step > 0), size / 2 * (not is_last)
            energy = _kick(particle, flights.gradient[row], beta, before, after, metric, walls)
            error = _note_energy(flights, lane, energy - log_target(new, beta, tuning.reference), tuning)
            if error < math.inf and not is_last:
                end = drift(particle, size, flights.point[lane], metric, walls, hooks, more)
                if end != FAILED:
                    stage.step += 1
                    figures.moved += end == MOVED
                    continue
                error = math.inf
            if not _land(chains, move, new, error, flights, lane, particle, diverged, tuning):
                flying -= 1
                lanes[row], lanes[flying] = lanes[flying], lane
