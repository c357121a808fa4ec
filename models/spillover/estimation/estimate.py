"""(Quasi) maximum likelihood from several starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from demcmc.limits import TUNED_PARAMETERS, Limit
from spillover.estimation.covariance import Covariances, covariances
from spillover.estimation.local import Maximum
from spillover.estimation.multistart import SAME_MAXIMUM, local_maxima
from spillover.estimation.objective import Objective
from spillover.families.family import Family
from spillover.families.posterior import require_estimable
from spillover.families.starts import admissible_starts
from spillover.families.values import admissible_theta, inadmissible, to_theta
from spillover.parameters.selection import SHARES

if TYPE_CHECKING:
    import pandas as pd

_CANDIDATES_A_START = 10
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

    def summary(self) -> "pd.DataFrame":
        """A row for each entry of the parameters, with its standard errors."""
        import pandas as pd

        errors = np.sqrt([np.diag(self.covariance), np.diag(self.robust_covariance)])
        columns = {"estimate": self.theta, "stderr": errors[0], "robust_stderr": errors[1]}
        return pd.DataFrame(columns, pd.Index(self.family.layout.labels, name="parameter"))

    def __repr__(self) -> str:
        criteria = ", ".join(f"{name.upper()} {value:,.2f}" for name, value in self.criteria.items())
        lines = [
            f"Maximum likelihood: {self.family.name} of {self.family.table.description}",
            f"Log-likelihood {self.loglik:,.2f}, {criteria}" + ". Not converged." * (not self.converged),
            self.summary().to_string(float_format="{:.4g}".format, index_names=False),
        ]
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])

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

    It searches from `starts` random points, and from each set of parameters in `initial`. Under `select` it
    estimates every link.
    """
    if family.selection:
        initial = [{name: x for name, x in values.items() if name not in SHARES} for values in initial]
    family, initial = _with_unit_loading(family.without_selection(), initial)
    require_estimable(family)
    if starts < 0 or starts + len(initial) < 1:
        raise InputError("The search needs at least one start.")
    TUNED_PARAMETERS.check(len(family.space.free), f"A search over {len(family.space.free):,}")
    Limit(10_000, "starts", "Ask for fewer.").check(starts, f"starts = {starts:,}")
    objective, rng = Objective(family), np.random.default_rng(seed)
    given = [admissible_theta(family, values, "The starting point")[objective.free] for values in initial]
    points = [objective.clip(objective.canonical(x)) for x in given]
    if any(objective.likelihood.value(x) == -math.inf for x in points):
        raise InputError("The starting point has no likelihood: a covariance in the sample is not positive.")
    if starts:
        candidates = admissible_starts(family, starts * _CANDIDATES_A_START, rng)
        points += [
            max(group, key=objective.likelihood.value) for group in np.array_split(candidates, starts) if len(group)
        ]
    with np.errstate(all="ignore"):
        return _conclude(objective, local_maxima(objective, points, rng))


def _with_unit_loading(
    family: Family[Any], initial: Sequence[Mapping[str, Any]]
) -> tuple[Family[Any], Sequence[Mapping[str, Any]]]:
    """Under `common` only the loadings' ratios enter the likelihood, so the first is 1 unless one is pinned."""
    if not (family.options.setting("common") and family.space.is_free[at := family.layout.slices["loading"]].all()):
        return family, initial
    options = family.options.model_copy(update={"fix": family.options.fix | {family.layout.labels[at.start]: 1.0}})
    given = (family.layout.unpack(to_theta(family, values, "The starting point")) for values in initial)
    return type(family)(options, family.table), [p | {"loading": p["loading"] / p["loading"][0]} for p in given]


def _polish(objective: Objective, point: Maximum, covariance: Floats) -> Maximum:
    """One Newton step, for the last digits, which are too slight to show in the likelihood itself."""
    x = objective.clip(point.x + covariance @ objective.likelihood.gradient(point.x)[1])
    if not objective.admits(x) or (value := objective.likelihood.value(x)) < point.loglik - 1e-10:
        return point
    return point._replace(x=x, loglik=value)


def _conclude(objective: Objective, found: list[Maximum]) -> Estimate:
    family, best = objective.family, found[0]
    reach = _ON_BOUND / np.sqrt(np.diag(objective.information(best.x)))
    inside = (best.x - objective.lower > reach) & (objective.upper - best.x > reach)
    matrices = covariances(objective, best.x, inside)
    if matrices is not None and not best.on_constraint:
        best = _polish(objective, best, matrices.plain)
    maxima = (best.loglik, *(point.loglik for point in found[1:]))
    covariance, robust = (
        _along_theta(objective, best.x, matrix, inside) for matrix in matrices or (math.nan, math.nan)
    )
    return Estimate(
        family,
        family.theta(best.x),
        best.loglik,
        bool(best.converged),
        covariance,
        robust,
        tuple(family.layout.labels[i] for i in objective.free[~inside]),
        bool(best.on_constraint),
        maxima,
        tuple(_warnings(objective, best, inside, matrices, maxima)),
    )


def _along_theta(objective: Objective, x: Floats, matrix: Floats | float, inside: Bools) -> Floats:
    whole = np.zeros((objective.family.layout.size,) * 2)
    whole[np.ix_(objective.free, objective.free)] = np.where(np.outer(inside, inside), matrix, math.nan)
    if (anchor := objective.family.anchor) >= 0:
        moving, slopes = objective.free[inside], objective.jacobian(objective.family.theta, x)[inside, anchor]
        whole[anchor, moving] = whole[moving, anchor] = slopes @ whole[np.ix_(moving, moving)]
        whole[anchor, anchor] = whole[anchor, moving] @ slopes
    return whole


def _obstacle(objective: Objective, x: Floats) -> str:
    """What goes wrong a little further along the Newton step."""
    ascent = np.linalg.solve(objective.information(x), objective.likelihood.gradient(x)[1])
    for length in np.logspace(-6, 0, 7):
        beyond = objective.clip(x + length * ascent)
        if reason := inadmissible(objective.family, objective.family.theta(beyond)):
            return f" (just beyond it, {reason})"
    return ""


def _warnings(
    objective: Objective, best: Maximum, inside: Bools, matrices: Covariances | None, maxima: Sequence[float]
) -> list[str]:
    warnings = list(objective.family.inaccuracies(objective.family.theta(best.x[None])))
    if not best.converged:
        warnings.append("The search failed to converge: this is its best point, not a maximum. Try more starts.")
    if not inside.all():
        labels = objective.family.layout.labels
        held = ", ".join(f"{labels[objective.free[i]]} = {best.x[i]:.4g}" for i in np.flatnonzero(~inside))
        warnings.append(f"On a bound, and so without a standard error: {held}. The other errors hold these fixed.")
    if best.on_constraint:
        warnings.append(
            f"The estimate lies on the edge of the admissible set{_obstacle(objective, best.x)}. "
            "Standard errors ignore the edge, and tests based on them do not hold."
        )
    if matrices is None:
        warnings.append(
            "There are no standard errors, as the Hessian is not negative definite: "
            "some parameters are not identified here, or the likelihood rises beyond an edge."
        )
    if len(maxima) > 1 and maxima[1] < maxima[0] - SAME_MAXIMUM:
        warnings.append(
            f"Only one of {len(maxima)} starts reached this maximum. More starts may find a higher one."
        )
    return warnings
