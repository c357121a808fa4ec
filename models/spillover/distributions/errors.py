"""Error distributions: normal, and multivariate t scaled so that H_t is the covariance.

Both see a day only through q = e' H⁻¹ e, ln det H and the number n of markets, all taken over the open markets.
"""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import exp, lgamma, log, sqrt
from demcmc.trace.graph import Value
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field

ErrorName = Literal["normal", "t"]
NU_LIMITS = (2.1, 50.0)


def error_fields(name: ErrorName) -> list[Field]:
    return [make_field("nu", None, *NU_LIMITS, soft=(False, True))] if name == "t" else []


class Normal:
    mean_absolute: Value = math.sqrt(2 / math.pi)  # E|z|

    def log_constant(self, n: int) -> Value:
        return -0.5 * n * math.log(2 * math.pi)

    def log_kernel(self, quadratic: Value, series: int, closed: Value) -> Value:
        return -0.5 * quadratic

    def variance_factor(self, quadratic: Value, n: Value) -> Value:
        """Given n markets, the covariance of the others is that under normal errors times this."""
        return 1.0

    def log_density(
        self, quadratic: Value, log_determinant: Value, markets: Mapping[int, Value], closed: Value
    ) -> Value:
        """`markets[n]` is 1 on a day with n open markets, up to n = N, and `closed` is N − n."""
        constant = sum(self.log_constant(n) * indicator for n, indicator in markets.items())
        return constant - 0.5 * log_determinant + self.log_kernel(quadratic, max(markets), closed)


class Student(Normal):
    def __init__(self, nu: Value) -> None:
        self.nu = nu
        self.mean_absolute = sqrt((nu - 2) / math.pi) * exp(lgamma((nu - 1) / 2) - lgamma(nu / 2))

    def log_constant(self, n: int) -> Value:
        return lgamma((self.nu + n) / 2) - lgamma(self.nu / 2) - 0.5 * n * log(math.pi * (self.nu - 2))

    def log_kernel(self, quadratic: Value, series: int, closed: Value) -> Value:
        """−((ν + n) / 2) ln(1 + q / (ν − 2)), in two terms so that the first has the same weight on all days."""
        distance = log(1 + quadratic / (self.nu - 2))
        return -0.5 * (self.nu + series) * distance + 0.5 * (closed * distance)

    def variance_factor(self, quadratic: Value, n: Value) -> Value:
        return (self.nu - 2 + quadratic) / (self.nu - 2 + n)


def errors_of(p: Coefficients) -> Normal:
    return Student(p.nu) if "nu" in p else Normal()


def draw_errors(nu: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Spherical shocks of unit variance, the series along the last axis. `nu` is inf for normal ones."""
    shocks = rng.standard_normal(shape)
    if math.isfinite(nu):
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))
    return shocks
