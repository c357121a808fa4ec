"""Whether other parameters give the same variances: Conrad and Karanasos (2008), Assumption 1."""

from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.correlation.dcc import Dcc
from spillover.families.lags.constraint import Terms
from spillover.families.lags.variances import LagVariances
from spillover.filtering.level import are_collinear
from spillover.parameters.part import Verdict
from spillover.parameters.roots import companion

_TOLERANCE = 1e-7  # a repeated root is known to about half the digits of a double
_ROUNDING = 1e-14


def identified(variances: LagVariances, theta: Floats) -> Verdict:
    """The verdict on all but the mean. Assumption 1 is only sufficient: where it fails, a rank decides."""
    values = variances.coefficients(theta) * np.outer(1 / variances.units, variances.units)
    if are_collinear(variances.family.regressors):
        reason = "the regressors are collinear with each other or with omega"
    elif isinstance(dcc := variances.correlation, Dcc) and dcc.is_idle(theta):
        reason = f"b has no effect where {' = '.join(dcc.news)} = 0"
    elif "delta" in variances.layout.fields and not (heard := Terms(*values).arch.any(axis=(0, 1))).all():
        reason = f"delta[{variances.series[np.argmin(heard)]}] has no effect, since that column of A is zero"
    elif (flaw := _assumption_flaw(variances, values)) is None:
        return Verdict(True, "A(L) has full rank and no factor in common with B(L), and the orders are minimal")
    else:
        reason = flaw
        if (response := _least_response(variances, values)) > _TOLERANCE:
            return Verdict(True, "no other values of the free entries give the same ARCH(∞) weights")
        if response > _ROUNDING:
            return Verdict(None, f"{reason}; other values give nearly the same ARCH(∞) weights")
        if theta[variances.indices.loadings].any():
            return Verdict(None, f"{reason}; the regressors may still identify B")
    if variances.family.options.fix:
        return Verdict(None, f"{reason}; the entries in `fix` may still identify the rest")
    return Verdict(False, reason)


def _assumption_flaw(variances: LagVariances, values: Floats) -> str | None:
    """How Assumption 1 fails. A diagonal B lets each equation be judged alone."""
    p, q = variances.options.order
    terms = Terms(*values)
    arch, garch = np.concatenate([terms.arch[:q], terms.leverage[:q]], axis=2), terms.garch[:p]
    if not p:
        return None
    if (Terms(*variances.indices.terms).garch[0] >= 0).all():
        return _lags_flaw(arch, garch)
    flaws = ((s, _lags_flaw(arch[:, [i]], garch[:, [i]][:, :, [i]])) for i, s in enumerate(variances.series))
    return next((f"for {s}, {flaw}" for s, flaw in flaws if flaw), None)


def _least_response(variances: LagVariances, values: Floats) -> float:
    """The least relative singular value, over the equations, of (ΔA, ΔB) → ΔA(L) + ΔB(L) Ψ(L) in the free entries.

    The ARCH(∞) weights Ψ stay the same just where that is 0. By Cayley and Hamilton, (N + 2) P lags tell.
    """
    _, depth, n, _ = values.shape
    horizon, indices = (n + 2) * depth, variances.indices.terms
    # What each term multiplies, as weights on past shocks. The first `depth` lags are zeros, to shift into.
    inputs = np.zeros((3, depth + horizon, n, 2 * n))
    by_term = Terms(*inputs)
    by_term.arch[depth, :, :n] = by_term.leverage[depth, :, n:] = np.eye(n)
    for k in range(depth + 1, depth + horizon):
        by_term.garch[k] = np.einsum("tlij,tljs->is", values, inputs[:, k - depth : k][:, ::-1])
    free = (indices >= 0) & variances.family.space.is_free[indices]
    if "delta" in variances.layout.fields:  # Theta follows from A, so the weights on the shocks' sizes tell all
        Terms(*free).leverage[:], inputs = False, inputs[..., :n]
    least = 1.0
    for i in np.flatnonzero(free.any(axis=(0, 1, 3))):
        rows = [inputs[term, depth - lag :, j][:horizon].ravel() for term, lag, j in np.argwhere(free[:, :, i])]
        sizes = np.linalg.svd(np.array(rows), compute_uv=False)
        least = min(least, sizes[-1] / max(sizes[0], 1.0))
    return least


def _has_full_rank(matrix: Any) -> bool:
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] > _TOLERANCE)


def _lags_flaw(arch: Floats, garch: Floats) -> str | None:
    """Which of the three conditions fails for (q, N, columns) `arch` and (p, N, N) `garch`."""

    def at(lags: Floats, z: complex) -> Any:
        return np.tensordot(z ** np.arange(len(lags)), lags, 1)

    if not any(_has_full_rank(at(arch, z)) for z in (0.6 + 0.7j, -0.9 + 0.3j)):
        return "det A(L) = 0: the shocks do not move every variance in a way of its own, so B cannot be told"
    for root in np.linalg.eigvals(companion(garch)):
        if abs(root) > 1e-4:
            z = 1 / root
            both = [np.eye(len(garch[0])) - z * at(garch, z), at(arch, z) / max(abs(z), 1) ** (len(arch) - 1)]
            if not _has_full_rank(np.hstack(both)):
                return f"A(L) and B(L) are not coprime: they share the inverse root {np.real_if_close(root):.4g}"
    if not _has_full_rank(np.hstack([arch[-1], garch[-1]])):
        return "the last lags of A and B are singular together, so a common factor can be added: lower the order"
    return None
