"""The recursion away from the sample: single steps, its expected course, and simulated paths."""

import math

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from spillover.covariance.constraints import loss_tangent
from spillover.covariance.recursion import LOSSES, MEMORY, NEWS, Recursion, advance, cholesky


@inner_kernel
def _observe(e: Floats, covariance: Floats, moments: Floats) -> None:
    for i in range(len(e)):
        for j in range(len(e)):
            moments[NEWS, i, j] = e[i] * e[j]
            moments[LOSSES, i, j] = min(e[i], 0.0) * min(e[j], 0.0)
            moments[MEMORY, i, j] = covariance[i, j]


@bare_kernel
def step(
    theta: Floats, recursion: Recursion, regressors: Floats, e: Floats, covariances: Floats, work: Floats
) -> None:
    """Advance (cases, N, N) `covariances` by one day, in place, with (cases, N) shocks. `work` is (3, N, N)."""
    for case in range(len(e)):
        _observe(e[case], covariances[case], work)
        advance(theta, recursion, work, regressors, covariances[case])


@bare_kernel
def drift(theta: Floats, recursion: Recursion, regressors: Floats, days: int, level: Floats, work: Floats) -> None:
    """Advance the (N, N) `level` by so many days, in place, with e e' and d d' at their expectations."""
    for _ in range(days):
        for i in range(len(level)):
            for j in range(len(level)):
                root = math.sqrt(level[i, i] * level[j, j])
                slope, bend = loss_tangent(level[i, j] / root)
                work[NEWS, i, j] = work[MEMORY, i, j] = level[i, j]
                work[LOSSES, i, j] = slope * level[i, j] + bend * root
        advance(theta, recursion, work, regressors, level)


@bare_kernel
def simulate(
    theta: Floats,
    recursion: Recursion,
    regressors: Floats,
    shocks: Floats,
    e: Floats,
    covariances: Floats,
    work: Floats,
) -> None:
    """Fill e (paths, days, N) and `covariances` (paths, days + 1, N, N), in which each path's first H is set.

    `regressors` is (days + 1, K). e_t is the Cholesky root of H_t times the day's spherical shock. A path ends
    where there is no root.
    """
    root = work[0]
    for path in range(len(shocks)):
        for t in range(shocks.shape[1]):
            today = covariances[path, t]
            for i in range(len(root)):
                for j in range(i + 1):
                    root[i, j] = today[i, j]
            if not cholesky(root):
                break
            for i in range(len(root)):
                total = 0.0
                for j in range(i + 1):
                    total += root[i, j] * shocks[path, t, j]
                e[path, t, i] = total
            _observe(e[path, t], today, work)
            advance(theta, recursion, work, regressors[t + 1], covariances[path, t + 1])
