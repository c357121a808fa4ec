"""Likelihood-ratio tests between nested models."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.estimation.estimate import Estimate
from spillover.estimation.objective import box_widths
from spillover.families.family import Family
from spillover.families.heavy_tails import heavy_tails
from spillover.families.record import different_days
from spillover.families.values import inadmissible

_SLACK = 0.01  # how far a search may fall short of a maximum
_NUDGE = 1e-7  # of the box's width


class RatioTest(NamedTuple):
    """2 (ln L − ln L_restricted), against χ² with `df` degrees of freedom."""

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
    """Whether a slight change in one entry leaves the admissible set."""
    x, steps = theta[family.space.free], np.diag(_NUDGE * box_widths(family))
    return any(inadmissible(family, family.theta(x + step)) for step in (*steps, *-steps))


def likelihood_ratio(restricted: Estimate, general: Estimate) -> RatioTest:
    """Test the restrictions that turn `general` into `restricted`."""
    require_nestable(restricted.family, general.family)
    gain, df = general.loglik - restricted.loglik, general.free_parameters - restricted.free_parameters
    warnings = []
    if gain < -_SLACK:
        warnings.append("The restricted model fits better: it is not nested, or the general search fell short.")
    if not (restricted.converged and general.converged):
        warnings.append("A search failed to converge, so the test does not hold.")
    null = embed(restricted, general.family)
    if null is None:
        warnings.append("The test holds only if the models are nested, which their parameters' names do not show.")
    elif reason := general.family.irregularity(null):
        warnings.append(f"In the general model {reason}, so χ² and the p-value do not hold.")
    elif ((null == general.family.box.lower) | (null == general.family.box.upper))[general.family.space.free].any():
        warnings.append("The restricted model lies on a bound of the general one, so the p-value is too large.")
    elif restricted.on_constraint or _is_on_edge(general.family, null):
        warnings.append(
            "The restricted model lies on the edge of the admissible set, so χ² and the p-value do not hold."
        )
    if heavy := heavy_tails(general.family, general.theta):
        warnings.append(
            f"The residuals of {', '.join(heavy.series)} have heavier tails than the model's normal errors, so χ² "
            f'does not hold and the p-value is likely too small. Fit both models with {heavy.key} = "t".'
        )
    warnings += [f"In the restricted fit: {warning}" for warning in restricted.warnings]
    return RatioTest(2 * gain, df, float(chdtrc(df, max(2 * gain, 0.0))), tuple(warnings))
