"""Likelihood-ratio tests between nested models."""

from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats
from demcmc.errors import InputError
from spillover.estimation.chi_bar import chi_bar_p_value, chi_bar_weights
from spillover.estimation.estimate import Estimate
from spillover.estimation.objective import Objective, box_widths
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.families.record import different_days
from spillover.families.values import inadmissible

_SLACK = 0.01  # how far a search may fall short of a maximum
_NUDGE = 1e-7  # of the box's width


class RatioTest(NamedTuple):
    """2 (ln L − ln L_restricted), against χ² with `df` degrees of freedom, or a mixture of χ² on a bound."""

    statistic: float
    df: int
    p_value: float
    warnings: tuple[str, ...]


def require_nestable(restricted: Family[Any], general: Family[Any]) -> None:
    """Refuse two models of which the first cannot be a special case of the second."""
    if reason := different_days(restricted, general):
        raise InputError(f"A likelihood-ratio test needs two fits to the same days, but {reason}.")
    if restricted.free_parameters >= general.free_parameters:
        raise InputError(
            f"The restricted model has {restricted.free_parameters} free parameters, and so cannot be "
            f"a special case of one with {general.free_parameters}."
        )


def embed(restricted: Estimate, general: Family[Any]) -> Floats | None:
    """The general model's theta that equals the restricted fit, if zeros for the further entries give it."""
    values = dict(zip(restricted.family.layout.labels, restricted.theta, strict=True))
    theta = general.theta(np.array([values.get(label, 0.0) for label in general.layout.labels])[general.space.free])
    if inadmissible(general, theta):
        return None
    family, expected = restricted.family, restricted.loglik
    if moments := {name: x for name, x in general.sample_moments(theta).items() if name in family.layout.fields}:
        # A sample moment, such as DCC's Q̄ for R, is near the restricted estimate but not at it.
        expected = family.loglik(family.layout.pack(restricted.params | moments))
    return theta if abs(general.loglik(theta) - expected) < 1e-6 else None


def _is_on_edge(family: Family[Any], theta: Floats) -> bool:
    """Whether a slight change in one entry, within the box, leaves the admissible set."""
    x, steps, clip = theta[family.space.free], np.diag(_NUDGE * box_widths(family)), Objective(family).clip
    return any(inadmissible(family, family.theta(clip(x + step))) for step in (*steps, *-steps))


def _sides(family: Family[Any], theta: Floats) -> Floats:
    """Along x: 1 on a lower bound, −1 on an upper one, and otherwise 0."""
    return (1.0 * (theta == family.box.lower) - (theta == family.box.upper))[family.space.free]


def _weights_on_bounds(family: Family[Any], theta: Floats, is_tested: Bools) -> Floats:
    """Of the chi-squares in the ratio's distribution, from the outer product of the scores at the null."""
    sides, information = _sides(family, theta), Objective(family).information(theta[family.space.free])
    order = np.argsort(is_tested, kind="stable")
    root = np.linalg.cholesky(information[np.ix_(order, order)]).T[-is_tested.sum() :, -is_tested.sum() :]
    return chi_bar_weights(root * np.where(sides[is_tested] < 0, -1, 1), sides[is_tested] != 0)


def likelihood_ratio(restricted: Estimate, general: Estimate) -> RatioTest:
    """Test the restrictions that turn `general` into `restricted`."""
    require_nestable(restricted.family, general.family)
    gain, df = general.loglik - restricted.loglik, general.free_parameters - restricted.free_parameters
    warnings, weights = [], np.eye(1, df + 1, df)[0]
    if gain < -_SLACK:
        warnings.append("The restricted model fits better: it is not nested, or the general search fell short.")
    if not (restricted.converged and general.converged):
        warnings.append("A search failed to converge, so the test does not hold.")
    null = embed(restricted, general.family)
    if null is None:
        warnings.append("The test holds only if the models are nested, which their parameters' names do not show.")
    elif reason := general.family.irregularity(null):
        warnings.append(f"In the general model {reason}, so χ² and the p-value do not hold.")
    elif restricted.on_constraint or _is_on_edge(general.family, null):
        warnings.append(
            "The restricted model lies on the edge of the admissible set, so χ² and the p-value do not hold."
        )
    else:
        own, all_free = (np.array(f.layout.labels)[f.space.free] for f in (restricted.family, general.family))
        if _sides(general.family, null)[is_tested := ~np.isin(all_free, own)].any():
            weights = _weights_on_bounds(general.family, null, is_tested)
    if heavy := heavy_tails(general.family, general.theta):
        warnings.append(
            f"The residuals of {', '.join(heavy.series)} have heavier tails than the model's normal errors, so χ² "
            f'does not hold and the p-value is likely too small. Fit both models with {heavy.key} = "t".'
        )
    warnings += [f"In the restricted fit: {warning}" for warning in restricted.warnings]
    return RatioTest(2 * gain, df, chi_bar_p_value(2 * gain, weights), tuple(warnings))
