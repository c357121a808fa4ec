"""A model's density in the sampler's coordinates, ready for compiled code to call."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.model import Coordinates, Model
from demcmc.native import Bound, call
from demcmc.sampling import bounds
from demcmc.sampling.points import LOGS, logs_of, point_width, points_at, u_of, x_of
from demcmc.vectors.routines import LANES

# For code that reads a point as a plain row: where these lie, counted from d.
DENSITY, JACOBIAN, U = LOGS.index("density"), LOGS.index("jacobian"), len(LOGS)


class Hooks(NamedTuple):
    """Addresses of the bound functions (0 for none), and the arrays that they are bound to."""

    to_natural: int
    support: int
    density: int
    batches: Ints  # for 1 to LANES rows; empty if the model has no `batch_density`
    u: Floats
    x: Floats
    batch_x: Floats
    batch_out: Floats
    lower: Floats
    upper: Floats
    failed: Ints


@inner_kernel
def copy(source: Floats, destination: Floats) -> None:
    for i in range(len(destination)):
        destination[i] = source[i]


@inner_kernel
def admit(point: Floats, hooks: Hooks) -> bool:
    """Fill in x and the Jacobian from u, and say whether x is inside the constraints."""
    if hooks.failed[0]:
        return False  # leave the arguments of the call that raised as they are
    copy(u_of(point), hooks.u)
    logs_of(point).jacobian = call(hooks.to_natural)
    if not abs(logs_of(point).jacobian) < math.inf:
        return False
    for i in range(len(hooks.x)):
        if not hooks.lower[i] < hooks.x[i] < hooks.upper[i]:
            return False
    copy(hooks.x, x_of(point))
    return hooks.support == 0 or call(hooks.support) > 0


@inner_kernel
def evaluate(points: Floats, hooks: Hooks) -> None:
    """Fill in the densities of up to LANES admitted points, side by side if the model can."""
    if len(hooks.batches) and len(points) and not hooks.failed[0]:
        for i in range(len(points)):
            copy(points[i], hooks.batch_x[i])
        call(hooks.batches[len(points) - 1])
        for i in range(len(points)):
            logs_of(points[i]).density = hooks.batch_out[i]
        return
    for i in range(len(points)):
        if not hooks.failed[0]:
            copy(points[i], hooks.x)
            logs_of(points[i]).density = call(hooks.density)


@bare_kernel
def complete(points: Floats, waiting: Floats, rows: Ints, hooks: Hooks) -> int:
    """Fill in points from their u, and return the calls made. `waiting` and `rows` have room for LANES of them."""
    calls, filled = 0, 0
    for i in range(len(points)):
        logs_of(points[i]).density = -math.inf
        if admit(points[i], hooks):
            copy(points[i], waiting[filled])
            rows[filled], filled = i, filled + 1
        if filled == LANES or i == len(points) - 1:
            evaluate(waiting[:filled], hooks)
            for lane in range(filled):
                logs_of(points[rows[lane]]).density = logs_of(waiting[lane]).density
            calls, filled = calls + filled, 0
    return calls


class Target:
    def __init__(self, model: Model, scheme: str) -> None:
        d = self.size = model.size
        lower, upper = model.bounds
        own = model.coordinates if scheme == "auto" else model.block_coordinates
        self._coordinates = own or Coordinates(bounds.to_natural, bounds.from_natural)
        no_bounds = (np.full(d, -np.inf), np.full(d, np.inf))
        self._coordinate_args = model.args if own else (lower, upper) if scheme == "auto" else no_bounds
        u, x, batch_x, batch_out = np.zeros(d), np.zeros(d), np.zeros((LANES, d)), np.zeros(LANES)
        failed = np.zeros(1, np.int64)
        self._bound: list[Bound] = []

        def bind(function: Callable[..., Any] | None, *arrays: Floats, args: tuple[Any, ...] = model.args) -> int:
            if function is None:
                return 0
            self._bound.append(Bound(function, arrays, args, failed))
            return self._bound[-1].address

        to_natural, many = bind(self._coordinates.to_natural, u, x, args=self._coordinate_args), model.batch_density
        support, density = bind(model.support, x), bind(None if many else model.log_density, x)
        batches = np.array([bind(many, batch_x[:n], batch_out[:n]) for n in range(1, LANES + 1) if many], np.int64)
        self.hooks = Hooks(to_natural, support, density, batches, u, x, batch_x, batch_out, lower, upper, failed)

    def raise_if_failed(self) -> None:
        """Raise what one of the model's functions raised inside compiled code."""
        for bound in self._bound:
            bound.raise_if_failed()

    def from_natural(self, x: Floats) -> Floats:
        u = np.zeros(self.size)
        self._coordinates.from_natural(x, u, *self._coordinate_args)
        return u

    def points(self, u: Floats) -> tuple[Floats, int]:
        """Whole points along the last axis of u, of density -inf outside the constraints; and the calls made."""
        points, width = points_at(u), point_width(self.size)
        with np.errstate(all="ignore"):
            calls = complete(
                points.reshape(-1, width), np.zeros((LANES, width)), np.zeros(LANES, np.int64), self.hooks
            )
        self.raise_if_failed()
        return points, calls
