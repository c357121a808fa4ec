"""Trajectories and jumps must leave each target as it is, under a tuning that fits it badly."""

import dataclasses
import types

import numba
import numpy as np
import pytest

from demcmc.parallel.team import Team
from demcmc.sampling import gradient_moves, hamiltonian, mode_jumps, switching
from demcmc.sampling.jump_fitting import fit_jumps
from demcmc.sampling.metric import Metric
from demcmc.sampling.mode_fitting import Shape, fit_modes
from demcmc.sampling.population import Population
from demcmc.sampling.spread import spread_of
from demcmc.sampling.state import tally_of
from demcmc.settings import SamplerSettings
from tests.demcmc.sampling import wide_cases
from tests.demcmc.sampling.harness import LIMIT, errors
from tests.demcmc.sampling.wide_cases import PRESENT, SWITCHES, switched


def exact_population(case, chains=4000):
    """The metric has correlations that the target lacks, and the pressure is wrong."""
    rng, d = np.random.default_rng(1), case.model.size
    population = Population(case.model, SamplerSettings(chains=chains), Team(), wide=True)
    target, moves = population.target, population.gradient_moves
    u = np.array([target.from_natural(x) for x in case.exact(rng, chains + 300)])
    population.start(target.points(u[:chains])[0])
    moves.begin(population.chains, other := u[chains:])
    smooth, links = moves.course.metric[:2]
    c, s = len(smooth), len(links)
    colour = np.linalg.cholesky(np.cov(other[:, smooth].T)) @ (
        np.eye(c) + 0.3 * rng.normal(size=(c, c)) / np.sqrt(c)
    )
    parts = colour @ colour.T, np.linalg.inv(colour).T.copy(), 0.5 * rng.normal(size=(s, c)), 0.5 * np.eye(s) + 0.5
    metric = Metric(smooth, links, *parts)
    spread = spread_of(other, target.walls, links, np.ones(s))
    jumps = fit_jumps(SWITCHES, metric, 0.7 * other, 0 * other, spread) if s else None
    moves.course = gradient_moves.Course(
        metric, 0.3 * rng.normal(size=d) / spread.sd, 1.0, jumps, moves.course.modes
    )
    population.chains.gamma[:, 0], moves.pace.leapfrog_steps = 0.4, 4
    population.retune(adapting=False)
    return population


def planted(module, callers, **wrong):
    """The last of the module's kernels `callers`, which are compiled anew to call the wrong functions."""
    names = vars(module) | wrong
    for name in callers:
        function = types.FunctionType(getattr(module, name).py_func.__code__, names)
        names[name] = numba.njit(function, error_model="numpy", _nrt=False)  # like the kernels that it calls
    return names[name]


def accepted(population):
    return tally_of(population.chains.tally).accepted.mean(axis=0)


@pytest.mark.parametrize("d", [2, 5, 10])
@pytest.mark.parametrize("name", ["correlated_normal", "bounded", "two_modes", "walled"])
def test_trajectories_keep_the_target(name, d):
    case = getattr(wide_cases, name)(d)
    population = exact_population(case)
    start = population.chains.point[:, :d].copy()
    draws = population.draw(8, 2, d)
    assert (np.abs(draws[:, -1] - start).mean(axis=0) > 0.3 * start.std(axis=0)).all()  # standing still would pass
    assert errors(case, draws).max() < LIMIT


def test_a_momentum_that_disagrees_with_the_mass_matrix_fails():
    population = exact_population(case := wide_cases.walled(5))
    population.gradient_moves.course.metric.mass_root[:] *= 1.05
    assert errors(case, population.draw(8, 2, 5)).max() > LIMIT


def test_steps_that_all_turn_back_are_shortened():
    case = wide_cases.walled(5)
    free = case.model.wide_coordinates._replace(lower=np.full(5, -np.inf), upper=np.full(5, np.inf))
    blind = case._replace(model=dataclasses.replace(case.model, support_normal=None, wide_coordinates=free))
    population = exact_population(blind, chains=64)
    population.chains.gamma[:, 0] = 50.0
    population.retune(adapting=True)
    population.draw(60, 1, 5)
    assert population.chains.gamma[:, 0].max() < 50 / 10


def presence_errors(draws):
    shares = (draws[..., [entries[0] for entries in SWITCHES]] != 0).mean(axis=1)
    return np.abs(shares.mean(axis=0) - PRESENT) / (shares.std(axis=0) / np.sqrt(len(shares)))


@pytest.mark.parametrize("with_trajectories", [False, True])
def test_jumps_keep_the_target(with_trajectories, monkeypatch):
    population = exact_population(case := switched())
    if not with_trajectories:
        monkeypatch.setattr(gradient_moves, "trajectories", lambda *arguments: None)
    draws = population.draw(10, 5, 7)
    assert population.names_in_use[1:] == ["add", "drop", "swap"] and (accepted(population)[1:4] > 3).all()
    assert np.array_equal(draws[..., 5] == 0, draws[..., 6] == 0)
    assert errors(case, draws).max() < LIMIT and presence_errors(draws).max() < LIMIT


def test_a_jump_without_its_jacobian_fails(monkeypatch):
    @numba.njit
    def wrong(old, u, pair, jumps, metric, shift):
        return 0 * switching._follow(old, u, pair, jumps, metric, shift)

    population = exact_population(case := switched())
    monkeypatch.setattr(gradient_moves, "scan", planted(switching, ("_propose", "scan"), _follow=wrong))
    assert errors(case, population.draw(10, 5, 7)).max() > LIMIT


def among_modes():
    """The modes overlap, and their fitted centres and shapes are wrong."""
    population, rng = exact_population(case := wide_cases.three_modes(3, (1, 0.6, 1.6))), np.random.default_rng(2)
    moves, (centres, sds, _) = population.gradient_moves, case.model.args
    roots = sds[:, None, None] * (np.eye(3) + 0.2 * rng.normal(size=(3, 3, 3)))
    shapes = map(Shape, centres + 0.2 * rng.normal(size=(3, 3)), roots @ roots.transpose(0, 2, 1))
    moves.course = moves.course._replace(modes=fit_modes(list(shapes), moves.course.metric))
    return case, population


@pytest.mark.parametrize("with_trajectories", [False, True])
def test_jumps_between_modes_keep_the_target(with_trajectories, monkeypatch):
    case, population = among_modes()
    if not with_trajectories:
        monkeypatch.setattr(gradient_moves, "trajectories", lambda *arguments: None)
    draws = population.draw(10, 2, 3)
    assert population.names_in_use[-1] == "mode_jump" and accepted(population)[-1] > 5
    assert errors(case, draws).max() < LIMIT


def test_a_jump_between_modes_without_its_jacobian_fails(monkeypatch):
    @numba.njit
    def wrong(old, u, onward, modes, work):
        return 0 * mode_jumps._propose(old, u, onward, modes, work)

    case, population = among_modes()
    monkeypatch.setattr(gradient_moves, "jump", planted(mode_jumps, ("jump",), _propose=wrong))
    assert errors(case, population.draw(10, 2, 3)).max() > LIMIT


def in_funnel():
    population = exact_population(case := wide_cases.funnel(3, sd=1.5))
    population.chains.gamma[:, 0] = 1.0
    return case, population


def test_halved_steps_keep_the_target_and_free_the_chains_in_a_funnels_neck():
    case, population = in_funnel()
    start = population.chains.point[:, 0].copy()
    draws = population.draw(8, 2, 3)
    assert (draws[start < -2.5, 0, 0] != start[start < -2.5]).mean() > 0.6
    assert errors(case, draws).max() < LIMIT


def test_halved_steps_without_the_way_back_fail(monkeypatch):
    @numba.njit(_nrt=False)
    def wrong(flights, lane, energy, tuning):
        is_return = hamiltonian._stage_of(flights.stage[lane]).is_return
        return np.inf if is_return else hamiltonian._note_energy(flights, lane, energy, tuning)

    case, population = in_funnel()
    monkeypatch.setattr(gradient_moves, "trajectories", planted(hamiltonian, ("trajectories",), _note_energy=wrong))
    assert errors(case, population.draw(8, 2, 3)).max() > LIMIT
