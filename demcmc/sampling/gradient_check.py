"""Hold a model's gradient against differences of its density, before a run relies on it.

A false alarm would refuse a sound model, while a missed error only slows the sampler. So an entry counts as
wrong only if differences of many step lengths agree with each other, and none agrees with the gradient. At a kink,
against a constraint or where rounding swamps them they disagree, and the entry passes.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.sampling.points import log_posterior_of, logs_of, u_of, x_of
from demcmc.sampling.target import Target, natural_units
from demcmc.trace.routine import LANES

_STEPS: Floats = np.logspace(-2, -14, 13)  # times a coordinate's scale
_LONG = 5  # so many of them must agree with each other; the shorter ones, where rounding grows, can only acquit
_MOST_ENTRIES = 200  # that are tried, evenly spaced
_CLEARLY = 0.01  # the relative error from which an entry is wrong


class _Mismatch(NamedTuple):
    entry: int
    given: float
    expected: float


def check_gradient(target: Target, points: Floats) -> None:
    """Raise if it is clearly wrong at the best of the starting points."""
    model = target.model
    name = "gradient" if model.batch_gradient is None else "batch_gradient"
    point, value, gradient = _best_with_gradient(target, points)
    density, returned = float(logs_of(point).density), value - float(logs_of(point).jacobian)
    if not math.isclose(returned, density, rel_tol=1e-6, abs_tol=1e-6):
        raise InputError(
            f"The model's {name} gives a log density of {returned:.9g} where its density gives {density:.9g}. "
            "It must give the log density as well as the gradient, with the same constants."
        )
    with np.errstate(all="ignore"):
        # The Jacobian's term dilutes an error in u. In the default coordinates only x convicts, so look closer.
        relative = _CLEARLY / 10 if model.coordinates is None else _CLEARLY
        in_u = _mismatch(target, u_of(point), gradient, _scale(u_of(points), u_of(point)), relative)
        if in_u is None:
            return
        # In natural units the gradient stands alone, without the pull-back.
        natural, x, (lower, upper) = Target(model, natural_units(model)), x_of(point), model.bounds
        scale = np.min([_scale(x_of(points), x), x - lower, upper - x], axis=0)
        in_x = _mismatch(natural, x, natural.gradients(x)[1], scale, _CLEARLY)
        target.calls += natural.calls
    if in_x is not None:
        raise InputError(
            f"The model's {name} is wrong for {model.labels[in_x.entry]}: at {x[in_x.entry]:.6g} it gives "
            f"{in_x.given:.6g}, but differences of the density give {in_x.expected:.6g}. Mend it, or leave it out."
        )
    if model.coordinates is not None:
        raise InputError(
            f"The model's pull_back, or else its {name}, is wrong for the u of {model.labels[in_u.entry]}: "
            f"they give {in_u.given:.6g}, but differences of the log posterior give {in_u.expected:.6g}. "
            "pull_back must fill in (dx/du)' slope plus the gradient of ln |det dx/du|."
        )


def _best_with_gradient(target: Target, points: Floats) -> tuple[Floats, float, Floats]:
    """The best point whose gradient is finite, or else the best; its log posterior and gradient."""
    ranked = points[np.argsort(-log_posterior_of(points), kind="stable")]
    for some in (ranked[:LANES], ranked):
        values, gradients = target.gradients(u_of(some))
        if (finite := np.isfinite(gradients).all(axis=1)).any():
            break
    best = finite.argmax()
    return ranked[best], values[best], gradients[best]


def _scale(starts: Floats, at: Floats) -> Floats:
    """Of each coordinate, from the starts' interquartile range, or from its size if they hardly differ."""
    scale = np.maximum(np.ptp(np.quantile(starts, [0.25, 0.75], axis=0), axis=0), 0.01 * np.abs(at))
    return np.where(scale > 0, scale, 1.0)


def _mismatch(target: Target, at: Floats, gradient: Floats, scale: Floats, relative: float) -> _Mismatch | None:
    """The first entry of the gradient that is clearly wrong."""
    value = float(target.log_posterior(at))

    def differences(entry: int, steps: Floats) -> Floats:
        """Forward and backward, (2, steps). Not finite where a step leaves the constraints or rounds to nothing."""
        moved = np.tile(at, (2, len(steps), 1))
        moved[..., entry] += np.outer([1, -1], steps * scale[entry])
        return (target.log_posterior(moved) - value) / (moved[..., entry] - at[entry])

    for entry, given in list(enumerate(gradient))[:: math.ceil(len(gradient) / _MOST_ENTRIES)]:
        negligible = (1e-3 + 1e-7 * abs(value)) / scale[entry]
        tolerance = relative * abs(given) + negligible if np.isfinite(given) else 0.0
        if abs(differences(entry, _STEPS[3:4]).mean() - given) < tolerance:  # nearly all entries end here
            continue
        sides = differences(entry, _STEPS)
        central = sides.mean(axis=0)
        estimates = np.append(central[:_LONG], sides[:, _LONG - 1])  # the two sides differ at a kink
        if not np.isfinite(estimates).all() or (np.abs(central - given) < tolerance).any():
            continue
        expected = float(np.median(estimates))
        if np.ptp(estimates) < 0.1 * abs(given - expected if np.isfinite(given) else expected):
            return _Mismatch(entry, given, expected)
    return None
