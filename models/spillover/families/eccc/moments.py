"""Fourth moments: He and Teräsvirta's conditions, as in Conrad and Karanasos (2008), eqs. A3 and A4, for any order.

Stack h_t on what the past already adds to the variances of the next P - 1 days. That state follows
X_{t+1} = w + C_t X_t, where C_t depends on z_t alone, and its second moments are finite if E[C ⊗ C] is stable.
"""

import math

import numpy as np

from demcmc.arrays import Floats


def news_products(correlation: Floats, nu: float, *, least: bool = False) -> Floats:
    """(2, 2, N, N): E[u_i v_j] for u and v each z² or min(z, 0)², under normal (nu = inf) or t errors.

    With `least`, correlations are 0 and falls never coincide: no correlation matrix gives smaller values.
    """
    rho = np.clip(correlation, -1, 1)
    squares = 1 + 2 * rho**2
    falls = (squares * (math.pi / 2 + np.arcsin(rho)) + 3 * rho * np.sqrt(1 - rho**2)) / (2 * math.pi)
    if least:
        falls = np.diag(np.diag(falls))
    return np.array([[squares, squares / 2], [squares / 2, falls]]) * (1 + 2 / (nu - 4))


def fourth_moments(values: Floats, intercept: Floats, products: Floats) -> tuple[float, Floats]:
    """The largest root of E[C ⊗ C], and (N,) E e⁴ / (E e²)², which holds if that is below 1.

    `values` are the (3, P, N, N) coefficients, and `products` come from `news_products`.
    """
    n, size = len(intercept), values.shape[1] * len(intercept)
    stacked, means = values.reshape(3, size, n), (1.0, 0.5)
    arch, leverage, garch = stacked
    expected = np.eye(size, k=n)
    expected[:, :n] = arch + leverage / 2 + garch
    square = np.kron(expected, expected)
    variances = (np.arange(n)[:, None] * size + np.arange(n)).ravel()
    for u in range(len(means)):
        for v in range(len(means)):
            square[:, variances] += np.kron(stacked[u], stacked[v]) * (products[u, v] - means[u] * means[v]).ravel()
    radius = float(np.abs(np.linalg.eigvals(square)).max())
    if not radius < 1:
        return radius, np.full(n, math.inf)
    w = np.pad(intercept, (0, size - n))
    level = np.linalg.solve(np.eye(size) - expected, w)
    constant = np.outer(level, level) - np.outer(level - w, level - w)
    second = np.linalg.solve(np.eye(size**2) - square, constant.ravel()).reshape(size, size)
    return radius, np.diag(products[0, 0]) * np.diag(second)[:n] / level[:n] ** 2
