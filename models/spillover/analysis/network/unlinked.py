"""A model with its links taken out: its best fit, and the Lagrange multiplier tests of putting them back."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import lsq_linear

from demcmc.arrays import Bools, Floats, Ints
from spillover.data.table import Table
from spillover.estimation.chi_bar import chi_bar_p_value, chi_bar_weights
from spillover.estimation.estimate import Estimate, optimize
from spillover.estimation.local import maximize
from spillover.estimation.multistart import SAME_MAXIMUM
from spillover.estimation.objective import Objective
from spillover.families.family import Family
from spillover.families.lead_lag import LeadLag, lead_lag
from spillover.families.starts import admissible_starts

_STARTS = 3
_VAGUE = 0.05  # the standard error of a series' own coefficient from which its equation may have several maxima
_WORK, _FEWEST_RESTARTS, _MOST_RESTARTS = 2_000_000, 4, 32  # restarts of a series, times parameters and returns
_STEP = 0.05  # in standard errors, for a second difference
# Of the observed information over the outer product. More comes from an entry that enters as a square near 0, as
# F does in a BEKK on symmetric data, and would hide every link.
_MOST_CURVATURE = 2.0
_RANK = 1e-9  # a combination of standardised scores with less variance is not identified


class Multiplier(NamedTuple):
    chi_square: float
    df: int
    weights: Floats | None = None  # of 0, 1, ... degrees of freedom, where some entries cannot be negative

    @property
    def is_one_sided(self) -> bool:
        return self.weights is not None

    @property
    def p_value(self) -> float:
        return chi_bar_p_value(
            self.chi_square, np.eye(1, self.df + 1, self.df)[0] if self.weights is None else self.weights
        )


def crossing_entries(family: Family[Any]) -> dict[tuple[int, int], Ints]:
    """By (source, target), the indices in theta of all that passes between two series, unless it is pinned at 0."""
    if (dynamics := family.dynamics()) is None:
        return {}
    indices, acts = dynamics.links, np.append(family.space.is_free | (family.space.theta != 0), False)
    pairs = itertools.permutations(range(len(family.series)), 2)
    return {(j, i): at for j, i in pairs if len(at := indices[:, i, j][acts[indices[:, i, j]]])}


def with_options(family: Family[Any], table: Table | None = None, **changes: Any) -> Family[Any]:
    return type(family)(family.options.model_copy(update=changes), table or family.table)


def daily_scores(family: Family[Any], x: Floats) -> Floats:
    """(free, T) at these values of the free entries."""
    objective = Objective(family)
    objective.information(x)
    return objective.jacobian(objective.likelihood.daily, x)


def _with_t_errors(family: Family[Any]) -> dict[str, Any]:
    """The scores of a normal likelihood have tails too heavy for a chi-square."""
    if (given := family.options.setting(family.errors_key)) is None:
        return {}
    heavy = ["t" if name == "normal" else name for name in np.atleast_1d(given).tolist()]
    return {family.errors_key: heavy[0] if isinstance(given, str) else heavy}


def best_without_links(null: Family[Any], seed: int) -> Estimate:
    """A series with little clustering has maxima of short and of long memory, so each such one starts anew."""
    best, rng, objective = optimize(null, starts=_STARTS, seed=seed), np.random.default_rng(seed), Objective(null)
    free, dynamics = null.space.free, null.dynamics()
    assert dynamics is not None
    count = int(np.clip(_WORK // (len(free) * null.table.values.size), _FEWEST_RESTARTS, _MOST_RESTARTS))
    errors, labels = np.append(np.sqrt(np.diag(best.covariance)), 0.0), np.array(null.layout.labels)[free]
    for i, name in enumerate(null.series):
        if (errors[dynamics.links[:, i, i]] < _VAGUE).all():
            continue
        is_own = np.array(
            [label.endswith((f"[{name}]", f"[{name}->{name}]", f"[{name},{name}]")) for label in labels]
        )
        starts = np.where(is_own, admissible_starts(null, count, rng), best.theta[free])
        coefficients = np.isin(free, dynamics.links[:, i, i])
        starts[:, coefficients] *= rng.random((len(starts), 1))  # the usual starts all have long memory
        with np.errstate(all="ignore"):
            found = [
                maximize(objective, x)
                for x in starts
                if objective.admits(x) and np.isfinite(null.likelihood.value(x))
            ]
        if found and (top := max(found, key=lambda point: point.loglik)).loglik > best.loglik + SAME_MAXIMUM:
            best = optimize(null, starts=0, seed=seed, initial=[null.layout.unpack(null.theta(top.x))])
    return best


@dataclass(frozen=True, eq=False)
class Unlinked:
    """family    the model with its links, which is the alternative.
    estimate  the maximum of its likelihood with every link at 0.
    lead_lag  what the user's mean leaves, if anything. The mean of `family` then has that lag.
    """

    family: Family[Any]
    estimate: Estimate
    lead_lag: LeadLag | None

    @classmethod
    def of(cls, family: Family[Any], seed: int = 1) -> Self:
        """It takes t errors for normal ones, no priors, and a VAR mean where the family's leaves a lead or lag."""
        labels, space = family.layout.labels, family.space
        crossing = [labels[at] for entries in crossing_entries(family).values() for at in entries]
        fix = {labels[at]: space.theta[at] for at in np.flatnonzero(~space.is_free) if labels[at] not in crossing}

        def fitted(**mean: Any) -> tuple[Family[Any], Estimate]:
            drops_d = bool(mean) and family.options.setting("mean") == "arfima"
            kept = {label: value for label, value in fix.items() if not (drops_d and label.startswith("d["))}
            linked = with_options(family, priors={}, fix=kept, **_with_t_errors(family), **mean)
            null = with_options(linked, fix=kept | dict.fromkeys(crossing, 0.0))
            return linked, best_without_links(null, seed)

        linked, estimate = fitted()
        if left := family.options.setting("mean") and lead_lag(linked, estimate.theta):
            linked, estimate = fitted(**left.mean)
        return cls(linked, estimate, left or None)

    @cached_property
    def links(self) -> dict[tuple[int, int], Ints]:
        """As `crossing_entries`, but along the free entries."""
        free = self.family.space.free
        return {link: np.searchsorted(free, at) for link, at in crossing_entries(self.family).items()}

    @cached_property
    def tested(self) -> Ints:
        return np.concatenate(list(self.links.values()))

    @cached_property
    def point(self) -> Floats:
        return self.estimate.theta[self.family.space.free]

    @cached_property
    def _scores(self) -> Floats:
        return daily_scores(self.family, self.point)

    @cached_property
    def directions(self) -> Floats:
        """(tested, free) a step in each link's entry, with the change in the other parameters that best offsets it.

        Scores along these are cleared of the estimated ones, as in Neyman's C(α) test.
        """
        norms = np.linalg.norm(self._scores, axis=1)
        units = 1 / np.where(norms > 0, norms, 1)
        scaled, rest = self._scores.T * units, np.setdiff1d(np.arange(len(self.point)), self.tested)
        directions = np.eye(len(self.point))[self.tested]
        directions[:, rest] = -np.linalg.lstsq(scaled[:, rest], scaled[:, self.tested], rcond=_RANK**0.5)[0].T
        return directions * units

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

    def _multiplier(self, own: Bools, rivals: Bools) -> Multiplier:
        """Of the `own` among the tested entries, with their scores cleared of those of `rivals`.

        The scoring step keeps to the signs that the model allows. With the outer product alone the test rejects
        several times too often, so it takes the observed information along that step where that is the larger.
        """
        weights, products = np.eye(len(self.tested))[own], self.information[rivals]
        weights[:, rivals] = -np.linalg.lstsq(products[:, rivals], products[:, own], rcond=_RANK)[0].T
        sizes, axes = np.linalg.eigh(weights @ self.information @ weights.T)
        if not (kept := sizes > _RANK).any():
            return Multiplier(0.0, 0)
        root = np.sqrt(sizes[kept])[:, None] * axes[:, kept].T
        score = root @ weights @ self._cleared.sum(axis=1) / sizes[kept]
        signed = self.family.box.lower[self.family.space.free][self.tested[own]] < 0
        step = lsq_linear(root, score, (np.where(signed, -np.inf, 0), np.inf), method="bvls").x
        length = float(np.linalg.norm(root @ step))
        curvature = self._curvature(step @ weights @ self.directions / length) if length else 0.0
        mixture = None if signed.all() else chi_bar_weights(root, ~signed)
        return Multiplier(length**2 / float(np.clip(curvature, 1, _MOST_CURVATURE)), len(score), mixture)

    @cached_property
    def ratio(self) -> Multiplier | None:
        """Of all links, if the scores may miss some: F enters as a square, so they vanish where it is near 0."""
        dynamics = self.family.dynamics()
        if dynamics is None or not (dynamics.has_matrix_recursion and dynamics.asymmetric):
            return None
        linked = optimize(self.family, starts=2 * _STARTS)
        return Multiplier(2 * (linked.loglik - self.estimate.loglik), len(self.tested))

    @cached_property
    def joint(self) -> Multiplier:
        """Of all links together."""
        return self._multiplier(every := np.ones(len(self.tested), bool), ~every)

    @cached_property
    def climbed(self) -> Multiplier:
        """The likelihood ratio of all links, at the nearest maximum with them."""
        with np.errstate(all="ignore"):
            gain = maximize(Objective(self.family), self.point).loglik - self.estimate.loglik
        return self.joint._replace(chi_square=2 * gain)

    def link_p_values(self, *, beside_others: bool) -> Floats:
        """(source, target) of each link as the only one, or cleared of what the others explain. NaN without one."""
        found = np.full((len(self.family.series),) * 2, np.nan)
        for link, entries in self.links.items():
            own = np.isin(self.tested, entries)
            found[link] = self._multiplier(own, ~own & beside_others).p_value
        return found
