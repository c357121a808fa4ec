"""Widely dispersed starting points at which the density is finite."""

import math

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from demcmc.model import Model
from demcmc.sampling import bounds
from demcmc.sampling.gradient_check import check_gradient
from demcmc.sampling.points import logs_of, u_of, x_of
from demcmc.sampling.streams import Purpose, generator
from demcmc.sampling.target import Target

_TRIES = 25_600  # random points, or 200 for each that is wanted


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


def _tried_points(target: Target, wanted: int, rng: np.random.Generator) -> Floats:
    """Random points within the bounds, until so many have a finite density or the tries are spent."""
    model, d, (lower, upper) = target.model, target.size, target.model.bounds
    tried, found, batches = [], 0, max(_TRIES // wanted, 200)
    for batch in range(batches):
        # Where units of 1 find next to nothing, try other orders of magnitude.
        widely = batch >= batches / 40 and found < batch * wanted / batches
        drawn = (_draw(model, rng, widely) for _ in range(wanted))
        u = [target.from_natural(x) for x in drawn if np.all((lower < x) & (x < upper))]
        points = target.points(np.reshape(u, (-1, d)))
        tried.append(points[logs_of(points).density != -np.inf])
        if (found := found + np.isfinite(logs_of(points).density).sum()) >= wanted:
            break
    return np.vstack(tried)


def dispersed_states(target: Target, most: int, rng: np.random.Generator) -> Floats:
    """(n, d) of u. There may be none."""
    points = _tried_points(target, most, rng)
    return np.array(u_of(points[np.isfinite(logs_of(points).density)][:most]))


def starting_points(target: Target, chains: int, seed: int) -> Floats:
    """One a chain, and more for the first archive. The model's functions are held against each other there."""
    wanted, before = max(chains, 128, min(4 * target.size, 512)), target.calls
    tried = _tried_points(target, wanted, generator(seed, Purpose.START, 0))
    if len(found := tried[np.isfinite(logs_of(tried).density)]) < 4:
        raise InputError(
            f"Found no place to start: of {200 * wanted:,} random points, {target.calls - before:,} were inside "
            f"the constraints, {np.isnan(logs_of(tried).density).sum():,} of those had a NaN density and "
            f"{len(found)} a finite one. Check the bounds, priors and fixed values against each other; a model of "
            "your own can also give `initial`."
        )
    found = found[np.arange(wanted) % len(found)]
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
