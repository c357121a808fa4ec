"""Which moments exist under `power` or skewed errors, where He and Teräsvirta's conditions do not apply.

s_t = omega + Σ_l C_l s_{t-l}, where an entry of C is A |z|^power + G |min(z, 0)|^power + B, and e has a moment
of order k just if s has one of order r = k / power. By Minkowski's inequality it has if the entries' r-norms are
stable. For one series and one lag that is Ling and McAleer's (2002) condition, which is necessary too.
"""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.parameters.part import Verdict
from spillover.parameters.roots import largest_root

_STEP = 0.04  # of the trapezoidal rule in ln |z|
_SIZES = np.exp(np.arange(-16, 40, _STEP))[:, None]


def _entry_moments(variances: Any, theta: Floats, order: int) -> Floats:
    """(P, N, N) E|C|^r."""
    (arch, leverage, garch), power = variances.terms(theta), variances.power(theta)
    margins, found = variances.margins(theta), np.zeros(garch.shape)
    for sign, news in ((1, arch), (-1, arch + leverage)):
        weights = margins.margin_density(sign * _SIZES) * _SIZES * _STEP
        for lag, i in np.ndindex(garch.shape[:2]):
            entries = news[lag, i] * _SIZES**power + garch[lag, i]
            found[lag, i] += (weights * abs(entries) ** (order / power)).sum(axis=0)
    return found


def has_moments(variances: Any, theta: Floats, order: int, stationary: Verdict) -> Verdict:
    nu, r = variances.family.tail_index(theta), order / variances.power(theta)
    if not nu > order:
        return Verdict(False, f"nu = {nu:.4g} is not above {order}")
    if variances.family.mean_model.violation(theta) or (r >= 1 and not stationary.holds):
        return Verdict(False, "it is not stationary")
    if r <= 1 and stationary.holds:
        return Verdict(True, f"h^(power/2) has a mean, and the power is not below {order}")
    moments, (arch, leverage, garch) = _entry_moments(variances, theta, order), variances.terms(theta)
    is_mixed = variances.family.is_skewed and len(variances.series) > 1
    rough = ", with each series' shock taken as Hansen's t" * is_mixed
    if (radius := largest_root(moments ** min(1 / r, 1))) < 1:
        return Verdict(True, f"the coefficients' norms of order {r:.3g} have the largest root {radius:.6g}{rough}")
    own = np.diag(moments[0])
    if own.max() >= 1 and min(arch.min(), (arch + leverage).min(), garch.min()) >= 0:
        name = variances.series[own.argmax()]
        return Verdict(
            False, f"the own coefficient of {name} has a moment of order {r:.3g} of {own.max():.6g}{rough}"
        )
    return Verdict(
        None, f"a sufficient condition fails (its root is {radius:.6g}), and no exact one is known{rough}"
    )
