"""Draws from a family's prior, by slice sampling one entry at a time (Neal 2003).

An admissible set has long arms along the axes: one spillover may be huge while its reverse is tiny. Shrinking
from the whole box finds each arm's width in a few calls, whatever its scale, and needs no tuning.
"""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import kernel
from demcmc.native import call
from spillover.families.family import Family
from spillover.families.starts import Admission
from spillover.parameters.space import Space, log_prior, scatter

_BURN_IN, _THIN = 200, 2  # sweeps
_MOST_SHRINKS = 100


@kernel
def prior_density(x: Floats, space: Space) -> float:
    """The log prior of an admissible x, up to a constant."""
    scatter(x, space.theta, space)
    return log_prior(space.theta, space)


@kernel
def _sweep(x: Floats, entries: Ints, box: Floats, space: Space, support: int, rng: np.random.Generator) -> None:
    """`support` is the address of the constraint, bound to x."""
    for i in entries:
        level = prior_density(x, space) + math.log(rng.random())
        now, left, right = x[i], box[0, i], box[1, i]
        for _ in range(_MOST_SHRINKS):
            x[i] = left + (right - left) * rng.random()
            if prior_density(x, space) > level and call(support) > 0:
                break
            left, right = (x[i], right) if x[i] < now else (left, x[i])
            x[i] = now


def sweep(admission: Admission, x: Floats, entries: Ints, space: Space, rng: np.random.Generator) -> Floats:
    """An admissible x, with each of these entries redrawn."""
    admission.x[:] = x
    _sweep(admission.x, entries, admission.box, space, admission.support.address, rng)
    admission.support.raise_if_failed()
    return admission.x.copy()


def sample_prior(family: Family[Any], starts: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """(chains, draws, size) of x, one chain from each admissible row of `starts`."""
    admission = Admission(family)
    x, box, support = admission.x, admission.box, admission.support
    chains, entries = np.empty((len(starts), draws, len(x))), np.arange(len(x))
    for start, chain in zip(starts, chains, strict=True):
        x[:] = start
        for step in range(-_BURN_IN, draws * _THIN):
            _sweep(x, entries, box, family.space, support.address, rng)
            chain[max(step, 0) // _THIN] = x
        support.raise_if_failed()
    return chains
