"""One day of Kroner and Ng's family. All five models are cases of

    Θ_t = Omega + diag(D x_t) + Σ_terms W ∘ (P' X P)         X = e e', d d' and H of day t − 1;  d = min(e, 0)
    H_t = R ∘ sqrt(diag Θ_t diag Θ_t') + Psi ∘ Θ_t           or H_t = Θ_t where the model has no R

Each term has weights W and a mixing matrix P. For A' X A they are (1, A); for A ∘ X they are (A, I); and for
alpha λλ' (w' X w) they are (alpha λλ', w 1').
"""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel

# The model's matrices. The first three are the terms: A on e e', F on d d' and B on H.
# They are NumPy's integers because numba compiles a function anew for each Python integer that it is given.
_MATRICES: Any = np.arange(6)
NEWS, LOSSES, MEMORY, OMEGA, RHO, PSI = _MATRICES

# What a term's matrix M stands for: nothing, M ∘ X, M' X M with M diagonal or full, and the factor's term.
ABSENT, ELEMENTWISE, DIAGONAL, FULL, FACTOR = range(5)


class Recursion(NamedTuple):
    """N series and K regressors. Places are in theta, and -1 where the model has no such entry."""

    kinds: Ints  # (3,) of the terms
    rooted: bool  # whether the model gives C, with Omega = C C'
    correlated: bool  # whether it has R and Psi
    places: Ints  # (6, N, N) of the matrices; a FACTOR term holds its scalar's place throughout
    factor: Ints  # (2, N) of λ and w
    effects: Ints  # (N, K) of D
    values: Floats  # (6, N, N) what `load` writes: the terms' W, then Omega, R and Psi
    mixing: Floats  # (3, N, N) what `load` writes: the terms' P
    work: Floats  # (N,)


@inner_kernel
def entry(theta: Floats, at: int) -> float:
    return theta[at] if at >= 0 else 0.0


@bare_kernel
def load(theta: Floats, recursion: Recursion) -> None:
    """Fill in `values` and `mixing`, which the other kernels read in place of theta."""
    places, values, factor = recursion.places, recursion.values, recursion.factor
    for i in range(places.shape[1]):
        for j in range(places.shape[1]):
            for k in range(len(places)):
                values[k, i, j] = entry(theta, places[k, i, j])
            values[RHO, i, j] += i == j
            if recursion.rooted:
                values[OMEGA, i, j] = 0.0
                for k in range(min(i, j) + 1):
                    values[OMEGA, i, j] += theta[places[OMEGA, i, k]] * theta[places[OMEGA, j, k]]
            for term in range(3):
                kind, weight, mixing = recursion.kinds[term], values[term, i, j], 1.0 * (i == j)
                if kind == DIAGONAL:
                    weight = theta[places[term, i, i]] * theta[places[term, j, j]]
                elif kind == FULL:
                    weight, mixing = 1.0, weight
                elif kind == FACTOR:
                    weight, mixing = weight * theta[factor[0, i]] * theta[factor[0, j]], theta[factor[1, i]]
                values[term, i, j], recursion.mixing[term, i, j] = weight, mixing


@inner_kernel
def add_term(recursion: Recursion, term: int, moments: Floats, out: Floats) -> None:
    """Add W ∘ (P' X P) to the lower triangle of `out`, for the symmetric (N, N) X in `moments`."""
    n, weights, mixing, column = len(out), recursion.values[term], recursion.mixing[term], recursion.work
    if recursion.kinds[term] < FULL:
        for i in range(n):
            for j in range(i + 1):
                out[i, j] += weights[i, j] * moments[i, j]
        return
    for i in range(n):
        for k in range(n):
            total = 0.0
            for m in range(n):
                total += moments[k, m] * mixing[m, i]
            column[k] = total
        for j in range(i + 1):
            total = 0.0
            for k in range(n):
                total += mixing[k, j] * column[k]
            out[i, j] += weights[i, j] * total


@inner_kernel
def correlate(recursion: Recursion, matrix: Floats) -> None:
    """Turn the lower triangle of Θ into all of H: h_ij = ψ_ij θ_ij + ρ_ij sqrt(θ_ii θ_jj), Kroner and Ng's GDC."""
    values = recursion.values
    for i in range(len(matrix)):
        for j in range(i):
            if recursion.correlated:
                matrix[i, j] *= values[PSI, i, j]
                matrix[i, j] += values[RHO, i, j] * math.sqrt(matrix[i, i] * matrix[j, j])
            matrix[j, i] = matrix[i, j]


@inner_kernel
def advance(theta: Floats, recursion: Recursion, moments: Floats, regressors: Floats, out: Floats) -> None:
    """Fill the (N, N) `out` with H_t, from (3, N, N) e e', d d' and H of the day before, and (K,) x_t."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = recursion.values[OMEGA, i, j]
        for k in range(len(regressors)):
            out[i, i] += theta[recursion.effects[i, k]] * regressors[k]
    for term in range(3):
        if recursion.kinds[term] != ABSENT:
            add_term(recursion, term, moments[term], out)
    correlate(recursion, out)


@inner_kernel
def vech_matrix(recursion: Recursion, term: int, out: Floats) -> None:
    """Fill the (M, M) `out` with a term's action on lower triangles, read row by row. M = N (N + 1) / 2."""
    weights, mixing, row = recursion.values[term], recursion.mixing[term], 0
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
    """The place of entry (i, j), j <= i, in a lower triangle that is read row by row."""
    return i * (i + 1) // 2 + j


@inner_kernel
def cholesky(matrix: Floats) -> bool:
    """Overwrite the lower triangle with its Cholesky root. False if the matrix is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif 0 < rest < math.inf:
                matrix[i, i] = math.sqrt(rest)
            else:
                return False
    return True
