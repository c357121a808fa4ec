"""The density of several proposals at once, for up to six series without closed markets or regressors."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel
from demcmc.vectors.lanes import aligned_zeros
from demcmc.vectors.routines import LANES, NARROW, Routine, run
from spillover.covariance import sweep as rows
from spillover.covariance.recursion import ABSENT, LOSSES, NEWS, OMEGA, PSI, RHO, Recursion, packed, vech_matrix
from spillover.covariance.sweep import Structure, sweep_for

MOST_SERIES = 6


class Batch(NamedTuple):
    """The routines, and the work arrays that `spillover.covariance.sweep` describes."""

    wide: Routine
    narrow: Routine
    own_residuals: bool
    shocks: Floats  # (T, N, LANES or 1)
    terms: Floats
    mixing: Floats
    constants: Floats
    sums: Floats
    term: Floats  # (M, M)


def make_batch(structure: Structure | None, returns: Floats) -> Batch:
    """For (T, N) returns. Without a structure it only fills its place."""
    (days, n), own = returns.shape if structure else (0, 1), bool(structure and structure.own_residuals)
    m = n * (n + 1) // 2
    shocks, constants = aligned_zeros(days, n, LANES if own else 1), aligned_zeros(6, m, LANES)
    shocks[...], constants[rows.INVERSE_DAYS] = returns[:days, :n, None], 1 / max(days, 1)
    wide, narrow = (sweep_for(structure, width) if structure else Routine(0) for width in (LANES, NARROW))
    terms, mixing = aligned_zeros(3, m, m, LANES), aligned_zeros(2, n, n, LANES)
    return Batch(wide, narrow, own, shocks, terms, mixing, constants, aligned_zeros(6, LANES), aligned_zeros(m, m))


@inner_kernel
def put_recursion(recursion: Recursion, batch: Batch, lane: int) -> None:
    """Copy a loaded recursion into a lane."""
    for term in range(3):
        if recursion.kinds[term] != ABSENT:
            vech_matrix(recursion, term, batch.term)
            for row in range(len(batch.term)):
                for column in range(len(batch.term)):
                    batch.terms[term, row, column, lane] = batch.term[row, column]
    for i in range(len(recursion.work)):
        for j in range(len(recursion.work)):
            for term in (NEWS, LOSSES):
                batch.mixing[term, i, j, lane] = recursion.mixing[term, i, j]
        for j in range(i + 1):
            for matrix in (OMEGA, RHO, PSI):
                batch.constants[matrix, packed(i, j), lane] = recursion.values[matrix, i, j]


@inner_kernel
def put_residuals(e: Floats, batch: Batch, lane: int) -> None:
    for t in range(e.shape[1]):
        for i in range(len(e)):
            batch.shocks[t, i, lane] = e[i, t]


@inner_kernel
def run_lanes(batch: Batch, count: int) -> None:
    arguments = (len(batch.shocks), batch.shocks, batch.terms, batch.mixing, batch.constants, batch.sums)
    run(batch.narrow if count <= NARROW else batch.wide, arguments)


@inner_kernel
def lane_log_likelihood(batch: Batch, lane: int, nu: float) -> float:
    """A lane's log-likelihood less its constant; `nu` is inf for normal errors."""
    sums = batch.sums[:, lane]
    distance = sums[rows.QUADRATIC]
    if not (
        sums[rows.LEAST_PIVOT] > 0
        and math.isfinite(distance + sums[rows.DETERMINANT_POWER] + sums[rows.TAILS_POWER])
    ):
        return -math.inf
    if nu < math.inf:
        distance = (nu + batch.shocks.shape[1]) * (
            math.log(sums[rows.TAILS]) + math.log(2) * sums[rows.TAILS_POWER]
        )
    return -(math.log(sums[rows.DETERMINANT]) + math.log(2) * sums[rows.DETERMINANT_POWER] + distance) / 2
