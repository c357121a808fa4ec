"""An own sampler with the shape of a large network, whose posterior and autocorrelation times are known.

slow   standard normals, each an AR(1) with an autocorrelation time of `time` sweeps
quick  independent standard normals
link   present with the chances in `CHANCES`, by turns; a two-state chain with that time. Its size is N(1, 0.2²)
rare   independently present with a chance of 1 in 500

As a job's model file it takes its keywords from mock.json, beside it.
"""

import json
import time as clock
from pathlib import Path

import numpy as np

import demcmc
from demcmc.sampling.streams import next_word

CHANCES, RARE = np.array([0.5, 0.2, 0.05, 0.01, 0.9]), 0.002


class Mock:
    """With `stuck`, the first chain has link 1 in the place of the others' link 0, for good."""

    def __init__(self, slow=20, quick=100, links=50, rare=1000, time=20.0, far=5.0, warmup=100, **conduct):
        self.sizes, self.warmup, self.far = {"slow": slow, "quick": quick, "link": links, "rare": rare}, warmup, far
        self.memory, self.chances = (time - 1) / (time + 1), np.resize(CHANCES, links)
        self.stuck, self.pause, self.ballast = (conduct.get(key, 0) for key in ("stuck", "pause", "ballast"))

    def start(self, streams):
        slow, _, links, _ = self.sizes.values()
        states = np.zeros((len(streams), slow + links + 2 + self.ballast))
        for state, stream in zip(states, streams, strict=True):
            state[:slow] = self.far + np.random.default_rng(next_word(stream)).normal(0, 3, slow)
        states[0, -1] = self.stuck
        return states

    def advance(self, states, streams, count, age):
        slow, quick, links, rare = self.sizes.values()
        points = np.zeros((len(states), slow + quick + links + rare + 1))
        clock.sleep(self.pause * count * len(states))
        for state, stream, x in zip(states, streams, points, strict=True):
            z, present = state[:slow], state[slow : slow + links]
            assert age is None or age == state[-2]
            state[-2] += count
            for _ in range(count):
                rng = np.random.default_rng(next_word(stream))
                z[:] = self.memory * z + np.sqrt(1 - self.memory**2) * rng.standard_normal(slow)
                renewed = rng.random(links) / (1 - self.memory)
                np.copyto(present, renewed < self.chances, where=renewed < 1)
            if self.stuck:
                present[:2] = 1 - state[-1], state[-1]
            sizes = np.where(present, rng.normal(1, 0.2, links), 0)
            x[: slow + quick + links] = np.concatenate([z, rng.standard_normal(quick), sizes])
            found = rng.integers(rare, size=rng.binomial(rare, RARE))
            x[slow + quick + links + found], x[-1] = rng.normal(1, 0.2, len(found)), -0.5 * z @ z
        return points

    def summaries(self, xs):
        return {"level": xs[..., : self.sizes["slow"]].mean(axis=-1)}


def mock_model(**keywords):
    mock = Mock(**keywords)
    parameters = [demcmc.Parameter(name, (size,)) for name, size in mock.sizes.items()]
    return demcmc.Model(lambda x: 0.0, parameters, sampler=mock, description={"model": {"name": "mock"}})


if (_keywords := Path(__file__).with_name("mock.json")).exists():
    model = mock_model(**json.loads(_keywords.read_text()))
