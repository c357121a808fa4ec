"""Widely dispersed starting points at which the density is finite."""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.sampling import bounds
from demcmc.sampling.gradient_check import check_gradient
from demcmc.sampling.points import logs_of, x_of
from demcmc.sampling.streams import Purpose, generator
from demcmc.sampling.target import Target

_BATCHES = 200


def _draw(model: Model, rng: np.random.Generator, widely: bool) -> Floats:
    if model.initial is not None:
        x = np.array(model.initial(rng), dtype=float).ravel()
        if len(x) != model.size:
            raise InputError(f"The model's `initial` gives {len(x)} numbers, but its parameters have {model.size}.")
        return x
    x = np.zeros(model.size)
    scale = 10 ** rng.uniform(-4, 4) if widely else 1.5
    bounds.to_natural(scale * rng.standard_normal(model.size), x, *model.bounds)
    return x


def dispersed_points(target: Target, wanted: int, rng: np.random.Generator) -> Floats:
    model, d, (lower, upper) = target.model, target.size, target.model.bounds
    found, calls, nans = np.empty((0, 0)), target.calls, 0
    for batch in range(_BATCHES):
        # Where units of 1 find next to nothing, try other orders of magnitude.
        widely = batch >= 5 and len(found) < batch * wanted / _BATCHES
        drawn = (_draw(model, rng, widely) for _ in range(wanted))
        u = [target.from_natural(x) for x in drawn if np.all((lower < x) & (x < upper))]
        points = target.points(np.reshape(u, (-1, d)))
        nans += np.isnan(logs_of(points).density).sum()
        found = np.vstack([found.reshape(-1, points.shape[1]), points[np.isfinite(logs_of(points).density)]])
        if len(found) >= wanted:
            break
    if len(found) < min(wanted, 4):
        raise InputError(
            f"Found no place to start: of {_BATCHES * wanted:,} random points, {target.calls - calls:,} were "
            f"inside the constraints, {nans:,} of those had a NaN density and {len(found)} a finite one. Check the "
            "bounds, priors and fixed values against each other; a model of your own can also give `initial`."
        )
    return found[np.arange(wanted) % len(found)]


def starting_points(target: Target, chains: int, seed: int) -> Floats:
    """One a chain, and more for the first archive. The model's functions are held against each other there."""
    found = dispersed_points(target, max(chains, 128, min(4 * target.size, 512)), generator(seed, Purpose.START, 0))
    if target.model.batch_density is not None:
        _check_batch(target.model, found[np.argmax(logs_of(found).density)])
    if target.has_gradient:
        check_gradient(target, found)
    return found


def _check_batch(model: Model, point: Floats) -> None:
    """The chains see only `batch_density`. Give the best point: at a wild one, rounding errors may explode."""
    alone, together = model.log_density(np.array(x_of(point)), *model.args), float(logs_of(point).density)
    if alone is None or np.ndim(alone):
        raise InputError(f"The model's density must return one number, not {alone!r:.60}.")
    if not math.isclose(alone, together, rel_tol=1e-6, abs_tol=1e-6):
        raise InputError(f"The model's batch_density gives {together:.9g} where its density gives {alone:.9g}.")
