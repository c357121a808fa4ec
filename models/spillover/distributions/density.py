"""Margins and vine together: ln L = Σ ln f_i(η_it) + ln c(F_1(η_1t), …, F_N(η_Nt)) − ½ Σ ln h_it."""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.vectors.lanes import WIDTH, broadcast, inner, load, store, total, where
from spillover.distributions.gaps import Gaps, add_gaps
from spillover.distributions.maps import CloglogMaps, StudentMaps
from spillover.distributions.margins import Series, normal_margin, student_margin
from spillover.distributions.vine import Rows, Vine, add_vine, value_at


class Density(NamedTuple):
    """What `log_likelihood` needs. A part that the model lacks is None, and its code is then not compiled."""

    rows: Rows
    counted: Floats  # (N, P) 1 where a zone is open, and 0 where it is closed or the point is no day
    student: StudentMaps | None = None  # one slot a zone, then two an edge
    cloglog: CloglogMaps | None = None
    library: np.bool_ | None = None
    gaps: Gaps | None = None
    nodes: Rows | None = None


@inner
def _clear(logs: Floats, variances: Floats, zones: int) -> bool:
    """Set `logs` to zero, and tell whether every variance is positive."""
    skip, refused = variances.shape[1] - len(logs), broadcast(0.0)
    for at in range(0, len(logs), WIDTH):
        store(logs, at, broadcast(0.0))
        for i in range(zones):
            refused = where(load(variances[i], skip + at) > 0.0, refused, 1.0)
    return total(refused) == 0


@inner
def log_likelihood(
    theta: Floats,
    vine: Vine,
    residuals: Floats,
    variances: Floats,
    rows: Rows,
    counted: Floats,
    student: StudentMaps | None,
    cloglog: CloglogMaps | None,
    library: np.bool_ | None,
    gaps: Gaps | None,
    nodes: Rows | None,
) -> float:
    """The sum over days, whose terms are left in `rows.logs`; NaN unless every variance is positive.

    Each row of `variances` ends with the P entries that match `residuals` (N, P). The later arguments are a
    `Density` unpacked, since numba drops the code behind a None only if that is an argument.
    """
    zones, points = residuals.shape
    if not _clear(rows.logs, variances, zones):
        return np.nan
    for i in range(zones):
        series = Series(residuals[i], variances[i][-points:], counted[i], rows.scores[i], rows.logs)
        if vine.margins[i, 0] < 0:
            normal_margin(series)
        elif student is not None:
            nu, skew = theta[vine.margins[i, 0]], value_at(theta, vine.margins[i, 1])
            student_margin(series, nu, skew, i, student, cloglog)
    add_vine(theta, vine, rows, points, student, cloglog, library)
    if gaps is not None:
        add_gaps(theta, vine, rows, gaps, nodes, student, cloglog, library)
    sums = broadcast(0.0)
    for at in range(0, points, WIDTH):
        sums += load(rows.logs, at)
    return total(sums)
