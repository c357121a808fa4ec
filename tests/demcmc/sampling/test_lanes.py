"""Chains that share a model's vector lanes."""

import dataclasses
import pickle

import numpy as np
import pytest

import demcmc
import spillover
from demcmc.parallel.shipping import pack
from demcmc.parallel.team import Team
from demcmc.running.sampler import Sampler
from demcmc.sampling.chains import select, tally_of
from demcmc.settings import SamplerSettings
from tests.demcmc.sampling.harness import correlated_normal


def started(model, chains, thin):
    sampler = Sampler(model, SamplerSettings(chains=chains), Team())
    sampler.start()
    sampler.warmup.schedule.thin = thin
    return sampler


@pytest.mark.parametrize("name", ["bekk", "egarch"])
def test_a_chain_makes_the_same_draws_alone_as_in_a_batch(name):
    model = spillover.make_model(name, np.random.default_rng(0).standard_normal((200, 2)), errors="t")
    together = started(model, 11, thin=10)
    before = select(together.population.chains, np.arange(11))
    draws = together.draw(20, model.size + 1)[0]
    assert tally_of(together.population.chains.tally).accepted.sum(axis=1).min() > 10
    alone = started(dataclasses.replace(pickle.loads(pack(model)), initial=model.initial), 11, thin=10)
    for c in range(11):
        alone.population.chains, alone.position.steps = select(before, [c]), 0
        assert np.array_equal(alone.draw(20, model.size + 1)[0][0], draws[c])


def test_the_lanes_are_nearly_full():
    sizes, plain = [], correlated_normal(4).model

    def batch(xs, out, precision):
        sizes.append(len(xs))
        plain.batch_density(xs, out, precision)

    sampler = started(dataclasses.replace(plain, batch_density=batch), 64, thin=5)
    sizes.clear()
    sampler.draw(20, 1)
    assert max(sizes) == 8 and np.mean(sizes) > 7.5


def test_a_batch_density_that_disagrees_with_the_density_is_refused():
    plain = correlated_normal(4).model
    wrong = dataclasses.replace(plain, batch_density=lambda xs, out, p: plain.batch_density(xs, out, 1.01 * p))
    with pytest.raises(demcmc.InputError, match="batch_density gives"):
        demcmc.sample(wrong, progress=False)
