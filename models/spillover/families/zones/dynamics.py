"""The dynamics of a model with k, A, A_same, B and G."""

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.families.dynamics import Dynamics, MomentForm, Propagation
from spillover.families.zones.links import MATRICES
from spillover.families.zones.verdicts import positivity

_DRAWS = 40_000  # of η, for the means of products of its squares
_MOST_ZONES = 8


class ZoneDynamics(Dynamics):
    same_day = has_vine = True

    @property
    def zone(self) -> Ints:
        return self.family.zone

    @property
    def impulse(self) -> str:
        return "the source's realised variance" if self.family.options.takes_realized else super().impulse

    @property
    def caveats(self) -> list[str]:
        if not self.family.options.takes_realized:
            return []
        ratios = ", ".join(f"{ratio:.2f}" for ratio in self.family.ratio)
        source = "`realized_law`" if self.family.options.realized_law else "the sample, without its uncertainty"
        return [
            f"Each realised variance is expected to be a multiple of h, which is taken from {source}: {ratios}."
        ]

    @property
    def links(self) -> Ints:
        return np.array([self.family.layout.indices(name, (self.n, self.n)) for name in MATRICES])

    def _through(self, today: Floats, yesterday: Floats, b: Floats, g: Floats) -> Propagation:
        """Of h_t = today h_t + yesterday h_{t-1} + b v_t + g v_{t-1}, for a unit of the news itself."""
        inverse, b, g = np.eye(self.n), b / self.family.ratio, g / self.family.ratio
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
        return self.family.shocks.correlation(theta)

    def innovation_sds(self, theta: Floats) -> Floats:
        """A realised variance has a mean and a variance of its own."""
        factor = self.family.ratio * np.sqrt(self.family.news_law(theta).normal_variance / 2)
        return super().innovation_sds(theta) * factor

    def variances(self, theta: Floats) -> Floats:
        return self.family.variances(theta)

    def is_positive(self, theta: Floats) -> bool | None:
        return positivity(self.family.equation(theta), self.family.series).holds

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """Today's later zones answer today's earlier returns; tomorrow's variances are expected ones.

        A realised variance is the expected one, given the return.
        """
        (k, a, a_same, b, g), before, identity = self.family.equation(theta), np.diag(covariance), np.eye(self.n)
        w = self.family.news_law(theta).weight
        today = before + np.linalg.solve(identity - a_same - b * (1 - w), (b * w) @ (shocks**2 - before).T).T
        news = w * shocks**2 + (1 - w) * today
        sd = np.sqrt(np.linalg.solve(identity - a_same - b, (k + today @ a.T + news @ g.T).T).T)
        return self.correlation(theta) * sd[:, :, None] * sd[:, None, :]

    def _has_products(self, theta: Floats, order: int) -> bool:
        """Whether the products of η that B makes surely have moments of this order.

        Hölder's inequality bounds a product of dependent heavy tails only if their order / ν sum to less than 1.
        """
        multiplies = self.family.equation(theta).B.any() and self.family.shocks.may_depend
        return bool(not multiplies or np.sum(order / self.family.tail_degrees(theta)) < 1)

    def has_expected_variances(self, theta: Floats, horizon: int) -> Floats:
        return np.full((horizon, self.n), 1.0 if self._has_products(theta, 2) else np.nan)

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """x_t = k + A h_{t-1} + G r²_{t-1}, so that h_t = (I − A_same − B diag η²)⁻¹ x_t."""
        n = self.n
        if (self.family.tail_degrees(theta) <= 4).any() or n > _MOST_ZONES:
            return None
        k, a, a_same, b, g = self.family.equation(theta)
        z = self.family.shocks.draw(theta, _DRAWS, rng)
        squares, news = (x**2 / (x**2).mean(axis=0) for x in (z, self.family.news_law(theta).roots(z, rng)))
        variances = np.tile(np.eye(n), (_DRAWS, 1, 1))
        for i in range(1, n):
            variances[:, i] += np.einsum("dj,djk->dk", a_same[i] + b[i] * news, variances)
        following = a @ variances + g @ (news[:, :, None] * variances)
        joint = np.concatenate([following, squares[:, :, None] * variances], axis=1).reshape(_DRAWS, -1)
        square = (joint.T @ joint / _DRAWS).reshape(2 * n, n, 2 * n, n).transpose(0, 2, 1, 3)
        is_finite = self._has_products(theta, 4)
        return MomentForm(k, joint.mean(axis=0).reshape(2 * n, n), square.reshape(-1, n * n), is_finite)
