"""The dynamics of `cholesky`: those of the orthogonal shocks' variances."""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.correlation.cholesky import composed
from spillover.correlation.constant import correlation_of
from spillover.families.dynamics import MomentForm
from spillover.families.eccc.dynamics import EcccDynamics
from spillover.parameters.coefficients import Coefficients


def orthogonal_variances(covariances: Floats) -> Floats:
    """(..., N) g of (..., N, N) matrices."""
    return np.einsum("...ii->...i", np.linalg.cholesky(covariances)) ** 2


class CholeskyDynamics(EcccDynamics):
    @property
    def quantity(self) -> str:
        return f"orthogonal {super().quantity}"

    @property
    def impulse(self) -> str:
        return f"{super().impulse}, orthogonalised,"

    @property
    def caveats(self) -> list[str]:
        return [
            "Links join the orthogonal shocks: what the series before it leave unexplained of each return. So they "
            "depend on the series' order, and leave out what passes through L within the day. The long-run "
            "variances are those of the returns with L at its mean.",
            *super().caveats,
        ]

    def usual_variances(self, theta: Floats) -> Floats:
        return orthogonal_variances(self.usual(theta))

    def states(self, theta: Floats) -> Floats:
        return orthogonal_variances(self.family.filter(theta).covariances)

    def _long_run(self, theta: Floats) -> Floats:
        return composed(self.variance.correlation.mean_slopes(theta), super().level(theta)).astype(float)

    def level(self, theta: Floats) -> Floats:
        return np.diag(self._long_run(theta))

    def correlation(self, theta: Floats) -> Floats:
        return correlation_of(self._long_run(theta))

    def has_expected_variances(self, theta: Floats, horizon: int) -> Floats:
        """A shock enters H k days on through q² g, with a degree of up to 2 k + 2."""
        is_sure = 2 * np.arange(1, horizon + 1) < self.family.tail_index(theta)
        moves = Coefficients(self.family.layout, theta).gamma2.any(axis=1)
        return np.where(is_sure[:, None] | ~moves, 1.0, math.nan)

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        return None
