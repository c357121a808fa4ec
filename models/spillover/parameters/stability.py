"""Whether a matrix's eigenvalues are positive, or lie inside the unit circle, without finding them."""

import math

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel, kernel

_SQUARINGS = 44  # tells a radius of 1 - 1e-12 from 1

# For small constraints, whose arguments cost more than they do.
inlined_kernel = kernel(_nrt=False, inline="always")


@inlined_kernel
def is_definite(matrix: Floats) -> bool:
    """Whether the lower triangle is that of a positive definite matrix. Its Cholesky root overwrites it."""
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


@bare_kernel
def is_stable(work: Floats) -> bool:
    """Whether the spectral radius of work[0] is below 1. `work` is (2, n, n), and is overwritten.

    The radius is below 1 just if some power has a norm below 1, and above 1 if some power's trace exceeds n.
    """
    n = work.shape[1]
    for step in range(_SQUARINGS):
        now, then = step % 2, 1 - step % 2
        norm = trace = 0.0
        for i in range(n):
            row = 0.0
            for j in range(n):
                row += abs(work[now, i, j])
            if not row < 1e100:
                return False
            norm = max(norm, row)
            trace += work[now, i, i]
        if norm < 1:
            return True
        if abs(trace) > n:
            return False
        for i in range(n):
            for j in range(n):
                work[then, i, j] = 0.0
            for k in range(n):
                entry = work[now, i, k]
                for j in range(n):
                    work[then, i, j] += entry * work[now, k, j]
    return False


@inlined_kernel
def gather_terms(theta: Floats, indices: Ints, terms: Floats) -> None:
    """Copy the entries of theta at `indices`, except where those are -1."""
    for k in range(indices.size):
        if indices.flat[k] >= 0:
            terms.flat[k] = theta[indices.flat[k]]


@inner_kernel
def has_stable_lags(terms: Floats, weights: tuple[float, float, float], units: Floats, work: Floats) -> bool:
    """Whether a lag polynomial has all inverse roots inside the unit circle.

    Its matrices are the weighted sum of the (3, P, N, N) `terms`, for series of these (N,) `units`. `work` is
    (2, N P, N P).
    """
    n, largest = len(units), 0.0
    for i in range(n):
        row = 0.0
        for lag in range(terms.shape[1]):
            for j in range(n):
                entry = 0.0
                for term in range(3):
                    entry += weights[term] * terms[term, lag, i, j]
                work[0, i, lag * n + j] = entry * units[j] / units[i]
                row += abs(work[0, i, lag * n + j])
        largest = max(largest, row) if row < math.inf else math.inf
    if largest < 1:  # a contraction, as nearly all means of returns are
        return True
    for i in range(n, work.shape[1]):
        for column in range(work.shape[1]):
            work[0, i, column] = 1.0 if column == i - n else 0.0
    return is_stable(work)


@inner_kernel
def _eliminate(matrix: Floats) -> None:
    """Replace M by the LU factors of I − M, without pivoting."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = (i == j) - matrix[i, j]
    for k in range(len(matrix)):
        for i in range(k + 1, len(matrix)):
            factor = matrix[i, k] / matrix[k, k]
            matrix[i, k] = factor
            if factor != 0:
                row, pivot_row = matrix[i, k + 1 :], matrix[k, k + 1 :]
                for j in range(len(row)):
                    row[j] -= factor * pivot_row[j]


@inner_kernel
def has_stable_root(matrix: Floats) -> bool:
    """`is_stable` for an M without a negative entry, which is overwritten: all pivots of I − M are positive."""
    _eliminate(matrix)
    found = True
    for k in range(len(matrix)):
        found &= matrix[k, k] > 0
    return found


@inner_kernel
def unit_root_vectors(matrix: Floats, left: Floats, right: Floats) -> None:
    """The eigenvectors of M for a root near 1, by inverse iteration. M is overwritten.

    That root's derivative in M is their outer product, up to a factor.
    """
    n = len(matrix)
    _eliminate(matrix)
    for i in range(n):
        left[i] = right[i] = 1.0
    for _ in range(3):
        for i in range(n):
            for j in range(i):
                right[i] -= matrix[i, j] * right[j]
                left[i] -= matrix[j, i] * left[j]
            left[i] /= matrix[i, i]
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                right[i] -= matrix[i, j] * right[j]
                left[i] -= matrix[j, i] * left[j]
            right[i] /= matrix[i, i]
