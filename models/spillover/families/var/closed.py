"""Closed markets in a VAR: first guesses of their values, draws of them, and the open markets' density."""

import math

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.sampling.streams import Stream, normal
from spillover.families.var.slices import outer


def guessed(values: Floats, lags: int) -> Floats:
    """With each NaN as an AR(1) would forecast it; but in the first `lags` rows as the mean, like every model."""
    closed, rows, mean = np.isnan(values), np.arange(len(values))[:, None], np.nanmean(values, axis=0)
    gaps = np.nan_to_num(values - mean)
    squares = ((gaps[1:] ** 2 + gaps[:-1] ** 2) * ~(closed[1:] | closed[:-1])).sum(axis=0)
    slope = 2 * (gaps[1:] * gaps[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1)
    last = np.maximum.accumulate(np.where(closed, 0, rows))
    return np.where(
        closed, mean + (rows >= lags) * slope ** (rows - last) * np.take_along_axis(gaps, last, 0), values
    )


@outer
def draw_closed(stream: Stream, places: Ints, effects: Floats, weights: Floats, z: Floats, values: Floats) -> None:
    """Each closed market's value in turn, given its own day and the days of which it is a lag.

    places    (2, closed) the day and the series
    effects   (1 + lags, series, N) of a unit of it on the whitened residuals of that day and the next ones
    z         (N, T) those residuals, whose precisions are the days' `weights`. They move with the `values`.
    """
    for m in range(len(values)):
        day, series, precision, slope = places[0, m], places[1, m], 0.0, 0.0
        reach = min(len(effects), len(weights) - day)
        for lag in range(reach):
            for a in range(len(z)):
                precision += weights[day + lag] * effects[lag, series, a] ** 2
                slope += weights[day + lag] * effects[lag, series, a] * z[a, day + lag]
        step = normal(stream) / math.sqrt(precision) - slope / precision
        values[m] += step
        for lag in range(reach):
            for a in range(len(z)):
                z[a, day + lag] += step * effects[lag, series, a]


def open_distances(covariances: Floats, residuals: Floats, closed: Bools) -> tuple[Floats, Floats]:
    """(T, draws) e'Σ⁻¹e and ln det Σ over the open markets, for (draws, T, N) residuals that are 0 elsewhere.

    With the precision P and s = P e, a set c of closed markets takes s_c' P_cc⁻¹ s_c off the first, and adds
    ln det P_cc to the second.
    """
    root = np.linalg.cholesky(covariances)
    z = (whiten := np.linalg.inv(root)) @ residuals.mT
    quadratic = np.einsum("dit,dit->td", z, z)
    log_determinant = np.tile(2 * np.log(np.einsum("dii->di", root)).sum(axis=1), (len(closed), 1))
    for day in np.flatnonzero(closed.any(axis=1)):
        own = whiten[..., closed[day]].mT
        block, s = own @ own.mT, own @ z[..., day, None]
        quadratic[day] -= (s * np.linalg.solve(block, s)).sum(axis=(1, 2))
        log_determinant[day] += np.linalg.slogdet(block)[1]
    return quadratic, log_determinant
