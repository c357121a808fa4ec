"""Whether a matrix's eigenvalues lie inside the unit circle, without finding them."""

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel, kernel

_SQUARINGS = 44  # tells a radius of 1 - 1e-12 from 1


@kernel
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
                for j in range(k + 1, len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]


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
