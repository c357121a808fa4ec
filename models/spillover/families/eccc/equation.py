"""Conrad and Karanasos (2008), eq. 3, with an asymmetric term.

h_t = omega + Σ_l A_l e²_{t-l} + G min(e_{t-1}, 0)² + Σ_l B_l h_{t-l}
"""

from collections.abc import Callable

from demcmc.trace.functions import exp, log, minimum, where
from demcmc.trace.graph import Value
from spillover.distributions.errors import errors_of
from spillover.distributions.skewness import raised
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


class PowerEquation(EcccEquation):
    """The same recursion for s = h^(power/2), in |e|^power: Ding, Granger and Engle (1993) for one series."""

    def __init__(self, power: float | None) -> None:
        """None stands for the parameter `power`."""
        self._power = power

    def power(self, p: Coefficients) -> Value:
        return self._power or p.power

    def variance(self, p: Coefficients, x: Value) -> Value:
        return exp(2 / self.power(p) * log(x))

    def state(self, p: Coefficients, h: Value) -> Value:
        return exp(self.power(p) / 2 * log(h))

    def news(self, p: Coefficients, e: Value, h: Value) -> News:
        size = raised(abs(e), self.power(p))
        return size, where(-e, size, 0.0)

    def expected_news(self, p: Coefficients, h: Value) -> News:
        size = errors_of(p).absolute_moment(self.power(p)) * self.state(p, h)
        return size, size / 2
