"""The Hamiltonian move (Duane and others 1987; Neal 2011), for several chains side by side.

All chains make the same number of leapfrog steps, which changes from one trajectory to the next (Hoffman, Radul and
Sountsov 2021). So no vector lane and no rank waits for another, as it would under NUTS.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.sampling.loop import accept, log_target
from demcmc.sampling.metric import Metric, add_scaled, dot, draw_momentum, factor, velocity_of
from demcmc.sampling.points import logs_of, point_width, u_of
from demcmc.sampling.reflection import FAILED, MOVED, Particle, Walls, drift
from demcmc.sampling.state import Chains, Tuning, counts_of, tally_of, window_count_of
from demcmc.sampling.streams import uniform
from demcmc.sampling.target import GradientHooks, Hooks, copy, differentiate
from demcmc.trace.routine import LANES

ACCEPTANCE = 0.74  # below the usual 0.8, since a reflection's error is of the first order in the step
MEAN_JITTER = 0.8  # of the factor on the step size
_DIVERGENCE = 1000.0  # the error in the energy that Stan counts as one


class Flights(NamedTuple):
    """Room for LANES trajectories."""

    point: Floats  # (LANES, point)
    batch: Floats  # (LANES, point), of those that are still under way
    gradient: Floats  # (LANES, d), likewise
    lane: Ints  # (LANES,), likewise
    order: Ints  # (LANES, d)
    present: Ints  # (LANES, s)
    number: Ints  # (LANES,), how many are present
    root: Floats  # (LANES, s, s)
    vectors: Floats  # (LANES, 12, d)
    step_size: Floats  # (LANES,)
    energy: Floats  # (LANES,), at the start
    moved: Floats  # (LANES,), the steps that did not turn back


def room_for_flights(d: int, s: int) -> Flights:
    def zeros(*shape: int, kind: type = float) -> Any:
        return np.zeros((LANES, *shape), kind)

    points = zeros(point_width(d)), zeros(point_width(d)), zeros(d)
    indices = zeros(kind=int), zeros(d, kind=int), zeros(s, kind=int), zeros(kind=int)
    return Flights(*points, *indices, zeros(s, s), zeros(12, d), zeros(), zeros(), zeros())


@inner_kernel
def _particle(flights: Flights, lane: int, metric: Metric) -> Particle:
    count, rows = flights.number[lane], flights.vectors[lane]
    n = len(metric.smooth) + count
    order, present = flights.order[lane, :n], flights.present[lane, :count]
    return Particle(
        order, present, flights.root[lane], rows[0, :n], rows[1, :n], rows[2, :n], rows[3, :n], rows[4:]
    )


@inner_kernel
def _launch(chains: Chains, c: int, flights: Flights, lane: int, metric: Metric, walls: Walls) -> None:
    """Set a lane on the chain's point, with a new momentum."""
    copy(chains.point[c], flights.point[lane])
    u, order, count = u_of(chains.point[c]), flights.order[lane], 0
    for k in range(len(metric.smooth)):
        order[k] = metric.smooth[k]
    for k in range(len(metric.switched)):
        if u[metric.switched[k]] != 0:
            flights.present[lane, count], order[len(metric.smooth) + count] = k, metric.switched[k]
            count += 1
    flights.number[lane] = count
    _, present, root, position, velocity, momentum, acceleration, spare = _particle(flights, lane, metric)
    factor(metric.precision, present, root)
    draw_momentum(metric, present, root, chains.stream[c], spare[0], momentum)
    velocity_of(momentum, metric, present, root, velocity)
    for k in range(len(position)):
        position[k], spare[0, k] = u[order[k]], walls.pressure[order[k]]
    velocity_of(spare[0], metric, present, root, acceleration)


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
def _land(chains: Chains, c: int, move: int, new: Floats, error: float, moved: float, tuning: Tuning) -> None:
    """Decide on the end of a trajectory whose energy rose by `error`, and steer the step size.

    A step that turns back at a constraint makes no error however long it is, so only the share that `moved` counts.
    """
    tally_of(chains.tally[c, move]).tried += 1
    if uniform(chains.stream[c]) < math.exp(-error):
        logs_of(new).mixture = math.nan
        accept(chains, c, move, new, tuning)
    if tuning.adapting:
        count = window_count_of(chains.window_count[c, move])
        gain = 1.5 / (1 + count.seen / 4) ** 0.7
        chains.gamma[c, move] *= math.exp(gain * (moved * math.exp(-max(error, 0.0)) - ACCEPTANCE))
        count.seen += 1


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
    for first in range(0, len(chains.point), LANES):
        flying = min(LANES, len(chains.point) - first)
        for lane in range(flying):
            _launch(chains, first + lane, flights, lane, metric, walls)
            flights.lane[lane], flights.moved[lane] = lane, 0.0
            # Now and then a step is much shorter, which lets a chain into a narrow neck and out again.
            jitter = uniform(chains.stream[first + lane]) ** (1 / MEAN_JITTER - 1)
            flights.step_size[lane] = chains.gamma[first + lane, move] * jitter
        for step in range(steps + 1):
            for row in range(flying):
                copy(flights.point[flights.lane[row]], flights.batch[row])
            differentiate(flights.batch[:flying], flights.gradient[:flying], hooks, more)
            if hooks.failed[0]:
                return
            rows, flying = flying, 0
            for row in range(rows):
                lane, new = flights.lane[row], flights.batch[row]
                c, particle, size = first + lane, _particle(flights, lane, metric), flights.step_size[lane]
                counts, beta = counts_of(chains.counts[c]), tuning.beta * chains.inverse_temperature[c]
                counts.evaluations += 1
                counts.gradients += 1
                counts.invalid += not logs_of(new).density < math.inf
                tally_of(chains.tally[c, move]).calls += 1
                energy = _kick(
                    particle, flights.gradient[row], beta, size / 2 * (step > 0), size / 2, metric, walls
                )
                energy -= log_target(new, beta, tuning.reference)
                if step == 0:
                    flights.energy[lane] = energy
                error = energy - flights.energy[lane]
                is_sound = -math.inf < error < _DIVERGENCE
                if is_sound and step == steps:
                    _land(chains, c, move, new, error, flights.moved[lane] / steps, tuning)
                    continue
                end = drift(particle, size, flights.point[lane], metric, walls, hooks, more) if is_sound else FAILED
                if end == FAILED:
                    diverged[c] = True
                    _land(chains, c, move, new, math.inf, 0.0, tuning)
                else:
                    flights.moved[lane] += end == MOVED
                    flights.lane[flying] = lane
                    flying += 1
