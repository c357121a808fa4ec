"""The dynamics of `eccc`."""

import numpy as np

from demcmc.arrays import Floats
from spillover.families.dynamics import MomentForm
from spillover.families.eccc.moments import news_products
from spillover.families.lags.dynamics import LagDynamics

_MOST_STATES = 30


class EcccDynamics(LagDynamics):
    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        return [arch + leverage / 2, -leverage / 2]

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """He and Teräsvirta's, as in Conrad and Karanasos (2008), appendix A."""
        family, n, nu = self.family, self.n, self.family.degrees_of_freedom(theta)
        arch, leverage, _ = family.coefficients(theta).reshape(3, -1, n)
        size = len(arch)
        if family.is_dynamic or not nu > 4 or size > _MOST_STATES:
            return None
        mean = np.vstack([self.propagation(theta).transition, np.eye(n, size)])
        loadings = np.array([np.vstack([arch, np.eye(n)]), np.vstack([leverage, np.zeros((n, n))])])
        news = news_products(self.correlation(theta), nu) - np.outer([1, 0.5], [1, 0.5])[:, :, None, None]
        square = np.einsum("ai,bj->abij", mean, mean)
        square[:, :, :n, :n] += np.einsum("uai,vbj,uvij->abij", loadings, loadings, news)
        return MomentForm(np.pad(family.intercept(theta), (0, size - n)), mean, square.reshape(-1, size**2))
