"""pyvinecopulib's choice of families, and its estimates, from returns alone."""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Floats
from demcmc.errors import InputError
from spillover.distributions.innovations import edge_ends
from spillover.distributions.pairs import COMPILED, PairFamily

LEAST_DAYS = 30
_DECAY = 0.94  # RiskMetrics' for daily returns


def pseudo_observations(returns: Floats) -> Floats:
    """Ranks of the returns over a moving average of their size, on the days when all zones are open.

    Without that filter, variances that move together would pass for tail dependence.
    """
    import pyvinecopulib as pv

    centred = returns - np.nanmean(returns, axis=0)
    level = np.nanmean(centred**2, axis=0)
    variance, standardised = level, np.empty_like(centred)
    for t, row in enumerate(centred):
        standardised[t] = row / np.sqrt(variance + 0.01 * level)
        variance = np.where(np.isnan(row), variance, _DECAY * variance + (1 - _DECAY) * row**2)
    return pv.to_pseudo_obs(standardised[~np.isnan(returns).any(axis=1)])


def fit_edges(returns: Floats, families: Sequence[PairFamily | None]) -> list[tuple[PairFamily, Floats]]:
    """Each edge's family and parameters, tree by tree. None asks for the compiled family with the best BIC."""
    import pyvinecopulib as pv

    if (days := int((~np.isnan(returns).any(axis=1)).sum())) < LEAST_DAYS:
        raise InputError(
            f'[model] copula = "auto" chooses from the data, and needs {LEAST_DAYS} days on which all zones are '
            f"open, not {days}. Name the families instead."
        )
    choice = pv.FitControlsBicop([getattr(pv.BicopFamily, name) for name in COMPILED], selection_criterion="bic")
    given_later = list(pseudo_observations(returns).T)
    given_earlier, fits = list(given_later), []
    for (i, j), family in zip(edge_ends(returns.shape[1]), families, strict=False):
        u = np.column_stack([given_later[i], given_earlier[j]])
        copula = pv.Bicop.from_data(u, choice) if family is None else family.bicop()
        if family is not None:
            copula.fit(u)
        given_later[i], given_earlier[j] = copula.hfunc2(u), copula.hfunc1(u)
        fits.append((PairFamily(copula.family.name, copula.rotation), np.ravel(copula.parameters).copy()))
    return fits
