"""Whether a mean is stationary and invertible, for the sampler."""

from typing import NamedTuple

from demcmc.arrays import Floats, Ints
from spillover.parameters.stability import gather_terms, has_stable_lags, inlined_kernel


class MeanConstraint(NamedTuple):
    """N series; P is the longest lag."""

    slopes: Ints  # (3, P, N, N) the indices in theta of Phi, Gamma and MA, or -1
    sd: Floats  # (N,)
    terms: Floats  # (3, P, N, N) work array
    companion: Floats  # (2, N P, N P) work array


@inlined_kernel
def mean_support(theta: Floats, mean: MeanConstraint) -> bool:
    """Whether the mean is stationary, after gains and after losses, and its moving average invertible."""
    slopes, sd, terms, work = mean
    if slopes.size == 0:
        return True
    gather_terms(theta, slopes, terms)
    return (
        has_stable_lags(terms, (1.0, 0.0, 0.0), sd, work)
        and (slopes[1, 0, 0, 0] < 0 or has_stable_lags(terms, (1.0, 1.0, 0.0), sd, work))
        and (slopes[2, 0, 0, 0] < 0 or has_stable_lags(terms, (0.0, 0.0, -1.0), sd, work))
    )
