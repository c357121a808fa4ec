"""What `demcmc check` says of a `zones` model, and why a theta may be inadmissible."""

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.distributions.drawing import margin_parameters
from spillover.families.family import BURN_IN
from spillover.families.zones import checks
from spillover.families.zones.paths import free_run
from spillover.parameters.part import AnyFamily, Verdict

_DAYS, _DRAWS = 5000, 200_000


def violation(family: AnyFamily, theta: Floats) -> str | None:
    equation, layout = family.equation(theta), family.layout
    if family.options.constraint != "in-sample":
        for at in np.flatnonzero((theta < 0) & (layout.gather("lower") == 0)):
            return f'{layout.labels[at]} is negative, which only constraint = "in-sample" allows'
        if not (stationary := checks.stationarity(equation)).holds:
            return f"the variances are not stationary: {stationary.reason}"
        if not (level := equation.level).min() > 0:
            return (
                f"the level of the variance of {family.series[level.argmin()]} is {level.min():.4g}, not positive"
            )
    return family.negative_in_sample(theta)


def _positivity(family: AnyFamily, theta: Floats) -> Verdict:
    """Regressors are taken at the values in the sample that lower each variance most."""
    if reason := family.negative_in_sample(theta):
        return Verdict(False, reason)
    slopes = theta[family.variance.indices.slopes]
    if slopes.any() and not family.table.days:
        return Verdict(None, "this depends on the regressors' values, and there are no data")
    lowest = (family.table.regressors @ slopes.T).min(axis=0) if slopes.any() else 0.0
    return checks.positivity(
        family.equation(theta)._replace(k=theta[family.variance.indices.k] + lowest), family.series
    )


def _identification(family: AnyFamily, theta: Floats, variances: Floats, roots: Floats) -> Verdict:
    if reason := family.irregularity(theta):
        return Verdict(False, reason)
    free = (family.variance.indices.links >= 0) & family.space.is_free[family.variance.indices.links]
    found = checks.regressor_flaw(family.table.regressors) or checks.identification(
        variances[BURN_IN:], roots[BURN_IN:], free, family.series
    )
    if found.holds and "M" in family.layout.fields and family.shocks.vine.trees:
        return Verdict(True, f"{found.reason}. Beside a free M, Σ is identified only as far as η is not elliptical")
    return found


def verdicts(family: AnyFamily, theta: Floats) -> dict[str, Verdict]:
    if reason := family.shocks.violation(theta):
        raise InputError(f"These parameters define no model: {reason}.")
    rng, equation, shocks = np.random.default_rng(0), family.equation(theta), family.shocks
    variances, _, path = free_run(family, theta, _DAYS, rng)
    is_exact = shocks.is_independent(theta) and not family.options.takes_realized
    roots = None if is_exact else family.news_law(theta).roots(shocks.draw(theta, _DRAWS, rng), rng)
    law = margin_parameters(theta, shocks.vine), family.tail_degrees(theta), roots
    mean = family.mean_model.violation(theta)
    return {
        "stationary": Verdict(False, mean) if mean else checks.stationarity(equation),
        "positive": _positivity(family, theta),
        "identified": _identification(family, theta, variances, path),
        "second_moments": checks.moments(equation, *law, 1),
        "fourth_moments": checks.moments(equation, *law, 2),
    }
