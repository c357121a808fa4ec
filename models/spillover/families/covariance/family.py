"""Kroner and Ng's family: vech, BEKK, factor ARCH, and the general and asymmetric dynamic covariance models."""

from typing import Any, Literal, cast

import numpy as np

from demcmc.arrays import Floats
from demcmc.trace.graph import Value
from spillover.distributions.errors import Errors
from spillover.families.covariance.constraints import normalise
from spillover.families.covariance.forms import BekkCovariances, FactorCovariances, GdcCovariances, VechCovariances
from spillover.families.covariance.recursion import CovarianceOptions
from spillover.families.elliptical import EllipticalFamily
from spillover.parameters.part import Part
from spillover.parameters.selection import SelectionOptions


class QuadraticOptions(CovarianceOptions, SelectionOptions):
    form: Literal["full", "diagonal", "scalar"] = "full"
    memory: Literal["quadratic", "elementwise"] = "quadratic"


class BekkOptions(QuadraticOptions):
    asymmetric: bool = False


_MOST_SERIES = 50  # the code of a day's step grows as the cube of their number


class Vech(EllipticalFamily[CovarianceOptions]):
    name, options_type, most_series = "vech", CovarianceOptions, _MOST_SERIES

    def make_parts(self) -> list[Part]:
        return [VechCovariances(self), Errors(self)]


class Bekk(EllipticalFamily[BekkOptions]):
    name, options_type, most_series = "bekk", BekkOptions, _MOST_SERIES

    def make_parts(self) -> list[Part]:
        return [BekkCovariances(self, asymmetric=self.options.asymmetric), Errors(self)]


class Gdc(EllipticalFamily[QuadraticOptions]):
    name, options_type, most_series = "gdc", QuadraticOptions, _MOST_SERIES

    def make_parts(self) -> list[Part]:
        return [GdcCovariances(self, asymmetric=False), Errors(self)]


class Adc(EllipticalFamily[QuadraticOptions]):
    """The GDC, with F' d d' F added to Θ_t."""

    name, options_type, most_series = "adc", QuadraticOptions, _MOST_SERIES

    def make_parts(self) -> list[Part]:
        return [GdcCovariances(self, asymmetric=True), Errors(self)]


class Factor(EllipticalFamily[CovarianceOptions]):
    """One entry of λ or w is the `anchor`, which follows from w' λ = 1."""

    name, options_type, most_series = "factor", CovarianceOptions, _MOST_SERIES

    def make_parts(self) -> list[Part]:
        return [FactorCovariances(self), Errors(self)]

    def theta(self, x: Floats) -> Floats:
        theta = super().theta(x)
        for row in theta.reshape(-1, self.layout.size):
            normalise(row, self.variance.terms, self.anchor)
        return theta

    def traced_theta(self, x: Value) -> Value:
        theta = super().traced_theta(x)
        cast(Any, normalise).py_func(theta, self.variance.terms, self.anchor)
        return theta

    def canonical(self, theta: Floats) -> Floats:
        """Rescale λ and w to their pinned entries and to w' λ = 1, and alpha and beta to make up for it."""
        theta, factor = np.array(theta, dtype=float), self.variance.terms.factor
        product = theta[factor[0]] @ theta[factor[1]]
        if self.anchor < 0:
            return theta
        (side,), (i,) = np.nonzero(factor == self.anchor)
        partner = factor[1 - side, i]
        if product and theta[partner]:
            scale = self.space.theta[partner] / theta[partner]
            theta[factor[1 - side]] *= scale
            theta[factor[side]] /= scale * product
            theta[[self.layout.indices("alpha"), self.layout.indices("beta")]] *= product**2
        return theta
