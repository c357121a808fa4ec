"""Each move alone must leave each target as it is, under an archive and a mixture that fit it badly."""

import types

import numba
import numpy as np
import pytest

from demcmc.parallel.team import Team
from demcmc.sampling import loop, moves
from demcmc.sampling.mixture import assemble, scratch_for
from demcmc.sampling.population import Population
from demcmc.sampling.state import WINDOW, nobody_waiting, tally_of, window_count_of
from demcmc.settings import SamplerSettings
from tests.demcmc.sampling.harness import CASES, LIMIT, correlated_normal, errors

NAMES = ["block_1", "block_2", "whole", "snooker", "jump", "local", "independent"]


def exact_population(case, chains):
    rng, d = np.random.default_rng(1), case.model.size
    population = Population(case.model, SamplerSettings(chains=chains), Team())
    u = np.array([population.target.from_natural(x) for x in case.exact(rng, chains + 300)])
    population.start(population.target.points(u[:chains])[0])
    other = u[chains:]
    mean, covariance = other.mean(axis=0), np.cov(other.T)
    means = mean + 0.3 * (other[:3] - mean)
    mixture = assemble(
        np.array([0.5, 0.3, 0.2]), means, np.multiply.outer([0.7, 1, 1.3], covariance), np.array([9.0, 30, 4])
    )
    population.retune(archive=0.6 * other, mixture=mixture, adapting=False)
    assert [move.name for move in population.moves] == NAMES and len(mean) == d
    return population


def run_move(population, name, advance=loop.advance, steps=15):
    chains, tuning = population.chains, population.tuning
    out, work = np.zeros((len(chains.point), 10, population.size)), nobody_waiting(chains)
    advance(
        chains,
        np.full(steps, NAMES.index(name)),
        out,
        work,
        tuning,
        population.target.hooks,
        scratch_for(tuning.mixture),
    )
    return out


@pytest.mark.parametrize("d", [2, 5, 10])
@pytest.mark.parametrize("make", CASES)
def test_every_move_keeps_the_target(make, d):
    case = make(d)
    population = exact_population(case, 4000)
    start = population.chains.point.copy()
    for move, name in enumerate(NAMES):
        population.chains.point[:] = start
        draws = run_move(population, name)
        assert tally_of(population.chains.tally[:, move]).accepted.mean() > 3, name  # standing still would pass too
        assert errors(case, draws).max() < LIMIT, name


def test_a_snooker_move_with_the_wrong_jacobian_fails():
    @numba.njit
    def wrong(u, out, gamma, archive, sd, stream):
        return moves.snooker(u, out, gamma, archive, sd, stream) * (len(u) - 2) / (len(u) - 1)

    planted = vars(loop) | {"snooker": wrong}
    for name in ("_propose", "advance"):
        planted[name] = numba.njit(
            types.FunctionType(getattr(loop, name).py_func.__code__, planted), error_model="numpy"
        )
    case = correlated_normal(5)
    assert errors(case, run_move(exact_population(case, 4000), "snooker", planted["advance"])).max() > LIMIT


@pytest.mark.parametrize("name", ["local", "independent"])
def test_a_mixture_whose_density_and_draws_disagree_fails(name):
    case = correlated_normal(5)
    population = exact_population(case, 4000)
    population.tuning.mixture.root[:] *= 1.1
    assert errors(case, run_move(population, name)).max() > LIMIT


@pytest.mark.parametrize("start", [0.01, 8.0])
def test_gamma_settles_at_30_to_40_percent_and_then_stays(start):
    population = exact_population(correlated_normal(5), 50)
    chains = population.chains
    chains.gamma[:] = start
    population.retune(adapting=True)
    run_move(population, "block_1", steps=200)
    assert np.array_equal(window_count_of(chains.window_count[:, 0]).hits, chains.window[:, 0].sum(axis=1))
    assert 0.3 < np.median(window_count_of(chains.window_count[:, 0]).hits) / WINDOW < 0.4
    population.retune(adapting=False)
    gamma = chains.gamma.copy()
    run_move(population, "block_1", steps=800)
    rates = tally_of(chains.tally[:, 0]).accepted / tally_of(chains.tally[:, 0]).tried
    assert np.array_equal(gamma, chains.gamma)
    assert np.mean((rates > 0.3) & (rates < 0.4)) > 0.8
