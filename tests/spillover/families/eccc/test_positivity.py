"""Theorem 1 of Conrad and Karanasos against published verdicts, their Proposition 1 and brute force."""

import numpy as np
import pytest

from spillover.families.eccc.positivity import LATE, NEVER, make_workspace, negative_lag
from spillover.parameters.roots import companion, largest_root, triangulate

DEPTH = 3000


def first_negative_lag(arch, garch):
    """The located lag, having made sure that the quick verdict agrees."""
    arch, garch = (np.array(lags, float, ndmin=3, order="C") for lags in (arch, garch))
    work = make_workspace(arch.shape[1], arch.shape[2], len(garch), len(arch))
    lag = negative_lag(arch, garch, work, True)
    assert (negative_lag(arch, garch, work, False) == NEVER) == (lag == NEVER)
    return lag


def brute_force(arch, garch, depth=DEPTH):
    """The first negative lag of many models, (models, lags, N, N), in extended precision; 0 where there is none."""
    radius = np.array([max(largest_root(b), 0.05) for b in garch], np.longdouble)[:, None, None]
    arch, garch = ([m[:, k] / radius ** (k + 1) for k in range(m.shape[1])] for m in (arch, garch))
    found, alive, past = np.zeros(len(radius), int), np.arange(len(radius)), []
    for k in range(depth):
        weight = sum((b @ w for b, w in zip(garch, past, strict=False)), arch[k] if k < len(arch) else 0)
        past = [weight, *past][: len(garch)]
        if (bad := (weight < 0).any(axis=(1, 2))).any():
            found[alive[bad]], alive = k + 1, alive[~bad]
            arch, garch, past = ([m[~bad] for m in group] for group in (arch, garch, past))
    return found


@pytest.mark.parametrize(
    ("arch", "garch", "lag"),
    [
        pytest.param([[0.086, 0.009], [0, 0.257]], [[0.888, -0.010], [1.296, 0.512]], NEVER, id="CK eq. 11"),
        pytest.param([[0.0394, 0.0341], [0.035, 0.1018]], [[0.9627, -0.0467], [0.0353, 0.8093]], NEVER, id="CW 21"),
        pytest.param([[0.206, 0.048], [0.016, 0.020]], [[0.703, 0], [-0.030, 0.852]], 4, id="CK eq. 10"),
        pytest.param([[0.117, 0.027], [0.041, 0.168]], [[0.890, -0.062], [0, 0.747]], 4, id="CW eq. 32"),
        pytest.param([[0.113, 0], [0.021, 0.052]], [[0.804, 0], [-0.040, 0.937]], 8, id="CK example 2"),
    ],
)
def test_published_estimates(arch, garch, lag):
    assert first_negative_lag(arch, garch) == lag


def test_proposition_1():
    rng = np.random.default_rng(1)
    verdicts = []
    for _ in range(5000):
        a, b = rng.uniform(0, 0.2, (2, 2)), np.diag(rng.uniform(0, 0.9, 2)) + rng.normal(0.03, 0.1, (2, 2))
        roots = sorted(np.linalg.eigvals(b), key=abs)
        holds = np.isreal(roots).all() and roots[1] > 0 and ((b - max(roots[0], 0) * np.eye(2)) @ a >= 0).all()
        assert (first_negative_lag(a, b) == NEVER) == holds
        assert (first_negative_lag([a, 0 * a], b) == NEVER) == holds, "a lag of zeros avoids the closed form"
        verdicts.append(holds and (b < 0).any())
    assert sum(verdicts) > 500


def random_model(rng, kind, n, p, q):
    arch = rng.uniform(0.01, 0.1, (q, n, n))
    arch[1:] *= rng.uniform(-0.5, 0.6, (q - 1, n, n))
    garch = rng.normal(0.03, 0.03, (p, n, n)) / n
    garch[1:] *= 0.3
    own = rng.uniform(-0.2, 0.9, n) if rng.random() < 0.3 else rng.uniform(0.7, 0.9, n)
    if kind == "mixed":  # roots of any sign and complex ones, behind large entries
        basis = np.eye(n) + rng.uniform(0, 1.5, (n, n))
        blocks = np.diag(np.sort(rng.uniform(-0.7, 0.9, n))[::-1])
        if n > 2 and rng.random() < 0.5:
            blocks[-2:, -2:] = blocks[-2, -2] * np.eye(2) + rng.uniform(0, 0.5) * np.array([[0, 1], [-1, 0]])
        garch[0], garch[1:] = basis @ blocks @ np.linalg.inv(basis), 0.1 * garch[1:]
        arch[0] = np.abs(basis @ (rng.normal(0.1, 0.3, (n, n)) + np.eye(n)[:, [0]]))
        return arch, garch
    if kind == "repeated":
        own = rng.choice(own[:2], n)
    garch[0][np.diag_indices(n)] = own
    if p > 1 and kind != "repeated":
        garch[1][np.diag_indices(n)] = rng.uniform(-0.2, 0.1, n) * own
    keep = {
        "dense": np.ones((n, n)),
        "sparse": (rng.random((n, n)) < 0.4) | np.eye(n, dtype=bool),
        "diagonal": np.eye(n),
    }.get(kind, np.tri(n))
    garch *= keep
    if kind == "repeated":
        garch[1:] *= 1 - np.eye(n)
    if kind != "dense" and rng.random() < 0.5:
        arch *= keep
    order = rng.permutation(n)
    return arch[:, order][:, :, order], garch[:, order][:, :, order]


@pytest.mark.parametrize("kind", ["dense", "mixed", "sparse", "diagonal", "triangular", "repeated"])
def test_random_models_against_brute_force(kind):
    rng = np.random.default_rng(list(kind.encode()))
    admitted = late = 0
    sizes = [(1, 3, 2), (2, 1, 1), (2, 2, 2), (3, 1, 1), (3, 1, 2), (4, 2, 1), (5, 1, 1), (5, 2, 2)]
    for done, (n, p, q) in enumerate(8 * sizes):
        if done >= len(sizes) and late > 20:
            break
        arch, garch = map(np.array, zip(*(random_model(rng, kind, n, p, q) for _ in range(150)), strict=True))
        ours = np.array([first_negative_lag(a, b) for a, b in zip(arch, garch, strict=True)])
        np.testing.assert_array_equal(np.where(ours > 1000, NEVER, ours), brute_force(arch, garch, 1000))
        for i in np.flatnonzero((ours > 1000) & (ours < 10_000)):
            assert brute_force(arch[[i]], garch[[i]], ours[i]) == ours[i]
        admitted += sum((ours == NEVER) & ((garch < 0).any(axis=(1, 2, 3)) | (arch < 0).any(axis=(1, 2, 3))))
        late += sum(ours > q + n * p)
    assert admitted > 50 and late > 20, "the models must need more than the first weights"


@pytest.mark.parametrize(
    ("arch", "garch", "lag"),
    [
        # A double root that no zero gives away: the weights are 2^-k (A + k (2B - I) A).
        ([[0.2, 0.1], [0.1, 0.05]], [[0.75, -0.25], [0.25, 0.25]], NEVER),
        ([[0.2, 0.1], [0.1, 0.17]], [[0.75, -0.25], [0.25, 0.25]], 4),
        # The dominant root, which is negative, cancels: both columns are eigenvectors for 0.25.
        ([[0.1, 0.2], [0.1, 0.2]], [[-0.25, 0.5], [0.5, -0.25]], NEVER),
        # Two negative spillovers, with a cancelled dominant root.
        ([[0.1, 0.2], [0.1, 0.2]], [[0.8, -0.1], [-0.1, 0.8]], NEVER),
        # Roots 0.5 and -0.5, and weights of zero at every second lag.
        ([[[0.1]], [[0.0]], [[-0.01]]], [[[0.0]], [[0.25]]], NEVER),
        # A kernel that ends.
        ([[0.2, 0.1], [0.1, 0.1]], [[0.5, -0.5], [0.5, -0.5]], NEVER),
        ([[[0.1]], [[-0.05]]], [[0.5]], NEVER),
        # 0.1 (0.9 + (k - 1) b_21) 0.9^(k - 2) turns negative long after a double has underflowed.
        ([[0.1, 0.0], [0.1, 0.1]], [[0.9, 0.0], [-1.1e-4, 0.9]], 8183),
        ([[0.1, 0.0], [0.1, 0.1]], [[0.9, 0.0], [-1.1e-6, 0.9]], 818183),
        ([[0.1, 0.0], [0.1, 0.1]], [[0.9, 0.0], [-1e-9, 0.9]], LATE),
    ],
)
def test_models_outside_the_theorems_assumptions(arch, garch, lag):
    assert first_negative_lag(arch, garch) == lag


def test_roots_against_lapack():
    rng = np.random.default_rng(2)
    for _ in range(1000):
        n, p = rng.integers(1, 7), rng.integers(1, 4)
        lags = rng.normal(size=(p, n, n)) * (rng.random((p, n, n)) < rng.uniform(0.3, 1.5))
        if rng.random() < 0.1:
            lags = np.eye(n)[rng.permutation(n)] * (np.arange(p) == p - 1)[:, None, None]
        form = companion(lags).astype(complex)
        assert triangulate(form, n * p, n * p)
        assert not np.tril(form, -1).any()
        expected = np.poly(companion(lags))
        np.testing.assert_allclose(np.poly(np.diag(form)), expected, atol=1e-11 * np.abs(expected).max())
