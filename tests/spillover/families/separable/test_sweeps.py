"""A sweep leaves the joint law of parameters and returns as it is (Geweke 2004), and whole runs are calibrated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.spillover.families.separable.joint import EVERYTHING, draw_joint, features, one_chain, sampler_on


def drifts(sampler, rng, replications):
    """t statistics of what three sweeps do to each feature."""
    (states, state, streams), changes = one_chain(sampler, 1), []
    for name, most in (("ease", 0.1), ("presence", 1), ("sizes", 0.4)):
        state[name] = rng.uniform(most / 10, most, state[name].shape)
    for _ in range(replications):
        draw_joint(sampler, state, rng)
        before = features(sampler, state)
        sampler.advance(states, streams, 3, None)
        changes.append({name: value - before[name] for name, value in features(sampler, state).items()})
    changes = pd.DataFrame(changes)
    assert (changes != 0).mean().min() > 0.05
    return changes.mean() / changes.sem()


@pytest.mark.parametrize("replications", [1500, pytest.param(20_000, marks=pytest.mark.study)])
@pytest.mark.parametrize("keys", [EVERYTHING, {}], ids=["everything", "plain"])
def test_sweeps_keep_the_joint_law(keys, replications):
    rng = np.random.default_rng(1)
    found = drifts(sampler_on(45, rng, **keys), rng, replications)
    assert abs(found).max() < 3.8, found.round(1).to_dict()


def test_a_slab_that_is_twice_as_wide_is_noticed():
    rng = np.random.default_rng(2)
    sampler = sampler_on(45, rng, **EVERYTHING)
    sampler.terms.slopes[:] /= 2
    assert abs(drifts(sampler, rng, 400)).max() > 3.8


def test_draws_depend_neither_on_the_legs_nor_on_the_process():
    sampler = sampler_on(100, np.random.default_rng(3), **EVERYTHING)
    (states, _, streams), (others, _, other_streams) = one_chain(sampler, 1), one_chain(sampler, 1)
    sampler.advance(states, streams, 4, 0)
    for age in range(4):
        sampler.advance(others, other_streams, 1, age)
    copy = pickle.loads(pickle.dumps(sampler))
    assert np.array_equal(sampler.advance(states, streams, 3, None), copy.advance(others, other_streams, 3, None))


@pytest.mark.study
def test_the_truth_has_uniform_ranks_after_warm_up_from_dispersed_starts():
    rng, ranks = np.random.default_rng(4), []
    sampler = sampler_on(300, rng, **EVERYTHING)
    for seed in range(200):
        states, state, streams = one_chain(sampler, seed)
        draw_joint(sampler, truth := states.copy().view(sampler.state)[0, 0], rng)
        states, state, streams = one_chain(sampler, seed)
        sampler.advance(states, streams, sampler.warmup, 0)
        draws = [features(sampler, truth)]
        for _ in range(19):
            sampler.advance(states, streams, 15, None)
            draws.append(features(sampler, state))
        draws = pd.DataFrame(draws)
        ranks.append((draws + 1e-12 * rng.random(draws.shape)).rank().iloc[0] - 1)
    ranks = pd.DataFrame(ranks).astype(int) // 4
    p_values = ranks.apply(lambda column: stats.chisquare(np.bincount(column, minlength=5)).pvalue)
    assert p_values.min() > 0.05 / len(p_values), p_values.round(4).to_dict()
