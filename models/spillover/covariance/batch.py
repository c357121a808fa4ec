"""The density of several proposals at once, for two to four series without closed markets or regressors."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.jit import inner_kernel
from spillover.covariance import sweep as rows
from spillover.covariance.recursion import ABSENT, LOSSES, OMEGA, PSI, RHO, Recursion, packed, vech_matrix
from spillover.covariance.sweep import sweep

BATCHED_SERIES = (2, 3, 4)


class Batch(NamedTuple):
    """Work arrays, as `sweep` takes them. `residuals` has no days where the mean is constant."""

    returns: Floats
    residuals: Floats
    terms: Floats
    constants: Floats
    sums: Floats
    term: Floats  # (M, M)


@inner_kernel
def put_recursion(recursion: Recursion, batch: Batch, lane: int) -> None:
    """Copy a loaded recursion into a lane."""
    for term in range(3):
        if recursion.kinds[term] != ABSENT:
            vech_matrix(recursion, term, batch.term)
            for row in range(len(batch.term)):
                for column in range(len(batch.term)):
                    batch.terms[term, row, column, lane] = batch.term[row, column]
    for i in range(len(batch.returns)):
        for j in range(i + 1):
            for matrix in (OMEGA, RHO, PSI):
                batch.constants[matrix, packed(i, j), lane] = recursion.values[matrix, i, j]


@inner_kernel
def put_residuals(e: Floats, batch: Batch, lane: int) -> None:
    for t in range(e.shape[1]):
        for i in range(len(e)):
            batch.residuals[t, i, lane] = e[i, t]


@inner_kernel
def run_lanes(recursion: Recursion, batch: Batch, backcast: bool, student: bool) -> None:
    flags = (recursion.kinds[LOSSES] != ABSENT, recursion.correlated, backcast, student, len(batch.residuals) > 0)
    if len(batch.returns) == 2:
        sweep(2, flags, batch.returns, batch.residuals, batch.terms, batch.constants, batch.sums)
    elif len(batch.returns) == 3:
        sweep(3, flags, batch.returns, batch.residuals, batch.terms, batch.constants, batch.sums)
    else:
        sweep(4, flags, batch.returns, batch.residuals, batch.terms, batch.constants, batch.sums)


@inner_kernel
def lane_log_likelihood(batch: Batch, lane: int, nu: float) -> float:
    """A lane's log-likelihood less its constant; `nu` is inf for normal errors."""
    sums = batch.sums[:, lane]
    distance = sums[rows.QUADRATIC]
    if not (sums[rows.LEAST_PIVOT] > 0 and distance < math.inf):
        return -math.inf
    if nu < math.inf:
        distance = (nu + len(batch.returns)) * (math.log(sums[rows.TAILS]) + math.log(2) * sums[rows.TAILS_POWER])
    return -(math.log(sums[rows.DETERMINANT]) + math.log(2) * sums[rows.DETERMINANT_POWER] + distance) / 2
