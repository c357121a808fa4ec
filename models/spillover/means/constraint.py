"""Whether a mean is stationary and invertible, for the sampler."""

from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from demcmc.jit import bare_kernel, inner_kernel
from spillover.parameters.stability import is_stable


class MeanConstraint(NamedTuple):
    """N series; P is the longest lag."""

    slopes: Ints  # (3, P, N, N) the indices in theta of Phi, Gamma and MA, or -1
    sd: Floats  # (N,)
    companion: Floats  # (2, N P, N P) work array


@inner_kernel
def _has_stable_roots(theta: Floats, mean: MeanConstraint, phi: float, gamma: float, ma: float) -> bool:
    """Whether the lag polynomial with coefficients phi Phi_l + gamma Gamma_l + ma MA_l is stable."""
    n, work, weights = len(mean.sd), mean.companion, (phi, gamma, ma)
    largest = 0.0
    for i in range(n):
        row = 0.0
        for column in range(work.shape[1]):
            lag, j, value = column // n, column % n, 0.0
            for term in range(3):
                if mean.slopes[term, lag, i, j] >= 0:
                    value += weights[term] * theta[mean.slopes[term, lag, i, j]]
            work[0, i, column] = value * mean.sd[j] / mean.sd[i]
            row += abs(work[0, i, column])
        largest = max(largest, row)
    if largest < 1:  # a contraction, as nearly all are for returns
        return True
    for i in range(n, work.shape[1]):
        for column in range(work.shape[1]):
            work[0, i, column] = 1.0 if column == i - n else 0.0
    return is_stable(work)


@bare_kernel
def mean_support(theta: Floats, mean: MeanConstraint) -> bool:
    """Whether the mean is stationary, after gains and after losses, and its moving average invertible."""
    gamma, ma = mean.slopes[1], mean.slopes[2]
    return len(ma) == 0 or (
        _has_stable_roots(theta, mean, 1.0, 0.0, 0.0)
        and (gamma[0, 0, 0] < 0 or _has_stable_roots(theta, mean, 1.0, 1.0, 0.0))
        and (ma[0, 0, 0] < 0 or _has_stable_roots(theta, mean, 0.0, 0.0, -1.0))
    )
