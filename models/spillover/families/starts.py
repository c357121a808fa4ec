"""Starting points that respect the user's priors and pins."""

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.jit import kernel
from demcmc.native import Bound, call
from spillover.families.values import inadmissible
from spillover.parameters.part import AnyFamily

_ATTEMPTS = 5000


class Admission:
    """Tests whether an x lies in the box and meets the model's constraint.

    The constraint is bound to the array `x` once, since passing its arguments costs more than it does.
    """

    def __init__(self, family: AnyFamily) -> None:
        free = family.space.free
        self.box, self.x = np.array([family.box.lower[free], family.box.upper[free]]), np.empty(len(free))
        self.support = Bound(
            family.kernels().support, (self.x,), (family.space, family.support_data), np.zeros(1, np.int64)
        )

    def __call__(self, x: Floats) -> bool:
        self.x[:] = x
        admitted = _admits(self.x, self.box, self.support.address)
        self.support.raise_if_failed()
        return admitted

    def rows(self, xs: Floats, wanted: int) -> Bools:
        """The verdicts on the first rows of `xs`, up to the one that makes `wanted` admissible."""
        admitted = np.zeros(len(xs), bool)
        tested = _admit_rows(xs, wanted, admitted, self.x, self.box, self.support.address)
        self.support.raise_if_failed()
        return admitted[:tested]


@kernel
def _admit_rows(xs: Floats, wanted: int, admitted: Bools, x: Floats, box: Floats, support: int) -> int:
    for row in range(len(xs)):
        for i in range(len(x)):
            x[i] = xs[row, i]
        admitted[row] = _admits(x, box, support)
        wanted -= admitted[row]
        if wanted == 0:
            return row + 1
    return len(xs)


@kernel
def _admits(x: Floats, box: Floats, support: int) -> bool:
    for i in range(len(x)):
        if not box[0, i] <= x[i] <= box[1, i]:
            return False
    return call(support) > 0


def draw_start(family: AnyFamily, rng: np.random.Generator) -> Floats:
    """A dispersed x inside the box. An entry that falls outside comes in by the side on which it fell."""
    theta, free = family.start(rng), family.space.free
    if family.selection:
        family.selection.thin_out(theta, rng)
    x, lower, upper = theta[free], family.box.lower[free], family.box.upper[free]
    nearest = np.clip(x, lower, upper)
    depth = rng.random(len(x)) * np.minimum(upper - lower, np.maximum(abs(x), abs(nearest)))
    return nearest + np.sign(nearest - x) * depth


def admissible_starts(family: AnyFamily, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` rows x, and at least one, that are admissible and have a finite likelihood."""
    admits, found = Admission(family), []
    for _ in range(max(_ATTEMPTS, count)):
        x = draw_start(family, rng)
        if admits(x) and np.isfinite(family.likelihood.value(x)):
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
