"""Each kernel's chain against its conditional posterior, found by weighting draws from the prior."""

import numpy as np
from scipy import stats
from scipy.special import multigammaln, softmax

from demcmc.diagnostics.convergence import Moments
from demcmc.sampling.streams import chain_streams
from spillover.families.var.classes import correlation_classes
from spillover.families.var.error_step import draw_precision, draw_tails
from spillover.families.var.lag_step import OWN, Effects, draw_lags, work_for
from tests.spillover.families.var.designs import DESIGNS

BONUS = 2.0


def assert_same_means(chain, values, log_weights):
    """Within four standard errors of both."""
    chain, weights = np.array(chain)[200:].T, softmax(log_weights)
    moments = Moments(chain.shape[1] // 2)
    moments.add(np.array(np.hsplit(chain, 2)))
    expected = weights @ values
    variance = chain.var(axis=1) / moments.ess() + weights**2 @ (values - expected) ** 2
    assert np.all(abs(chain.mean(axis=1) - expected) < 4 * np.sqrt(variance))
    assert np.all(np.sqrt(variance) < 0.05 * chain.std(axis=1))


def test_the_lags():
    rng, stream, count = np.random.default_rng(0), chain_streams(1, range(1))[0], 60_000
    gram, precision = 40 * np.array([[1, 0.5], [0.5, 2]]), np.array([[1.5, -0.8], [-0.8, 1]])
    cross = np.array([[0.5, 0.3], [-0.1, 0.2]]) @ gram
    rows, columns = np.array([[1.0, 0], [0, 1], [1, 1]]), np.eye(2)  # the third receiver is the market
    effects = Effects(np.array([[OWN, 0], [0, OWN], [1, 1]]), np.array([2.0, 3.0]), np.array([1.0, 2.0]))

    (p, u), (g, v) = np.linalg.eigh(precision), np.linalg.eigh(gram)
    large, spread, chain, work = np.zeros((3, 2)), 0.1, [], tuple(work_for(effects, 2, 2))
    for _ in range(10_000):
        along, information = (rows @ u).T @ large @ v, np.outer(p, g)
        score = p[:, None] * (u.T @ cross @ v) - information * along
        given = tuple(effects), BONUS, rows @ u, v, information, score, along, work
        spread, is_none = draw_lags(stream, large, spread, *given)
        slopes = (u @ along @ v.T).ravel()
        chain.append([*slopes, *slopes**2, np.log(spread), np.count_nonzero(large), is_none])

    grid = np.geomspace(1e-4, 20, 5000)
    spreads = rng.choice(grid, count, p=softmax(np.log(grid) / 4 - np.log1p((grid / 0.2) ** 2)))
    kinds, slabs = effects.kinds.ravel(), 4 * 0.3**2 / rng.chisquare(4, (count, 1))
    is_present = (rng.random((count, 6)) < rng.beta(1, effects.rarity, (count, 2))[:, kinds]) | (kinds == OWN)
    variances, patterns = is_present * np.where(kinds == OWN, 1, slabs * np.tile([1, 2], 3)), np.kron(rows, columns)
    small = spreads**2 * (spreads**2 > 0.002 / 2)
    is_none = (small == 0) & (is_present.sum(axis=1) == 2)
    prior = np.einsum("ai,da,aj->dij", patterns, variances, patterns) + small[:, None, None] * np.eye(4)
    noise, estimate = np.linalg.inv(np.kron(precision, gram)), (cross @ np.linalg.inv(gram)).ravel()
    solved, gain = np.linalg.solve(prior + noise, estimate), prior @ np.linalg.inv(prior + noise)
    means = gain @ estimate
    values = np.column_stack(
        [means, means**2 + np.einsum("dii->di", gain @ noise), np.log(spreads), is_present.sum(1), is_none]
    )
    assert_same_means(
        chain, values, BONUS * is_none - (solved @ estimate + np.linalg.slogdet(prior + noise)[1]) / 2
    )


def test_the_precision():
    """The scales' prior is improper, so they are drawn from a wide normal law that the weights undo."""
    rng, stream, count, days = np.random.default_rng(0), chain_streams(1, range(1))[0], 300_000, 15
    squares = days * np.array([[1, 0.6, -0.1], [0.6, 1, -0.3], [-0.1, -0.3, 1]])
    pairs, signs = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]]), np.array([1.0, 1, -1])
    weight, levels, scales, precision, chain = 10.0, np.array([0.1, 0.1]), np.ones(3), np.zeros((3, 3)), []
    for _ in range(20_000):
        state = weight, levels, scales, (pairs, signs), BONUS, precision, np.zeros((3, 3, 3))
        weight, is_none = draw_precision(stream, squares, float(days), *state)
        chain.append([*precision[np.tril_indices(3)], np.log(weight), *levels, is_none])

    weights = rng.uniform(1e7**-0.125, 1, count) ** -8
    roots, shifts = rng.uniform(-1, 1, (count, 2)), 0.35 * rng.standard_normal((count, 3))
    levels = np.sign(roots) * roots**4
    correlation = np.where(np.eye(3), 1, (levels * (levels**2 > 0.002 / 3))[:, pairs]) * np.outer(signs, signs)
    is_valid = np.linalg.eigvalsh(correlation)[:, 0] > 0
    weights, levels, shifts, correlation = (each[is_valid] for each in (weights, levels, shifts, correlation))
    degrees, sd = np.where(1 / weights > 0.002 / 3, weights, 1e9) + 2, np.exp(shifts)
    is_none = (degrees > 1e9) & (correlation == np.eye(3)).all(axis=(1, 2))
    scale = degrees[:, None, None] * correlation * sd[:, None] * sd[..., None]
    before, after = (np.linalg.slogdet(each)[1] for each in (scale, scale + squares))
    log_weights = multigammaln((degrees + days) / 2, 3) - multigammaln(degrees / 2, 3)
    log_weights += (degrees * before - (degrees + days) * after) / 2 - stats.norm(0, 0.35).logpdf(shifts).sum(1)
    means = (degrees + days)[:, None] * np.linalg.inv(scale + squares)[:, *np.tril_indices(3)]
    assert_same_means(
        chain, np.column_stack([means, np.log(weights), levels, is_none]), log_weights + BONUS * is_none
    )


def test_the_tails():
    rng, stream = np.random.default_rng(0), chain_streams(1, range(1))[0]
    errors = stats.multivariate_t(np.zeros(2), df=4, seed=rng).rvs(40)
    distances, nu, size, weights, chain = np.square(errors).sum(axis=1), 10.0, 1.0, np.zeros(40), []
    for _ in range(6000):
        nu, factor, _ = draw_tails(stream, size * distances, nu, 2, weights)
        size *= factor
        chain.append([1 / nu, np.log(size), weights[0]])
    nus, sizes = 1 / rng.uniform(1e-3, 1 / 2.1, (30_000, 1)), np.exp(rng.uniform(-2, 2, (30_000, 1)))
    log_weights = (stats.f.logpdf(sizes * distances / 2, 2, nus) + np.log(sizes)).sum(axis=1)
    assert_same_means(
        chain, np.hstack([1 / nus, np.log(sizes), (nus + 2) / (nus + sizes * distances[0])]), log_weights
    )


def test_only_clear_clusters_get_a_class_whatever_the_signs():
    def classes(name, seed, signs=1):
        return correlation_classes(np.corrcoef((DESIGNS[name].sample(200, seed) * signs).T), 200)

    assert sum(classes("equal correlations", seed).of_pairs.any() for seed in range(20)) <= 2
    flips = np.resize([1, -1, -1], 10)
    pairs, signs = classes("two blocks", 0, flips)
    assert np.array_equal(pairs > 0, np.kron(np.eye(2), np.ones((5, 5)))) and pairs[0, 0] != pairs[9, 9]
    assert abs((signs * flips).reshape(2, 5).sum(axis=1)).tolist() == [5, 5]
