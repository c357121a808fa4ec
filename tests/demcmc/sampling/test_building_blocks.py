"""Random streams, the mixture and the default coordinates, each against an independent answer."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from demcmc.sampling import bounds, streams
from demcmc.sampling.fitting import first_mixture, refit
from demcmc.sampling.mixture import assemble, log_density, scratch_for


@numba.njit
def variates(stream, out):
    weights = np.array([0.0, 1, 0, 3])
    for row in out:
        streams.fill_normal(stream, row[:3])
        row[3], row[4], row[5] = (
            streams.uniform(stream),
            streams.chi_square(stream, 4.0),
            streams.pick(stream, weights),
        )
    return out


def test_variates_have_their_distributions_and_are_unrelated():
    first, second = (variates(stream, np.zeros((50_000, 6))) for stream in streams.chain_streams(1, range(2)))
    for column, law in zip(first.T, [stats.norm] * 3 + [stats.uniform, stats.chi2(4)], strict=False):
        assert stats.kstest(column, law.cdf).pvalue > 1e-3
    assert set(first[:, 5]) == {1, 3} and stats.binomtest(int((first[:, 5] == 1).sum()), 50_000, 0.25).pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([first, second]).T) - np.eye(12)).max() < 4 / np.sqrt(50_000)


def test_the_generator_is_xoshiro256_plus_plus():
    """From the state 1, 2, 3, 4 the first word is rotl(1 + 4, 23) + 1, and the state moves on by hand as below."""
    state = np.array([1, 2, 3, 4], np.uint64)
    assert numba.njit(lambda s: streams.uniform(s))(state) == ((41943041 >> 12) + 0.5) * 2.0**-52
    assert state.tolist() == [7, 0, 2 ^ (2 << 17), 6 << 45]


@pytest.mark.parametrize("d", [1, 3, 20])
def test_mixture_density_equals_scipy(d):
    rng = np.random.default_rng(d)
    roots, means = rng.standard_normal((3, d, 2 * d)), 1e6 + rng.standard_normal((3, d))
    q = assemble(np.array([0.2, 0.5, 0.3]), means, roots @ roots.transpose(0, 2, 1), np.array([4.0, 9, 30]))
    for u in means[0] + rng.standard_normal((5, d)) * np.c_[[0.1, 1, 3, 30, 1e4]]:
        parts = [
            stats.multivariate_t(*component).logpdf(u) for component in zip(q.mean, q.scatter, q.nu, strict=True)
        ]
        assert log_density(u, q, scratch_for(q)) == pytest.approx(special.logsumexp(parts, b=q.weight), abs=1e-8)


def test_the_fit_covers_a_banana_far_better_than_one_component():
    rng = np.random.default_rng(0)
    states = rng.standard_normal((20, 1000, 2))
    exact = stats.norm.logpdf(states[0]).sum(axis=1)
    states[..., 1] += 2 * states[..., 0] ** 2

    def divergence(effective):
        q = first_mixture(np.zeros(2), np.ones(2))
        for _ in range(4):
            q = refit(q, states[1:], np.ones((19, 1000)), lambda rows: rows.sum(axis=0), effective, rng)
        return np.mean(exact - [log_density(u, q, scratch_for(q)) for u in states[0]])

    assert divergence(19_000) < 0.1 < 0.7 < divergence(50)


def test_default_coordinates_invert_and_have_the_right_jacobian():
    lower, upper = np.array([-np.inf, 2, -np.inf, -1]), np.array([np.inf, np.inf, 3, 5])
    for u in np.random.default_rng(0).normal(0, 3, (20, 4)):
        x, back, above, below = np.zeros((4, 4))
        log_jacobian = bounds.to_natural(u, x, lower, upper)
        bounds.from_natural(x, back, lower, upper)
        bounds.to_natural(u + 1e-5, above, lower, upper)
        bounds.to_natural(u - 1e-5, below, lower, upper)
        assert back == pytest.approx(u)
        assert log_jacobian == pytest.approx(np.log(np.abs(above - below) / 2e-5).sum(), abs=1e-5)
