"""Whether the level of the variances shifts within the sample.

Series whose variances rise together for good seem to predict each other, so such a shift can pass for a link.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats
from spillover.analysis.network.lagrange import outer_product_statistic
from spillover.analysis.network.unlinked import daily_scores, with_options
from spillover.families.family import Family

_FRACTIONS = (0.2, 0.35, 0.5, 0.65, 0.8)  # of the sample, at which a shift is tried
_RANK = 1e-5


class Shift(NamedTuple):
    day: int  # among the likelihood's days
    p_value: float  # with Bonferroni's correction for the days tried


def level_shift(family: Family[Any], theta: Floats) -> Shift | None:
    """The likeliest, by Neyman's C(α) test of a step regressor in every variance. None if the model takes none."""
    if family.options.setting("regressors") is None or family.dynamics() is None or not family.is_traced:
        return None
    plain, first = family.without_selection(), family.conditioning_days
    table = plain.table
    days = [int(fraction * (table.days - first)) for fraction in _FRACTIONS]
    steps = [f"step at row {first + day}" for day in days]
    columns = np.arange(table.days)[:, None] >= np.add(first, days)
    names = (*table.regressor_names, *steps)
    table = replace(table, regressors=np.hstack([table.regressors, columns]), regressor_names=names)
    fix = {plain.layout.labels[at]: theta[at] for at in np.flatnonzero(~plain.space.is_free) if plain.options.fix}
    wider = with_options(plain, table, regressors=list(names), priors={}, fix=fix)

    values = dict(zip(family.layout.labels, theta, strict=True))
    labels = np.array(wider.layout.labels)[wider.space.free]
    scores = daily_scores(wider, np.array([values.get(label, 0.0) for label in labels])).T
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    if not np.isfinite(scores).all():
        return None
    fitted = scores[:, np.isin(labels, family.layout.labels)]
    cleared = scores - fitted @ np.linalg.lstsq(fitted, scores, rcond=_RANK)[0]
    tested = (cleared[:, np.char.startswith(labels, f"D[{step}->")] for step in steps)
    p_values = [float(chdtrc(own.shape[1], outer_product_statistic(own, _RANK))) for own in tested]
    return Shift(days[np.argmin(p_values)], min(len(days) * min(p_values), 1.0))
