"""The dynamics of a model whose state is the whole of H_t: Kroner and Ng's family."""

import math
from typing import Any

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from spillover.correlation.constant import correlation_of
from spillover.families.covariance.constraints import expected_recursion
from spillover.families.covariance.moments import kurtosis
from spillover.families.covariance.terms import ABSENT, ARCH, GARCH, LEVERAGE, Terms
from spillover.families.covariance.verdicts import positivity_fault
from spillover.families.dynamics import SKEWED_FALLS, Dynamics, MomentForm, Propagation

_MOST_SERIES = 7  # for fourth moments, whose matrix has about N⁸ / 16 entries
_MEAN_LOSS = 1 / math.sqrt(2 * math.pi)  # −E d, for d = min(z, 0) and a normal z
_LOSS_VARIANCE = 0.5 - _MEAN_LOSS**2
# Roots of the covariances of (z², d², d), and of (z z', (d − E d)(d' − E d)) for an independent z'.
_ALONE = np.linalg.cholesky(
    [[2, 1, -_MEAN_LOSS], [1, 1.25, -1.5 * _MEAN_LOSS], [-_MEAN_LOSS, -1.5 * _MEAN_LOSS, _LOSS_VARIANCE]]
)
_TOGETHER = np.linalg.cholesky([[1, 0.25], [0.25, _LOSS_VARIANCE**2]])


class CovarianceDynamics(Dynamics):
    """The state holds the variances, then the covariances below the diagonal."""

    has_matrix_recursion = True

    def __init__(self, family: Any) -> None:
        super().__init__(family)
        self.is_exact, self.has_arch_form = self.variance.is_linear, not self.variance.terms.correlated
        self.asymmetric = bool(self.variance.kinds[LEVERAGE] != ABSENT)
        self._rows, self._columns = (np.append(np.arange(self.n), k) for k in np.tril_indices(self.n, -1))

    @property
    def caveats(self) -> list[str]:
        return [SKEWED_FALLS] * (self.variance.has_skewed_losses and self.n > 1)

    @property
    def links(self) -> Ints:
        fields = self.family.layout.fields
        matrices = [fields[name] for name in "ABF" if name in fields]
        names = [field.name for field in matrices if field.mask.ndim == 2 and not field.symmetric]
        return np.reshape([self.family.layout.indices(name).T for name in names], (-1, self.n, self.n)).astype(int)

    @property
    def sign_terms(self) -> Bools:
        return self._is_free(self.family.layout.indices("F", (self.n, self.n)).T)

    @property
    def free_signs(self) -> Bools:
        """F enters as a square, so a fall never weighs less."""
        return np.zeros((self.n, self.n), bool)

    @property
    def allows_negative_memory(self) -> bool:
        """A covariance enters a variance with either sign."""
        return True

    def _operator(self, terms: Terms, reference: Floats) -> Floats:
        """(S, S) `expected_recursion`, in the order of the state."""
        operators = np.zeros((2, len(self._rows), len(self._rows)))
        expected_recursion(terms, reference, operators)
        order = self._rows * (self._rows + 1) // 2 + self._columns
        return operators[0][order][:, order]

    def _transition(self, theta: Floats, reference: Floats) -> Floats:
        return self._operator(self.variance.expected_terms(theta, reference), reference)

    def _term(self, terms: Terms, term: int, reference: Floats) -> Floats:
        """(S, S) what each distinct entry of X adds to the state through W ∘ P' X P."""
        values = terms.values.copy()
        values[:3], values[ARCH] = 0.0, terms.values[term]
        return self._operator(terms._replace(values=values, mixing=terms.mixing[[term] * 3]), reference)

    def _through(self, transition: Floats, impact: Floats) -> Propagation:
        """Where no covariance acts on a variance, the state need not hold them."""
        kept = len(transition) if transition[: self.n, self.n :].any() else self.n
        return Propagation(transition[:kept, :kept], impact[:kept], np.zeros((self.n, impact.shape[1])))

    def _of_squares(self, terms: Terms, reference: Floats) -> Floats:
        news, losses = (self._term(terms, term, reference)[:, : self.n] for term in (ARCH, LEVERAGE))
        return np.hstack([news + losses / 2, -losses / 2])

    def propagation(self, theta: Floats) -> Propagation:
        """A series' shock comes alone, so that its products with the others' do not move."""
        reference, terms = self.usual(theta), self.variance.loaded(theta)
        return self._through(self._transition(theta, reference), self._of_squares(terms, reference))

    def weights(self, theta: Floats) -> Propagation:
        reference, terms = self.usual(theta), self.variance.loaded(theta)
        return self._through(self._term(terms, GARCH, reference), self._of_squares(terms, reference))

    def channels(self, theta: Floats) -> tuple[Propagation, Floats]:
        """What a product of two series' shocks adds beyond each alone is credited to both in equal parts."""
        reference, terms, n = self.usual(theta), self.variance.loaded(theta), self.n
        size = np.sqrt(reference[self._rows, self._rows] * reference[self._columns, self._columns])
        news, losses = (self._term(terms, term, reference) * size for term in (ARCH, LEVERAGE))
        members = np.eye(n)[self._rows[n:]] + np.eye(n)[self._columns[n:]]
        alone = np.stack([news[:, :n], losses[:, :n], -_MEAN_LOSS * losses[:, n:] @ members], axis=-1) @ _ALONE
        together = np.stack([news[:, n:], losses[:, n:]], axis=-1) @ _TOGETHER
        impact = np.hstack([part.reshape(len(size), -1) for part in (alone, together)])
        shares = np.vstack([np.repeat(np.eye(n), 3, axis=0), np.repeat(members / 2, 2, axis=0)])
        return self._through(self._transition(theta, reference), impact), shares

    def _long_run(self, theta: Floats) -> Floats:
        if not self.is_exact:
            return self.variance.long_run(theta)
        form = self.variance.vec_form(theta)
        return np.linalg.solve(np.eye(self.n**2) - form.news - form.memory, form.intercept).reshape(self.n, -1)

    def level(self, theta: Floats) -> Floats:
        return np.diag(self._long_run(theta))

    def correlation(self, theta: Floats) -> Floats:
        return correlation_of(self._long_run(theta))

    def is_positive(self, theta: Floats) -> bool | None:
        return not positivity_fault(self.variance.loaded(theta))

    def moment_form(self, theta: Floats, rng: np.random.Generator) -> MomentForm | None:
        """For elliptical errors, E e_i e_j e_k e_l = (h_ij h_kl + h_ik h_jl + h_il h_jk) E z⁴ / 3."""
        n, nu, i, j = self.n, self.family.degrees_of_freedom(theta), self._rows, self._columns
        if not (self.is_exact and nu is not None and nu > 4 and n <= _MOST_SERIES):
            return None
        constant, size = self.variance.vec_form(theta).intercept.reshape(n, n)[i, j], len(i)
        news, memory = (self._term(self.variance.loaded(theta), term, np.eye(n)) for term in (ARCH, GARCH))
        position = np.zeros((n, n), int)
        position[i, j] = position[j, i] = range(size)
        picks = np.eye(size**2).reshape(size, size, -1)
        picks = (picks + picks.transpose(1, 0, 2)) / 2
        crossed = picks[position[i][:, i], position[j][:, j]] + picks[position[i][:, j], position[j][:, i]]
        innovations = (kurtosis(nu) / 3 * (picks + crossed) - picks).reshape(size**2, -1)
        mean, loadings = (np.vstack([top, np.eye(n, size)]) for top in (news + memory, news))
        return MomentForm(constant, mean, np.kron(mean, mean) + np.kron(loadings, loadings) @ innovations)
