"""The dynamics of `eccc`."""

import numpy as np

from demcmc.arrays import Floats
from spillover.distributions.errors import Normal
from spillover.families.dynamics import SKEWED_FALLS, MomentForm
from spillover.families.eccc.moments import moment_form, news_products
from spillover.families.lags.dynamics import LagDynamics

_MOST_STATES = 30


class EcccDynamics(LagDynamics):
    """Under `power`, the state is h^(power/2)."""

    @property
    def _is_powered(self) -> bool:
        return bool(self.variance.fixed_power != 2)

    @property
    def quantity(self) -> str:
        return "volatility^power" if self._is_powered else super().quantity

    @property
    def impulse(self) -> str:
        return "the source's |shock|^power" if self._is_powered else super().impulse

    @property
    def caveats(self) -> list[str]:
        powered = (
            "This model is linear in s = h^(power/2) and in |e|^power. Responses, weights and persistence are "
            "those of s, and the long-run variance is (E s)^(2/power), which is not the mean of h."
        )
        is_rough = self.family.is_skewed and self.n > 1 and not self.variance.has_plain_news
        return [powered] * self._is_powered + [SKEWED_FALLS] * is_rough + super().caveats

    def usual_variances(self, theta: Floats) -> Floats:
        """(N,) of the shocks that drive the equation."""
        return np.diag(self.usual(theta))

    def level_slopes(self, theta: Floats) -> Floats:
        half = self.variance.power(theta) / 2
        return half * self.usual_variances(theta) ** half

    def innovation_sds(self, theta: Floats) -> Floats:
        power, variances = self.variance.power(theta), np.array([2.0, 3.0])
        if self._is_powered:
            variances = Normal().absolute_moment(2 * power) - np.array([Normal().absolute_moment(power) ** 2, 0])
        return np.outer(np.sqrt(variances), self.usual_variances(theta) ** (power / 2))

    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        return [arch + leverage / 2, -leverage / 2]

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        variance, nu = self.variance, self.family.degrees_of_freedom(theta)
        is_plain = not (variance.correlation.is_dynamic or self._is_powered or self.has_common)
        if not (is_plain and nu is not None and nu > 4 and self.n * variance.lags <= _MOST_STATES):
            return None
        products = news_products(self.correlation(theta), nu)
        return moment_form(variance.coefficients(theta), variance.intercept(theta), products)
