"""Fit the mixture to the chains' states by EM, from sufficient statistics that each chain sums for itself.

The last component is not fitted. It is one heavy-tailed density over everything, which bounds the
importance weights where the others fall short.
"""

from collections.abc import Callable

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.mixture.density import Mixture, Scratch, assemble, invert_root, log_density, padded, scratch_for
from demcmc.sampling.streams import HEAVY_TAILS
from demcmc.vectors.lanes import WIDTH, aligned_zeros, load, store

MOST_COMPONENTS = 48  # EM keeps two thirds; the rest are for modes and tails
SAFETY_WEIGHT = 0.04
LEAST_WEIGHT = 1e-3

AddUp = Callable[[Floats], Floats]  # from a row for each of this rank's chains, the sum over all chains


def first_mixture(mean: Floats, sd: Floats) -> Mixture:
    scatter = np.diag(sd**2)
    return _with_safety(np.ones(1), mean[None], scatter[None], mean, scatter)


def _with_safety(weight: Floats, mean: Floats, scatter: Floats, centre: Floats, overall: Floats) -> Mixture:
    # A t density's radius varies by sqrt(2 / nu) and a normal's by sqrt(2 / d), so nu must grow with d.
    nu = np.full(len(weight), 6.0 + len(centre))
    return assemble(
        np.append((1 - SAFETY_WEIGHT) * weight / weight.sum(), SAFETY_WEIGHT),
        np.vstack([mean, centre]),
        np.concatenate([scatter, overall[None]]),
        np.append(nu, HEAVY_TAILS),
    )


def with_components(q: Mixture, weight: Floats, mean: Floats, scatter: Floats) -> Mixture:
    """These in place of all but q's last."""
    return _with_safety(weight, mean, scatter, q.mean[-1], q.scatter[-1])


def with_more(q: Mixture, weight: Floats, mean: Floats, scatter: Floats) -> Mixture:
    parts = zip((q.weight, q.mean, q.scatter), (weight, mean, scatter), strict=True)
    return with_components(q, *(np.concatenate([old[:-1], new]) for old, new in parts))


@bare_kernel
def _log_densities(states: Floats, q: Mixture, scratch: Scratch, out: Floats) -> None:
    for n in range(len(states)):
        out[n] = log_density(states[n], q, scratch)


def log_densities(q: Mixture, u: Floats) -> Floats:
    """ln q along the last axis of u."""
    out = np.zeros(u.shape[:-1])
    _log_densities(np.ascontiguousarray(u).reshape(-1, u.shape[-1]), q, scratch_for(q), out.reshape(-1))
    return out


@bare_kernel
def _accumulate(
    states: Floats, weights: Floats, q: Mixture, scratch: Scratch, y: Floats, products: Floats, sums: Floats
) -> None:
    """The E step for states (chains, n, d). Row [c, k] of `sums` is the lower triangle of Σ weight y y'.

    y is the gap to the component's mean, followed by a 1. The last component takes all states in full.
    `y` and `products` (K, d + 1, len(y)) are zeros to work in, padded to whole vectors.
    """
    components, d = q.mean.shape
    last, y[d] = components - 1, 1.0
    for c in range(len(states)):
        for n in range(states.shape[1]):
            if weights[c, n] == 0:
                continue
            log_density(states[c, n], q, scratch)
            total = 1e-300
            for k in range(last):
                total += scratch.share[k]
            for k in range(components):
                if k == last:
                    _add_products(weights[c, n], states[c, n], q.mean[k], y, products[k])
                elif scratch.share[k] > 0.004 * total:
                    weight = scratch.share[k] / total * (q.nu[k] + d) / (q.nu[k] + scratch.distance[k])
                    _add_products(weights[c, n] * weight, states[c, n], q.mean[k], y, products[k])
        for k in range(components):
            for i in range(d + 1):
                for j in range(i + 1):
                    sums[c, k, i * (i + 1) // 2 + j], products[k, i, j] = products[k, i, j], 0.0


@inner_kernel
def _add_products(weight: float, u: Floats, mean: Floats, y: Floats, products: Floats) -> None:
    for i in range(len(u)):
        y[i] = u[i] - mean[i]
    for first in range(0, len(products), WIDTH):
        weighted = weight * load(y, first)
        for i in range(first, len(products)):
            store(products[i], first, load(products[i], first) + y[i] * weighted)


def weighted_products(q: Mixture, states: Floats, weights: Floats, add_up: AddUp) -> Floats:
    """(K, d + 1, d + 1): what `_accumulate` describes, over all ranks' chains."""
    components, d = q.mean.shape
    (rows, columns), width = np.tril_indices(d + 1), padded(d + 1)
    sums, total = np.empty((len(states), components, len(rows))), np.empty((components, d + 1, d + 1))
    work = aligned_zeros(width), aligned_zeros(components, d + 1, width)
    _accumulate(states, weights, q, scratch_for(q), *work, sums)
    total[:, rows, columns] = total[:, columns, rows] = add_up(sums)
    return total


def whitener(root: Floats) -> Floats:
    """W with W scatter W' = I, from a component's root."""
    inverse = np.zeros((len(root), len(root)))
    invert_root(root, inverse)
    return inverse


def _moments(q: Mixture, states: Floats, weights: Floats, add_up: AddUp) -> tuple[Floats, Floats, Floats]:
    """Each component's share of the states, their mean and their scatter."""
    total, d = weighted_products(q, states, weights, add_up), states.shape[2]
    count = np.maximum(total[:, d, d], 1e-300)
    shift = total[:, d, :d] / count[:, None]
    scatter = total[:, :d, :d] / count[:, None, None] - shift[:, :, None] * shift[:, None, :]
    return count / count[-1], q.mean + shift, scatter


def _split(q: Mixture, wanted: int, rng: np.random.Generator) -> Mixture:
    """Halve the heaviest components along long axes until `wanted` carry weight. The lightest make room."""
    splits = max(0, wanted - int((q.weight[:-1] > 0.2 / wanted).sum()))
    kept = np.argsort(-q.weight[:-1], kind="stable")[: 2 * MOST_COMPONENTS // 3 - 1 - splits]
    weight, mean, scatter = list(q.weight[kept]), list(q.mean[kept]), list(q.scatter[kept])
    variance = np.diag(q.scatter[-1])
    for _ in range(splits):
        k = int(np.argmax(weight))
        step = rng.standard_normal(len(variance)) * np.sqrt(variance)
        for _ in range(3):  # a few power iterations, so that repeated splits take different long axes
            direction = step / variance
            step = (scatter[k] * direction).sum(axis=1)
            step *= 0.7 / np.sqrt((step * direction).sum())
        weight[k] /= 2
        scatter[k] = scatter[k] - np.outer(step, step)
        weight.append(weight[k])
        scatter.append(scatter[k])
        mean.append(mean[k] + step)
        mean[k] = mean[k] - step
    return with_components(q, np.array(weight), np.array(mean), np.array(scatter))


def refit(
    q: Mixture,
    states: Floats,
    weights: Floats,
    add_up: AddUp,
    effective: float,
    rng: np.random.Generator,
    iterations: int = 5,
) -> Mixture:
    """Improve q on this rank's states (chains, n, d) and weights, worth `effective` independent ones in all."""
    d, anchor = states.shape[2], q
    wanted = int(np.clip(2.5 * effective / (d * (d + 3) + 100), 1, MOST_COMPONENTS // 2 - 1))
    for iteration in range(iterations):
        if iteration == 1:
            q = anchor = _split(q, wanted, rng)
        share, mean, scatter = _moments(q, states, weights, add_up)
        # Too few states understate the variance in some directions, and the chains would follow. So each component
        # is shrunk towards its previous scatter, with the weight of 5 d states.
        trust = share * effective / (share * effective + 5 * d)
        scatter = anchor.scatter + trust[:, None, None] * (scatter - anchor.scatter)
        mean = np.where(share[:, None] > 1e-4, mean, q.mean)
        q = _with_safety(share[:-1] + LEAST_WEIGHT, mean[:-1], scatter[:-1], mean[-1], scatter[-1])
    # Light components sit in the tails and in minor modes, where a chain sticks if proposals are too rare.
    return with_components(q, q.weight[:-1] ** 0.7, q.mean[:-1], q.scatter[:-1])


def compile_fitting(q: Mixture) -> None:
    log_densities(q, q.mean)
    whitener(q.root[0])
    weighted_products(q, np.zeros((0, 0, 0)), np.zeros((0, 0)), lambda rows: rows.sum(axis=0))
