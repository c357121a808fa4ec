"""The tabulated maps as traced functions, with their derivatives."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from demcmc.trace.external import External
from demcmc.trace.functions import exp, lgamma, log, sqrt, where
from demcmc.trace.graph import Graph, Value
from spillover.distributions import maps
from spillover.distributions.tails import LN_2PI


def normal_log_density(z: Value) -> Value:
    return -0.5 * (z * z) - 0.5 * LN_2PI


def student_log_constant(nu: Value) -> Value:
    """ln of the t density at zero."""
    return lgamma(0.5 * (nu + 1)) - lgamma(0.5 * nu) - 0.5 * log(nu * math.pi)


def shrinkage(x: Value, nu: Value) -> Value:
    """1 / sqrt(1 + x² / ν), also where x² overflows: 40 normal sds are a t value of 1e165 at ν = 2.1."""
    scale = where(abs(x) < 1e100, 1.0, 1e-150)
    return scale / sqrt(scale * scale + (scale * x) ** 2 / nu)


def _student(kernel: Any, graph: Graph, nu: Value, given: Value, pull_back: Any = None) -> Value:
    return External(kernel, 1, (maps.student_map(kernel),), pull_back)(graph, [nu], [given])[0]


def _student_slopes(x: Value, z: Value, nu: Value) -> tuple[Value, Value]:
    """ln ∂z/∂x, which is the ratio of the densities, and ∂z/∂ν."""
    log_density = student_log_constant(nu) + (nu + 1) * log(shrinkage(x, nu))
    return log_density - normal_log_density(z), _student(maps.student_score_slopes, z.graph, nu, x)


def score_of_student(graph: Graph, x: Value, nu: Value) -> Value:
    """z = Φ⁻¹(T_ν(x))."""

    def pull_back(numbers: Any, columns: Any, results: Sequence[Value], slopes: Sequence[Value]) -> list[Value]:
        log_slope, in_nu = _student_slopes(x, results[0], nu)
        return [slopes[0] * in_nu, slopes[0] * exp(log_slope)]

    return _student(maps.student_to_scores, graph, nu, x, pull_back)


def student_of_score(graph: Graph, z: Value, nu: Value) -> Value:
    """x = T_ν⁻¹(Φ(z))."""

    def pull_back(numbers: Any, columns: Any, results: Sequence[Value], slopes: Sequence[Value]) -> list[Value]:
        log_slope, in_nu = _student_slopes(results[0], z, nu)
        in_z = slopes[0] * exp(-log_slope)
        return [-in_z * in_nu, in_z]

    return _student(maps.scores_to_student, graph, nu, z, pull_back)


def map_cloglog(graph: Graph, given: Value, *, from_score: bool) -> Value:
    """g = ln(−ln Φ(z)) from z, or the reverse."""

    def pull_back(numbers: Any, columns: Any, results: Sequence[Value], slopes: Sequence[Value]) -> list[Value]:
        z, g = (given, results[0]) if from_score else (results[0], given)
        log_slope = normal_log_density(z) + exp(g) - g
        return [-slopes[0] * exp(log_slope if from_score else -log_slope)]

    args = maps.cloglog_table(from_score), from_score
    return External(maps.map_cloglog, 1, args, pull_back)(graph, [], [given])[0]


class Uniform:
    """A uniform variable u on its way through a vine, as its normal score z or as ln(−ln Φ(sign z)).

    Each form is looked up only if an edge needs it, so one Archimedean edge feeds the next directly.
    """

    def __init__(self, graph: Graph, score: Value = None, *, cloglog: Value = None, sign: Value = 1.0) -> None:
        self.graph, self._score, self._sign = graph, score, sign
        self._cloglogs = {} if cloglog is None else {sign: cloglog}

    @cached_property
    def score(self) -> Value:
        if self._score is not None:
            return self._score
        return self._sign * map_cloglog(self.graph, self._cloglogs[self._sign], from_score=False)

    def cloglog(self, sign: Value) -> Value:
        if sign not in self._cloglogs:
            self._cloglogs[sign] = map_cloglog(self.graph, sign * self.score, from_score=True)
        return self._cloglogs[sign]


class Pair(NamedTuple):
    """What a pair copula makes of the earlier zone's a and the later zone's b."""

    log_density: Value
    a_given_b: Uniform  # the h-functions
    b_given_a: Uniform
