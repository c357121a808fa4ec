"""Trajectories and jumps must leave each target as it is, under a tuning that fits it badly."""

import dataclasses

import numba
import numpy as np
import pytest

from demcmc.hamiltonian import link_proposals, trajectories
from demcmc.hamiltonian.fitting import sample_of
from demcmc.hamiltonian.link_fitting import fit_jumps
from demcmc.hamiltonian.metric import Metric
from demcmc.moves import hamiltonian, links, mode_jump
from demcmc.sampling.modes import modes_from
from tests.demcmc.sampling import wide_cases
from tests.demcmc.sampling.harness import LIMIT, accepted, errors, exact_sampler, move_named, planted, run_moves
from tests.demcmc.sampling.wide_cases import SWITCHES, presence_errors, switched


def badly_tuned(case, chains=4000):
    """The metric has correlations that the target lacks, and the mean gradient is wrong."""
    sampler, rng = exact_sampler(case, chains), np.random.default_rng(1)
    target, other = sampler.scheme.target, sampler.population.archive
    c, s = len(target.smooth), len(target.switched)
    skew = np.eye(c) + 0.3 * rng.normal(size=(c, c)) / np.sqrt(c)
    colour = np.linalg.cholesky(np.cov(other[:, target.smooth].T)) @ skew
    parts = colour @ colour.T, np.linalg.inv(colour).T.copy(), 0.5 * rng.normal(size=(s, c)), 0.5 * np.eye(s) + 0.5
    metric, move = Metric(target.smooth, target.switched, *parts), move_named(sampler, "hamiltonian")
    move.tuning = hamiltonian.Tuning(metric, 0.3 * rng.normal(size=c + s) / sample_of(target, other).sd, 1.0, 4.0)
    sampler.population.chains.step_size[:, move.column] = 0.4
    if s:
        move_named(sampler, "add").tuning = fit_jumps(SWITCHES, metric, sample_of(target, 0.7 * other))
    return sampler


@pytest.mark.parametrize("d", [2, 5, 10])
@pytest.mark.parametrize("name", ["correlated_normal", "bounded", "two_modes", "walled"])
def test_trajectories_keep_the_target(name, d):
    case = getattr(wide_cases, name)(d)
    sampler = badly_tuned(case)
    start = sampler.population.chains.point[:, :d].copy()
    draws = run_moves(sampler, ["hamiltonian"], 8, 2)
    assert (np.abs(draws[:, -1] - start).mean(axis=0) > 0.3 * start.std(axis=0)).all()  # standing still would pass
    assert errors(case, draws).max() < LIMIT


def test_a_momentum_that_disagrees_with_the_mass_matrix_fails():
    sampler = badly_tuned(case := wide_cases.walled(5))
    move_named(sampler, "hamiltonian").tuning.metric.mass_root[:] *= 1.05
    assert errors(case, run_moves(sampler, ["hamiltonian"], 8, 2)).max() > LIMIT


def test_steps_that_all_turn_back_are_shortened():
    case = wide_cases.walled(5)
    free = case.model.wide_coordinates._replace(lower=np.full(5, -np.inf), upper=np.full(5, np.inf))
    blind = case._replace(model=dataclasses.replace(case.model, support_normal=None, wide_coordinates=free))
    sampler = badly_tuned(blind, chains=64)
    sampler.population.chains.step_size[:, 0] = 50.0
    sampler.population.stage = sampler.population.stage._replace(adapting=True)
    run_moves(sampler, ["hamiltonian"], 60, 1)
    assert sampler.population.chains.step_size[:, 0].max() < 50 / 10


@pytest.mark.parametrize("names", [["add"], ["hamiltonian", "add"]])
def test_jumps_keep_the_target(names):
    sampler = badly_tuned(case := switched())
    draws = run_moves(sampler, names, 50, 1)[:, 4::5]
    assert all(accepted(sampler, name) > 3 for name in ("add", "drop", "swap"))
    assert np.array_equal(draws[..., 5] == 0, draws[..., 6] == 0)
    assert errors(case, draws).max() < LIMIT and presence_errors(draws).max() < LIMIT


def test_a_jump_without_its_jacobian_fails(monkeypatch):
    @numba.njit
    def wrong(old, u, pair, jumps, metric, shift):
        return 0 * link_proposals._follow(old, u, pair, jumps, metric, shift)

    sampler = badly_tuned(case := switched())
    propose = planted(link_proposals, ["propose"], _follow=wrong)
    monkeypatch.setattr(links, "_scan", planted(links, ["_scan"], propose=propose))
    assert errors(case, run_moves(sampler, ["hamiltonian", "add"], 50, 1)[:, 4::5]).max() > LIMIT


def among_modes():
    """The modes overlap, and their fitted centres and shapes are wrong."""
    case, rng = wide_cases.three_modes(3, (1, 0.6, 1.6)), np.random.default_rng(2)
    sampler, (centres, sds, weights) = (
        badly_tuned(case._replace(model=wide_cases.wide(case.model))),
        case.model.args,
    )
    roots = sds[:, None, None] * (np.eye(3) + 0.2 * rng.normal(size=(3, 3, 3)))
    centres = centres + 0.2 * rng.normal(size=(3, 3))
    sampler.population.modes = modes_from(np.arange(3), centres, weights, roots @ roots.transpose(0, 2, 1))
    return case, sampler


@pytest.mark.parametrize("names", [["mode_jump"], ["hamiltonian", "mode_jump"]])
def test_jumps_between_modes_keep_the_target(names):
    case, sampler = among_modes()
    assert errors(case, run_moves(sampler, names, 10, 2)).max() < LIMIT and accepted(sampler, "mode_jump") > 5


def test_a_jump_between_modes_without_its_jacobian_fails(monkeypatch):
    @numba.njit
    def wrong(old, u, onward, modes, work):
        return 0 * mode_jump._propose(old, u, onward, modes, work)

    case, sampler = among_modes()
    monkeypatch.setattr(mode_jump, "_steps", planted(mode_jump, ["_steps"], _propose=wrong))
    assert errors(case, run_moves(sampler, ["hamiltonian", "mode_jump"], 10, 2)).max() > LIMIT


def in_funnel():
    sampler = badly_tuned(case := wide_cases.funnel(3, sd=1.5))
    sampler.population.chains.step_size[:, 0] = 1.0
    return case, sampler


def test_halved_steps_keep_the_target_and_free_the_chains_in_a_funnels_neck():
    case, sampler = in_funnel()
    start = sampler.population.chains.point[:, 0].copy()
    draws = run_moves(sampler, ["hamiltonian"], 8, 2)
    assert (draws[start < -2.5, 0, 0] != start[start < -2.5]).mean() > 0.6
    assert errors(case, draws).max() < LIMIT


def test_halved_steps_without_the_way_back_fail(monkeypatch):
    @numba.njit(_nrt=False)
    def wrong(room, lane, energy, stage):
        is_return = trajectories._progress_of(room.progress[lane]).is_return
        return np.inf if is_return else trajectories._note_energy(room, lane, energy, stage)

    case, sampler = in_funnel()
    monkeypatch.setattr(hamiltonian, "trajectories", planted(trajectories, ["trajectories"], _note_energy=wrong))
    assert errors(case, run_moves(sampler, ["hamiltonian"], 8, 2)).max() > LIMIT
