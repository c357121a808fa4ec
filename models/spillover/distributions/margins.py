"""Student's t and Hansen's (1994) skewed t, as margins of unit variance."""

from demcmc.trace.functions import exp, log, log1p, log_where, sqrt, where
from demcmc.trace.graph import Graph, Value
from spillover.distributions.scores import map_cloglog, score_of_student, student_log_constant


def hansen_shift(nu: Value, skew: Value) -> tuple[Value, Value]:
    """Hansen's a and b: the mean and the standard deviation of a unit t whose halves are scaled by 1 ∓ λ."""
    a = 4 * skew * exp(student_log_constant(nu)) * sqrt(nu * (nu - 2)) / (nu - 1)
    return a, sqrt(1 + 3 * skew * skew - a * a)


def student_margin(graph: Graph, eta: Value, nu: Value, skew: Value, counts: Value) -> tuple[Value, Value]:
    """The normal score of η, and ln f(η) where the point `counts`. `skew` is the number 0 for Student's t.

    x = sqrt(ν / (ν − 2)) (b η + a) / (1 ∓ λ) is Student's t on either side of zero, with mass (1 ∓ λ) / 2.
    """
    (a, b), stretch = hansen_shift(nu, skew), sqrt(nu / (nu - 2))
    centred = b * eta + a
    x = centred * where(centred < 0, stretch / (1 - skew), stretch / (1 + skew))
    z = score_of_student(graph, x, nu)
    if skew != 0:
        side = where(centred < 0, 1.0, -1.0)
        minus_log_tail = exp(map_cloglog(graph, side * z, from_score=True)) - where(side, log1p(-skew), log1p(skew))
        z = side * map_cloglog(graph, log(minus_log_tail), from_score=False)
    constant = student_log_constant(nu) + log(b * stretch)
    return z, constant * counts - 0.5 * (nu + 1) * log_where(counts, 1 + x * x / nu)
