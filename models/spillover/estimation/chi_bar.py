"""The null distribution of a test whose entries lie on a bound: a mixture of chi-squares (Shapiro 1988)."""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtrc

from demcmc.arrays import Bools, Floats

_RANK = 1e-4  # of a root whose columns have unit length
_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 100_000, 100, 4000  # draws times entries, where the weights are simulated


def _orthant(covariance: Floats) -> float:
    """The probability that up to three normal variables are all positive."""
    n, sd = len(covariance), np.sqrt(np.diag(covariance))
    angles = np.arcsin((covariance / np.outer(sd, sd))[np.triu_indices(n, 1)])
    return 2.0**-n * (1 + 2 * angles.sum() / math.pi)


def _cone_weights(root: Floats) -> Floats:
    """The probabilities that 0, 1, ... of the estimates are positive, where none may be negative."""
    if not (n := root.shape[1]):
        return np.ones(1)
    if n <= 3 and np.linalg.matrix_rank(root, _RANK) == n:
        none, every = (_orthant(np.linalg.matrix_power(root.T @ root, power)) for power in (1, -1))
        return np.array([none, *[[], [0.5], [0.5 - every, 0.5 - none]][n - 1], every])
    draws = int(np.clip(_WORK // n, _FEWEST_DRAWS, _MOST_DRAWS))
    scores = np.random.default_rng(0).standard_normal((draws // 2, len(root)))
    counts = [np.count_nonzero(nnls(root, score, maxiter=30 * n)[0]) for score in (*scores, *-scores)]
    return np.bincount(counts, minlength=n + 1) / len(counts)


def chi_bar_weights(root: Floats, is_bounded: Bools) -> Floats:
    """The weights of 0, 1, ... degrees of freedom.

    root'root is the information of the tested entries, cleared of the estimated ones. An entry that `is_bounded`
    cannot be negative.
    """
    norms = np.linalg.norm(root, axis=0)
    root = root / np.where(norms > 0, norms, 1)
    axes, sizes, _ = np.linalg.svd(root[:, ~is_bounded], full_matrices=False)
    signed = axes[:, sizes > _RANK]
    bounded = root[:, is_bounded] - signed @ (signed.T @ root[:, is_bounded])
    return np.append(np.zeros(signed.shape[1]), _cone_weights(bounded[:, np.linalg.norm(bounded, axis=0) > _RANK]))


def chi_bar_p_value(statistic: float, weights: Floats) -> float:
    if not statistic > 0:
        return 1.0
    return float(weights[1:] @ chdtrc(np.arange(1, len(weights)), statistic))
