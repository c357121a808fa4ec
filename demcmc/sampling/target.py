"""A model's density and gradient in the sampler's coordinates, ready for compiled code to call."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from demcmc.arrays import Bools, Floats, Ints
from demcmc.errors import InputError
from demcmc.jit import bare_kernel, inner_kernel, kernel
from demcmc.model import Coordinates, Model, WideCoordinates
from demcmc.native import Bound, call
from demcmc.sampling import bounds
from demcmc.sampling.points import LOGS, log_posterior_of, logs_of, point_width, points_at, u_of, x_of
from demcmc.trace.routine import LANES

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


class GradientHooks(NamedTuple):
    """The same for the gradient, which also uses the arrays of `Hooks`."""

    pull_back: int
    gradient: int
    normal: int
    batches: Ints  # for 1 to LANES rows; empty if the model has no `batch_gradient`
    slope: Floats  # the gradient in x
    batch_slope: Floats
    out: Floats  # the gradient in u


@inner_kernel
def copy(source: Floats, destination: Floats) -> None:
    for i in range(len(destination)):
        destination[i] = source[i]


@kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
def dot(a: Floats, b: Floats) -> float:
    """Over the length of a. The sum is reordered to fill vector lanes, as only that length decides."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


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


@inner_kernel
def differentiate(points: Floats, gradients: Floats, hooks: Hooks, more: GradientHooks) -> None:
    """Fill in the densities of up to LANES admitted points, and the gradients of the log posterior in u.

    A gradient is left as it was where the density is not finite.
    """
    for i in range(len(points)):
        clear(more.batch_slope[i])
    if len(more.batches) and len(points) and not hooks.failed[0]:
        for i in range(len(points)):
            copy(points[i], hooks.batch_x[i])
            hooks.batch_out[i] = math.nan
        call(more.batches[len(points) - 1])
    for i in range(len(points)):
        if hooks.failed[0]:
            return
        copy(more.batch_slope[i], more.slope)
        copy(points[i], hooks.x)
        density = logs_of(points[i]).density = hooks.batch_out[i] if len(more.batches) else call(more.gradient)
        if abs(density) < math.inf:
            copy(u_of(points[i]), hooks.u)
            clear(more.out)
            call(more.pull_back)
            copy(more.out, gradients[i])


@inner_kernel
def clear(values: Floats) -> None:
    """What a model's function leaves unwritten must not depend on the previous point, and so on the ranks."""
    for i in range(len(values)):
        values[i] = 0.0


@bare_kernel
def _admit_all(points: Floats, inside: Bools, hooks: Hooks) -> None:
    for i in range(len(points)):
        inside[i] = admit(points[i], hooks)


@bare_kernel
def _differentiate_all(points: Floats, gradients: Floats, hooks: Hooks, more: GradientHooks) -> None:
    for first in range(0, len(points), LANES):
        differentiate(points[first : first + LANES], gradients[first : first + LANES], hooks, more)


def _ignoring_result(function: Callable[..., Any]) -> Callable[..., Any]:
    """`Bound` refuses an array from plain Python, such as the `out` that a function has filled."""

    def call_only(*arguments: Any) -> None:
        function(*arguments)

    return function if is_jitted(function) else call_only


_LOGS_AND_LOGITS = Coordinates(bounds.to_natural, bounds.from_natural, bounds.pull_back)


def natural_units(model: Model) -> WideCoordinates:
    return WideCoordinates(_LOGS_AND_LOGITS, *model.bounds, tuple(np.outer([-np.inf, np.inf], np.ones(model.size))))


class Target:
    """The posterior in some `coordinates`, by default the logs and logits of the bounded parameters.

    It compiles the model's functions when it first needs them.

    has_gradient  whether the model has a gradient, and the coordinates a pull-back
    walls         (2, d), the bounds of u
    switched      the coordinates that belong to one of the `switches`
    drawn         those of the parameters that Gibbs steps draw; all others are `smooth`
    bounds        (2, d), open, of x
    calls         of the model by the methods here, on this rank. The chains count their own.
    """

    def __init__(
        self, model: Model, coordinates: Coordinates | WideCoordinates | None = None, *, use_gradient: bool = True
    ) -> None:
        self.model, self.size, self.calls, self._given = model, model.size, 0, coordinates
        walled = coordinates if isinstance(coordinates, WideCoordinates) else None
        maps = coordinates.maps if isinstance(coordinates, WideCoordinates) else coordinates
        self._coordinates = maps or _LOGS_AND_LOGITS
        self.has_own_coordinates = self._coordinates is not _LOGS_AND_LOGITS
        self.walls = np.array(walled[1:3] if walled else np.outer([-np.inf, np.inf], np.ones(self.size)), float)
        self.switches = walled.switches if walled else ()
        self.switched = np.array([i for switch in self.switches for i in switch], np.int64)
        self.drawn = np.array([i for name in model.gibbs for i in range(self.size)[model.slices[name]]], np.int64)
        self.smooth = np.setdiff1d(np.arange(self.size), np.append(self.switched, self.drawn))
        # What a Gibbs step draws may be a whole number. So it may lie on a bound, and no logarithm must round it.
        self.bounds, self._mapped_bounds = np.array(model.bounds), np.array(model.bounds)
        self._mapped_bounds[:, self.drawn] = [[-np.inf], [np.inf]]
        self.bounds[:, self.drawn] = np.nextafter(self.bounds, self._mapped_bounds)[:, self.drawn]
        in_x = model.gradient is not None or model.batch_gradient is not None
        self.has_gradient = use_gradient and in_x and self._coordinates.pull_back is not None
        self._failed = np.zeros(1, np.int64)
        self._bound: list[Bound] = []
        self.failure: Exception | None = None  # of a move, held until the ranks next meet

    @property
    def coordinate_args(self) -> tuple[Any, ...]:
        if isinstance(self._given, WideCoordinates):
            return self._given.args
        return self.model.args if self._given else tuple(self._mapped_bounds)

    @cached_property
    def hooks(self) -> Hooks:
        model, d = self.model, self.size
        u, x, batch_x, batch_out = np.zeros(d), np.zeros(d), np.zeros((LANES, d)), np.zeros(LANES)
        return Hooks(
            self._bind(self._coordinates.to_natural, (u, x), self.coordinate_args),
            self._bind(model.support, (x,), model.args),
            self._bind(None if model.batch_density else model.log_density, (x,), model.args),
            self._bind_batches(model.batch_density, batch_x, batch_out),
            *(u, x, batch_x, batch_out, self.bounds[0], self.bounds[1], self._failed),
        )

    @cached_property
    def gradient_hooks(self) -> GradientHooks:
        model, hooks, pull_back = self.model, self.hooks, self._coordinates.pull_back
        if not self.has_gradient or pull_back is None:
            raise InputError("This needs a model with a `gradient`, whose coordinates have a `pull_back`.")
        slope, batch_slope, out = np.zeros(self.size), np.zeros((LANES, self.size)), np.zeros(self.size)
        many = model.batch_gradient and _ignoring_result(model.batch_gradient)
        return GradientHooks(
            self._bind(_ignoring_result(pull_back), (hooks.u, slope, out), self.coordinate_args),
            self._bind(None if many else model.gradient, (hooks.x, slope), model.args),
            self._bind(
                model.support_normal and _ignoring_result(model.support_normal), (hooks.x, slope), model.args
            ),
            self._bind_batches(many, hooks.batch_x, hooks.batch_out, batch_slope),
            *(slope, batch_slope, out),
        )

    def bind_block(self, block: int) -> int:
        """The model's `block_density` of that block, at the x of `hooks`."""
        return self._bind(self.model.block_density, (self.hooks.x,), (block, *self.model.args))

    def _bind(self, function: Callable[..., Any] | None, arrays: tuple[Floats, ...], args: tuple[Any, ...]) -> int:
        if function is None:
            return 0
        self._bound.append(Bound(function, arrays, args, self._failed))
        return self._bound[-1].address

    def _bind_batches(self, function: Callable[..., Any] | None, *arrays: Floats) -> Ints:
        """To the first 1 to LANES rows of the arrays."""
        heads = [tuple(array[:n] for array in arrays) for n in range(1, LANES + 1) if function]
        return np.array([self._bind(function, head, self.model.args) for head in heads], np.int64)

    def raise_if_failed(self) -> None:
        """Raise what one of the model's functions raised inside compiled code."""
        if self.failure:
            raise self.failure
        for bound in self._bound:
            bound.raise_if_failed()

    def from_natural(self, x: Floats) -> Floats:
        u = np.zeros(self.size)
        self._coordinates.from_natural(x, u, *self.coordinate_args)
        return u

    def jacobian_gradient(self, u: Floats) -> Floats:
        """Of what `to_natural` returns, at the rows of u."""
        out, pull_back = np.zeros(u.shape), self._coordinates.pull_back
        for row, gradient in zip(u, out, strict=True) if pull_back else ():
            pull_back(row, np.zeros(self.size), gradient, *self.coordinate_args)  # type: ignore[misc]
        return out

    def points(self, u: Floats) -> Floats:
        """Whole points along the last axis of u, of density -inf outside the constraints."""
        points, width = points_at(u), point_width(self.size)
        with np.errstate(all="ignore"):
            self.calls += complete(
                points.reshape(-1, width), np.zeros((LANES, width)), np.zeros(LANES, np.int64), self.hooks
            )
        self.raise_if_failed()
        return points

    def log_posterior(self, u: Floats) -> Floats:
        """Along the last axis of u; -inf outside the constraints."""
        return log_posterior_of(self.points(u))

    def gradients(self, u: Floats) -> tuple[Floats, Floats]:
        """The log posterior of u and its gradient, along the last axis of u.

        Outside the constraints, and where the density is not finite, they are -inf and NaN.
        """
        more, points = self.gradient_hooks, points_at(u.reshape(-1, self.size))
        inside = np.zeros(len(points), bool)
        values, gradients = np.full(len(points), -np.inf), np.full((len(points), self.size), np.nan)
        with np.errstate(all="ignore"):
            _admit_all(points, inside, self.hooks)
            admitted, found = points[inside], gradients[inside]
            _differentiate_all(admitted, found, self.hooks, more)
        self.raise_if_failed()
        values[inside], gradients[inside] = log_posterior_of(admitted), found
        self.calls += len(admitted)
        return values.reshape(u.shape[:-1]), gradients.reshape(u.shape)
