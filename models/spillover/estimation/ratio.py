"""Likelihood-ratio tests between nested models."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.core.family import Family
from spillover.core.parameters import inadmissible
from spillover.core.record import different_days
from spillover.estimation.estimate import Estimate

_SLACK = 0.01  # how far a search may fall short of a maximum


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
    if len(restricted.space.free) >= len(general.space.free):
        raise InputError(
            f"The restricted model has {len(restricted.space.free)} free parameters, and so cannot be "
            f"a special case of one with {len(general.space.free)}."
        )


def embed(restricted: Estimate, general: Family[Any]) -> Floats | None:
    """The general model's theta that equals the restricted fit, if zeros for the further entries give it."""
    values = dict(zip(restricted.family.layout.labels, restricted.theta, strict=True))
    theta = general.theta(np.array([values.get(label, 0.0) for label in general.layout.labels])[general.space.free])
    if inadmissible(general, theta) or not abs(general.loglik(theta) - restricted.loglik) < 1e-6:
        return None
    return theta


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
    elif ((null == general.family.box.lower) | (null == general.family.box.upper))[general.family.space.free].any():
        warnings.append("The restricted model lies on a bound of the general one, so the p-value is too large.")
    return RatioTest(2 * gain, df, float(chdtrc(df, max(2 * gain, 0.0))), tuple(warnings))
