"""From the path of H_t to e' H⁻¹ e and det H, in passes over the days that vectorise."""

from demcmc.arrays import Bools, Floats, Ints
from demcmc.jit import inner_kernel
from spillover.covariance.filtering import fused_kernel
from spillover.covariance.recursion import packed


@inner_kernel
def _leave_out_closed(path: Floats, is_open: Bools, partial_days: Ints) -> None:
    """A market with a shock of 0, a variance of 1 and no covariances adds nothing to either."""
    for t in partial_days:
        for i in range(len(is_open)):
            for j in range(i + 1):
                if not (is_open[i, t] and is_open[j, t]):
                    path[packed(i, j), t] = 1.0 * (i == j)


@fused_kernel
def _solve_two(path: Floats, e: Floats, quadratic: Floats, factors: Floats) -> None:
    first, cross, second, x, y = path[0], path[1], path[2], e[0], e[1]
    for t in range(len(quadratic)):
        a, b, c = first[t], cross[t], second[t]
        determinant = a * c - b * b
        quadratic[t] = (x[t] * (c * x[t] - 2 * b * y[t]) + a * y[t] * y[t]) / determinant
        factors[t] = determinant if a > 0 else -1.0


@fused_kernel
def _subtract(target: Floats, first: Floats, second: Floats) -> None:
    for t in range(len(first)):
        target[t] -= first[t] * second[t]


@inner_kernel
def _eliminate(path: Floats, e: Floats, quadratic: Floats, factors: Floats, work: Floats) -> None:
    """H = L diag(factors) L', by Gaussian elimination of all days at once."""
    n, days, rest, inverse, slope = len(e), len(quadratic), work[0], work[1, 0], work[2, 0]
    for i in range(n):
        source, target = e[i], rest[i]
        for t in range(days):
            target[t] = source[t]
    for t in range(days):
        quadratic[t] = 0.0
    for k in range(n):
        pivot, factor, z = path[packed(k, k)], factors[k], rest[k]
        for t in range(days):
            factor[t], inverse[t] = pivot[t], 1 / pivot[t]
        for t in range(days):
            quadratic[t] += z[t] * z[t] * inverse[t]
        for i in range(k + 1, n):
            below = path[packed(i, k)]
            for t in range(days):
                slope[t] = below[t] * inverse[t]
            _subtract(rest[i], slope, z)
            for j in range(k + 1, i + 1):
                _subtract(path[packed(i, j)], slope, path[packed(j, k)])


@inner_kernel
def solve(
    path: Floats, e: Floats, is_open: Bools, partial_days: Ints, quadratic: Floats, factors: Floats, work: Floats
) -> None:
    """Fill the (T,) `quadratic` with e' H⁻¹ e over the open markets, and `factors` with factors of det H.

    `factors` is (1, T) for two series and otherwise (N, T); a day's are all positive just if its H is positive
    definite. `path` and the (3, N, T) `work` are overwritten.
    """
    _leave_out_closed(path, is_open, partial_days)
    if len(e) == 2:
        _solve_two(path, e, quadratic, factors[0])
    else:
        _eliminate(path, e, quadratic, factors, work)
