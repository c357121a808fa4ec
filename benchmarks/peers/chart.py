"""Our coordinates and constraints inside a JAX program, so that NUTS gains from them as we do.

XLA calls the compiled chart directly. Its derivatives are forward differences, whose error can cost NUTS a little
acceptance but cannot bias it.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numba
from numba import types
from numba.extending import intrinsic

from demcmc.arrays import Floats
from demcmc.native import call
from demcmc.sampling.target import Hooks

_registered: list[Any] = []  # keeps the compiled code alive


@intrinsic
def _pointer(typingctx: Any, address: Any) -> Any:
    kind = types.CPointer(types.float64)
    return kind(types.int64), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(kind)
    )


def _compile(hooks: Hooks, steps: Floats) -> Any:
    """A C function from u to a (d + 1, d + 1) array: the derivatives of (x, log Jacobian), and last its value."""
    d, to_natural, support, lower, upper = len(steps), hooks.to_natural, hooks.support, hooks.lower, hooks.upper
    u_address, x_address = hooks.u.ctypes.data, hooks.x.ctypes.data
    numbers = types.CPointer(types.float64)

    @numba.cfunc(types.void(numbers, types.CPointer(numbers)), error_model="numpy")
    def linearise(result: Any, operands: Any) -> None:
        u, x = numba.carray(_pointer(u_address), d), numba.carray(_pointer(x_address), d)
        out, inside = numba.carray(result, (d + 1, d + 1)), True
        for row in range(d, -1, -1):
            for i in range(d):
                u[i] = operands[0][i] + (steps[i] if i == row else 0.0)
            out[row, d] = call(to_natural)
            for i in range(d):
                out[row, i] = x[i]
                inside &= row < d or lower[i] < x[i] < upper[i]
            if row == d:
                inside = inside and math.isfinite(out[d, d]) and call(support) > 0
            for i in range(d + 1 if row < d else 0):
                slope = (out[row, i] - out[d, i]) / steps[row]
                out[row, i] = slope if math.isfinite(slope) else 0.0
        if not inside:
            out[d, d] = -math.inf

    return linearise


def natural(hooks: Hooks, spread: Floats) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    """A differentiable map from u to x and the log Jacobian, which is -inf outside the constraints."""
    d, name = len(spread), f"chart_{len(_registered)}"
    _registered.append(_compile(hooks, 1e-6 * spread))
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(_registered[-1].ctypes), platform="cpu", api_version=0)
    linearise = jax.ffi.ffi_call(name, jax.ShapeDtypeStruct((d + 1, d + 1), float), custom_call_api_version=1)

    def evaluate(u: jax.Array) -> tuple[jax.Array, jax.Array]:
        fixed = jax.lax.stop_gradient(u)
        table = linearise(fixed)
        value = table[d] + (u - fixed) @ table[:d]
        return value[:d], value[d]

    return evaluate
