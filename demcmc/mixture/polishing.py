"""Improve a fitted mixture with what EM ignores: the posterior's density at each state.

The excess, ln posterior − ln q, is constant for a perfect q. So EM's step with each state weighted by its excess
over the average is a natural gradient, whose noise is only as large as the misfit. EM's own noise stays however
good the fit is, and after a short warm-up it costs a third of the effective sample.
"""

from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats
from demcmc.mixture.density import Mixture
from demcmc.mixture.em import AddUp, log_densities, weighted_products, whitener, with_components

_STEPS, _STEP = 4, 0.55
_TILT, _MOST_EXCESS = 0.8, 2.5  # a chain sticks where q is too thin, so that side counts for more, up to a point
_PLAIN = 0.25  # the weight of EM's own step, which keeps q's mass where the states are


def excess_of(q: Mixture, records: Floats) -> Floats:
    """Of records that hold u and then the log posterior."""
    return records[..., -1] - log_densities(q, records[..., :-1])


def misfit(excess: Floats) -> tuple[float, float]:
    """Its median, which estimates the log evidence, and a robust sd."""
    low, median, high = np.quantile(excess, [0.16, 0.5, 0.84])
    return median, (high - low) / 2


def polish(
    q: Mixture, records: Floats, weights: Floats, add_up: AddUp, misfit_of: Callable[[Mixture], tuple[float, float]]
) -> Mixture:
    """`records` (chains, n, d + 1) are this rank's, and `misfit_of` is the `misfit` of all ranks."""
    states, d = np.ascontiguousarray(records[..., :-1]), q.mean.shape[1]
    for _ in range(_STEPS):
        median_excess, sd = misfit_of(q)
        excess = np.minimum(records[..., -1] - log_densities(q, states) - median_excess, _MOST_EXCESS)
        tilted = np.expm1(_TILT * excess) / _TILT / max(sd, 1)
        count, total = add_up(np.stack([weights.sum(axis=1), (weights * tilted).sum(axis=1)], axis=1))
        sums = weighted_products(q, states, weights * (tilted - total / count + _PLAIN), add_up)[:-1] / count
        weight, scatter = q.weight[:-1] / q.weight[:-1].sum(), q.scatter[:-1]
        rate, mass = _STEP / (weight + 10 * d / count), sums[:, d, d]
        change = rate[:, None, None] * (sums[:, :d, :d] - mass[:, None, None] * scatter)
        # With this second-order term, the new scatter is a square, and so cannot be indefinite.
        white = np.einsum("kij,kjl->kil", np.array([whitener(root) for root in q.root[:-1]]), change)
        q = with_components(
            q,
            weight * np.exp(np.clip(rate * (mass - _PLAIN * weight), -1, 1)),
            q.mean[:-1] + rate[:, None] * sums[:, d, :d],
            scatter + change + np.einsum("kij,kil->kjl", white, white) / 4,
        )
    return q
