"""Lagrange multiplier tests for spillovers: Nakatani and Teräsvirta's (2009), and that of the fitted model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from demcmc.arrays import Floats, Ints
from spillover.analysis.answers import LINK, dataset
from spillover.analysis.caveats import PREDICTION, leads
from spillover.analysis.declaration import DATA, SEVERAL, Need, analysis
from spillover.analysis.fit import Fit
from spillover.analysis.network.presence import MOST_TESTED, lagrange_evidence
from spillover.analysis.network.unlinked import best_without_links, crossing_entries
from spillover.data.table import Table
from spillover.families.building import make_family

_FEW = Need(
    lambda family: len(family.series) <= MOST_TESTED * (2 if family.is_traced else 1),
    f"it takes up to {2 * MOST_TESTED} series, and {MOST_TESTED} of a separable model. `links` takes any number",
)


def _log_slopes(residuals: Floats, variances: Floats, garch: Floats) -> Floats:
    """(T, N, 1 + 2 N) ∂ ln h_i for omega_i, row i of A and row i of B, at a diagonal B with these entries."""
    terms = np.column_stack([np.ones(len(residuals)), residuals**2, variances])
    slopes = np.empty((*residuals.shape, terms.shape[1]))
    slopes[0] = terms.mean(axis=0)
    for t in range(1, len(terms)):
        slopes[t] = terms[t - 1] + garch[:, None] * slopes[t - 1]
    return slopes / variances[:, :, None]


def gaussian_scores(
    residuals: Floats, variances: Floats, garch: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """Each day's score, and the information of all days, of an ECCC(1, 1) at a model without spillovers.

    The variances' parameters come first, and then R's.
    """
    z, slopes = residuals / np.sqrt(variances), _log_slopes(residuals, variances, garch)
    slopes /= np.sqrt((slopes**2).mean(axis=0))
    days, n, width = slopes.shape
    inverse, (a, b), owner = np.linalg.inv(correlation), np.triu_indices(n, 1), np.repeat(np.arange(n), width)
    w, g = z @ inverse, slopes.reshape(days, -1)
    scores = np.hstack([g * (z * w - 1)[:, owner] / 2, w[:, a] * w[:, b] - inverse[a, b]])
    variances = g.T @ g * (np.eye(n) + correlation * inverse)[owner][:, owner] / 4
    mixed = np.outer(g.sum(axis=0), inverse[a, b]) * ((owner[:, None] == a) | (owner[:, None] == b)) / 2
    correlations = days * (inverse[a][:, a] * inverse[b][:, b] + inverse[a][:, b] * inverse[b][:, a])
    return scores, np.block([[variances, mixed], [mixed.T, correlations]])


def link_columns(n: int) -> Ints:
    """Where `gaussian_scores` has each link's entries of A and of B, by target."""
    targets, sources = np.nonzero(~np.eye(n, dtype=bool))
    return ((targets * (1 + 2 * n) + 1 + sources)[:, None] + [0, n]).ravel()


def outer_product_statistic(scores: Floats, rcond: float | None = None) -> float:
    """1' S (S' S)⁻¹ S' 1 for the (T, tested) scores S."""
    return float((scores @ np.linalg.lstsq(scores, np.ones(len(scores)), rcond)[0]).sum())


class Ccc(NamedTuple):
    """A Gaussian CCC-GARCH(1, 1) at its maximum."""

    variances: Floats  # (T, N)
    garch: Floats  # (N,)
    correlation: Floats
    warnings: list[str]


def fit_ccc(residuals: Floats, names: Sequence[str], seed: int) -> Ccc:
    table = Table(residuals, tuple(names))
    null = make_family("eccc", table, mean="zero", spillovers="none", constraint="nonnegative")
    estimate = best_without_links(null, seed)
    values, variances = null.layout.unpack(estimate.theta), np.einsum("tii->ti", null.filter(estimate.theta)[1])
    warnings = [] if estimate.converged else ["The search for the CCC model without spillovers did not converge."]
    return Ccc(variances, np.diag(values["B"]), values.get("R", np.eye(1)), warnings)


def lagrange_multipliers(residuals: Floats, variances: Floats, garch: Floats, correlation: Floats) -> Floats:
    """(2, 1 + N (N − 1)) the normal and the robust statistic: for all links together, then for each, by target.

    The tested scores are first cleared of the estimated ones, so any consistent estimate of the null will do.
    """
    scores, information = gaussian_scores(residuals, variances, garch, correlation)
    tested = link_columns(len(garch))
    rest = np.setdiff1d(np.arange(len(information)), tested)
    fitted = np.linalg.lstsq(information[rest][:, rest], information[rest][:, tested])[0]
    cleared = scores[:, tested] - scores[:, rest] @ fitted
    normal, total = information[tested][:, tested] - information[tested][:, rest] @ fitted, cleared.sum(axis=0)
    groups = [slice(None), *(slice(k, k + 2) for k in range(0, len(tested), 2))]
    covariances = (normal, cleared.T @ cleared)
    return np.array([[total[g] @ np.linalg.lstsq(v[g, g], total[g])[0] for g in groups] for v in covariances])


@analysis(SEVERAL, DATA, _FEW)
def spillover_test(fit: Fit, *, seed: int = 1) -> xr.Dataset:
    """Lagrange multiplier tests of no links at all, and of each link alone. Shared volatility fails them too.

    The variables named `model_…` test the links of the fitted model against the same model without them, and the
    report goes by `model_overall_p_value`. The others are Nakatani and Teräsvirta's test.

    That fits a CCC-GARCH(1, 1) to the fit's residuals on the days when all markets were open, so it does not depend
    on the fit's own variances. The "normal" version is theirs; the "robust" one also holds under heavy tails.
    """
    names, residuals = fit.series, fit.family.margins(fit.centre)[0]
    residuals = residuals[np.isfinite(residuals).all(axis=1)]
    ccc, n = fit_ccc(residuals, names, seed), len(names)
    statistics = lagrange_multipliers(residuals, ccc.variances, ccc.garch, ccc.correlation)
    links, df = np.full((2, n, n), np.nan), 2 * n * (n - 1)
    links[:, ~np.eye(n, dtype=bool)] = statistics[:, 1:]
    variables: dict[str, Any] = {
        "chi_square": ("version", statistics[:, 0]),
        "p_value": ("version", chdtrc(df, statistics[:, 0])),
        "link_chi_square": (("version", "target", "source"), links),
        "link_p_value": (("version", "target", "source"), chdtrc(2, links)),
    }
    warnings = ccc.warnings
    if crossing_entries(fit.family):
        own = lagrange_evidence(fit.family, seed)
        warnings = own.warnings + warnings
        variables |= {
            "model_chi_square": own.joint.chi_square,
            "model_df": own.joint.df,
            "model_p_value": own.joint.p_value,
            "model_link_p_value": (LINK, own.alone.T),
            "model_partial_p_value": (LINK, own.partial.T),
            "model_link_supported": (LINK, (own.supported & ~leads(fit.family)).T),
            "model_overall_p_value": own.p_value,
        }
    return dataset(
        fit, variables, {"version": ["normal", "robust"]}, df=df, link_df=2, warnings=warnings, notes=[PREDICTION]
    )
