"""The variances over the sample: Masuhr (2017), eq. 12.

    h_t = k + A h_{t-1} + A_same h_t + B r_t² + G r_{t-1}² + D x_t

Day after day, each step would wait for the one before. But the recursion is linear in h, so the sample is cut
into WIDTH stretches that run side by side, one in each vector lane. A first sweep finds where each would end
if it started from zero, which gives the true starts, and a second sweep runs from those. Day t of a stretch of
L days lies at the point (t mod L) WIDTH + t div L; the density does not care about the order.
"""

from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from spillover.distributions.lanes import WIDTH, aligned_zeros, inner, lean, load, spread, store, total, where

A, A_SAME, B, G = range(4)


class Places(NamedTuple):
    """Where the recursion's parameters lie in theta, or -1."""

    k: Ints  # (N,)
    links: Ints  # (4, N, N) A, A_same, B and G
    slopes: Ints  # (N, K) D


class Recursion(NamedTuple):
    """N zones and K regressors at P points. Rows of WIDTH + P begin with the day before each stretch."""

    places: Places
    variances: Floats  # (2 N + K, WIDTH + P) rows of h, followed by those of r² and of x
    residuals: Floats  # (N, P)
    closed: Floats  # (N, WIDTH + P) 1 where a zone is closed; no rows if none ever is
    terms: Any  # (M, 2) unsigned: a coefficient's place in theta, and where in `variances` its factor starts
    bounds: Any  # (N + 1,) unsigned: zone i has the terms from bounds[i] to bounds[i + 1]
    open_days: Floats  # (N,)
    presample: Floats  # (N,) the mean of r²
    days: int
    first: bool  # whether h on the first day is `presample`
    ends: Floats  # (N, WIDTH) work array
    carry: Floats  # (WIDTH, N, N) work array: d (a stretch's last h) / d (the h before it)


def day_points(days: int) -> Ints:
    """(T,) the point of each day."""
    stretch, step = np.divmod(np.arange(days), max(-(-days // WIDTH), 1))
    return step * WIDTH + stretch


def make_recursion(places: Places, residuals: Floats, is_open: Bools, regressors: Floats, first: bool) -> Recursion:
    """For `residuals` (N, T) with 0 where not `is_open`, and `regressors` (T, K)."""
    zones, days = residuals.shape
    points, length = day_points(days), WIDTH * (1 + max(-(-days // WIDTH), 1))
    grid = aligned_zeros(2 * zones + regressors.shape[1], length)
    grid[2 * zones :, WIDTH + points] = regressors.T
    closed = aligned_zeros(0 if is_open.all() else zones, length)
    if len(closed):
        closed[:, WIDTH + points] = ~is_open
        closed[:, 1:WIDTH] = closed[:, -WIDTH:-1]
    terms, bounds = [], [0]
    for i in range(zones):
        # The terms that wait for a variance come last. Each is (coefficients, first row, 0 for yesterday).
        links = places.links[:, i]
        groups = (places.slopes[i], 2 * zones, 1), (links[G], zones, 0), (links[B], zones, 1), (links[A], 0, 0)
        for group, row, today in (*groups, (links[A_SAME], 0, 1)):
            order = sorted(np.flatnonzero(group >= 0), key=lambda j: j != i)
            terms += [(group[j], (row + j) * length + today * WIDTH) for j in order]
        bounds.append(len(terms))
    recursion = Recursion(
        places,
        grid,
        aligned_zeros(zones, length - WIDTH),
        closed,
        np.array(terms, np.uint64).reshape(-1, 2),
        np.array(bounds, np.uint64),
        np.maximum(is_open.sum(axis=1), 1.0),
        np.zeros(zones),
        days,
        first,
        aligned_zeros(zones, WIDTH),
        np.zeros((WIDTH, zones, zones)),
    )
    set_residuals(recursion, residuals)
    return recursion


@lean
def set_residuals(recursion: Recursion, residuals: Floats) -> None:
    """Take in (N, T) residuals, which are 0 where a zone is closed."""
    zones, points = recursion.residuals.shape
    steps = points // WIDTH
    for i in range(zones):
        r, squares, sums = recursion.residuals[i], recursion.variances[zones + i], spread(0.0)
        for stretch in range(WIDTH):
            days = residuals[i][stretch * steps : (stretch + 1) * steps]
            for step in range(len(days)):
                r[step * WIDTH + stretch] = days[step]
        for at in range(0, points, WIDTH):
            square = load(r, at) * load(r, at)
            store(squares, WIDTH + at, square)
            sums += square
        squares[0] = recursion.presample[i] = total(sums) / recursion.open_days[i]
        for stretch in range(1, WIDTH):
            squares[stretch] = squares[points + stretch - 1]


@inner
def _sweep(theta: Floats, recursion: Recursion) -> None:
    """Run every stretch from the variances that stand before it. A closed zone's h stands in for its r²."""
    grid, terms, bounds, closed = recursion.variances, recursion.terms, recursion.bounds, recursion.closed
    zones, length = len(recursion.presample), grid.shape[1]
    for at in range(-WIDTH if len(closed) else 0, length - WIDTH, WIDTH):
        for i in range(zones):
            here = i * length + WIDTH + at
            if at >= 0:
                h = spread(theta[np.uint64(recursion.places.k[i])])
                for m in range(bounds[i], bounds[i + 1]):
                    h += theta[terms[m, 0]] * load(grid, np.int64(terms[m, 1]) + at)
                store(grid, here, h)
                if at == 0 and recursion.first:
                    grid[i, WIDTH] = recursion.presample[i]
            if len(closed):
                square = here + zones * length
                store(grid, square, where(load(closed, here) > 0.0, load(grid, here), load(grid, square)))


@inner
def _start_stretches(recursion: Recursion, unit: int) -> None:
    """The first stretch starts from the presample, and the others from zero but for the zone `unit`."""
    for i in range(len(recursion.presample)):
        store(recursion.variances[i], 0, spread(recursion.presample[i] if i == unit else 0.0))
        recursion.variances[i, 0] = recursion.presample[i]


@inner
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            value = 0.0
            for k in range(len(left)):
                value += left[i, k] * right[k, j]
            product[i, j] = value


@inner
def _constant_carry(theta: Floats, links: Ints, steps: int, work: Floats) -> None:
    """work[0] = ((I − A_same)⁻¹ A)^steps, by squaring."""
    zones, day, power = links.shape[1], work[1], 1
    for i in range(zones):
        for j in range(zones):
            value = theta[links[A, i, j]] if links[A, i, j] >= 0 else 0.0
            for k in range(i):
                if links[A_SAME, i, k] >= 0:
                    value += theta[links[A_SAME, i, k]] * day[k, j]
            day[i, j] = work[0, i, j] = value
    while 2 * power <= steps:
        power *= 2
    while power > 1:
        power //= 2
        _multiply(work[0], work[0], work[2])
        if steps & power:
            _multiply(work[2], day, work[0])
        else:
            for i in range(zones):
                for j in range(zones):
                    work[0, i, j] = work[2, i, j]


@inner
def run_recursion(theta: Floats, recursion: Recursion) -> None:
    """Fill the first N rows of `recursion.variances`. The points that are no day get h = 1."""
    grid, ends, carry = recursion.variances, recursion.ends, recursion.carry
    zones, points = recursion.residuals.shape
    # Holidays give each stretch its own carry, which one more sweep a zone measures.
    for unit in range(-1, len(recursion.closed)):
        _start_stretches(recursion, unit)
        _sweep(theta, recursion)
        for i in range(zones):
            if unit < 0:
                store(ends[i], 0, load(grid[i], points))
            else:
                for stretch in range(WIDTH):
                    carry[stretch, i, unit] = (grid[i, points + stretch] - ends[i, stretch]) / grid[unit, stretch]
    if not len(recursion.closed):
        _constant_carry(theta, recursion.places.links, points // WIDTH, carry)
    for stretch in range(WIDTH - 1):
        own = stretch if len(recursion.closed) else 0
        for i in range(zones):
            h = ends[i, stretch]
            for j in range(zones if stretch else 0):
                h += carry[own, i, j] * grid[j, stretch]
            grid[i, stretch + 1] = h
    _sweep(theta, recursion)
    stretch, step = divmod(recursion.days, points // WIDTH)
    while stretch < WIDTH:
        for i in range(zones):
            grid[i, WIDTH + step * WIDTH + stretch] = 1.0
        stretch, step = (stretch, step + 1) if (step + 1) * WIDTH < points else (stretch + 1, 0)
