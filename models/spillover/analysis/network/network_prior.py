"""The prior over networks that is left once the model's constraint has cut it.

A link can push a variance past stationarity, or need a sign that positivity forbids. So a link's prior probability
is not quite its share, and a Bayes factor must divide by the odds that really hold.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from demcmc.arrays import Floats, Ints
from spillover.analysis.comparison.bridge_prior import sweep
from spillover.families.family import Family
from spillover.families.starts import Admission
from spillover.parameters.selection import Selection

_PROPOSALS = 48  # networks a step
_BURN_IN = 20  # steps
_WORK, _FEWEST_STEPS, _MOST_STEPS = 15_000, 50, 500  # steps, times the parameters


class PriorOdds(NamedTuple):
    """That a set of switches has one on."""

    before: float
    cut: float  # the constraint's factor on them, where the others have on both sides the prior as if it had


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

    def judge(self, one: Ints, switches: Ints, sets: Ints) -> PriorOdds:
        """For a set with the switches `one`. `sets` numbers the `switches` of all that have its form."""
        members = csr_array((np.ones(len(sets)), (switches, sets)), (self.is_on.shape[1], sets.max() + 1))
        present = (self.is_on @ members > 0).sum(axis=1)
        absent = len(np.unique(sets)) - present
        as_if_present = absent * odds(self.selection.presence(one, self.shares))
        on, off, given = ((1 + rows @ self.weights) / (1 + rows.sum()) for rows in (present, absent, as_if_present))
        return PriorOdds(on / off * odds(self.selection.prior_presence(one)), on / given)


class SparsePrior(NamedTuple):
    """Of a model whose constraint cuts the odds of each switch by its own rate. It needs no draws."""

    selection: Selection
    rates: Floats  # (switches,) the same for all of a kind

    def judge(self, one: Ints, *_: Ints) -> PriorOdds:
        """As `PriorDraws.judge`. The cut also favours small shares, the more the more switches they have."""
        selection, shares = self.selection, self.selection.spread_shares()
        role = np.where(selection.heads.source < 0, -1, selection.heads.target != selection.heads.source)
        related = np.flatnonzero(role == role[one[0]])  # the links, the asymmetric terms, or the common ones
        log_weights: Any = 0.0
        log_absent: Any = 0.0
        for kind, first, count in zip(*np.unique(selection.kinds[related], True, False, True), strict=True):
            chance = selection.probability_of_kind(kind, shares)
            log_kept = np.log1p(chance * (self.rates[related[first]] - 1))
            log_weights += count * log_kept
            log_absent += np.sum(selection.kinds[one] == kind) * (np.log1p(-chance) - log_kept)
        present = -np.expm1(log_absent)
        cut = np.median(odds(present) / odds(selection.presence(one, shares)))
        return PriorOdds(float(odds(np.sum(softmax(log_weights) * present))), float(cut))


def odds(probability: Any) -> Any:
    return probability / np.maximum(1 - probability, 1e-12)


def network_prior(family: Family[Any], selection: Selection, start: Floats, seed: int) -> PriorDraws | SparsePrior:
    if not family.is_traced:
        return SparsePrior(selection, np.broadcast_to(family.admission_rates(), len(selection.heads)))
    steps = int(np.clip(_WORK // len(family.space.free), _FEWEST_STEPS, _MOST_STEPS))
    return sample_networks(family, selection, start, steps, np.random.default_rng(seed))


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
