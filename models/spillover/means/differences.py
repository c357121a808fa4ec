"""Fractional differences: (1 − L)^d = Σ_k π_k L^k, with π_0 = 1 and π_k = π_{k-1} (k − 1 − d) / k."""

import numpy as np
from numpy.polynomial import chebyshev

from demcmc.arrays import Floats

MOST_D = 0.5
_TERMS = 21  # leave an error of about 1e-13 of a series' size, for |d| up to MOST_D and 100,000 days
_SHORT = 100  # days up to which a convolution is summed directly


def weights(d: Floats, count: int) -> Floats:
    """(..., count, N) π_k for (..., N) orders. Those of −d undo the differences."""
    lags = np.arange(1, count)[:, None]
    ratios = (lags - 1 - d[..., None, :]) / lags
    return np.concatenate([np.ones_like(d[..., None, :]), ratios], axis=-2).cumprod(axis=-2)[..., :count, :]


def convolved(weights: Floats, values: Floats) -> Floats:
    """Σ_k weights_k values_{t-k}, for (..., days, N) arrays. It is NaN from a value that is not finite on."""
    days, known = values.shape[-2], np.logical_and.accumulate(np.isfinite(values), axis=-2)
    values = np.where(known, values, 0.0)
    if days <= _SHORT:
        sums = np.zeros(np.broadcast_shapes(weights.shape, values.shape))
        for lag in range(days):
            sums[..., lag:, :] += weights[..., lag, None, :] * values[..., : days - lag, :]
    else:
        size = 1 << (2 * days - 1).bit_length()
        spectrum = np.fft.rfft(weights, size, axis=-2) * np.fft.rfft(values, size, axis=-2)
        sums = np.fft.irfft(spectrum, size, axis=-2)[..., :days, :]
    return np.where(known, sums, np.nan)


def as_polynomials(values: Floats) -> Floats:
    """(terms, T, N) c such that (1 − L)^d of the (T, N) values is Σ_j c_j (d / MOST_D)^j.

    A day's difference is an entire function of d, so a polynomial through Chebyshev's points gives it to rounding.
    A likelihood then costs a few products a day, where the sum itself would cost T.
    """
    points = chebyshev.chebpts1(_TERMS)
    series = chebyshev.chebfit(points, weights(MOST_D * points[:, None], len(values))[..., 0], _TERMS - 1)
    powers = [np.pad(chebyshev.cheb2poly(row), (0, _TERMS))[:_TERMS] for row in np.eye(_TERMS)]
    return convolved((np.transpose(powers) @ series)[..., None], values)
