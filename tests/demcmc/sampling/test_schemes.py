"""Whole runs, from dispersed starts, against exact samplers."""

import dataclasses

import numba
import numpy as np
import pytest

import demcmc
from tests.demcmc.sampling.harness import CASES, LIMIT, correlated_normal, errors


def stretches(result, count=100):
    """The draws of all chains in `count` stretches of time, near independent even if the chains are not."""
    x = result.posterior["x"].values
    return x[:, : x.shape[1] // count * count].transpose(1, 0, 2).reshape(count, -1, x.shape[2])


@pytest.mark.filterwarnings("ignore::demcmc.ConvergenceWarning")
@pytest.mark.parametrize("scheme", ["auto", "paper"])
@pytest.mark.parametrize("d", [2, 5])
@pytest.mark.parametrize("make", CASES)
def test_a_scheme_finds_the_target(make, d, scheme):
    case = make(d)
    result = demcmc.sample(case.model, scheme=scheme, draws=3000, thin=3, progress=False)
    assert errors(case, stretches(result, 50)).max() < LIMIT


@pytest.mark.parametrize("one_block", [False, True])
def test_four_chains_of_the_paper_scheme_are_unbiased(one_block):
    """Moving four chains from one snapshot would inflate a variance by about 3%."""
    case = correlated_normal(2)
    model = dataclasses.replace(case.model, blocks=None) if one_block else case.model
    result = demcmc.sample(model, scheme="paper", chains=4, warmup=2000, draws=20_000, thin=2, progress=False)
    assert errors(case, stretches(result)).max() < LIMIT


@numba.njit
def far_modes(x):
    return np.logaddexp(np.log(0.8) - 50 * np.sum((x - 2) ** 2), np.log(0.2) - 50 * np.sum((x + 2) ** 2))


def test_modes_90_standard_deviations_apart_get_their_weights():
    result = demcmc.sample(demcmc.Model(far_modes, [demcmc.Parameter("x", (5,))]), progress=False)
    shares = (result.posterior["x"].values[..., 0] < 0).mean(axis=1)
    assert abs(shares.mean() - 0.2) < 4 * shares.std() / np.sqrt(len(shares)) < 0.03


@numba.njit
def scaled_normal(x, centre, scale):
    return -0.5 * np.sum(((x - centre) / scale) ** 2)


@pytest.mark.parametrize("scheme", ["auto", "paper"])
def test_parameters_far_from_the_start_and_in_any_units(scheme):
    centre, scale = np.array([3e-9, 5000.0, -2e6]), np.array([1e-9, 0.1, 1e5])
    model = demcmc.Model(scaled_normal, [demcmc.Parameter("x", (3,))], (centre, scale))
    z = (stretches(demcmc.sample(model, scheme=scheme, progress=False), 40) - centre) / scale
    moments = np.concatenate([z, z**2 - 1], axis=2).mean(axis=1)
    assert np.all(np.abs(moments.mean(axis=0)) < LIMIT * moments.std(axis=0) / np.sqrt(40))
    assert np.abs(moments.mean(axis=0)).max() < 0.1
