"""Fourth moments: He and Teräsvirta's conditions, as in Conrad and Karanasos (2008), eqs. A3 and A4, for any order.

Stack h_t on what the past already adds to the variances of the next P - 1 days. That state follows
X_{t+1} = w + C_t X_t, where C_t depends on z_t alone, and its second moments are finite if E[C ⊗ C] is stable.
"""

import math

import numpy as np

from demcmc.arrays import Floats
from spillover.families.dynamics import MomentForm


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


def moment_form(values: Floats, intercept: Floats, products: Floats) -> MomentForm:
    """`values` are the (3, P, N, N) coefficients, and `products` come from `news_products`."""
    n, size = len(intercept), values.shape[1] * len(intercept)
    arch, leverage, garch = values.reshape(3, size, n)
    mean = np.vstack([np.eye(size, k=n), np.eye(n, size)])
    mean[:size, :n] = arch + leverage / 2 + garch
    loadings = np.array([np.vstack([arch, np.eye(n)]), np.vstack([leverage, np.zeros((n, n))])])
    news, square = products - np.outer([1, 0.5], [1, 0.5])[:, :, None, None], np.einsum("ai,bj->abij", mean, mean)
    square[:, :, :n, :n] += np.einsum("uai,vbj,uvij->abij", loadings, loadings, news)
    return MomentForm(np.pad(intercept, (0, size - n)), mean, square.reshape(-1, size**2))


def fourth_moments(values: Floats, intercept: Floats, products: Floats) -> tuple[float, Floats]:
    """The largest root of E[C ⊗ C], and (N,) E e⁴ / (E e²)², which holds if that is below 1."""
    form = moment_form(values, intercept, products)
    if not (radius := form.radius) < 1:
        return radius, np.full(len(intercept), math.inf)
    squares, covariances = form.squares(0)
    return radius, 1 + np.diag(covariances[0]) / squares**2
