"""Tse's (2000) Lagrange multiplier test of constant correlations, against ρ_ij,t = ρ_ij + δ_ij e_i,t-1 e_j,t-1."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import chdtrc

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.analysis.answers import dataset, some_series
from spillover.analysis.declaration import DATA, SEVERAL, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.network.lagrange import fit_ccc, gaussian_scores, link_columns, outer_product_statistic

_TAILS = 6.0  # the degrees of freedom of the t whose score is used. Any choice keeps the size
_MEMORY = 0.95  # of the smoothed regressor, about that of a fitted DCC
LEAST_DAYS, _MOST_SERIES = 50, 50
_RANK = 1e-10


def innovations(z: Floats) -> Floats:
    """(T, pairs) the score of each pair's correlation in a bivariate t, cleared of the scores of its two variances.

    That leaves z_i z_j − ρ (z_i² + z_j²) / 2 over the t's weight, which is bounded, and which an error in a
    variance does not move to the first order. It is centred, and 0 where a market is closed. z is (T, N).
    """
    first, second = (z[:, side] for side in np.triu_indices(z.shape[1], 1))
    products, squares = np.nan_to_num(first * second), np.nan_to_num(first**2 + second**2) / 2
    is_known, rho = np.isfinite(first + second), products.sum(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
    distance = 2 * (squares - rho * products) / np.maximum(1 - rho**2, _RANK)
    scores = (products - rho * squares) / (_TAILS - 2 + distance)
    return is_known * (scores - scores.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1))


def score_tests(u: Floats, memory: float) -> tuple[float, Floats]:
    """Whether the past of the (T, pairs) innovations predicts them, where lag k has the weight memory^(k-1).

    Under the null the days are independent, so the sum of u_t x_t has a known mean and covariance over all orders
    of the days. Those serve better than the scores' outer product, above all for many pairs. The statistics
    are that of all pairs together, and that of each.
    """
    days = len(u)
    sums = (u * lfilter([0, 1], [1, -memory], u, axis=0)).sum(axis=0)
    weights, products = memory ** np.arange(days - 1), u.T @ u / days
    counts = np.arange(days - 1, 0, -1)
    sums += (weights @ counts) * np.diag(products) / (days - 1)  # centring makes any two days correlate
    covariance = (weights**2 @ counts - 2 * (weights @ counts / days) ** 2) * products**2
    sds = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    scaled = np.linalg.lstsq(covariance / np.outer(sds, sds), sums / sds, rcond=_RANK)[0]
    return float(sums / sds @ scaled), (sums / sds) ** 2


def original_statistic(residuals: Floats, variances: Floats, garch: Floats, correlation: Floats) -> float:
    """Tse's own: 1' S (S' S)⁻¹ S' 1 for the Gaussian scores S of a CCC-GARCH(1, 1) and of the δ.

    The same without the δ is taken off, which is 0 at a maximum inside the bounds.
    """
    n, scores = len(garch), gaussian_scores(residuals, variances, garch, correlation)[0]
    (a, b), rest = np.triu_indices(n, 1), np.delete(scores, link_columns(n), axis=1)
    before = np.vstack([np.zeros(len(a)), (residuals[:, a] * residuals[:, b])[:-1]])
    both = np.hstack([rest, scores[:, -len(a) :] * before])
    both /= np.linalg.norm(both, axis=0)
    return outer_product_statistic(both) - outer_product_statistic(both[:, : -len(a)])


def _garch_variances(e: Floats, seed: int) -> Floats:
    """(T,) of one series' GARCH(1, 1), and NaN where it is closed."""
    variances, is_open = e.copy(), np.isfinite(e)
    variances[is_open] = fit_ccc(e[is_open, None], ["e"], seed).variances[:, 0]
    return variances


@analysis(SEVERAL, DATA)
def constant_correlation_test(
    fit: Fit, *, series: Sequence[str] | None = None, original: bool = True, seed: int = 1
) -> xr.Dataset:
    """Tse's test of constant correlations, for all pairs together and for each.

    p_value            against his alternative of one lag, with a bounded score, which suits heavy tails.
    smoothed_p_value   against a slow drift, as under DCC, which one lag often misses.
    overall_p_value    twice the smaller of the two. The report goes by it.
    original_p_value   his statistic as published, from a Gaussian CCC-GARCH(1, 1) of the fit's residuals. It
                       rejects too often under heavy tails, and `original = False` leaves it out.

    The first three take the residuals over the fit's own volatilities, and nothing of its correlations. So after a
    DCC or BEKK fit they ask whether it was needed. Where its variances are constant, a GARCH(1, 1) of each series
    stands in. `series` keeps the test to those.
    """
    if not 2 <= len(some := sorted(some_series(fit.family, series))) <= _MOST_SERIES:
        raise InputError(
            f"The test of constant correlations takes 2 to {_MOST_SERIES} series. Name them in `series`."
        )
    residuals, variances = (part[:, some] for part in fit.family.margins(fit.estimate))
    names, df = [fit.series[i] for i in some], math.comb(len(some), 2)
    if len(whole := residuals[np.isfinite(residuals).all(axis=1)]) < LEAST_DAYS:
        raise InputError(f"The test of constant correlations needs {LEAST_DAYS} days with all markets open.")
    variables, warnings = dict[str, Any](), list[str]()
    if not np.ptp(variances, axis=0).any():
        variances = np.transpose([_garch_variances(e, seed) for e in residuals.T])
    first, last = np.flatnonzero(np.isfinite(residuals).all(axis=1))[[0, -1]]  # while all markets are listed
    u = innovations((residuals / np.sqrt(variances))[first : last + 1])
    for prefix, memory in (("", 0.0), ("smoothed_", _MEMORY)):
        joint, by_pair = score_tests(u, memory)
        variables |= {
            f"{prefix}chi_square": joint,
            f"{prefix}p_value": chdtrc(df, joint),
            f"{prefix}pair_p_value": ("pair", chdtrc(1, by_pair)),
        }
    variables["overall_p_value"] = min(2 * variables["p_value"], 2 * variables["smoothed_p_value"], 1.0)
    if original:
        ccc = fit_ccc(whole, names, seed)
        statistic, warnings = original_statistic(whole, ccc.variances, ccc.garch, ccc.correlation), ccc.warnings
        variables |= {"original_chi_square": statistic, "original_p_value": chdtrc(df, statistic)}
    notes = ["original_p_value holds only under normal errors, and for few series."] * original
    labels = {"pair": list(map(",".join, itertools.combinations(names, 2)))}
    return dataset(fit, variables, labels, df=df, notes=notes, warnings=warnings)
