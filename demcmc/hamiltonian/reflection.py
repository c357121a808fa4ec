"""The drift of a leapfrog step, inside the constraints.

Posteriors of volatility models pile up against their bounds, so a trajectory that ended at one would seldom get
far. It is reflected instead: exactly at a coordinate's own bounds (Neal 2011, section 5.1), and half-way through
the step at any other constraint with a known normal (after Skilling 2012). Failing that, it turns back. Each of
these keeps volume and is reversible, so a poor normal costs efficiency and nothing else.

The part of the force that presses on the bounds is constant, and acts during the drift. A path is then a parabola,
and a reflection keeps that part of the energy exactly.
"""

import enum
import math
from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.hamiltonian.metric import Metric, add_scaled, velocity_of, velocity_of_unit
from demcmc.jit import inner_kernel
from demcmc.native import call
from demcmc.sampling.points import logs_of, u_of
from demcmc.sampling.target import GradientHooks, Hooks, admit, clear, copy, dot


class Drift(enum.IntEnum):
    """How it can end."""

    FAILED = 0
    TURNED_BACK = 1
    MOVED = 2


class Broken(enum.IntEnum):
    """Beside these, a broken constraint is an entry's bound by its index, or `support` by d."""

    NOTHING = -1
    WITHOUT_NORMAL = -2


class Walls(NamedTuple):
    """Each along u."""

    lower: Floats
    upper: Floats
    mean_gradient: Floats  # which is 0 but for the walls


class Particle(NamedTuple):
    """One trajectory. Its vectors run over the coordinates that move, as in `metric`."""

    order: Ints  # their indices in u
    present: Ints  # which of the switched coordinates are among them
    root: Floats  # of the precision of those
    position: Floats
    velocity: Floats
    momentum: Floats
    acceleration: Floats  # that the mean gradient causes
    spare: Floats  # (8, d) to work in


@inner_kernel
def _time_to_wall(gap: float, speed: float, acceleration: float, limit: float) -> float:
    """When gap + speed t + acceleration t² / 2 falls to 0; inf if that is surely after `limit`."""
    if gap + limit * (min(speed, 0.0) + 0.5 * limit * min(acceleration, 0.0)) > 0:
        return math.inf
    square = speed * speed - 2 * acceleration * max(gap, 0.0)
    if square < 0:
        return math.inf
    if speed < 0:
        return 2 * max(gap, 0.0) / (math.sqrt(square) - speed)
    return -(speed + math.sqrt(square)) / acceleration if acceleration < 0 else math.inf


@inner_kernel
def _glide(particle: Particle, time: float, metric: Metric, walls: Walls) -> bool:
    """Move for so long, between the coordinates' bounds. False if it is caught in a corner."""
    order, present, root, position, velocity, momentum, acceleration, spare = particle
    column = spare[0, : len(order)]
    for _ in range(100 + 4 * len(order)):
        span, hit = time, -1
        for k in range(len(order)):
            below = _time_to_wall(position[k] - walls.lower[order[k]], velocity[k], acceleration[k], span)
            above = _time_to_wall(walls.upper[order[k]] - position[k], -velocity[k], -acceleration[k], span)
            if min(below, above) < span:
                span, hit = min(below, above), k
        for k in range(len(order)):
            position[k] += span * (velocity[k] + 0.5 * span * acceleration[k])
            velocity[k] += span * acceleration[k]
            momentum[k] += span * walls.mean_gradient[order[k]]
        if hit < 0:
            return True
        velocity_of_unit(hit, metric, present, root, column)
        impulse = -2 * velocity[hit] / column[hit]
        momentum[hit] += impulse
        add_scaled(velocity, impulse, column)
        time -= span
    return False


@inner_kernel
def _broken_constraint(particle: Particle, point: Floats, hooks: Hooks, more: GradientHooks) -> int:
    """Put the point where the particle is, and say which constraint it breaks."""
    u = u_of(point)
    for k in range(len(particle.order)):
        u[particle.order[k]] = particle.position[k]
    if admit(point, hooks):
        return Broken.NOTHING.value
    if hooks.failed[0] or not abs(logs_of(point).jacobian) < math.inf:
        return Broken.WITHOUT_NORMAL.value
    for i in range(len(u)):
        if not hooks.lower[i] < hooks.x[i] < hooks.upper[i]:
            return i
    return len(u) if more.normal else Broken.WITHOUT_NORMAL.value


@inner_kernel
def _reflect(
    particle: Particle, constraint: int, point: Floats, metric: Metric, hooks: Hooks, more: GradientHooks
) -> bool:
    """Mirror the velocity in that constraint's normal at the particle's position, if it has one there."""
    order, u = particle.order, u_of(point)
    for k in range(len(order)):
        u[order[k]] = particle.position[k]
    copy(u, hooks.u)
    if not abs(call(hooks.to_natural)) < math.inf:
        return False
    normal, direction = particle.spare[0, : len(order)], particle.spare[1, : len(order)]
    clear(more.slope)
    clear(more.out)
    call(more.pull_back)  # the Jacobian's own term, to be taken off
    for k in range(len(order)):
        normal[k] = -more.out[order[k]]
    if constraint < len(u):
        more.slope[constraint] = 1.0
    else:
        call(more.normal)
    clear(more.out)
    call(more.pull_back)
    for k in range(len(order)):
        normal[k] += more.out[order[k]]
    velocity_of(normal, metric, particle.present, particle.root, direction)
    impulse = -2 * dot(normal, particle.velocity) / dot(normal, direction)
    add_scaled(particle.momentum, impulse, normal)
    add_scaled(particle.velocity, impulse, direction)
    return abs(impulse) < math.inf


@inner_kernel
def save(particle: Particle, rows: Floats) -> None:
    for k in range(len(particle.order)):
        rows[0, k], rows[1, k], rows[2, k] = particle.position[k], particle.velocity[k], particle.momentum[k]


@inner_kernel
def restore(particle: Particle, rows: Floats, sign: float) -> None:
    for k in range(len(particle.order)):
        particle.position[k] = rows[0, k]
        particle.velocity[k], particle.momentum[k] = sign * rows[1, k], sign * rows[2, k]


@inner_kernel
def drift(
    particle: Particle, time: float, point: Floats, metric: Metric, walls: Walls, hooks: Hooks, more: GradientHooks
) -> Drift:
    """Move the particle. Unless that has FAILED, `point` is then its new position, admitted."""
    start, middle = particle.spare[2:5], particle.spare[5:8]
    save(particle, start)
    if not _glide(particle, time, metric, walls):
        return Drift.FAILED
    constraint = _broken_constraint(particle, point, hooks, more)
    if constraint >= 0:
        restore(particle, start, 1.0)
        if _glide(particle, time / 2, metric, walls) and _reflect(particle, constraint, point, metric, hooks, more):
            # The reversed step must be reflected too: it goes on from here, and must break the same constraint.
            save(particle, middle)
            restore(particle, middle, -1.0)
            has_moved = _glide(particle, time / 2, metric, walls)
            if has_moved and _broken_constraint(particle, point, hooks, more) == constraint:
                restore(particle, middle, 1.0)
                if _glide(particle, time / 2, metric, walls):
                    constraint = _broken_constraint(particle, point, hooks, more)
    if constraint == Broken.NOTHING.value:
        return Drift.MOVED
    restore(particle, start, -1.0)
    return (
        Drift.TURNED_BACK
        if _broken_constraint(particle, point, hooks, more) == Broken.NOTHING.value
        else Drift.FAILED
    )
