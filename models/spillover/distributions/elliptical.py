"""The Gaussian and the Student pair copula, on normal scores."""

import math
from typing import NamedTuple

from demcmc.arrays import Floats
from demcmc.vectors.elementary import log, rsqrt
from demcmc.vectors.lanes import WIDTH, any_nan, inner, lane, load, store, with_lane
from spillover.distributions.maps import StudentMaps, prepare, score_from_student, student_from_score
from spillover.distributions.tails import log1p_exp, score_to_student, student_log_constant, student_to_score


class Pair(NamedTuple):
    """One edge of a vine over all days. A conditional score may overwrite its input; an empty one is not needed."""

    a: Floats  # normal scores of the earlier zone
    b: Floats
    a_given_b: Floats  # written: the normal score of the h-function
    b_given_a: Floats
    logs: Floats  # written: ln c


@inner
def gaussian_pair(pair: Pair, rho: float) -> None:
    gain = 1 / math.sqrt((1 - rho) * (1 + rho))
    constant = math.log(gain)
    for at in range(0, len(pair.logs), WIDTH):
        a, b = load(pair.a, at), load(pair.b, at)
        a_given_b = gain * (a - rho * b)
        store(pair.logs, at, constant + 0.5 * (a * a - a_given_b * a_given_b))
        if len(pair.a_given_b):
            store(pair.a_given_b, at, a_given_b)
        if len(pair.b_given_a):
            store(pair.b_given_a, at, gain * (b - rho * a))


@inner
def student_pair(pair: Pair, rho: float, nu: float, slot: int, maps: StudentMaps) -> None:
    """With x and y the t values of a and b, (x − ρ y) sqrt((ν + 1) / ((ν + y²)(1 − ρ²))) is t with ν + 1.

    It uses two slots of `maps`.
    """
    prepare(maps, maps.from_score, slot, nu)
    if len(pair.a_given_b) or len(pair.b_given_a):
        prepare(maps, maps.to_score, slot + 1, nu + 1)
    to_student, to_score = maps.tables[slot], maps.tables[slot + 1]
    gain = math.sqrt((nu + 1) / (nu * (1 - rho) * (1 + rho)))
    constant = student_log_constant(nu + 1) - student_log_constant(nu) + math.log(gain)
    for at in range(0, len(pair.logs), WIDTH):
        a, b = load(pair.a, at), load(pair.b, at)
        x, y = student_from_score(a, to_student), student_from_score(b, to_student)
        wide_x, wide_y = 1.0 + x * x * (1 / nu), 1.0 + y * y * (1 / nu)
        shrink_y = rsqrt(wide_y)
        x_given_y = gain * (x - rho * y) * shrink_y
        # c is the conditional density of x over its marginal one.
        wide = 1.0 + x_given_y * x_given_y * (1 / (nu + 1))
        logs = constant + 0.5 * (nu + 1) * log(wide_x / wide) + 0.5 * log(shrink_y * shrink_y / wide)
        a_given_b, b_given_a = a, b
        if len(pair.a_given_b):
            a_given_b = score_from_student(x_given_y, to_score, nu + 1)
        if len(pair.b_given_a):
            b_given_a = score_from_student(gain * (y - rho * x) * rsqrt(wide_x), to_score, nu + 1)
        if any_nan(logs):
            for i in range(WIDTH):
                if math.isnan(lane(logs, i)):
                    far = _far_student(lane(a, i), lane(b, i), rho, nu, gain)
                    logs = with_lane(logs, i, constant + far[0])
                    a_given_b, b_given_a = with_lane(a_given_b, i, far[1]), with_lane(b_given_a, i, far[2])
        store(pair.logs, at, logs)
        if len(pair.a_given_b):
            store(pair.a_given_b, at, a_given_b)
        if len(pair.b_given_a):
            store(pair.b_given_a, at, b_given_a)


@inner
def _far_student(a: float, b: float, rho: float, nu: float, gain: float) -> tuple[float, float, float]:
    """One day of `student_pair` in logarithms: ln c less its constant, and both conditional scores."""
    log_x, log_y = score_to_student(abs(a), nu), score_to_student(abs(b), nu)
    top = max(log_x, log_y)
    x, y = math.copysign(math.exp(log_x - top), a), math.copysign(math.exp(log_y - top), b)
    wide_x, wide_y = log1p_exp(2 * log_x - math.log(nu)), log1p_exp(2 * log_y - math.log(nu))
    x_given_y = top + math.log(gain * abs(x - rho * y)) - 0.5 * wide_y
    y_given_x = top + math.log(gain * abs(y - rho * x)) - 0.5 * wide_x
    wide = log1p_exp(2 * x_given_y - math.log(nu + 1))
    return (
        0.5 * (nu + 1) * (wide_x - wide) - 0.5 * (wide_y + wide),
        math.copysign(student_to_score(x_given_y, nu + 1), x - rho * y),
        math.copysign(student_to_score(y_given_x, nu + 1), y - rho * x),
    )
