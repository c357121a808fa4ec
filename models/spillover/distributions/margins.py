"""Margins of unit variance: normal, Student t, and Hansen's (1994) skewed t.

Each kernel takes one zone over all days, writes its normal scores, and adds ln f(η) − ½ ln h to each day's log
density, where η = r / sqrt(h).
"""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.vectors.elementary import LN_2PI, exp, log, rsqrt
from demcmc.vectors.lanes import WIDTH, Lanes, inlined, inner, lean, load, magnitude, store, where
from spillover.distributions.maps import (
    CloglogMaps,
    StudentMaps,
    cloglog_from_score,
    prepare,
    score_from_cloglog,
    score_from_student,
)
from spillover.distributions.tails import student_log_constant


class Series(NamedTuple):
    """One zone. Every array has one entry a day."""

    residuals: Floats
    variances: Floats  # positive
    counted: Floats  # 1 where the day counts, else 0
    scores: Floats  # written
    logs: Floats  # added to


@inlined
def _put(series: Series, at: int, score: Lanes, log_density: Lanes) -> None:
    store(series.scores, at, score)
    store(series.logs, at, load(series.logs, at) + load(series.counted, at) * log_density)


@inner
def normal_margin(series: Series) -> None:
    for at in range(0, len(series.logs), WIDTH):
        h = load(series.variances, at)
        eta = load(series.residuals, at) * rsqrt(h)
        _put(series, at, eta, -0.5 * (LN_2PI + eta * eta + log(h)))


@lean
def hansen_shift(nu: float, skew: float) -> tuple[float, float]:
    """Hansen's a and b: the mean and the standard deviation of a unit t whose halves are scaled by 1 ∓ λ."""
    a = 4 * skew * math.exp(student_log_constant(nu)) * math.sqrt(nu * (nu - 2)) / (nu - 1)
    return a, math.sqrt(1 + 3 * skew * skew - a * a)


@inner
def student_margin(
    series: Series, nu: float, skew: float, slot: int, student: StudentMaps, cloglog: CloglogMaps | None
) -> None:
    """x = sqrt(ν / (ν − 2)) (b η + a) / (1 ∓ λ) is Student's t on either side of zero, with mass (1 ∓ λ) / 2."""
    prepare(student, student.to_score, slot, nu)
    table, stretch = student.tables[slot], math.sqrt(nu / (nu - 2))
    a, b = hansen_shift(nu, skew)
    constant = student_log_constant(nu) + math.log(b * stretch)
    log_left, log_right = math.log1p(-skew), math.log1p(skew)
    for at in range(0, len(series.logs), WIDTH):
        inverse_sd = rsqrt(load(series.variances, at))
        x = b * load(series.residuals, at) * inverse_sd + a
        x *= where(x < 0.0, stretch / (1 - skew), stretch / (1 + skew))
        z = score_from_student(x, table, nu)
        if cloglog is not None and skew != 0:
            minus_log_tail = exp(cloglog_from_score(-magnitude(z), cloglog)) - where(x < 0.0, log_left, log_right)
            z = where(x < 0.0, 1.0, -1.0) * score_from_cloglog(log(minus_log_tail), cloglog)
        _put(series, at, z, constant + log(inverse_sd) - 0.5 * (nu + 1) * log(1.0 + x * x * (1 / nu)))
