"""The Gaussian and the Student pair copula."""

from demcmc.trace.functions import log, sqrt
from demcmc.trace.graph import Value
from spillover.distributions.scores import (
    Pair,
    Uniform,
    score_of_student,
    shrinkage,
    student_log_constant,
    student_of_score,
)


def gaussian_conditionals(rho: Value, a: Value, b: Value) -> tuple[Value, Value]:
    """The normal scores of a given b, and of b given a."""
    gain = 1 / sqrt((1 - rho) * (1 + rho))
    return gain * (a - rho * b), gain * (b - rho * a)


def gaussian_pair(rho: Value, a: Uniform, b: Uniform) -> Pair:
    a_given_b, b_given_a = gaussian_conditionals(rho, a.score, b.score)
    log_density = 0.5 * (a.score**2 - a_given_b**2) - 0.5 * log((1 - rho) * (1 + rho))
    return Pair(log_density, Uniform(a.graph, a_given_b), Uniform(a.graph, b_given_a))


def student_pair(rho: Value, nu: Value, a: Uniform, b: Uniform) -> Pair:
    """With x and y the t values of a and b, (x − ρ y) sqrt((ν + 1) / ((ν + y²)(1 − ρ²))) is t with ν + 1.

    c is that conditional density of x over its marginal one.
    """
    graph, gain = a.graph, sqrt((nu + 1) / (nu * (1 - rho) * (1 + rho)))
    x, y = student_of_score(graph, a.score, nu), student_of_score(graph, b.score, nu)
    of_x, of_y = shrinkage(x, nu), shrinkage(y, nu)
    x_given_y, y_given_x = gain * ((x - rho * y) * of_y), gain * ((y - rho * x) * of_x)
    of_both = shrinkage(x_given_y, nu + 1)
    constant = student_log_constant(nu + 1) - student_log_constant(nu) + log(gain)
    log_density = constant + (nu + 1) * log(of_both / of_x) + log(of_both * of_y)
    return Pair(log_density, *(Uniform(graph, score_of_student(graph, t, nu + 1)) for t in (x_given_y, y_given_x)))
