"""Each series' own volatility. Where those move apart, the residuals are less correlated than the shocks are."""

import numpy as np

from demcmc.arrays import Floats
from spillover.families.var.slices import outer

# (α, α + β) of GARCH(1, 1), and first a constant variance, which is as likely as all the others together.
_GRID = np.array([(0, 0), *((news, kept) for news in (0.03, 0.07, 0.15) for kept in (0.9, 0.97, 0.995))])
_PRIOR = np.append(len(_GRID) - 1, np.ones(len(_GRID) - 1))
_LEAST_EVIDENCE = 1.0  # the log odds against all being constant


@outer
def _filter(grid: Floats, squares: Floats, variances: Floats) -> None:
    for g in range(len(grid)):
        variance = 1.0
        for t in range(len(squares)):
            variances[g, t] = variance
            news = 0.0 if np.isnan(squares[t]) else squares[t] - variance
            variance = 1 + grid[g, 1] * (variance - 1) + grid[g, 0] * news


def own_volatilities(residuals: Floats) -> Floats | None:
    """(N, T) from the days before, relative to their mean size. None unless some are likely to move.

    Each is an average over the grid, by Laplace's likelihood, which heavy tails do not mislead.
    """
    residuals = residuals / np.sqrt(np.nanmean(residuals**2, axis=1, keepdims=True))
    variances, is_open = np.empty((len(residuals), len(_GRID), residuals.shape[1])), ~np.isnan(residuals)
    for squares, own in zip(np.square(residuals, order="C"), variances, strict=True):
        _filter(_GRID, squares, own)
    sizes = np.einsum("igt,it->ig", variances**-0.5, np.nan_to_num(abs(residuals)))
    scores = (
        -is_open.sum(axis=1, keepdims=True) * np.log(sizes)
        - np.log(variances).sum(axis=2, where=is_open[:, None]) / 2
    )
    scores = np.exp(scores - scores.max(axis=1, keepdims=True)) * _PRIOR
    weights = scores / scores.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        moves = np.log(2 * weights[:, 0]).sum() < -_LEAST_EVIDENCE
    return np.sqrt(np.einsum("ig,igt->it", weights, variances)) if moves else None
