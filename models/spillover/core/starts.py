"""Starting points that respect the user's priors and pins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.core.family import Family
from spillover.core.parameters import inadmissible

_ATTEMPTS = 5000


def admission(family: Family[Any]) -> Callable[[Floats], bool]:
    """A test of whether x lies in the box and meets the model's constraint."""
    free, support, args = family.space.free, family.kernels().support, (family.space, family.data)
    lower, upper = family.box.lower[free], family.box.upper[free]
    return lambda x: bool(((lower <= x) & (x <= upper)).all() and support(x, *args))


def draw_start(family: Family[Any], rng: np.random.Generator) -> Floats:
    """A dispersed x inside the box. An entry that falls outside comes in by the side on which it fell."""
    free = family.space.free
    x, lower, upper = family.start(rng)[free], family.box.lower[free], family.box.upper[free]
    nearest = np.clip(x, lower, upper)
    depth = rng.random(len(x)) * np.minimum(upper - lower, np.maximum(abs(x), abs(nearest)))
    return nearest + np.sign(nearest - x) * depth


def admissible_starts(family: Family[Any], count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` rows x, and at least one, that are admissible and have a finite likelihood."""
    admits, found = admission(family), []
    for _ in range(max(_ATTEMPTS, count)):
        x = draw_start(family, rng)
        if admits(x) and np.isfinite(family.loglik(family.theta(x))):
            found.append(x)
            if len(found) == count:
                break
    if not found:
        reason = inadmissible(family, family.theta(x)) or "the likelihood is zero"
        raise InputError(
            f"None of {_ATTEMPTS} starting points is admissible; at the last one, {reason}. "
            "See whether `fix` and [model.priors] leave any room."
        )
    return np.array(found)
