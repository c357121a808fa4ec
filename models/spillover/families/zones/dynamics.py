"""The dynamics of a model with k, A, A_same, B and G."""

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.families.dynamics import Dynamics, MomentForm, Propagation
from spillover.families.zones.checks import positivity
from spillover.families.zones.options import MATRICES

_DRAWS = 40_000  # of η, for the means of products of its squares
_MOST_ZONES = 8


class ZoneDynamics(Dynamics):
    same_day = has_vine = True

    @property
    def links(self) -> Ints:
        return np.array([self.family.layout.indices(name, (self.n, self.n)) for name in MATRICES])

    def _through(self, today: Floats, yesterday: Floats, b: Floats, g: Floats) -> Propagation:
        """Of h_t = today h_t + yesterday h_{t-1} + b v_t + g v_{t-1}."""
        inverse = np.eye(self.n)
        for _ in range(self.n - 1):  # `today` is nilpotent, and this keeps the zeros exact
            inverse = np.eye(self.n) + today @ inverse
        transition, same_day, unsigned = inverse @ yesterday, inverse @ b, np.zeros_like(b)
        impact = transition @ same_day + inverse @ g
        return Propagation(transition, np.hstack([impact, unsigned]), np.hstack([same_day, unsigned]))

    def propagation(self, theta: Floats) -> Propagation:
        """Masuhr (2017), eq. 12, with r² = h + v."""
        _, a, a_same, b, g = self.family.equation(theta)
        return self._through(a_same + b, a + g, b, g)

    def weights(self, theta: Floats) -> Propagation:
        _, a, a_same, b, g = self.family.equation(theta)
        return self._through(a_same, a, b, g)

    def level(self, theta: Floats) -> Floats:
        return self.family.level(theta)

    def correlation(self, theta: Floats) -> Floats:
        return self.family.sigma(theta)

    def variances(self, theta: Floats) -> Floats:
        return self.family.variances(theta)

    def is_positive(self, theta: Floats) -> bool | None:
        return positivity(self.family.equation(theta), self.family.series).holds

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """Today's later zones answer today's earlier returns; tomorrow's variances are expected ones."""
        (k, a, a_same, b, g), before, identity = self.family.equation(theta), np.diag(covariance), np.eye(self.n)
        today = before + np.linalg.solve(identity - a_same, b @ (shocks**2 - before).T).T
        sd = np.sqrt(np.linalg.solve(identity - a_same - b, (k + today @ a.T + shocks**2 @ g.T).T).T)
        return self.correlation(theta) * sd[:, :, None] * sd[:, None, :]

    def _degrees(self, theta: Floats) -> Floats:
        return theta[self.family.layout.slices.get("nu", slice(0))]

    def _has_products(self, theta: Floats, order: int) -> bool:
        """Whether the products of η that B makes surely have moments of this order.

        Hölder's inequality bounds a product of dependent heavy tails only if their order / ν sum to less than 1.
        """
        multiplies = self.family.equation(theta).B.any() and self.family.innovations.families - {"indep"}
        return bool(not multiplies or np.sum(order / self._degrees(theta)) < 1)

    def has_expected_variances(self, theta: Floats, horizon: int) -> Floats:
        return np.full((horizon, self.n), 1.0 if self._has_products(theta, 2) else np.nan)

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """x_t = k + A h_{t-1} + G r²_{t-1}, so that h_t = (I − A_same − B diag η²)⁻¹ x_t."""
        n = self.n
        if (self._degrees(theta) <= 4).any() or n > _MOST_ZONES:
            return None
        k, a, a_same, b, g = self.family.equation(theta)
        squares = self.family.draw_eta(theta, _DRAWS, rng) ** 2
        squares /= squares.mean(axis=0)
        variances = np.tile(np.eye(n), (_DRAWS, 1, 1))
        for i in range(1, n):
            variances[:, i] += np.einsum("dj,djk->dk", a_same[i] + b[i] * squares, variances)
        returns = squares[:, :, None] * variances
        joint = np.concatenate([a @ variances + g @ returns, returns], axis=1).reshape(_DRAWS, -1)
        square = (joint.T @ joint / _DRAWS).reshape(2 * n, n, 2 * n, n).transpose(0, 2, 1, 3)
        is_finite = self._has_products(theta, 4)
        return MomentForm(k, joint.mean(axis=0).reshape(2 * n, n), square.reshape(-1, n * n), is_finite)
