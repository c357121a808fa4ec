"""Fit the mixture to the chains' states by EM, from sufficient statistics that each chain sums for itself.

The last component is not fitted. It is one heavy-tailed density over everything, which bounds the
importance weights where the others fall short.
"""

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import kernel
from demcmc.parallel.team import Team
from demcmc.sampling.mixture import Mixture, Scratch, assemble, log_density, scratch_for

import os

MOST_COMPONENTS = int(os.environ.get("X_K", 31))
SAFETY_WEIGHT, SAFETY_NU = float(os.environ.get("X_SW", 0.04)), 4.0
X_NU = float(os.environ.get("X_NU", 1.0))
X_PER = float(os.environ.get("X_PER", 1.0))
X_SH = float(os.environ.get("X_SH", 1.0))


def first_mixture(mean: Floats, spread: Floats) -> Mixture:
    scatter = np.diag(spread**2)
    return _with_safety(np.ones(1), mean[None], scatter[None], mean, scatter)


def _with_safety(weight: Floats, mean: Floats, scatter: Floats, centre: Floats, overall: Floats) -> Mixture:
    # A t density's radius varies by sqrt(2 / nu) and a normal's by sqrt(2 / d), so nu must grow with d.
    nu = np.full(len(weight), 6.0 + X_NU * len(centre))
    return assemble(
        np.append((1 - SAFETY_WEIGHT) * weight / weight.sum(), SAFETY_WEIGHT),
        np.vstack([mean, centre]),
        np.concatenate([scatter, overall[None]]),
        np.append(nu, SAFETY_NU),
    )


@kernel(_nrt=False, fastmath={"contract"})
def _accumulate(states: Floats, weights: Floats, q: Mixture, scratch: Scratch, sums: Floats) -> None:
    """The E step for states (chains, n, d), into sums (chains, K, d + 2, d).

    With y the gap to a component's mean, rows below d sum y y' (the lower triangle) and row d sums y. Row
    d + 1 starts with the sum of the weights behind these. The last component takes every state, plainly.
    """
    components, d = q.mean.shape
    last, y = components - 1, scratch.noise
    for c in range(len(states)):
        for n in range(states.shape[1]):
            if weights[c, n] == 0:
                continue
            log_density(states[c, n], q, scratch)
            total = 1e-300
            for k in range(last):
                total += scratch.share[k]
            for k in range(components):
                share = scratch.share[k] / total if k < last else 1.0
                if share > 0.004:
                    weight = (
                        weights[c, n]
                        * share
                        * ((q.nu[k] + d) / (q.nu[k] + scratch.distance[k]) if k < last else 1.0)
                    )
                    part = sums[c, k]
                    part[d + 1, 0] += weight
                    for i in range(d):
                        y[i] = states[c, n, i] - q.mean[k, i]
                        pull, row = weight * y[i], part[i]
                        part[d, i] += pull
                        for j in range(i + 1):
                            row[j] += pull * y[j]


def _moments(q: Mixture, states: Floats, weights: Floats, team: Team, chains: int) -> tuple[Floats, Floats, Floats]:
    """Each component's share of the states, their mean and their scatter."""
    components, d = q.mean.shape
    sums = np.zeros((len(states), components, d + 2, d))
    _accumulate(states, weights, q, scratch_for(q), sums)
    total = team.ordered_sum(sums, chains)
    count = np.maximum(total[:, d + 1, 0], 1e-300)
    shift = total[:, d] / count[:, None]
    lower = total[:, :d] / count[:, None, None]
    scatter = lower + np.tril(lower, -1).transpose(0, 2, 1) - shift[:, :, None] * shift[:, None, :]
    return count / count[-1], q.mean + shift, scatter


def _split(q: Mixture, wanted: int, rng: np.random.Generator) -> Mixture:
    """Halve the heaviest components along their longest axes, or drop the lightest, until `wanted` are left."""
    kept = np.argsort(-q.weight[:-1], kind="stable")[:wanted]
    weight, mean, scatter = list(q.weight[kept]), list(q.mean[kept]), list(q.scatter[kept])
    variance = np.diag(q.scatter[-1])
    while len(weight) < wanted:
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
    return _with_safety(np.array(weight), np.array(mean), np.array(scatter), q.mean[-1], q.scatter[-1])


def components_for(effective: float, d: int) -> int:
    """As many components as `effective` independent states can pin down."""
    return int(np.clip(X_PER * effective / (d * (d + 3) + 100), 1, MOST_COMPONENTS))


def refit(
    q: Mixture,
    states: Floats,
    weights: Floats,
    *,
    effective: float,
    iterations: int,
    team: Team,
    chains: int,
    rng: np.random.Generator,
) -> Mixture:
    """Improve q on this rank's states (chains, n, d) and weights, worth `effective` independent ones in all."""
    d, before = states.shape[2], q.scatter[-1]
    wanted = components_for(effective, d)
    for iteration in range(iterations):
        if iteration == 1:
            q = _split(q, wanted, rng)
        share, mean, scatter = _moments(q, states, weights, team, chains)
        # Too few states understate the spread in some directions, and the chains would follow. So lean on
        # the previous round for the whole, and on the components' average for each.
        trust = effective / (effective + d)
        overall = trust * scatter[-1] + (1 - trust) * before
        alive = np.flatnonzero(share[:-1] > 1e-4)
        if not len(alive):
            alive = np.array([-1])
        weight = share[alive] / share[alive].sum()
        pooled = (weight[:, None, None] * scatter[alive]).sum(axis=0) if len(alive) > 1 else before
        trust = (weight * effective / (weight * effective + X_SH * d))[:, None, None]
        q = _with_safety(weight, mean[alive], trust * scatter[alive] + (1 - trust) * pooled, mean[-1], overall)
    return q


def compile_fitting(q: Mixture) -> None:
    _accumulate(np.zeros((0, 0, 0)), np.zeros((0, 0)), q, scratch_for(q), np.zeros((0, 0, 0, 0)))
