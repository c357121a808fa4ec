"""Whether the level of the variances shifts within the sample.

Series whose variances rise together for good seem to predict each other, so such a shift can pass for a link.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from demcmc.arrays import Floats
from spillover.estimation.objective import Objective
from spillover.families.family import Family

_FRACTIONS = (0.2, 0.35, 0.5, 0.65, 0.8)  # of the sample, at which a shift is tried
_RANK = 1e-5


class Shift(NamedTuple):
    day: int  # among the likelihood's days
    p_value: float  # with Bonferroni's correction for the days tried


def level_shift(family: Family[Any], theta: Floats) -> Shift | None:
    """The likeliest, by Neyman's C(α) test of a step regressor in every variance. None if the model takes none."""
    plain, first = family.without_selection(), family.conditioning_days
    if plain.options.setting("regressors") is None:
        return None
    table = plain.table
    days = [int(fraction * (table.days - first)) for fraction in _FRACTIONS]
    steps = [f"step at row {first + day}" for day in days]
    columns = np.arange(table.days)[:, None] >= np.add(first, days)
    names = (*table.regressor_names, *steps)
    table = replace(table, regressors=np.hstack([table.regressors, columns]), regressor_names=names)
    fix = {plain.layout.labels[at]: theta[at] for at in np.flatnonzero(~plain.space.is_free) if plain.options.fix}
    wider = type(plain)(
        plain.options.model_copy(update={"regressors": list(names), "priors": {}, "fix": fix}), table
    )

    values, labels = (
        dict(zip(family.layout.labels, theta, strict=True)),
        np.array(wider.layout.labels)[wider.space.free],
    )
    objective, x = Objective(wider), np.array([values.get(label, 0.0) for label in labels])
    objective.information(x)
    scores = objective.jacobian(objective.likelihood.daily, x).T
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    if not np.isfinite(scores).all():
        return None
    fitted = scores[:, np.isin(labels, family.layout.labels)]
    cleared = scores - fitted @ np.linalg.lstsq(fitted, scores, rcond=_RANK)[0]

    def p_value(step: str) -> float:
        tested = cleared[:, np.char.startswith(labels, f"D[{step}->")]
        explained = tested @ np.linalg.lstsq(tested, np.ones(len(tested)), rcond=_RANK)[0]
        return float(chdtrc(tested.shape[1], explained.sum()))

    p_values = list(map(p_value, steps))
    return Shift(days[np.argmin(p_values)], min(len(days) * min(p_values), 1.0))
