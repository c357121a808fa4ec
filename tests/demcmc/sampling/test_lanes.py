"""Chains that share a model's vector lanes."""

import dataclasses
import pickle

import numpy as np
import pytest

import demcmc
import spillover
from demcmc.adaptation.starts import starting_points
from demcmc.parallel.shipping import pack
from demcmc.parallel.team import Team
from demcmc.sampling.population import Population
from demcmc.sampling.state import select, tally_of
from demcmc.settings import SamplerSettings
from tests.demcmc.sampling.harness import correlated_normal


def started(model, chains):
    population = Population(model, SamplerSettings(chains=chains), Team())
    population.start(starting_points(model, population.target, chains, 1)[0])
    return population


@pytest.mark.parametrize("name", ["bekk", "egarch"])
def test_a_chain_makes_the_same_draws_alone_as_in_a_batch(name):
    model = spillover.make_model(name, np.random.default_rng(0).standard_normal((200, 2)), errors="t")
    together = started(model, 11)
    before = select(together.chains, np.arange(11))
    draws = together.draw(20, 10, model.size + 1)
    assert tally_of(together.chains.tally).accepted.sum(axis=1).min() > 10
    alone = Population(pickle.loads(pack(model)), together.settings, Team())
    alone.tuning, alone.numbers = together.tuning, range(1)
    for c in range(11):
        alone.chains = select(before, [c])
        assert np.array_equal(alone.draw(20, 10, model.size + 1)[0], draws[c])


def test_the_lanes_are_nearly_full():
    sizes, plain = [], correlated_normal(4).model

    def batch(xs, out, precision):
        sizes.append(len(xs))
        plain.batch_density(xs, out, precision)

    population = started(dataclasses.replace(plain, batch_density=batch), 64)
    sizes.clear()
    population.draw(20, 5, 1)
    assert max(sizes) == 8 and np.mean(sizes) > 7.5


def test_a_batch_density_that_disagrees_with_the_density_is_refused():
    plain = correlated_normal(4).model
    wrong = dataclasses.replace(plain, batch_density=lambda xs, out, p: plain.batch_density(xs, out, 1.01 * p))
    with pytest.raises(demcmc.InputError, match="batch_density gives"):
        demcmc.sample(wrong, progress=False)
