"""The matrices of `LagVariances` in numba, for its constraints."""

from typing import Any, NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.filtering.kernels import Data, support
from spillover.parameters.space import Space
from spillover.parameters.stability import is_stable


class Terms(NamedTuple):
    """Each is (P, N, N)."""

    arch: Any
    leverage: Any
    garch: Any


class LagIndices(NamedTuple):
    """N series and K regressors; P is the longest lag. Indices are in theta, or -1."""

    terms: Ints  # (3, P, N, N), as `Terms`
    omega: Ints  # (N,)
    loadings: Ints  # (N, K) of D
    delta: Ints  # (N,); Theta = A diag(delta)
    mean_regressors: Floats  # (K,)
    units: Floats  # (N,) the size of a change in x
    values: Floats  # (3, P, N, N) work array, see `gather`
    powers: Floats  # (2, N P, N P) work array


@bare_kernel
def gather(theta: Floats, indices: LagIndices) -> None:
    """Put the coefficients in `values`."""
    for k in range(indices.terms.size):
        index = indices.terms.flat[k]
        if index >= 0:
            indices.values.flat[k] = theta[index]
    leverage = indices.values[1]
    for k in range(leverage.size if indices.delta[0] >= 0 else 0):
        leverage.flat[k] *= theta[indices.delta[k % len(indices.delta)]]


@inner_kernel
def has_stable_roots(indices: LagIndices, arch: float, leverage: float) -> bool:
    """Whether the gathered matrices arch A_l + leverage G_l + B_l have all inverse roots inside the unit circle."""
    n, values, companion = len(indices.omega), indices.values, indices.powers[0]
    for row in range(len(companion)):
        for column in range(len(companion)):
            companion[row, column] = 1.0 if column == row - n else 0.0
    for i in range(n):
        for lag in range(values.shape[1]):
            for j in range(n):
                entry = arch * values[0, lag, i, j] + leverage * values[1, lag, i, j] + values[2, lag, i, j]
                companion[i, lag * n + j] = entry * indices.units[j] / indices.units[i]
    return is_stable(indices.powers)


@bare_kernel
def stable_memory_support(x: Floats, space: Space, data: Data) -> bool:
    """For an equation that asks only for a stable B, with its `LagIndices` as `data.constraint`."""
    if not support(x, space, data):
        return False
    gather(space.theta, data.constraint)
    return has_stable_roots(data.constraint, 0.0, 0.0)
