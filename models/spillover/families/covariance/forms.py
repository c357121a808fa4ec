"""The forms of the recursion for H_t: vech, factor ARCH, BEKK, and the general dynamic covariance model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from demcmc.arrays import Floats
from spillover.correlation.constant import correlation_of
from spillover.families.covariance import constraints, parameters
from spillover.families.covariance.equation import BekkEquation, FactorEquation, GdcEquation, VechEquation
from spillover.families.covariance.recursion import Covariances
from spillover.families.covariance.terms import ABSENT, DIAGONAL, ELEMENTWISE, FACTOR, FULL, PSI
from spillover.parameters.layout import Field
from spillover.parameters.notation import Formulas, written_sum
from spillover.parameters.part import AnyFamily
from spillover.parameters.selection import LinkTerm
from spillover.parameters.space import Space

_EFFECTS = "diag(D x(t))"
_ELEMENTWISE_BOUND = 2.0
_SLABS = {"A": (0.1, None), "B": (0.04, None), "F": (0.1, 0.25)}  # for links, and for the diagonal


def _elementwise_start(diagonal: Floats, rng: np.random.Generator) -> Floats:
    """A positive definite matrix with this diagonal, not far from rank one."""
    n, share = len(diagonal), rng.uniform(0, 0.7) ** 2
    correlation = 1 - share + share * parameters.random_correlation(np.eye(n), rng)
    return np.sqrt(np.outer(diagonal, diagonal)) * correlation


class VechCovariances(Covariances):
    kinds = (ELEMENTWISE, ABSENT, ELEMENTWISE)
    equation = VechEquation()

    def formulas(self) -> Formulas:
        terms = written_sum(self.layout, Omega="Omega", A="A ∘ e{t} e{t}′", B="B ∘ H{t}", D=_EFFECTS)
        return {"Covariance": f"H(t) = {terms}"}

    def fields(self) -> list[Field]:
        table, in_sample = self.table, self.in_sample
        terms = [parameters.semidefinite_field(name, table, _ELEMENTWISE_BOUND, in_sample) for name in "AB"]
        return [parameters.intercept_field(table, in_sample), *terms, *parameters.effect_fields(table, in_sample)]

    def start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        shares = parameters.random_shares(len(self.series), False, rng)
        terms = {name: _elementwise_start(shares[name], rng) for name in "AB"}
        return self.start_of_intercept(shares["Omega"], rng) | terms


class FactorCovariances(Covariances):
    kinds = (FACTOR, ABSENT, FACTOR)
    equation = FactorEquation()

    def formulas(self) -> Formulas:
        factor = "lambda lambda′ (alpha (w′ e{t})² + beta w′ H{t} w)"
        return {"Covariance": f"H(t) = {written_sum(self.layout, Omega='Omega', w=factor, D=_EFFECTS)}"}

    def fields(self) -> list[Field]:
        table, in_sample = self.table, self.in_sample
        effects = parameters.effect_fields(table, in_sample)
        return [parameters.intercept_field(table, in_sample), *parameters.factor_fields(table), *effects]

    def adjusted(self, space: Space) -> Space:
        space, self.family.anchor = parameters.fix_factor_scale(space, *self.terms.factor)
        return space

    def start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """A portfolio near the first principal component, with the series' betas on it as the loadings."""
        n, covariance = len(self.series), self.sample_covariance
        shares = parameters.random_shares(1, False, rng)
        component = np.linalg.eigh(correlation_of(covariance))[1][:, -1]
        indices = self.terms.factor
        moves = self.family.space.is_free[indices] | (indices == self.family.anchor)
        pinned = np.where(moves, 0.0, self.family.space.theta[indices])
        weights = component * np.copysign(1, component[0]) + rng.standard_normal(n) / np.sqrt(n)
        weights = np.where(moves[1], weights / np.sqrt(np.diag(covariance)), pinned[1])
        loadings = covariance @ weights / (weights @ covariance @ weights)
        if pinned[0].any():
            scale = pinned[0] @ pinned[0] / (pinned[0] @ loadings)
            loadings, weights = loadings * scale, weights / scale
        values = self.start_of_intercept(shares["Omega"] * np.ones(n), rng)
        values["Omega"] += covariance - np.outer(loadings, loadings) * (weights @ covariance @ weights)
        loadings *= 1 + 0.1 * rng.standard_normal(n)
        return values | {"lambda": loadings, "w": weights, "alpha": shares["A"][0], "beta": shares["B"][0]}


class _Quadratic(Covariances):
    """The recursions that are built on A' e e' A + F' d d' F + B' H_{t-1} B."""

    equation_type: type[BekkEquation]

    def __init__(self, family: AnyFamily, *, asymmetric: bool) -> None:
        super().__init__(family)
        kind, elementwise = FULL if self.options.form == "full" else DIAGONAL, self.options.memory == "elementwise"
        self.asymmetric, self.equation = asymmetric, self.equation_type(elementwise=elementwise)
        self.kinds = kind, kind if asymmetric else ABSENT, ELEMENTWISE if elementwise else kind
        self.support_normal = constraints.support_normal if kind == FULL and not self.in_sample else None

    def _names(self, *kinds: int) -> list[str]:
        """Those of A, B and F that are of these kinds."""
        return sorted(name for name, kind in zip("AFB", self.kinds, strict=True) if kind in kinds)

    def written_recursion(self) -> str:
        garch = "B ∘ H{t}" if self.options.memory == "elementwise" else "B′ H{t} B"
        news = {"A": "A′ e{t} e{t}′ A", "F": "F′ min(e{t}, 0) min(e{t}, 0)′ F"}
        return written_sum(self.layout, C="C C′", Omega="Omega", **news, B=garch, D=_EFFECTS)

    def term_fields(self) -> list[Field]:
        table, fields = self.table, {}
        for name in self._names(DIAGONAL, FULL):
            fields[name] = parameters.quadratic_field(name, table, self.options.form)
        for name in self._names(ELEMENTWISE):
            fields[name] = parameters.semidefinite_field(name, table, _ELEMENTWISE_BOUND, self.in_sample)
        return [*(fields[name] for name in sorted(fields)), *parameters.effect_fields(table, self.in_sample)]

    def link_terms(self) -> list[LinkTerm]:
        ratio = np.outer(self.table.scale, 1 / self.table.scale)
        return [LinkTerm(self.layout.indices(name).T, ratio, *_SLABS[name]) for name in self._names(DIAGONAL, FULL)]

    def sign_groups(self) -> parameters.SignGroups:
        """M and −M are one model. The trace tells them apart whatever the series' order and units."""
        matrices = {name: self.layout.indices(name) for name in self._names(DIAGONAL, FULL)}
        return {f"The trace of {name}": (indices.ravel(), np.diag(indices)) for name, indices in matrices.items()}

    def column_groups(self, *names: str) -> parameters.SignGroups:
        """Groups for matrices in which each column's sign is unseen."""
        columns = [(j, column) for name in names for j, column in enumerate(self.layout.indices(name).T)]
        return {self.layout.labels[column[j]]: (column, column[j : j + 1]) for j, column in columns}

    def start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Modes lie far from diagonal A and F too, above all in how they answer a spread between the series."""
        n, sd = len(self.series), np.sqrt(np.diag(self.sample_covariance))
        root = np.linalg.cholesky(0.98 * self.sample_covariance + 0.02 * np.diag(sd**2)).T
        shares = parameters.random_shares(n, self.asymmetric, rng)
        values = self.start_of_intercept(shares["Omega"], rng) | {"B": _elementwise_start(shares["B"], rng)}
        for name in self._names(DIAGONAL, FULL):
            noise = np.linalg.solve(root, rng.standard_normal((n, n)) @ root) / np.sqrt(n)
            turn = rng.random() * (0.1 / np.sqrt(n) if name == "B" else np.pi / 2)
            matrix = (np.cos(turn) * np.eye(n) + np.sin(turn) * noise) * np.sqrt(shares[name])
            values[name] = np.trace(matrix) / n if self.options.form == "scalar" else matrix
        return values


class BekkCovariances(_Quadratic):
    equation_type = BekkEquation

    def formulas(self) -> Formulas:
        return {"Covariance": f"H(t) = {self.written_recursion()}"}

    def fields(self) -> list[Field]:
        return [parameters.root_field(self.table), *self.term_fields()]

    def sign_groups(self) -> parameters.SignGroups:
        return self.column_groups("C") | super().sign_groups()


class GdcCovariances(_Quadratic):
    equation_type = GdcEquation

    def formulas(self) -> Formulas:
        return {
            "Recursion": f"Θ(t) = {self.written_recursion()}",
            "Covariance": "H[i,i] = Θ[i,i], and H[i,j] = R[i,j] √(Θ[i,i] Θ[j,j]) + Psi[i,j] Θ[i,j]",
        }

    def fields(self) -> list[Field]:
        correlations = parameters.correlation_fields(self.table, self.in_sample)
        return [parameters.intercept_field(self.table, self.in_sample), *self.term_fields(), *correlations]

    def sign_groups(self) -> parameters.SignGroups:
        """With Psi pinned at 0 only the diagonal of Θ is seen, and so each column's sign is hidden."""
        psi = self.terms.indices[PSI]
        psi = psi[psi >= 0]
        if self.family.space.is_free[psi].any() or self.family.space.theta[psi].any():
            return super().sign_groups()
        return self.column_groups(*self._names(DIAGONAL, FULL))

    def start(self, rng: np.random.Generator) -> Mapping[str, ArrayLike]:
        """Between constant correlations and a BEKK: λ_min(R) is above `share`, and λ_min(Psi) above −share."""
        identity, share = np.eye(len(self.series)), rng.random()
        rho = parameters.random_correlation(correlation_of(self.sample_covariance), rng)
        psi = _elementwise_start(np.diag(identity), rng) - identity
        return {**super().start(rng), "R": (1 - share) * rho + share * identity, "Psi": share * psi}
