"""Matrix operations on arrays of numbers or of traced values."""

import functools
from collections.abc import Callable

import numpy as np

from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Node, Value, array

_SMALL = 3


def zeros(*shape: int) -> Value:
    return np.full(shape, 0.0, dtype=object)


@functools.cache
def _triangle(n: int) -> tuple[Value, Value]:
    """The rows and columns of the lower triangle, and each entry's position in it."""
    positions, lower = np.zeros((n, n), int), np.tril_indices(n)
    positions[lower] = range(len(lower[0]))
    return lower, np.maximum(positions, positions.T)


def vech(matrix: Value) -> Value:
    """(..., N (N + 1) / 2) the lower triangle, row by row."""
    return matrix[(..., *_triangle(matrix.shape[-1])[0])]


def unvech(entries: Value) -> Value:
    """(..., N, N) the symmetric matrix with that lower triangle."""
    return entries[..., _triangle(int((2 * entries.shape[-1]) ** 0.5))[1]]


def symmetric(n: int, entry: Callable[[int, int], Value]) -> Value:
    """The symmetric matrix whose entry (i, j) is entry(i, j), for j ≤ i."""
    return unvech(array([entry(i, j) for i in range(n) for j in range(i + 1)]))


def outer(vector: Value) -> Value:
    return symmetric(len(vector), lambda i, j: vector[i] * vector[j])


def sandwich(matrix: Value, middle: Value) -> Value:
    """M' X M for a symmetric X."""
    n, is_daily = len(matrix), any(type(x) is Node and x.daily for x in middle.flat)
    if n <= _SMALL and is_daily:  # one weight for each entry of X, found before the pass, is then less work

        def weight(i: int, j: int, k: int, m: int) -> Value:
            return matrix[k, i] * matrix[m, j] + (matrix[m, i] * matrix[k, j] if m < k else 0.0)

        return symmetric(
            n, lambda i, j: sum(weight(i, j, k, m) * middle[k, m] for k in range(n) for m in range(k + 1))
        )
    right = middle @ matrix
    return symmetric(len(matrix), lambda i, j: matrix[:, i] @ right[:, j])


def cholesky(matrix: Value) -> Value:
    """The lower triangular root. It has a NaN unless the matrix is positive semi-definite."""
    root = zeros(*matrix.shape)
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] - sum(root[i, :j] * root[j, :j])
            root[i, j] = sqrt(rest) if i == j else rest * (1 / root[j, j])
    return root


def solve(matrix: Value, sides: Value) -> tuple[Value, Value]:
    """matrix⁻¹ sides, and the pivots, whose product is the determinant. Rows are not exchanged."""
    n, rest, sides = len(matrix), array(matrix), array(sides)
    for k in range(n):
        for i in range(k + 1, n):
            slope = rest[i, k] * (1 / rest[k, k])
            rest[i, k + 1 :] -= slope * rest[k, k + 1 :]
            sides[i] = sides[i] - slope * sides[k]
    for k in reversed(range(n)):
        sides[k] = (sides[k] - sum(rest[k, j] * sides[j] for j in range(k + 1, n))) * (1 / rest[k, k])
    return sides, np.diag(rest)
