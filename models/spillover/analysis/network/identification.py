"""Masuhr's (2017) identification problem: variances that move together can stand in for each other."""

from typing import Any

import numpy as np
import xarray as xr

from demcmc.arrays import Floats, Ints
from spillover.analysis.answers import PAIR, pairs, posterior
from spillover.analysis.declaration import DATA, DYNAMICS, SEVERAL, analysis
from spillover.analysis.fit import LEVEL, Fit

# Between his study that is identified, at about 0.3, and the one that is not, at 0.9 and more.
WEAK = 0.85
_RIDGE_DRAWS = 1000
_LEAST_PRESENCE = 0.1  # of the draws, for a coefficient that can be exactly 0: a few draws show no ridge


def _variance_correlations(variances: Floats, zone: Ints) -> Floats:
    """[i, j] for i < j. His footnote 6: a later zone lies between two days of an earlier one, so both count."""
    n, same = variances.shape[1], np.atleast_2d(np.corrcoef(variances.T))
    lagged = np.atleast_2d(np.corrcoef(variances[1:].T, variances[:-1].T))[:n, n:]
    return np.where(zone[:, None] < zone, (same + lagged) / 2, same)


def _rivals(fit: Fit, draws: Floats) -> tuple[int, int, float] | None:
    """Of the coefficients by which two different series act on one variance, the most strongly correlated."""
    moves = (np.ptp(draws, axis=0) > 0) & (np.mean(draws != 0, axis=0) >= _LEAST_PRESENCE)
    best: tuple[int, int, float] | None = None
    for row in fit.dynamics.links.transpose(1, 0, 2):
        at, sources = row[is_kept := (row >= 0) & moves[row]], np.nonzero(is_kept)[1]
        if not (are_rivals := np.triu((sources[:, None] != sources) & (at[:, None] != at))).any():
            continue
        matrix = np.atleast_2d(np.corrcoef(draws[:, at].T))
        a, b = np.unravel_index(np.where(are_rivals, abs(matrix), -1).argmax(), matrix.shape)
        if best is None or abs(matrix[a, b]) > abs(best[2]):
            best = int(at[a]), int(at[b]), float(matrix[a, b])
    return best


@analysis(DYNAMICS, SEVERAL, DATA)
def identification(fit: Fit, *, draws: int = 200, level: float = LEVEL) -> xr.Dataset:
    """The correlations between the fitted variances, with a warning where they blur who sends to whom.

    `ridge` holds draws of the two coefficients, of different sources in one equation, that trade off most.
    """
    indices = pairs(fit.family)[0]

    def at(theta: Floats) -> dict[str, Any]:
        values = _variance_correlations(fit.dynamics.states(theta), fit.dynamics.zone)[indices]
        return {"variance_correlation": values, "probability_weak": values > WEAK}

    answer = posterior(fit, at, [PAIR], draws=draws, level=level, threshold=WEAK, warnings=[])
    thetas = fit.pooled if len(fit.pooled) <= _RIDGE_DRAWS else fit.sample(_RIDGE_DRAWS)
    with np.errstate(all="ignore"):
        rivals = _rivals(fit, thetas)
    if rivals:
        coords = {"draw": range(len(thetas)), "parameter": [fit.family.layout.labels[at] for at in rivals[:2]]}
        answer["ridge"] = xr.DataArray(thetas[:, rivals[:2]], coords, tuple(coords))
        answer["ridge_correlation"] = rivals[2]
    medians = np.nan_to_num(answer["variance_correlation"].sel(statistic="median").values)
    if medians.max() > WEAK and fit.dynamics.estimates_links:
        first, second = (fit.series[side[medians.argmax()]] for side in indices)
        answer.attrs["warnings"] = [
            f"The variances of {first} and {second} move closely together (correlation {medians.max():.2f}), so "
            "the data can hardly tell which of them drives a variance. Read a single link's size with caution."
        ]
    return answer
