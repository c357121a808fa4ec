"""A model with its links taken out: its best fit, and the Lagrange multiplier tests of putting them back."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats, Ints
from spillover.estimation.estimate import Estimate, optimize
from spillover.estimation.objective import Objective
from spillover.families.family import Family
from spillover.families.lead_lag import LeadLag, lead_lag

_STARTS = 3
_STEP = 0.05  # in standard errors, for a second difference
_RANK = 1e-9  # of the largest eigenvalue, below which a combination of scores is not identified


class Multiplier(NamedTuple):
    chi_square: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.chi_square)) if self.df else 1.0


def link_entries(family: Family[Any]) -> dict[tuple[int, int], Ints]:
    """By (source, target), the indices in theta of all that passes between two series, unless it is pinned at 0."""
    if (dynamics := family.dynamics()) is None:
        return {}
    indices, acts = dynamics.links, np.append(family.space.is_free | (family.space.theta != 0), False)
    pairs = itertools.permutations(range(len(family.series)), 2)
    return {(j, i): at for j, i in pairs if len(at := indices[:, i, j][acts[indices[:, i, j]]])}


def _changed(family: Family[Any], **changes: Any) -> Family[Any]:
    return type(family)(family.options.model_copy(update=changes), family.table)


def _with_t_errors(family: Family[Any]) -> dict[str, Any]:
    """The scores of a normal likelihood have tails too heavy for a chi-square."""
    if (given := family.options.setting(family.errors_key)) is None:
        return {}
    heavy = ["t" if name == "normal" else name for name in np.atleast_1d(given).tolist()]
    return {family.errors_key: heavy[0] if isinstance(given, str) else heavy}


@dataclass(frozen=True, eq=False)
class Unlinked:
    """family    the model with its links, which is the alternative.
    estimate  the maximum of its likelihood with every link at 0.
    lead_lag  what the user's mean leaves, if anything. The mean of `family` then has that lag.
    """

    family: Family[Any]
    estimate: Estimate
    lead_lag: LeadLag | None

    @cached_property
    def links(self) -> dict[tuple[int, int], Ints]:
        """As `link_entries`, but along the free entries."""
        free = self.family.space.free
        return {link: np.searchsorted(free, at) for link, at in link_entries(self.family).items()}

    @cached_property
    def tested(self) -> Ints:
        return np.concatenate(list(self.links.values()))

    @cached_property
    def point(self) -> Floats:
        return self.estimate.theta[self.family.space.free]

    @cached_property
    def _scores(self) -> Floats:
        """(free, T)"""
        objective = Objective(self.family)
        objective.information(self.point)
        return objective.jacobian(objective.likelihood.daily, self.point)

    @cached_property
    def _units(self) -> Floats:
        norms = np.linalg.norm(self._scores, axis=1)
        return 1 / np.where(norms > 0, norms, 1)

    @cached_property
    def directions(self) -> Floats:
        """(tested, free) a step in each link's entry, with the change in the other parameters that best offsets it.

        Scores along these are cleared of the estimated ones, as in Neyman's C(α) test.
        """
        scaled, rest = self._scores.T * self._units, np.setdiff1d(np.arange(len(self.point)), self.tested)
        directions = np.eye(len(self.point))[self.tested]
        directions[:, rest] = -np.linalg.lstsq(scaled[:, rest], scaled[:, self.tested], rcond=_RANK**0.5)[0].T
        return directions * self._units

    @cached_property
    def _cleared(self) -> Floats:
        return self.directions @ self._scores

    @cached_property
    def information(self) -> Floats:
        """(tested, tested) along `directions`: the outer product of the days' scores."""
        return self._cleared @ self._cleared.T

    def _curvature(self, step: Floats) -> float:
        """Minus the second derivative of the log-likelihood along a step of one standard error; 0 at an edge."""
        below, centre, above = map(self.family.likelihood.value, self.point + _STEP * np.outer([-1, 0, 1], step))
        return (2 * centre - below - above) / _STEP**2 if np.isfinite(below + above) else 0.0

    def _multiplier(self, weights: Floats) -> Multiplier:
        """Of the combinations of `directions` in the rows of `weights`.

        With the outer product alone the test rejects several times too often. So the statistic takes the observed
        information along the scoring step, where that is the larger.
        """
        sizes, axes = np.linalg.eigh(weights @ self.information @ weights.T)
        whitened = (axes[:, sizes > _RANK] / np.sqrt(sizes[sizes > _RANK])).T @ weights
        score = whitened @ self._cleared.sum(axis=1)
        if not (length := float(np.linalg.norm(score))):
            return Multiplier(0.0, len(score))
        return Multiplier(
            length**2 / max(self._curvature(score @ whitened @ self.directions / length), 1), len(score)
        )

    def test_all(self) -> Multiplier:
        return self._multiplier(np.eye(len(self.tested)))

    def test_link(self, link: tuple[int, int], *, beside_others: bool = False) -> Multiplier:
        """Of one link as the only one, or cleared of what the other links into its target explain."""
        weights = np.eye(len(self.tested))[own := np.isin(self.tested, self.links[link])]
        rivals = [at for other, entries in self.links.items() if other[1] == link[1] for at in entries]
        if beside_others and (rest := np.isin(self.tested, rivals) & ~own).any():
            products = self.information[rest]
            weights[:, rest] = -np.linalg.lstsq(products[:, rest], products[:, own], rcond=_RANK)[0].T
        return self._multiplier(weights)


def fit_unlinked(family: Family[Any], seed: int = 1) -> Unlinked:
    """It takes t errors for normal ones, no priors, and a VAR mean where the family's own leaves a lead or lag."""
    labels, space = family.layout.labels, family.space
    crossing = [labels[at] for entries in link_entries(family).values() for at in entries]
    fix = {labels[at]: space.theta[at] for at in np.flatnonzero(~space.is_free) if labels[at] not in crossing}

    def fitted(**mean: Any) -> tuple[Family[Any], Estimate]:
        linked = _changed(family, priors={}, fix=fix, **_with_t_errors(family), **mean)
        null = _changed(linked, fix=fix | dict.fromkeys(crossing, 0.0))
        return linked, optimize(null, starts=_STARTS, seed=seed)

    linked, estimate = fitted()
    if left := family.options.setting("mean") and lead_lag(linked, estimate.theta):
        linked, estimate = fitted(**left.mean)
    return Unlinked(linked, estimate, left or None)
