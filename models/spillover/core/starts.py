"""Starting points that respect the user's priors and pins."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.core.family import Family
from spillover.core.parameters import inadmissible

_ATTEMPTS = 5000


def draw_start(family: Family[Any], rng: np.random.Generator) -> Floats:
    """A dispersed x inside the box. An entry that falls outside comes in by the side on which it fell."""
    free = family.space.free
    x, lower, upper = family.start(rng)[free], family.box.lower[free], family.box.upper[free]
    nearest = np.clip(x, lower, upper)
    depth = rng.random(len(x)) * np.minimum(upper - lower, np.maximum(abs(x), abs(nearest)))
    return nearest + np.sign(nearest - x) * depth


def admissible_starts(family: Family[Any], count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` rows x, and at least one, that are admissible and have a finite likelihood."""
    support, found = family.kernels().support, []
    for _ in range(max(_ATTEMPTS, count)):
        x = draw_start(family, rng)
        if support(x, family.space, family.data) and np.isfinite(family.loglik(family.theta(x))):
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
