"""Matrix operations on arrays of numbers or of traced values."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel
from demcmc.trace.external import Procedure
from demcmc.trace.functions import log, sqrt
from demcmc.trace.graph import Graph, Node, Value, array

_SMALL = 3
_UNROLLED = 6  # the most rows for which `product` and `invert` are written out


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


def _looped_in(*matrices: Value) -> Any:
    """The graph, if these square matrices are large, the same on all days and shared by the lanes."""
    nodes = (
        [x for matrix in matrices for x in matrix.flat if type(x) is Node] if len(matrices[0]) > _UNROLLED else []
    )
    return nodes[0].graph if nodes and not any(node.varying for node in nodes) else None


@inner_kernel
def multiply(left: Floats, right: Floats, out: Floats, n: int) -> None:
    """Of n × n matrices, each at the start of its vector."""
    for i in range(n):
        for j in range(n):
            out[i * n + j] = 0.0
        for k in range(n):
            for j in range(n):
                out[i * n + j] += left[i * n + k] * right[k * n + j]


@bare_kernel
def _multiply(numbers: Floats, results: Floats, n: int) -> None:
    multiply(numbers, numbers[n * n :], results, n)


def product(left: Value, right: Value) -> Value:
    """left @ right, for square matrices."""
    if (graph := _looped_in(left, right)) is None:
        return left @ right

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> Value:
        slopes = array(slopes).reshape(left.shape)
        return np.append(product(slopes, right.T), product(left.T, slopes))

    found = Procedure(_multiply, left.size, (len(left),), pull_back)(graph, np.append(left, right))
    return found.reshape(left.shape)


@bare_kernel
def _invert(matrix: Floats, results: Floats, n: int) -> None:
    """By Gauss-Jordan elimination, which spoils `matrix`. ln |det| follows the inverse."""
    for k in range(n * n + 1):
        results[k] = 1.0 if k % (n + 1) == 0 and k < n * n else 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(matrix[i * n + k]) > abs(matrix[best * n + k]) else best
        results[n * n] += math.log(abs(matrix[best * n + k]))
        inverse = 1 / matrix[best * n + k]
        for rows in (matrix, results):
            for j in range(n):
                rows[best * n + j], rows[k * n + j] = rows[k * n + j], rows[best * n + j] * inverse
        for i in range(n):
            factor = 0.0 if i == k else matrix[i * n + k]
            for rows in (matrix, results):
                for j in range(n):
                    rows[i * n + j] -= factor * rows[k * n + j]


def invert(matrix: Value) -> tuple[Value, Value]:
    """The inverse, and ln |det|."""
    if (graph := _looped_in(matrix)) is None:
        inverse, pivots = solve(matrix, np.eye(len(matrix)))
        return inverse, log(abs(math.prod(pivots)))

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> Value:
        transposed, of_inverse = found[:-1].reshape(matrix.shape).T, array(slopes[:-1]).reshape(matrix.shape)
        through = (
            product(product(transposed, of_inverse), transposed) if any(x != 0 for x in of_inverse.flat) else 0.0
        )
        return (slopes[-1] * transposed - through).ravel()

    found = Procedure(_invert, matrix.size + 1, (len(matrix),), pull_back)(graph, matrix.ravel())
    return found[:-1].reshape(matrix.shape), found[-1]


@bare_kernel
def _power(matrix: Floats, results: Floats, n: int, exponent: int) -> None:
    """By squaring. `results` has room for two matrices: the power so far, and the next."""
    size, digit = n * n, 1
    while 2 * digit <= exponent:
        digit *= 2
    for k in range(size):
        results[k] = matrix[k]
    while digit > 1:
        digit //= 2
        for turn in range(2 if exponent & digit else 1):
            multiply(results, matrix if turn else results, results[size:], n)
            for k in range(size):
                results[k] = results[size + k]


def matrix_power(graph: Graph, matrix: Value, exponent: int) -> Value:
    """For an exponent of at least 1, and a matrix that is the same on all days and shared by the lanes."""
    n = len(matrix)

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> Value:
        """The derivative of M^k along G is the corner of [[M, G], [0, M]]^k."""
        blocks = np.block([[matrix.T, array(slopes[: n * n]).reshape(n, n)], [zeros(n, n), matrix.T]])
        return matrix_power(graph, blocks, exponent)[:n, n:].ravel()

    return Procedure(_power, 2 * n * n, (n, exponent), pull_back)(graph, matrix.ravel())[: n * n].reshape(n, n)
