"""The shrunk VAR's errors, given its residuals.

Their scale matrix is inverse Wishart about a target, whose correlations are equal within each of a few classes of
pairs. Those correlations, the target's scales and the prior's degrees of freedom are all drawn too.
"""

import math
from typing import Any, NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.sampling.streams import Stream, chi_square, normal
from spillover.families.var.slices import dot, factorise, inner, outer, slice_sampler, solve_transposed, sum_of_logs

# A spread or a correlation s has the prior density |s|^(NEAR_ZERO − 1). Under a flat one, the bands of sparse
# networks lie too high.
NEAR_ZERO = 0.25
# One that would add less than this share to the total counts as 0. So no connectedness at all has a probability.
NEGLIGIBLE, _ALL_BUT_INFINITE = 0.002, 1e9
_MOST_WEIGHT = 1e7  # the prior's degrees of freedom beyond N − 1, whose inverse root is the correlations' spread
NU_RANGE = (2.1, 1000.0)  # within which 1 / ν is uniform


class Classes(NamedTuple):
    of_pairs: Ints  # (N, N); on the diagonal, the innermost class of each series
    signs: Floats  # (N,) of the series, under which the correlations of a class are alike


@inner
def effective(size: float, n: int) -> float:
    """Of a spread or a correlation among n series."""
    return size if n * size * size > NEGLIGIBLE else 0.0


@inner
def _effective_weight(weight: float, n: int) -> float:
    return weight if effective(1 / math.sqrt(weight), n) else _ALL_BUT_INFINITE


@inner
def _are_zero(levels: Floats, n: int) -> bool:
    total = 0.0
    for level in levels:
        total += abs(effective(level, n))
    return total == 0


@inner
def _fill_target(levels: Floats, scales: Floats, classes: Classes, target: Floats) -> None:
    """`scales` are the sds of what each series does not share: the data pin those down whatever the levels are."""
    n = len(scales)
    for i in range(n):
        target[i, i] = classes.signs[i] * scales[i] / math.sqrt(1 - effective(levels[classes.of_pairs[i, i]], n))
        for j in range(i):
            target[i, j] = target[i, i] * target[j, j] * effective(levels[classes.of_pairs[i, j]], n)
    for i in range(n):
        target[i, i] *= target[i, i]


@inner
def _log_evidence(degrees: float, squares: Floats, days: float, work: Floats) -> float:
    """With the scale matrix integrated out, but for the gamma functions, for the target in `work[0]`.

    `work[1]` becomes the root of the posterior's scale.
    """
    n = len(squares)
    for i in range(n):
        for j in range(i + 1):
            work[2, i, j] = degrees * work[0, i, j]
            work[1, i, j] = work[2, i, j] + squares[i, j]
    return (degrees * factorise(work[2], n) - (degrees + days) * factorise(work[1], n)) / 2


@slice_sampler
def _draw_log_weight(log_weight: float, squares: Any, days: float, work: Any, bonus: float) -> float:
    weight, total = math.exp(log_weight), -NEAR_ZERO * log_weight / 2
    if not 1 <= weight <= _MOST_WEIGHT:
        return -math.inf
    weight = _effective_weight(weight, len(squares))
    total += bonus * (weight == _ALL_BUT_INFINITE)
    for i in range(len(squares)):
        total += math.lgamma((weight + i + days) / 2) - math.lgamma((weight + i) / 2)
    return total + _log_evidence(weight + len(squares) - 1, squares, days, work)


@slice_sampler
def _draw_level(
    root: float, which: int, levels: Any, scales: Any, classes: Any, evidence: Any, bonus: float
) -> float:
    """As the power NEAR_ZERO of its size, with its sign, which is uniform."""
    levels[which] = math.copysign(abs(root) ** (1 / NEAR_ZERO), root)
    if abs(root) >= 1:
        return -math.inf
    _fill_target(levels, scales, classes, evidence[3][0])
    return _log_evidence(*evidence) + bonus * _are_zero(levels, len(scales))


@slice_sampler
def _draw_log_factor(log_factor: float, power: float, square: float, linear: float) -> float:
    factor = math.exp(log_factor)
    return power * log_factor - factor * (square * factor / 2 + linear)


@inner
def _draw_factors(stream: Stream, a: Floats, b: Floats, weight: float, power: float, x: Floats) -> None:
    """One pass from x = 1 for the density Π x_i^(power − 1) exp(−weight x'(a ∘ b)x / 2), by lower triangles."""
    for i in range(len(x)):
        x[i] = 1
    for i in range(len(x)):
        linear = 0.0
        for j in range(len(x)):
            linear += (j != i) * a[max(i, j), min(i, j)] * b[max(i, j), min(i, j)] * x[j]
        width = 6 / math.sqrt(power)
        x[i] = math.exp(_draw_log_factor(stream, 0.0, width, power, weight * a[i, i] * b[i, i], weight * linear))


@outer
def draw_precision(
    stream: Stream,
    squares: Floats,
    days: float,
    weight: float,
    levels: Floats,
    scales: Floats,
    pairs: Any,
    bonus: float,
    precision: Floats,
    work: Floats,
) -> tuple[float, bool]:
    """Renews `levels` and `scales`, and fills the lower triangle of `precision`.

    It returns a new weight, and whether there is no correlation at all, which has a `bonus` on its log prior.

    `squares` is the residuals' cross-product, with so many `days` as degrees of freedom. `pairs` is `Classes` as a
    plain tuple, and `work` is (3, N, N).
    """
    n, target, classes = len(scales), work[0], Classes(*pairs)
    is_tight = _effective_weight(weight, n) == _ALL_BUT_INFINITE
    evidence = _effective_weight(weight, n) + n - 1, squares, days, work
    for which in range(len(levels)):
        root = math.copysign(abs(levels[which]) ** NEAR_ZERO, levels[which])
        width = 4 / math.sqrt(min(days, weight + n)) if which else 1.0  # only the first may be near zero
        root = _draw_level(stream, root, width, which, levels, scales, classes, evidence, bonus * is_tight)
        levels[which] = math.copysign(abs(root) ** (1 / NEAR_ZERO), root)
    _fill_target(levels, scales, classes, target)
    is_zero = _are_zero(levels, n)
    weight = math.exp(_draw_log_weight(stream, math.log(weight), 16.0, squares, days, work, bonus * is_zero))
    degrees, columns = _effective_weight(weight, n) + n - 1, work[2]
    _log_evidence(degrees, squares, days, work)
    for j in range(n):  # Bartlett's decomposition
        for i in range(n):
            columns[j, i] = normal(stream) if i > j else 0.0
        columns[j, j] = math.sqrt(chi_square(stream, degrees + days - j))
        solve_transposed(work[1], columns[j])
    for i in range(n):
        for j in range(n):
            work[1, i, j] = columns[j, i]
    for i in range(n):
        for j in range(i + 1):
            precision[i, j] = dot(work[1, i], work[1, j])
    # The scales move given the precision, and then with it (Yu and Meng 2011). One of the two is quick.
    alone, together = work[1, 0], work[2, 0]
    _draw_factors(stream, target, precision, degrees, degrees, alone)
    _draw_factors(stream, squares, precision, 1.0, days, together)
    for i in range(n):
        scales[i] *= alone[i] / together[i]
        for j in range(i + 1):
            precision[i, j] *= together[i] * together[j]
    return weight, is_zero and degrees >= _ALL_BUT_INFINITE


@inner
def _log_t(nu: float, factor: float, distances: Floats, n: int) -> float:
    """The log density of all days, less their ln det, when the precision is multiplied by `factor`."""
    constant = math.lgamma((nu + n) / 2) - math.lgamma(nu / 2) + n / 2 * math.log(factor / (math.pi * nu))
    return len(distances) * constant - (nu + n) / 2 * sum_of_logs(factor / nu, distances)


@slice_sampler
def _draw_log_nu(log_nu: float, distances: Any, n: int) -> float:
    nu = math.exp(log_nu)
    return _log_t(nu, 1.0, distances, n) - log_nu if NU_RANGE[0] < nu < NU_RANGE[1] else -math.inf


@slice_sampler
def _draw_log_size(log_factor: float, nu: float, distances: Any, n: int) -> float:
    return _log_t(nu, math.exp(log_factor), distances, n)


@outer
def draw_tails(stream: Stream, distances: Floats, nu: float, n: int, weights: Floats) -> tuple[float, float, float]:
    """ν, a factor on the precision, and `_log_t` at those, with the days' weights integrated out; then the weights.

    `distances` holds each day's e'Pe.
    """
    nu = math.exp(_draw_log_nu(stream, math.log(nu), 3.0, distances, n))
    factor = math.exp(_draw_log_size(stream, 0.0, 8 / math.sqrt(len(distances)), nu, distances, n))
    for t in range(len(weights)):
        weights[t] = chi_square(stream, nu + n) / (nu + factor * distances[t])
    return nu, factor, _log_t(nu, factor, distances, n)
