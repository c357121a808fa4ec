"""emcee's DE move, vectorised over our likelihood, with its step tuned to a quarter accepted."""

import time

import emcee
import numpy as np
from suite.draws import Record, diagnostic
from suite.jobs import ESS, RHAT

from demcmc.adaptation.starts import starting_points
from demcmc.arrays import Floats
from demcmc.sampling.target import U
from peers.common import Posterior, Run, Runner, thinned

WALKERS = 128  # more would share emcee's overhead better, but each walker needs an ESS of 100 for R-hat


def _sampler(posterior: Posterior, gamma: float, rng: np.random.Generator) -> emcee.EnsembleSampler:
    move = emcee.moves.DEMove(gamma0=gamma)
    sampler = emcee.EnsembleSampler(WALKERS, posterior.size, posterior, moves=move, vectorize=True)
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return sampler


def _advance(sampler: emcee.EnsembleSampler, u: Floats, draws: int, thin: int) -> Floats:
    """(walkers, draws, d), with none of emcee's bookkeeping."""
    steps = sampler.sample(u, iterations=draws, thin_by=thin, store=False, skip_initial_state_check=True)
    return np.stack([state.coords.copy() for state in steps], axis=1)


def _tune(posterior: Posterior, u: Floats, gamma: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """Twenty steps; then the walkers, and a better γ."""
    path = _advance(_sampler(posterior, gamma, rng), u, 20, 1)
    accepted = (np.diff(path, axis=1) != 0).any(axis=2).mean()
    return path[:, -1], gamma * np.exp(2 * (accepted - 0.25))


def _usual_gamma(posterior: Posterior) -> float:
    return 2.38 / np.sqrt(2 * posterior.size)


def prepare(posterior: Posterior, start: Floats) -> Runner:
    def run(seed: int, seconds: float) -> Run:
        rng = np.random.default_rng(seed)
        u, gamma = rng.permutation(start)[:WALKERS], _usual_gamma(posterior)
        for _ in range(10):
            u, gamma = _tune(posterior, u, gamma, rng)
        sampler, parts = _sampler(posterior, gamma, rng), [u[:, None]]
        calls, begun = posterior.calls, time.process_time()
        while (spent := time.process_time() - begun) < seconds:
            parts.append(_advance(sampler, parts[-1][:, -1], 20, 10))
        return Run(thinned(np.concatenate(parts, axis=1)), spent, posterior.calls - calls)

    return run


def _burn_in(posterior: Posterior, seed: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """2,000 steps from our own dispersed starts. A careful user moves stranded walkers next to sound ones."""
    d, gamma = posterior.size, _usual_gamma(posterior)
    u = starting_points(posterior.target, WALKERS, seed)[:WALKERS, d + U :]
    for done in range(1, 101):
        u, gamma = _tune(posterior, u, gamma, rng)
        if done % 10 == 0:
            height = posterior(u)
            stranded = height < np.median(height) - d
            u[stranded] = rng.choice(u[~stranded], stranded.sum())
    return u, gamma


def whole_job(posterior: Posterior, seed: int, seconds: float) -> Record:
    """From dispersed starts until our stopping rule holds, or `seconds` are spent. The checks cost it nothing."""
    rng, begun = np.random.default_rng(seed), time.process_time()
    u, gamma = _burn_in(posterior, seed, rng)
    sampler, path, spent = _sampler(posterior, gamma, rng), u[:, None], time.process_time() - begun
    while True:
        begun = time.process_time()
        more = _advance(sampler, path[:, -1], max(path.shape[1] // 6, 200), 20)
        spent += time.process_time() - begun
        path = np.concatenate([path, more], axis=1)
        # Whichever serves it better: all the draws, or their later half.
        candidates = [posterior.natural(thinned(part)) for part in (path, path[:, path.shape[1] // 2 :])]
        rhat, draws = min(((diagnostic(x, "rhat").max(), x) for x in candidates), key=lambda pair: pair[0])
        converged = rhat < RHAT and min(diagnostic(draws, kind).min() for kind in ("bulk", "tail")) > ESS
        if converged or spent >= seconds:
            return {"seconds": spent, "rhat": float(rhat), "converged": bool(converged)}
