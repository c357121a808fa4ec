"""A linear mean's response to its shocks, for many draws at once."""

from collections.abc import Sequence

import numpy as np

from demcmc.arrays import Bools, Floats
from spillover.means.differences import weights
from spillover.parameters.coefficients import Coefficients, lag_sum

_SQUARINGS = (4, 2, 2, 3)  # before each look. They settle nearly all draws, at a tenth of the eigenvalues' cost


def moving_average(p: Coefficients, series: int, horizon: int) -> Floats:
    """(draws, horizon, N, N) Ψ_0 = I, and Ψ_h = Σ_l Phi_l Ψ_{h-l} + MA_h. `p` has a first axis of draws.

    An ARFIMA's Phi is diagonal, so the weights of (1 − L)^−d take the place of MA. `p` holds the mean's parameters.
    """
    phi, ma = p.lags("Phi"), p.lags("MA")
    if "d" in p:
        ma = list(weights(-p.d, horizon).swapaxes(0, 1)[1:, :, :, None] * np.eye(series))
    psi = np.zeros((horizon, len(p.mu), series, series))
    psi[0] = np.eye(series)
    for h in range(1, horizon):
        psi[h] = lag_sum(phi, list(psi[h - 1 :: -1][: len(phi)])) + (ma[h - 1] if h <= len(ma) else 0.0)
    return psi.swapaxes(0, 1)


def are_stationary(phi: Sequence[Floats]) -> Bools:
    """(draws,) whether a VAR's companion matrix has all eigenvalues inside the unit circle.

    `phi` holds a (draws, N, N) array for each lag, or one of them all. A power with a norm below 1 shows it.
    """
    top = np.concatenate(phi, axis=2)
    draws, n, size = top.shape
    companion = np.concatenate([top, np.broadcast_to(np.eye(size - n, size), (draws, size - n, size))], axis=1)
    power, stationary, left = companion, np.ones(draws, bool), np.arange(draws)
    with np.errstate(over="ignore", invalid="ignore"):
        for squarings in _SQUARINGS:
            for _ in range(squarings):
                power = power @ power
            is_open = ~(np.einsum("dij,dij->d", power, power) < 1)
            if not is_open.any():
                return stationary
            power, left = power[is_open], left[is_open]
    stationary[left] = abs(np.linalg.eigvals(companion[left])).max(axis=1) < 1
    return stationary
