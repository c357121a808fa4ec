"""Conrad and Weber (2013), eq. 22, with the sign terms of Jane and Ding (2009), eqs. 8 and 9.

    ln h_t = omega + Σ_l A_l (|z_{t-l}| − E|z|) + Σ_l Theta_l z_{t-l} + Σ_l B_l ln h_{t-l},      z = e / sqrt(h)

Koutmos and Booth's form has Theta = A diag(delta).
"""

from demcmc.trace.functions import exp, log, sqrt
from demcmc.trace.graph import Value
from spillover.distributions.errors import errors_of
from spillover.filtering.variances import News, VarianceEquation
from spillover.parameters.coefficients import Coefficients, lag_sum


class EgarchEquation(VarianceEquation):
    def variance(self, p: Coefficients, x: Value) -> Value:
        return exp(x)

    def state(self, p: Coefficients, h: Value) -> Value:
        return log(h)

    def news(self, p: Coefficients, e: Value, h: Value) -> News:
        z = e / sqrt(h)
        return abs(z) - errors_of(p).mean_absolute, z

    def expected_news(self, p: Coefficients, h: Value) -> News:
        return 0 * h, 0 * h

    def step(self, p: Coefficients, news: Value, x: Value) -> Value:
        sizes, z = news
        arch = lag_sum(p.lags("A"), sizes + p.get("delta", 0.0) * z)
        return p.omega + arch + lag_sum(p.lags("Theta"), z) + lag_sum(p.lags("B"), x)
