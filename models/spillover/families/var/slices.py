"""Scalar draws and small matrices, for the kernels of the shrunk VAR."""

import math
from collections.abc import Callable
from typing import Any

from demcmc.arrays import Floats
from demcmc.jit import kernel
from demcmc.sampling.streams import Stream, normal, uniform

# Sums may be reordered, so that they run in vector lanes.
_OPTIONS: dict[str, Any] = {"_nrt": False, "fastmath": {"reassoc", "contract"}}
outer, inner = kernel(**_OPTIONS), kernel(**_OPTIONS, no_cpython_wrapper=True)


def slice_sampler(log_density: Callable[..., float]) -> Callable[..., float]:
    """Neal's (2003) step for `log_density(x, *args)`, which shrinks an interval that is placed at random."""
    density = inner(log_density)

    @inner
    def draw(stream: Stream, old: float, width: float, *args: Any) -> float:
        level, low = density(old, *args) + math.log(uniform(stream)), old - width * uniform(stream)
        high = low + width
        for _ in range(200):
            new = low + (high - low) * uniform(stream)
            if density(new, *args) >= level:
                return new
            low, high = (new, high) if new < old else (low, new)
        return old

    return draw


@outer
def fill_noise(streams: Stream, noise: Floats) -> None:
    """(chains, ·, ·) standard normal."""
    for chain in range(len(streams)):
        for i in range(noise.shape[1]):
            for j in range(noise.shape[2]):
                noise[chain, i, j] = normal(streams[chain])


@inner
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def sum_of_logs(factor: float, values: Floats) -> float:
    """Σ ln(1 + factor × value). One logarithm serves a long product."""
    total, product = 0.0, 1.0
    for value in values:
        product *= 1 + factor * value
        if product > 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inner
def factorise(matrix: Floats, n: int) -> float:
    """Cholesky's factor of the first n rows, in place below the diagonal. Returns ln det, or else NaN."""
    log_determinant = 0.0
    for i in range(n):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i, :j], matrix[j, :j])) / matrix[j, j]
        pivot = matrix[i, i] - dot(matrix[i, :i], matrix[i, :i])
        if not pivot > 0:
            return math.nan
        matrix[i, i] = math.sqrt(pivot)
        log_determinant += math.log(pivot)
    return log_determinant


@inner
def solve_transposed(root: Floats, x: Floats) -> None:
    """x becomes L'⁻¹ x."""
    for i in range(len(x) - 1, -1, -1):
        x[i] /= root[i, i]
        for j in range(i):
            x[j] -= root[i, j] * x[i]
