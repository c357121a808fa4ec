"""The variances over the sample: Masuhr (2017), eq. 12.

    h_t = k + A h_{t-1} + A_same h_t + B r_t² + G r_{t-1}² + D x_t

Day after day, each step would wait for the one before. But the recursion is linear in h, so the sample is cut
into WIDTH stretches that run side by side, one in each vector lane. A first sweep finds where each would end
if it started from zero, which gives the true starts, and a second sweep runs from those. Day t of a stretch of
L days lies at the point (t mod L) WIDTH + t div L; the density does not care about the order.
"""

from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.vectors.lanes import WIDTH, aligned_zeros, broadcast, inner, lean, load, store, total
from demcmc.vectors.routines import Routine, run
from spillover.zones.sweep import ENDS, NORMAL, PRODUCTS, VARIANCES, Structure, Term, sweep_for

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
    sweeps: tuple[Routine, ...]  # for ENDS, VARIANCES and NORMAL; see `spillover.zones.sweep`
    whole_steps: int  # how many are days in every stretch
    marks: Floats
    sums: Floats
    open_days: Floats  # (N,)
    presample: Floats  # (N,) the mean of r²
    days: int
    ends: Floats  # (N, WIDTH) work array
    carry: Floats  # (WIDTH, N, N) work array: d (a stretch's last h) / d (the h before it)


def day_points(days: int) -> Ints:
    """(T,) the point of each day."""
    stretch, step = np.divmod(np.arange(days), max(-(-days // WIDTH), 1))
    return step * WIDTH + stretch


def _terms(places: Places, i: int) -> tuple[Term, ...]:
    """Zone i's terms. Those that wait for a variance come last."""
    zones, links = len(places.k), places.links[:, i]
    known = (places.slopes[i], 2 * zones, True), (links[G], zones, False), (links[B], zones, True)
    return tuple(
        Term(int(group[j]), row + j, today)
        for group, row, today in (*known, (links[A], 0, False), (links[A_SAME], 0, True))
        for j in sorted(np.flatnonzero(group >= 0).tolist(), key=lambda j: j != i)
    )


def make_recursion(
    places: Places, residuals: Floats, is_open: Bools, regressors: Floats, *, first: bool, normal: bool
) -> Recursion:
    """For `residuals` (N, T) with 0 where not `is_open`, and `regressors` (T, K). `normal` asks for that sweep."""
    zones, days = residuals.shape
    points, length = day_points(days), WIDTH * (1 + max(-(-days // WIDTH), 1))
    grid = aligned_zeros(2 * zones + regressors.shape[1], length)
    grid[2 * zones :, WIDTH + points] = regressors.T
    closed = aligned_zeros(0 if is_open.all() else zones, length)
    if len(closed):
        closed[:, WIDTH + points] = ~is_open
        closed[:, 1:WIDTH] = closed[:, -WIDTH:-1]
    terms = tuple(_terms(places, i) for i in range(zones))
    structure = Structure(tuple(places.k.tolist()), terms, bool(len(closed)), first)
    lengths, marks = np.bincount(points % WIDTH, minlength=WIDTH), aligned_zeros(2, WIDTH)
    marks[0], marks[1, 0] = lengths - lengths.min(), -1
    recursion = Recursion(
        places,
        grid,
        aligned_zeros(zones, length - WIDTH),
        closed,
        (
            sweep_for(structure, ENDS),
            sweep_for(structure, VARIANCES),
            sweep_for(structure, NORMAL) if normal else Routine(0),
        ),
        int(lengths.min()),
        marks,
        aligned_zeros(PRODUCTS + zones * (zones + 1) // 2, WIDTH),
        np.maximum(is_open.sum(axis=1), 1.0),
        np.zeros(zones),
        days,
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
        r, squares, sums = recursion.residuals[i], recursion.variances[zones + i], broadcast(0.0)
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
def sweep(which: Routine, theta: Floats, recursion: Recursion) -> None:
    """Run every stretch from the variances that stand before it."""
    steps, grid, r = recursion.residuals.shape[1] // WIDTH, recursion.variances, recursion.residuals
    run(which, (steps, recursion.whole_steps, theta, grid, r, recursion.closed, recursion.marks, recursion.sums))


@inner
def _start_stretches(recursion: Recursion, unit: int) -> None:
    """The first stretch starts from the presample, and the others from zero but for the zone `unit`."""
    for i in range(len(recursion.presample)):
        store(recursion.variances[i], 0, broadcast(recursion.presample[i] if i == unit else 0.0))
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
def find_starts(theta: Floats, recursion: Recursion) -> None:
    """Set the variances that stand before each stretch."""
    grid, ends, carry = recursion.variances, recursion.ends, recursion.carry
    zones, points = recursion.residuals.shape
    # Holidays give each stretch its own carry, which one more sweep a zone measures.
    for unit in range(-1, len(recursion.closed)):
        _start_stretches(recursion, unit)
        sweep(recursion.sweeps[ENDS], theta, recursion)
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


@inner
def run_recursion(theta: Floats, recursion: Recursion) -> None:
    """Fill the first N rows of `recursion.variances`. The points that are no day get h = 1."""
    grid = recursion.variances
    zones, points = recursion.residuals.shape
    find_starts(theta, recursion)
    sweep(recursion.sweeps[VARIANCES], theta, recursion)
    stretch, step = divmod(recursion.days, points // WIDTH)
    while stretch < WIDTH:
        for i in range(zones):
            grid[i, WIDTH + step * WIDTH + stretch] = 1.0
        stretch, step = (stretch, step + 1) if (step + 1) * WIDTH < points else (stretch + 1, 0)
