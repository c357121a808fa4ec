"""The inverse roots of det(I - M_1 z - ... - M_p z^p), fast enough to ask for at every proposal.

They are the eigenvalues of the companion matrix, found by the shifted QR algorithm in complex arithmetic (Golub
and Van Loan, chapter 7). LAPACK's set-up alone costs more than all of this at the sizes that matter. Zeros are
never filled in, so the roots of a triangular matrix are exact, repeated or not.

A `form` is a complex work array whose leading (size, size) block is the matrix T. Its later rows and columns
ride along: rotations turn a row r into r Q and a column c into Q* c, so that r T^k c keeps its value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demcmc.arrays import Floats
from demcmc.jit import bare_kernel, inner_kernel, kernel

Complexes = NDArray[np.complex128]

EPSILON = 2.0**-52
_MOST_STEPS = 120


@kernel(inline="always")
def modulus(z: complex) -> float:
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@kernel(inline="always")
def taxicab(z: complex) -> float:
    """A bound on the modulus that needs no root."""
    return abs(z.real) + abs(z.imag)


@inner_kernel
def rotate(form: Complexes, extent: int, k: int, m: int, x: complex, y: complex) -> None:
    """Change the basis in the plane (k, m) so that the vector (x, y) comes to lie along axis k."""
    length = math.sqrt(x.real**2 + x.imag**2 + y.real**2 + y.imag**2)
    if length == 0:
        return
    c, s = x * (1 / length), y * (1 / length)
    for j in range(extent):
        upper, lower = form[k, j], form[m, j]
        form[k, j], form[m, j] = c.conjugate() * upper + s.conjugate() * lower, c * lower - s * upper
    for i in range(extent):
        left, right = form[i, k], form[i, m]
        form[i, k], form[i, m] = left * c + right * s, right * c.conjugate() - left * s.conjugate()


@inner_kernel
def _clear(form: Complexes, extent: int, row: int, column: int) -> None:
    """Rotate an entry into the one just below the diagonal."""
    if form[row, column] != 0:
        rotate(form, extent, column + 1, row, form[column + 1, column], form[row, column])
        form[row, column] = 0


@inner_kernel
def _shift(form: Complexes, last: int) -> complex:
    """Wilkinson's shift: the eigenvalue of the trailing 2 x 2 block that is nearer to its last entry."""
    half = 0.5 * (form[last - 1, last - 1] - form[last, last])
    square = half * half + form[last - 1, last] * form[last, last - 1]
    larger = math.sqrt(0.5 * (modulus(square) + abs(square.real)))
    smaller = 0.5 * square.imag / larger if larger > 0 else 0.0
    root = complex(larger, smaller) if square.real >= 0 else complex(smaller, larger)
    return form[last, last] + half + (root if (half.conjugate() * root).real < 0 else -root)


@bare_kernel
def triangulate(form: Complexes, size: int, extent: int) -> bool:
    """Bring T to its Schur form, with the eigenvalues on the diagonal. False if that fails, as it does for NaN."""
    for column in range(size - 2):
        for row in range(column + 2, size):
            _clear(form, extent, row, column)
    last, steps = size - 1, 0
    while last > 0:
        first = last
        while first > 0:
            beside = taxicab(form[first - 1, first - 1]) + taxicab(form[first, first])
            if taxicab(form[first, first - 1]) <= EPSILON * max(beside, 1e-3):
                form[first, first - 1] = 0
                break
            first -= 1
        if first == last:
            last, steps = last - 1, 0
            continue
        steps += 1
        if steps > _MOST_STEPS:
            return False
        shift = _shift(form, last)
        if steps % 10 == 0:  # a cyclic matrix is a fixed point of the usual step
            shift += complex(0.6, 0.4) * modulus(form[last, last - 1])
        rotate(form, extent, first, first + 1, form[first, first] - shift, form[first + 1, first])
        for column in range(first, last - 1):
            _clear(form, extent, column + 2, column)
    return True


def companion(lags: Floats) -> Floats:
    """The (N p, N p) matrix that writes the (p, N, N) lags as one."""
    p, n, _ = lags.shape
    matrix = np.eye(n * p, k=-n)
    matrix[:n] = np.hstack(list(lags))
    return matrix


def largest_root(lags: Floats) -> float:
    """The largest modulus of an inverse root, by LAPACK, for messages."""
    return float(np.abs(np.linalg.eigvals(companion(lags))).max())
