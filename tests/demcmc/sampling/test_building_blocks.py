"""Random streams, the mixture and the default coordinates, each against an independent answer."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from demcmc.adaptation.shares import share_steps
from demcmc.mixture.density import assemble, log_density, scratch_for
from demcmc.mixture.em import first_mixture, log_densities, refit
from demcmc.mixture.polishing import polish
from demcmc.moves.differential import DifferentialEvolution
from demcmc.sampling import bounds, streams
from demcmc.sampling.chains import FIRST_DISTANCE, tally_of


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


def test_normal_variates_fill_every_layer_and_the_tails():
    z = np.empty(20_000_000)
    numba.njit(lambda stream, out: streams.fill_normal(stream, out))(streams.chain_streams(1, range(1))[0], z)
    edges = np.array([-np.inf, *np.linspace(-4.6, 4.6, 921), np.inf])
    edges = np.delete(edges, np.flatnonzero((abs(edges) > 3.5) & (abs(edges) < 5) & (np.arange(923) % 10 != 1)))
    expected = len(z) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > 1e-3


def test_the_generator_is_xoshiro256_plus_plus():
    """From the state 1, 2, 3, 4 the first word is rotl(1 + 4, 23) + 1, and the state moves on by hand as below."""
    state = np.array([1, 2, 3, 4], np.uint64)
    assert numba.njit(lambda s: streams.uniform(s))(state) == ((41943041 >> 12) + 0.5) * 2.0**-52
    assert state.tolist() == [7, 0, 2 ^ (2 << 17), 6 << 45]


@pytest.mark.parametrize(("d", "k"), [(1, 3), (3, 16), (16, 17), (20, 35)])
def test_mixture_density_equals_scipy(d, k):
    rng = np.random.default_rng(d)
    roots, means = rng.standard_normal((k, d, 2 * d)), 1e6 + rng.standard_normal((k, d))
    q = assemble(rng.dirichlet(np.ones(k)), means, roots @ roots.transpose(0, 2, 1), rng.uniform(4, 30, k))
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


def test_polishing_halves_the_misfit_that_a_small_sample_leaves():
    rng, d, law = np.random.default_rng(0), 17, stats.multivariate_t(np.zeros(17), df=23)
    states, fresh = law.rvs((8, 100), rng), law.rvs(4000, rng)
    records, weights = np.dstack([states, law.logpdf(states)]), np.ones((8, 100))

    def add_up(rows):
        return rows.sum(axis=0)

    def misfit(q, u=states):
        excess = law.logpdf(u) - log_densities(q, u)
        return np.median(excess), excess.std()

    fitted = refit(first_mixture(np.zeros(d), np.ones(d)), states, weights, add_up, 300, rng)
    polished = polish(fitted, records, weights, add_up, misfit)
    assert misfit(polished, fresh)[1] < misfit(fitted, fresh)[1] / 2


def test_a_block_earns_no_steps_by_racing_ahead_of_the_other_coordinates():
    moves = [DifferentialEvolution(name, np.ones(6, bool), floor=1e-9) for name in "ab"]
    moves[1].column = 1
    tally = np.zeros((2, FIRST_DISTANCE + 6))
    tally_of(tally).calls, tally[0, FIRST_DISTANCE], tally[1, FIRST_DISTANCE + 1 :] = 1, 1.0, 0.01
    # The least of 1 / s + 5 / (0.01 (1 - s)) is at s = 0.043.
    share_steps(moves, tally)
    assert moves[0].share == pytest.approx(0.043, abs=0.04)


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
