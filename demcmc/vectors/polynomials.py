"""Polynomials for the elementary functions."""

from numpy.polynomial import Chebyshev, Polynomial


def economised(taylor: list[float], lower: float, upper: float, terms: int) -> tuple[float, ...]:
    """A shorter polynomial that is as good on an interval, by cutting its Chebyshev series."""
    series = Polynomial(taylor).convert(domain=[lower, upper], kind=Chebyshev)
    return tuple(map(float, series.truncate(terms).convert(kind=Polynomial).coef))
