"""Whole runs with trajectories, with many chains, and with modes or tails that are hard to reach."""

import dataclasses
import json
import re
import types
import warnings

import arviz
import numpy as np
import pytest

import demcmc
from demcmc.diagnostics.convergence import diagnose
from demcmc.jit import kernel
from demcmc.moves.schemes import scheme_for
from demcmc.running import cost
from demcmc.settings import SamplerSettings
from tests import support
from tests.demcmc.sampling import wide_cases
from tests.demcmc.sampling.harness import LIMIT, errors
from tests.demcmc.sampling.wide_cases import presence_errors


def sample(model, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return demcmc.sample(model, progress=False, **settings)


def test_a_wide_model_of_ones_own_runs_on_trajectories():
    result = sample((case := wide_cases.correlated_normal(100)).model)
    stats = result.sample_stats
    assert errors(case, result.posterior["x"].values).max() < LIMIT
    assert list(stats["block"].values) == ["hamiltonian"] and 0.6 < stats["acceptance"].mean() < 0.9
    assert stats.attrs["gradient_evaluations"] == stats.attrs["evaluations"] > 0
    assert stats["diverging"].dtype == bool and stats["diverging"].shape == stats["lp"].shape
    assert not stats["diverging"].any()
    # For a normal density, the potential and the kinetic energy are each half a chi-square.
    by_chain = ((stats["energy"] - stats["energy"].mean()) ** 2).mean("draw").values
    assert abs(by_chain.mean() - 100) < LIMIT * by_chain.std() / np.sqrt(len(by_chain))
    assert (arviz.bfmi(result) > 0.3).all() and arviz.plot_energy(result).has_data()
    assert arviz.ess(result)["x"].min() > 0.03 * stats.attrs["evaluations"]  # a DE step gives 0.003 at best


def test_many_chains_of_many_parameters_stop_near_the_ess_that_was_asked_for():
    """An R-hat below 1.01 would take over 10,000."""
    result = sample((case := wide_cases.correlated_normal(210)).model)
    assert errors(case, result.posterior["x"].values).max() < LIMIT
    assert 1000 < arviz.ess(result, method="tail")["x"].min() < 3000


def test_the_likely_cost_follows_from_the_time_of_a_gradient(monkeypatch):
    scheme, u = scheme_for(wide_cases.correlated_normal(100).model, SamplerSettings()), np.zeros((8, 100))
    for seconds, expected in ((1e-5, None), (0.008, "5 to 50 minutes on one core, or 5 to 50 seconds on 64")):
        monkeypatch.setattr(cost, "time", types.SimpleNamespace(process_time=iter([0, seconds]).__next__))
        said = cost.likely_cost(scheme, u, chains=64)
        assert expected in said if expected else said is None


def test_a_small_easy_model_makes_no_trajectory():
    stats = sample(wide_cases.correlated_normal(4).model).sample_stats
    assert (
        stats.attrs["gradient_evaluations"] == 0
        and "hamiltonian" not in stats["block"]
        and "diverging" not in stats
    )


@kernel
def _quartic(x):
    return -np.sum(x[::2] ** 2) / 2 - np.sum((x[1::2] - x[::2] ** 2 / 2) ** 2) / (2 * 0.5**2)


@kernel
def _quartic_gradient(x, out):
    out[1::2] = -(x[1::2] - x[::2] ** 2 / 2) / 0.5**2
    out[::2] = -x[::2] * (1 + out[1::2])
    return _quartic(x)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:A trajectory diverged")
def test_trajectories_join_the_other_moves_where_those_are_slow(tmp_path):
    """Twelve bananas, which no mixture fits. An interruption changes no draw."""
    model = demcmc.Model(_quartic, [demcmc.Parameter("x", (24,))], gradient=_quartic_gradient)
    result = demcmc.sample(model, progress=False)
    assert {"hamiltonian", "whole", "independent"} <= set(result.sample_stats["block"].values)
    assert 0 < result.sample_stats.attrs["gradient_evaluations"] < result.sample_stats.attrs["evaluations"]
    squares = (result.posterior["x"].values[..., ::2] ** 2).mean(axis=(1, 2))
    assert abs(squares.mean() - 1) < LIMIT * squares.std() / np.sqrt(len(squares))
    with pytest.warns(demcmc.ConvergenceWarning):
        demcmc.sample(model, output=tmp_path / "a.nc", progress=False, max_draws=7)
    assert demcmc.sample(model, output=tmp_path / "a.nc", progress=False).posterior.equals(result.posterior)


def test_a_whole_run_finds_the_switches_probabilities():
    draws = sample((case := wide_cases.switched()).model).posterior["x"].values
    assert errors(case, draws).max() < LIMIT and presence_errors(draws).max() < LIMIT


@pytest.mark.parametrize(("name", "last_move"), [("switched", "swap"), ("wide_modes", "mode_jump")])
def test_the_draws_of_a_wide_run_do_not_depend_on_ranks_or_interruptions(name, last_move, tmp_path):
    (tmp_path / "model.py").write_text(
        f"import sys\nsys.path.insert(0, {str(support.ROOT)!r})\n"
        f"from tests.demcmc.sampling.wide_cases import {name}\nmodel = {name}().model\n"
    )
    (job := tmp_path / "job.toml").write_text('[model]\nfile = "model.py"\n[sampler]\nchains = 11\ndraws = 40\n')
    assert support.demcmc("run", job, ranks=3).returncode == 0
    expected, path = demcmc.load(tmp_path / "runs/job.nc"), tmp_path / "a.nc"
    model = getattr(wide_cases, name)().model
    assert expected.sample_stats["block"][-1] == last_move
    with warnings.catch_warnings(action="ignore"):
        # The first starts make one draw each, and the first window has 20.
        for limits in [*[{"draws": 40, "max_time": 1e-9}] * 22, {"draws": 9}, {"draws": 40}]:
            found = demcmc.sample(model, output=path, progress=False, chains=11, **limits)
    assert found.posterior.equals(expected.posterior) and found.sample_stats.equals(expected.sample_stats)
    for count in ("evaluations", "warmup_evaluations", "gradient_evaluations"):
        assert found.sample_stats.attrs[count] == expected.sample_stats.attrs[count]


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
def test_divergences_are_marked_where_they_happen_and_reported(tmp_path):
    model = wide_cases.funnel(4).model
    with pytest.warns(UserWarning, match="A trajectory diverged in"):
        result = demcmc.sample(model, output=tmp_path / "a.nc", progress=False, draws=200, thin=1)
    diverging, neck = result.sample_stats["diverging"].values, result.posterior["x"].values[..., 0]
    assert neck[diverging].mean() < neck.mean() - 1
    summary = support.demcmc("summary", tmp_path / "a.nc", "--json")
    assert json.loads(summary.stdout)["divergences"] == diverging.sum()


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_switches_that_no_move_would_turn_are_refused(scheme):
    model = wide_cases.switched().model
    with pytest.raises(demcmc.InputError, match="switches"):
        sample(dataclasses.replace(model, gradient=None) if scheme == "auto" else model, scheme=scheme)


@kernel
def _arms(x):
    return -0.5 * x[0] ** 2 - 12.5 * (x[1] - x[0] ** 2 / 2) ** 2 - 12.5 * (x[2] - x[1] ** 2 / 2) ** 2


@pytest.mark.parametrize("seed", [1, 2])
def test_thin_bent_tails_are_reached(seed):
    x = sample(demcmc.Model(_arms, [demcmc.Parameter("x", (3,))]), seed=seed).posterior["x"].values[..., 0]
    for by_chain, truth in (((x**2).mean(axis=1), 1), ((abs(x) > 3).mean(axis=1), 0.0027)):
        assert abs(by_chain.mean() - truth) < 4 * by_chain.std() / 8


@pytest.mark.parametrize("seed", [1, 2])
def test_few_chains_reach_those_tails_or_say_that_they_did_not(seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = demcmc.sample(
            demcmc.Model(_arms, [demcmc.Parameter("x", (3,))]), progress=False, chains=8, seed=seed
        )
    assert (abs(result.posterior["x"].values[..., 0]) > 3).any() or any("tail" in str(w.message) for w in caught)


@kernel
def _arms_gradient(x, out):
    first, second = x[1] - x[0] ** 2 / 2, x[2] - x[1] ** 2 / 2
    out[:] = -x[0] + 25 * first * x[0], -25 * first + 25 * second * x[1], -25 * second
    return _arms(x)


def test_a_wide_run_reaches_those_tails_or_says_that_it_visits_them_seldom():
    model = wide_cases.wide(demcmc.Model(_arms, [demcmc.Parameter("x", (3,))], gradient=_arms_gradient))
    warned = []
    for seed in range(1, 9):
        with warnings.catch_warnings(record=True, action="always") as caught:
            x = demcmc.sample(model, progress=False, seed=seed).posterior["x"].values[..., 0]
        warned.append(any(re.search(r"may miss a tail.*x\[\d\] (above|below)", str(w.message)) for w in caught))
        squares = (x**2).mean(axis=1)
        assert warned[-1] or ((abs(x) > 3).any() and abs(squares.mean() - 1) < 4 * squares.std() / 8)
    assert sum(warned) > 4


@pytest.mark.parametrize("settings", [{"chains": 4}, {"chains": 8, "thin": 1}, {"chains": 256, "superchains": 16}])
def test_a_wide_run_on_a_normal_density_warns_of_no_tail(settings):
    assert sample(wide_cases.correlated_normal(100).model, **settings).attrs["status"] == "converged"


def test_a_run_of_fixed_length_warns_of_the_tail_that_it_missed():
    with pytest.warns(UserWarning, match=r"miss a tail.*x\[\d\] (above|below)"):
        result = demcmc.sample(demcmc.Model(_arms, [demcmc.Parameter("x", (3,))]), progress=False, draws=311)
    assert result.attrs["status"] == "converged"


def test_more_chains_never_mean_more_work_a_chain_and_superchains_less():
    def work(**settings):
        result = sample(case.model, **settings)
        groups = result.posterior["x"].values.reshape(settings.get("superchains", 64), -1, 6)
        assert errors(case, groups).max() < LIMIT
        attrs = result.sample_stats.attrs
        return (attrs["evaluations"] + attrs["warmup_evaluations"]) / settings["chains"]

    case = wide_cases.correlated_normal(6)
    usual = work(chains=64)
    assert work(chains=512) < 1.1 * usual and work(chains=1024, superchains=64) < usual / 2


def test_nested_rhat_sees_a_start_that_is_not_forgotten():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((16, 32, 10))
    mixed, stuck = (
        diagnose(draws.reshape(512, 10).__getitem__, 512, 10, superchains=16)
        for draws in (x, x + 0.3 * rng.standard_normal((16, 1, 1)))
    )
    within = x.mean(axis=2).var(axis=1, ddof=1).mean() + x.var(axis=2, ddof=1).mean()
    assert mixed.rhat >= np.sqrt(1 + x.mean(axis=(1, 2)).var(ddof=1) / within) - 1e-4  # the paper's, without ranks
    assert mixed.rhat < 1.005 and stuck.rhat > 1.01 and stuck.ess_bulk < 1000 < mixed.ess_bulk


@pytest.mark.parametrize(
    "settings", [{"superchains": 5}, {"superchains": 64}, {"superchains": 8, "scheme": "paper"}]
)
def test_superchains_that_do_not_fit_are_refused(settings):
    with pytest.raises(demcmc.InputError, match="superchains"):
        demcmc.sample(wide_cases.correlated_normal(2).model, **settings)
