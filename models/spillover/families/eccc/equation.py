"""Conrad and Karanasos (2008), eq. 3, with an asymmetric term.

h_t = omega + Σ_l A_l e²_{t-l} + G min(e_{t-1}, 0)² + Σ_l B_l h_{t-l}
"""

from collections.abc import Callable

from demcmc.trace.functions import minimum
from demcmc.trace.graph import Value
from spillover.filtering.variances import News, VarianceEquation
from spillover.parameters.coefficients import Coefficients, lag_sum


class EcccEquation(VarianceEquation):
    def news(self, p: Coefficients, e: Value, h: Value) -> News:
        return e**2, minimum(e, 0.0) ** 2

    def expected_news(self, p: Coefficients, h: Value) -> News:
        return h, h / 2

    def presample_news(self, p: Coefficients, e: Value, h: Value, average: Callable[[Value], Value]) -> News:
        return [average(kind) for kind in self.news(p, e, h)]

    def step(self, p: Coefficients, news: Value, h: Value) -> Value:
        squares, falls = news
        return p.omega + lag_sum(p.lags("A"), squares) + lag_sum(p.lags("G"), falls) + lag_sum(p.lags("B"), h)
