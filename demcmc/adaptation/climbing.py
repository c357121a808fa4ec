"""Climb to the nearest mode from many starts at once, by limited-memory BFGS (Nocedal 1980).

The starts advance together so that they fill the model's lanes, which SciPy's one search at a time would not. A
start's path does not depend on the others.
"""

from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel
from demcmc.sampling.derivatives import value_and_gradient
from demcmc.sampling.target import Target, copy, dot

_MEMORY = 24  # steps


def most_iterations(d: int) -> int:
    return min(60 + 8 * d, 600)


@bare_kernel
def _directions(
    rows: Ints, slope: Floats, size: Floats, past: Floats, stored: Ints, alpha: Floats, out: Floats
) -> None:
    """The two-loop recursion. `past` (starts, memory, 2, d) is a ring of steps, each with the fall of the slope."""
    for n, row in enumerate(rows):
        direction, newest, count = out[n], stored[row] - 1, min(stored[row], _MEMORY)
        copy(slope[row], direction)
        for k in range(count):
            step, fall = past[row, (newest - k) % _MEMORY, 0], past[row, (newest - k) % _MEMORY, 1]
            alpha[k] = dot(step, direction) / dot(step, fall)
            for i in range(len(direction)):
                direction[i] -= alpha[k] * fall[i]
        for i in range(len(direction)):
            direction[i] *= size[row]
        for k in range(count - 1, -1, -1):
            step, fall = past[row, (newest - k) % _MEMORY, 0], past[row, (newest - k) % _MEMORY, 1]
            factor = alpha[k] - dot(fall, direction) / dot(step, fall)
            for i in range(len(direction)):
                direction[i] += factor * step[i]


def climb(target: Target, starts: Floats, scale: Floats, longest: Floats) -> Floats:
    """For each row, the u where it ends and then the log posterior there.

    `scale` is about the posterior's sd, and 0 for a coordinate that is to stay. No step is beyond `longest`, since
    a wild one would ask a user's density for a sigma of 1e-200. A climb slides along the bounds of u, and ends at
    any other constraint.
    """
    (n, d), u, units = starts.shape, starts.copy(), np.where(scale > 0, scale, 1)
    lower, upper = target.walls + 1e-6 * np.array([scale, -scale])

    def value_and_slope(u: Floats, above: Any) -> tuple[Floats, Floats]:
        """The slope is in units of `scale`, and 0 against a bound."""
        value, gradient = value_and_gradient(target, u, units, above)
        slope = np.nan_to_num(gradient) * scale
        return value, np.where(np.where(slope > 0, u < upper, u > lower), slope, 0)

    value, slope = value_and_slope(u, -np.inf)
    size, past = 1 / (1 + np.sqrt((slope**2).sum(axis=1))), np.zeros((n, _MEMORY, 2, d))
    stored, stalls, length = np.zeros(n, np.int64), 3 * ~np.isfinite(value), np.ones(n)
    for _ in range(most_iterations(d)):
        rows = np.flatnonzero(stalls < 3)
        _directions(rows, slope, size, past, stored, np.zeros(_MEMORY), step := np.zeros((len(rows), d)))
        if not len(rows):
            break
        step *= scale * (slope[rows] != 0)
        step *= (length[rows] / np.abs(step / longest).max(axis=1).clip(1))[:, None]
        trial = np.clip(u[rows] + step, lower, upper)
        rise, new = value_and_slope(trial, value[rows])
        rise -= value[rows]

        # A step that fails is tried again shorter. If that does not help, the climb forgets its past.
        failed, moved = rows[~(rise > 0)], rows[rise > 0]
        length[failed] /= 4
        lost = failed[length[failed] < 1e-4]
        stalls[lost], stored[lost], length[lost] = stalls[lost] + 1, 0, 1

        trial, rise, new = trial[rise > 0], rise[rise > 0], new[rise > 0]
        step, fall = (trial - u[moved]) / units, slope[moved] - new
        bend = (step * fall).sum(axis=1)
        is_concave = bend > 0
        learnt = moved[is_concave]
        past[learnt, stored[learnt] % _MEMORY] = np.stack([step, fall], axis=1)[is_concave]
        stored[learnt] += 1
        size[moved] = np.where(is_concave, bend / (fall**2).sum(axis=1), 4 * size[moved])
        stalls[moved] = np.where(rise > 1e-3, 0, stalls[moved] + 1) + 3 * ~new.any(axis=1)
        u[moved], slope[moved], value[moved], length[moved] = trial, new, value[moved] + rise, 1
    return np.column_stack([u, value])
