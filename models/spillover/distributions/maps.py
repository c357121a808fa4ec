"""Tabulated maps to and from normal scores z = Φ⁻¹(u).

A vine passes normal scores from edge to edge in place of probabilities: they keep both tails exact, and 1 − u
is just −z. Each map is a table of polynomials of degree 7, good to about 1e-12. A table's last row is NaN and
catches whatever lies beyond it, which then goes to the exact functions of `tails`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.vectors.lanes import (
    TERMS,
    WIDTH,
    Lanes,
    aligned,
    aligned_zeros,
    any_nan,
    broadcast,
    inlined,
    inner,
    lane,
    lean,
    load,
    magnitude,
    piecewise,
    split,
    store,
    where,
    with_lane,
    with_sign,
)
from spillover.distributions.tails import cloglog_of_score, score_of_cloglog, score_to_student, student_to_score

# Student maps are odd. A cell is an eighth of an octave of 1 + |x|, or an eighth of a unit of |z|.
_CELLS, _FINENESS = 64, 8.0
# Their coefficients are Chebyshev series in 1 / sqrt(ν), on equal pieces of that from ν = 2 to ν = 64.
_PIECES, _ORDERS = 12, 12
_FIRST, _PIECE = 2**-0.5, (64**-0.5 - 2**-0.5) / _PIECES
# A cell of the other two maps is a quarter of a unit, for z in [−16, 16) and g in [−60, 4).
_QUARTERS, _LEAST_SCORE, _LEAST_CLOGLOG = 4.0, -16.0, -60.0


class StudentMaps(NamedTuple):
    to_score: Floats  # (pieces, orders, cells, TERMS)
    from_score: Floats  # the same
    tables: Floats  # (slots, cells + 1, TERMS) work array: each slot holds one map at one ν
    built: Floats  # (slots,) that ν


class CloglogMaps(NamedTuple):
    """Between z and g = ln(−ln u), in which the Archimedean copulas keep both tails."""

    from_score: Floats  # (cells + 1, TERMS)
    to_score: Floats


@inlined
def _look_up(table: Floats, position: Lanes) -> Lanes:
    beyond = float(len(table) - 1)
    return piecewise(table, where(position < beyond, where(position < 0.0, beyond, position), beyond))


@inner
def prepare(maps: StudentMaps, series: Floats, slot: int, nu: float) -> None:
    """Sum a map's series at ν into `maps.tables[slot]`: a few hundred vector operations, and no quantile."""
    if maps.built[slot] == nu:
        return
    maps.built[slot] = nu
    table, size = maps.tables[slot], _CELLS * TERMS
    position = (nu**-0.5 - _FIRST) / _PIECE
    if not 0 <= position < _PIECES:
        for at in range(0, size, WIDTH):
            store(table, at, broadcast(math.nan))
        return
    piece, s = series[int(position)], 2 * (position - int(position)) - 1
    for at in range(0, size, WIDTH):
        value, older, weight = load(piece, at), 1.0, s
        for order in range(1, _ORDERS):
            value += weight * load(piece, order * size + at)
            older, weight = weight, 2 * s * weight - older
        store(table, at, value)


@inner
def score_from_student(x: Lanes, table: Floats, nu: float) -> Lanes:
    mantissa, octave = split(1.0 + magnitude(x), 1.0)
    z = _look_up(table, _FINENESS * (octave + mantissa - 1.0))
    if any_nan(z):
        for i in range(WIDTH):
            if math.isnan(lane(z, i)):
                z = with_lane(z, i, student_to_score(math.log(abs(lane(x, i))), nu))
    return with_sign(z, x)


@inlined
def student_from_score(z: Lanes, table: Floats) -> Lanes:
    """NaN beyond the table, where x may not fit in a double."""
    return with_sign(_look_up(table, _FINENESS * magnitude(z)), z)


@inner
def _cloglog_map(given: Lanes, table: Floats, least: float) -> Lanes:
    """Either direction; where the table starts tells which."""
    found = _look_up(table, _QUARTERS * (given - least))
    if any_nan(found):
        for i in range(WIDTH):
            if math.isnan(lane(found, i)):
                x = lane(given, i)
                found = with_lane(found, i, cloglog_of_score(x) if least == _LEAST_SCORE else score_of_cloglog(x))
    return found


@inlined
def cloglog_from_score(z: Lanes, maps: CloglogMaps) -> Lanes:
    return _cloglog_map(z, maps.from_score, _LEAST_SCORE)


@inlined
def score_from_cloglog(g: Lanes, maps: CloglogMaps) -> Lanes:
    return _cloglog_map(g, maps.to_score, _LEAST_CLOGLOG)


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
def _student_series() -> Floats:
    values = np.empty((2, _PIECES * _ORDERS, _CELLS * TERMS))
    _tabulate_student(
        (_FIRST + _PIECE * _nodes(_PIECES, _ORDERS).ravel()) ** -2, _nodes(_CELLS, TERMS).ravel(), values
    )
    chebyshev = np.polynomial.chebyshev.chebvander(2 * _nodes(1, _ORDERS)[0] - 1, _ORDERS - 1)
    series = np.linalg.solve(chebyshev, values.reshape(2, _PIECES, _ORDERS, -1))
    return aligned(_interpolate(series.reshape(2, _PIECES, _ORDERS, _CELLS, TERMS)))


def student_maps(slots: int) -> StudentMaps:
    tables = aligned_zeros(slots, _CELLS + 1, TERMS)
    tables[:, -1] = np.nan
    return StudentMaps(_student_series()[0], _student_series()[1], tables, np.full(slots, np.nan))


@functools.cache
def cloglog_maps() -> CloglogMaps:
    tables = []
    for function, least, cells in ((cloglog_of_score, _LEAST_SCORE, 128), (score_of_cloglog, _LEAST_CLOGLOG, 256)):
        points = least + _nodes(cells, TERMS) / _QUARTERS
        values = np.reshape([function(point) for point in points.ravel().tolist()], points.shape)
        tables.append(aligned(np.vstack([_interpolate(values), np.full(TERMS, np.nan)])))
    return CloglogMaps(*tables)


@lean
def _map_in_place(values: Floats, nu: float, maps: StudentMaps, to_score: bool) -> None:
    prepare(maps, maps.to_score if to_score else maps.from_score, len(maps.built) - 1, nu)
    for at in range(0, len(values), WIDTH):
        given = load(values, at)
        if to_score:
            store(values, at, score_from_student(given, maps.tables[-1], nu))
            continue
        store(values, at, student_from_score(given, maps.tables[-1]))
        for i in range(WIDTH):
            if math.isnan(values[at + i]):
                z = lane(given, i)
                values[at + i] = math.copysign(math.exp(score_to_student(abs(z), nu)), z)


def _mapped(values: Floats, nu: float, to_score: bool) -> Floats:
    padded = np.append(values, np.zeros(-len(values) % WIDTH))
    _map_in_place(padded, float(nu), student_maps(1), to_score)
    return padded[: len(values)]


def student_scores(x: Floats, nu: float) -> Floats:
    """Φ⁻¹(T_ν(x)) for a vector."""
    return _mapped(x, nu, to_score=True)


def student_values(z: Floats, nu: float) -> Floats:
    """T_ν⁻¹(Φ(z)) for a vector."""
    return _mapped(z, nu, to_score=False)
