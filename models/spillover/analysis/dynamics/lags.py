"""The dynamics of a model with `coefficients` of size, sign and memory at each lag: `eccc` and `egarch`."""

import math

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.analysis.dynamics.base import Dynamics, MomentForm, Propagation
from spillover.core.correlation import CorrelationFamily
from spillover.core.correlation_lags import MEMORY, SIGN, SIZE
from spillover.eccc.moments import news_products

_MOST_STATES = 30


class LagDynamics(Dynamics):
    """The state holds x_t, then what the past already adds to x on each of the next P − 1 days."""

    def __init__(self, family: CorrelationFamily) -> None:
        super().__init__(family)
        self.logarithmic = family.logarithmic

    @property
    def asymmetric(self) -> bool:
        return bool((self.family.lags.places[SIGN] >= 0).any())

    @property
    def links(self) -> Ints:
        return self.family.lags.places.reshape(-1, self.n, self.n)

    def _through(self, lags: Floats, values: Floats) -> Propagation:
        size, sign, _ = values.reshape(3, -1, self.n)
        transition = np.eye(len(size), k=self.n)
        transition[:, : self.n] = lags.reshape(-1, self.n)
        impact = [size, sign] if self.logarithmic else [size + sign / 2, -sign / 2]
        return Propagation(transition, np.hstack(impact), np.zeros((self.n, 2 * self.n)))

    def propagation(self, theta: Floats) -> Propagation:
        """Conrad and Weber (2013), eqs. 4 and 22."""
        return self._through(self.family.persistence(theta), self.family.coefficients(theta))

    def weights(self, theta: Floats) -> Propagation:
        values = self.family.coefficients(theta)
        return self._through(values[MEMORY], values)

    def level(self, theta: Floats) -> Floats:
        return np.exp(self.family.level(theta)) if self.logarithmic else self.family.level(theta)

    def correlation(self, theta: Floats) -> Floats:
        return self.family.long_run_correlation(theta)

    def variances(self, theta: Floats) -> Floats:
        return self.family.standardize(theta).T.copy()

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        """Earlier days stand at their expectations, and DCC's Q at its target."""
        family, values, before = self.family, self.family.coefficients(theta), np.diag(covariance)
        news = family.news(theta, shocks, np.broadcast_to(before, shocks.shape))
        earlier = family.news(theta, np.full((1, self.n), math.nan), before[None])[:, 0]
        x = family.intercept(theta) + np.einsum("mlij,mj->i", values[:, 1:], earlier)
        x = x + np.einsum("mij,mcj->ci", values[:, 0], news)
        q, z = self.correlation(theta)[None], shocks / np.sqrt(before)
        if family.is_dynamic:
            q = q + theta[family.correlation.a] * (z[:, :, None] * z[:, None, :] - q)
        scale = np.sqrt((np.exp(x) if self.logarithmic else x) / np.diagonal(q, axis1=1, axis2=2))
        return q * scale[:, :, None] * scale[:, None, :]

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """He and Teräsvirta's, as in Conrad and Karanasos (2008), appendix A."""
        family, n, nu = self.family, self.n, self.family.degrees_of_freedom(theta)
        stacked = family.coefficients(theta).reshape(3, -1, n)
        size = stacked.shape[1]
        if self.logarithmic or family.is_dynamic or not nu > 4 or size > _MOST_STATES:
            return None
        mean = np.vstack([self.propagation(theta).transition, np.eye(n, size)])
        loadings = np.array([np.vstack([stacked[SIZE], np.eye(n)]), np.vstack([stacked[SIGN], np.zeros((n, n))])])
        news = news_products(self.correlation(theta), nu) - np.outer([1, 0.5], [1, 0.5])[:, :, None, None]
        square = np.einsum("ai,bj->abij", mean, mean)
        square[:, :, :n, :n] += np.einsum("uai,vbj,uvij->abij", loadings, loadings, news)
        return MomentForm(np.pad(family.intercept(theta), (0, size - n)), mean, square.reshape(-1, size**2))
