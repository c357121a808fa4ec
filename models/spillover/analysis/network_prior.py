"""The prior over networks that is left once the model's constraint has cut it.

A link can push a variance past stationarity, or need a sign that positivity forbids. So a link's prior probability
is not quite its share, and a Bayes factor must divide by the odds that really hold.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.analysis.bridge_prior import sweep
from spillover.families.family import Family
from spillover.families.starts import Admission
from spillover.parameters.selection import Selection
from spillover.parameters.slab import Switch

_PROPOSALS = 48  # networks a step
_BURN_IN = 20  # steps


class PriorDraws(NamedTuple):
    """Each step of a chain proposes networks for the other parameters as they stand, and weighs the admissible."""

    selection: Selection
    thetas: Floats  # (steps, size) the chain's states
    is_on: Bools  # (steps × proposals, switches)
    weights: Floats  # (steps × proposals,) with mean 1

    def probability(self, switches: Sequence[Switch]) -> float:
        """That any of the switches is on.

        The odds before the constraint are known, so only the shares of admissible proposals are estimated.
        """
        columns = [k for k, switch in enumerate(self.selection.switches) if any(switch is s for s in switches)]
        present, absence = self.is_on[:, columns].any(axis=1), self.selection.prior_absence(switches)
        on, off = ((self.weights[rows].sum() + 1) / (rows.sum() + 1) for rows in (present, ~present))
        return float((1 - absence) * on / ((1 - absence) * on + absence * off))


def sample_networks(
    family: Family[Any], selection: Selection, start: Floats, steps: int, rng: np.random.Generator
) -> PriorDraws:
    """A Gibbs sampler of the prior from an admissible theta: slices for the other entries, resampling for links."""
    admits, free, theta = Admission(family), family.space.free, start.copy()
    others = np.flatnonzero(~np.isin(free, selection.indices))
    thetas, is_on, weights = [], [], []
    for _ in range(_BURN_IN + steps):
        theta[free] = sweep(admits, theta[free], others, family.space, rng)
        proposals = np.vstack([theta, selection.draw(theta, _PROPOSALS - 1, rng)])
        admitted = admits.rows(np.ascontiguousarray(proposals[:, free]), _PROPOSALS)
        theta = proposals[rng.choice(np.flatnonzero(admitted))]
        thetas.append(theta.copy())
        is_on.append(selection.is_on(proposals))
        weights.append(admitted * _PROPOSALS / admitted.sum())
    return PriorDraws(
        selection, np.array(thetas[_BURN_IN:]), *map(np.concatenate, (is_on[_BURN_IN:], weights[_BURN_IN:]))
    )
