"""A model's density in the sampler's coordinates, ready for compiled code to call.

A point is one row: [x (d), log density, ln |det dx/du|, log mixture density or NaN, u (d)].
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.model import Coordinates, Model
from demcmc.sampling import bounds
from demcmc.sampling.native import Bound, call

LANES = 8
DENSITY, JACOBIAN, MIXTURE, U = range(4)  # where these lie in a point, counted from d


class Hooks(NamedTuple):
    """Addresses of the bound functions (0 for none), and the arrays that they are bound to."""

    to_natural: int
    support: int
    density: int
    batch: int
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
    d = len(hooks.x)
    if hooks.failed[0]:
        return False  # leave the arguments of the call that raised as they are
    copy(point[d + U :], hooks.u)
    point[d + JACOBIAN] = call(hooks.to_natural)
    if not abs(point[d + JACOBIAN]) < math.inf:
        return False
    for i in range(d):
        if not hooks.lower[i] < hooks.x[i] < hooks.upper[i]:
            return False
    copy(hooks.x, point[:d])
    return hooks.support == 0 or call(hooks.support) > 0


@inner_kernel
def evaluate(point: Floats, hooks: Hooks) -> None:
    """Fill in the density of an admitted point."""
    if not hooks.failed[0]:
        copy(point, hooks.x)
        point[len(hooks.x) + DENSITY] = call(hooks.density)


@inner_kernel
def evaluate_many(points: Floats, hooks: Hooks) -> None:
    """`evaluate` for each row, side by side if the model can and the lanes are full."""
    if hooks.batch == 0 or len(points) < LANES or hooks.failed[0]:
        for i in range(len(points)):
            evaluate(points[i], hooks)
        return
    for i in range(LANES):
        copy(points[i], hooks.batch_x[i])
    call(hooks.batch)
    for i in range(LANES):
        points[i, len(hooks.x) + DENSITY] = hooks.batch_out[i]


@bare_kernel
def _complete(groups: Floats, hooks: Hooks) -> int:
    calls = 0
    for g in range(len(groups)):
        for first in range(0, groups.shape[1], LANES):
            points, admitted = groups[g, first : first + LANES], 0
            for i in range(len(points)):
                admitted |= admit(points[i], hooks) << i
            full = admitted == 2**LANES - 1
            if full:
                evaluate_many(points, hooks)
            for i in range(len(points)):
                if admitted >> i & 1:
                    calls += 1
                    if not full:
                        evaluate(points[i], hooks)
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
        batch = model.batch_density if scheme == "auto" else None
        self._bound = [
            Bound(self._coordinates.to_natural, (u, x), self._coordinate_args, failed),
            None if model.support is None else Bound(model.support, (x,), model.args, failed),
            Bound(model.log_density, (x,), model.args, failed),
            None if batch is None else Bound(batch, (batch_x, batch_out), model.args, failed),
        ]
        to_natural, support, density, many = (bound.address if bound else 0 for bound in self._bound)
        self.hooks = Hooks(to_natural, support, density, many, u, x, batch_x, batch_out, lower, upper, failed)

    def raise_if_failed(self) -> None:
        """Raise what one of the model's functions raised inside compiled code."""
        for bound in filter(None, self._bound):
            bound.raise_if_failed()

    def from_natural(self, x: Floats) -> Floats:
        u = np.zeros(self.size)
        self._coordinates.from_natural(x, u, *self._coordinate_args)
        return u

    def points(self, u: Floats) -> tuple[Floats, int]:
        """Whole points for the rows of u, of density -inf outside the constraints; and the calls made."""
        points, calls = self.grouped_points(u[:, None])
        return points.reshape(len(u), 2 * self.size + U), calls

    def grouped_points(self, u: Floats) -> tuple[Floats, int]:
        """`points` for u of shape (groups, n, d). Rows of one group may share the model's vector lanes."""
        d = self.size
        points = np.zeros((*u.shape[:2], 2 * d + U))
        points[..., d + DENSITY], points[..., d + MIXTURE], points[..., d + U :] = -np.inf, np.nan, u
        with np.errstate(all="ignore"):
            calls = _complete(points, self.hooks)
        self.raise_if_failed()
        return points, calls
