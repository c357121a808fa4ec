"""Products of one large matrix with each day's vector, for graphs whose lanes hold different days.

Unrolled, such a product outgrows the CPU's caches for code and for data. Here it is a loop over all days at once,
which keeps a block of the result in registers. The days lie in tiles of one vector each.
"""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.external import External, Procedure, Sums
from demcmc.trace.graph import Graph, Value, array
from demcmc.trace.linalg import multiply
from demcmc.vectors.lanes import WIDTH, broadcast, inner, lean, load, store, total


@inner
def _multiply(matrix: Floats, columns: Floats, results: Floats, n: int) -> None:
    """The first n rows of `results`, two at a time. Absent links are skipped."""
    m, rows = len(columns), len(results)
    for day in range(0, columns.shape[1], WIDTH):
        for i in range(0, n, 2):
            k, first, second = min(i + 1, n - 1), broadcast(0.0), broadcast(0.0)
            upper, lower = matrix[i * m : (i + 1) * m], matrix[k * m : (k + 1) * m]
            for j in range(m):
                if abs(upper[j]) + abs(lower[j]) != 0:
                    x = load(columns, day * m + j * WIDTH)
                    first, second = first + upper[j] * x, second + lower[j] * x
            store(results, day * rows + i * WIDTH, first)
            store(results, day * rows + k * WIDTH, second)


@lean
def _products(matrix: Floats, columns: Floats, results: Floats) -> None:
    _multiply(matrix, columns, results, len(results))


@lean
def _quadratic_forms(matrix: Floats, columns: Floats, results: Floats) -> None:
    """M x, and then x' M x."""
    n = len(columns)
    _multiply(matrix, columns, results, n)
    for day in range(0, columns.shape[1], WIDTH):
        form = broadcast(0.0)
        for i in range(n):
            form += load(columns, day * n + i * WIDTH) * load(results, day * (n + 1) + i * WIDTH)
        store(results, day * (n + 1) + n * WIDTH, form)


@lean
def _outer_sums(numbers: Floats, columns: Floats, results: Floats, n: int, symmetric: bool) -> None:
    """Σ_t a_t b_t', where the first n rows of `columns` are a, and the others b."""
    m = len(columns) - n
    for i in range(0, n, 2):
        k = min(i + 1, n - 1)
        for j in range(k + 1 if symmetric else m):
            first, second = broadcast(0.0), broadcast(0.0)
            for tile in range(0, columns.size, len(columns) * WIDTH):
                b = load(columns, tile + (n + j) * WIDTH)
                first += b * load(columns, tile + i * WIDTH)
                second += b * load(columns, tile + k * WIDTH)
            results[i * m + j], results[k * m + j] = total(first), total(second)
    for i in range(n if symmetric else 0):
        for j in range(i):
            results[j * m + i] = results[i * m + j]


def _outer_sum(graph: Graph, a: Value, b: Value, *, symmetric: bool = False) -> Value:
    return Sums(_outer_sums, len(a) * len(b), (len(a), symmetric), tile=WIDTH)(graph, (), [*a, *b])


def product(graph: Graph, matrix: Value, x: Value) -> Value:
    """matrix @ x"""

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> list[Value]:
        return [*_outer_sum(graph, slopes, x), *product(graph, matrix.T, slopes)]

    return External(_products, len(matrix), (), pull_back, WIDTH)(graph, matrix.ravel(), x)


def quadratic_form(graph: Graph, matrix: Value, x: Value) -> Value:
    """x @ matrix @ x, for a symmetric matrix."""

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> list[Value]:
        return [*_outer_sum(graph, slopes[-1] * x, x, symmetric=True), *(2 * slopes[-1] * found[:-1])]

    found = External(_quadratic_forms, len(x) + 1, (), pull_back, WIDTH)(graph, matrix.ravel(), x)
    return found[-1]


class Dense:
    """Stands for a matrix in an equation that only multiplies vectors by it."""

    def __init__(self, graph: Graph, matrix: Value) -> None:
        self._graph, self._matrix = graph, matrix
        self._known: dict[tuple[Value, ...], Value] = {}

    def __matmul__(self, x: Value) -> Value:
        if not any(getattr(entry, "daily", False) for entry in x):
            return self._matrix @ x
        if (key := tuple(x)) not in self._known:
            self._known[key] = product(self._graph, self._matrix, array(x))
        return self._known[key]


@lean
def _invert(matrix: Floats, results: Floats, n: int) -> None:
    """The inverse of a positive definite matrix by sweeping, and then its log determinant. NaN for any other."""
    log_determinant = 0.0
    for k in range(n * n):
        results[k] = matrix[k]
    for k in range(n):
        pivot, results[k * n + k] = results[k * n + k], 1.0
        log_determinant += math.log(pivot) if pivot > 0 else math.nan
        for j in range(n):
            results[k * n + j] /= pivot
        for i in range(n):
            if i != k:
                factor, results[i * n + k] = results[i * n + k], 0.0
                for j in range(n):
                    results[i * n + j] -= factor * results[k * n + j]
    results[n * n] = log_determinant


@lean
def _sandwich(matrices: Floats, results: Floats, n: int) -> None:
    """G P, and then P G P, for the two matrices P and G."""
    multiply(matrices[n * n :], matrices, results, n)
    multiply(matrices, results, results[n * n :], n)


def inverse(graph: Graph, matrix: Value) -> tuple[Value, Value]:
    """The inverse and the log determinant of a positive definite matrix that all days and lanes share."""
    n = len(matrix)

    def pull_back(numbers: Any, columns: Any, results: Any, slopes: Any) -> Value:
        both = np.append(found[:-1], array(slopes[:-1]))
        return slopes[-1] * found[:-1] - Procedure(_sandwich, 2 * n * n, (n,))(graph, both)[n * n :]

    found = Procedure(_invert, n * n + 1, (n,), pull_back)(graph, matrix.ravel())
    return found[:-1].reshape(n, n), found[-1]
