"""Which moments exist. Errors are elliptical, and every H_t is taken to be positive."""

import math
from typing import Any, NamedTuple

import numpy as np

from demcmc.arrays import Floats
from spillover.distributions.conditional import loss_tangent
from spillover.families.covariance.terms import ARCH, GARCH, LEVERAGE, OMEGA, PSI, RHO, Terms

_HORIZON = 10_000  # days over which bounds on E H_t are followed


class VecForm(NamedTuple):
    """vec H_t = intercept + news vec(e e') + losses vec(d d') + memory vec H_{t-1}, with vec X = X.ravel().

    The intercept is (N²,), and holds the regressors at their means; the matrices are (N², N²).
    """

    intercept: Floats
    news: Floats
    losses: Floats
    memory: Floats


def vec_matrix(terms: Terms, term: int) -> Floats:
    """(N², N²) vec(W ∘ P' X P) = diag(vec W) (P ⊗ P)' vec X."""
    mixing = terms.mixing[term]
    return terms.values[term].reshape(-1, 1) * np.kron(mixing, mixing).T


def kurtosis(nu: float) -> float:
    """E z⁴ of one unit-variance error; `nu` is above 4, and inf for normal ones."""
    return 3.0 if math.isinf(nu) else 3 * (nu - 2) / (nu - 4)


def own_fourth_root(arch: Floats, leverage: Floats, garch: Floats, nu: float) -> float:
    """The largest E (b + a z² + f min(z, 0)²)² over GJR-GARCH equations: E h² is finite just if it is below 1."""
    squares = kurtosis(nu) * (arch**2 + arch * leverage + leverage**2 / 2)
    return float(np.max(garch**2 + garch * (2 * arch + leverage) + squares))


def fourth_root(arch: Floats, garch: Floats, nu: float) -> float:
    """The spectral radius of the recursion of E[H ⊗ H], for the (N², N²) matrices of a vec form.

    E e_i e_j e_k e_l = (h_ij h_kl + h_ik h_jl + h_il h_jk) E z⁴ / 3.
    """
    n, total = math.isqrt(len(arch)), arch + garch

    def advance(flat: Any) -> Floats:
        tensor = flat.reshape((n,) * 4)
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):  # only symmetric H occur
            tensor = (tensor + tensor.transpose(axes)) / 2
        shocks = kurtosis(nu) / 3 * (tensor + tensor.transpose(0, 2, 1, 3) + tensor.transpose(0, 2, 3, 1))
        square, excess = tensor.reshape(n * n, -1), (shocks - tensor).reshape(n * n, -1)
        return (total @ square @ total.T + arch @ excess @ arch.T).ravel()

    from scipy.sparse.linalg import LinearOperator, eigs  # slow to load, and sampling has no need of it

    operator, start = LinearOperator((n**4, n**4), advance, dtype=float), np.kron(*[np.eye(n).ravel()] * 2)
    if not advance(start).any():
        return 0.0
    return float(np.abs(eigs(operator, k=1, v0=start, tol=1e-10, return_eigenvectors=False)).max())


class _Bound:
    """W → W⁺ such that E_t tr(W Θ_{t+1}) <= tr(W Omega) + tr(W⁺ Θ_t), whatever Θ_t and the signs in W.

    With s_i = sqrt(θ_ii), the expectation is linear in Θ_t but for terms in s_i s_j and E d_i d_j. The first lies
    below its tangent and above ±θ_ij; the second is convex in h_ij, so it lies above its tangent and below the
    chord (h_ij + s_i s_j) / 4. Tangents are taken at `reference`.
    """

    def __init__(self, terms: Terms, reference: Floats) -> None:
        sd, identity = np.sqrt(np.diag(reference)), np.eye(len(reference))
        self._recursion, self._off = terms, 1 - identity
        self._ratio, self._sign = np.outer(1 / sd, sd), np.sign(reference)
        self._slope, self._bend = loss_tangent(reference / np.outer(sd, sd))
        self._psi = terms.values[PSI] + identity if terms.correlated else np.ones_like(identity)

    def __call__(self, weights: Floats) -> Floats:
        values, mixing = self._recursion.values, self._recursion.mixing
        pulled = mixing @ (values[:3] * weights) @ mixing.transpose(0, 2, 1)
        by_chord = (pulled[LEVERAGE] > 0) * self._off
        linear = pulled[ARCH] + pulled[GARCH] + pulled[LEVERAGE] * np.where(by_chord, 0.25, self._slope)
        roots = self._off * (pulled[LEVERAGE] * np.where(by_chord, 0.25, self._bend) + linear * values[RHO])
        tangents = np.diag((np.maximum(roots, 0) * self._ratio).sum(axis=1))
        return self._psi * linear + tangents + np.minimum(roots, 0) * self._sign


def has_bounded_mean(terms: Terms, reference: Floats) -> bool | None:
    """Whether E Θ_t stays bounded, or None where neither an upper nor a lower bound settles it.

    It does if the upper bound on a weighted trace contracts over some number of days. It does not if the lower
    bound passes 1e9 times the trace at `reference`.
    """
    bound, scale = _Bound(terms, reference), np.sqrt(np.outer(np.diag(reference), np.diag(reference)))
    upper = np.eye(len(reference)) / scale
    lower, accrued = -upper, 0.0
    for day in range(_HORIZON):
        accrued -= np.sum(lower * terms.values[OMEGA])
        lower = bound(lower)
        if np.abs(upper * scale).max() < 1e100:
            upper = bound(upper)
        if day % 10 == 0 and np.linalg.eigvalsh(upper * scale).max() < 1:
            return True
        if accrued - np.sum(lower * reference) > 1e9:
            return False
        if np.abs(lower * scale).max() > 1e100:
            break
    return None
