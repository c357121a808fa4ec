"""Kroner and Ng's robust conditional moment tests, after Wooldridge (1990)."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import chosen_series, dataset
from spillover.analysis.declaration import DATA, analysis, at_most
from spillover.analysis.fit import Fit
from spillover.families.family import Family
from spillover.parameters.layout import pair_labels

INDICATORS = (
    "1 falls",
    "2 falls",
    "both fall",
    "1 falls, 2 rises",
    "1 rises, 2 falls",
    "both rise",
    "size of 1 if 1 falls",
    "size of 1 if 2 falls",
    "size of 2 if 1 falls",
    "size of 2 if 2 falls",
)
_ALONE = [0, 6]  # the indicators that one series has
_STEP = 1e-7  # of a difference, as a share of the parameter's size or of its prior's width
_RANK = 1e-6  # directions that are weaker than this share of the strongest are rounding
_MOST_NUMBERS = 30_000_000


def _indicators(first: Floats, second: Floats) -> Floats:
    """(T, 10) Kroner and Ng's m1, m2 and m3, of the day before. A closed market neither rises nor falls."""
    a, b = (np.nan_to_num(np.append(0, e[:-1])) for e in (first, second))
    quadrants = [(a < 0) & (b < 0), (a < 0) & (b > 0), (a > 0) & (b < 0), (a > 0) & (b > 0)]
    return np.column_stack([a < 0, b < 0, *quadrants, *(e**2 * (sign < 0) for e in (a, b) for sign in (a, b))])


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same span, whatever the parameters' units."""
    norms = np.linalg.norm(columns, axis=0)
    vectors, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return vectors[:, sizes > _RANK * sizes[:1].sum()]


def _statistics(u: Floats, indicators: Floats, slopes: Floats, instruments: Floats | None) -> Floats:
    """(Σ u λ)² / Σ (u λ)², where λ is an indicator less its fit on the instruments, and orthogonal to the slopes.

    So the error in the parameters drops out. Slopes that are known the day before are their own instruments.
    """
    along = _basis(slopes)
    known = along if instruments is None else _basis(instruments)
    products = u[:, None] * (indicators - known @ np.linalg.lstsq(along.T @ known, along.T @ indicators)[0])
    return products.sum(axis=0) ** 2 / (products**2).sum(axis=0)


def _shifted(family: Family[Any], theta: Floats) -> Iterator[Floats]:
    """theta with each free entry in turn moved a little towards the middle of its prior."""
    free = family.space.free
    x, lower, upper = theta[free], family.box.lower[free], family.box.upper[free]
    width = np.nan_to_num(upper - lower, posinf=1.0)
    steps = _STEP * np.maximum(abs(x), 0.01 * width) * np.where(x - lower < upper - x, 1, -1)
    return (family.theta(x + step * (np.arange(len(x)) == k)) for k, step in enumerate(steps))


def _chi_squares(fit: Fit, couples: Sequence[tuple[int, int]]) -> Floats:
    """(couples, 3, 10) for the first variance, the covariance and the second variance.

    Where today's returns enter today's H, the residual is z_i z_j − ρ_ij, which alone has mean zero.
    """
    family, theta, same_day = fit.family, fit.estimate, fit.dynamics and fit.dynamics.same_day
    entries = sorted({entry for i, j in couples for entry in ((i, i), (i, j), (j, j))})
    (rows, columns), (residuals, covariances) = np.transpose(entries), family.filter(theta)
    if len(residuals) * len(entries) * len(family.space.free) > _MOST_NUMBERS:
        raise InputError("There are too many pairs to test at once. Name two series.")
    products, fitted = residuals[:, rows] * residuals[:, columns], covariances[:, rows, columns]

    def scale(h: Floats) -> Any:
        return np.sqrt(h[:, rows, rows] * h[:, columns, columns]) if same_day else 1.0

    u = (products - fitted) / scale(covariances)
    moves, slopes = np.empty((2, *u.shape, len(family.space.free)))
    for k, shifted in enumerate(_shifted(family, theta)):
        h = family.filter(shifted).covariances
        moves[..., k] = (h[:, rows, columns] - fitted) / scale(covariances)
        slopes[..., k] = (products - h[:, rows, columns]) / scale(h) - u if same_day else moves[..., k]
    found = np.empty((len(couples), 3, len(INDICATORS)))
    for c, (i, j) in enumerate(couples):
        indicators = _indicators(residuals[:, i], residuals[:, j])
        for m, e in enumerate(map(entries.index, [(i, i), (i, j), (j, j)])):
            days = 1 + np.flatnonzero(np.isfinite(u[1:, e] + slopes[1:, e].sum(axis=1)))
            instruments = np.nan_to_num(moves[days - 1, e]) if same_day else None
            found[c, m] = _statistics(u[days, e], indicators[days], slopes[days, e], instruments)
    return found


@analysis(DATA, at_most(50, "`residual_checks` takes any number"))
def moment_tests(fit: Fit, *, series: Sequence[str] | None = None) -> xr.Dataset:
    """Kroner and Ng's ten robust tests for asymmetry that the model has missed, in variances and covariances.

    Each is χ²(1) at the posterior mean, for every pair of series or for the two in `series`. In the labels,
    1 and 2 are the first and second of the pair, and the indicator is of the day before.
    """
    names = fit.series
    indices = range(len(names)) if series is None else sorted(chosen_series(fit.family, series))
    couples = list(itertools.combinations(indices, 2)) or [(0, 0)]
    with np.errstate(all="ignore"):
        values = _chi_squares(fit, couples)
    dims, labels = ("pair", "moment", "indicator"), pair_labels(names)
    coords = {
        "pair": [labels[i][j] for i, j in couples],
        "moment": ["variance of 1", "covariance", "variance of 2"],
        "indicator": INDICATORS,
    }
    answer = dataset(fit, {"chi_square": (dims, values), "p_value": (dims, chdtrc(1, values))}, coords, df=1)
    if len(names) == 1:
        answer = answer.isel(moment=[0], indicator=_ALONE)
    count = int(answer["p_value"].count())
    note = (
        f"Of {count} tests, chance alone makes about {0.05 * count:.1f} reject at 5%. For a level of 5% over all "
        f"of them, a p-value must be below {0.05 / max(count, 1):.2g}."
    )
    return answer.assign_attrs(notes=[note])
