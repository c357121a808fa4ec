"""PyMC's DEMetropolisZ on our likelihood, with its history filled from posterior draws."""

import time
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op

from demcmc.arrays import Floats
from peers.common import Posterior, Run, Runner, thinned

CHAINS = 4


class _Density(Op):
    """PyMC asks for the current point again at every step. Remembering it halves the likelihood calls."""

    itypes, otypes = [pt.dvector], [pt.dscalar]

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self._recent: dict[bytes, Floats] = {}

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        key = inputs[0].tobytes()
        value = self._recent.pop(key, None)
        if value is None:
            value = self._posterior(inputs[0][None]).reshape(())
        if len(self._recent) > 3:
            del self._recent[next(iter(self._recent))]
        self._recent[key], outputs[0][0] = value, value.copy()


def _advance(step: Any, u: Floats, draws: int) -> Floats:
    """(draws, d). Stepping directly spares PyMC the cost of its trace."""
    point, path = {"u": u}, np.empty((draws, len(u)))
    for i in range(draws):
        point, _ = step.step(point)
        path[i] = point["u"]
    return path


def prepare(posterior: Posterior, start: Floats) -> Runner:
    posterior = Posterior(posterior.family, in_lanes=False)
    with pm.Model():
        pm.Potential("density", _Density(posterior)(pm.Flat("u", shape=posterior.size, initval=start[0])))
        step = pm.DEMetropolisZ(scaling=1e-3 * start.std(axis=0), tune=None)

    def run(seed: int, seconds: float) -> Run:
        rng = np.random.default_rng(seed)
        step.set_rng(rng)
        step.tune, step._history = False, list(start)
        for u in rng.permutation(start)[:20]:
            accepted = (np.diff(_advance(step, u, 200), axis=0) != 0).any(axis=1).mean()
            step.lamb *= np.exp(accepted - 0.25)
        step._history, parts = list(start), [rng.permutation(start)[:CHAINS, None]]
        calls, begun = posterior.calls, time.process_time()
        while (spent := time.process_time() - begun) < seconds:
            parts.append(np.array([_advance(step, u, 1000) for u in parts[-1][:, -1]]))
        return Run(thinned(np.concatenate(parts, axis=1)), spent, posterior.calls - calls)

    return run
