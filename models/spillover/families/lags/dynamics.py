"""The dynamics of a `LagFamily`."""

from abc import abstractmethod

import numpy as np

from demcmc.arrays import Floats, Ints
from spillover.families.dynamics import Dynamics, Propagation
from spillover.families.lags.constraint import Terms


class LagDynamics(Dynamics):
    """The state holds x_t, then what the past already adds to x on each of the next P − 1 days."""

    @abstractmethod
    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        """Of a shock's size, and of that size times its sign."""

    @property
    def asymmetric(self) -> bool:
        return bool((Terms(*self.family.indices.terms).leverage >= 0).any())

    @property
    def links(self) -> Ints:
        return self.family.indices.terms.reshape(-1, self.n, self.n)

    def _through(self, lags: Floats, terms: Terms) -> Propagation:
        transition = np.eye(len(lags) * self.n, k=self.n)
        transition[:, : self.n] = lags.reshape(-1, self.n)
        impact = self.impact(terms.arch.reshape(-1, self.n), terms.leverage.reshape(-1, self.n))
        return Propagation(transition, np.hstack(impact), np.zeros((self.n, 2 * self.n)))

    def propagation(self, theta: Floats) -> Propagation:
        """Conrad and Weber (2013), eqs. 4 and 22."""
        return self._through(self.family.persistence(theta), self.family.terms(theta))

    def weights(self, theta: Floats) -> Propagation:
        terms = self.family.terms(theta)
        return self._through(terms.garch, terms)

    def level(self, theta: Floats) -> Floats:
        return self.family.long_run_variances(theta)

    def correlation(self, theta: Floats) -> Floats:
        return self.family.long_run_correlation(theta)

    def step(self, theta: Floats, shocks: Floats, covariance: Floats) -> Floats:
        return self.family.step(theta, shocks, covariance)
