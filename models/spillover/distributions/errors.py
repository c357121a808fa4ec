"""Error distributions: normal, multivariate t and skewed t, each scaled so that H_t is the covariance.

The first two see a day only through q = e' H⁻¹ e, ln det H and the number n of markets, all taken over the open
markets. The skewed t is a t at another q and ln det H.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.functions import exp, lgamma, log, maximum, sqrt, where
from demcmc.trace.graph import Value, array
from demcmc.trace.linalg import cholesky
from spillover.distributions.conditional import condition
from spillover.distributions.skewness import margin_skews, tail_moments, two_piece_covariance
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.layout import Field, make_field
from spillover.parameters.notation import Formulas
from spillover.parameters.part import Part

ErrorName = Literal["normal", "t", "skew-t"]
_WORDS = {
    "normal": "normal",
    "t": "multivariate t with nu degrees of freedom",
    "skew-t": "chol(H(t)) times uncorrelated skewed t shocks, with nu degrees of freedom and one skew each",
}
NU_LIMITS = (2.1, 50.0)


class FilteredDay(NamedTuple):
    """A day of the sample, in a graph."""

    covariance: Value  # (N, N) H_t
    quadratic: Value  # e' H⁻¹ e over the open markets
    log_determinant: Value
    state: Value  # on the day after the last: what a simulation goes on from


class Normal:
    nu: Value = math.inf
    mean_absolute: Value = math.sqrt(2 / math.pi)  # E|z|

    def absolute_moment(self, power: Value) -> Value:
        """E|z|^power of the symmetric law."""
        return exp(0.5 * math.log(2) * power + lgamma((power + 1) / 2)) / math.sqrt(math.pi)

    def news_means(self, power: Value) -> tuple[Value, Value]:
        """E|z|^power and E|min(z, 0)|^power, as one value for all series or as (N,)."""
        size = 1.0 if isinstance(power, int | float) and power == 2 else self.absolute_moment(power)
        return size, size / 2

    def margins(self, correlation: Value) -> "Normal":
        """The laws of the entries of a z with this correlation, each by itself."""
        return self

    def margin_density(self, z: Floats) -> Floats:
        """At (points, 1) values; for each series where they differ."""
        return exp(self.log_constant(1) + self.log_kernel(z * z, 1, 0.0))

    def distance(
        self, e: Value, covariance: Value, quadratic: Value, log_determinant: Value
    ) -> tuple[Value, Value]:
        """What `log_density` takes for q and ln det H."""
        return quadratic, log_determinant

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Uncorrelated shocks η of unit variance, the series along the last axis. Then e = chol(H) η."""
        return rng.standard_normal(shape)

    def log_constant(self, n: int) -> Value:
        return -0.5 * n * math.log(2 * math.pi)

    def log_kernel(self, quadratic: Value, series: int, closed: Value) -> Value:
        return -0.5 * quadratic

    def variance_factor(self, quadratic: Value, n: Value) -> Value:
        """Given n markets, the covariance of the others is that under normal errors times this."""
        return 1.0

    def score_weight(self, quadratic: Value, n: Value) -> Value:
        """Minus twice the slope of the log density of n markets in q: heavy tails discount a large day."""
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

    def absolute_moment(self, power: Value) -> Value:
        """Where nu is not above the power, a huge number stands for infinity."""
        gammas = lgamma((power + 1) / 2) + lgamma(maximum(self.nu - power, 1e-30) / 2) - lgamma(self.nu / 2)
        return exp(0.5 * power * log(self.nu - 2) + gammas) / math.sqrt(math.pi)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.standard_normal(shape) * np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (*shape[:-1], 1)))

    def log_constant(self, n: int) -> Value:
        return lgamma((self.nu + n) / 2) - lgamma(self.nu / 2) - 0.5 * n * log(math.pi * (self.nu - 2))

    def log_kernel(self, quadratic: Value, series: int, closed: Value) -> Value:
        """−((ν + n) / 2) ln(1 + q / (ν − 2)), in two terms so that the first has the same weight on all days."""
        distance = log(1 + quadratic / (self.nu - 2))
        return -0.5 * (self.nu + series) * distance + 0.5 * (closed * distance)

    def variance_factor(self, quadratic: Value, n: Value) -> Value:
        return (self.nu - 2 + quadratic) / (self.nu - 2 + n)

    def score_weight(self, quadratic: Value, n: Value) -> Value:
        return (self.nu + n) / (self.nu - 2 + quadratic)


class SkewedStudent(Student):
    """η = C⁻¹ (y − E y) for the y of `spillover.distributions.skewness`, whose covariance is C C'.

    One series has Hansen's (1994) law. `mean_absolute` and `news_means` are those of that law at each skew.
    """

    def __init__(self, nu: Value, skew: Value) -> None:
        self.nu, self.skew, self._symmetric = nu, skew, Student(nu)
        self._mean = 2 * self._symmetric.mean_absolute * skew
        self._covariance = two_piece_covariance(skew, self._symmetric.mean_absolute)

    @cached_property
    def mean_absolute(self) -> Value:
        return self.news_means(1)[0]

    def news_means(self, power: Value) -> tuple[Value, Value]:
        plain, moment = self._symmetric, self.absolute_moment(power)
        tails = [tail_moments(plain.margin_density, skew, plain.mean_absolute, power, moment) for skew in self.skew]
        rises, falls = array(tails).T
        return rises + falls, falls

    def margins(self, correlation: Value) -> "SkewedStudent":
        return SkewedStudent(self.nu, margin_skews(self.skew, self._symmetric.mean_absolute, correlation))

    def _symmetrised(self, y: Value) -> Value:
        """x from y."""
        return y * where(y, 1 / (1 + self.skew), 1 / (1 - self.skew))

    def margin_density(self, z: Floats) -> Floats:
        sd = np.sqrt(np.diag(self._covariance).astype(float))
        return sd * self._symmetric.margin_density(self._symmetrised(self._mean + sd * z).astype(float))

    def distance(
        self, e: Value, covariance: Value, quadratic: Value, log_determinant: Value
    ) -> tuple[Value, Value]:
        root = cholesky(self._covariance)
        x = self._symmetrised(self._mean + root @ condition(covariance, e, np.ones(len(e))).shocks)
        return sum(x * x), log_determinant - 2 * sum(log(np.diag(root)))

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        sizes, signs = abs(super().draw(shape, rng)), np.where(2 * rng.random(shape) < 1 + self.skew, 1.0, -1.0)
        y = sizes * (signs + self.skew)
        return (y - self._mean) @ np.linalg.inv(np.linalg.cholesky(self._covariance.astype(float))).T


def errors_of(p: Coefficients, name: ErrorName | None = None) -> Normal:
    """Without a `name`, the parameters tell."""
    if name == "skew-t" or (name is None and "nu" in p and "skew" in p):
        return SkewedStudent(p.nu, p.skew)
    return Student(p.nu) if "nu" in p else Normal()


class Errors(Part):
    """The law that the option `errors` names."""

    def fields(self) -> list[Field]:
        nu = make_field("nu", None, *NU_LIMITS, soft=(False, True))
        if self.options.errors != "skew-t":
            return [nu] * (self.options.errors == "t")
        self.table.require_open('errors = "skew-t"', "the open markets' density then has no closed form")
        return [nu, make_field("skew", self.series, -1, 1)]

    def blocks(self) -> list[list[str]]:
        return [[field.name] for field in self.fields()]

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        values = {"nu": 2 + np.exp(rng.uniform(0.5, 3.3))}
        return values | {"skew": rng.uniform(-0.3, 0.3, len(self.series))} if self.family.is_skewed else values

    def violation(self, theta: Floats) -> str | None:
        if not self.family.tail_index(theta) > 2:
            return "nu must be above 2, or the errors have no variance"
        if self.family.is_skewed and not (abs(theta[self.layout.slices["skew"]]) < 1).all():
            return "skew must lie strictly between -1 and 1"
        return None

    def formulas(self) -> Formulas:
        return {"Errors": f"e(t) is {_WORDS[self.options.errors]}, with mean 0 and covariance H(t)"}
