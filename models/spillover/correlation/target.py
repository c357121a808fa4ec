"""How uncertain DCC's Q̄ is, which the model takes from the sample."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from demcmc.arrays import Floats
from spillover.correlation.constant import correlation_of
from spillover.parameters.layout import Field, make_field, pair_labels

TARGET = "Q̄"  # as a parameter's name, which no equation can have taken


def target_field(series: Sequence[str]) -> Field:
    """In the order of `vech`."""
    lower = np.tri(len(series), dtype=bool)
    return make_field(TARGET, pair_labels(series), -math.inf, math.inf, mask=lower, dim="pair", symmetric=True)


def _day_weights(a: float, b: float, days: int) -> Floats:
    """(T,) how much of a day's innovation ends up in the sum of z z': itself, and a (a + b)^k of it k + 1 days on.

    The sample inherits its first Q from earlier days, whose innovations are spread over all. However slowly Q
    reverts, the sample is worth one day.
    """
    persistence = min(a + b, 1 - 1e-12)
    echoes = a * (1 - persistence ** np.arange(days, -1, -1)) / (1 - persistence)
    inherited = echoes[0] ** 2 / (1 - persistence**2) / days
    return np.sqrt(np.minimum((1 + echoes[1:]) ** 2 + inherited, days))


def _of_eigenvalues(function: Callable[[Floats], Floats], matrix: Any) -> Any:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)) @ vectors.T


def draw_target(
    target: Floats, z: Floats, correlations: Floats, a: float, b: float, rng: np.random.Generator
) -> Floats:
    """A draw of the true (N, N) Q̄ about the sample's `target`, from (T, N) z, NaN if closed, and (T, N, N) R_t.

    The error in its correlations is a weighted mean of the martingale differences z_i z_j − ρ_ij (z_i² + z_j²) / 2.
    A normal multiplier for each day draws from its law, whatever the tails. The error goes through the matrix
    exponential, which keeps Q̄ positive definite and for two series amounts to Fisher's z.
    """
    squares = z * z
    innovations = z[:, :, None] * z[:, None] - correlations * (squares[:, :, None] + squares[:, None]) / 2
    shared = np.maximum(np.isfinite(innovations).sum(axis=0), 1)
    multipliers = _day_weights(a, b, len(z)) * rng.standard_normal(len(z))
    scale = np.sqrt(np.outer(np.diag(target), np.diag(target)))
    error = np.tensordot(multipliers, np.nan_to_num(innovations), 1) / shared
    root = _of_eigenvalues(lambda values: np.sqrt(np.maximum(values, 1e-12)), target / scale)
    drawn = root @ _of_eigenvalues(np.exp, np.linalg.solve(root, np.linalg.solve(root, error).T)) @ root
    return correlation_of(drawn) * scale
