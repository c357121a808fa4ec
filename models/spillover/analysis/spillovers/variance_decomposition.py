"""Forecast error variance decompositions and their margins, on plain arrays whose leading axes broadcast."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Floats


def _generalized(covariance: Floats) -> Floats:
    """Pesaran and Shin's shocks, as in Diebold and Yilmaz (2012): column j is Σ e_j / sqrt(Σ_jj)."""
    return covariance / np.sqrt(np.einsum("...jj->...j", covariance))[..., None, :]


# From Σ to the (target, source) impacts of shocks of unit size.
IMPACTS: dict[str, Callable[..., Any]] = {"generalized": _generalized, "cholesky": np.linalg.cholesky}


def shares(responses: Floats) -> Floats:
    """(..., N, N) percent, from (..., horizon, N, N) responses Ψ_h times the impacts. Each row sums to 100."""
    weights = np.einsum("...hij,...hij->...ij", responses, responses)
    return 100 * weights / weights.sum(axis=-1, keepdims=True)


def margins(shares: Floats) -> dict[str, Floats]:
    """Of (..., target, source) shares: sums off the diagonal, their difference, and their mean."""
    foreign = shares * (1 - np.eye(shares.shape[-1]))
    sent, received = foreign.sum(axis=-2), foreign.sum(axis=-1)
    return {"to_others": sent, "from_others": received, "net": sent - received, "total": received.mean(axis=-1)}


def band_kernels(cuts: Sequence[float], horizon: int) -> Floats:
    """(bands, horizon, horizon) for the bands between π, π / cut for each of the rising `cuts`, and 0.

    Entry (h, k) is the integral of cos((h − k) ω) / π over the band, so the kernels sum to the identity.
    """
    ends = np.array([1.0, *(1 / cut for cut in cuts), 0.0])[:, None, None]
    lags = np.arange(horizon)
    return -np.diff(ends * np.sinc(ends * np.subtract.outer(lags, lags)), axis=0)


def band_shares(responses: Floats, kernels: Floats) -> Floats:
    """(..., bands, N, N) Baruník and Křehlík's (2018) split of `shares` by frequency.

    The integral of |Σ_h r_h exp(−i h ω)|² over a band is the quadratic form r' K r, so it needs no grid.
    """
    flat = responses.reshape(*responses.shape[:-2], -1)
    parts = np.stack([(flat * (kernel @ flat)).sum(axis=-2) for kernel in kernels], axis=-2)
    parts = parts.reshape(*parts.shape[:-1], *responses.shape[-2:])
    return 100 * parts / parts.sum(axis=(-3, -1), keepdims=True)
