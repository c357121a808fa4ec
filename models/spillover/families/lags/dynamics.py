"""The dynamics of `LagVariances`."""

from abc import abstractmethod

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from spillover.families.dynamics import Dynamics, Propagation
from spillover.families.lags.constraint import Terms
from spillover.parameters.coefficients import Coefficients
from spillover.parameters.part import AnyFamily


class LagDynamics(Dynamics):
    """The state holds x_t, then what the past already adds to x on each of the next P − 1 days."""

    def __init__(self, family: AnyFamily) -> None:
        super().__init__(family)
        self._indices = Terms(*self.variance.indices.terms)
        self.asymmetric = bool((self._indices.leverage >= 0).any())
        self.has_asymmetric_correlations = family.options.correlation == "adcc"

    @abstractmethod
    def impact(self, arch: Floats, leverage: Floats) -> list[Floats]:
        """Of a shock's size, and of that size times its sign."""

    @property
    def links(self) -> Ints:
        return self.variance.indices.terms.reshape(-1, self.n, self.n)

    @property
    def _sign_factors(self) -> tuple[Ints, Ints]:
        """The indices of the first lag's leverage term, which for Koutmos and Booth is A diag(delta)."""
        return self._indices.leverage[0], self.family.layout.indices("delta", (self.n,))

    @property
    def sign_terms(self) -> Bools:
        leverage, delta = self._sign_factors
        return self._is_free(leverage) & ((delta < 0) | self._is_free(delta))

    @property
    def free_signs(self) -> Bools:
        leverage, delta = self._sign_factors
        return self.sign_terms & (self._changes_sign(leverage) | self._changes_sign(delta))

    @property
    def allows_negative_memory(self) -> bool:
        return bool(self._changes_sign(self._indices.garch[:, ~np.eye(self.n, dtype=bool)]).any())

    def _through(self, lags: Floats, terms: Terms) -> Propagation:
        transition = np.eye(len(lags) * self.n, k=self.n)
        transition[:, : self.n] = lags.reshape(-1, self.n)
        impact = self.impact(terms.arch.reshape(-1, self.n), terms.leverage.reshape(-1, self.n))
        return Propagation(transition, np.hstack(impact), np.zeros((self.n, 2 * self.n)))

    def propagation(self, theta: Floats) -> Propagation:
        """Conrad and Weber (2013), eqs. 4 and 22."""
        return self._through(self.variance.persistence(theta), self.variance.terms(theta))

    def weights(self, theta: Floats) -> Propagation:
        terms = self.variance.terms(theta)
        return self._through(terms.garch, terms)

    def level(self, theta: Floats) -> Floats:
        level, p = self.variance.level, Coefficients(self.family.layout, theta)
        return level.factor(p, level.resting_state(p)) * self.variance.long_run_variances(theta)

    def level_slopes(self, theta: Floats) -> Floats:
        """(N,) of the state in ln τ, on an ordinary day."""
        return np.ones(self.n)

    def level_surprises(self, theta: Floats, horizon: int) -> tuple[Floats, Floats]:
        p, slopes = Coefficients(self.family.layout, theta), self.level_slopes(theta)
        own, common = self.variance.level.surprises(p, self.variance.correlation.typical(p), horizon)
        return np.outer(own, slopes), common * slopes**2

    def correlation(self, theta: Floats) -> Floats:
        return self.variance.correlation.long_run(theta)
