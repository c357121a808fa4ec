"""(Quasi) maximum likelihood from several starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.estimation.ascent import CLOSE, Summit, climb
from spillover.estimation.curvature import Curvature, curvature
from spillover.estimation.edge import slide
from spillover.estimation.surface import Surface
from spillover.families.family import Family
from spillover.families.posterior import require_estimable
from spillover.families.starts import admissible_starts
from spillover.families.values import admissible_theta, inadmissible

_CANDIDATES_A_START = 10
_SLIDES = 4
_SAME_MAXIMUM = 0.01
_ON_BOUND = 1e-3  # standard errors, given the other entries


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum of the likelihood. Covariances run along theta: 0 for pinned entries, NaN where there is none.

    on_bound       the entries that sit on a limit of the box.
    on_constraint  whether the estimate lies on the edge of the admissible set.
    maxima         the log-likelihood that each start led to, best first.
    """

    family: Family[Any]
    theta: Floats
    loglik: float
    converged: bool
    covariance: Floats
    robust_covariance: Floats
    on_bound: tuple[str, ...]
    on_constraint: bool
    maxima: tuple[float, ...]
    warnings: tuple[str, ...]

    @property
    def days(self) -> int:
        return self.family.table.days - self.family.conditioning_days

    @property
    def free_parameters(self) -> int:
        return self.family.free_parameters

    @property
    def derived(self) -> tuple[str, ...]:
        """The entries that follow from the others. Their errors are by the delta method."""
        return (self.family.layout.labels[self.family.anchor],) if self.family.anchor >= 0 else ()

    @property
    def params(self) -> dict[str, Floats]:
        """Arrays by name, as in a parameter file."""
        return self.family.layout.unpack(self.theta)

    @property
    def stderr(self) -> dict[str, Floats]:
        """From the Hessian, in the shape of `params`."""
        return self._errors(self.covariance)

    @property
    def robust_stderr(self) -> dict[str, Floats]:
        """From Bollerslev and Wooldridge's sandwich, which holds whatever the errors' distribution."""
        return self._errors(self.robust_covariance)

    def _errors(self, covariance: Floats) -> dict[str, Floats]:
        layout, errors = self.family.layout, np.append(np.sqrt(np.diag(covariance)), 0.0)
        return {name: errors[layout.indices(name)] for name in layout.fields}

    @property
    def criteria(self) -> dict[str, float]:
        """Akaike's, Schwarz's, and Hannan and Quinn's, as −2 ln L plus a penalty: lower is better."""
        penalties = {"aic": 2, "bic": math.log(self.days), "hqic": 2 * math.log(math.log(self.days))}
        return {name: penalty * self.free_parameters - 2 * self.loglik for name, penalty in penalties.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `demcmc optimize --json` prints."""
        first = ("loglik", "params", "stderr", "robust_stderr", "converged", "on_bound", "on_constraint")
        last = ("days", "free_parameters", "derived", "maxima", "warnings")
        values = {name: getattr(self, name) for name in first} | self.criteria
        return {"model": self.family.name} | values | {name: getattr(self, name) for name in last}


def optimize(
    family: Family[Any], *, starts: int = 8, seed: int = 1, initial: Sequence[Mapping[str, Any]] = ()
) -> Estimate:
    """Maximise the likelihood over the admissible set, within the prior's box. The prior's shape plays no part.

    It climbs from `starts` random points, and from each set of parameters in `initial`.
    """
    require_estimable(family)
    if starts < 0 or starts + len(initial) < 1:
        raise InputError("The search needs at least one start.")
    surface, rng = Surface(family), np.random.default_rng(seed)
    given = [admissible_theta(family, values, "The starting point")[surface.free] for values in initial]
    points = [np.clip(surface.canonical(x), surface.lower, surface.upper) for x in given]
    if any(surface.value(x) == -math.inf for x in points):
        raise InputError("The starting point has no likelihood: a covariance in the sample is not positive.")
    if starts:
        candidates = admissible_starts(family, starts * _CANDIDATES_A_START, rng)
        points += [max(group, key=surface.value) for group in np.array_split(candidates, starts) if len(group)]
    with np.errstate(all="ignore"):
        return _conclude(surface, _summits(surface, points, rng))


def _summits(surface: Surface, points: Sequence[Floats], rng: np.random.Generator) -> list[Summit]:
    """Where each point leads, best first."""
    summits, blocked = [], []
    for x in points:
        summit = climb(surface, x)
        if not summit.blocked:
            summits.append(summit)
            continue
        # The edge may only be in the way: a climb that ignores it can end inside again.
        beyond = climb(surface, summit.x, constrained=False)
        if surface.admits(x := surface.canonical(beyond.x)):
            summits.append(climb(surface, x))
        else:
            blocked.append((summit, beyond.loglik if beyond.converged else math.inf))
    # Sliding is dear. It cannot beat the climb that ignored the edge, and two that agree will do.
    slid: list[Summit] = []
    for summit, ceiling in sorted(blocked, key=lambda pair: -pair[0].loglik):
        agreed = len(slid) > 1 and _best_first(slid)[1].loglik > _best_first(slid)[0].loglik - _SAME_MAXIMUM
        if len(slid) < _SLIDES and not agreed and all(ceiling > other.loglik + CLOSE for other in summits):
            slid.append(_along_the_edge(surface, summit, rng))
        else:
            summits.append(summit)
    summits = _best_first(summits + slid)
    for _ in range(_SLIDES):
        top, runner_up = summits[0], summits[1].loglik if len(summits) > 1 else -math.inf
        if not top.blocked or top.converged:
            break
        again = top if runner_up > top.loglik - CLOSE else _along_the_edge(surface, top, rng)
        summits[0] = again._replace(converged=again.converged or again.loglik < top.loglik + _SAME_MAXIMUM)
    return summits


def _best_first(summits: Sequence[Summit]) -> list[Summit]:
    return sorted(summits, key=lambda summit: -summit.loglik)


def _along_the_edge(surface: Surface, summit: Summit, rng: np.random.Generator) -> Summit:
    """Slide, and climb on from there, in case the top is inside after all."""
    summit = climb(surface, slide(surface, summit, rng).x)
    return summit._replace(blocked=not summit.converged)


def _polish(surface: Surface, summit: Summit, covariance: Floats) -> Summit:
    """One Newton step, for the last digits, which are too slight to show in the likelihood itself."""
    x = np.clip(summit.x + covariance @ surface.gradient(summit.x), surface.lower, surface.upper)
    if not surface.admits(x) or (value := surface.value(x)) < summit.loglik - 1e-10:
        return summit
    return summit._replace(x=x, loglik=value)


def _conclude(surface: Surface, summits: list[Summit]) -> Estimate:
    family, best = surface.family, summits[0]
    reach = _ON_BOUND / np.sqrt(np.diag(surface.information(best.x)))
    inside = (best.x - surface.lower > reach) & (surface.upper - best.x > reach)
    bends = curvature(surface, best.x, inside)
    if bends is not None and not best.blocked:
        best = _polish(surface, best, bends.covariance)
    maxima = (best.loglik, *(summit.loglik for summit in summits[1:]))
    covariance, robust = (_along_theta(surface, best.x, matrix, inside) for matrix in bends or (math.nan, math.nan))
    return Estimate(
        family,
        family.theta(best.x),
        best.loglik,
        bool(best.converged),
        covariance,
        robust,
        tuple(family.layout.labels[i] for i in surface.free[~inside]),
        bool(best.blocked),
        maxima,
        tuple(_warnings(surface, best, inside, bends, maxima)),
    )


def _along_theta(surface: Surface, x: Floats, matrix: Floats | float, inside: Bools) -> Floats:
    whole = np.zeros((surface.family.layout.size,) * 2)
    whole[np.ix_(surface.free, surface.free)] = np.where(np.outer(inside, inside), matrix, math.nan)
    if (anchor := surface.family.anchor) >= 0:
        moving, slopes = surface.free[inside], surface.jacobian(x)[inside, anchor]
        whole[anchor, moving] = whole[moving, anchor] = slopes @ whole[np.ix_(moving, moving)]
        whole[anchor, anchor] = whole[anchor, moving] @ slopes
    return whole


def _obstacle(surface: Surface, x: Floats) -> str:
    """What goes wrong a little further uphill."""
    uphill = np.linalg.solve(surface.information(x), surface.gradient(x))
    for length in np.logspace(-6, 0, 7):
        beyond = np.clip(x + length * uphill, surface.lower, surface.upper)
        if reason := inadmissible(surface.family, surface.family.theta(beyond)):
            return f" (just beyond it, {reason})"
    return ""


def _warnings(
    surface: Surface, best: Summit, inside: Bools, bends: Curvature | None, maxima: Sequence[float]
) -> list[str]:
    warnings = []
    if not best.converged:
        warnings.append("The search failed to converge: this is its best point, not a maximum. Try more starts.")
    if not inside.all():
        labels = surface.family.layout.labels
        held = ", ".join(f"{labels[surface.free[i]]} = {best.x[i]:.4g}" for i in np.flatnonzero(~inside))
        warnings.append(f"On a bound, and so without a standard error: {held}. The other errors hold these fixed.")
    if best.blocked:
        warnings.append(
            f"The estimate lies on the edge of the admissible set{_obstacle(surface, best.x)}. "
            "Standard errors ignore the edge, and tests based on them do not hold."
        )
    if bends is None:
        warnings.append(
            "There are no standard errors, as the Hessian is not negative definite: "
            "some parameters are not identified here, or the likelihood rises beyond an edge."
        )
    if len(maxima) > 1 and maxima[1] < maxima[0] - _SAME_MAXIMUM:
        warnings.append(
            f"Only one of {len(maxima)} starts reached this maximum. More starts may find a higher one."
        )
    return warnings
