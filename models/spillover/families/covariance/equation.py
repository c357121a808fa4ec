"""Kroner and Ng (1998). `shocks.e` is e e' and `shocks.d` is d d', with d = min(e, 0), of the day before."""

import numpy as np

from demcmc.trace.functions import sqrt
from demcmc.trace.graph import Value
from demcmc.trace.linalg import outer, sandwich, symmetric
from spillover.filtering.covariances import CovarianceEquation, Shocks
from spillover.parameters.coefficients import Coefficients


class VechEquation(CovarianceEquation):
    """Eq. 1: H_t = Omega + A ∘ e e' + B ∘ H_{t-1}."""

    def step(self, p: Coefficients, shocks: Shocks, covariance: Value) -> Value:
        return p.Omega + p.A * shocks.e.matrix + p.B * covariance


class FactorEquation(CovarianceEquation):
    """Eq. 3: H_t = Omega + λλ' (alpha (w' e)² + beta w' H_{t-1} w)."""

    def step(self, p: Coefficients, shocks: Shocks, covariance: Value) -> Value:
        factor = p.alpha * shocks.e.along(p.w) + p.beta * (outer(p.w) * covariance).sum()
        return p.Omega + outer(p["lambda"]) * factor


class BekkEquation(CovarianceEquation):
    """Eq. 2: H_t = C C' + A' e e' A + F' d d' F + B' H_{t-1} B. Their footnote 4 has B ∘ H_{t-1}."""

    def __init__(self, *, elementwise: bool) -> None:
        self._elementwise = elementwise

    def intercept(self, p: Coefficients) -> Value:
        return p.C @ p.C.T

    def step(self, p: Coefficients, shocks: Shocks, covariance: Value) -> Value:
        leverage = shocks.d.through(p.F) if "F" in p else 0.0
        garch = p.B * covariance if self._elementwise else sandwich(p.B, covariance)
        return self.intercept(p) + shocks.e.through(p.A) + leverage + garch


class GdcEquation(BekkEquation):
    """The GDC and, with F, the ADC: Θ_t is a BEKK's, and h_ij = ρ_ij sqrt(θ_ii θ_jj) + ψ_ij θ_ij."""

    def intercept(self, p: Coefficients) -> Value:
        return p.Omega

    def covariance(self, p: Coefficients, theta: Value) -> Value:
        variances = np.diag(theta)

        def entry(i: int, j: int) -> Value:
            return (
                theta[i, i] if i == j else p.R[i, j] * sqrt(variances[i] * variances[j]) + p.Psi[i, j] * theta[i, j]
            )

        return symmetric(len(theta), entry)
