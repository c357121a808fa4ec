"""The terms of Kroner and Ng's family as linear maps, for its constraints and moments. All five models have

    Θ_t = Omega + Σ_terms W ∘ (P' X P),         X = e e', d d' and H of day t − 1

Each term has weights W and a mixing matrix P. For A' X A they are (1, A); for A ∘ X they are (A, I); and for
alpha λλ' (w' X w) they are (alpha λλ', w 1').
"""

from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel

# The model's matrices. The first three are the terms: A on e e', F on d d' and B on H.
# They are NumPy's integers because numba compiles a function anew for each Python integer that it is given.
_MATRICES: Any = np.arange(6)
ARCH, LEVERAGE, GARCH, OMEGA, RHO, PSI = _MATRICES

# What a term's matrix M stands for: nothing, M ∘ X, M' X M with M diagonal or full, and the factor's term.
ABSENT, ELEMENTWISE, DIAGONAL, FULL, FACTOR = range(5)


class Terms(NamedTuple):
    """N series and K regressors. Indices are in theta, and -1 where the model has no such entry."""

    kinds: Ints  # (3,) of the terms
    rooted: bool  # whether the model gives C, with Omega = C C'
    correlated: bool  # whether it has R and Psi
    indices: Ints  # (6, N, N) of the matrices; a FACTOR term holds its scalar's index throughout
    factor: Ints  # (2, N) of λ and w
    effects: Ints  # (N, K) of D
    values: Floats  # (6, N, N) what `load` writes: the terms' W, then Omega, R and Psi
    mixing: Floats  # (3, N, N) what `load` writes: the terms' P


@inner_kernel
def entry(theta: Floats, at: int) -> float:
    return theta[at] if at >= 0 else 0.0


@bare_kernel
def load(theta: Floats, terms: Terms) -> None:
    """Fill in `values` and `mixing`, which the other kernels read in place of theta."""
    indices, values, factor = terms.indices, terms.values, terms.factor
    for i in range(indices.shape[1]):
        for j in range(indices.shape[1]):
            for k in range(len(indices)):
                values[k, i, j] = entry(theta, indices[k, i, j])
            values[RHO, i, j] += i == j
            if terms.rooted:
                values[OMEGA, i, j] = 0.0
                for k in range(min(i, j) + 1):
                    values[OMEGA, i, j] += theta[indices[OMEGA, i, k]] * theta[indices[OMEGA, j, k]]
            for term in range(3):
                kind, weight, mixing = terms.kinds[term], values[term, i, j], 1.0 * (i == j)
                if kind == DIAGONAL:
                    weight = theta[indices[term, i, i]] * theta[indices[term, j, j]]
                elif kind == FULL:
                    weight, mixing = 1.0, weight
                elif kind == FACTOR:
                    weight, mixing = weight * theta[factor[0, i]] * theta[factor[0, j]], theta[factor[1, i]]
                values[term, i, j], terms.mixing[term, i, j] = weight, mixing


@inner_kernel
def vech_matrix(terms: Terms, term: int, out: Floats) -> None:
    """Fill the (M, M) `out` with a term's action on lower triangles, read row by row. M = N (N + 1) / 2."""
    weights, mixing, row = terms.values[term], terms.mixing[term], 0
    for i in range(len(weights)):
        for j in range(i + 1):
            column = 0
            for k in range(len(weights)):
                for m in range(k + 1):
                    mirrored = mixing[m, i] * mixing[k, j] if m < k else 0.0
                    out[row, column] = weights[i, j] * (mixing[k, i] * mixing[m, j] + mirrored)
                    column += 1
            row += 1


@inner_kernel
def packed(i: int, j: int) -> int:
    """The position of entry (i, j), j <= i, in a lower triangle that is read row by row."""
    return i * (i + 1) // 2 + j
