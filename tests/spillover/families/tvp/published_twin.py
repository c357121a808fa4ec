"""The published filter as its equations read, with Z formed."""

import numpy as np


def published_twin(y, lags, kappa=(0.99, 0.99), prior_window=200):
    """Each day's (N, N lags) A and (N, N) S."""
    (days, n), x, first = y.shape, y - y.mean(axis=0), y[: prior_window - lags]
    design = np.array([[1, *first[t - lags : t][::-1].ravel()] for t in range(lags, len(first))])
    inverse = np.linalg.inv(design.T @ design)
    estimate = inverse @ design.T @ first[lags:]
    residuals = first[lags:] - design @ estimate
    b, v, s = estimate[1:].T.ravel(), np.kron(np.eye(n), inverse[1:, 1:]), residuals.T @ residuals / len(design)
    a = b.reshape(n, -1)
    matrices, covariances = [a], [s]
    for t in range(1, days):
        past = x[max(t - lags, 0) : t][::-1].ravel()
        if t <= lags:
            s, p = kappa[1] * s + 0.1 * (1 - kappa[1]) * np.outer(x[t], x[t]), v
        else:
            e = x[t] - a @ past
            s, p = kappa[1] * s + (1 - kappa[1]) * np.outer(e, e), v / kappa[0]
        is_stable = False
        if t >= lags:
            z = np.kron(np.eye(n), past)
            pz = p @ z.T
            gain = pz @ np.linalg.inv(s + z @ pz)
            a, v = (b + gain @ (x[t] - z @ b)).reshape(n, -1), p - gain @ (z @ p)
            is_stable = abs(np.linalg.eigvals(np.vstack([a, np.eye(n * (lags - 1), n * lags)]))).max() <= 1
            b = a.ravel() if is_stable else 0.99 * b
        matrices.append(a if is_stable else matrices[-1])
        covariances.append(s)
    return np.array(matrices), np.array(covariances)
