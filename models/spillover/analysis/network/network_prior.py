"""The prior over networks that is left once the model's constraint has cut it.

A link can push a variance past stationarity, or need a sign that positivity forbids. So a link's prior probability
is not quite its share, and a Bayes factor must divide by the odds that really hold.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from demcmc.arrays import Floats, Ints
from spillover.analysis.comparison.bridge_prior import sweep
from spillover.families.family import Family
from spillover.families.starts import Admission
from spillover.parameters.selection import Selection

_PROPOSALS = 48  # networks a step
_BURN_IN = 20  # steps


class PriorDraws(NamedTuple):
    """Each step of a chain proposes networks for the other parameters as they stand, and weighs the admissible.

    The odds before the constraint are known, so only the ratio of two rates of admission is estimated. Sets of
    switches that have one form, as all links of most models do, pool their counts.
    """

    selection: Selection
    thetas: Floats  # (steps, size) the chain's states
    is_on: csr_array  # (proposals, switches)
    shares: dict[int, Floats]  # (proposals,) each, under its index in theta
    weights: Floats  # (proposals,) with mean 1

    def tally(self, switches: Ints, sets: Ints) -> tuple[Floats, Floats]:
        """(proposals,) how many sets have a switch on, and how many none. `sets` numbers the `switches`."""
        members = csr_array((np.ones(len(sets)), (switches, sets)), (self.is_on.shape[1], sets.max() + 1))
        present = (self.is_on @ members > 0).sum(axis=1)
        return present, len(np.unique(sets)) - present

    def admission(self, present: Floats, absent: Floats, given_present: Ints | None = None) -> float:
        """The factor by which the constraint moves the odds that a set has a switch on, from a `tally`.

        `given_present` are one set's switches. The others then have on both sides the prior as if it does.
        """
        if given_present is not None:
            absent = absent * odds(self.selection.presence(given_present, self.shares))
        on, off = ((1 + rows @ self.weights) / (1 + rows.sum()) for rows in (present, absent))
        return float(on / off)


def odds(probability: Any) -> Any:
    return probability / np.maximum(1 - probability, 1e-12)


def sample_networks(
    family: Family[Any], selection: Selection, start: Floats, steps: int, rng: np.random.Generator
) -> PriorDraws:
    """A Gibbs sampler of the prior from an admissible theta: slices for the other entries, resampling for links."""
    admits, free, theta = Admission(family), family.space.free, start.copy()
    others = np.flatnonzero(~np.isin(free, selection.indices))
    thetas, is_on, shares, weights = [], [], [], []
    for step in range(-_BURN_IN, steps):
        theta[free] = sweep(admits, theta[free], others, family.space, rng)
        proposals = np.vstack([theta, selection.draw(theta, _PROPOSALS - 1, rng)])
        admitted = admits.rows(np.ascontiguousarray(proposals[:, free]), _PROPOSALS)
        theta = proposals[rng.choice(np.flatnonzero(admitted))]
        if step >= 0:
            thetas.append(theta.copy())
            is_on.append(selection.is_on(proposals))
            shares.append(proposals[:, list(selection.shares)])
            weights.append(admitted * _PROPOSALS / admitted.sum())
    by_index = dict(zip(selection.shares, np.vstack(shares).T, strict=True))
    return PriorDraws(selection, np.array(thetas), csr_array(np.vstack(is_on)), by_index, np.concatenate(weights))
