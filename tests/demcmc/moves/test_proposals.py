"""Each move alone must leave each target as it is, under an archive and a mixture that fit it badly."""

import numba
import numpy as np
import pytest

from demcmc.mixture.density import assemble
from demcmc.moves import snooker
from demcmc.sampling.chains import RECENT, adapted_of, tally_of
from tests.demcmc.sampling.harness import (
    CASES,
    LIMIT,
    accepted,
    correlated_normal,
    errors,
    exact_sampler,
    move_named,
    planted,
    run_moves,
)

NAMES = ["block_1", "block_2", "whole", "snooker", "jump", "local", "independent"]


def badly_tuned(case, chains=4000):
    sampler = exact_sampler(case, chains)
    other = sampler.population.archive
    mean, covariance = other.mean(axis=0), np.cov(other.T)
    means, scatters = mean + 0.3 * (other[:3] - mean), np.multiply.outer([0.7, 1, 1.3], covariance)
    move_named(sampler, "independent").use(
        assemble(np.array([0.5, 0.3, 0.2]), means, scatters, np.array([9.0, 30, 4]))
    )
    sampler.population.archive = 0.6 * other
    assert sampler.scheme.names == NAMES
    return sampler


@pytest.mark.parametrize("d", [2, 5, 10])
@pytest.mark.parametrize("make", CASES)
def test_every_move_keeps_the_target(make, d):
    sampler = badly_tuned(case := make(d))
    start = sampler.population.chains.point.copy()
    for name in NAMES:
        sampler.population.chains.point[:] = start
        assert errors(case, run_moves(sampler, [name], 10, 15)).max() < LIMIT, name
        assert accepted(sampler, name) > 3, name


@pytest.mark.parametrize("make", CASES)
def test_masuhrs_sweep_keeps_the_target(make):
    sampler = exact_sampler(case := make(5), scheme="paper")
    assert errors(case, run_moves(sampler, ["block_1"], 10, 10)).max() < LIMIT
    assert accepted(sampler, "block_1") > 3 and accepted(sampler, "block_2") > 3


def test_a_snooker_move_with_the_wrong_jacobian_fails(monkeypatch):
    @numba.njit(_nrt=False)
    def wrong(u, out, gamma, archive, sd, stream):
        return snooker._propose(u, out, gamma, archive, sd, stream) * (len(u) - 2) / (len(u) - 1)

    monkeypatch.setattr(snooker, "_steps", planted(snooker, ["_steps"], _propose=wrong))
    case = correlated_normal(5)
    assert errors(case, run_moves(badly_tuned(case), ["snooker"], 10, 15)).max() > LIMIT


@pytest.mark.parametrize("name", ["local", "independent"])
def test_a_mixture_whose_density_and_draws_disagree_fails(name):
    sampler = badly_tuned(case := correlated_normal(5))
    move_named(sampler, "independent").mixture.root[:] *= 1.1
    assert errors(case, run_moves(sampler, [name], 10, 15)).max() > LIMIT


@pytest.mark.parametrize("start", [0.01, 8.0])
def test_gamma_settles_at_30_to_40_percent_and_then_stays(start):
    sampler = badly_tuned(correlated_normal(5), 50)
    population, chains = sampler.population, sampler.population.chains
    chains.step_size[:], population.stage = start, population.stage._replace(adapting=True)
    run_moves(sampler, ["block_1"], 10, 200)
    hits = adapted_of(chains.adapted[:, 0]).recently_accepted
    assert np.array_equal(hits, chains.recent[:, 0].sum(axis=1)) and 0.3 < np.median(hits) / RECENT < 0.4
    chains.tally[:], population.stage = 0, population.stage._replace(adapting=False)
    gamma = chains.step_size.copy()
    run_moves(sampler, ["block_1"], 10, 800)
    rates = tally_of(chains.tally[:, 0]).accepted / tally_of(chains.tally[:, 0]).tried
    assert np.array_equal(gamma, chains.step_size)
    assert np.mean((rates > 0.3) & (rates < 0.4)) > 0.8
