"""The dynamics of `eccc`."""

import numpy as np

from demcmc.arrays import Floats
from spillover.distributions.errors import Normal
from spillover.families.dynamics import SKEWED_FALLS, MomentForm
from spillover.families.eccc.moments import news_products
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
        return [powered] * self._is_powered + [SKEWED_FALLS] * is_rough

    def usual_variances(self, theta: Floats) -> Floats:
        """(N,) of the shocks that drive the equation."""
        return np.diag(self.usual(theta))

    def innovation_sds(self, theta: Floats) -> Floats:
        power, variances = self.variance.power(theta), np.array([2.0, 3.0])
        if self._is_powered:
            variances = Normal().absolute_moment(2 * power) - np.array([Normal().absolute_moment(power) ** 2, 0])
        return np.outer(np.sqrt(variances), self.usual_variances(theta) ** (power / 2))

    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        return [arch + leverage / 2, -leverage / 2]

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """He and Teräsvirta's, as in Conrad and Karanasos (2008), appendix A."""
        variance, n, nu = self.variance, self.n, self.family.degrees_of_freedom(theta)
        arch, leverage, _ = variance.coefficients(theta).reshape(3, -1, n)
        size = len(arch)
        if variance.correlation.is_dynamic or self._is_powered or nu is None or not nu > 4 or size > _MOST_STATES:
            return None
        mean = np.vstack([self.propagation(theta).transition, np.eye(n, size)])
        loadings = np.array([np.vstack([arch, np.eye(n)]), np.vstack([leverage, np.zeros((n, n))])])
        news = news_products(self.correlation(theta), nu) - np.outer([1, 0.5], [1, 0.5])[:, :, None, None]
        square = np.einsum("ai,bj->abij", mean, mean)
        square[:, :, :n, :n] += np.einsum("uai,vbj,uvij->abij", loadings, loadings, news)
        return MomentForm(np.pad(variance.intercept(theta), (0, size - n)), mean, square.reshape(-1, size**2))
