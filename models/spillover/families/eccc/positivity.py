"""Whether every ARCH(∞) weight is non-negative: Conrad and Karanasos (2008), Theorem 1 (b), for any N and order.

The weights are Ψ_k = A_k + B_1 Ψ_{k-1} + ... + B_p Ψ_{k-p}. The theorem reduces their signs to a dominant root
that is real and positive (C1), a positive coefficient on it (C2), and finitely many weights (C3). Its partial
fractions need distinct roots that all show in every kernel, which diagonal and triangular models do not have. So
each kernel is written here in Newton's form, which needs neither. With roots φ_0, φ_1, ... by falling modulus,

    y_0(k + 1) = φ_0 y_0(k),      y_m(k + 1) = φ_m y_m(k) + y_{m-1}(k),      ψ(k) = the last y_m(k).

A leading y_m that is zero is a root that cancels. C1 and C2 concern the first that is not; bounds for all later
lags then pass down the chain, and the weights are scanned until the last bound is non-negative. A weight counts
as negative only beyond its own rounding error.
"""

import math
from typing import NamedTuple

import numpy as np

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.parameters.roots import EPSILON, Complexes, modulus, rotate, taxicab, triangulate

NEVER = 0
HORIZON = 1_000_000  # the last lag that is scanned
LATE = HORIZON + 1  # stands for a negative weight whose lag was not sought, or lies past the horizon

_ROUNDING = 8 * EPSILON
_REAL = 1e-5  # a root at a smaller angle counts as real: rounding splits a repeated root by about as much
_TIE = 1e-9  # roots whose moduli differ by less are equally dominant


class Workspace(NamedTuple):
    """Work arrays for N series, p lags of B, q lags of A and d = N p roots."""

    weights: Floats  # (q + d, N, columns), the first weights
    sizes: Floats  # the same, summing absolute values
    reaches: Bools  # (N, N), whether h_j acts on h_i at some lag, or i = j
    ranks: Ints  # (N,), how many series reach each
    members: Ints  # (N,), the series that carry one kernel
    form: Complexes  # (d + N + columns, d + N + columns), see `spillover.parameters.roots`
    state: Complexes  # (2, d): a vector in the Schur basis, and y
    errors: Floats  # (2, d), bounds on their rounding errors
    culprit: Ints  # (2,), the row and column of the negative weight


def make_workspace(n: int, columns: int, p: int, q: int) -> Workspace:
    d, extent = n * p, n * p + n + columns
    return Workspace(
        np.zeros((q + d, n, columns)),
        np.zeros((q + d, n, columns)),
        np.zeros((n, n), bool),
        np.zeros(n, np.int64),
        np.zeros(n, np.int64),
        np.zeros((extent, extent), complex),
        np.zeros((2, d), complex),
        np.zeros((2, d)),
        np.zeros(2, np.int64),
    )


@bare_kernel
def negative_lag(arch: Floats, garch: Floats, work: Workspace, locate: bool) -> int:
    """NEVER if all weights are non-negative, else a lag at which one is negative, or LATE.

    `arch` is (q, N, columns) and `garch` (p, N, N), in units in which the series are of like size. With `locate`
    the lag is the first, and `work.culprit` names its entry; without, the answer comes as soon as it is known.
    """
    if _is_nonnegative(arch) and _is_nonnegative(garch):
        return NEVER
    first = _early_weights(arch, garch, work)
    if first != NEVER:
        return first
    if garch.size == 4 and len(garch) == len(arch) == 1:
        margin = _bivariate_margin(arch[0], garch[0])
        if margin > 0 or (margin < -1e-9 and not locate):
            return NEVER if margin > 0 else LATE
    _find_paths(garch, work)
    count = 0
    for j in range(arch.shape[2]):
        for i in range(arch.shape[1]):
            count, changed = _choose_members(arch, work, i, j, count)
            if changed and not _decompose(garch, work, count, len(arch)):
                return LATE
            lag = _scan_kernel(work, count * len(garch), i, j, len(arch), locate)
            if lag != NEVER and (first == NEVER or lag < first):
                first, work.culprit[0], work.culprit[1] = lag, i, j
                if not locate:
                    return first
    return first


@inner_kernel
def _is_nonnegative(lags: Floats) -> bool:
    count = 0
    for value in lags.flat:
        count += 1 if value >= 0 else 0
    return count == lags.size


@inner_kernel
def _early_weights(arch: Floats, garch: Floats, work: Workspace) -> int:
    """Ψ_1 ... Ψ_{q+d} by their recursion, and the first lag among them with a negative weight."""
    weights, sizes = work.weights, work.sizes
    for k in range(len(weights)):
        for i in range(arch.shape[1]):
            for j in range(arch.shape[2]):
                weight = arch[k, i, j] if k < len(arch) else 0.0
                size = abs(weight)
                for lag in range(min(k, len(garch))):
                    for m in range(arch.shape[1]):
                        weight += garch[lag, i, m] * weights[k - 1 - lag, m, j]
                        size += abs(garch[lag, i, m]) * sizes[k - 1 - lag, m, j]
                weights[k, i, j], sizes[k, i, j] = weight, size
                if not weight >= -_ROUNDING * (k + 1) * size:
                    work.culprit[0], work.culprit[1] = i, j
                    return k + 1
    return NEVER


@inner_kernel
def _bivariate_margin(a: Floats, b: Floats) -> float:
    """Proposition 1, in closed form: the least entry of (B - max(φ_2, 0) I) A; 0 unless C1' holds."""
    centre, square = (b[0, 0] + b[1, 1]) / 2, ((b[0, 0] - b[1, 1]) / 2) ** 2 + b[0, 1] * b[1, 0]
    if not (centre > 0 and square > 1e-10):
        return 0.0
    second, least = max(centre - math.sqrt(square), 0.0), math.inf
    for i in range(2):
        for j in range(a.shape[1]):
            least = min(least, b[i, 0] * a[0, j] + b[i, 1] * a[1, j] - second * a[i, j])
    return least


@inner_kernel
def _find_paths(garch: Floats, work: Workspace) -> None:
    """Warshall's closure of the links in B."""
    n, reaches = garch.shape[1], work.reaches
    for i in range(n):
        for j in range(n):
            reaches[i, j] = i == j
            for lag in range(len(garch)):
                reaches[i, j] |= garch[lag, i, j] != 0
    for m in range(n):
        for i in range(n):
            for j in range(n):
                reaches[i, j] |= reaches[i, m] & reaches[m, j]
    for i in range(n):
        # Receivers rank above their senders, and series that reach each other rank alike.
        senders = peer = 0
        for j in range(n):
            senders += reaches[i, j]
            peer = j if reaches[i, j] and reaches[j, i] else peer
        work.ranks[i] = (senders * n + peer) * n + i


@inner_kernel
def _choose_members(arch: Floats, work: Workspace, i: int, j: int, before: int) -> tuple[int, bool]:
    """List the series on a path from shock j to h_i, in the order that makes B block upper triangular.

    Only their roots can show in the kernel. Returns their number, and whether the list has changed.
    """
    n, count, changed, ceiling = arch.shape[1], 0, False, (arch.shape[1] + 1) ** 3
    for _ in range(n):
        best = -1
        for m in range(n):
            if work.ranks[m] < ceiling and (best < 0 or work.ranks[m] > work.ranks[best]):
                best = m
        ceiling, struck = work.ranks[best], False
        for lag in range(len(arch)):
            for m in range(n):
                struck |= work.reaches[best, m] and arch[lag, m, j] != 0
        if struck and work.reaches[i, best]:
            changed |= work.members[count] != best
            work.members[count] = best
            count += 1
    return count, changed or count != before


@inner_kernel
def _decompose(garch: Floats, work: Workspace, count: int, q: int) -> bool:
    """The members' companion matrix in Schur form, roots by falling modulus.

    Row size + i reads off h_i, and column size + N + j is the state that shock j has left by lag q.
    """
    p, n, form = len(garch), garch.shape[1], work.form
    size, columns = count * p, work.weights.shape[2]
    extent = size + n + columns
    for row in range(extent):
        for column in range(extent):
            form[row, column] = 0
    for index in range(count):
        i = work.members[index]
        form[size + i, index * p] = 1
        for lag in range(p):
            for other in range(count):
                form[index * p, other * p + lag] = garch[lag, i, work.members[other]]
            if lag:
                form[index * p + lag, index * p + lag - 1] = 1
            for j in range(columns if lag < q else 0):
                form[index * p + lag, size + n + j] = work.weights[q - 1 - lag, i, j]
    if not triangulate(form, size, extent):
        return False
    for done in range(1, size):
        for k in range(size - done):
            upper, lower = form[k, k], form[k + 1, k + 1]
            if _dominance(lower) > _dominance(upper):
                rotate(form, extent, k, k + 1, form[k, k + 1], lower - upper)
                form[k, k], form[k + 1, k + 1], form[k + 1, k] = lower, upper, 0
    return True


@inner_kernel
def _is_positive(root: complex) -> bool:
    return abs(root.imag) <= _REAL * root.real


@inner_kernel
def _dominance(root: complex) -> float:
    return modulus(root) * (1 + _TIE * _is_positive(root))


@inner_kernel
def _newton_form(work: Workspace, size: int, i: int, j: int) -> None:
    """y at lag q. Each factor T - φ_m clears one entry of the state exactly, so close roots cost no digits."""
    form, state, errors = work.form, work.state, work.errors
    length = 0.0
    for m in range(size):
        state[0, m] = form[m, size + len(work.members) + j]
        length += taxicab(state[0, m])
    for m in range(size):
        errors[0, m] = _ROUNDING * length
    noise = _ROUNDING * taxicab(form[0, 0])
    for m in range(size - 1, -1, -1):
        value, error, length = 0j, 0.0, 0.0
        for k in range(m + 1):
            value += form[size + i, k] * state[0, k]
            error += taxicab(form[size + i, k]) * errors[0, k]
            length += taxicab(state[0, k])
        state[1, m], errors[1, m] = value, error + _ROUNDING * length
        for k in range(m):
            value, error = 0j, noise * length
            for other in range(k, m + 1):
                entry = form[k, other] - form[m, m] if other == k else form[k, other]
                value += entry * state[0, other]
                error += taxicab(entry) * errors[0, other]
            state[0, k], errors[0, k] = value, error


@inner_kernel
def _scan_kernel(work: Workspace, size: int, i: int, j: int, q: int, locate: bool) -> int:
    """Conditions C1 to C3 for the kernel from shock j to h_i."""
    form, state, errors = work.form, work.state, work.errors
    _newton_form(work, size, i, j)
    top = 0
    while top < size and modulus(state[1, top]) <= errors[1, top]:
        top += 1
    if top == size or modulus(form[top, top]) < 1e-7:  # the kernel ends within the early weights
        return NEVER
    settles = _is_positive(form[top, top]) and state[1, top].real > 0  # C1 and C2
    if not (settles or locate):
        return LATE
    shrink = 1 / modulus(form[top, top])  # y is kept divided by the dominant root's power
    for lag in range(q, HORIZON + 1):
        if state[1, size - 1].real < -errors[1, size - 1]:
            return lag
        if settles and (lag < q + 4 or lag % 4 == 0) and _stays_nonnegative(work, top, size):
            return NEVER
        for m in range(size - 1, top - 1, -1):
            value, error = form[m, m] * state[1, m], modulus(form[m, m]) * errors[1, m]
            if m > top:
                value, error = value + state[1, m - 1], error + errors[1, m - 1]
            state[1, m], errors[1, m] = value * shrink, error * shrink
    return NEVER if settles else LATE


@inner_kernel
def _stays_nonnegative(work: Workspace, top: int, size: int) -> bool:
    """Whether this lag is the theorem's k*: bounds on each y_m / φ^k that hold from now on.

    Each stays in a disc about its limit. Under a positive root it is also a weighted mean of its last value and
    its input, which gives a floor even where the root equals the dominant one. A negative root and the larger
    positive one before it make a recursion of order two without a negative coefficient.
    """
    form, state, errors = work.form, work.state, work.errors
    dominant = modulus(form[top, top])
    centre, radius, floor, earlier = state[1, top], 0.0, state[1, top].real, 0.0
    for m in range(top + 1, size):
        root, y, last = form[m, m], state[1, m], floor
        gap, apart = max(dominant - modulus(root), 1e-30), dominant - root
        centre *= apart.conjugate() * (1 / max(apart.real**2 + apart.imag**2, 1e-60))
        radius = max(modulus(y - centre), radius / gap)
        floor = min(y.real + errors[1, m], floor / gap) if _is_positive(root) else -math.inf
        if _is_positive(-root) and _is_positive(form[m - 1, m - 1]):
            floor = 0.0 if min(earlier, y.real, (root * y + state[1, m - 1]).real) >= 0 else floor
        if taxicab(apart) < _TIE * dominant:  # a repeated dominant root: y has no limit
            centre, radius = 0j, math.inf
        floor, earlier = max(floor, centre.real - radius + errors[1, m]), last
    return floor >= 0
