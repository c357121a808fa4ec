"""Tabulated maps to and from normal scores z = Φ⁻¹(u).

A vine passes normal scores from edge to edge in place of probabilities: they keep both tails exact, and 1 − u
is just −z. Each map is a table of polynomials of degree 7, good to about 1e-12. A table's last row is NaN and
catches whatever lies beyond it, which then goes to the exact functions of `tails`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats, aligned_zeros
from demcmc.vectors.lanes import (
    TERMS,
    WIDTH,
    Lanes,
    aligned,
    any_nan,
    broadcast,
    inlined,
    inner,
    lean,
    load,
    magnitude,
    piecewise,
    split,
    store,
    where,
    with_sign,
)
from spillover.distributions.tails import cloglog_of_score, score_of_cloglog, score_to_student, student_to_score

# Student maps are odd. A cell is an eighth of an octave of 1 + |x|, or an eighth of a unit of |z|.
_CELLS, _FINENESS = 64, 8.0
# Their coefficients are Chebyshev series in 1 / sqrt(ν), on equal pieces of that from ν = 2 to ν = 64. Pieces of
# half that width, which the approach to the normal needs, go on to ν = 170.
_PIECES, _HALF_PIECES, _ORDERS = 12, 2, 12
_FIRST, _PIECE = 2**-0.5, (64**-0.5 - 2**-0.5) / _PIECES
# A cell of the other two maps is a quarter of a unit, for z in [−16, 16) and g in [−60, 4).
_QUARTERS, _LEAST_SCORE, _LEAST_CLOGLOG = 4.0, -16.0, -60.0
_LARGEST_LOG = 690.0  # of a t value, which a double must hold. It is reached beyond 53 normal sds.


class StudentMap(NamedTuple):
    series: Floats  # (pieces, orders, cells, TERMS)
    table: Floats  # (cells + 1, TERMS) work array: the map at one ν
    built: Floats  # (1,) that ν


@inlined
def _look_up(table: Floats, position: Lanes) -> Lanes:
    beyond = float(len(table) - 1)
    return piecewise(table, where(position < beyond, where(position < 0.0, beyond, position), beyond))


@inner
def _prepare(student: StudentMap, nu: float) -> None:
    """Sum a map's series at ν into its table: a few hundred vector operations, and no quantile."""
    if student.built[0] == nu:
        return
    student.built[0] = nu
    table, size = student.table, _CELLS * TERMS
    position = (nu**-0.5 - _FIRST) / _PIECE
    position += max(position - _PIECES, 0.0)
    if not 0 <= position < _PIECES + _HALF_PIECES:
        for at in range(0, size, WIDTH):
            store(table, at, broadcast(math.nan))
        return
    piece, s = student.series[int(position)], 2 * (position - int(position)) - 1
    for at in range(0, size, WIDTH):
        value, older, weight = load(piece, at), 1.0, s
        for order in range(1, _ORDERS):
            value += weight * load(piece, order * size + at)
            older, weight = weight, 2 * s * weight - older
        store(table, at, value)


@inlined
def _at_student(table: Floats, x: Lanes) -> Lanes:
    mantissa, octave = split(1.0 + magnitude(x), 1.0)
    return _look_up(table, _FINENESS * (octave + mantissa - 1.0))


# The kernels below are external functions, as `demcmc.trace.external.External` describes them.


@lean
def student_to_scores(nu: Floats, x: Floats, z: Floats, student: StudentMap) -> None:
    """z = Φ⁻¹(T_ν(x))."""
    _prepare(student, nu[0])
    for at in range(0, x.size, WIDTH):
        found = with_sign(_at_student(student.table, load(x, at)), load(x, at))
        store(z, at, found)
        for t in range(at, at + WIDTH * any_nan(found)):
            if math.isnan(z[0, t]):
                z[0, t] = math.copysign(student_to_score(math.log(abs(x[0, t])), nu[0]), x[0, t])


@lean
def student_score_slopes(nu: Floats, x: Floats, slopes: Floats, student: StudentMap) -> None:
    """∂z / ∂ν at a fixed x. Beyond the table it comes from differences of the exact map."""
    _prepare(student, nu[0])
    factor, step = -(nu[0] ** -1.5) / _PIECE, 1e-5 * nu[0]
    for at in range(0, x.size, WIDTH):
        found = _at_student(student.table, load(x, at)) * where(load(x, at) < 0.0, -factor, factor)
        store(slopes, at, found)
        for t in range(at, at + WIDTH * any_nan(found)):
            if math.isnan(slopes[0, t]):
                log_x = math.log(abs(x[0, t]))
                change = student_to_score(log_x, nu[0] + step) - student_to_score(log_x, nu[0] - step)
                slopes[0, t] = change / math.copysign(2 * step, x[0, t])


@lean
def scores_to_student(nu: Floats, z: Floats, x: Floats, student: StudentMap) -> None:
    """x = T_ν⁻¹(Φ(z))."""
    _prepare(student, nu[0])
    for at in range(0, z.size, WIDTH):
        found = with_sign(_look_up(student.table, _FINENESS * magnitude(load(z, at))), load(z, at))
        store(x, at, found)
        for t in range(at, at + WIDTH * any_nan(found)):
            if math.isnan(x[0, t]) and not math.isnan(z[0, t]):
                log_x = min(score_to_student(abs(z[0, t]), nu[0]), _LARGEST_LOG)
                x[0, t] = math.copysign(math.exp(log_x), z[0, t])


@lean
def map_cloglog(numbers: Floats, given: Floats, results: Floats, table: Floats, from_score: bool) -> None:
    """Between z and g = ln(−ln u), in which the Archimedean copulas keep both tails."""
    least = _LEAST_SCORE if from_score else _LEAST_CLOGLOG
    for at in range(0, given.size, WIDTH):
        found = _look_up(table, _QUARTERS * (load(given, at) - least))
        store(results, at, found)
        for t in range(at, at + WIDTH * any_nan(found)):
            if math.isnan(results[0, t]):
                results[0, t] = cloglog_of_score(given[0, t]) if from_score else score_of_cloglog(given[0, t])


def _nodes(cells: int, terms: int) -> Floats:
    """(cells, terms) Chebyshev points in the cells [0, 1), [1, 2), …"""
    return np.arange(cells)[:, None] + 0.5 + 0.5 * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)


def _interpolate(values: Any) -> Floats:
    """Polynomials about the cells' centres, from their values at `_nodes` along the last axis."""
    powers = np.vander(_nodes(1, TERMS)[0] - 0.5, increasing=True)
    return np.linalg.solve(powers, values.reshape(-1, TERMS).T).T.reshape(values.shape)


@lean
def _tabulate_student(degrees: Floats, positions: Floats, values: Floats) -> None:
    for i in range(len(degrees)):
        for j in range(len(positions)):
            z = positions[j] / _FINENESS
            x = 2.0 ** math.floor(z) * (1 + z % 1) - 1
            values[0, i, j] = student_to_score(math.log(x), degrees[i])
            values[1, i, j] = math.exp(score_to_student(z, degrees[i]))


@functools.cache
def _student_series() -> tuple[Floats, Floats, Floats]:
    """Of the map to scores, of its inverse, and of the first one's derivative in the series' variable."""
    pieces = _PIECES + _HALF_PIECES
    values, positions = np.empty((2, pieces * _ORDERS, _CELLS * TERMS)), _nodes(pieces, _ORDERS).ravel()
    positions -= np.maximum(positions - _PIECES, 0) / 2
    _tabulate_student((_FIRST + _PIECE * positions) ** -2, _nodes(_CELLS, TERMS).ravel(), values)
    chebyshev = np.polynomial.chebyshev.chebvander(2 * _nodes(1, _ORDERS)[0] - 1, _ORDERS - 1)
    series = np.linalg.solve(chebyshev, values.reshape(2, pieces, _ORDERS, -1))
    there, back = _interpolate(series.reshape(2, pieces, _ORDERS, _CELLS, TERMS))
    slope = np.pad(np.polynomial.chebyshev.chebder(there, axis=1), ((0, 0), (0, 1), (0, 0), (0, 0)))
    slope[_PIECES:] *= 2
    return aligned(there), aligned(back), aligned(slope)


def student_map(kernel: Any) -> StudentMap:
    """The argument of one of the three Student kernels, with a table of its own."""
    table = aligned_zeros(_CELLS + 1, TERMS)
    table[-1] = np.nan
    which = (student_to_scores, scores_to_student, student_score_slopes).index(kernel)
    return StudentMap(_student_series()[which], table, np.full(1, np.nan))


@functools.cache
def cloglog_table(from_score: bool) -> Floats:
    function, least, cells = (
        (cloglog_of_score, _LEAST_SCORE, 128) if from_score else (score_of_cloglog, _LEAST_CLOGLOG, 256)
    )
    points = least + _nodes(cells, TERMS) / _QUARTERS
    values = np.reshape([function(point) for point in points.ravel().tolist()], points.shape)
    return aligned(np.vstack([_interpolate(values), np.full(TERMS, np.nan)]))
