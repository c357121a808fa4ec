"""The matrices of `LagVariances` in numba, for its constraints."""

from typing import Any, NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.filtering.kernels import Data, shared_support
from spillover.parameters.space import Space
from spillover.parameters.stability import gather_terms, has_stable_lags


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
    gather_terms(theta, indices.terms, indices.values)
    leverage = indices.values[1]
    for k in range(leverage.size if indices.delta[0] >= 0 else 0):
        leverage.flat[k] *= theta[indices.delta[k % len(indices.delta)]]


@inner_kernel
def has_stable_roots(indices: LagIndices, arch: float, leverage: float) -> bool:
    """Of the gathered matrices arch A_l + leverage G_l + B_l."""
    return has_stable_lags(indices.values, (arch, leverage, 1.0), indices.units, indices.powers)


@bare_kernel
def stable_memory_support(x: Floats, space: Space, data: Data) -> bool:
    """For an equation that asks only for a stable B, with its `LagIndices` as `data.constraint`."""
    if not shared_support(x, space, data.shared):
        return False
    gather(space.theta, data.constraint)
    return has_stable_roots(data.constraint, 0.0, 0.0)
